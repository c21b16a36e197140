//! The records of a trace, which say where each call begins, waits, resumes and ends, and what it sends.
//!
//! Trace records travel as log lines do. So they come out in event order, once, and the same on any number of cores.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::Site;
use crate::id::Ticket;
use crate::{EntityId, Time};

/// Selects the entities and the times for which trace records are made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TraceFilter {
    /// The names of entity types. If both this and `entities` are empty, all entities are traced.
    pub types: Vec<String>,
    /// Single entities that are traced.
    pub entities: Vec<EntityId>,
    /// The range of simulated time that is traced.
    pub times: Range<Time>,
}

impl TraceFilter {
    pub(crate) fn has(&self, site: &Site) -> bool {
        let is_all = self.types.is_empty() && self.entities.is_empty();
        self.times.contains(&site.time)
            && (is_all || self.entities.contains(&site.entity) || self.types.iter().any(|ty| ty == site.entity_type))
    }
}

/// What a task, which is a call or a process, does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TraceAction {
    /// The task starts.
    Begin,
    /// The task suspends. The text of the line says what it waits for.
    Wait,
    /// The task resumes, at the event with this ticket.
    Resume(Ticket),
    /// The task sends the call or the reply with this counter.
    Send(u64),
    /// The task logs the text of the line.
    Log,
    /// The task has returned, or was ended.
    End,
}

/// The part of a [`LogLine`](crate::LogLine) that makes the line an entry of a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TraceRecord {
    /// The sender and the counter of the call that the task serves.
    pub task: Ticket,
    /// Whether the task's method is a `#[process]`.
    pub is_process: bool,
    /// What the task does.
    pub action: TraceAction,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_takes_listed_types_and_listed_entities_within_its_times() {
        let site = |entity, entity_type, nanos| Site {
            entity: EntityId::from_u64(entity),
            entity_type,
            method: None,
            time: Time::from_nanos(nanos),
        };
        let times = Time::from_nanos(10)..Time::from_nanos(20);
        let all = TraceFilter { types: Vec::new(), entities: Vec::new(), times };
        assert_eq!([9, 10, 19, 20].map(|nanos| all.has(&site(1, "Client", nanos))), [false, true, true, false]);

        let some = TraceFilter { types: vec!["Server".to_owned()], entities: vec![EntityId::from_u64(2)], ..all };
        let sites = [site(1, "Client", 10), site(2, "Client", 10), site(3, "Server", 10)];
        assert_eq!(sites.map(|site| some.has(&site)), [false, true, true]);
    }
}
