//! Seeded random models, each run in several ways that must give one result.
//!
//! - [`calls`] keeps to calls and processes, and holds the engine to a reference interpreter of the rules.
//! - [`kit`] uses all that a model can, and holds every run to the static one on a single core.
//! - [`hosts`] does so for computations, disks, failures of hosts, profiles and the resources with priorities.
//!
//! The models with durations, in `expanded.rs`, are the test program `random_expanded`.
//!
//! A failure names its seed. `GES_RANDOM_MODELS=5000` runs that many seeds, and `GES_RANDOM_MODELS=17..18` only seed
//! 17.

mod calls;
mod driver;
mod faults;
mod hosts;
mod kit;
mod plain;
mod seeds;
mod soak;
mod watcher;
mod workers;

#[test]
#[ignore = "`.ci/full soak` runs it"]
fn soak_of_every_kind() {
    soak::soak(|seed| match seed % 8 {
        0 | 1 => soak::compare(&calls::Program::generate(seed), seed),
        2..5 => soak::compare(&kit::Scenario::generate(seed), seed),
        5 => soak::compare(&kit::Scenario::on_topology(seed / 8), seed),
        6 => soak::compare(&hosts::Scenario::generate(seed), seed),
        _ => soak::compare(&plain::Scenario::generate(seed / 8), seed),
    });
}
