//! The longest chain of events in which each must wait for the one before: for its cause, or for its entity.
//!
//! No protocol and no number of cores can run a model in less time.

use std::collections::BTreeMap;

use ges_core::engine::{CostTrace, NO_CAUSE, TracedEntity, TracedEvent};
use ges_core::sort;

use super::findings::Blocker;

/// An analysis names this many blockers.
const MOST_BLOCKERS: usize = 10;

pub(super) struct CriticalPath {
    /// The sum of the costs along the path.
    pub length: f64,
    /// The positions of the path's events in the trace, in order.
    events: Vec<u32>,
}

impl CriticalPath {
    pub fn of(trace: &CostTrace) -> Self {
        let mut ends: Vec<f64> = Vec::with_capacity(trace.events.len());
        let mut follows_cause: Vec<bool> = Vec::with_capacity(trace.events.len());
        let mut entity_ends: Vec<f64> = vec![0.0; trace.entities.len()];
        let (mut length, mut last): (f64, usize) = (0.0, 0);
        for (at, event) in trace.events.iter().enumerate() {
            let cause_end: f64 = if event.cause == NO_CAUSE { 0.0 } else { ends[event.cause as usize] };
            let entity_end: &mut f64 = &mut entity_ends[event.entity as usize];
            follows_cause.push(cause_end > *entity_end);
            *entity_end = cause_end.max(*entity_end) + f64::from(event.cost);
            ends.push(*entity_end);
            if *entity_end > length {
                (length, last) = (*entity_end, at);
            }
        }
        let before = |&at: &usize| {
            let event: &TracedEvent = &trace.events[at];
            let of_entity = || trace.events[..at].iter().rposition(|other| other.entity == event.entity);
            if follows_cause[at] { Some(event.cause as usize) } else { of_entity() }
        };
        let mut events: Vec<u32> =
            std::iter::successors((length > 0.0).then_some(last), before).map(|at| at as u32).collect();
        events.reverse();
        Self { length, events }
    }

    pub fn contains(&self, event: usize) -> bool {
        self.events.binary_search(&(event as u32)).is_ok()
    }

    /// The position in the trace of the event in the middle of the path.
    pub fn middle(&self) -> usize {
        self.events.get(self.events.len() / 2).map_or(0, |&at| at as usize)
    }

    pub fn events(&self) -> usize {
        self.events.len()
    }

    /// The methods with the greatest shares of the path: those of single entities, and those of whole structs.
    pub fn blockers(&self, trace: &CostTrace) -> [Vec<Blocker>; 2] {
        let mut by_entity: BTreeMap<(u32, u16), f64> = BTreeMap::new();
        for event in self.events.iter().map(|&at| &trace.events[at as usize]) {
            *by_entity.entry((event.entity, event.method)).or_default() += f64::from(event.cost);
        }
        let mut by_type: BTreeMap<(&'static str, u16), f64> = BTreeMap::new();
        for (&(entity, method), cost) in &by_entity {
            *by_type.entry((trace.entities[entity as usize].type_name, method)).or_default() += cost;
        }
        [
            self.greatest(trace, by_entity, |entity| name_of(&trace.entities[entity as usize])),
            self.greatest(trace, by_type, str::to_owned),
        ]
    }

    fn greatest<K>(
        &self,
        trace: &CostTrace,
        costs: BTreeMap<(K, u16), f64>,
        name: impl Fn(K) -> String,
    ) -> Vec<Blocker> {
        let mut all: Vec<((K, u16), f64)> = costs.into_iter().collect();
        sort::sort_by(&mut all, |(_, first), (_, second)| second.total_cmp(first));
        let blocker = |((owner, method), cost): ((K, u16), f64)| Blocker {
            entity: name(owner),
            method: trace.methods[usize::from(method)],
            share: (cost / self.length).min(1.0),
        };
        all.into_iter().take(MOST_BLOCKERS).map(blocker).collect()
    }
}

fn name_of(entity: &TracedEntity) -> String {
    if entity.is_solver() { entity.type_name.to_owned() } else { format!("{}{}", entity.type_name, entity.id) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::trace;

    #[test]
    fn the_path_follows_whichever_ends_later_of_the_cause_and_the_entity() {
        let mut trace = trace([(0, 0, 5.0), (0, 1, 2.0), (1, 1, 4.0), (1, 2, 8.0), (2, 1, 1.0), (3, 2, 1.0)]);
        trace.events[2].cause = 0;
        trace.events[5].cause = 4;
        let path = CriticalPath::of(&trace);
        assert_eq!((path.length, &path.events[..]), (11.0, &[0, 2, 4, 5][..]));
        let [entities, types] = path.blockers(&trace);
        let shares = Vec::from_iter(entities.iter().map(|it| (&*it.entity, (11.0 * it.share).round())));
        assert_eq!(shares, [("Node#1", 5.0), ("Node#2", 5.0), ("Node#3", 1.0)]);
        assert_eq!((&*types[0].entity, types[0].share, types.len()), ("Node", 1.0, 1));
    }

    #[test]
    fn an_empty_trace_has_an_empty_path() {
        let path = CriticalPath::of(&trace([]));
        assert_eq!((path.length, path.events()), (0.0, 0));
    }
}
