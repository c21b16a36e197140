//! What model code calls. Each function finds its core through [`context`], and has an answer for muted code.

pub(crate) mod combine;
pub(crate) mod dispatch;
pub(crate) mod faults;
pub(crate) mod handover;
pub(crate) mod hints;
pub(crate) mod hosts;
mod invoke;
pub(crate) mod links;
pub(crate) mod live;
pub(crate) mod measure;
pub(crate) mod mode;
pub(crate) mod names;
pub(crate) mod process;
pub(crate) mod queue;
pub(crate) mod random;
pub(crate) mod receiver;
pub(crate) mod reply;
pub(crate) mod roster;
pub(crate) mod semaphore;
pub(crate) mod shared;
mod suspend;
pub(crate) mod wait;

use crate::engine::with_core;
use crate::engine::{Core, Origin, not_the_running_entity};
use crate::running;
use crate::types::entity::proxy_to;
use crate::types::state::State;
use crate::value::One;
use crate::{Entity, EntityId, Error, Proxy, Result, Time, context};

/// Runs `step` on the core. An error ends the run, and unwinds the caller if it can. `None` in muted code.
#[inline(always)]
#[track_caller]
fn attempt<R>(step: impl FnOnce(&mut Core) -> Result<R>) -> Option<R> {
    match with_core(step)? {
        Ok(result) => Some(result),
        Err(error) => {
            abandon(error);
            None
        }
    }
}

/// The running entity, and the number that `make` gives something of it. In muted code, a pair that names nothing.
#[inline]
#[track_caller]
fn handle(make: impl FnOnce(&mut Core) -> Result<u64>) -> (EntityId, u64) {
    attempt(|core| Ok((core.entity(), make(core)?))).unwrap_or((EntityId::SETUP, 0))
}

#[cold]
fn abandon(error: Error) {
    let on_fiber = with_core(|core| {
        core.fail(error);
        core.is_on_fiber()
    });
    context::give_up(on_fiber == Some(true));
    if !std::thread::panicking() {
        context::unwind();
    }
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
    with_core(|_| ());
    running::get().time
}

/// The state of a new entity.
#[inline]
#[track_caller]
fn new_state<E: Entity>(value: E) -> State {
    handover::check::<One<E>>(&value);
    State::new(value)
}

/// Makes `value` an entity, in set-up or from a method, and returns its proxy.
///
/// An entity made at run time starts on its creator's core and host. Set-up takes the network's hosts in turn.
#[track_caller]
pub fn spawn<E: Entity>(value: E) -> E::Proxy {
    let state = new_state(value);
    proxy_to(attempt(|core| core.spawn(state, Origin::Anywhere)).unwrap_or(EntityId::SETUP))
}

/// Makes `value` an entity in the family of `parent`.
///
/// Calls within a family have no delay, and a family lives on one host and one core, and moves as a whole.
/// From a method, `parent` must be the running entity or one of its family.
#[track_caller]
pub fn spawn_child<E: Entity>(parent: impl Proxy, value: E) -> E::Proxy {
    let (state, parent) = (new_state(value), parent.id());
    proxy_to(attempt(|core| core.spawn(state, Origin::Child(parent))).unwrap_or(EntityId::SETUP))
}

/// The proxy of the running entity: `self.proxy()`, for an entity that has its own method of that name.
#[inline]
#[track_caller]
pub fn proxy_of<E: Entity>(entity: &E) -> E::Proxy {
    attempt(|core| if core.is_running(entity) { Ok(()) } else { Err(not_the_running_entity::<E>()) });
    proxy_to(running::get().entity)
}

/// Hints, in set-up, that two entities talk a lot and should start on one core. Hints chain: a with b and b with c
/// puts all three together.
///
/// It cannot change the result. It does nothing in a method, or where the hosts of a topology decide the cores.
#[track_caller]
pub fn colocate(first: impl Proxy, second: impl Proxy) {
    let (first, second) = (first.id(), second.id());
    with_core(|core| core.colocate(first, second));
}

/// Asks for an entity to move, with its family, at the next meeting of the cores.
///
/// It cannot change the result, so a model may name any core: the number is taken modulo the number of cores.
/// Static placement ignores the request, with a warning. On a topology, all entities of its host move with it.
#[track_caller]
pub fn migrate(entity: impl Proxy, core: usize) {
    let entity = entity.id();
    with_core(|this| this.request_move(entity, core));
}

/// Ends the run one lookahead from now: events before that time run, and later ones do not.
///
/// With no lookahead, the events of the present instant still run.
#[track_caller]
pub fn stop() {
    with_core(Core::request_stop);
}

/// Removes the running entity when its method returns or suspends, and frees its memory.
///
/// Its other calls and processes end as in a crash. Its metrics and its part of the digest stay, and so do its
/// children. A later call to it ends the run with an error, so an entity that may vanish at any time should
/// [`crash`](crate::crash) instead.
#[track_caller]
pub fn retire() {
    attempt(Core::request_retirement);
}
