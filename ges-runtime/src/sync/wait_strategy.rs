//! How a thread waits before it parks: it spins briefly, and then yields.
//!
//! Barriers come every few microseconds, which is less than it takes to wake a parked thread. But a thread that spins
//! while another waits for its CPU stalls them all, so with more threads than CPUs nobody spins. And a thread that yields
//! to a busy program waits for a whole time slice, whereas one that parks is woken at once, so yielding backs off.

use std::time::{Duration, Instant};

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

#[derive(Clone)]
pub(crate) struct WaitStrategy {
    /// The number of spins before a yield. It is zero with more threads than CPUs.
    spins: u32,
    /// The number of coming waits that park without yielding first.
    waits_without_yield: u32,
    /// The value that `waits_without_yield` gets when the next time slice is lost.
    next_backoff: u32,
}

impl WaitStrategy {
    /// The strategy for each of so many `threads` that wait for each other.
    pub fn new(threads: usize) -> Self {
        let has_enough_cpus: bool =
            threads > 1 && std::thread::available_parallelism().is_ok_and(|cpus| threads <= cpus.get());
        Self {
            spins: if has_enough_cpus { SPINS[0] } else { 0 },
            waits_without_yield: 0,
            next_backoff: YIELD_BACKOFF[0],
        }
    }

    /// Spins and yields until `complete`. Returns false if it is time to park.
    pub fn wait_awake(&mut self, mut complete: impl FnMut() -> bool) -> bool {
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
