//! The energy that one host uses.

use ges_core::agent::Availability;
use ges_core::{HostInfo, Power, Time, nanos};
use serde::{Deserialize, Serialize};

/// The state of a host at one time, from which its energy up to any later one follows if nothing uses it meanwhile.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Meter {
    pub time: Time,
    pub pstate: usize,
    /// The number of computations. They end when the host fails.
    pub computations: usize,
    /// The joules from the end of the warm-up until `time`.
    pub joules: f64,
}

impl Meter {
    pub fn new(info: &HostInfo) -> Self {
        Self { time: Time::ZERO, pstate: info.first_pstate(), computations: 0, joules: 0.0 }
    }

    /// The joules from the end of the warm-up until a time that is no earlier than the meter's.
    pub fn joules_until(&self, until: Time, info: &HostInfo, availability: Availability<'_>, warm_up: Time) -> f64 {
        let from: Time = self.time.max(warm_up);
        let Some(&Power { idle, least, full, .. }) = info.power().get(self.pstate).filter(|_| from < until) else {
            return self.joules;
        };
        // The host was up when the meter was last read.
        let failure = || availability.first_outage(self.time.saturating_add(nanos(1))..=until);
        let busy_until: Time = if self.computations > 0 { failure().unwrap_or(until).max(from) } else { from };
        let share: f64 = (self.computations as f64 / f64::from(info.cores())).min(1.0);
        let watts = |factor: f64| least + (factor * share).min(1.0) * (full - least);
        let busy: f64 = match info.speed_profile() {
            Some(profile) => profile.integral(from, busy_until, &watts),
            None => watts(1.0) * (busy_until - from).as_secs_f64(),
        };
        let up: f64 = availability.seconds_up(busy_until, until);
        let down: f64 = ((until - busy_until).as_secs_f64() - up).max(0.0);
        self.joules + busy + idle * up + info.watts_off() * down
    }
}
