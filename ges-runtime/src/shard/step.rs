//! Decides what all shards do after a barrier.

use std::time::Duration;

use ges_core::Time;
use ges_core::engine::Destination;

use crate::status::{Pause, Status, Wish};

/// Why a run of the shards has returned to the driver. All shards halt together, for the same reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// No event is left before the limit, or the status asks for a pause.
    Reached(Status),
    /// The driver is to look for a deadlock, and then to run the shards again.
    DeadlockCheck,
    /// Some shard has failed, and no other can still fail earlier.
    Failed,
    /// A pool needs other threads than it has. Its executor deals with that, so the driver never sees it.
    Pool(PoolChange),
}

/// How the threads of a pool are to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PoolChange {
    /// The pool stays gathered, and the other workers take loans.
    Help,
    /// All workers run their shards.
    Spread,
    /// As `Spread`, if the machine has the CPUs for that.
    TrySpread,
    /// Shard 0 has all entities, and runs alone.
    Gather,
}

/// What the next step depends on, beside the merged status. It is the same on all shards.
#[derive(Clone, Copy, Debug)]
pub(super) struct StepContext {
    /// The driver wants no event at or after this time to run.
    pub until: Time,
    pub next_deadlock_check: Time,
    /// Whether the protocol can open its next epoch while events of the last are uncommitted.
    pub keeps_speculating: bool,
    /// Whether the migrations that the status announces have been made.
    pub has_migrated: bool,
    /// Whether the status follows a handover to shard 0, so that nothing is in flight.
    pub has_gathered: bool,
    /// Whether the shards may have run more events since they gave their status.
    pub has_run_on: bool,
}

/// What all shards do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// Roll back all uncommitted events, and exchange the status again.
    RollBack,
    /// Exchange the status again, since it is out of date.
    Refresh,
    /// Make the announced migrations, and decide again on the same status.
    Migrate,
    /// Hand entities over within a pool, and exchange the status again.
    HandOver(Destination),
    /// Queue the crashes and the restarts for the hosts that change at this time, and exchange the status again.
    ChangeHosts(Time),
    /// Send load reports to shard 0, which plans migrations from them.
    ReportLoad,
    /// Run an epoch, with no event at or after `horizon`.
    Run {
        horizon: Time,
    },
    Halt(Halt),
}

/// The step that follows a barrier with this merged `status`.
#[inline]
pub(super) fn next_step(status: &Status, context: &StepContext) -> Step {
    let step: Step = step_after_exact(status, context);
    // An old status still bounds the next event from below, which is all that a whole window needs.
    let is_whole_window: bool = matches!(step, Step::Run { .. }) && catch_up_time(status).is_none();
    if context.has_run_on && !is_whole_window { Step::Refresh } else { step }
}

/// The step that follows if the shards are still as the `status` says.
#[inline]
fn step_after_exact(status: &Status, context: &StepContext) -> Step {
    let limit: Time = context.until.min(status.stop.time);
    let wants_pause: bool = status.pause != Pause::No;
    let is_check_due: bool = status.next >= context.next_deadlock_check;
    if status.speculative {
        // Only a further speculative epoch can deal with uncommitted events.
        let is_interrupted: bool =
            status.next >= limit || is_check_due || status.has_failed() || status.moves || wants_pause;
        if is_interrupted || !context.keeps_speculating {
            return Step::RollBack;
        }
    }

    if status.pool.has_stayed && !status.pool.is_gathered {
        return Step::HandOver(Destination::Island);
    } else if !status.has_failed() && status.pool.has_stayed {
        return Step::Halt(Halt::Pool(PoolChange::Spread));
    } else if !status.has_failed() && context.has_gathered && !status.scattered {
        return Step::Halt(Halt::Pool(PoolChange::Gather));
    }

    let catch_up_to: Option<Time> = catch_up_time(status).filter(|&time| status.next < time.min(limit));
    if catch_up_to.is_none() {
        if status.has_failed() {
            return Step::Halt(Halt::Failed);
        }
        if status.moves && !context.has_migrated {
            return Step::Migrate;
        }
    }
    if status.next >= limit || wants_pause && !status.has_failed() {
        let host_change: Time = status.host_change();
        if host_change < context.until && host_change <= status.next && !wants_pause {
            return Step::ChangeHosts(host_change);
        }
        return Step::Halt(Halt::Reached(Status { next: status.next.min(host_change), ..*status }));
    }
    match status.pool.wish {
        _ if catch_up_to.is_some() => {}
        Wish::Help => return Step::Halt(Halt::Pool(PoolChange::Help)),
        Wish::Scatter if status.pool.is_gathered => return Step::Halt(Halt::Pool(PoolChange::TrySpread)),
        Wish::Scatter => return Step::HandOver(Destination::Home),
        Wish::Gather => return Step::HandOver(Destination::FirstCore),
        Wish::Balance => return Step::HandOver(Destination::LessBusy),
        Wish::None => {}
    }
    if status.load_report_due && !status.moves && !status.has_failed() {
        return Step::ReportLoad;
    }
    if is_check_due && status.waiters {
        return Step::Halt(Halt::DeadlockCheck);
    }
    let next_check: Time = if is_check_due { deadlock_check_after(status.next) } else { context.next_deadlock_check };
    Step::Run { horizon: limit.min(next_check).min(catch_up_to.unwrap_or(Time::MAX)) }
}

