//! The processors, disks and energy of hosts. Models depend on `ges-sim`, which re-exports this.
//!
//! ```text
//! compute, Disk ──> Work ── a call with no delay ──> HostResources ──> Shares, one for the processor and two for each disk
//!                                                         └──────────> Meter ──> Energy, after the run
//! ```
//!
//! The resources of a host are an entity on that host. So they move, roll back and are saved like any other, and the hosts
//! of a model run in parallel.

#![forbid(unsafe_code)]

// The attributes name everything by the path `::ges`.
extern crate ges_core as ges;

mod energy;
mod meter;
mod ordered;
mod resources;
mod shares;
mod work;

pub use energy::Energy;
#[doc(hidden)]
pub use resources::HostResources;
pub use work::{Disk, Work, compute, disk, set_pstate};
