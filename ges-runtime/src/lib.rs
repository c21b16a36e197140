//! Runs a GES model on many cores. Models depend on `ges-sim`, which re-exports this crate's API.
//!
//! ```text
//! Simulation ──commands──> Crew: a thread per core, each with a Worker
//!                                   Worker: Synchronizer + Station (Core + Transport + Mover)
//! ```
//!
//! The driver's thread runs set-up and waits. Even a single core has a thread of its own, so that the model's stacks
//! never mix with the driver's.

#![cfg_attr(not(feature = "mpi"), forbid(unsafe_code))]

mod bulletin;
mod check;
mod checkpoint;
mod choices;
#[doc(hidden)]
pub mod cluster;
mod config;
mod crew;
mod ending;
mod facts;
mod launch;
mod network_facts;
mod outcome;
mod placement;
mod platform_maths;
mod protocol;
mod setup;
mod simulation;
mod station;
mod stopwatch;
mod transport;
#[doc(hidden)]
pub mod watch;
mod worker;

pub use bulletin::Progress;
#[doc(hidden)]
pub use bulletin::print_line;
pub use check::{Check, Checked};
#[doc(hidden)]
pub use checkpoint::read_notes;
pub use choices::{Placement, Protocol};
pub use cluster::rank;
pub use config::{Config, ConfigInternals};
pub use outcome::{Ending, Outcome};
pub use placement::dynamic::{Rebalancing, Spread};
pub use simulation::Simulation;
pub use stopwatch::TimeSplit;
