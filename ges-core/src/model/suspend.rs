//! The ways to suspend.

#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::time::Duration;

use super::attempt;
use crate::engine::Core;
use crate::engine::setup::Nobody;
use crate::event::Event;
use crate::{Entity, Reply, Result, Value, context, fiber, value};

/// Suspends the running task for the token that `prepare` returns, and then returns the reply, if it is one.
/// With `entity`, other calls may use that meanwhile.
#[inline]
#[track_caller]
fn suspend<E: Entity>(entity: Option<&mut E>, prepare: impl FnOnce(&mut Core) -> Result<u64>) -> Option<Event> {
    if std::thread::panicking() {
        refuse_in_panic();
        return None;
    }
    let entity = entity.map(NonNull::from);
    let parked = attempt(|core| {
        let token = prepare(core)?;
        // SAFETY: the fiber suspends right below, and the reference is ours until this function returns.
        unsafe { core.park(token, entity)? };
        Ok(token)
    });
    let Some(token) = parked else {
        context::refuse_wait();
        return None;
    };
    fiber::suspend();
    // To be resumed without a core is the order to unwind.
    context::try_with_core(|core| core.take_reply(token)).unwrap_or_else(|| context::unwind())
}

/// A fiber in the middle of unwinding could not be unwound again, and its panic would show in other fibers.
#[cold]
fn refuse_in_panic() {
    let on_fiber = context::with_core(|core| {
        core.refuse_wait_in_panic();
        core.is_on_fiber()
    });
    if let Some(on_fiber) = on_fiber {
        context::give_up(on_fiber);
    }
    context::refuse_wait();
}

/// The value of a reply. Muted code, which gets no replies, must still be given one.
#[inline]
fn open<T: Value>(reply: Option<Event>) -> T {
    match reply {
        Some(reply) => reply.into_value().expect("a reply has the type that its method returns"),
        None => blank(),
    }
}

#[cold]
fn blank<T: Value>() -> T {
    value::blank().unwrap_or_else(|| context::strand())
}

/// Suspends for `duration` and keeps the entity: calls that arrive meanwhile wait their turn.
///
/// A server that handles one request at a time is `busy(service_time)`.
#[inline]
#[track_caller]
pub fn busy(duration: Duration) {
    suspend::<Nobody>(None, |core| core.set_alarm(duration));
}

/// `self.delay(duration)`, for an entity that has its own method of that name.
#[inline]
#[track_caller]
pub fn delay<E: Entity>(entity: &mut E, duration: Duration) {
    suspend(Some(entity), |core| core.set_alarm(duration));
}

/// `self.wait(reply)`, for an entity that has its own method of that name.
#[inline]
#[track_caller]
pub fn wait<E: Entity, T: Value>(entity: &mut E, reply: Reply<T>) -> T {
    let (owner, token) = reply.into_parts();
    let early = attempt(|core| Ok(if core.has_reply(owner, token)? { core.take_reply(token) } else { None }));
    open(early.flatten().or_else(|| suspend(Some(entity), |_| Ok(token))))
}

/// Makes a synchronous call, and keeps the entity until the reply is there.
#[inline]
#[track_caller]
pub(super) fn call<T: Value>(call: Event) -> T {
    open(suspend::<Nobody>(None, |core| core.request(call)))
}
