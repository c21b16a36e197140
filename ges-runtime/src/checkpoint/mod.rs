//! Checkpoints: a paused simulation in a file.
//!
//! ```text
//! | head | details | set-up | world | roll .. | entities .. | strays .. | flows | books .. | end |
//! ```
//!
//! The head says which program and which experiment it is. The roll lets a reader place the entities on its own cores
//! before it comes to them, so a file is read once, and never has to fit into memory. Rank 0 writes for all ranks, and
//! each reads for itself.
//!
//! The content of a `Shared` stands in a block of tables before the first block that refers to it. Format 1 has neither
//! those nor the details, and all its values are in the compact format.

mod file;
mod load;
mod save;
mod script;

pub(crate) use file::probe;
use ges_core::engine::{CoreMetrics, Losses, Parts, Schema};
use ges_core::{EntityId, Time};
pub use load::read_notes;
pub(crate) use load::{load, read_facts};
pub(crate) use save::save;
pub(crate) use script::{Call, Script, diverged};
use serde::{Deserialize, Serialize};

use crate::facts::Facts;

/// What ran before the checkpoint that a simulation was restored from.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Past {
    /// The time of the checkpoint.
    pub now: Time,
    pub events: u64,
    pub lost: u64,
}

/// What a driver keeps for checkpoints, and has from one.
#[derive(Debug, Default)]
pub(crate) struct Heritage {
    pub past: Past,
    pub books: CoreMetrics,
    /// The hints of all set-ups, for a restore on other cores.
    pub together: Vec<(EntityId, EntityId)>,
    /// Whether the release of format 1 has hashed some of its set-ups.
    pub began_in_format_1: bool,
}

#[derive(Serialize, Deserialize)]
struct Head {
    past: Past,
    /// The command line's.
    notes: String,
    facts: Facts,
    schema: Schema,
    cores: usize,
    last_event: Time,
    stop: Option<Time>,
    next_inspection: Time,
    /// Whether any core may have lost a call.
    lossy: bool,
    together: Vec<(EntityId, EntityId)>,
    script: Option<Vec<script::Entry>>,
}

/// What format 2 has added to the head.
#[derive(Serialize, Deserialize)]
struct Details {
    parts: Parts,
    /// The fingerprint of the platform's maths.
    maths: u64,
    losses: Losses,
    began_in_format_1: bool,
}
