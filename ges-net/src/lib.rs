//! The simulated networks of GES. Models depend on `ges-sim`, which re-exports them.

#![forbid(unsafe_code)]

mod constant;

pub use constant::ConstantDelay;
