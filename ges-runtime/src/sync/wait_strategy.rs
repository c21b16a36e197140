//! How a thread waits before it parks: it spins briefly, and then yields.
//!
//! Barriers come every few microseconds, which is less than it takes to wake a parked thread. But a thread that spins
//! while another waits for its CPU stalls them all, so with more threads than CPUs nobody spins. And a thread that yields
//! to a busy program waits for a whole time slice, whereas one that parks is woken at once, so yielding backs off.
//!
//! Linux may wake two threads on one CPU while another is idle, and takes milliseconds to part them. A thread notices that
//! when its yields keep giving the CPU away, and then moves by itself.

use std::time::{Duration, Instant};

use ges_core::usage;

/// The bounds of the number of spins. It grows while spinning pays, and shrinks when the other parties are slow or off
/// their CPUs.
const SPINS: [u32; 2] = [100, 3000];
/// A wait that ends this soon after the spin would have been caught by a longer one.
const SOON: Duration = Duration::from_micros(20);
/// After yielding for this long, waking up from a park is cheap in comparison. In a virtual machine that can take hundreds
/// of microseconds. With more threads than CPUs, a thread yields only for the first of these times.
const YIELDING: [Duration; 2] = [Duration::from_micros(300), Duration::from_micros(1500)];
/// A yield that takes this long has let another thread run.
const CPU_SHARED: Duration = Duration::from_micros(5);
/// The bounds of the number of waits in a row that must have had such a yield before the thread tries another CPU. It
/// doubles with each try, and falls while the CPU is not shared.
const SHARED_WAITS: [u32; 2] = [3, 4096];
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
    /// The number of waits in a row in which a yield has let another thread run.
    shared_waits: u32,
    /// The value of `shared_waits` at which the thread tries another CPU.
    move_after: u32,
}

impl WaitStrategy {
    /// The strategy for each of so many `threads` that wait for each other.
    pub fn new(threads: usize) -> Self {
        let has_enough_cpus: bool = threads > 1 && threads <= usage::usable_cpus();
        Self {
            spins: if has_enough_cpus { SPINS[0] } else { 0 },
            waits_without_yield: 0,
            next_backoff: YIELD_BACKOFF[0],
            shared_waits: 0,
            move_after: SHARED_WAITS[0],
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
        let mut longest_yield = Duration::ZERO;
        let waited = if spun { Some(Duration::ZERO) } else { self.wait_yielding(complete, &mut longest_yield) };
        if self.spins > 0 {
            self.note_sharing(longest_yield >= CPU_SHARED);
            let soon = waited.is_some_and(|waited| waited < SOON);
            self.spins = if soon { self.spins + 50 } else { self.spins / 2 }.clamp(SPINS[0], SPINS[1]);
        }
        waited.is_some()
    }

    #[inline]
    fn note_sharing(&mut self, was_shared: bool) {
        if !was_shared {
            self.shared_waits = 0;
            self.move_after = (self.move_after - 1).max(SHARED_WAITS[0]);
            return;
        }
        self.shared_waits += 1;
        if self.shared_waits >= self.move_after {
            self.shared_waits = 0;
            self.move_after = (2 * self.move_after).min(SHARED_WAITS[1]);
            if usage::has_idle_cpu() {
                usage::change_cpu();
            }
        }
    }

    fn wait_yielding(&mut self, mut complete: impl FnMut() -> bool, longest_yield: &mut Duration) -> Option<Duration> {
        if self.waits_without_yield > 0 {
            self.waits_without_yield -= 1;
            return None;
        }
        let start = Instant::now();
        let mut waited = Duration::ZERO;
        while waited < YIELDING[usize::from(self.spins > 0)] && !complete() {
            std::thread::yield_now();
            let before = std::mem::replace(&mut waited, start.elapsed());
            *longest_yield = (*longest_yield).max(waited - before);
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
