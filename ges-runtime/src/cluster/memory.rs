//! Ranks that are threads of one process, for tests. Their wire delays and interleaves its channels at random.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::wire::{Generations, Wire};

/// Sees every frame, and may change it.
pub type Tamper = Arc<dyn Fn(&mut Vec<u8>) + Send + Sync>;

/// On busy CPUs each poll can take a whole time slice, so no frame stays hidden for longer than this.
const LONGEST_DELAY: Duration = Duration::from_micros(500);

/// A frame on its way.
struct Delayed {
    /// The number of polls for which it stays hidden.
    polls: u32,
    sent: Instant,
    bytes: Vec<u8>,
}

type Channel = VecDeque<Delayed>;

struct Mailroom {
    rng: Xoshiro256PlusPlus,
    /// By tag, and then by the sender's rank and tag.
    by_tag: BTreeMap<u16, BTreeMap<(usize, u16), Channel>>,
}

struct InMemory {
    rank: usize,
    /// By rank.
    mailrooms: Arc<[Mutex<Mailroom>]>,
    generations: Generations,
    tamper: Option<Tamper>,
}

/// The wires of `ranks` ranks, in order.
#[must_use]
pub fn in_memory(ranks: usize, seed: u64, tamper: Option<Tamper>) -> Vec<Arc<dyn Wire>> {
    let mailroom =
        |rank| Mailroom { rng: SeedableRng::seed_from_u64(seed ^ (rank as u64) << 48), by_tag: BTreeMap::new() };
    let mailrooms: Arc<[_]> = (0..ranks).map(mailroom).map(Mutex::new).collect();
    let wire = |rank| InMemory {
        rank,
        mailrooms: Arc::clone(&mailrooms),
        generations: Generations::default(),
        tamper: tamper.clone(),
    };
    (0..ranks).map(|rank| Arc::new(wire(rank)) as Arc<dyn Wire>).collect()
}

impl InMemory {
    fn mailroom(&self, rank: usize) -> MutexGuard<'_, Mailroom> {
        self.mailrooms[rank].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wire for InMemory {
    fn place(&self) -> (usize, usize) {
        (self.rank, self.mailrooms.len())
    }

    fn generations(&self) -> &Generations {
        &self.generations
    }

    fn send(&self, rank: usize, tag: u16, own_tag: u16, mut bytes: Vec<u8>) {
        self.tamper.iter().for_each(|tamper| tamper(&mut bytes));
        let Mailroom { rng, by_tag } = &mut *self.mailroom(rank);
        // Most are quick, and a few are slow enough for many others to pass them.
        let longest = if rng.random_bool(0.1) { 64 } else { 3 };
        let channel = by_tag.entry(tag).or_default().entry((self.rank, own_tag)).or_default();
        channel.push_back(Delayed { polls: rng.random_range(0..longest), sent: Instant::now(), bytes });
    }

    fn receive(&self, tag: u16) -> Option<(usize, Vec<u8>)> {
        let Mailroom { rng, by_tag } = &mut *self.mailroom(self.rank);
        let channels = by_tag.get_mut(&tag)?;
        let mut ready = Vec::new();
        for (&sender, frame) in channels.iter_mut().filter_map(|(sender, frames)| Some((sender, frames.front_mut()?))) {
            if frame.polls == 0 || frame.sent.elapsed() > LONGEST_DELAY {
                ready.push(sender);
            } else {
                frame.polls -= 1;
            }
        }
        let sender = *ready.get(rng.random_range(0..ready.len().max(1)))?;
        let Delayed { bytes, .. } = channels.get_mut(&sender)?.pop_front()?;
        channels.retain(|_, frames| !frames.is_empty());
        Some((sender.0, bytes))
    }

    fn unsent(&self, _: u16) -> usize {
        0
    }
}