/// The time that all shards must reach before a failure is reported or entities change shards, if that is due.
///
/// A barrier may find some shards behind others. One that is behind may yet fail earlier. And an entity must not arrive
/// in the past of its new shard.
#[inline]
fn catch_up_time(status: &Status) -> Option<Time> {
    if status.has_failed() {
        return Some(status.failed_at.saturating_add(Duration::from_nanos(1)));
    }
    (status.moves || status.pool.wish >= Wish::Scatter).then_some(status.reached)
}

/// The first time after `time` at which to look for a deadlock among some entities while others run on.
///
/// The step to it is at most an eighth of `time`, or 1 ns. These times depend on neither the protocol nor the wall
/// clock, so the same deadlock is reported on any number of cores.
pub(crate) fn deadlock_check_after(time: Time) -> Time {
    let step: u64 = 1 << (time.as_nanos() | 1).ilog2().saturating_sub(3);
    Time::from_nanos((time.as_nanos() | (step - 1)).saturating_add(1))
}

#[cfg(test)]
mod tests {
    use ges_core::engine::StopCause;

    use super::*;
    use crate::status::PoolStatus;
    use crate::status::Stop;

    const CONTEXT: StepContext = StepContext {
        until: Time::MAX,
        next_deadlock_check: Time::MAX,
        keeps_speculating: true,
        has_migrated: false,
        has_gathered: false,
        has_run_on: false,
    };

    fn at(nanos: u64) -> Time {
        Time::from_nanos(nanos)
    }

    fn next_at(nanos: u64) -> Status {
        Status { next: at(nanos), ..Status::IDLE }
    }

    #[test]
    fn an_epoch_ends_at_the_first_of_the_limit_the_stop_and_the_deadlock_check() {
        for (until, stop, check) in [(20, 30, 40), (30, 20, 40), (40, 30, 20)] {
            let status = Status { stop: Stop::by_model(at(stop)), ..next_at(10) };
            let context = StepContext { until: at(until), next_deadlock_check: at(check), ..CONTEXT };
            assert_eq!(next_step(&status, &context), Step::Run { horizon: at(20) });
        }
    }

    #[test]
    fn the_run_halts_with_no_event_before_the_limit_or_for_a_pause() {
        let context = StepContext { until: at(20), ..CONTEXT };
        let stopped = Status { stop: Stop::by_model(at(10)), ..next_at(10) };
        let paused = Status { pause: Pause::Save, ..next_at(10) };
        for status in [Status::IDLE, next_at(20), stopped, paused] {
            assert_eq!(next_step(&status, &context), Step::Halt(Halt::Reached(status)));
        }
    }

    #[test]
    fn hosts_change_once_the_events_before_have_run_and_a_profile_does_so_only_while_events_are_left() {
        let status = |next, cause| Status { next, stop: Stop { time: at(20), cause }, ..Status::IDLE };
        assert_eq!(next_step(&status(at(19), StopCause::Profile), &CONTEXT), Step::Run { horizon: at(20) });
        assert_eq!(next_step(&status(at(30), StopCause::Profile), &CONTEXT), Step::ChangeHosts(at(20)));
        assert_eq!(next_step(&status(Time::MAX, StopCause::Host), &CONTEXT), Step::ChangeHosts(at(20)));
        let idle = status(Time::MAX, StopCause::Profile);
        assert_eq!(next_step(&idle, &CONTEXT), Step::Halt(Halt::Reached(idle)));
        let at_limit = next_step(&status(Time::MAX, StopCause::Host), &StepContext { until: at(20), ..CONTEXT });
        assert_eq!(at_limit, Step::Halt(Halt::Reached(status(at(20), StopCause::Host))));
    }

    #[test]
    fn a_failure_is_reported_once_all_events_up_to_its_instant_have_run() {
        let failed = |next| Status { failed_at: at(15), pause: Pause::Quit, load_report_due: true, ..next_at(next) };
        assert_eq!(next_step(&failed(15), &CONTEXT), Step::Run { horizon: at(16) });
        assert_eq!(next_step(&failed(16), &CONTEXT), Step::Halt(Halt::Failed));
        assert_eq!(next_step(&Status { moves: true, ..failed(16) }, &CONTEXT), Step::Halt(Halt::Failed));
        assert_eq!(next_step(&failed(12), &StepContext { until: at(12), ..CONTEXT }), Step::Halt(Halt::Failed));
    }

    #[test]
    fn entities_migrate_once_all_shards_have_caught_up() {
        let moving = |next| Status { moves: true, reached: at(15), load_report_due: true, ..next_at(next) };
        assert_eq!(next_step(&moving(14), &CONTEXT), Step::Run { horizon: at(15) });
        assert_eq!(next_step(&moving(15), &CONTEXT), Step::Migrate);
        let migrated = StepContext { has_migrated: true, ..CONTEXT };
        assert_eq!(next_step(&moving(15), &migrated), Step::Run { horizon: Time::MAX });
    }

