//! A barrier at which each party leaves a note for the others. It spins briefly, then yields, then parks.
//!
//! A party's note and its count of barriers share a cache line, so hearing from it costs one transfer between CPUs.
//!
//! Barriers come every few microseconds, which is less than it takes to wake a parked thread. But a thread that spins
//! while another waits for its CPU stalls them all, so with more cores than CPUs nobody spins. And a thread that yields
//! to a busy program waits for a whole time slice, whereas one that parks is woken at once, so yielding backs off.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use std::time::{Duration, Instant};

use crossbeam::sync::{Parker, Unparker};
use crossbeam::utils::CachePadded;

/// The bounds of the number of spins. It grows while spinning pays, and shrinks when the other parties are slow or off
/// their CPUs.
const SPINS: [u32; 2] = [100, 3000];
/// A wait that ends this soon after the spin would have been caught by a longer one.
const SOON: Duration = Duration::from_micros(20);
/// After yielding for this long, waking up from a park is cheap in comparison.
const YIELDING: Duration = Duration::from_micros(300);
/// A yield that takes this long has given a time slice away, most likely to another program.
const SLICE_LOST: Duration = Duration::from_micros(700);
/// The bounds of the number of waits that park without yielding after a lost time slice. It doubles while slices keep
/// being lost.
const YIELD_BACKOFF: [u32; 2] = [16, 4096];

/// How one party waits before it parks.
struct WaitStrategy {
    /// The number of spins before a yield. It is zero with more parties than CPUs.
    spins: u32,
    /// The number of coming waits that park without yielding first.
    waits_without_yield: u32,
    /// The value that `waits_without_yield` gets when the next time slice is lost.
    next_backoff: u32,
}

impl WaitStrategy {
    /// Returns when `done`, or when a party is gone.
    fn wait(&mut self, shared: &Shared, parker: &Parker, mut done: impl FnMut() -> bool, deadline: Option<Instant>) {
        if self.wait_awake(&mut done) {
            return;
        }
        shared.sleepers.fetch_add(1, SeqCst);
        while !done() && !shared.broken.load(SeqCst) {
            match deadline {
                Some(deadline) => parker.park_deadline(deadline),
                None => parker.park(),
            }
        }
        shared.sleepers.fetch_sub(1, SeqCst);
    }

    /// Spins and yields until `complete`. Returns false if it is time to park.
    fn wait_awake(&mut self, mut complete: impl FnMut() -> bool) -> bool {
        let spun = (0..self.spins).any(|_| {
            let done = complete();
            if !done {
                std::hint::spin_loop();
            }
            done
        });
        let waited = if spun { Some(Duration::ZERO) } else { self.wait_yielding(complete) };
        if self.spins > 0 {
            let soon = waited.is_some_and(|waited| waited < SOON);
            self.spins = if soon { self.spins + 50 } else { self.spins / 2 }.clamp(SPINS[0], SPINS[1]);
        }
        waited.is_some()
    }

    fn wait_yielding(&mut self, mut complete: impl FnMut() -> bool) -> Option<Duration> {
        if self.waits_without_yield > 0 {
            self.waits_without_yield -= 1;
            return None;
        }
        let start = Instant::now();
        let mut waited = Duration::ZERO;
        while waited < YIELDING && !complete() {
            std::thread::yield_now();
            let before = std::mem::replace(&mut waited, start.elapsed());
            if waited - before > SLICE_LOST {
                self.waits_without_yield = self.next_backoff;
                self.next_backoff = (2 * self.next_backoff).min(YIELD_BACKOFF[1]);
                return None;
            }
        }
        self.next_backoff = (self.next_backoff - 1).max(YIELD_BACKOFF[0]);
        complete().then_some(waited)
    }
}

/// What a party tells the others at a barrier.
pub(super) type Note = [u64; 7];

#[derive(Default)]
struct Slot {
    /// The number of the barrier that the note is for.
    barrier: AtomicU64,
    note: [AtomicU64; 7],
}

struct Shared {
    /// Each party uses its two slots in turn, since the others may be one barrier behind but never two.
    slots: Vec<[CachePadded<Slot>; 2]>,
    sleepers: AtomicUsize,
    /// Set when a party is gone, so that nobody waits for it.
    broken: AtomicBool,
    unparkers: Vec<Unparker>,
}

impl Shared {
    /// Advances `arrived` over the parties that have arrived at `barrier`. Returns whether all have.
    #[inline]
    fn count_arrivals(&self, barrier: u64, arrived: &mut usize) -> bool {
        while let Some(slots) = self.slots.get(*arrived) {
            if slots[barrier as usize % 2].barrier.load(SeqCst) != barrier {
                return false;
            }
            *arrived += 1;
        }
        true
    }

    fn wake_all(&self) {
        for unparker in &self.unparkers {
            unparker.unpark();
        }
    }
}

/// One party's handle on the barrier.
pub(super) struct Waiter {
    shared: Arc<Shared>,
    parker: Parker,
    party: usize,
    /// The number of the last barrier at which this party has arrived.
    barrier: u64,
    /// The parties before this one are known to have arrived at that barrier.
    arrived: usize,
    strategy: WaitStrategy,
}

