//! Lets threads park until something has changed, with no wake-up lost.
//!
//! A thread sets its bit before its last check, and a waker reads the bits after its change. A fence lies between the two
//! steps of each, so either the check sees the change or the waker sees the bit.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::primitives::{AtomicBool, AtomicU64, CachePadded, Parker, Unparker, WaitStrategy, fence};

/// A set of the numbers below some limit, which any thread can change.
pub(super) struct AtomicSet(Box<[CachePadded<AtomicU64>]>);

impl AtomicSet {
    pub fn new(limit: usize) -> Self {
        Self((0..limit.div_ceil(64)).map(|_| CachePadded::new(AtomicU64::new(0))).collect())
    }

    pub fn insert(&self, number: usize) {
        self.0[number / 64].fetch_or(1 << (number % 64), SeqCst);
    }

    /// Returns whether the number was in the set.
    pub fn remove(&self, number: usize) -> bool {
        let bit: u64 = 1 << (number % 64);
        self.0[number / 64].fetch_and(!bit, SeqCst) & bit != 0
    }

    #[inline]
    pub fn contains(&self, number: usize) -> bool {
        self.0[number / 64].load(SeqCst) & 1 << (number % 64) != 0
    }

    /// The first number in the set from `start` on, or else the first of all.
    #[inline]
    pub fn next_from(&self, start: usize) -> Option<usize> {
        let words: usize = self.0.len();
        (0..words).map(|step| (start / 64 + step) % words).find_map(|at| {
            let word: u64 = self.0[at].load(SeqCst);
            let offset: usize = word.rotate_right(start as u32 % 64).trailing_zeros() as usize;
            (word != 0).then_some(64 * at + (start + offset) % 64)
        })
    }
}

/// The threads of one barrier or exchange.
pub(super) struct Sleepers {
    asleep: AtomicSet,
    unparkers: Vec<Unparker>,
    /// Set when a thread is gone, so that nobody waits for it.
    broken: AtomicBool,
}

/// What one thread needs to wait.
pub(super) struct Sleeper {
    pub index: usize,
    parker: Parker,
    strategy: WaitStrategy,
}

impl Sleepers {
    pub fn new(threads: usize) -> (Self, Vec<Sleeper>) {
        let strategy = WaitStrategy::new(threads);
        let sleeper = |index: usize| Sleeper { index, parker: Parker::new(), strategy: strategy.clone() };
        let all: Vec<Sleeper> = (0..threads).map(sleeper).collect();
        let unparkers: Vec<Unparker> = all.iter().map(|sleeper| sleeper.parker.unparker().clone()).collect();
        (Self { asleep: AtomicSet::new(threads), unparkers, broken: AtomicBool::new(false) }, all)
    }

    /// Returns when `done`, or when a thread is gone. With a `deadline`, `done` must hold from then on.
    #[inline]
    pub fn wait(&self, sleeper: &mut Sleeper, mut done: impl FnMut() -> bool, deadline: Option<Instant>) {
        if sleeper.strategy.wait_awake(&mut done) {
            return;
        }
        loop {
            self.asleep.insert(sleeper.index);
            fence(SeqCst);
            if done() || self.is_broken() {
                self.asleep.remove(sleeper.index);
                return;
            }
            match deadline {
                Some(deadline) => sleeper.parker.park_deadline(deadline),
                None => sleeper.parker.park(),
            }
        }
    }

    /// Wakes a thread if it may be parked. Call this and its kin after the change that the thread may be waiting for.
    #[inline]
    pub fn wake(&self, index: usize) {
        fence(SeqCst);
        if self.asleep.contains(index) {
            self.unpark(index);
        }
    }

    /// Wakes the thread `preferred` if it may be parked, or else any other that may be.
    pub fn wake_any(&self, preferred: usize) {
        fence(SeqCst);
        if let Some(index) = self.asleep.next_from(preferred) {
            self.unpark(index);
        }
    }

    #[inline]
    pub fn wake_all(&self) {
        fence(SeqCst);
        if self.asleep.next_from(0).is_some() {
            (0..self.unparkers.len()).filter(|&index| self.asleep.contains(index)).for_each(|index| self.unpark(index));
        }
    }

    /// The thread that clears a bit wakes its sleeper, so two wakers never spend themselves on the same one.
    fn unpark(&self, index: usize) {
        if self.asleep.remove(index) {
            self.unparkers[index].unpark();
        }
    }

    #[inline]
    pub fn is_broken(&self) -> bool {
        self.broken.load(SeqCst)
    }

    /// Ends all waits, now and later.
    pub fn break_off(&self) {
        self.broken.store(true, SeqCst);
        self.wake_all();
    }
}
