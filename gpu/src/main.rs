//! The generator of the example `kernels`, with its batches on a GPU. An ordinary run computes on the CPU.
//!
//! ```sh
//! cargo run --release --manifest-path gpu/Cargo.toml -- sweep --replications 256 --lock-step 256
//! ```

mod device;
#[path = "../../examples/kernels/generator.rs"]
mod generator;

use std::process::ExitCode;

use generator::Steps;
use ges::Kernel;
use ges::prelude::*;
use serde::{Deserialize, Serialize};

static GENERATOR: Kernel<Steps, u32> =
    Kernel::offloaded("generator", device::start).lanes(device::LANES).single(generator::advance::<0>);

#[entity]
struct Module;

#[entity]
impl Module {
    #[process]
    fn work(&mut self, events: u32, steps: u32) {
        let mut state: u32 = rng().random();
        for _ in 0..events {
            state = GENERATOR.call(Steps { state, count: steps });
            self.delay(micros(1 + u64::from(state % 1000)));
        }
        sample("last_draw", f64::from(state) / f64::from(u32::MAX));
    }
}

#[derive(Serialize, Deserialize)]
struct OnGpu {
    events: u32,
    /// Steps of the generator per event.
    steps: u32,
}

impl Default for OnGpu {
    fn default() -> Self {
        Self { events: 300, steps: 20_000 }
    }
}

impl Model for OnGpu {
    const ABOUT: &'static str =
        "Events that each run 20,000 dependent steps of a generator, on a GPU under `sweep --lock-step`";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        device::GPU.as_ref().map_err(|cause| ges::Error::input(format_args!("there is no GPU: {cause}")))?;
        Ok(Config::default())
    }

    fn setup(&self) -> ges::Result<()> {
        spawn(Module).work(self.events, self.steps);
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<OnGpu>()
}
