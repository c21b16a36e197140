//! The submitter's side of a pool of machines, and the command `pool`. The worker's side is in `worker`.

mod connect;
pub(super) mod inputs;
mod job;
mod leased;
mod listing;
mod local;
pub(super) mod task;

#[cfg(not(feature = "pool"))]
pub(super) use connect::lacking_feature;
#[cfg(feature = "pool")]
pub(super) use connect::{Logins, connect};
pub(super) use job::Job;
#[cfg(feature = "pool")]
pub(super) use job::new_id;
pub(super) use leased::LeasedRun;
pub(super) use listing::{list, overview_json};
