//! The shared state that all entities can see: names, groups, hosts, partitions, links and the rate of loss.
//!
//! Every core has a copy. A change takes effect one lookahead after the event that made it, which is the earliest time
//! by which every core is sure to have received it. So all copies agree at any simulated time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::losses::Fault;
use crate::name::Name;
use crate::network::fabric::{LinkChange, LinkStates};
use crate::residents::Residents;
use crate::types::event::Key;
use crate::{EntityId, Host, Time};

/// An entity, and the name of the proxy type that it was listed with.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Listed {
    pub entity: EntityId,
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub proxy_type: Name,
}

/// A change to the world. Checkpoints store this type, so the order of its variants is fixed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    /// Gives a name to an entity, and takes that name from any other.
    Name(Arc<str>, Listed),
    Join(Arc<str>, Listed),
    Leave(Arc<str>, EntityId),
    /// Takes a retired entity out of all its names and groups.
    Retire(EntityId),
    Cut(CutId, Arc<Cut>),
    /// Ends one partition, or all of them.
    Repair(Option<CutId>),
    Loss(f64),
    Link(u32, LinkChange),
    /// Records the host of a new entity. This takes effect at once, since no other core can learn of the entity any
    /// sooner.
    Settle(EntityId, Host),
    /// Forgets the host of a retired entity.
    Vacate(EntityId),
}

/// Names a partition by the entity that made it and that entity's counter.
pub(crate) type CutId = (EntityId, u64);

/// A partition of the network. It loses the messages from its first side to its second, and back too if `both_ways`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Cut {
    /// Each side is sorted.
    pub sides: [Vec<EntityId>; 2],
    pub both_ways: bool,
}

impl Cut {
    fn separates(&self, from: EntityId, to: EntityId) -> bool {
        let on = |side: usize, entity| self.sides[side].binary_search(&entity).is_ok();
        (on(0, from) && on(1, to)) || (self.both_ways && on(1, from) && on(0, to))
    }
}

/// A change that is broadcast to all cores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Update {
    /// The time at which the change takes effect, the event that made it, and a number that orders the changes of that
    /// event.
    pub(crate) order: (Time, Key, u64),
    pub(crate) change: Change,
}

impl Update {
    /// The time at which the change takes effect.
    fn time(&self) -> Time {
        let (time, ..) = self.order;
        time
    }
}

/// One core's copy of the shared state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct World {
    pending: BTreeMap<(Time, Key, u64), Change>,
    names: FxHashMap<Arc<str>, Listed>,
    groups: FxHashMap<Arc<str>, BTreeMap<EntityId, Listed>>,
    /// The names and groups under which each entity may be listed.
    listings: FxHashMap<EntityId, BTreeSet<Arc<str>>>,
    /// Whether any entity was ever given a name or a group.
    any_listed: bool,
    /// The retirements that are not yet due, while `any_listed` is false. They matter only if an earlier listing has
    /// yet to arrive from another core, so they are kept out of `pending`.
    deferred_retirements: Vec<Update>,
    cuts: BTreeMap<CutId, Arc<Cut>>,
    loss: f64,
    pub(crate) links: LinkStates,
    pub(crate) residents: Residents,
    /// Whether the network has, or is about to get, any fault. The flag is never cleared.
    faulty: bool,
}

impl World {
    pub(crate) fn new(loss: f64) -> Self {
        Self { loss, faulty: loss > 0.0, ..Self::default() }
    }

    /// The host of an entity, if the network has hosts.
    #[must_use]
    pub fn host_of(&self, entity: EntityId) -> Option<Host> {
        self.residents.get(entity)
    }

    /// Takes a change from this core or another, to be applied when it is due.
    pub(crate) fn schedule(&mut self, update: Update) {
        match update.change {
            Change::Retire(_) if !self.any_listed => {
                self.deferred_retirements.push(update);
                return;
            }
            Change::Name(..) | Change::Join(..) => {
                self.any_listed = true;
                self.pending.extend(self.deferred_retirements.drain(..).map(|update| (update.order, update.change)));
            }
            Change::Settle(..) => {
                self.apply(update.change);
                return;
            }
            Change::Cut(..) | Change::Loss(_) | Change::Link(_, LinkChange::Down(true)) => self.faulty = true,
            _ => {}
        }
        self.pending.insert(update.order, update.change);
    }

    /// Applies the changes that are due, and forgets the retirements that have passed. All changes that are due by
    /// `now`, from any core, must have been scheduled.
    pub(crate) fn catch_up(&mut self, now: Time) {
        self.deferred_retirements.retain(|update| update.time() > now);
        self.at(now);
    }

    /// The time of the earliest pending change, or [`Time::MAX`] if there is none.
    pub(crate) fn next_change(&self) -> Time {
        self.pending.first_key_value().map_or(Time::MAX, |((time, ..), _)| *time)
    }

    /// Applies the changes that are due by `now`.
    #[inline]
    pub(crate) fn at(&mut self, now: Time) -> &Self {
        while let Some(next) = self.pending.first_entry().filter(|next| next.key().0 <= now) {
            let change = next.remove();
            self.apply(change);
        }
        self
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Name(name, listed) => {
                self.listings.entry(listed.entity).or_default().insert(Arc::clone(&name));
                self.names.insert(name, listed);
            }
            Change::Join(group, listed) => {
                self.listings.entry(listed.entity).or_default().insert(Arc::clone(&group));
                self.groups.entry(group).or_default().insert(listed.entity, listed);
            }
            Change::Leave(group, entity) => self.leave(&group, entity),
            Change::Retire(entity) => {
                for name in self.listings.remove(&entity).unwrap_or_default() {
                    self.leave(&name, entity);
                    if self.names.get(&name).is_some_and(|listed| listed.entity == entity) {
                        self.names.remove(&name);
                    }
                }
            }
            Change::Cut(id, cut) => {
                self.cuts.insert(id, cut);
            }
            Change::Repair(Some(id)) => {
                self.cuts.remove(&id);
            }
            Change::Repair(None) => self.cuts.clear(),
            Change::Loss(loss) => self.loss = loss,
            Change::Link(link, change) => self.links.apply(link, change),
            Change::Settle(entity, host) => self.residents.insert(entity, host),
            Change::Vacate(entity) => self.residents.remove(entity),
        }
    }

    fn leave(&mut self, group: &str, entity: EntityId) {
        let Some(members) = self.groups.get_mut(group) else { return };
        members.remove(&entity);
        if members.is_empty() {
            self.groups.remove(group);
        }
    }

    pub(crate) fn named(&self, name: &str) -> Option<Listed> {
        self.names.get(name).copied()
    }

    pub(crate) fn members(&self, group: &str) -> impl Iterator<Item = Listed> {
        self.groups.get(group).into_iter().flat_map(BTreeMap::values).copied()
    }

    #[inline]
    pub(crate) fn is_faulty(&self) -> bool {
        self.faulty
    }

    /// The fault that loses a message which arrives now, if there is one. `message_random` is the message's own random
    /// number, from 0 to 1.
    pub(crate) fn fault(&self, from: EntityId, to: EntityId, message_random: f64) -> Option<Fault> {
        if self.cuts.values().any(|cut| cut.separates(from, to)) {
            return Some(Fault::Partition);
        }
        (message_random < self.loss).then_some(Fault::Loss)
    }
}
