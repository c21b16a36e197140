//! A model with nothing in it but the quantities that decide a parallel speed-up: how many events there are, how many
//! of them go far, how long they are under way, and what each costs.
//!
//! ```text
//! Source ── local_rate  ──> a Source of its own group       Each group starts on one core.
//!        ── remote_rate ──> a Source of another group       Every call takes the lookahead.
//! ```
//!
//! With `heavy_groups=1` and `shift_every` equal to the lookahead, a hot spot moves to another group in every window.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::mode::Every;
use ges::prelude::*;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

#[entity]
struct Source {
    all: Roster<SourceProxy>,
    /// The positions in `all` of this source's group.
    group: std::ops::Range<usize>,
    model: Load,
}

#[entity]
impl Source {
    /// Makes one call a round. The rounds are a Poisson process.
    #[process]
    fn emit(&mut self) {
        self.target().compute();
        next_round(pause(self.model.rate()));
    }

    /// Takes the place of `emit` if the heavy groups move on.
    #[process]
    fn emit_shifting(&mut self, shift_every: Duration) {
        self.target().compute_shifting(shift_every);
        next_round(pause(self.model.rate()));
    }

    fn target(&self) -> SourceProxy {
        let outsiders: usize = self.all.len() - self.group.len();
        let is_remote: bool = outsiders > 0 && rng().random::<f64>() * self.model.rate() < self.model.remote_rate;
        let position: usize = if is_remote {
            (self.group.end + rng().random_range(0..outsiders)) % self.all.len()
        } else {
            rng().random_range(self.group.clone())
        };
        self.all.at(position)
    }

    #[async_network_method]
    fn compute(&mut self) {
        self.spend(self.model.work);
    }

    #[async_network_method]
    fn compute_shifting(&mut self, shift_every: Duration) {
        let Load { entities, groups, heavy_groups, .. } = self.model;
        let shifts: u128 = u128::from(now().as_nanos()) / shift_every.as_nanos();
        let first_heavy: usize = (shifts * heavy_groups as u128 % groups as u128) as usize;
        let own: usize = self.group.start * groups / entities;
        if (own + groups - first_heavy) % groups < heavy_groups {
            count("heavy_calls", 1);
            self.spend(self.model.heavy_work);
        } else {
            self.spend(self.model.work);
        }
    }

    fn spend(&self, work: u32) {
        // Each round has two operations, and each operation depends on the one before.
        let mut x: f64 = 1.0;
        for _ in 0..work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }
        for _ in 0..self.model.allocations {
            black_box(Box::new([0_u8; 64]));
        }
        count("calls", 1);
    }
}

/// The parameters that a source keeps. Digests and checkpoints hold them under this name and with exactly these fields.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename = "Synthetic")]
struct Load {
    entities: usize,
    groups: usize,
    local_rate: f64,
    remote_rate: f64,
    lookahead: Duration,
    work: u32,
    heavy_groups: usize,
    heavy_work: u32,
    allocations: u32,
}

impl Load {
    fn rate(&self) -> f64 {
        self.local_rate + self.remote_rate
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
    /// After each such time, the heavy groups move on by their number. With zero, they stay.
    shift_every: Duration,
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
            shift_every: Duration::ZERO,
            allocations: 0,
        }
    }
}

impl Synthetic {
    fn load_of(&self, group: usize) -> Load {
        let Self {
            entities, groups, local_rate, remote_rate, lookahead, heavy_groups, heavy_work, allocations, ..
        } = *self;
        let is_always_heavy: bool = group < heavy_groups && self.shift_every.is_zero();
        let work: u32 = if is_always_heavy { heavy_work } else { self.work };
        Load { entities, groups, local_rate, remote_rate, lookahead, work, heavy_groups, heavy_work, allocations }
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
            Source { all, group: first_of(group)..first_of(group + 1), model: self.load_of(group) }
        });
        for source in sources {
            // `next_round` takes the place of the period.
            let rounds: SourceProxy<Every> = source.every_after(secs(1), pause(self.local_rate + self.remote_rate));
            if self.shift_every.is_zero() { rounds.emit() } else { rounds.emit_shifting(self.shift_every) }
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Synthetic>()
}
