//! The head of a checkpoint, and what a restored simulation keeps from it.
//!
//! The order of the fields in each serialised struct is part of the format.

use ges_core::engine::{CoreMetrics, EntityMeters, Losses, Parts, Schema};
use ges_core::{EntityId, Time};
use serde::{Deserialize, Serialize};

use super::journal::Entry;
use crate::facts::Facts;

/// What ran before the checkpoint that a simulation was restored from.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Past {
    /// The time of the checkpoint.
    pub now: Time,
    pub events: u64,
    pub lost: u64,
}

/// What a simulation has taken over from its checkpoint, and passes on to its own checkpoints.
#[derive(Debug, Default)]
pub(crate) struct RestoredState {
    pub past: Past,
    pub metrics: CoreMetrics,
    pub entity_meters: EntityMeters,
    /// Whether entities have ended whose meters were not kept.
    pub lacks_entity_meters: bool,
    /// The pairs of entities that set-ups have asked to keep together. A restore on another number of cores needs them.
    pub together: Vec<(EntityId, EntityId)>,
    /// Whether some set-ups were hashed by the release that wrote format 1, whose hashes may differ.
    pub began_in_format_1: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Head {
    pub past: Past,
    /// The text that the command line keeps in a checkpoint.
    pub notes: String,
    pub facts: Facts,
    pub schema: Schema,
    pub cores: usize,
    pub last_event: Time,
    pub stop: Option<Time>,
    pub next_deadlock_check: Time,
    /// Whether any core may have lost a call.
    pub lossy: bool,
    pub together: Vec<(EntityId, EntityId)>,
    pub driver_journal: Option<Vec<Entry>>,
}

/// What format 2 has added to the head.
#[derive(Serialize, Deserialize)]
pub(super) struct Details {
    pub parts: Parts,
    /// The fingerprint of the platform's maths.
    pub maths: u64,
    pub losses: Losses,
    pub began_in_format_1: bool,
}
