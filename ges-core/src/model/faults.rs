//! Crashes, partitions and loss.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::attempt::{attempt, new_ticket};
use crate::engine::with_core;
use crate::types::event::Kind;
use crate::types::method::Signature;
use crate::types::registry::{Crash, Revive};
use crate::world::{Change, Cut};
use crate::{EntityId, Error, Proxy};

/// Crashes an entity. The request travels like a call, but is never lost.
///
/// The entity's suspended calls and processes end with no effect. Its waiting calls, its timers and all calls that it
/// has sent to itself are dropped, and so is everything that arrives until a [`restart`]. Its fields, random stream,
/// names and children survive. So do its metrics, but its gauges have no level until it sets them again.
///
/// A field marked `#[entity(volatile)]` gets its `Default` instead. A volatile `Queue` keeps its bound, and a volatile
/// `Semaphore` gets the permits that it was made with.
#[track_caller]
pub fn crash(entity: impl Proxy) {
    let entity = entity.id();
    with_core(|core| core.send(0, |event| event.set_empty(Kind::Crash, Crash::registered().index(), entity)));
}

/// Lets a crashed entity take calls again. The request travels like a call, but is never lost.
///
/// The entity's processes and timers are gone, so most entities need a method that starts them again. Mark that
/// `on_restart`, or use `proxy.restarted().boot(..)` instead of this. Neither form does anything to an entity that is not down.
#[track_caller]
pub fn restart(entity: impl Proxy) {
    let entity = entity.id();
    with_core(|core| core.send(0, |event| event.set_call::<Revive>(Kind::Restart, entity, None, ())));
}

/// Cuts the network between two sets of entities, in both directions, until the partition is repaired.
///
/// A call or reply that would arrive meanwhile is lost. The cut begins one lookahead from now, or at once in set-up.
/// A side lists proxies, or their [ids](Proxy::id) if they are of several types.
#[track_caller]
pub fn partition(
    one: impl IntoIterator<Item: Into<EntityId>>,
    other: impl IntoIterator<Item: Into<EntityId>>,
) -> Partition {
    cut([side(one), side(other)], true)
}

/// Cuts the network as [`partition`] does, but in one direction only: messages from `to` still reach `from`.
#[track_caller]
pub fn partition_one_way(
    from: impl IntoIterator<Item: Into<EntityId>>,
    to: impl IntoIterator<Item: Into<EntityId>>,
) -> Partition {
    cut([side(from), side(to)], false)
}

fn side(entities: impl IntoIterator<Item: Into<EntityId>>) -> Vec<EntityId> {
    let mut ids: Vec<_> = entities.into_iter().map(Into::into).collect();
    ids.sort_unstable();
    ids
}

#[track_caller]
fn cut(sides: [Vec<EntityId>; 2], both_ways: bool) -> Partition {
    let (owner, token) = new_ticket(|core| {
        let token = core.new_token();
        core.announce(Change::Cut((core.entity(), token), Arc::new(Cut { sides, both_ways })));
        Ok(token)
    });
    Partition(owner, token)
}

/// The handle of a partition of the network. Any entity can repair the partition. Dropping the handle changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Partition(EntityId, u64);

impl Partition {
    /// Ends the partition, one lookahead from now, or at once in set-up.
    #[track_caller]
    pub fn repair(self) {
        let Self(owner, token) = self;
        with_core(|core| core.announce(Change::Repair(Some((owner, token)))));
    }
}

/// Ends every partition, one lookahead from now, or at once in set-up.
#[track_caller]
pub fn repair_all() {
    with_core(|core| core.announce(Change::Repair(None)));
}

/// Sets the share of network messages that is lost, one lookahead from now, or at once in set-up.
///
/// A share that is not from 0 to 1 ends the run with an error.
#[track_caller]
pub fn set_loss(share: f64) {
    attempt(|core| {
        if !(0.0..=1.0).contains(&share) {
            return Err(Error::misuse(format_args!("`set_loss` was given {share}"), "give a probability, from 0 to 1"));
        }
        core.announce(Change::Loss(share));
        Ok(())
    });
}
