//! Programs of calls and processes do on the engine what the rules say.

mod actor;
mod history;
mod program;
mod reference;

use std::sync::atomic::Ordering;

use ges::ErrorKind;

use self::history::{Line, ids_in};
pub use self::program::Program;
use crate::driver::{Way, assert_same_lines, require_coverage_on_one_thread, run};
use crate::seeds::{Tally, seeds};

const MODELS: u64 = 150;

#[test]
fn random_programs_follow_the_rules() {
    let mut tally = Tally::default();
    for seed in seeds(MODELS) {
        check(seed, &mut tally);
    }
    tally.add("loops resumed at their head", actor::LOOPS_RESUMED.load(Ordering::Relaxed));
    println!("{tally:#?}");

    let models = seeds(MODELS).count() as u64;
    if models >= MODELS {
        require_coverage_on_one_thread(&tally, models);
        tally.require("completed", models * 2 / 3);
        for rare in ["deadlocked", "cut off by until", "no network delay"] {
            tally.require(rare, models / 30);
        }
        for usual in [
            "children spawned",
            "entities spawned",
            "loops resumed at their head",
            "readers side by side",
            "readers that passed a writer",
            "waits for a reply that had come",
            "stacks rolled back under time-warp",
            "stacks rolled back under btb",
        ] {
            tally.require(usual, models);
        }
        for common in [
            "migrated stacks",
            "remote events",
            "restored events",
            "contended calls",
            "waiters served",
            "replies that nobody was waiting for",
            "ties broken by generation",
            "ties broken by sender",
            "ties broken by counter",
        ] {
            tally.require(common, models * 20);
        }
    }
}

/// In this program, a task is woken while another keeps its entity, is rebuilt, and then closes a cycle of waits.
#[test]
fn a_deadlock_is_found_through_a_task_whose_wake_up_a_replay_has_skipped() {
    check(473, &mut Tally::default());
}

fn check(seed: u64, tally: &mut Tally) {
    let program = Program::generate(seed);
    let context = format!("seed {seed}");
    let plain = run(&program, Way::PLAIN, &context);
    let history: Vec<_> = plain.log.iter().map(Line::from).collect();
    let expected = reference::interpret(&program, &ids_in(&history));

    // The rules let the rest of a model run on for a while after a deadlock.
    let due = expected.deadlock.map_or(usize::MAX, |closed| closed.max(history.len())).min(expected.history.len());
    assert_same_lines(&history, &expected.history[..due], &context);
    match &plain.result {
        Ok(summary) => {
            assert!(expected.deadlock.is_none(), "{context}: the engine missed a deadlock");
            assert_eq!(summary.events, expected.events, "{context}: events");
            assert_eq!(summary.end_time.as_nanos(), expected.end_nanos, "{context}: end time");
            assert_eq!(summary.still_waiting, [], "{context}");
            tally.add("completed", 1);
            tally.add("contended calls", summary.contention.iter().map(|method| method.calls).sum());
        }
        Err(error) => {
            assert!(expected.deadlock.is_some() && error.kind() == ErrorKind::Deadlock, "{context}: {error}");
            tally.add("deadlocked", 1);
        }
    }
    tally.merge(&expected.tally);
    tally.add("no network delay", (program.network_delay == 0).into());

    for way in Way::others(seed) {
        let context = format!("{context}, {way:?}");
        let other = run(&program, way, &context);
        other.assert_same_as(&plain, &context);
        other.add_to(tally, way);
    }
}
