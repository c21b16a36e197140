//! How far the cores may run beyond the global virtual time.
//!
//! The *width* is the same on all cores, since it follows from their votes alone. It grows until some core finds that
//! rollbacks cost it more than further meetings would, or that an epoch has grown long.

use std::time::{Duration, Instant};

use ges_core::engine::Effort;

/// An epoch should be no longer than this many events, or this much time. At four times that it is cut short.
const LONG: (u64, Duration) = (8192, Duration::from_millis(10));
/// Rollbacks may take this share of the time, and as long as two meetings.
const WASTE: f64 = 0.05;
/// A core looks at its messages after this long, or after as long as a meeting takes, or after this many events.
const SLICE: (Duration, f64) = (Duration::from_micros(10), 256.0);

pub(super) struct Throttle {
    /// In nanoseconds, as is the least.
    width: f64,
    least: f64,
    /// Whether it has ever been too wide.
    has_shrunk: bool,
    /// The core's effort at its last vote, and the time of that.
    voted: (Effort, Instant),
    /// In seconds: about the shortest meeting of late, and a tentative event.
    meeting: f64,
    event: f64,
}

impl Throttle {
    pub fn new(lookahead: Duration) -> Self {
        let (least, voted) = (lookahead.as_secs_f64() * 1e9, (Effort::default(), Instant::now()));
        Self { width: 4.0 * least, least, has_shrunk: false, voted, meeting: 1e-5, event: 1e-5 }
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
        self.meeting = self.voted.1.elapsed().as_secs_f64().min(1.05 * self.meeting).max(1e-7);
        Duration::from_nanos(self.width as u64)
    }

    /// How many events to run between two looks at the messages.
    pub fn slice(&self) -> u64 {
        (SLICE.0.as_secs_f64().max(self.meeting) / self.event).clamp(1.0, SLICE.1) as u64
    }

    fn is_longer(&self, effort: &Effort, times: u32) -> bool {
        let before = &self.voted.0;
        effort.events - before.events > u64::from(times) * LONG.0 || effort.running - before.running > times * LONG.1
    }

    /// Whether the epoch is to end, wherever the core is.
    pub fn is_spent(&self, effort: &Effort) -> bool {
        self.is_longer(effort, 4)
    }

    /// Whether the core has run too far since it was last asked.
    pub fn close(&mut self, effort: Effort) -> bool {
        let is_long = self.is_longer(&effort, 1);
        let (before, _) = std::mem::replace(&mut self.voted, (effort, Instant::now()));
        let running = (effort.running - before.running).as_secs_f64();
        if effort.events > before.events {
            self.event = (running / (effort.events - before.events) as f64).max(1e-9);
        }
        let wasted =
            (effort.mending - before.mending).as_secs_f64() + (effort.undone - before.undone) as f64 * self.event;
        is_long || wasted > WASTE * running + 2.0 * self.meeting
    }
}
