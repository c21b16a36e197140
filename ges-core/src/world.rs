//! The little that all entities can see: names, groups, hosts, partitions, links and the rate of loss.
//!
//! Every core has a copy. A change takes effect one lookahead after the event that made it, which is the earliest
//! time that every core is sure to have heard of it. So all copies agree at any simulated time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use rustc_hash::FxHashMap;

use crate::losses::Fault;
use crate::name::Name;
use crate::network::fabric::{LinkChange, LinkStates};
use crate::residents::Residents;
use crate::types::event::Key;
use crate::{EntityId, Host, Time};

/// An entity under the type of proxy that it was listed with.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Listed(pub EntityId, #[serde(deserialize_with = "crate::name::deserialize")] pub Name);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    Name(Arc<str>, Listed),
    Join(Arc<str>, Listed),
    Leave(Arc<str>, EntityId),
    Retire(EntityId),
    Cut(CutId, Arc<Cut>),
    /// Of one partition, or of all.
    Repair(Option<CutId>),
    Loss(f64),
    Link(u32, LinkChange),
    /// A new entity has this host. That holds at once, since no other core can know the entity any sooner.
    Settle(EntityId, Host),
    /// The host of a retired entity is forgotten.
    Vacate(EntityId),
}

/// The entity that made a partition, and its counter.
pub(crate) type CutId = (EntityId, u64);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Cut {
    /// Both sorted.
    pub sides: [Vec<EntityId>; 2],
    pub both_ways: bool,
}

impl Cut {
    fn separates(&self, from: EntityId, to: EntityId) -> bool {
        let on = |side: usize, entity| self.sides[side].binary_search(&entity).is_ok();
        on(0, from) && on(1, to) || self.both_ways && on(1, from) && on(0, to)
    }
}

/// A change on its way to all cores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Update {
    /// When it takes effect, the event that made it, and a number that orders the changes of that event.
    pub(crate) order: (Time, Key, u64),
    pub(crate) change: Change,
}

/// One core's copy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct World {
    pending: BTreeMap<(Time, Key, u64), Change>,
    names: FxHashMap<Arc<str>, Listed>,
    groups: FxHashMap<Arc<str>, BTreeMap<EntityId, Listed>>,
    /// The names and groups under which each entity may be listed.
    listings: FxHashMap<EntityId, BTreeSet<Arc<str>>>,
    /// Whether any entity was ever given a name or a group.
    any_listed: bool,
    /// Until then, retirements wait here until they are due. They matter only if an earlier listing is yet to be heard
    /// of.
    unlisted: Vec<Update>,
    cuts: BTreeMap<CutId, Arc<Cut>>,
    loss: f64,
    pub(crate) links: LinkStates,
    pub(crate) residents: Residents,
    /// Whether the network has, or is about to get, any fault. It stays set.
    faulty: bool,
}

impl World {
    pub(crate) fn new(loss: f64) -> Self {
        Self { loss, faulty: loss > 0.0, ..Self::default() }
    }

    /// The host of an entity, if the network has any.
    #[must_use]
    pub fn host_of(&self, entity: EntityId) -> Option<Host> {
        self.residents.get(entity)
    }

    pub(crate) fn schedule(&mut self, update: Update) {
        match update.change {
            Change::Retire(_) if !self.any_listed => return self.unlisted.push(update),
            Change::Name(..) | Change::Join(..) => {
                self.any_listed = true;
                self.pending.extend(self.unlisted.drain(..).map(|update| (update.order, update.change)));
            }
            Change::Settle(..) => return self.apply(update.change),
            Change::Cut(..) | Change::Loss(_) | Change::Link(_, LinkChange::Down(true)) => self.faulty = true,
            _ => {}
        }
        self.pending.insert(update.order, update.change);
    }

    /// Forgets what has passed. All changes that are due by `now`, from any core, have been scheduled.
    pub(crate) fn catch_up(&mut self, now: Time) {
        self.unlisted.retain(|update| update.order.0 > now);
        self.at(now);
    }

    pub(crate) fn next_change(&self) -> Time {
        self.pending.first_key_value().map_or(Time::MAX, |((time, ..), _)| *time)
    }

    /// Makes the changes that are due.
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
                self.listings.entry(listed.0).or_default().insert(Arc::clone(&name));
                self.names.insert(name, listed);
            }
            Change::Join(group, listed) => {
                self.listings.entry(listed.0).or_default().insert(Arc::clone(&group));
                self.groups.entry(group).or_default().insert(listed.0, listed);
            }
            Change::Leave(group, entity) => self.leave(&group, entity),
            Change::Retire(entity) => {
                for name in self.listings.remove(&entity).unwrap_or_default() {
                    self.leave(&name, entity);
                    if self.names.get(&name).is_some_and(|listed| listed.0 == entity) {
                        self.names.remove(&name);
                    }
                }
            }
            Change::Cut(id, cut) => drop(self.cuts.insert(id, cut)),
            Change::Repair(Some(id)) => drop(self.cuts.remove(&id)),
            Change::Repair(None) => self.cuts.clear(),
            Change::Loss(loss) => self.loss = loss,
            Change::Link(link, change) => self.links.apply(link, change),
            Change::Settle(entity, host) => self.residents.insert(entity, host),
            Change::Vacate(entity) => self.residents.remove(entity),
        }
    }

    fn leave(&mut self, group: &str, entity: EntityId) {
        if let Some(members) = self.groups.get_mut(group)
            && members.remove(&entity).is_some()
            && members.is_empty()
        {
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

    /// The fault that loses a message which arrives now, if one does. `luck` is from 0 to 1.
    pub(crate) fn fault(&self, from: EntityId, to: EntityId, luck: f64) -> Option<Fault> {
        if self.cuts.values().any(|cut| cut.separates(from, to)) {
            return Some(Fault::Partition);
        }
        (luck < self.loss).then_some(Fault::Loss)
    }
}
