//! The two benchmarks of the simulator Horizon: fully meshed modules, whose events span simulated time.
//!
//! ```text
//!   ┌─ 1 - remote ─┐
//!   └─> Module ────┴── remote, over a link ──> any other Module       each event: duration, then Exp(gap)
//! ```
//!
//! By default the events are costly and the links are short, so nearly all lookahead comes from the durations. The
//! second benchmark has 5.5 million empty events, and so measures what the engine adds to each:
//!
//! ```text
//! modules --set modules=110 --set work=0 --set remote=0 --set duration=1s --set period=20s --until 1000000s
//! ```

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

#[entity]
struct Module {
    /// Every module, this one too.
    all: Roster<ModuleProxy>,
    position: usize,
    model: Modules,
}

#[entity]
impl Module {
    #[async_network_method(duration = duration)]
    fn handle(&mut self, duration: Duration) {
        // Each round has two operations, and each operation depends on the one before.
        let mut x: f64 = 1.0;
        for _ in 0..self.model.work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }

        let is_remote: bool = self.all.len() > 1 && rng().random::<f64>() < self.model.remote;
        let next: ModuleProxy = if is_remote { self.other() } else { self.proxy() };
        next.after(self.model.pause()).handle(duration);
    }

    fn other(&self) -> ModuleProxy {
        self.all.at((self.position + rng().random_range(1..self.all.len())) % self.all.len())
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Modules {
    /// Each module has one event at the start.
    modules: usize,
    /// The simulated time that an event spans.
    duration: Duration,
    /// The mean of the exponential time from the end of an event until the next one leaves.
    gap: Duration,
    /// Unless this is zero, it takes the place of `gap`: the next event leaves so long after the start of an event.
    period: Duration,
    /// The probability that the next event goes to another module.
    remote: f64,
    /// The delay between two modules.
    link: Duration,
    /// Floating-point operations per event.
    work: u32,
}

impl Default for Modules {
    fn default() -> Self {
        Self {
            modules: 100,
            duration: millis(1),
            gap: millis(1),
            period: Duration::ZERO,
            remote: 0.1,
            link: micros(1),
            work: 50_000,
        }
    }
}

impl Modules {
    /// The time from the end of an event until the next one leaves.
    fn pause(&self) -> Duration {
        if self.period.is_zero() {
            nanos((rng().sample::<f64, _>(Exp1) * self.gap.as_secs_f64() * 1e9) as u64)
        } else {
            self.period - self.duration
        }
    }
}

impl Model for Modules {
    const ABOUT: &'static str = "Horizon's benchmarks: fully meshed modules, whose events span simulated time";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.modules == 0 {
            return Err(ges::Error::input("`modules` must be at least 1"));
        } else if !(0.0..=1.0).contains(&self.remote) {
            return Err(ges::Error::input("`remote` is a probability, from 0 to 1"));
        } else if !self.period.is_zero() && self.period < self.duration {
            return Err(ges::Error::input("`period` must be at least `duration`, or 0s for exponential gaps"));
        } else if [self.duration, self.gap, self.period].iter().all(Duration::is_zero) {
            return Err(ges::Error::input("one of `duration`, `gap` and `period` must be above zero"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.link)).until(Time::ZERO + millis(400)))
    }

    fn setup(&self) -> ges::Result<()> {
        for module in spawn_many(self.modules, |position, all| Module { all, position, model: *self }) {
            module.after(self.pause()).handle(self.duration);
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Modules>()
}
