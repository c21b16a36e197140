//! What the dashboard has done to a run, and the limit on the cost of sampling it.

use std::time::{Duration, Instant};

use ges_core::{Result, Time};
use ges_runtime::watch::Schedule;

use super::changes::ParameterTimeline;

/// What is done to a run from outside, as its result and its checkpoints record it.
#[derive(Clone)]
pub(super) struct Steering {
    pub timeline: ParameterTimeline,
    /// The simulated time at which the run was told to stop.
    pub stop: Option<Time>,
    /// The live values of the model's own configuration.
    own: Schedule,
}

impl Steering {
    pub fn new(timeline: ParameterTimeline, own: Schedule) -> Self {
        Self { timeline, stop: None, own }
    }

    pub fn schedule(&self) -> Schedule {
        let mut schedule = self.own.clone();
        self.timeline.add_to(&mut schedule);
        schedule
    }

    pub fn revise(&mut self, from: Time, settings: &[String]) -> Result<Schedule> {
        self.timeline = self.timeline.with(from, settings)?;
        Ok(self.schedule())
    }
}

/// Keeps the sampling of a run from costing more than a share of its time.
pub(super) struct SamplingBudget {
    /// Between two samples, the run goes on for at least this many times the cost of one.
    factor: u32,
    /// The real time that the previous sample took.
    last: Duration,
}

impl SamplingBudget {
    pub fn new(factor: u32) -> Self {
        Self { factor, last: Duration::ZERO }
    }

    /// Returns when the next sample is due, after a sample that has taken from `start` until now. The cost is the
    /// lesser of the last two, so that a single slow sample does not stretch the interval.
    pub fn due(&mut self, start: Instant, interval: Duration) -> Instant {
        let latest = start.elapsed();
        let cost = latest.min(self.last);
        self.last = latest;
        start + interval.max(cost * self.factor)
    }
}
