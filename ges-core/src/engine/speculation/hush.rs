//! Keeps the panic of a tentative event off standard error. If it stands, it happens again and is printed then.
//! One that the model catches itself is never printed.

use std::cell::Cell;
use std::panic;
use std::sync::Once;

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, which must not unwind, with the panic hook turned off for this thread.
pub(super) fn quietly<R>(work: impl FnOnce() -> R) -> R {
    static WRAPPED: Once = Once::new();
    // The hook cannot be changed during a panic.
    if !WRAPPED.is_completed() && !std::thread::panicking() {
        WRAPPED.call_once(|| {
            let hook = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                if !IS_QUIET.get() {
                    hook(panic);
                }
            }));
        });
    }
    with(true, work)
}

/// Runs `work` with the hook on again. A panic in a `Drop` there may abort the process, which must not be silent.
pub(super) fn aloud<R>(work: impl FnOnce() -> R) -> R {
    with(false, work)
}

fn with<R>(is_quiet: bool, work: impl FnOnce() -> R) -> R {
    let before = IS_QUIET.replace(is_quiet);
    let result = work();
    IS_QUIET.set(before);
    result
}
