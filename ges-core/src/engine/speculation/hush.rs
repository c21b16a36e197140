//! Keeps the panic of a tentative event off standard error. If it stands, it happens again and is printed then.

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
    let before = IS_QUIET.replace(true);
    let result = work();
    IS_QUIET.set(before);
    result
}