    #[test]
    fn entities_migrate_before_the_run_halts_at_its_limit() {
        let status = Status { moves: true, reached: at(15), ..next_at(10) };
        let context = StepContext { until: Time::ZERO, ..CONTEXT };
        assert_eq!(next_step(&status, &context), Step::Migrate);
        let migrated = StepContext { has_migrated: true, ..context };
        assert_eq!(next_step(&status, &migrated), Step::Halt(Halt::Reached(status)));
    }

    #[test]
    fn uncommitted_events_are_rolled_back_before_a_halt_or_a_migration() {
        let status = Status { speculative: true, ..next_at(10) };
        assert_eq!(next_step(&status, &CONTEXT), Step::Run { horizon: Time::MAX });
        for status in [
            Status { stop: Stop::by_model(at(10)), ..status },
            Status { failed_at: at(30), ..status },
            Status { moves: true, ..status },
            Status { pause: Pause::Watch, ..status },
        ] {
            assert_eq!(next_step(&status, &CONTEXT), Step::RollBack, "{status:?}");
        }
        for context in [
            StepContext { until: at(10), ..CONTEXT },
            StepContext { next_deadlock_check: at(10), ..CONTEXT },
            StepContext { keeps_speculating: false, ..CONTEXT },
        ] {
            assert_eq!(next_step(&status, &context), Step::RollBack, "{context:?}");
        }
    }

    #[test]
    fn a_pool_regroups_once_all_shards_have_caught_up_unless_the_run_halts() {
        let pool = PoolStatus { wish: Wish::Gather, ..PoolStatus::IDLE };
        let gathering = |next| Status { pool, reached: at(15), ..next_at(next) };
        assert_eq!(next_step(&gathering(14), &CONTEXT), Step::Run { horizon: at(15) });
        assert_eq!(next_step(&gathering(15), &CONTEXT), Step::HandOver(Destination::FirstCore));
        let at_limit = StepContext { until: at(14), ..CONTEXT };
        assert_eq!(next_step(&gathering(14), &at_limit), Step::Halt(Halt::Reached(gathering(14))));

        let gathered = StepContext { has_gathered: true, ..CONTEXT };
        assert_eq!(next_step(&next_at(15), &gathered), Step::Halt(Halt::Pool(PoolChange::Gather)));
        assert_eq!(next_step(&Status { scattered: true, ..next_at(15) }, &gathered), Step::Run { horizon: Time::MAX });
    }

    #[test]
    fn the_events_of_a_loan_that_has_stayed_follow_it_before_anything_else() {
        let stayed = |is_gathered| PoolStatus { has_stayed: true, is_gathered, ..PoolStatus::IDLE };
        let status = |is_gathered| Status { pool: stayed(is_gathered), moves: true, ..Status::IDLE };
        assert_eq!(next_step(&status(false), &CONTEXT), Step::HandOver(Destination::Island));
        assert_eq!(next_step(&status(true), &CONTEXT), Step::Halt(Halt::Pool(PoolChange::Spread)));
    }

    #[test]
    fn only_a_whole_window_follows_from_a_status_that_is_out_of_date() {
        let context = StepContext { has_run_on: true, until: at(20), ..CONTEXT };
        assert_eq!(next_step(&next_at(10), &context), Step::Run { horizon: at(20) });
        let balancing = Status { pool: PoolStatus { wish: Wish::Balance, ..PoolStatus::IDLE }, ..next_at(10) };
        let catching_up = Status { reached: at(15), ..balancing };
        let failed = Status { failed_at: at(5), ..next_at(10) };
        for status in [next_at(20), Status { pause: Pause::Save, ..next_at(10) }, balancing, catching_up, failed] {
            assert_eq!(next_step(&status, &context), Step::Refresh, "{status:?}");
        }
    }

    #[test]
    fn load_is_reported_before_the_next_epoch() {
        assert_eq!(next_step(&Status { load_report_due: true, ..next_at(10) }, &CONTEXT), Step::ReportLoad);
    }

    #[test]
    fn a_deadlock_check_halts_the_run_only_if_some_call_waits() {
        let context = StepContext { next_deadlock_check: at(64), ..CONTEXT };
        assert_eq!(next_step(&next_at(64), &context), Step::Run { horizon: at(72) });
        assert_eq!(next_step(&Status { waiters: true, ..next_at(63) }, &context), Step::Run { horizon: at(64) });
        assert_eq!(next_step(&Status { waiters: true, ..next_at(64) }, &context), Step::Halt(Halt::DeadlockCheck));
    }

    #[test]
    fn deadlock_checks_are_at_most_an_eighth_apart() {
        for nanos in [0, 1, 15, 16, 1000, 1 << 40, u64::MAX - 1] {
            let step = deadlock_check_after(at(nanos)).as_nanos() - nanos;
            assert!((1..=(nanos / 8).max(1)).contains(&step), "{step} after {nanos}");
        }
    }
}
