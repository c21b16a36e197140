//! Finding entities by name and by group.

use super::attempt::attempt;
use crate::engine::with_core;
use crate::types::entity::proxy_to;
use crate::world::{Change, Listed, World};
use crate::{EntityId, Error, Proxy, Result};

/// Gives an entity a name for [`lookup`]. A later registration of the name replaces this one.
///
/// From a method, the name takes effect one lookahead from now, for all entities alike. From set-up, it takes effect at
/// once.
#[track_caller]
pub fn register<P: Proxy>(name: &str, entity: P) {
    let change = Change::Name(name.into(), listed(entity));
    with_core(|core| core.announce(change));
}

/// Returns the entity with a name. The look-up takes no simulated time. A retired entity has no names.
///
/// `P` must be the type of proxy that the entity was registered with, or the run ends with an error.
#[must_use]
#[track_caller]
pub fn lookup<P: Proxy>(name: &str) -> Option<P> {
    let find = |world: &World| world.named(name).map(|listed| checked::<P>(name, listed)).transpose();
    let entity: Option<EntityId> = attempt(|core| core.consult(find))?;
    entity.map(proxy_to)
}

/// Adds an entity to a [`group`]. The change takes effect one lookahead from now, or at once in set-up.
#[track_caller]
pub fn join_group<P: Proxy>(group: &str, entity: P) {
    let change = Change::Join(group.into(), listed(entity));
    with_core(|core| core.announce(change));
}

/// Takes an entity out of a [`group`]. The change takes effect one lookahead from now, or at once in set-up.
#[track_caller]
pub fn leave_group(group: &str, entity: impl Proxy) {
    let change = Change::Leave(group.into(), entity.id());
    with_core(|core| core.announce(change));
}

/// Returns the members of a group, in the order of their ids. The look-up takes no simulated time. A retired entity is
/// in no group.
///
/// `P` must be the type of proxy that the members joined with, or the run ends with an error. An interface's proxy lets
/// several types of entity into one group.
#[must_use]
#[track_caller]
pub fn group<P: Proxy>(name: &str) -> Vec<P> {
    let members = |world: &World| world.members(name).map(|listed| checked::<P>(name, listed)).collect();
    attempt(|core| core.consult::<Vec<_>>(members)).unwrap_or_default().into_iter().map(proxy_to).collect()
}

fn listed<P: Proxy>(entity: P) -> Listed {
    Listed { entity: entity.id(), proxy_type: P::__GES_NAME }
}

/// Returns the entity if it was listed with the proxy type `P`.
fn checked<P: Proxy>(name: &str, Listed { entity, proxy_type: listed_as }: Listed) -> Result<EntityId> {
    if listed_as == P::__GES_NAME {
        return Ok(entity);
    }
    let cause = format_args!("{name:?} lists {entity} as a `{listed_as}`, not as a `{}`", P::__GES_NAME);
    Err(Error::misuse(cause, "look it up with the type of proxy that it was listed with"))
}
