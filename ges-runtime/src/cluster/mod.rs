//! One simulation in several processes, the *ranks*.
//!
//! Every rank runs the same program, and makes the same calls on its own `Simulation`. The cores talk through their
//! transport, and the drivers through a `Communicator`, which makes each call give the same answer on all ranks. Both
//! use a [`Wire`], which only moves bytes.

mod backoff;
mod communicator;
mod endpoint;
mod job;
mod launcher;
mod memory;
#[cfg(feature = "mpi")]
mod mpi;
mod peers;
mod wire;

pub(crate) use backoff::Backoff;
pub(crate) use communicator::Communicator;
pub(crate) use endpoint::{Endpoint, MOST_CORES, Session};
pub(crate) use job::join;
pub use job::{rank, resign};
pub use memory::{Tamper, in_memory};
pub use peers::Peers;
pub(crate) use wire::left;
pub use wire::{Generations, Wire};
