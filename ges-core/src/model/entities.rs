//! Spawning, placing and retiring entities.

use super::attempt::attempt;
use super::handover;
use crate::engine::{Core, Origin, not_the_running_entity, with_core};
use crate::types::entity::proxy_to;
use crate::types::state::State;
use crate::value::One;
use crate::{Entity, EntityId, Proxy, running};

/// Makes the state of a new entity. It ends the run if the value holds a semaphore or a queue that is in use.
#[inline]
#[track_caller]
pub(super) fn new_state<E: Entity>(value: E) -> State {
    handover::check::<One<E>>(&value);
    State::new(value)
}

/// Makes `value` an entity, in set-up or from a method, and returns its proxy.
///
/// An entity made at run time starts on its creator's core and host. Set-up assigns the network's hosts in turn.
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
    let state: State = new_state(value);
    let parent: EntityId = parent.id();
    proxy_to(attempt(|core| core.spawn(state, Origin::Child(parent))).unwrap_or(EntityId::SETUP))
}

/// Returns the proxy of the running entity, as `self.proxy()` does. It is for an entity that has its own method of that
/// name.
#[inline]
#[track_caller]
pub fn proxy_of<E: Entity>(entity: &E) -> E::Proxy {
    attempt(|core| if core.is_running(entity) { Ok(()) } else { Err(not_the_running_entity::<E>()) });
    proxy_to(running::get().entity)
}

/// Hints, in set-up, that two entities exchange many calls and should start on one core. Hints are transitive: a with b
/// and b with c puts all three together.
///
/// A hint cannot change the result. It does nothing in a method, or where the hosts of a topology decide the cores.
#[track_caller]
pub fn colocate(first: impl Proxy, second: impl Proxy) {
    let first: EntityId = first.id();
    let second: EntityId = second.id();
    with_core(|core| core.colocate(first, second));
}

/// Asks for an entity to migrate, with its family, at the next barrier of the cores.
///
/// A migration cannot change the result, so a model may name any core: the number is taken modulo the number of cores.
/// Static placement ignores the request, with a warning. On a topology, all entities of the entity's host move with it.
#[track_caller]
pub fn migrate(entity: impl Proxy, core: usize) {
    let entity = entity.id();
    with_core(|this| this.request_move(entity, core));
}

/// Removes the running entity when its method returns or suspends, and frees its memory.
///
/// The entity's other calls and processes end as in a crash. Its metrics and its part of the digest stay, and so do its
/// children. A later call to it ends the run with an error, so an entity that may vanish at any time should
/// [`crash`](crate::crash) instead.
#[track_caller]
pub fn retire() {
    attempt(Core::request_retirement);
}
