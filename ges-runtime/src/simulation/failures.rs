//! Finds the error that ends a run: the first failure of any shard, a broken property, or a deadlock.

use ges_core::deadlock::WaitGraph;
use ges_core::{Error, Result, Time, wire};

use crate::executor::ShardSet;
use crate::report::Reporter;
use crate::status::Status;

/// The name of the collective operations at the end of a run.
pub(super) const END: &str = "the end of the run";
const DEADLOCKS: &str = "a look for deadlocks";

/// The failure that a single core would have hit first. The log ends where it would have ended on a single core.
pub(super) fn first_failure(shards: &ShardSet, reporter: &Reporter) -> Error {
    let failures = share_warnings(shards, reporter)
        .and_then(|()| shards.on_all("a failure", |shard| shard.core().failure().cloned()));
    match failures.map(|failures| failures.into_iter().flatten().min_by_key(|failure| failure.key)) {
        Ok(Some(first)) => {
            reporter.flush_records(|key| key <= first.key);
            check_properties(shards, reporter).err().unwrap_or(first.error)
        }
        Ok(None) => wire::malformed(),
        Err(crash) => crash,
    }
}

/// Fails on every rank if a statement that was checked so far has broken a property.
pub(super) fn check_properties(shards: &ShardSet, reporter: &Reporter) -> Result<()> {
    let own: Option<Error> = reporter.violation().map(|violation| violation.error.clone());
    shards.gather("the check of the properties", own)?.swap_remove(0).map_or(Ok(()), Err)
}

/// Gives every rank the warnings of all.
pub(super) fn share_warnings(shards: &ShardSet, reporter: &Reporter) -> Result<()> {
    for warning in shards.gather("the warnings", reporter.warnings())?.iter().flatten() {
        reporter.warn(warning);
    }
    Ok(())
}

/// Who waits for whom, on all shards.
fn wait_graph(shards: &ShardSet, in_flight: bool) -> Result<WaitGraph> {
    shards.on_all(DEADLOCKS, move |shard| shard.core().waits(in_flight)).map(WaitGraph::new)
}

pub(super) fn check_for_deadlock(shards: &ShardSet) -> Result<()> {
    let own = shards.on_active(|shard| shard.core().waits(false))?;
    let all = shards.gather(DEADLOCKS, own)?.into_iter().flatten().collect();
    WaitGraph::new(all).deadlock().map_or(Ok(()), Err)
}

/// Whether the model has stopped the run, no later than `until` would have ended it.
pub(super) fn is_stopped(status: Status, until: Time) -> bool {
    status.model_stop() < Time::MAX && status.model_stop() <= until
}

/// Checks the waits that outlast a run which has ended with this `status`. If no event is left, returns the methods
/// that merely wait for work, each with the number of its waits.
pub(super) fn check_waits(shards: &ShardSet, status: Status, until: Time) -> Result<Vec<(String, u64)>> {
    let is_out_of_events: bool = status.next == Time::MAX && !is_stopped(status, until);
    let is_lossy: bool = shards.on_all(END, |shard| shard.core().may_have_lost())?.contains(&true);
    if !(status.waiters || is_lossy || is_out_of_events) {
        return Ok(Vec::new());
    }
    let waits: WaitGraph = wait_graph(shards, is_lossy)?;
    if let Some(error) = waits.deadlock() {
        return Err(error);
    }
    if is_lossy && let Some(error) = waits.unanswerable() {
        return Err(error);
    }
    if !is_out_of_events {
        return Ok(Vec::new());
    }
    match waits.starved() {
        Some(error) => Err(error),
        None => Ok(waits.by_method()),
    }
}
