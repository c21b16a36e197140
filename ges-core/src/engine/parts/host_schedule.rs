//! When the entities of some host are next to crash or to restart.
//!
//! No core runs an event at or after that time. Once all have come to it, each queues the crashes and the restarts of its own
//! entities. So a profile has no events of its own, which would keep a run going.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use crate::world::HostStates;
use crate::{Host, Hosts, Time};

/// The next entry of each state profile. It is made from the world, and is never stored.
pub(crate) struct HostSchedule {
    /// `None` until it is first needed.
    entries: Option<BinaryHeap<Reverse<(Time, Host)>>>,
}

/// The first entry from a time on at which a host's profile switches it off or on.
fn next_entry(hosts: &Hosts, host: Host, from: Time) -> Option<Reverse<(Time, Host)>> {
    let profile = hosts[host].state_profile()?;
    let begins_off: bool = from == Time::ZERO && profile.at(from) == Some(0.0);
    let time: Time =
        if begins_off { from } else { profile.next_switch(Time::from_nanos(from.as_nanos().saturating_sub(1))) };
    (time < Time::MAX).then_some(Reverse((time, host)))
}

impl HostSchedule {
    pub const fn new() -> Self {
        Self { entries: None }
    }

    fn entries(&mut self, hosts: &Hosts, states: &HostStates) -> &mut BinaryHeap<Reverse<(Time, Host)>> {
        self.entries.get_or_insert_with(|| {
            let with_profiles = hosts.iter().take(if hosts.has_state_profiles() { hosts.len() } else { 0 });
            with_profiles.filter_map(|host| next_entry(hosts, host, states.told_until)).collect()
        })
    }

    /// The time of the next change, or [`Time::MAX`].
    pub fn next(&mut self, hosts: &Hosts, states: &HostStates) -> Time {
        let by_profile: Time = self.entries(hosts, states).peek().map_or(Time::MAX, |Reverse((time, _))| *time);
        states.untold.first().map_or(by_profile, |(time, _)| by_profile.min(*time))
    }

    /// Takes the changes up to and with `now`. Returns their hosts, each with the time of its first.
    pub fn take_due(&mut self, hosts: &Hosts, states: &mut HostStates, now: Time) -> BTreeMap<Host, Time> {
        let after: Time = now.saturating_add(Duration::from_nanos(1));
        let mut due: BTreeMap<Host, Time> = BTreeMap::new();
        let entries = self.entries(hosts, states);
        while let Some(&Reverse((time, host))) = entries.peek().filter(|Reverse((time, _))| *time <= now) {
            entries.pop();
            entries.extend(next_entry(hosts, host, after));
            due.insert(host, time);
        }
        while let Some(&(time, host)) = states.untold.first().filter(|(time, _)| *time <= now) {
            states.untold.pop_first();
            due.entry(host).and_modify(|first| *first = time.min(*first)).or_insert(time);
        }
        states.told_until = states.told_until.max(after);
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::time;
    use crate::{HostInfo, Profile, nanos};

    #[test]
    fn the_changes_of_profiles_and_of_the_model_come_in_order_also_from_a_new_schedule() {
        let profile = Profile::new([(time(0), 0.0), (time(4), 1.0)]).unwrap().repeating(nanos(10)).unwrap();
        let hosts = Hosts::new([HostInfo::new("a"), HostInfo::new("b").with_state_profile(profile)]).unwrap();
        let [a, b] = [0, 1].map(Host::from_index);
        let mut states = HostStates::default();
        states.untold.insert((time(7), a));
        let mut schedule = HostSchedule::new();
        assert_eq!(schedule.next(&hosts, &states), time(0));
        assert_eq!(schedule.take_due(&hosts, &mut states, time(0)), BTreeMap::from([(b, time(0))]));
        assert_eq!(schedule.take_due(&hosts, &mut states, time(24)), BTreeMap::from([(a, time(7)), (b, time(4))]));
        assert_eq!([schedule.next(&hosts, &states), HostSchedule::new().next(&hosts, &states)], [time(30); 2]);
    }
}
