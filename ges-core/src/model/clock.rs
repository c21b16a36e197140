//! The simulated clock, and the end of the run.

use crate::engine::{Core, with_core};
use crate::{Time, running};

/// The simulated time.
///
/// # Panics
///
/// If it is called outside a method and outside set-up, as do all functions that act on the running simulation.
#[inline]
#[must_use]
#[track_caller]
pub fn now() -> Time {
    // Asking for the core panics if no simulation is running.
    with_core(|_| ());
    running::get().time
}

/// Ends the run one lookahead from now: events before that time run, and later ones do not.
///
/// With no lookahead, the events of the present instant still run.
#[track_caller]
pub fn stop() {
    with_core(Core::request_stop);
}
