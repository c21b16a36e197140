//! The submitter's side of a pool of machines, and the command `pool`. The worker's side is in `worker`.

mod connect;
pub(super) mod inputs;
mod job;
mod leased;
mod listing;
mod local;
pub(super) mod task;

pub(super) use connect::{Logins, connect};
pub(super) use job::{Job, new_id};
pub(super) use leased::LeasedRun;
pub(super) use listing::{describe, list};
