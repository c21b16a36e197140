//! All synchronisation between the threads of a run that is written by hand. It knows nothing of simulations.
//!
//! `tests/loom` checks it under every interleaving of a few threads. Each handle counts its operations on shared memory,
//! apart from spinning, so that tests can show how those grow with the number of threads.

pub(crate) mod barrier;
pub(crate) mod exchange;
mod primitives;
mod sleepers;
#[cfg(test)]
mod tests;
mod wait_strategy;
