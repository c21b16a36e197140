//! How far each flow has come, and which will end next.
//!
//! The flows of a group all advance at the group's level. So the group keeps one integral of its level over time, its
//! *reading*, and each flow has a *goal*: the reading at which it ends. A new level then costs the same for ten
//! thousand flows as for one.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::sharing::{FlowId, LimitId};
use super::tournament::Tournament;

/// Flows that end within this many nanoseconds of each other end together, since the difference is rounding error.
const SIMULTANEOUS: f64 = 1e-3;

#[derive(Default, Serialize, Deserialize)]
struct Group {
    level: f64,
    /// The integral of the level over time, as it was at `since`.
    reading: f64,
    since: f64,
    /// The flows, ordered by their goals. A goal is not negative, so its bits sort as the number does.
    goals: BTreeSet<(u64, FlowId)>,
}

impl Group {
    fn reading_at(&self, now: f64) -> f64 {
        self.reading + self.level * (now - self.since)
    }

    fn next_end(&self) -> Option<f64> {
        let &(goal, _) = self.goals.first()?;
        Some(self.since + (f64::from_bits(goal) - self.reading).max(0.0) / self.level)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Progress {
    groups: Vec<Group>,
    /// The group and the goal of each flow that has them.
    flows: Vec<(LimitId, f64)>,
    ends: Tournament,
}

impl Progress {
    fn group(&mut self, group: LimitId) -> &mut Group {
        if group as usize >= self.groups.len() {
            self.groups.resize_with(group as usize + 1, Group::default);
        }
        &mut self.groups[group as usize]
    }

    fn renew(&mut self, group: LimitId) {
        self.ends.set(group, self.groups[group as usize].next_end());
    }

    /// Gives a group a new level, which must be above zero.
    pub fn set_level(&mut self, now: f64, id: LimitId, level: f64) {
        let group = self.group(id);
        if group.level != level {
            group.reading = group.reading_at(now);
            group.since = now;
            group.level = level;
            self.renew(id);
        }
    }

    /// Adds a flow, which ends when the group's reading has grown by `work`. The group's level must be set already.
    pub fn insert(&mut self, now: f64, flow: FlowId, id: LimitId, work: f64) {
        let group = self.group(id);
        if group.goals.is_empty() {
            group.reading = 0.0;
            group.since = now;
        }
        let goal = group.reading_at(now) + work;
        group.goals.insert((goal.to_bits(), flow));
        self.flows.resize(self.flows.len().max(flow as usize + 1), (0, 0.0));
        self.flows[flow as usize] = (id, goal);
        self.renew(id);
    }

    /// Takes a flow out, and returns the work that it had left.
    pub fn remove(&mut self, now: f64, flow: FlowId) -> f64 {
        let (id, goal) = self.flows[flow as usize];
        self.groups[id as usize].goals.remove(&(goal.to_bits(), flow));
        self.renew(id);
        (goal - self.groups[id as usize].reading_at(now)).max(0.0)
    }

    /// Whether this holds exactly the `flows`, which must be sorted, and its parts agree with each other.
    pub fn is_consistent(&self, flows: impl Iterator<Item = FlowId>) -> bool {
        let mut found = Vec::new();
        for (id, group) in (0..).zip(&self.groups) {
            for &(goal, flow) in &group.goals {
                if self.flows.get(flow as usize).map(|&(id, goal)| (id, goal.to_bits())) != Some((id, goal)) {
                    return false;
                }
                found.push(flow);
            }
        }
        found.sort_unstable();
        flows.eq(found) && self.ends.is_of(&Vec::from_iter(self.groups.iter().map(Group::next_end)))
    }

    pub fn next_end(&self) -> Option<f64> {
        self.ends.winner().map(|(time, _)| time)
    }

    /// Takes out a flow that has ended by `now`.
    pub fn take_ended(&mut self, now: f64) -> Option<FlowId> {
        let (_, group) = self.ends.winner().filter(|&(time, _)| time <= now + SIMULTANEOUS)?;
        let &(_, flow) = self.groups[group as usize].goals.first()?;
        self.remove(now, flow);
        Some(flow)
    }
}
