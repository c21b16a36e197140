//! The one place where model code suspends.

#![allow(unsafe_code)]

use std::panic::Location;
use std::ptr::NonNull;
use std::time::Duration;

use super::attempt::attempt;
use crate::engine::{Core, Nobody, Park, Refusal, Woken, try_with_core, with_core};
use crate::queue::EventId;
use crate::time::ticks;
use crate::types::event::Kind;
use crate::types::method::{Args, Output, Signature};
use crate::value::Travels;
use crate::{Entity, EntityId, Error, Result, context, fiber, value};

/// Suspends the running task for the wait that `prepare` returns, and that the model makes at `line`. If `entity` is
/// given, other calls may use the entity meanwhile.
///
/// Returns why the task was resumed, and the reply to a plain call. Returns `None` in a `Drop` that cannot wait.
#[inline(always)]
#[track_caller]
pub(super) fn suspend<E: Entity>(
    entity: Option<&mut E>,
    line: &'static Location<'static>,
    prepare: impl FnOnce(&mut Core) -> Result<Park>,
) -> Option<(Woken, Option<EventId>)> {
    let entity = entity.map(NonNull::from);
    let parked = attempt(
        #[inline(always)]
        |core| {
            if std::thread::panicking() || core.is_killed() {
                return Ok(false);
            }
            let wait = prepare(core)?;
            // SAFETY: the fiber suspends right below, and the reference is ours until this function returns.
            unsafe { core.park(wait, entity, line)? };
            Ok(true)
        },
    );
    if parked != Some(true) {
        refuse();
        return None;
    }
    fiber::suspend();
    // A fiber that is resumed without a core must unwind.
    Some(try_with_core(Core::resumed).flatten().unwrap_or_else(|| context::unwind()))
}

/// Handles a wait that may not suspend: it unwinds, or returns if the task is unwinding already.
#[cold]
fn refuse() {
    match with_core(|core| (core.refuse_wait(), core.is_on_fiber())) {
        Some((Refusal::Killed, _)) if std::thread::panicking() => return,
        Some((Refusal::Killed, _)) => context::unwind(),
        Some((Refusal::Failed, on_fiber)) => context::give_up(on_fiber),
        None => {}
    }
    context::refuse_wait();
}

/// Takes the value out of an answer.
#[inline(always)]
pub(super) fn open<T: Travels>(answer: Option<EventId>) -> T {
    attempt(|core| core.open(answer)).unwrap_or_else(blank)
}

/// Makes up a result for a `Drop` that cannot wait. If no value of the type can be made up, the run ends.
#[cold]
pub(super) fn blank<T: Travels>() -> T {
    value::blank().unwrap_or_else(|| {
        let cause = format_args!("a `Drop` waits for a `{}` while its call is being ended", std::any::type_name::<T>());
        attempt::<()>(|_| Err(Error::misuse(cause, "make the call in that `Drop` asynchronous")));
        context::strand()
    })
}

/// Suspends for a duration, with no other way to be woken.
#[inline(always)]
#[track_caller]
pub(super) fn sleep<E: Entity>(entity: Option<&mut E>, duration: Duration) {
    let duration = ticks(duration);
    suspend(
        entity,
        Location::caller(),
        #[inline(always)]
        |core| core.set_alarm(duration).map(Park::plain),
    );
}

/// Makes a synchronous call, and keeps the entity until the reply is there.
#[inline(always)]
#[track_caller]
pub(super) fn call<S: Signature>(target: EntityId, args: Args<S>) -> Output<S> {
    let mut args = Some(args);
    let resumed = suspend::<Nobody>(
        None,
        Location::caller(),
        #[inline(always)]
        |core| core.request::<S>(target, 0, args.take().expect("one call")),
    );
    match resumed {
        Some((_, reply)) => {
            let result = with_core(
                #[inline(always)]
                |core| core.open_reply::<S>(reply?),
            )
            .flatten();
            result.unwrap_or_else(|| open_other(reply))
        }
        None => call_in_drop::<S>(target, args),
    }
}

/// Opens an answer that is not a reply of the called method. Only a `Resumer` from another simulation can send one.
#[cold]
fn open_other<T: Travels>(answer: Option<EventId>) -> T {
    open(answer)
}

/// Handles a synchronous call in a `Drop` that cannot wait. In a killed process the call still goes out, so that a
/// guard can release what it holds elsewhere.
#[cold]
fn call_in_drop<S: Signature>(target: EntityId, args: Option<Args<S>>) -> Output<S> {
    if let Some(args) = args {
        with_core(|core| core.send(0, |event| event.set_call::<S>(Kind::Call, target, None, args)));
    }
    blank()
}
