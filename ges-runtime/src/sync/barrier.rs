//! A barrier at which each party leaves a note, and gets all notes merged into one.
//!
//! A party's note and its count of barriers share a cache line, so hearing from it costs one transfer between CPUs. A few
//! parties each read all notes, which is quickest. With more, that would take the square of their number. So they count
//! their arrivals, and the last one merges the notes for all.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::time::Instant;

use super::primitives::{AtomicU64, CachePadded, fence};
use super::sleepers::{Sleeper, Sleepers};

/// Up to this many parties each read all notes.
pub(crate) const FEW: usize = 4;

/// What a party tells the others at a barrier.
pub(crate) type Note = [u64; 7];

#[derive(Default)]
struct Slot {
    /// The number of the barrier that the note is for.
    barrier: AtomicU64,
    note: [AtomicU64; 7],
}

/// Two slots are used in turn, since a reader may be one barrier behind but never two.
#[derive(Default)]
struct Slots([CachePadded<Slot>; 2]);

impl Slots {
    #[inline]
    fn write(&self, barrier: u64, note: Note) {
        let slot: &Slot = &self.0[barrier as usize % 2];
        for (place, word) in slot.note.iter().zip(note) {
            place.store(word, Relaxed);
        }
        slot.barrier.store(barrier, Release);
    }

    #[inline]
    fn has(&self, barrier: u64) -> bool {
        self.0[barrier as usize % 2].barrier.load(Acquire) == barrier
    }

    #[inline]
    fn read(&self, barrier: u64) -> Note {
        self.0[barrier as usize % 2].note.each_ref().map(|word| word.load(Relaxed))
    }
}

struct Shared {
    own: Vec<Slots>,
    /// The arrivals at all barriers so far, and the merged note. These are `None` if each party reads all notes.
    central: Option<(CachePadded<AtomicU64>, Slots)>,
    merge: fn(Note, Note) -> Note,
    sleepers: Sleepers,
}

impl Shared {
    /// Whether all parties have arrived at `barrier`. This advances `arrived` over those that are seen to have.
    #[inline]
    fn is_complete(&self, barrier: u64, arrived: &mut usize) -> bool {
        if let Some((_, merged)) = &self.central {
            return merged.has(barrier);
        }
        while self.own.get(*arrived).is_some_and(|slots| slots.has(barrier)) {
            *arrived += 1;
        }
        *arrived == self.own.len()
    }

    #[inline]
    fn merge_all(&self, barrier: u64) -> Note {
        self.own.iter().map(|slots| slots.read(barrier)).reduce(self.merge).expect("there is a party")
    }
}

/// One party's handle on the barrier.
pub(crate) struct Waiter {
    shared: Arc<Shared>,
    sleeper: Sleeper,
    /// The number of the last barrier at which this party has arrived.
    barrier: u64,
    /// The parties before this one are known to have arrived at that barrier.
    arrived: usize,
    /// The notes that this party has written or read, and its counted arrivals.
    pub operations: u64,
}

/// A barrier for so many `parties`. Up to `few` of them each read all notes.
pub(crate) fn new(parties: usize, few: usize, merge: fn(Note, Note) -> Note) -> Vec<Waiter> {
    let (sleepers, each) = Sleepers::new(parties);
    let own: Vec<Slots> = (0..parties).map(|_| Slots::default()).collect();
    let shared = Arc::new(Shared { own, central: (parties > few).then(Default::default), merge, sleepers });
    let waiter = |sleeper| Waiter { shared: Arc::clone(&shared), sleeper, barrier: 0, arrived: 0, operations: 0 };
    each.into_iter().map(waiter).collect()
}

impl Waiter {
    /// Arrives at the next barrier, and leaves a note for the other parties. It does not block.
    #[inline]
    pub fn arrive(&mut self, note: Note) {
        let shared: &Shared = &self.shared;
        self.barrier += 1;
        self.arrived = 0;
        self.operations += 1;
        shared.own[self.sleeper.index].write(self.barrier, note);
        if let Some((arrivals, merged)) = &shared.central {
            let parties: u64 = shared.own.len() as u64;
            self.operations += 1;
            if arrivals.fetch_add(1, AcqRel) + 1 == self.barrier * parties {
                self.operations += parties + 1;
                merged.write(self.barrier, shared.merge_all(self.barrier));
                shared.sleepers.wake_all();
            }
        } else if shared.own.len() > 1 {
            // Of two parties that arrive at once, this fence lets at least one see the other.
            fence(SeqCst);
            if shared.is_complete(self.barrier, &mut self.arrived) {
                shared.sleepers.wake_all();
            }
        }
    }

    /// Returns the merged note once all parties have arrived, or `None` if one never will.
    #[inline]
    pub fn wait(&mut self) -> Option<Note> {
        let shared: &Shared = &self.shared;
        let barrier: u64 = self.barrier;
        let mut is_complete = || shared.is_complete(barrier, &mut self.arrived);
        if !is_complete() {
            shared.sleepers.wait(&mut self.sleeper, &mut is_complete, None);
            if !is_complete() {
                return None;
            }
        }
        self.operations += if shared.central.is_some() { 1 } else { shared.own.len() as u64 };
        Some(shared.central.as_ref().map_or_else(|| shared.merge_all(barrier), |(_, merged)| merged.read(barrier)))
    }

    /// Waits for something that another party will [`wake`](Self::wake) this one for, at most until the deadline.
    pub fn wait_for(&mut self, done: impl Fn() -> bool, deadline: Option<Instant>) {
        let is_late = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.shared.sleepers.wait(&mut self.sleeper, || done() || is_late(), deadline);
    }

    /// Wakes `party` if it may be parked. Call this after the change that it may be waiting for.
    pub fn wake(&self, party: usize) {
        self.shared.sleepers.wake(party);
    }

    pub fn is_broken(&self) -> bool {
        self.shared.sleepers.is_broken()
    }

    /// Lets the others know that this party will come to no more barriers.
    pub fn break_off(&self) {
        self.shared.sleepers.break_off();
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.break_off();
    }
}
