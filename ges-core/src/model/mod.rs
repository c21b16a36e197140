//! What model code calls. Each function finds its core through [`context`], and has an answer for muted code.

pub(crate) mod call;
pub(crate) mod random;
pub(crate) mod receiver;
pub(crate) mod roster;
pub(crate) mod suspend;

use crate::engine::Core;
use crate::entity::proxy_to;
use crate::state::State;
use crate::{Entity, EntityId, Error, Metric, Proxy, Result, Samples, Time, context};

/// Runs `step` on the core. An error ends the run, and unwinds the caller if it can. `None` in muted code.
#[inline]
#[track_caller]
fn attempt<R>(step: impl FnOnce(&mut Core) -> Result<R>) -> Option<R> {
    context::with_core(step)?.map_err(abandon).ok()
}

#[cold]
fn abandon(error: Error) {
    let on_fiber = context::with_core(|core| {
        core.fail(error);
        core.is_on_fiber()
    });
    context::give_up(on_fiber == Some(true));
    if !std::thread::panicking() {
        context::unwind();
    }
}

#[cold]
pub(crate) fn not_the_running_entity<E: Entity>() -> Error {
    Error::misuse(
        format_args!("this `{}` is not the running entity, but a copy, a field or a value not yet spawned", E::NAME),
        "use the `self` of the running method; to reach another entity, `spawn` it and call its proxy",
    )
}

/// The simulated time.
///
/// # Panics
///
/// Outside a method and outside set-up, as do all functions that act on the running simulation.
#[inline]
#[must_use]
#[track_caller]
pub fn now() -> Time {
    context::with_core(|_| ());
    context::running().time
}

/// Makes `value` an entity, in set-up or from a method, and returns its proxy.
///
/// An entity made at run time starts on its creator's core.
#[track_caller]
pub fn spawn<E: Entity>(value: E) -> E::Proxy {
    let state = State::new(value);
    proxy_to(attempt(|core| core.spawn(state, None)).unwrap_or(EntityId::SETUP))
}

/// Makes `value` an entity in the family of `parent`.
///
/// Calls within a family have no delay, and a family lives on one core and moves as a whole.
/// From a method, `parent` must be the running entity or one of its family.
#[track_caller]
pub fn spawn_child<E: Entity>(parent: impl Proxy, value: E) -> E::Proxy {
    let (state, parent) = (State::new(value), parent.id());
    proxy_to(attempt(|core| core.spawn(state, Some(parent))).unwrap_or(EntityId::SETUP))
}

/// The proxy of the running entity: `self.proxy()`, for an entity that has its own method of that name.
#[inline]
#[track_caller]
pub fn proxy_of<E: Entity>(entity: &E) -> E::Proxy {
    attempt(|core| if core.is_running(entity) { Ok(()) } else { Err(not_the_running_entity::<E>()) });
    proxy_to(context::running().entity)
}

/// Hints, in set-up, that two entities talk a lot and should start on one core. Hints chain: a with b and b with c
/// puts all three together.
///
/// It cannot change the result, and does nothing in a method.
#[track_caller]
pub fn colocate(first: impl Proxy, second: impl Proxy) {
    let (first, second) = (first.id(), second.id());
    context::with_core(|core| core.colocate(first, second));
}

/// Asks for an entity to move, with its family, at the end of the current time window.
///
/// It cannot change the result, so a model may name any core: the number is taken modulo the number of cores.
/// Static placement ignores the request, with a warning.
#[track_caller]
pub fn migrate(entity: impl Proxy, core: usize) {
    let entity = entity.id();
    context::with_core(|this| this.request_move(entity, core));
}

/// Ends the run one lookahead from now: events before that time run, and later ones do not.
///
/// With no lookahead, the events of the present instant still run.
#[track_caller]
pub fn stop() {
    context::with_core(Core::request_stop);
}

/// Adds to a counter.
#[inline]
#[track_caller]
pub fn count(name: &str, amount: u64) {
    attempt(|core| core.measure(name, &Metric::Counter(amount)));
}

/// Adds a value to a sampled metric, which keeps the count, mean, variance, minimum and maximum.
///
/// A value that is not finite ends the run with an error.
#[inline]
#[track_caller]
pub fn sample(name: &str, value: f64) {
    attempt(|core| {
        if !value.is_finite() {
            let cause = format_args!("the metric {name:?} was given {value}");
            return Err(Error::misuse(cause, "sample only finite values; look for a division by zero"));
        }
        core.measure(name, &Metric::Samples(Samples::of(value)))
    });
}
