//! Wraps the process's panic hook, to silence speculative panics and to explain aborts.
//!
//! The panic of a speculative event is kept off standard error. If the event turns out to be valid, it runs again, and
//! its panic is printed then. A speculative panic that the model catches itself is never printed.
//!
//! Rust aborts when a panic leaves a `Drop` during unwinding, and the engine ends a suspended call by unwinding it.
//! Nothing can catch such an abort, and the user sees no first panic that would account for it. So the hook prints the
//! reason.

use std::cell::Cell;
use std::io::Write;
use std::panic::{self, PanicHookInfo};
use std::sync::Once;

use crate::error::Site;
use crate::fiber;
use crate::running::{self, Running};

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
}

/// Wraps the panic hook, once per process.
pub(crate) fn install() {
    static WRAPPED: Once = Once::new();
    // The hook cannot be changed during a panic.
    if !WRAPPED.is_completed() && !std::thread::panicking() {
        WRAPPED.call_once(|| {
            let hook = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                let aborts = is_abort(panic);
                if aborts || !IS_QUIET.get() {
                    hook(panic);
                }
                if aborts && fiber::is_running() {
                    explain_abort();
                }
            }));
        });
    }
}

/// Whether a panic is about to abort the process. Only the message shows that, since `PanicHookInfo::can_unwind` is not
/// stable.
fn is_abort(panic: &PanicHookInfo<'_>) -> bool {
    panic.payload_as_str() == Some("panic in a destructor during cleanup")
}

fn explain_abort() {
    let Running { entity, method: Some(name), time } = running::get() else { return };
    let site = Site { entity, entity_type: name.entity_type, method: Some(name.method), time };
    // A test harness would capture `eprintln!`, and lose it in the abort.
    let _ = writeln!(
        std::io::stderr(),
        "error: a `Drop` panicked in {} at {time} while the stack was unwinding, which aborts the process\n  remedy: \
         let that `Drop` check `std::thread::panicking()`; a suspended call is also unwound by a move, a rollback, a \
         checkpoint, a crash, a kill and the end of the run, and its synchronous calls then give blank results",
        site.place(),
    );
}

/// Runs `work`, which must not unwind, with the panic hook turned off for this thread.
pub fn quietly<R>(work: impl FnOnce() -> R) -> R {
    with_quiet(true, work)
}

/// Turns the panic hook off for the rest of this thread. A search meets many panics, and reports only one.
pub fn silence_panics() {
    install();
    IS_QUIET.set(true);
}

/// Runs `work` with the panic hook turned on again. A panic in a `Drop` may abort the process, which must not happen
/// silently.
pub(crate) fn aloud<R>(work: impl FnOnce() -> R) -> R {
    with_quiet(false, work)
}

/// Turns the panic hook of this thread off or on, and returns whether it was off.
pub(crate) fn replace_quiet(is_quiet: bool) -> bool {
    IS_QUIET.replace(is_quiet)
}

fn with_quiet<R>(is_quiet: bool, work: impl FnOnce() -> R) -> R {
    let before = IS_QUIET.replace(is_quiet);
    let result = work();
    IS_QUIET.set(before);
    result
}
