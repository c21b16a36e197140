//! A barrier that spins briefly, then yields, then parks.
//!
//! Cores meet every few microseconds, which is less than it takes to wake a parked thread. But a thread that spins
//! while another waits for its CPU stalls them all, so with more cores than CPUs nobody spins. And one that yields
//! to a busy program waits for a whole time slice, where one that parks is woken at once, so yielding backs off.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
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
    /// Returns false if it is time to park.
    fn wait_awake(&mut self, complete: impl Fn() -> bool) -> bool {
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

    fn wait_yielding(&mut self, complete: impl Fn() -> bool) -> Option<Duration> {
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

struct Shared {
    /// Over all meetings so far.
    arrivals: CachePadded<AtomicU64>,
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
    /// The number of arrivals that completes its latest meeting.
    goal: u64,
    patience: Patience,
}

pub(super) fn new(parties: usize) -> Vec<Waiter> {
    let parkers: Vec<_> = (0..parties).map(|_| Parker::new()).collect();
    let shared = Arc::new(Shared {
        arrivals: CachePadded::default(),
        sleepers: AtomicUsize::new(0),
        broken: AtomicBool::new(false),
        unparkers: parkers.iter().map(|parker| parker.unparker().clone()).collect(),
    });
    let roomy = parties > 1 && std::thread::available_parallelism().is_ok_and(|cpus| parties <= cpus.get());
    let spins = if roomy { SPINS[0] } else { 0 };
    parkers
        .into_iter()
        .map(|parker| Waiter {
            shared: Arc::clone(&shared),
            parker,
            goal: 0,
            patience: Patience { spins, shy: (0, SHY_WAITS[0]) },
        })
        .collect()
}

impl Waiter {
    /// Returns true when all parties have arrived, and false if one never will.
    pub fn wait(&mut self) -> bool {
        let shared = &*self.shared;
        self.goal += shared.unparkers.len() as u64;
        if shared.arrivals.fetch_add(1, SeqCst) + 1 == self.goal {
            if shared.sleepers.load(SeqCst) > 0 {
                shared.wake_all();
            }
            return true;
        }
        let goal = self.goal;
        let complete = || shared.arrivals.load(SeqCst) >= goal;
        if self.patience.wait_awake(complete) {
            return true;
        }
        // Either the last to arrive sees this count, or the check after it sees that arrival.
        shared.sleepers.fetch_add(1, SeqCst);
        while !complete() && !shared.broken.load(SeqCst) {
            self.parker.park();
        }
        shared.sleepers.fetch_sub(1, SeqCst);
        complete()
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if !self.shared.broken.swap(true, SeqCst) {
            self.shared.wake_all();
        }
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
                    waiter.wait() && count.load(SeqCst) >= 5 * round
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
        std::thread::spawn(move || done.send(waiter.wait()));
        std::thread::sleep(Duration::from_millis(20));
        drop(waiters);
        assert_eq!(result.recv_timeout(LIMIT), Ok(false));
    }
}
