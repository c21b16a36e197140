//! The guard page of the stack in use. A stack switch records it, and the stack overflow handler reads it.

use std::cell::Cell;

thread_local! {
    /// The lowest address of the guard page, or 0 while the thread runs on its own stack.
    pub(super) static GUARD: Cell<usize> = const { Cell::new(0) };
}
