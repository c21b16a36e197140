//! Runs a GES model on many cores. Models depend on `ges-sim`, which re-exports this crate's API.
//!
//! ```text
//! Simulation ──> ShardSet ──> Executor ──> Shard: Synchronizer + CorePort (Core + Transport + Migrator) + Member
//!                   └───────> Communicator, to the drivers of other ranks
//! ```
//!
//! The driver's thread runs set-up and waits. Even a single core runs on another thread, so that the model's stacks
//! never mix with the driver's.
//!
//! The modules form layers, and each imports only from its own layer and from those before it:
//!
//! ```text
//! choices decisions lease_usage pool_usage stopwatch status sync < cluster report watch < jobs < transport
//!     < protocol placement < pool < shard < executor < config facts leases checkpoint outcome < simulation
//!     < analysis check explore lease_runner trace_writer
//! ```

#![cfg_attr(not(feature = "mpi"), forbid(unsafe_code))]
#![cfg_attr(
    not(all(feature = "cli", feature = "pool")),
    allow(dead_code, unused_imports, reason = "the lower layers have some functions only for these features")
)]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod analysis;
mod check;
mod checkpoint;
mod choices;
#[doc(hidden)]
pub mod cluster;
mod config;
mod decisions;
mod executor;
#[doc(hidden)]
pub mod explore;
mod facts;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(feature = "pool")]
#[doc(hidden)]
pub mod jobs;
#[cfg(feature = "pool")]
mod lease_runner;
mod lease_usage;
#[cfg(feature = "pool")]
mod leases;
mod outcome;
mod placement;
mod pool;
mod pool_usage;
mod protocol;
mod report;
mod shard;
mod simulation;
mod status;
mod stopwatch;
mod sync;
#[cfg(feature = "cli")]
mod trace_writer;
mod transport;
#[doc(hidden)]
pub mod watch;

pub use check::{Check, Checked};
#[doc(hidden)]
pub use checkpoint::read_notes;
#[doc(hidden)]
pub use choices::ExecutorKind;
pub use choices::{Heuristic, Placement, Protocol};
pub use cluster::rank;
pub use config::Config;
pub use config::internal::ConfigInternals;
pub use decisions::Decisions;
#[doc(hidden)]
pub use executor::lock_step::LockStep;
pub use explore::{Explore, Explored, Violation};
pub use lease_usage::{LeaseRollbacks, LeaseUsage};
pub use outcome::{Ending, Outcome};
pub use placement::dynamic::{Rebalancing, Spread};
pub use pool_usage::{Obstacle, PoolUsage};
pub use report::Progress;
#[doc(hidden)]
pub use report::print_line;
pub use simulation::Simulation;
pub use stopwatch::TimeSplit;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use trace_writer::TraceWriter;
