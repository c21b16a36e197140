//! The heuristic `arrival`, which learns how often each type of event follows each other type at an entity.

use ges_core::EntityId;
use ges_core::engine::PendingEvent;
use rustc_hash::FxHashMap;

/// The patterns of no more than this many entities are learnt.
const MOST_ENTITIES: usize = 1 << 20;

/// The events that one entity has had.
struct Pattern {
    last_type: u64,
    /// How often an event of the first type was followed by one of the second.
    transitions: Vec<([u64; 2], u64)>,
}

#[derive(Default)]
pub(super) struct ArrivalPatterns(FxHashMap<EntityId, Pattern>);

impl ArrivalPatterns {
    pub fn learn(&mut self, event: &PendingEvent) {
        let Some(pattern) = self.0.get_mut(&event.entity) else {
            if self.0.len() < MOST_ENTITIES {
                self.0.insert(event.entity, Pattern { last_type: event.event_type, transitions: Vec::new() });
            }
            return;
        };
        let types: [u64; 2] = [pattern.last_type, event.event_type];
        match pattern.transitions.iter_mut().find(|(known, _)| *known == types) {
            Some((_, count)) => *count += 1,
            None => pattern.transitions.push((types, 1)),
        }
        pattern.last_type = event.event_type;
    }

    /// The probability that the next event of the entity is of another type than this one. It is 1 if nothing is known.
    pub fn risk(&self, event: &PendingEvent) -> f64 {
        let Some(pattern) = self.0.get(&event.entity) else { return 1.0 };
        let after_last = || pattern.transitions.iter().filter(|([first, _], _)| *first == pattern.last_type);
        let all: u64 = after_last().map(|(_, count)| count).sum();
        let same: u64 = after_last().find(|([_, next], _)| *next == event.event_type).map_or(0, |(_, count)| *count);
        1.0 - same as f64 / all.max(1) as f64
    }
}
