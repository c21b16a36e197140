//! How far the cores may run beyond the global virtual time.
//!
//! The *width* is the same on all cores, since it follows from their votes alone. It grows until some core finds that
//! rollbacks cost it more than further barriers would, or that an epoch has grown long.

use std::time::{Duration, Instant};

use ges_core::engine::SpeculationCost;

/// An epoch is long if it has more than [`LONG_EVENTS`] events, or takes longer than [`LONG_TIME`]. With fast barriers it
/// is long from this many events on, once it has taken as long as [`LONG_BARRIERS`] of them, which keeps its undo records
/// in the cache. At four times any of these lengths it is cut short.
const LEAST_LONG_EVENTS: u64 = 2048;
const LONG_BARRIERS: f64 = 100.0;
const LONG_EVENTS: u64 = 8192;
const LONG_TIME: Duration = Duration::from_millis(10);
/// Rollbacks may take this share of the time, plus as long as two barriers take.
const WASTE: f64 = 0.05;
/// A core looks at its messages after this long, or after as long as a barrier takes if that is more.
const SLICE_TIME: Duration = Duration::from_micros(25);
/// A core looks at its messages after this many events at the latest.
const MOST_SLICE_EVENTS: f64 = 512.0;

pub(super) struct Throttle {
    /// How far the cores may run beyond the global virtual time, in nanoseconds.
    width: f64,
    /// The least width, which is the lookahead.
    least: f64,
    /// Whether the width has ever been too great.
    has_shrunk: bool,
    /// What speculation had cost the core at its last vote.
    cost_at_vote: SpeculationCost,
    voted_at: Instant,
    /// The time from that vote to the start of the next epoch, once it has started.
    pause: Option<Duration>,
    /// About the shortest time that a barrier has taken of late, in seconds.
    barrier_time: f64,
    /// The time that a speculative event takes, in seconds.
    event_time: f64,
}

impl Throttle {
    pub fn new(lookahead: Duration) -> Self {
        let least: f64 = lookahead.as_secs_f64() * 1e9;
        Self {
            width: 4.0 * least,
            least,
            has_shrunk: false,
            cost_at_vote: SpeculationCost::default(),
            voted_at: Instant::now(),
            pause: None,
            barrier_time: 1e-5,
            event_time: 1e-5,
        }
    }

    /// Adapts the width to the vote on an epoch in which the global virtual time has `advanced`.
    pub fn adapt(&mut self, was_too_far: bool, advanced: Duration) {
        let advanced = advanced.as_secs_f64() * 1e9;
        self.has_shrunk |= was_too_far;
        let width: f64 = if was_too_far {
            0.75 * advanced.clamp(self.width / 4.0, self.width)
        } else if self.has_shrunk {
            1.125 * self.width
        } else {
            // The step over an idle stretch tells the scale of a model's times.
            2.0 * self.width.max(advanced)
        };
        self.width = width.min(1e18).max(self.least);
    }

    /// The width of the epoch that begins.
    pub fn open(&mut self) -> Duration {
        self.pause = Some(self.voted_at.elapsed());
        Duration::from_nanos(self.width as u64)
    }

    /// How many events to run between two looks at the messages.
    pub fn slice(&self) -> u64 {
        (SLICE_TIME.as_secs_f64().max(self.barrier_time) / self.event_time).clamp(1.0, MOST_SLICE_EVENTS) as u64
    }

    fn is_longer(&self, cost: &SpeculationCost, times: u32) -> bool {
        let before = &self.cost_at_vote;
        let running: Duration = (cost.running - before.running) / times;
        let events: u64 = (cost.events - before.events) / u64::from(times);
        let has_paid_for_barrier: bool = running.as_secs_f64() > LONG_BARRIERS * self.barrier_time;
        events > LEAST_LONG_EVENTS && has_paid_for_barrier || events > LONG_EVENTS || running > LONG_TIME
    }

    /// Whether the epoch is to end, wherever the core is.
    pub fn is_spent(&self, cost: &SpeculationCost) -> bool {
        self.is_longer(cost, 4)
    }

    /// Ends the measurement of an epoch. Returns whether the core has run too far in it.
    pub fn close(&mut self, cost: SpeculationCost) -> bool {
        let is_long = self.is_longer(&cost, 1);
        let before: SpeculationCost = self.cost_at_vote;
        self.cost_at_vote = cost;
        self.voted_at = Instant::now();
        if let Some(pause) = self.pause.take() {
            // The commit grows with the epoch, so counting it would make ever longer epochs seem to be needed.
            let barrier: Duration = pause.saturating_sub(cost.commit_time - before.commit_time);
            self.barrier_time = barrier.as_secs_f64().min(1.05 * self.barrier_time).max(1e-7);
        }
        let running = (cost.running - before.running).as_secs_f64();
        if cost.events > before.events {
            self.event_time = (running / (cost.events - before.events) as f64).max(1e-9);
        }
        let wasted = (cost.rollback_time - before.rollback_time).as_secs_f64()
            + (cost.undone - before.undone) as f64 * self.event_time;
        is_long || wasted > WASTE * running + 2.0 * self.barrier_time
    }
}
