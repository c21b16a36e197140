//! What the fuzz targets share. `fuzz/run` builds and runs them.
//!
//! A target fails on a crash, on a hang, and on a panic in GES. An error is the right answer to nearly every input. The
//! decoders get the random models of the tests, and their checksums are made right, so that an input gets past those.

#![allow(dead_code, reason = "the tests use the rest of their modules")]

#[path = "../../tests/random_models/faults.rs"]
mod faults;
#[path = "../../tests/random_models/kit"]
mod kit {
    mod actions;
    mod network;
    mod node;
    pub mod scenario;
    mod service;
}
#[path = "../../tests/random_models/seeds.rs"]
mod seeds;

/// This stands in for the driver of the tests.
mod driver {
    pub trait Experiment {
        type Proxy;
        fn config(&self) -> ges::Config;
        fn build(&self) -> Vec<Self::Proxy>;
    }
}

use std::path::PathBuf;

use driver::Experiment;
use ges::prelude::*;
use kit::scenario::Scenario;

/// The number of different models. The first byte of an input chooses one.
pub const MODELS: u8 = 12;

fn model(number: u8) -> Scenario {
    let seed: u64 = (number % MODELS).into();
    if seed.is_multiple_of(2) { Scenario::generate(seed) } else { Scenario::on_topology(seed) }
}

/// The configuration of a model.
pub fn config(number: u8) -> Config {
    model(number).config().journals(true).quiet(true).no_log()
}

/// A model's simulation, after some milliseconds.
pub fn paused(number: u8, config: Config) -> ges::Result<Simulation> {
    let mut sim = Simulation::new(config)?;
    sim.setup(|| model(number).build())?;
    sim.run_until(Time::ZERO + millis(6))?;
    Ok(sim)
}

/// Writes the bytes to this process's own file, and returns its path.
pub fn file_with(bytes: &[u8]) -> PathBuf {
    let path: PathBuf = std::env::temp_dir().join(format!("ges-fuzz-{}", std::process::id()));
    std::fs::write(&path, bytes).expect("the folder for temporary files can be written");
    path
}

/// Lets the model's own code panic, as it may when it is replayed from a changed state. Any other panic is still a failure.
pub fn allow_panics_of_the_model() {
    let fail = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.location().is_none_or(|place| place.file().contains("/ges-")) {
            fail(panic);
        }
    }));
}

/// Adds an input to the corpus that `GES_FUZZ_CORPUS` names, if it names one.
pub fn add_to_corpus(bytes: &[u8]) {
    if let Some(folder) = std::env::var_os("GES_FUZZ_CORPUS") {
        let path: PathBuf = PathBuf::from(folder).join(format!("first-{:08x}", crc32fast::hash(bytes)));
        std::fs::write(path, bytes).expect("the corpus can be written");
    }
}
