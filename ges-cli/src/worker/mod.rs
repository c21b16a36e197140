//! The command `worker`. Each of its *slots* is a process that does one task at a time, and is one worker to the pool.
//!
//! The first process only starts the slots, and starts one again that has ended. It gives the pool the cause at once, so a
//! lease that crashes its worker neither waits for a timeout nor costs the pool that worker.

mod copies;
mod server;
mod slot;
mod supervisor;

pub(super) use slot::serve_slot;
pub(super) use supervisor::supervise;
