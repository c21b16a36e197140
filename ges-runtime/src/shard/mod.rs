//! A *shard* is one event core with its entities and its state of synchronisation.
//!
//! A shard starts no thread and never waits at a barrier. It runs from one barrier to the next, and then returns to its
//! executor, which may run another shard meanwhile:
//!
//! ```text
//! shard.begin_run(limits);                        // arrives at the first barrier
//! loop {
//!     let merged = shard.wait_at_barrier()?;      // blocks, unless all shards have arrived
//!     let halt = shard.after_barrier(merged);     // arrives at the next barrier, unless it halts
//!     if let Some(halt) = halt { break halt }
//! }
//! ```
//!
//! All shards get the same merged status, and [`step::next_step`] is a pure function of it. So they all pass through
//! the same barriers in the same order, and halt together.

mod hold_buffer;
mod port;
mod regroup;
mod slice;
mod state;
mod step;

pub(crate) use port::CorePort;
pub(crate) use state::{RunLimits, Shard};
pub(crate) use step::{Halt, PoolChange, deadlock_check_after};
