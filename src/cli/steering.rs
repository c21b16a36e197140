//! What the dashboard has done to a run, and the limit on the cost of sampling it.

use std::time::{Duration, Instant};

use ges_runtime::watch::Schedule;

use super::changes::Course;
use crate::{Result, Time};

/// What is done to a run from outside, as its result and its checkpoints record it.
#[derive(Clone)]
pub(super) struct Steering {
    pub course: Course,
    /// The time at which it was told to stop.
    pub stop: Option<Time>,
    /// The live values of the model's own configuration.
    own: Schedule,
}

impl Steering {
    pub fn new(course: Course, own: Schedule) -> Self {
        Self { course, stop: None, own }
    }

    pub fn schedule(&self) -> Schedule {
        let mut schedule = self.own.clone();
        self.course.add_to(&mut schedule);
        schedule
    }

    pub fn revise(&mut self, from: Time, settings: &[String]) -> Result<Schedule> {
        self.course = self.course.with(from, settings)?;
        Ok(self.schedule())
    }
}

/// Keeps the looks at a run from costing more than a share of its time.
pub(super) struct Thrift {
    /// Between two looks the run goes on for at least this many times what one takes.
    factor: u32,
    last: Duration,
}

impl Thrift {
    pub fn new(factor: u32) -> Self {
        Self { factor, last: Duration::ZERO }
    }

    /// When the next look is due, after one that has taken from `start` until now. A single slow one does not count.
    pub fn due(&mut self, start: Instant, interval: Duration) -> Instant {
        let cost = std::mem::replace(&mut self.last, start.elapsed()).min(self.last);
        start + interval.max(cost * self.factor)
    }
}
