//! The simulated clock, and the end of the run.

use std::time::Duration;

use super::attempt::attempt;
use crate::engine::{Core, with_core};
use crate::time::ticks;
use crate::{Time, running};

/// The simulated time. Under a [`Fault`](crate::Fault) that skews the running entity's clock, it is what that shows.
///
/// # Panics
///
/// If it is called outside a method and outside set-up, as do all functions that act on the running simulation.
#[inline]
#[must_use]
#[track_caller]
pub fn now() -> Time {
    with_core(|core| core.local_time()).unwrap_or_else(|| running::get().time)
}

/// The simulated time, whatever the running entity's clock shows.
///
/// Use it for the times in properties and metrics. The protocol under test should read [`now`], which a fault can skew.
#[must_use]
#[track_caller]
pub fn true_now() -> Time {
    // Asking for the core panics if no simulation is running.
    with_core(|_| ());
    running::get().time
}

/// Lengthens the running call, whose method states a `duration`.
///
/// [`now`] stays at the start of the call. All that the call sends leaves at the new end, also what it has sent already.
/// In a method with no `duration`, this ends the run with an error.
#[track_caller]
pub fn extend(more: Duration) {
    attempt(|core| core.extend_expanded_call(ticks(more)));
}

/// Ends the run one lookahead from now: events before that time run, and later ones do not.
///
/// With no lookahead, the events of the present instant still run.
#[track_caller]
pub fn stop() {
    with_core(Core::request_stop);
}
