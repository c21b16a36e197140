//! Models that use the whole kit give one result, or one error, however they are run.

mod actions;
mod network;
mod node;
mod scenario;
mod service;

use ges::{ErrorKind, Explore, Outcome, Placement, Protocol, Simulation};
use ges_runtime::analysis::Analysis;

pub use self::scenario::Scenario;
use crate::driver::{
    Experiment, Run, Way, require_coverage_of_leases, require_coverage_of_pools, require_coverage_on_one_thread, run,
};
use crate::seeds::{Tally, dice, seeds};

const MODELS: u64 = 100;

/// What the log of the models must show, each at least once in fifty models.
const OBSERVATIONS: &str = "call succeeded, call TimedOut, call Interrupted, busy call succeeded, busy call TimedOut, \
    all succeeded, all TimedOut, any succeeded, quorum succeeded, condition succeeded, condition TimedOut, \
    suspension succeeded, suspension TimedOut, nap Interrupted, join succeeded, join TimedOut, kill Pending, \
    kill Running, kill Waiting, kill Ready, kill Ended, cancel true, cancel false, reschedule true, reschedule false, \
    round, acquire succeeded, acquire TimedOut, put succeeded, put TimedOut, pop succeeded, pop TimedOut, \
    kind succeeded, service succeeded, served as a node, retired, lookup found, lookup missed, group, recovered, \
    farewell, fixed call succeeded, unlimited wait, notice";

#[test]
fn random_models_with_the_whole_kit_have_one_result() {
    let mut tally = Tally::default();
    for seed in seeds(MODELS) {
        check(&Scenario::generate(seed), seed, &mut tally);
    }
    println!("{tally:#?}");

    let models = seeds(MODELS).count() as u64;
    if models >= MODELS {
        require_coverage_on_one_thread(&tally, models);
        require_coverage_of_pools(&tally, models);
        require_coverage_of_leases(&tally, models);
        tally.require("succeeded", models * 2 / 3);
        tally.require("lost messages", models * 2);
        for ending in ["failed", "Finished", "Idle", "Until", "Stopped"] {
            tally.require(ending, models / 50);
        }
        for seen in OBSERVATIONS.split(", ").chain(["count", "sample", "histogram", "gauge", "series"]) {
            tally.require(seen, models / 50);
        }
        for common in ["migrated stacks", "restored events", "remote events", "contended calls", "trace records"] {
            tally.require(common, models * 10);
        }
        for protocol in [Protocol::TimeWarp, Protocol::Btb, Protocol::Probabilistic] {
            tally.require(&format!("stacks rolled back under {protocol}"), models);
        }
    }
}

#[test]
fn random_models_on_random_topologies_have_one_result() {
    let mut tally = Tally::default();
    for seed in seeds(MODELS) {
        check(&Scenario::on_topology(seed), seed, &mut tally);
    }
    println!("{tally:#?}");

    let models = seeds(MODELS).count() as u64;
    if models >= MODELS {
        require_coverage_on_one_thread(&tally, models);
        require_coverage_of_pools(&tally, models);
        tally.require("succeeded", models * 2 / 3);
        for seen in ["host", "far service succeeded", "swap succeeded", "swap TimedOut", "bandwidth", "retired"] {
            tally.require(seen, models);
        }

        for common in ["migrated stacks", "restored events", "remote events"] {
            tally.require(common, models * 10);
        }
    }
}

#[test]
fn every_protocol_holds_on_up_to_64_cores_whose_messages_are_delayed_at_random() {
    let mut tally = Tally::default();
    for seed in seeds(3 * Protocol::ALL.len() as u64) {
        let protocol = Protocol::ALL[seed as usize % Protocol::ALL.len()];
        let round = seed as usize / Protocol::ALL.len();
        let (ranks, cores) = match round % 3 {
            0 => (8, 1),
            1 => (16, 1),
            _ if seed.is_multiple_of(2) => (16, 4),
            _ => (64, 1),
        };
        let way = Way {
            protocol,
            intervenes: false,
            restarts: false,
            watched: false,
            ..Way::random(ranks, cores, &mut dice(seed))
        };
        let way = if protocol == Protocol::Ideal { Way { placement: Placement::Static, ..way } } else { way };
        let scenario = Scenario::crowded(seed, ranks * cores);
        let context = format!("seed {seed}, {way:?}");
        let other = run(&scenario, way, &context);
        other.assert_same_as(&run(&scenario, Way::PLAIN, &context), &context);
        tally.add(&format!("events under {protocol}"), other.remote_events);
        tally.add(&format!("nulls under {protocol}"), other.null_messages);
        tally.add(&format!("rollbacks under {protocol}"), other.rolled_back_stacks);
    }
    println!("{tally:#?}");

    if std::env::var_os("GES_RANDOM_MODELS").is_some() {
        return;
    }
    // Each run has checked that a protocol without rollbacks or null messages has had none.
    for &protocol in Protocol::ALL {
        let way = Way { protocol, ..Way::PLAIN };
        tally.require(&format!("events under {protocol}"), 200);
        if way.is_optimistic() {
            tally.require(&format!("rollbacks under {protocol}"), 1);
        }
        if way.sends_null_messages() {
            tally.require(&format!("nulls under {protocol}"), 500);
        }
    }
}

