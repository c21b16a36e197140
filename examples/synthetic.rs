//! A model with nothing in it but the quantities that decide a parallel speed-up: how many events there are, how many
//! of them go far, how long they are under way, and what each costs.
//!
//! ```text
//! Source ── local_rate  ──> a Source of its own group       Each group starts on one core.
//!        ── remote_rate ──> a Source of another group       Every call takes the lookahead.
//! ```

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

#[entity]
struct Source {
    all: Roster<SourceProxy>,
    /// The positions in `all` of this source's group.
    group: std::ops::Range<usize>,
    model: Synthetic,
}

#[entity]
impl Source {
    /// Makes one call a round. The rounds are a Poisson process.
    #[process]
    fn emit(&mut self) {
        let rate = self.model.local_rate + self.model.remote_rate;
        let outsiders = self.all.len() - self.group.len();
        let target = if outsiders > 0 && rng().random::<f64>() * rate < self.model.remote_rate {
            (self.group.end + rng().random_range(0..outsiders)) % self.all.len()
        } else {
            rng().random_range(self.group.clone())
        };
        self.all.at(target).compute();
        next_round(pause(rate));
    }

    #[async_network_method]
    fn compute(&mut self) {
        // Each round has two operations, and each operation depends on the one before.
        let mut x = 1.0_f64;
        for _ in 0..self.model.work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }
        for _ in 0..self.model.allocations {
            black_box(Box::new([0_u8; 64]));
        }
        count("calls", 1);
    }
}

fn pause(rate: f64) -> Duration {
    nanos((rng().sample::<f64, _>(Exp1) / rate * 1e9) as u64)
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Synthetic {
    entities: usize,
    groups: usize,
    /// Calls per simulated second of each entity, within its group and to other groups.
    local_rate: f64,
    remote_rate: f64,
    lookahead: Duration,
    /// Floating-point operations per call.
    work: u32,
    /// This many groups, the first ones, do `heavy_work` for each call in place of `work`.
    heavy_groups: usize,
    heavy_work: u32,
    /// Allocations per call.
    allocations: u32,
}

impl Default for Synthetic {
    fn default() -> Self {
        Self {
            entities: 100,
            groups: 4,
            local_rate: 100.0,
            remote_rate: 100.0,
            lookahead: millis(10),
            work: 1000,
            heavy_groups: 0,
            heavy_work: 10_000,
            allocations: 0,
        }
    }
}

impl Model for Synthetic {
    const ABOUT: &'static str = "Poisson sources with a chosen event rate, remoteness, lookahead and event cost";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.local_rate < 0.0 || self.remote_rate < 0.0 || self.local_rate + self.remote_rate <= 0.0 {
            return Err(ges::Error::input("neither rate may be negative, and one must be above 0"));
        }
        if !(1..=self.entities).contains(&self.groups) {
            return Err(ges::Error::input("`groups` must be from 1 to the number of entities"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.lookahead)).until(Time::ZERO + secs(20)))
    }

    fn setup(&self) -> ges::Result<()> {
        let first_of = |group: usize| (group * self.entities).div_ceil(self.groups);
        let sources = spawn_many(self.entities, |at, all| {
            let group = at * self.groups / self.entities;
            colocate(all.at(at), all.at(first_of(group)));
            let work = if group < self.heavy_groups { self.heavy_work } else { self.work };
            Source { all, group: first_of(group)..first_of(group + 1), model: Self { work, ..*self } }
        });
        for source in sources {
            // `next_round` takes the place of the period.
            source.every_after(secs(1), pause(self.local_rate + self.remote_rate)).emit();
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Synthetic>()
}
