//! Chooses random moves.
//!
//! A move replays a journal and scans the queue, so moving at every window could make a run quadratic. Moves are
//! paid for instead, from a credit that events earn. A small model never runs out, and moves at every window.

use ges_core::Time;
use ges_core::engine::{Core, Move, PackedEntity};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

// Credit is in rough nanoseconds of work.
const AT_START: i64 = 100_000_000;
const PER_EVENT_RUN: i64 = 200;
const PER_MOVE: i64 = 5_000;
const PER_JOURNAL_BYTE: i64 = 10;
const PER_EVENT_SCANNED: i64 = 10;
/// Under a protocol that needs few barriers, the cores are left to drift apart for this many events. Migrations are
/// then also tested between cores at different times.
const EVENTS_BETWEEN: i64 = 8;

pub(super) struct Shuffle {
    rng: Xoshiro256PlusPlus,
    index: usize,
    cores: usize,
    credit: i64,
    /// The number of events that have earned credit so far.
    events: u64,
}

impl Shuffle {
    pub fn new(index: usize, cores: usize, seed: u64) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed.rotate_left(16) ^ index as u64);
        Self { rng, index, cores, credit: AT_START / cores as i64, events: 0 }
    }

    /// Whether enough events have run since the last choice to request a barrier for the next.
    pub fn is_due(&self, core: &Core) -> bool {
        let events = (core.stats().events - self.events) as i64;
        events >= EVENTS_BETWEEN && self.credit + events * PER_EVENT_RUN > 0
    }

    /// Chooses some random moves. There are none unless the core has run an event since the last choice.
    pub fn choose(&mut self, core: &mut Core, now: Time) -> Vec<Move> {
        let before = std::mem::replace(&mut self.events, core.stats().events);
        self.credit += (self.events - before) as i64 * PER_EVENT_RUN;
        if self.events == before || self.credit <= 0 {
            return Vec::new();
        }
        self.credit -= core.stored_events() as i64 * PER_EVENT_SCANNED;
        let count = (core.entities() / 16).clamp(1, 64);
        let pick = |_| {
            let entity = core.pick_entity(self.rng.random())?;
            let elsewhere = (self.index + self.rng.random_range(1..self.cores.max(2))) % self.cores;
            core.can_move(entity, elsewhere).then(|| Move::new(now, entity, elsewhere))
        };
        (0..count).filter_map(pick).collect()
    }

    pub fn charge(&mut self, packed: &PackedEntity) {
        self.credit -= PER_MOVE + packed.journal_bytes() as i64 * PER_JOURNAL_BYTE;
    }
}
