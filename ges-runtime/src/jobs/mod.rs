//! The job queue of a pool of machines. This is for the command line and for `ges-redis`, and not an API.
//!
//! ```text
//!             offers tasks          claims a lease
//! Submitter ───────────────> Store <─────────────── worker
//!           <───────────────       <───────────────
//!              completions          stages values, and commits under the lease's token
//! ```
//!
//! A *job* is a sweep or a run, and its *tasks* are the runs of the sweep or the leases of the run. The store only keeps
//! lists and values, and may lose any of them. All decisions are the submitter's, which offers again whatever has gone
//! missing. That is safe since a task always gives the same result.

mod memory;
pub(crate) mod servers;
pub(crate) mod store;
pub(crate) mod submitter;

pub use memory::MemoryStore;
pub use servers::{Servers, Value, persist};
pub use store::{
    ALIVE, Changes, Claim, Completion, Held, JobInfo, JobRow, Offer, Overview, Ownership, Store, StoreError,
    StoreResult, Survey, WorkerInfo, WorkerRow,
};
pub use submitter::{Ended, Finished, Submitter, Timing};

pub use crate::executor::pool_worker::{Performed, Performer, serve};
pub use crate::lease_runner::LeaseRunner;
pub use crate::leases::Leasing;

/// The most units that a run can have.
pub const MOST_UNITS: usize = crate::cluster::MOST_CORES;