/// Holds so many crowded models to their results on one core. `choose` gives the way of a seed, and the number of cores
/// that its model is to fill. Returns the tally, unless the run has too few models for its coverage to count.
fn check_crowds(crowds: u64, choose: impl Fn(u64) -> (Way, usize)) -> Option<(Tally, u64)> {
    let mut tally = Tally::default();
    for seed in seeds(crowds) {
        let (way, cores) = choose(seed);
        let scenario = Scenario::crowded(seed, cores);
        let context = format!("seed {seed}, {way:?}");
        let other = run(&scenario, way, &context);
        other.assert_same_as(&run(&scenario, Way::PLAIN, &context), &context);
        other.add_to(&mut tally, way);
    }
    println!("{tally:#?}");
    let models = seeds(crowds).count() as u64;
    (models >= crowds).then_some((tally, models))
}

#[test]
fn many_cores_on_one_thread_have_one_result() {
    let choose = |seed| {
        let cores = [8, 16, 64][seed as usize % 3];
        (Way::on_one_thread(cores, &mut dice(seed)), cores)
    };
    if let Some((tally, models)) = check_crowds(33, choose) {
        require_coverage_on_one_thread(&tally, models);
    }
}

#[test]
fn pools_of_up_to_64_workers_have_one_result() {
    let choose = |seed| {
        let (ranks, cores) = [(1, 2), (1, 8), (1, 64), (3, 4)][seed as usize % 4];
        (Way::pooled(ranks, cores, &mut dice(seed)), (ranks * cores).max(8))
    };
    if let Some((tally, models)) = check_crowds(24, choose) {
        require_coverage_of_pools(&tally, models);
    }
}

#[test]
fn runs_in_lock_step_have_the_results_that_they_have_alone() {
    let check = |seed: u64| {
        let scenario = if seed.is_multiple_of(3) { Scenario::on_topology(seed) } else { Scenario::generate(seed) };
        let way = Way { in_lock_step: true, ..Way::random(1, 1, &mut dice(seed)) };
        let context = format!("seed {seed}, {way:?}");
        run(&scenario, way, &context).assert_same_as(&run(&scenario, Way::PLAIN, &context), &context);
    };
    for together in Vec::from_iter(seeds(200)).chunks(8) {
        std::thread::scope(|scope| together.iter().for_each(|&seed| drop(scope.spawn(move || check(seed)))));
    }
}

#[test]
fn an_analysis_and_the_first_run_of_a_search_have_the_result_of_a_plain_run() {
    for seed in seeds(12) {
        let scenario = if seed.is_multiple_of(3) { Scenario::on_topology(seed) } else { Scenario::generate(seed) };
        let config = || scenario.config().quiet(true);
        let build = |sim: &mut Simulation| sim.setup(|| drop(scenario.build()));
        let plain = run(&scenario, Way::PLAIN, &format!("seed {seed}")).result.map(|summary| summary.digest);
        let analysed = Analysis::run(config(), usize::MAX, build).map(|analysis| analysis.outcome.digest());
        assert_eq!(analysed, plain, "seed {seed}");

        let searched = std::sync::OnceLock::new();
        let first_run = |mut sim: Simulation| {
            searched.get_or_init(|| build(&mut sim).and_then(|()| sim.run()).map(|outcome| Outcome::digest(&outcome)));
            Ok(())
        };
        drop(Explore::new(config()).runs(1).search(first_run));
        assert_eq!(searched.get(), Some(&plain), "seed {seed}");
    }
}

fn check(scenario: &Scenario, seed: u64, tally: &mut Tally) {
    let context = format!("seed {seed}");
    let traced = seed.is_multiple_of(3);
    let plain = run(scenario, Way { traced, ..Way::PLAIN }, &context);
    count_observations(&plain, tally, &context);
    tally.add("trace records", plain.trace.len() as u64);
    for way in Way::others(seed).into_iter().map(|way| Way { traced, ..way }) {
        let context = format!("{context}, {way:?}");
        let other = run(scenario, way, &context);
        other.assert_same_as(&plain, &context);
        other.add_to(tally, way);
    }
}

fn count_observations(plain: &Run, tally: &mut Tally, context: &str) {
    for (what, _) in plain.log.iter().filter_map(|line| line.text().split_once(':')) {
        tally.add(what, 1);
    }
    match &plain.result {
        Ok(summary) => {
            tally.add("succeeded", 1);
            tally.add(&format!("{:?}", summary.ending), 1);
            tally.add("lost messages", summary.lost_messages);
            tally.add("contended calls", summary.contention.iter().map(|method| method.calls).sum());
            for (name, _) in summary.metrics.iter() {
                tally.add(name, 1);
            }
        }
        Err(error) => {
            // A fault of the engine that every run shares must not pass for one of the model.
            let planned = match error.kind() {
                ErrorKind::Deadlock | ErrorKind::Undeliverable | ErrorKind::ClockOverflow => true,
                ErrorKind::Violation => error.to_string().contains("the parity"),
                ErrorKind::Panic => error.to_string().contains("a planned panic"),
                ErrorKind::Misuse => error.to_string().contains("NaN"),
                _ => false,
            };
            assert!(planned, "{context}: {error}");
            tally.add("failed", 1);
            tally.add(&error.kind().to_string(), 1);
        }
    }
}
