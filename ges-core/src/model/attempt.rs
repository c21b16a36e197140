//! Runs a fallible step on the core for model code, and ends the run if the step fails.

use crate::engine::{Core, with_core};
use crate::id::Ticket;
use crate::{EntityId, Error, Result, context};

/// Runs `step` on the core. An error ends the run, and unwinds the caller where that is possible. Returns `None` in
/// muted code, and after an error that could not unwind.
#[inline(always)]
#[track_caller]
pub(super) fn attempt<R>(step: impl FnOnce(&mut Core) -> Result<R>) -> Option<R> {
    match with_core(step)? {
        Ok(result) => Some(result),
        Err(error) => {
            abandon(error);
            None
        }
    }
}

/// Returns the ticket of something that `make` creates for the running entity, such as a timer. In muted code, the
/// ticket names nothing.
#[inline]
#[track_caller]
pub(super) fn new_ticket(make: impl FnOnce(&mut Core) -> Result<u64>) -> Ticket {
    attempt(|core| Ok((core.entity(), make(core)?))).unwrap_or((EntityId::SETUP, 0))
}

/// Ends the run with `error`, and mutes the rest of the running method or set-up.
#[cold]
fn abandon(error: Error) {
    let on_fiber = with_core(|core| {
        core.fail(error);
        core.is_on_fiber()
    });
    context::give_up(on_fiber == Some(true));
    if !std::thread::panicking() {
        context::unwind();
    }
}
