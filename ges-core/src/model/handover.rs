//! Refuses a `Semaphore` or a `Queue` that leaves its entity while a permit or a wait still refers to it.
//!
//! Between threads a value moves as it is, so the two entities would share the semaphore or queue, and the result would
//! depend on placement. A value is inspected only if its type can hold one, and only on a thread that has used a permit
//! or such a wait. A semaphore or queue behind an `Arc` is shared on purpose, and is treated like any other shared
//! state.

use std::any::Any;
use std::cell::Cell;

use super::attempt::attempt;
use crate::engine::try_with_core;
use crate::running;
use crate::value::links::{Hold, Link};
use crate::value::{self, Codec, Profile};
use crate::{EntityId, Error};

thread_local! {
    /// Whether a permit or a wait has been made on this thread. Permits and waits never change threads.
    static ANY_HANDLE: Cell<bool> = const { Cell::new(false) };
    /// The type of the last semaphore or queue that was serialised while it was in use.
    static IN_USE: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// Returns the reference of a new permit or wait to its semaphore or queue.
#[inline]
pub(super) fn hold<S: Any + Default + Send + Sync>(link: &Link<S>) -> Hold<S> {
    ANY_HANDLE.set(true);
    try_with_core(|core| link.hold(core.links())).unwrap_or_else(|| link.hold(None))
}

/// Notes that a semaphore or a queue with this many `owners`, itself included, is being serialised.
#[inline]
pub(super) fn note_visit(name: &'static str, owners: usize) {
    if owners > 1 {
        IN_USE.set(Some(name));
    }
}

/// Ends the run if a value that is about to leave its entity holds a semaphore or a queue that is in use.
#[inline(always)]
#[track_caller]
pub(crate) fn check<C: Codec>(value: &C::Type) {
    if std::mem::needs_drop::<C::Type>() && ANY_HANDLE.get() {
        inspect(value::profile_of::<C>, &|| drop(C::hash(value)));
    }
}

/// Runs [`check`] on the arguments of a call, unless the running entity calls itself and so keeps them.
#[inline(always)]
#[track_caller]
pub(super) fn check_call<C: Codec>(target: EntityId, arguments: &C::Type) {
    if std::mem::needs_drop::<C::Type>() && ANY_HANDLE.get() && target != running::get().entity {
        check::<C>(arguments);
    }
}

/// Serialises a value by calling `visit`, and ends the run if that meets a semaphore or a queue that is in use.
#[inline(never)]
#[track_caller]
fn inspect(profile: fn() -> &'static Profile, visit: &dyn Fn()) {
    attempt(|_| {
        IN_USE.set(None);
        let profile = profile();
        if profile.may_hold_waitable && profile.shared_mutables().next().is_none() {
            visit();
        }
        let Some(name) = IN_USE.take() else { return Ok(()) };
        Err(Error::misuse(
            format_args!("a `{name}` is sent away while a permit or a wait of this entity still refers to it"),
            "keep it in its entity, and let other entities use it through calls; or send it when it is not in use",
        ))
    });
}
