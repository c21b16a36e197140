//! A barrier at which each party leaves a note for the others. It spins briefly, then yields, then parks.
//!
//! A party's note and its count of meetings share a cache line, so hearing from it costs one transfer between CPUs.
//!
//! Cores meet every few microseconds, which is less than it takes to wake a parked thread. But a thread that spins
//! while another waits for its CPU stalls them all, so with more cores than CPUs nobody spins. And one that yields
//! to a busy program waits for a whole time slice, where one that parks is woken at once, so yielding backs off.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use std::time::{Duration, Instant};

use crossbeam::sync::{Parker, Unparker};
use crossbeam::utils::CachePadded;

/// The bounds of a spin. It grows while it pays, and shrinks when the others are slow or off their CPUs.
const SPINS: [u32; 2] = [100, 3000];
/// A wait that ends this soon after the spin would have been caught by a longer one.
const SOON: Duration = Duration::from_micros(20);
/// After yielding for this long, waking up from a park is cheap in comparison.
const YIELDING: Duration = Duration::from_micros(300);
/// A yield that takes this long has given a time slice away, most likely to another program.
const SLICE_LOST: Duration = Duration::from_micros(700);
/// The bounds of the number of waits that then park without yielding. It doubles while slices keep being lost.
const SHY_WAITS: [u32; 2] = [16, 4096];

/// How one party waits before it parks.
struct Patience {
    /// Zero with more parties than CPUs.
    spins: u32,
    /// The number of waits to go before it yields again, and what that number is set to next time.
    shy: (u32, u32),
}

impl Patience {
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

    /// Returns false if it is time to park.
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
        if self.shy.0 > 0 {
            self.shy.0 -= 1;
            return None;
        }
        let (start, mut waited) = (Instant::now(), Duration::ZERO);
        while waited < YIELDING && !complete() {
            std::thread::yield_now();
            let before = std::mem::replace(&mut waited, start.elapsed());
            if waited - before > SLICE_LOST {
                self.shy = (self.shy.1, (2 * self.shy.1).min(SHY_WAITS[1]));
                return None;
            }
        }
        self.shy.1 = (self.shy.1 - 1).max(SHY_WAITS[0]);
        complete().then_some(waited)
    }
}

/// What a party tells the others at a meeting.
pub(super) type Note = [u64; 6];

#[derive(Default)]
struct Seat {
    /// The number of the meeting that the note is for.
    meeting: AtomicU64,
    note: [AtomicU64; 6],
}

struct Shared {
    /// A party uses its two in turn, since the others may be one meeting behind but never two.
    seats: Vec<[CachePadded<Seat>; 2]>,
    sleepers: AtomicUsize,
    /// Set when a party is gone, so that nobody waits for it.
    broken: AtomicBool,
    unparkers: Vec<Unparker>,
}

impl Shared {
    fn wake_all(&self) {
        self.unparkers.iter().for_each(Unparker::unpark);
    }
}

/// One party's place at the barrier.
pub(super) struct Waiter {
    shared: Arc<Shared>,
    parker: Parker,
    party: usize,
    /// The number of its latest meeting.
    meeting: u64,
    patience: Patience,
}

pub(super) fn new(parties: usize) -> Vec<Waiter> {
    let parkers: Vec<_> = (0..parties).map(|_| Parker::new()).collect();
    let shared = Arc::new(Shared {
        seats: (0..parties).map(|_| Default::default()).collect(),
        sleepers: AtomicUsize::new(0),
        broken: AtomicBool::new(false),
        unparkers: parkers.iter().map(|parker| parker.unparker().clone()).collect(),
    });
    let roomy = parties > 1 && std::thread::available_parallelism().is_ok_and(|cpus| parties <= cpus.get());
    let spins = if roomy { SPINS[0] } else { 0 };
    let waiter = |(party, parker)| Waiter {
        shared: Arc::clone(&shared),
        parker,
        party,
        meeting: 0,
        patience: Patience { spins, shy: (0, SHY_WAITS[0]) },
    };
    parkers.into_iter().enumerate().map(waiter).collect()
}

impl Waiter {
    /// Returns the notes of all parties when all have arrived, and `None` if one never will.
    pub fn meet(&mut self, note: Note) -> Option<impl Iterator<Item = Note>> {
        self.meeting += 1;
        let (shared, meeting) = (&*self.shared, self.meeting);
        let seats = shared.seats.iter().map(move |seats| &seats[meeting as usize % 2]);
        let own = &shared.seats[self.party][meeting as usize % 2];
        own.note.iter().zip(note).for_each(|(place, word)| place.store(word, Relaxed));
        own.meeting.store(meeting, SeqCst);

        let mut absent = seats.clone().peekable();
        let mut complete = || {
            while absent.next_if(|seat| seat.meeting.load(SeqCst) == meeting).is_some() {}
            absent.peek().is_none()
        };
        if complete() {
            // The last to arrive comes here. Either it sees a sleeper's count, or that one's check sees it.
            if shared.sleepers.load(SeqCst) > 0 {
                shared.wake_all();
            }
        } else {
            self.patience.wait(shared, &self.parker, &mut complete, None);
        }
        complete().then(|| seats.map(|seat| seat.note.each_ref().map(|word| word.load(Relaxed))))
    }

    /// Waits for something that another party will [`wake`](Self::wake) this one for, at most until the deadline.
    pub fn wait_for(&mut self, done: impl Fn() -> bool, deadline: Option<Instant>) {
        let is_late = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.patience.wait(&self.shared, &self.parker, || done() || is_late(), deadline);
    }

    /// Comes after the change that `party` may be waiting for.
    pub fn wake(&self, party: usize) {
        fence(SeqCst);
        if self.shared.sleepers.load(SeqCst) > 0 {
            self.shared.unparkers[party].unpark();
        }
    }

    pub fn is_broken(&self) -> bool {
        self.shared.broken.load(SeqCst)
    }

    /// Lets the others know that this party will come to no more meetings.
    pub fn break_off(&self) {
        if !self.shared.broken.swap(true, SeqCst) {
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
        let (count, (done, results)) = (Arc::new(AtomicU64::new(0)), mpsc::channel());
        for (party, mut waiter) in (0..).zip(new(5)) {
            let (count, done) = (Arc::clone(&count), done.clone());
            std::thread::spawn(move || {
                let in_step = (1..=300).all(|round| {
                    if round % 50 == party {
                        std::thread::sleep(Duration::from_millis(10));
                    }
                    count.fetch_add(1, SeqCst);
                    let notes = waiter.meet([party, round, 0, 0, 0, 0]).unwrap();
                    notes.eq((0..5).map(|party| [party, round, 0, 0, 0, 0])) && count.load(SeqCst) >= 5 * round
                });
                done.send(in_step).unwrap();
            });
        }
        (0..5).for_each(|_| assert_eq!(results.recv_timeout(LIMIT), Ok(true)));
    }

    #[test]
    fn a_party_that_is_gone_releases_the_others() {
        let (mut waiters, (done, result)) = (new(2), mpsc::channel());
        let mut waiter = waiters.remove(0);
        std::thread::spawn(move || done.send(waiter.meet([0; 6]).is_some()));
        std::thread::sleep(Duration::from_millis(20));
        drop(waiters);
        assert_eq!(result.recv_timeout(LIMIT), Ok(false));
    }
}
