//! When hosts have been down. A host is up while its state profile says so and the model has not failed it.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::hosts::{Host, HostInfo};
use super::profile::Profile;
use crate::Time;

/// The failures and repairs that the model has made, as far as their times have come.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outages {
    /// The times of each host's changes. The first is a failure, the second a repair, and so on.
    changes: FxHashMap<Host, Arc<Vec<Time>>>,
}

impl Outages {
    /// Notes a failure or a repair, which is no earlier than the last of that host.
    pub(crate) fn note(&mut self, host: Host, time: Time, is_failure: bool) {
        let changes: &mut Arc<Vec<Time>> = self.changes.entry(host).or_default();
        if changes.len().is_multiple_of(2) == is_failure {
            Arc::make_mut(changes).push(time);
        }
    }

    /// Whether the model has neither failed nor repaired any host.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// The availability of one host, with its state profile if it is given its `info`.
    #[must_use]
    pub fn of<'a>(&'a self, host: Host, info: Option<&'a HostInfo>) -> Availability<'a> {
        let changes: &[Time] = self.changes.get(&host).map_or(&[], |changes| changes);
        Availability { changes, profile: info.and_then(HostInfo::state_profile) }
    }
}

/// When one host is up.
#[derive(Clone, Copy, Debug)]
pub struct Availability<'a> {
    changes: &'a [Time],
    profile: Option<&'a Profile>,
}

impl Availability<'_> {
    /// Whether the host may ever have been down.
    #[must_use]
    pub fn varies(self) -> bool {
        !self.changes.is_empty() || self.profile.is_some()
    }

    /// Whether the host is up, after all changes of this time.
    #[must_use]
    pub fn is_up(self, time: Time) -> bool {
        let made: usize = self.changes.partition_point(|change| *change <= time);
        made.is_multiple_of(2) && self.profile.is_none_or(|profile| profile.at(time) != Some(0.0))
    }

    /// Whether the host was up just before this time.
    #[must_use]
    pub fn was_up_before(self, time: Time) -> bool {
        time == Time::ZERO || self.is_up(Time::from_nanos(time.as_nanos() - 1))
    }

    /// The first of these times if the host is down then, or else the first at which it fails.
    #[must_use]
    pub fn first_outage(self, times: RangeInclusive<Time>) -> Option<Time> {
        let made: usize = self.changes.partition_point(|change| change <= times.start());
        let by_model: Option<Time> =
            if made.is_multiple_of(2) { self.changes.get(made).copied() } else { Some(*times.start()) };
        let by_profile: Option<Time> = self.profile.and_then(|profile| profile.first_zero(times.clone()));
        by_model.filter(|time| time <= times.end()).into_iter().chain(by_profile).min()
    }

    /// Whether the model has failed the host at just this time, even if it has repaired it at once.
    #[must_use]
    pub fn has_failed_at(self, time: Time) -> bool {
        let first: usize = self.changes.partition_point(|change| *change < time);
        self.changes.get(first.next_multiple_of(2)) == Some(&time)
    }

    /// The seconds for which the host is up between two times.
    #[must_use]
    pub fn seconds_up(self, from: Time, to: Time) -> f64 {
        let within = |start: Time, end: Time| match self.profile {
            Some(profile) => profile.integral(start, end, &|state| if state > 0.0 { 1.0 } else { 0.0 }),
            None => Duration::as_secs_f64(&end.saturating_since(start)),
        };
        let first: usize = self.changes.partition_point(|change| *change <= from);
        let mut start: Time = from;
        let mut sum: f64 = 0.0;
        for (made, end) in
            (first..).zip(self.changes[first..].iter().copied().take_while(|change| *change < to).chain([to]))
        {
            sum += if made.is_multiple_of(2) { within(start, end) } else { 0.0 };
            start = end;
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secs;

    fn at(seconds: u64) -> Time {
        Time::ZERO + secs(seconds)
    }

    #[test]
    fn a_host_is_up_while_both_the_model_and_its_profile_let_it() {
        let host = Host::default();
        let info = HostInfo::new("h").with_state_profile(Profile::new([(at(5), 0.0), (at(8), 1.0)]).unwrap());
        let mut outages = Outages::default();
        for (time, is_failure) in [(1, false), (2, true), (3, true), (6, false), (9, true), (9, false)] {
            outages.note(host, at(time), is_failure);
        }
        let host = outages.of(host, Some(&info));
        assert_eq!([1, 2, 6, 8, 9].map(|time| host.is_up(at(time))), [true, false, false, true, true]);
        assert_eq!(
            [0, 6, 8, 9].map(|from| host.first_outage(at(from)..=at(20))),
            [Some(at(2)), Some(at(6)), Some(at(9)), None]
        );
        assert_eq!([2, 6, 9].map(|time| host.has_failed_at(at(time))), [true, false, true]);
        assert_eq!(host.seconds_up(at(1), at(12)), 1.0 + 4.0);
    }
}
