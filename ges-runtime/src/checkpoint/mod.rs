//! Checkpoints: a paused simulation in a file.
//!
//! ```text
//! | head | details | set-up | world | manifest .. | entities .. | orphan events .. | flows | metrics .. | meters .. | properties | end |
//! ```
//!
//! The head says which program and which experiment the file is of. The manifest lets a reader place the entities on
//! its own cores before it comes to them, so a file is read once, and never has to fit into memory. Rank 0 writes for
//! all ranks, and each rank reads for itself.
//!
//! The meters are those of the entities that have ended, one by one. They are there only if the run has kept them.
//!
//! The content of a `Shared` stands in a block of tables before the first block that refers to it. Format 1 has neither
//! tables, details, meters, properties nor the failures of hosts, which end the blocks of the world and of the flows, all its values are in the compact format, and its journals have one segment and never begin
//! with an unjournalled call.

mod file;
mod head;
mod journal;
mod load;
mod save;

pub(crate) use file::probe;
pub(crate) use head::{Past, RestoredState};
pub(crate) use journal::{Call, DriverJournal, diverged};
pub use load::read_notes;
pub(crate) use load::{LoadTarget, Loaded, load, read_facts};
pub(crate) use save::{SaveSource, save};
