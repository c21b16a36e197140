//! The models of `examples/phold.rs` and `examples/rpc.rs`, without GES.

mod bare;
mod on_nexosim;
mod on_simcore;

use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoroshiro128PlusPlus;

/// The lookahead, and the mean of the exponential part of a hop, in nanoseconds.
const SECOND: u64 = 1_000_000_000;
const REMOTE: f64 = 0.25;

#[derive(Clone, Copy, clap::Args)]
pub struct Phold {
    pub entities: u32,
    pub population: u32,
    pub until_s: u64,
}

#[derive(Clone, Copy, clap::Args)]
pub struct Rpc {
    pub clients: usize,
    pub servers: usize,
    pub rounds: usize,
}

#[derive(Clone, Copy, clap::Subcommand)]
pub enum Peer {
    HeapPhold(Phold),
    RingPhold(Phold),
    SimcorePhold(Phold),
    NexosimPhold(Phold),
    SimcoreRpc(Rpc),
    NexosimRpc(Rpc),
}

impl Peer {
    /// Runs it, and returns the number of events and the seconds that they took without set-up.
    pub fn run(self) -> (u64, f64) {
        match self {
            Self::HeapPhold(model) => bare::heap(model),
            Self::RingPhold(model) => bare::ring(model),
            Self::SimcorePhold(model) => on_simcore::phold(model),
            Self::NexosimPhold(model) => on_nexosim::phold(model),
            Self::SimcoreRpc(model) => on_simcore::rpc(model),
            Self::NexosimRpc(model) => on_nexosim::rpc(model),
        }
    }
}

fn timed(run: impl FnOnce() -> u64) -> (u64, f64) {
    let start = Instant::now();
    (run(), start.elapsed().as_secs_f64())
}

/// The generator of one PHOLD entity. It is the kind that GES uses, and makes the same draws as the example.
#[derive(serde::Serialize, serde::Deserialize)]
struct Dice(Xoroshiro128PlusPlus);

impl Dice {
    fn new(entity: u32) -> Self {
        Self(Xoroshiro128PlusPlus::seed_from_u64(entity.into()))
    }

    #[inline]
    fn delay(&mut self) -> u64 {
        SECOND + (self.0.sample::<f64, _>(Exp1) * SECOND as f64) as u64
    }

    /// Where the event goes next, and how long that takes.
    #[inline]
    fn hop(&mut self, me: u32, entities: u32) -> (u32, u64) {
        let next = if self.0.random::<f64>() < REMOTE { self.0.random_range(0..entities) } else { me };
        (next, self.delay())
    }
}
