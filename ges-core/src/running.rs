//! Which entity and method are running on this thread, and at what simulated time.
//!
//! This state is kept outside the core, because muted code, the panic hook and the stack overflow handler cannot reach
//! a core.

use std::cell::Cell;

use crate::{EntityId, Time};

thread_local! {
    // The hot path writes this through `with`: `LocalKey::set` is meant for lazy keys, and is not always inlined.
    static RUNNING: Cell<Running> = const { Cell::new(Running::idle(Time::ZERO)) };
}

/// The names of a method and of the type of entity that it runs on.
pub(crate) struct MethodName {
    pub entity_type: &'static str,
    pub method: &'static str,
}

/// What is running on this thread.
#[derive(Clone, Copy)]
pub(crate) struct Running {
    pub entity: EntityId,
    /// The running method. It is `None` while the engine or a set-up runs.
    pub method: Option<&'static MethodName>,
    pub time: Time,
}

impl Running {
    /// The state in which no entity is running.
    pub const fn idle(time: Time) -> Self {
        Self { entity: EntityId::SETUP, method: None, time }
    }
}

#[inline(always)]
pub(crate) fn get() -> Running {
    RUNNING.get()
}

#[inline(always)]
pub(crate) fn set(running: Running) {
    RUNNING.with(|current| current.set(running));
}

/// Runs `f` with `running` set, and then restores the previous value, since one simulation may be driven from a method
/// of another.
pub(crate) fn run_as<R>(running: Running, f: impl FnOnce() -> R) -> R {
    struct Restore(Running);
    impl Drop for Restore {
        fn drop(&mut self) {
            RUNNING.set(self.0);
        }
    }
    let _restore = Restore(RUNNING.replace(running));
    f()
}
