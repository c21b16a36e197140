//! Where the real time of a core goes.
//!
//! A core may change its activity every few hundred nanoseconds, and reading the clock each time would slow it down. So
//! the clock is read in bursts, on average no more often than [`READING_INTERVAL`] allows. The time between two bursts
//! is known only as a whole, and is split in the proportions of the bursts before it.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// The budget allows one reading of the clock in this many nanoseconds, which keeps the cost near 0.3%.
const READING_INTERVAL: f64 = 10_000.0;
/// The number of readings in a burst.
const BURST: u32 = 32;
/// The most readings that the budget can save up, and the most changes of activity that go by without a reading.
const MOST_READINGS: f64 = 4096.0;

/// How one core has spent the real time of a run. The parts add up to a little less than
/// [`Outcome::wall_time`](crate::Outcome::wall_time), which also has the work of the driver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimeSplit {
    /// The time spent on committed events, including the queue and the journals.
    pub events: Duration,
    /// The time spent on events that were rolled back, and on rolling them back.
    pub rollbacks: Duration,
    /// The time spent waiting for other cores.
    pub waiting: Duration,
    /// The time spent on sending and receiving, and on the protocol.
    pub communication: Duration,
    /// The time spent on moving entities, and on planning those moves.
    pub moves: Duration,
}

impl TimeSplit {
    /// The sum of the parts.
    #[must_use]
    pub fn total(&self) -> Duration {
        self.events + self.rollbacks + self.waiting + self.communication + self.moves
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    Events,
    Waiting,
    Communication,
    Moves,
}

/// Nanoseconds by activity.
type Laps = [f64; 4];

#[derive(Default)]
struct Totals {
    total: Laps,
    /// The laps that were measured one by one. The older ones fade.
    recent: Laps,
    /// The number of readings in this burst.
    burst_readings: u32,
    /// The nanoseconds that this burst has lasted.
    burst_time: f64,
    /// The unused budget for readings, in nanoseconds.
    credit: f64,
    /// Whether changes of activity have gone by since the last reading.
    has_skipped: bool,
}

impl Totals {
    /// Adds the time since the last reading. Returns how many changes of activity are to go by before the next reading.
    fn add(&mut self, lap: f64, ended: Activity) -> u32 {
        self.credit = (self.credit + lap - READING_INTERVAL).min(MOST_READINGS * READING_INTERVAL);
        if self.has_skipped {
            self.has_skipped = false;
            let measured = self.recent.iter().sum::<f64>().max(1.0);
            for (total, part) in self.total.iter_mut().zip(self.recent) {
                *total += lap * part / measured;
            }
            return 0;
        }
        self.total[ended as usize] += lap;
        self.recent[ended as usize] += lap;
        self.burst_readings += 1;
        self.burst_time += lap;
        if self.burst_readings < BURST {
            return 0;
        }
        let mean: f64 = self.burst_time / f64::from(BURST);
        self.burst_readings = 0;
        self.burst_time = 0.0;
        for part in &mut self.recent {
            *part *= 0.95;
        }
        let skips = (-self.credit / mean.max(1.0)).clamp(0.0, MOST_READINGS) as u32;
        self.has_skipped = skips > 0;
        self.credit = self.credit.max(-f64::from(BURST) * READING_INTERVAL);
        skips
    }
}

/// Measures where one shard's time goes. The shard and its transport share it.
pub(crate) struct Stopwatch {
    activity: Cell<Activity>,
    skips: Cell<u32>,
    /// The time of the last reading, or `None` while the stopwatch is stopped.
    read_at: Cell<Option<Instant>>,
    totals: RefCell<Totals>,
    /// What [`split`](Self::split) has last returned.
    last_split: Cell<TimeSplit>,
}

impl Stopwatch {
    pub fn new() -> Self {
        Self {
            activity: Cell::new(Activity::Communication),
            skips: Cell::new(0),
            read_at: Cell::new(None),
            totals: RefCell::default(),
            last_split: Cell::default(),
        }
    }

    /// Only the time from here to [`stop`](Self::stop) counts.
    pub fn start(&self) {
        self.read_at.set(Some(Instant::now()));
    }

    pub fn stop(&self) {
        self.read(self.activity.replace(Activity::Communication));
        self.read_at.set(None);
    }

    /// Switches to the `next` activity, and returns the one before. During a migration nothing switches, so that all of
    /// its work counts as migration.
    #[inline]
    pub fn switch_to(&self, next: Activity) -> Activity {
        let ended = self.activity.get();
        if ended != Activity::Moves {
            self.resume(next);
        }
        ended
    }

