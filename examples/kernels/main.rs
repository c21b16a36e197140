//! The benchmark of the simulator Horizon for runs in lock step. Each event advances a random number generator by 20,000 steps,
//! which no vector unit can speed up within one run.
//!
//! ```sh
//! cargo run --release --example kernels -- sweep --replications 256 --lock-step 256
//! ```

mod generator;
mod vector;

use std::process::ExitCode;

use generator::Steps;
use ges::Kernel;
use ges::prelude::*;
use serde::{Deserialize, Serialize};

const fn kernel<const KIND: usize>(name: &'static str) -> Kernel<Steps, u32> {
    Kernel::new(name, vector::advance::<KIND>).lanes(vector::LANES).single(generator::advance::<KIND>)
}

static GENERATORS: [Kernel<Steps, u32>; 4] =
    [kernel::<0>("generator 1"), kernel::<1>("generator 2"), kernel::<2>("generator 3"), kernel::<3>("generator 4")];

#[entity]
struct Module {
    all: Roster<ModuleProxy>,
    state: u32,
    kernels: usize,
    steps: u32,
}

#[entity]
impl Module {
    /// One event, after which `left` more follow at random modules.
    #[async_network_method]
    fn work(&mut self, left: u32) {
        let kind: usize = rng().random_range(0..self.kernels.max(1));
        self.state = self.state.wrapping_add(left);
        if self.kernels > 0 {
            self.state = GENERATORS[kind].call(Steps { state: self.state, count: self.steps });
        }
        let next: ModuleProxy = self.all.at(self.state as usize % self.all.len());
        match left.checked_sub(1) {
            Some(left) => next.after(micros(1 + u64::from(self.state % 1000))).work(left),
            None => sample("last_draw", f64::from(self.state) / f64::from(u32::MAX)),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Kernels {
    modules: usize,
    /// The events in the chain that each module starts.
    events: u32,
    /// The number of kernels, of which each event calls one at random. With 0 it calls none.
    kernels: usize,
    /// Steps of the generator per event.
    steps: u32,
}

impl Default for Kernels {
    fn default() -> Self {
        Self { modules: 10, events: 300, kernels: 1, steps: 20_000 }
    }
}

impl Model for Kernels {
    const ABOUT: &'static str = "Events that each run 20,000 dependent steps of a generator, for `sweep --lock-step`";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.kernels > GENERATORS.len() || self.events == 0 {
            return Err(ges::Error::input("`kernels` must be from 0 to 4, and `events` at least 1"));
        }
        Ok(Config::default().network(ConstantDelay::new(millis(1))))
    }

    fn setup(&self) -> ges::Result<()> {
        let module = |_, all| Module { all, state: rng().random(), kernels: self.kernels, steps: self.steps };
        let all: Roster<ModuleProxy> = spawn_many(self.modules, module);
        all.iter().for_each(|module| module.work(self.events - 1));
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Kernels>()
}
