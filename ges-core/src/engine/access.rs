//! How model code reaches the core that runs it.
//!
//! [`with_core`] takes the thread's pointer out for as long as it is in use. So model code that the engine calls, such
//! as a `Serialize` or a `Network`, cannot get a second reference to the core.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::core::Core;
use crate::context::{self, TakenPointer};

/// Lets the model code in `model` reach `core`.
#[inline(always)]
pub(super) fn enter<R>(core: &mut Core, model: impl FnOnce() -> R) -> R {
    context::with_pointer(NonNull::from(core).cast(), model)
}

/// Runs `f` on the core. Returns `None` in muted code.
///
/// # Panics
///
/// Outside a method and outside set-up.
#[inline(always)]
#[track_caller]
pub(crate) fn with_core<R>(f: impl FnOnce(&mut Core) -> R) -> Option<R> {
    match try_with_core(f) {
        None => {
            context::assert_muted();
            None
        }
        some => some,
    }
}

/// Runs `f` on the core, if there is one.
#[inline(always)]
pub(crate) fn try_with_core<R>(f: impl FnOnce(&mut Core) -> R) -> Option<R> {
    let taken: TakenPointer = context::take_pointer()?;
    // SAFETY: only `enter` sets the pointer, so it points to a `Core`, which `enter` has borrowed for as long as the
    // pointer is set. We took the only copy. No task can suspend with this reference live, because a wait must first
    // get the core itself. A run in lock step can, but then all of it stands still, and `context::Saved` hides its pointer.
    Some(f(unsafe { taken.0.cast::<Core>().as_mut() }))
}
