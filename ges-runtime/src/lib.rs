//! Runs a GES model on many cores. Models depend on `ges-sim`, which re-exports this crate's API.
//!
//! ```text
//! Simulation ──commands──> Crew: a thread per core, each with a Worker
//!                                   Worker: Core + Synchronizer + Transport + Mover
//! ```
//!
//! The driver's thread runs set-up and waits. Even a single core has a thread of its own, so that the model's stacks
//! never mix with the driver's.

#![forbid(unsafe_code)]

mod check;
mod config;
mod crew;
mod monitor;
mod outcome;
mod placement;
mod protocol;
mod setup;
mod simulation;
mod transport;
mod worker;

pub use check::{Check, Checked};
pub use config::{Config, Placement, Protocol};
pub use monitor::Progress;
pub use outcome::{Ending, Outcome};
pub use simulation::Simulation;
