//! How the workers of a pool of machines have spent their time on a run, and what would help.

use std::io::{self, Write};
use std::time::Duration;

use ges_runtime::LeaseUsage;
use indicatif::{HumanBytes, HumanCount};
use serde_json::{Value, json};

use crate::values::number;

/// With at least this share of the time in the model, the summary has no advice.
const EFFICIENT: f64 = 0.9;
/// A lease with less work than this is mostly its trips to the server.
const SHORT_LEASE: Duration = Duration::from_millis(5);

fn parts(usage: &LeaseUsage) -> [(&'static str, Duration); 4] {
    [("model", usage.model), ("waiting", usage.waiting), ("import", usage.import), ("finalise", usage.finalise)]
}

fn work_per_lease(usage: &LeaseUsage) -> Duration {
    usage.model.div_f64(usage.leases.max(1) as f64)
}

/// The name of what has limited the run, and words that give the cause and the remedy.
pub(super) fn limit(usage: &LeaseUsage, units: usize) -> Option<(&'static str, String)> {
    let repeats: u64 = usage.rollbacks.soft + usage.rollbacks.hard;
    let work: Duration = work_per_lease(usage);
    Some(match () {
        () if usage.leases == 0 => return None,
        () if 2 * repeats > usage.leases => (
            "rollbacks",
            "rollbacks: most leases were done again; lengthen the shortest delay, or `colocate` entities that call each other"
                .to_owned(),
        ),
        () if usage.efficiency() >= EFFICIENT => return None,
        () if usage.reissued + usage.recoveries > 0 && usage.waiting > usage.import + usage.finalise => {
            ("imbalance", "waiting, some of it for workers or servers that have failed".to_owned())
        }
        () if work < SHORT_LEASE => (
            "lookahead",
            format!(
                "the lookahead: a lease has only {work:.1?} of work, and needs some 50 ms; lengthen the shortest delay, give \
                 fewer `--units`, or use the pool for a `sweep`"
            ),
        ),
        () if usage.waiting > usage.import + usage.finalise && units < 2 * usage.workers => {
            ("imbalance", format!("too few units; give `--units {}`, which is two for each worker", 2 * usage.workers))
        }
        () if usage.waiting > usage.import + usage.finalise => (
            "imbalance",
            "waiting for the slowest unit, or for uploads; give more `--units`, or further servers with `--store`".to_owned(),
        ),
        () if usage.import > usage.finalise && 2 * usage.cache_hits < usage.leases => {
            ("communication", "loading units; give fewer `--units`, or the workers a larger `--cache`".to_owned())
        }
        () => (
            "communication",
            "the size of states and messages; keep less in the entities, or lengthen the shortest delay".to_owned(),
        ),
    })
}

pub(super) fn text(usage: &LeaseUsage, units: usize, out: &mut dyn Write) -> io::Result<()> {
    let leases: u64 = usage.leases.max(1);
    writeln!(
        out,
        "leases      {} of {units} units on up to {} workers, each with {:.1?} of work and {} of state",
        HumanCount(usage.leases),
        usage.workers,
        work_per_lease(usage),
        HumanBytes(usage.state_bytes / leases),
    )?;
    let hits: f64 = 100.0 * usage.cache_hits as f64 / leases as f64;
    let LeaseUsage { reissued, raced, recoveries, rollbacks, .. } = usage;
    writeln!(
        out,
        "            {hits:.0}% cache hits; {reissued} reissued, {raced} raced; {recoveries} recoveries from lost values"
    )?;
    if rollbacks.soft + rollbacks.hard + rollbacks.intercepted > 0 {
        let [soft, hard, intercepted] = [rollbacks.soft, rollbacks.hard, rollbacks.intercepted].map(HumanCount);
        writeln!(out, "rollbacks   {soft} soft and {hard} hard; {intercepted} stragglers were intercepted")?;
    }
    let total: Duration = parts(usage).into_iter().map(|(_, part)| part).sum();
    if !total.is_zero() {
        let shares =
            parts(usage).map(|(name, part)| format!("{name} {}%", number(100.0 * part.div_duration_f64(total), 3)));
        writeln!(out, "worker time {}", shares.join(", "))?;
    }
    limit(usage, units).map_or(Ok(()), |(_, words)| writeln!(out, "limited by  {words}"))
}

pub(super) fn json(usage: &LeaseUsage, units: usize) -> Value {
    let mut json: Value = json!({
        "units": units,
        "workers": usage.workers,
        "leases": usage.leases,
        "generations": usage.generations,
        "efficiency": usage.efficiency(),
        "cache_hits": usage.cache_hits,
        "state_bytes": usage.state_bytes,
        "reissued": usage.reissued,
        "raced": usage.raced,
        "recoveries": usage.recoveries,
        "soft_rollbacks": usage.rollbacks.soft,
        "hard_rollbacks": usage.rollbacks.hard,
        "intercepted": usage.rollbacks.intercepted,
    });
    for (name, part) in parts(usage) {
        json[format!("{name}_s")] = part.as_secs_f64().into();
    }
    json
}
