//! What `explore` learns from watching one run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::faults::Members;
use crate::types::event::Key;
use crate::value::Outline;
use crate::{EntityId, Host, Time};

/// All that was seen of a run on one core.
#[derive(Debug, Default)]
pub struct Observation {
    /// The number of events that were due, with the lost ones.
    pub events: u64,
    /// The time of the last of those.
    pub last_event: Time,
    /// Whether the run has come to its end without an error.
    pub has_finished: bool,
    /// The entities of set-up, each with whether it has a method that is marked `on_restart`.
    pub entities: Vec<(Members, bool)>,
    /// The processes that are marked `on_restart`, of the types whose entities set-up has not called.
    pub unstarted: BTreeSet<String>,
    /// The host of each entity of set-up, by number.
    pub hosts: Arc<Vec<Host>>,
    /// What the run has reached, in the order of the ids.
    pub features: Vec<Feature>,
    /// Each condition of `sometimes`, and whether it has held.
    pub sometimes: BTreeMap<String, bool>,
    /// The events, if they were recorded.
    pub recording: Recording,
}

/// Two methods that one entity has run one after the other, a condition of `sometimes` that has held, or two such conditions
/// that have held one after the other.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Feature {
    /// A hash that is the same in all runs.
    pub id: u64,
    /// Whether the feature is one of conditions.
    pub is_condition: bool,
    /// How often the run has had the feature.
    pub count: u32,
    /// One of those occasions, chosen at random.
    pub sample: Occasion,
}

/// One event, as a place for a fault.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Occasion {
    /// When the event has run.
    pub time: Time,
    /// The entity that has got the event.
    pub entity: EntityId,
    /// The entity that has sent it.
    pub sender: EntityId,
}

/// The last events of a run.
#[derive(Debug, Default)]
pub struct Recording {
    /// The events, in order.
    pub events: Vec<RecordedEvent>,
    /// The name of each entity that has got one, and its fields as they could last be read.
    pub entities: BTreeMap<EntityId, (String, Option<Outline>)>,
}

/// What an event is to a reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RecordedKind {
    /// A call, the start of a process, or a round of one.
    Call,
    /// The second copy of a call.
    Duplicate,
    /// A timer is due.
    Timer,
    /// A reply.
    Reply,
    /// A delay or a timeout is over.
    Wake,
    /// A crash.
    Crash,
    /// A restart.
    Restart,
}

/// One event that was due.
#[derive(Debug)]
pub struct RecordedEvent {
    /// The event's place in the order of all.
    pub order: Key,
    /// The entity that the event was for.
    pub entity: EntityId,
    /// The entity that has sent it. It is `None` for set-up and for a fault.
    pub sender: Option<EntityId>,
    /// What the event is.
    pub kind: RecordedKind,
    /// The method that it calls, answers or wakes.
    pub method: &'static str,
    /// The arguments with their names, or the result.
    pub values: String,
    /// The position of the event that has sent this one, if that was recorded.
    pub cause: Option<usize>,
    /// What has lost the event, if anything has.
    pub lost_to: Option<&'static str>,
    /// A line for each field that the event has changed.
    pub changes: Vec<String>,
    /// What the event has logged and stated.
    pub notes: Vec<String>,
    /// The subjects on which it has called `agree`, each with the value that it has stated.
    pub agreements: Vec<(u64, String)>,
}
