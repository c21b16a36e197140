//! One simulation on a pool of machines, in the manner of Aurora.
//!
//! Each core is a *unit*, which the store keeps as an image. Simulated time is cut into *generations*. In a *lease*, a
//! worker takes one unit through one generation, and commits its new image with the batches that it has sent. The images
//! after a generation, with the batches that none has taken in yet, are a consistent *cut*.
//!
//! ```text
//! driver's cores ──> images ──> cut ──> cut ──> .. ──> cut ──> images and batches ──> driver's cores
//! ```
//!
//! The workers only get the run from one cut to a later one. Whatever else a run can do, the driver does on its own cores:
//! set-ups, pauses, checkpoints, the end, and the generation in which a failure or a deadlock lies.

mod cut;
mod history;
mod master;
pub(crate) mod messages;
mod pace;
mod plan;

pub use master::Leasing;
pub(crate) use master::{Departure, Handback, Master, UnitBytes};
