//! The soak: very many models, each run on one core and in one other way.
//!
//! The other tests run each model in about ten ways. One way for each model tries more models in the same time.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::thread;

use rand::RngExt;

use crate::driver::{Experiment, Way, run};
use crate::seeds::{Tally, dice, seeds};

const MODELS: u64 = 10_000;
/// Runs spend much of their time waiting for each other's threads, so each CPU gets several.
const RUNS_PER_CPU: usize = 3;

fn way_of(seed: u64) -> Way {
    let dice = &mut dice(seed.rotate_left(17));
    let mut ways = Way::others(seed);
    ways.push(Way::with_every_risk(seed));
    ways.push(Way { in_lock_step: true, ..Way::random(1, 1, dice) });
    Way { traced: dice.random_ratio(1, 8), ..ways[dice.random_range(0..ways.len())] }
}

/// Holds the model of a seed to one result, and counts what its way has had.
pub fn compare(model: &impl Experiment, seed: u64) -> Tally {
    let way = way_of(seed);
    let context = format!("seed {seed}, {way:?}");
    let other = run(model, way, &context);
    other.assert_same_as(&run(model, Way { traced: way.traced, ..Way::PLAIN }, &context), &context);
    let mut tally = Tally::default();
    other.add_to(&mut tally, way);
    tally.add(&format!("models under {}", way.protocol), 1);
    tally.add(&format!("models with {} placement", way.placement), 1);
    for (what, holds) in [
        ("models", true),
        ("models that end with an error", other.result.is_err()),
        ("models on several ranks", way.ranks > 1),
        ("models in leases", way.is_leased),
        ("models in lock step", way.in_lock_step),
        ("models restored from a checkpoint", other.restored_events > 0),
    ] {
        tally.add(what, holds.into());
    }
    tally
}

/// Checks every seed, and fails at the end with those that have failed.
pub fn soak(check: impl Fn(u64) -> Tally + Sync) {
    let left = Mutex::new(seeds(MODELS));
    let results = Mutex::new((Tally::default(), Vec::new()));
    let next = || left.lock().unwrap().next();
    let work = || {
        while let Some(seed) = next() {
            let checked = catch_unwind(AssertUnwindSafe(|| check(seed)));
            let (tally, failed) = &mut *results.lock().unwrap();
            checked.map_or_else(|_| failed.push(seed), |own| tally.merge(&own));
        }
    };
    let threads = RUNS_PER_CPU * thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    let (tally, failed) = results.into_inner().unwrap();
    println!("{tally:#?}");
    assert_eq!(failed, [0_u64; 0], "these seeds have failed");
}
