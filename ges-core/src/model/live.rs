//! Reading the parameters that change during a run.

use std::any::{Any, type_name};

use super::clock::true_now;
use crate::schedule;

/// Reads the model's parameters as they are now: `live(|model: &Auction| model.job_time)`.
///
/// Under `ges::main`, `P` is the model's own struct, and the fields in `Model::LIVE` can change during the run. A
/// program with its own `main` gives the values to `Config::live`.
///
/// # Panics
///
/// If the run has no value of this type yet.
#[track_caller]
pub fn live<P: Any, R>(read: impl FnOnce(&P) -> R) -> R {
    let found = schedule::value_at::<P>(true_now());
    match found.as_ref().and_then(|value| value.downcast_ref()) {
        Some(parameters) => read(parameters),
        None => panic!("this run has no live parameters of type `{}`; give them to `Config::live`", type_name::<P>()),
    }
}
