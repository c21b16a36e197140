//! Kernels, and the runs that share a thread so that their calls of kernels form batches.
//!
//! ```text
//! Kernel::call ──┬── in an ordinary run ──> the single form, or a batch of one
//!                └── in a RunGroup ──> joins a batch, and suspends its whole run
//!
//! RunGroup::round:  finish the batches ──> resume each run until its next call ──> begin the batches
//! ```

mod batches;
mod call;
mod definition;
pub(crate) mod run_group;
pub(crate) mod samples;

pub use definition::{Completion, Kernel};
