//! Checkpoints: a paused simulation in a file.
//!
//! ```text
//! | head | set-up | world | roll .. | entities .. | strays .. | flows | books .. | end |
//! ```
//!
//! The head says which program and which experiment it is. The roll lets a reader place the entities on its own cores
//! before it comes to them, so a file is read once, and never has to fit into memory. Rank 0 writes for all ranks, and
//! each reads for itself.

mod file;
mod load;
mod save;
mod script;

pub(crate) use file::probe;
use ges_core::engine::{Books, Schema};
use ges_core::{EntityId, Time};
pub(crate) use load::load;
pub use load::read_notes;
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
    pub books: Books,
    /// The hints of all set-ups, for a restore on other cores.
    pub together: Vec<(EntityId, EntityId)>,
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
