//! PHOLD, the usual benchmark of parallel simulators: a fixed number of events hop between entities for ever.
//!
//! ```text
//!   ┌─ 1 - remote ─┐
//!   └──> Node ─────┴── remote ──> any Node, chosen uniformly       each hop: lookahead + Exp(mean)
//! ```
//!
//! The variants of two papers on optimistic simulation, which have `lookahead=0s` and `remote=1`:
//! - IDES: `stages=5` and `offset=10`, for Erlang-5 delays and targets nearby on a ring.
//! - ErlangTW: `density=0.5`, `population=1` and `mean=5s`.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::math;
use ges::prelude::*;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

#[entity]
struct Node {
    /// Every node, this one too.
    all: Roster<NodeProxy>,
    lookahead_ns: u64,
    /// The mean of one stage of the delay.
    mean_ns: f64,
    remote: f64,
    work: u32,
    stages: u16,
    offset: u16,
}

#[entity]
impl Node {
    #[async_network_method]
    fn hop(&mut self) {
        // Each round has two operations, and each operation depends on the one before.
        let mut x = 1.0_f64;
        for _ in 0..self.work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }

        let me = self.proxy();
        let next = if rng().random::<f64>() < self.remote { self.target() } else { me };
        // The network adds the lookahead, except to a call to oneself.
        let fixed = if next == me { self.lookahead_ns } else { 0 };
        next.after(nanos(fixed.saturating_add(self.pause()))).hop();
    }

    fn target(&self) -> NodeProxy {
        if self.offset == 0 { self.all.choose() } else { self.neighbour() }
    }

    /// A geometric number of steps along the ring, from 1 on, to either side.
    fn neighbour(&self) -> NodeProxy {
        let len = self.all.len();
        let rate = -math::ln(1.0 - 1.0 / f64::from(self.offset));
        let steps = (1 + (rng().sample::<f64, _>(Exp1) / rate) as usize) % len;
        let own = self.all.position(self.proxy()).expect("every node is in the roster");
        self.all.at((own + if rng().random() { steps } else { len - steps }) % len)
    }

    fn pause(&self) -> u64 {
        let stage = || rng().sample::<f64, _>(Exp1);
        ((1..self.stages).fold(stage(), |sum, _| sum + stage()) * self.mean_ns) as u64
    }

    #[async_network_method]
    fn populate(&mut self, events: u32) {
        for _ in 0..events {
            self.proxy().after(nanos(self.lookahead_ns.saturating_add(self.pause()))).hop();
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Phold {
    entities: usize,
    /// The share of the entities that have events at the start.
    density: f64,
    /// The number of events that each of those entities has at the start.
    population: u32,
    lookahead: Duration,
    mean: Duration,
    /// The delay is the sum of this many exponential stages, whose means add up to `mean`.
    stages: u16,
    /// The probability that a hop goes to a chosen entity.
    remote: f64,
    /// The mean distance on a ring to the chosen entity, or 0 for a uniform choice.
    offset: u16,
    /// Floating-point operations per event.
    work: u32,
}

impl Default for Phold {
    fn default() -> Self {
        Self {
            entities: 1024,
            density: 1.0,
            population: 16,
            lookahead: secs(1),
            mean: secs(1),
            stages: 1,
            remote: 0.25,
            offset: 0,
            work: 0,
        }
    }
}

impl Model for Phold {
    const ABOUT: &'static str = "PHOLD: a fixed number of events hop between entities";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if !(0.0..=1.0).contains(&self.remote) {
            return Err(ges::Error::input("`remote` is a probability, from 0 to 1"));
        } else if !(0.0..=1.0).contains(&self.density) {
            return Err(ges::Error::input("`density` is a share, from 0 to 1"));
        } else if self.stages == 0 {
            return Err(ges::Error::input("`stages` must be at least 1"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.lookahead)).until(Time::ZERO + secs(1000)))
    }

    fn setup(&self) -> ges::Result<()> {
        let lookahead_ns = u64::try_from(self.lookahead.as_nanos()).unwrap_or(u64::MAX);
        let Self { remote, work, stages, offset, .. } = *self;
        let mean_ns = self.mean.as_nanos() as f64 / f64::from(stages);
        let nodes =
            spawn_many(self.entities, |_, all| Node { all, lookahead_ns, mean_ns, remote, work, stages, offset });
        // The nodes that start with events are spread evenly.
        let among_first = |count: usize| (count as f64 * self.density) as usize;
        for (_, node) in nodes.iter().enumerate().filter(|&(at, _)| among_first(at + 1) > among_first(at)) {
            node.populate(self.population);
        }
        Ok(())
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Phold>()
}
