//! Ranks that are threads of one process, for tests. Their wire delays and interleaves its channels at random.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::wire::{Generations, Wire};

/// A function that sees every frame, and may change it.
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

struct Mailbox {
    rng: Xoshiro256PlusPlus,
    /// The frames for this rank, by their tag, and then by the sender's rank and tag.
    by_tag: BTreeMap<u16, BTreeMap<(usize, u16), Channel>>,
}

struct InMemory {
    rank: usize,
    /// The mailbox of each rank.
    mailboxes: Arc<[Mutex<Mailbox>]>,
    generations: Generations,
    tamper: Option<Tamper>,
}

/// The wires of `ranks` ranks, in order.
#[must_use]
pub fn in_memory(ranks: usize, seed: u64, tamper: Option<Tamper>) -> Vec<Arc<dyn Wire>> {
    let mailbox =
        |rank| Mailbox { rng: SeedableRng::seed_from_u64(seed ^ (rank as u64) << 48), by_tag: BTreeMap::new() };
    let mailboxes: Arc<[_]> = (0..ranks).map(mailbox).map(Mutex::new).collect();
    let wire = |rank| InMemory {
        rank,
        mailboxes: Arc::clone(&mailboxes),
        generations: Generations::default(),
        tamper: tamper.clone(),
    };
    (0..ranks).map(|rank| Arc::new(wire(rank)) as Arc<dyn Wire>).collect()
}

impl InMemory {
    fn mailbox(&self, rank: usize) -> MutexGuard<'_, Mailbox> {
        self.mailboxes[rank].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wire for InMemory {
    fn place(&self) -> (usize, usize) {
        (self.rank, self.mailboxes.len())
    }

    fn generations(&self) -> &Generations {
        &self.generations
    }

    fn send(&self, rank: usize, tag: u16, own_tag: u16, mut bytes: Vec<u8>) {
        if let Some(tamper) = &self.tamper {
            tamper(&mut bytes);
        }
        let Mailbox { rng, by_tag } = &mut *self.mailbox(rank);
        // Most frames are quick, and a few are slow enough for many others to pass them.
        let longest = if rng.random_bool(0.1) { 64 } else { 3 };
        let channel = by_tag.entry(tag).or_default().entry((self.rank, own_tag)).or_default();
        channel.push_back(Delayed { polls: rng.random_range(0..longest), sent: Instant::now(), bytes });
    }

    fn receive(&self, tag: u16) -> Option<(usize, Vec<u8>)> {
        let Mailbox { rng, by_tag } = &mut *self.mailbox(self.rank);
        let channels = by_tag.get_mut(&tag)?;
        let mut ready = Vec::new();
        for (&sender, frame) in channels.iter_mut().filter_map(|(sender, frames)| Some((sender, frames.front_mut()?))) {
            if frame.polls == 0 || frame.sent.elapsed() > LONGEST_DELAY {
                ready.push(sender);
            } else {
                frame.polls -= 1;
            }
        }
        let sender @ (rank, _) = *ready.get(rng.random_range(0..ready.len().max(1)))?;
        let Delayed { bytes, .. } = channels.get_mut(&sender)?.pop_front()?;
        channels.retain(|_, frames| !frames.is_empty());
        Some((rank, bytes))
    }

    fn unsent(&self, _: u16) -> usize {
        0
    }
}
