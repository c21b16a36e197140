//! Small traces for the unit tests.

use ges_core::engine::{CostTrace, NO_CAUSE, TracedEntity, TracedEvent};
use ges_core::{EntityId, Time};

use super::layout::Layout;

/// A trace of events with no causes, each given by its time, the position of its entity and its cost.
pub(super) fn trace(events: impl IntoIterator<Item = (u64, u32, f32)>) -> CostTrace {
    let mut trace = CostTrace { methods: vec!["run"], ..CostTrace::default() };
    for (time, entity, cost) in events {
        let time = Time::from_nanos(time);
        let begins_generation = trace.events.last().is_none_or(|last| last.time != time);
        trace.events.push(TracedEvent { time, entity, cost, cause: NO_CAUSE, begins_generation, ..Default::default() });
    }
    for number in 1..=trace.events.iter().map(|event| event.entity + 1).max().unwrap_or(0) {
        let id = EntityId::parse(&number.to_string()).unwrap();
        trace.entities.push(TracedEntity { id, type_name: "Node", root: id, founder: id, host: None });
    }
    trace
}

/// Makes each entity a group, and cuts the entities into equal runs for the cores.
pub(super) fn layout(trace: &CostTrace, cores: usize, lookahead: u64) -> Layout {
    let entities = trace.entities.len();
    let homes = (0..entities).map(|at| (at * cores / entities) as u16).collect();
    Layout { groups: (0..entities as u32).collect(), homes, lookahead }
}