pub(super) fn new(parties: usize) -> Vec<Waiter> {
    let parkers: Vec<_> = (0..parties).map(|_| Parker::new()).collect();
    let shared = Arc::new(Shared {
        slots: (0..parties).map(|_| Default::default()).collect(),
        sleepers: AtomicUsize::new(0),
        broken: AtomicBool::new(false),
        unparkers: parkers.iter().map(|parker| parker.unparker().clone()).collect(),
    });
    let has_enough_cpus = parties > 1 && std::thread::available_parallelism().is_ok_and(|cpus| parties <= cpus.get());
    let spins = if has_enough_cpus { SPINS[0] } else { 0 };
    let waiter = |(party, parker)| Waiter {
        shared: Arc::clone(&shared),
        parker,
        party,
        barrier: 0,
        arrived: 0,
        strategy: WaitStrategy { spins, waits_without_yield: 0, next_backoff: YIELD_BACKOFF[0] },
    };
    parkers.into_iter().enumerate().map(waiter).collect()
}

impl Waiter {
    /// Arrives at the next barrier, and leaves a note for the other parties. It does not block.
    #[inline]
    pub fn arrive(&mut self, note: Note) {
        self.barrier += 1;
        let own: &Slot = &self.shared.slots[self.party][self.barrier as usize % 2];
        for (place, word) in own.note.iter().zip(note) {
            place.store(word, Relaxed);
        }
        own.barrier.store(self.barrier, SeqCst);

        self.arrived = 0;
        let is_last: bool = self.shared.count_arrivals(self.barrier, &mut self.arrived);
        // A party counts itself as a sleeper before its last check. So either the last party to arrive sees that
        // count, or the sleeper's check sees the arrival.
        if is_last && self.shared.sleepers.load(SeqCst) > 0 {
            self.shared.wake_all();
        }
    }

    /// Returns the notes of all parties once all have arrived, or `None` if one never will.
    #[inline]
    pub fn wait(&mut self) -> Option<impl Iterator<Item = Note>> {
        let shared: &Shared = &self.shared;
        let barrier: u64 = self.barrier;
        if self.arrived < shared.slots.len() {
            let mut is_complete = || shared.count_arrivals(barrier, &mut self.arrived);
            self.strategy.wait(shared, &self.parker, &mut is_complete, None);
            if !is_complete() {
                return None;
            }
        }
        let slots = shared.slots.iter().map(move |slots| &slots[barrier as usize % 2]);
        Some(slots.map(|slot| slot.note.each_ref().map(|word| word.load(Relaxed))))
    }

    /// Waits for something that another party will [`wake`](Self::wake) this one for, at most until the deadline.
    pub fn wait_for(&mut self, done: impl Fn() -> bool, deadline: Option<Instant>) {
        let is_late = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.strategy.wait(&self.shared, &self.parker, || done() || is_late(), deadline);
    }

    /// Wakes `party` if it may be parked. Call this after the change that it may be waiting for.
    pub fn wake(&self, party: usize) {
        fence(SeqCst);
        if self.shared.sleepers.load(SeqCst) > 0 {
            self.shared.unparkers[party].unpark();
        }
    }

    pub fn is_broken(&self) -> bool {
        self.shared.broken.load(SeqCst)
    }

    /// Lets the others know that this party will come to no more barriers.
    pub fn break_off(&self) {
        let was_broken: bool = self.shared.broken.swap(true, SeqCst);
        if !was_broken {
            self.shared.wake_all();
        }
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.break_off();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    const LIMIT: Duration = Duration::from_secs(60);

    #[test]
    fn nobody_passes_before_all_have_arrived_even_if_the_others_fell_asleep() {
        let count = Arc::new(AtomicU64::new(0));
        let (done, results) = mpsc::channel();
        for (party, mut waiter) in (0..).zip(new(5)) {
            let count = Arc::clone(&count);
            let done = done.clone();
            std::thread::spawn(move || {
                let in_step = (1..=300).all(|round| {
                    if round % 50 == party {
                        std::thread::sleep(Duration::from_millis(10));
                    }
                    count.fetch_add(1, SeqCst);
                    waiter.arrive([party, round, 0, 0, 0, 0, 0]);
                    let notes = waiter.wait().unwrap();
                    notes.eq((0..5).map(|party| [party, round, 0, 0, 0, 0, 0])) && count.load(SeqCst) >= 5 * round
                });
                done.send(in_step).unwrap();
            });
        }
        for _ in 0..5 {
            assert_eq!(results.recv_timeout(LIMIT), Ok(true));
        }
    }

    #[test]
    fn one_thread_can_take_all_parties_through_the_barriers() {
        let mut waiters = new(3);
        for waiter in &mut waiters {
            waiter.arrive([0; 7]);
        }
        for round in 0..5 {
            for waiter in &mut waiters {
                assert!(waiter.wait().unwrap().eq([[round; 7]; 3]));
                waiter.arrive([round + 1; 7]);
            }
        }
    }

    #[test]
    fn a_party_that_is_gone_releases_the_others() {
        let mut waiters = new(2);
        let (done, result) = mpsc::channel();
        let mut waiter = waiters.remove(0);
        waiter.arrive([0; 7]);
        std::thread::spawn(move || done.send(waiter.wait().is_some()));
        std::thread::sleep(Duration::from_millis(20));
        drop(waiters);
        assert_eq!(result.recv_timeout(LIMIT), Ok(false));
    }
}
