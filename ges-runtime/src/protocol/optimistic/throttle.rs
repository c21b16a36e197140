//! How far the cores may run beyond the global virtual time.
//!
//! The *width* is the same on all cores, since it follows from their votes alone. It grows until some core finds that
//! rollbacks cost it more than further barriers would, or that an epoch has grown long.

use std::time::{Duration, Instant};

use ges_core::engine::SpeculationCost;

/// An epoch should be no longer than this many events, or this much time. At four times that it is cut short.
const LONG: (u64, Duration) = (8192, Duration::from_millis(10));
/// Rollbacks may take this share of the time, and as long as two barriers.
const WASTE: f64 = 0.05;
/// A core looks at its messages after this long, or after as long as a barrier takes, or after this many events.
const SLICE: (Duration, f64) = (Duration::from_micros(10), 256.0);

pub(super) struct Throttle {
    /// In nanoseconds, as is the least.
    width: f64,
    least: f64,
    /// Whether it has ever been too wide.
    has_shrunk: bool,
    /// The core's effort at its last vote, and the time of that.
    voted: (SpeculationCost, Instant),
    /// In seconds: about the shortest barrier of late, and a speculative event.
    barrier: f64,
    event: f64,
}

impl Throttle {
    pub fn new(lookahead: Duration) -> Self {
        let (least, voted) = (lookahead.as_secs_f64() * 1e9, (SpeculationCost::default(), Instant::now()));
        Self { width: 4.0 * least, least, has_shrunk: false, voted, barrier: 1e-5, event: 1e-5 }
    }

    /// Takes the vote on an epoch in which the global virtual time has `advanced`.
    pub fn adapt(&mut self, was_too_far: bool, advanced: Duration) {
        let advanced = advanced.as_secs_f64() * 1e9;
        self.has_shrunk |= was_too_far;
        let width = match was_too_far {
            true => 0.75 * advanced.clamp(self.width / 4.0, self.width),
            // The step over an idle stretch tells the scale of a model's times.
            false if !self.has_shrunk => 2.0 * self.width.max(advanced),
            false => 1.125 * self.width,
        };
        self.width = width.min(1e18).max(self.least);
    }

    /// The width of the epoch that begins.
    pub fn open(&mut self) -> Duration {
        self.barrier = self.voted.1.elapsed().as_secs_f64().min(1.05 * self.barrier).max(1e-7);
        Duration::from_nanos(self.width as u64)
    }

    /// How many events to run between two looks at the messages.
    pub fn slice(&self) -> u64 {
        (SLICE.0.as_secs_f64().max(self.barrier) / self.event).clamp(1.0, SLICE.1) as u64
    }

    fn is_longer(&self, speculation_cost: &SpeculationCost, times: u32) -> bool {
        let before = &self.voted.0;
        speculation_cost.events - before.events > u64::from(times) * LONG.0
            || speculation_cost.running - before.running > times * LONG.1
    }

    /// Whether the epoch is to end, wherever the core is.
    pub fn is_spent(&self, speculation_cost: &SpeculationCost) -> bool {
        self.is_longer(speculation_cost, 4)
    }

    /// Whether the core has run too far since it was last asked.
    pub fn close(&mut self, speculation_cost: SpeculationCost) -> bool {
        let is_long = self.is_longer(&speculation_cost, 1);
        let (before, _) = std::mem::replace(&mut self.voted, (speculation_cost, Instant::now()));
        let running = (speculation_cost.running - before.running).as_secs_f64();
        if speculation_cost.events > before.events {
            self.event = (running / (speculation_cost.events - before.events) as f64).max(1e-9);
        }
        let wasted = (speculation_cost.rollback_time - before.rollback_time).as_secs_f64()
            + (speculation_cost.undone - before.undone) as f64 * self.event;
        is_long || wasted > WASTE * running + 2.0 * self.barrier
    }
}
