//! PHOLD, the usual benchmark of parallel simulators: a fixed number of events hop between entities for ever.
//!
//! ```text
//!   ┌─ 1 - remote ─┐
//!   └──> Node ─────┴── remote ──> any Node, chosen uniformly       each hop: lookahead + Exp(mean)
//! ```

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

#[entity]
struct Node {
    /// Every node, this one too.
    all: Roster<NodeProxy>,
    lookahead_ns: u64,
    mean_ns: f64,
    remote: f64,
    work: u32,
}

#[entity]
impl Node {
    #[async_network_method]
    fn hop(&mut self) {
        // Two operations a round, each waiting for the one before.
        let mut x = 1.0_f64;
        for _ in 0..self.work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }

        let me = self.proxy();
        let next = if rng().random::<f64>() < self.remote { self.all.choose() } else { me };
        // The network adds the lookahead, except to a call to oneself.
        let fixed = if next == me { self.lookahead_ns } else { 0 };
        next.after(nanos(fixed.saturating_add(self.exponential()))).hop();
    }

    fn exponential(&self) -> u64 {
        (rng().sample::<f64, _>(Exp1) * self.mean_ns) as u64
    }

    #[async_network_method]
    fn populate(&mut self, events: u32) {
        for _ in 0..events {
            self.proxy().after(nanos(self.lookahead_ns.saturating_add(self.exponential()))).hop();
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Phold {
    entities: usize,
    /// Events per entity.
    population: u32,
    lookahead: Duration,
    mean: Duration,
    /// The probability that a hop goes to a uniformly chosen entity.
    remote: f64,
    /// Floating-point operations per event.
    work: u32,
}

impl Default for Phold {
    fn default() -> Self {
        Self { entities: 1024, population: 16, lookahead: secs(1), mean: secs(1), remote: 0.25, work: 0 }
    }
}

impl Model for Phold {
    const ABOUT: &'static str = "PHOLD: a fixed number of events hop between entities";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if !(0.0..=1.0).contains(&self.remote) {
            return Err(ges::Error::input("`remote` is a probability, from 0 to 1"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.lookahead)).until(Time::ZERO + secs(1000)))
    }

    fn setup(&self) -> ges::Result<()> {
        let lookahead_ns = u64::try_from(self.lookahead.as_nanos()).unwrap_or(u64::MAX);
        let (mean_ns, remote, work) = (self.mean.as_nanos() as f64, self.remote, self.work);
        let nodes = spawn_many(self.entities, |_, all| Node { all, lookahead_ns, mean_ns, remote, work });
        for node in nodes {
            node.populate(self.population);
        }
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Phold>()
}
