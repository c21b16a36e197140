//! The driver: the thread on which a program sets a model up, runs it, and reads its outcome.

mod clock;
mod driver;
mod ending;
mod failures;
mod launch;
#[cfg(feature = "pool")]
mod leasing;
mod saving;
mod setup;
mod stepping;
mod watching;

pub use driver::Simulation;
pub(crate) use launch::unit_settings;
