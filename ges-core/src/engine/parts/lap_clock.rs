//! Times one lap after another, without its own readings and without the time in which the thread had no CPU.

use std::time::{Duration, Instant};

use crate::usage;

/// The cost of reading the clock is the median of this many readings.
const CLOCK_TRIALS: usize = 101;
/// The overhead of a lap is never taken for more than this share of what was measured.
const MOST_OVERHEAD: f32 = 0.75;
/// After a lap of this many nanoseconds, the clock asks whether the thread has lost its CPU.
const LONG_LAP: f32 = 100_000.0;

pub(super) struct LapClock {
    read_at: Instant,
    /// The nanoseconds that a reading takes.
    reading: f32,
    /// When the thread's use of its CPU was last looked at, with its time on that and the number of its sleeps.
    used_at: (Instant, Option<(Duration, u64)>),
}

impl LapClock {
    pub fn new() -> Self {
        let mut laps: [u128; CLOCK_TRIALS] = std::array::from_fn(|_| Instant::now().elapsed().as_nanos());
        laps.sort_unstable();
        Self { read_at: Instant::now(), reading: laps[CLOCK_TRIALS / 2] as f32, used_at: (Instant::now(), None) }
    }

    /// Begins a new lap.
    pub fn restart(&mut self) {
        self.read_at = Instant::now();
    }

    /// The nanoseconds since the last reading, less an overhead of so many `readings`.
    #[inline]
    pub fn lap(&mut self, readings: f32) -> f32 {
        let now = Instant::now();
        let mut took: f32 = (now - std::mem::replace(&mut self.read_at, now)).as_nanos() as u64 as f32;
        if took >= LONG_LAP {
            took -= self.take_lost_time().min(took);
        }
        (took - (readings * self.reading).min(MOST_OVERHEAD * took)).max(1.0)
    }

    /// The nanoseconds since the last call for which the thread has wanted a CPU, and had none. This restarts the lap.
    #[cold]
    pub fn take_lost_time(&mut self) -> f32 {
        let used: Option<(Duration, u64)> = usage::thread_time().zip(usage::of_thread().map(|usage| usage.sleeps));
        self.read_at = Instant::now();
        let (then, before) = std::mem::replace(&mut self.used_at, (self.read_at, used));
        match before.zip(used) {
            // An event that sleeps, as for input, really takes that long.
            Some(((before, sleeps), (after, sleeps_after))) if sleeps == sleeps_after => {
                (self.read_at - then).saturating_sub(after.saturating_sub(before)).as_nanos() as f32
            }
            _ => 0.0,
        }
    }
}
