//! The messages of one entity that are on their way, under ordered delivery.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{EntityId, Time};

/// Like an entity's meters, this is no part of its journal. It travels beside that, and a rollback restores it from a copy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Channels {
    /// When each message leaves and when it arrives, by its target. Both times rise along a list.
    under_way: BTreeMap<EntityId, Vec<(Time, Time)>>,
    /// The number of targets that were left when those with nothing on its way were last forgotten.
    pruned: usize,
}

impl Channels {
    /// Adds a message that `leaves` no sooner than `now`, and would arrive at `wanted`. Returns when it does arrive.
    ///
    /// It waits for those that leave no later. One that was sent earlier but leaves later has its time already, so this message
    /// comes just before that. It still takes at least as long as that one, and so no less than the lookahead.
    pub fn add(&mut self, target: EntityId, now: Time, leaves: Time, wanted: Time) -> Time {
        if self.under_way.len() > 2 * self.pruned + 16 {
            self.under_way.retain(|_, messages| messages.last().is_some_and(|(_, arrives)| *arrives > now));
            self.pruned = self.under_way.len();
        }
        let messages: &mut Vec<(Time, Time)> = self.under_way.entry(target).or_default();
        // Of the messages that have left, only the last can hold back a further one.
        let have_left: usize = messages.partition_point(|(left, _)| *left <= now);
        messages.drain(..have_left.saturating_sub(1));
        let position: usize = messages.partition_point(|(left, _)| *left <= leaves);
        let latest: Time = messages.get(position).map_or(Time::MAX, |(_, next)| Time::from_nanos(next.as_nanos() - 1));
        let arrives: Time =
            wanted.min(latest).max(messages[..position].last().map_or(Time::ZERO, |(_, before)| *before));
        messages.insert(position, (leaves, arrives));
        arrives
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{id, time};

    #[test]
    fn a_message_arrives_after_those_that_leave_before_it_and_before_the_others() {
        let mut channels = Channels::default();
        let mut add = |to, now, leaves, wanted| channels.add(id(to), time(now), time(leaves), time(wanted)).as_nanos();
        assert_eq!([add(1, 0, 100, 110), add(1, 0, 0, 50), add(1, 5, 5, 15), add(2, 5, 5, 15)], [110, 50, 50, 15]);
        assert_eq!([add(1, 90, 90, 200), add(1, 101, 101, 105), add(1, 120, 120, 130)], [109, 110, 130]);
    }
}
