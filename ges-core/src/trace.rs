//! The records of a trace, which say where each call begins, waits, resumes and ends, and what it sends.
//!
//! Trace records travel as log lines do. So they come out in event order, once, and the same on any number of cores.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::Site;
use crate::id::Ticket;
use crate::{EntityId, Time};

/// Whose marks are wanted, and when.
#[derive(Clone, Debug)]
pub struct TraceFilter {
    /// The names of structs. With none of these and no `entities`, all are wanted.
    pub types: Vec<String>,
    /// Single entities.
    pub entities: Vec<EntityId>,
    /// The stretch of simulated time.
    pub times: Range<Time>,
}

impl TraceFilter {
    pub(crate) fn has(&self, site: &Site) -> bool {
        let is_all = self.types.is_empty() && self.entities.is_empty();
        self.times.contains(&site.time)
            && (is_all || self.entities.contains(&site.entity) || self.types.iter().any(|ty| ty == site.entity_type))
    }
}

/// What a call or a process does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TraceAction {
    /// It starts.
    Begin,
    /// It suspends, for what the text says.
    Wait,
    /// It goes on, at the event with this ticket.
    Resume(Ticket),
    /// It sends the call or the reply with this counter.
    Send(u64),
    /// It logs the text.
    Log,
    /// It has returned, or was ended.
    End,
}

/// The part of a [`LogLine`](crate::LogLine) that makes it a mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TraceRecord {
    /// The sender and the counter of the call that the task serves.
    pub task: Ticket,
    /// Whether its method is a `#[process]`.
    pub is_process: bool,
    /// What happens.
    pub act: TraceAction,
}