    /// Switches to the `next` activity in any case. This undoes [`switch_to`](Self::switch_to), given what that has
    /// returned.
    #[inline]
    pub fn resume(&self, next: Activity) {
        let ended = self.activity.replace(next);
        match self.skips.get().checked_sub(1) {
            Some(left) => self.skips.set(left),
            None => self.read(ended),
        }
    }

    /// Counts the time from here as waiting at a barrier, unless that barrier is part of a migration.
    #[inline]
    pub fn begin_wait(&self) {
        debug_assert!(matches!(self.activity.get(), Activity::Communication | Activity::Moves));
        self.switch_to(Activity::Waiting);
    }

    /// Ends the wait that [`begin_wait`](Self::begin_wait) has begun.
    #[inline]
    pub fn end_wait(&self) {
        self.switch_to(Activity::Communication);
    }

    #[inline(never)]
    fn read(&self, ended: Activity) {
        let Some(before) = self.read_at.get() else { return };
        let now = Instant::now();
        self.read_at.set(Some(now));
        let lap = (now - before).as_nanos() as f64;
        self.skips.set(self.totals.borrow_mut().add(lap, ended));
    }

    /// The time so far. No part is ever less than at the call before, as the monitor shows each as a counter.
    ///
    /// All that speculation costs is counted as events, and `wasted` is an estimate of how much of that went to
    /// rollbacks. The estimate may jump either way, so it decides only about the time since the call before.
    pub fn split(&self, wasted: Duration) -> TimeSplit {
        let [all_events, waiting, communication, moves] =
            self.totals.borrow().total.map(|ns| Duration::from_nanos(ns as u64));
        let before = self.last_split.get();
        let rollbacks = wasted.clamp(before.rollbacks, all_events - before.events);
        let split = TimeSplit { events: all_events - rollbacks, rollbacks, waiting, communication, moves };
        self.last_split.set(split);
        split
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of events in the totals after these laps, and the number of readings.
    fn measure(laps: impl Iterator<Item = (Activity, f64)>) -> (f64, usize) {
        let mut totals = Totals::default();
        let mut skips = 0;
        let mut unread = 0.0;
        let mut readings = 0;
        for (activity, lap) in laps {
            unread += lap;
            if skips > 0 {
                skips -= 1;
            } else {
                skips = totals.add(std::mem::take(&mut unread), activity);
                readings += 1;
            }
        }
        (totals.total[Activity::Events as usize] / totals.total.iter().sum::<f64>(), readings)
    }

    fn rounds(count: usize, unit: f64) -> impl Iterator<Item = (Activity, f64)> {
        let round = [(Activity::Events, 5.0), (Activity::Communication, 1.0), (Activity::Waiting, 4.0)];
        round.map(|(activity, units)| (activity, units * unit)).into_iter().cycle().take(3 * count)
    }

    #[test]
    fn nothing_counts_while_the_stopwatch_is_stopped() {
        let stopwatch = Stopwatch::new();
        let work = || {
            let before = stopwatch.switch_to(Activity::Events);
            std::thread::sleep(Duration::from_millis(1));
            stopwatch.resume(before);
        };
        work();
        stopwatch.stop();
        assert_eq!(stopwatch.split(Duration::ZERO), TimeSplit::default());

        stopwatch.start();
        work();
        stopwatch.stop();
        let counted = stopwatch.split(Duration::ZERO);
        work();
        assert!(counted.events >= Duration::from_millis(1));
        assert_eq!(stopwatch.split(Duration::ZERO), counted);
    }

    #[test]
    fn no_part_falls_when_the_estimate_of_the_rollbacks_jumps() {
        let stopwatch = Stopwatch::new();
        let after_ten_more_seconds = |wasted| {
            stopwatch.totals.borrow_mut().add(10e9, Activity::Events);
            let split = stopwatch.split(Duration::from_secs(wasted));
            (split.events.as_secs(), split.rollbacks.as_secs())
        };
        assert_eq!([4, 1, 25, 20].map(after_ten_more_seconds), [(6, 4), (16, 4), (16, 14), (20, 20)]);
    }

    #[test]
    fn long_laps_are_all_measured() {
        assert_eq!(measure(rounds(1000, 1e6)), (0.5, 3000));
    }

    #[test]
    fn short_laps_are_sampled_within_the_budget() {
        // A million rounds of 1 µs pay for 100,000 readings.
        let (share, readings) = measure(rounds(1_000_000, 100.0));
        assert!((share - 0.5).abs() < 0.01 && readings < 110_000, "{share} from {readings}");
    }
}
