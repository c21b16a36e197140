//! The shared state that all entities can see: names, groups, hosts and their failures, partitions, links and the rate of loss.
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
use crate::network::outages::Outages;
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
    SetHost(EntityId, Host),
    /// Forgets the host of a retired entity.
    ForgetHost(EntityId),
    /// A host fails (`true`) or is repaired (`false`).
    Host(Host, bool),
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

/// The failures of hosts, and how far their entities have been told of them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HostStates {
    pub(crate) outages: Outages,
    /// The model's changes that the entities are yet to be told of.
    pub(crate) untold: BTreeSet<(Time, Host)>,
    /// The entities have been told of the profiles' changes before this time.
    pub(crate) told_until: Time,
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
    /// A checkpoint has this after the rest, and one of format 1 lacks it.
    #[serde(skip)]
    pub hosts: HostStates,
}

impl World {
    pub(crate) fn new(loss: f64) -> Self {
        Self { loss, faulty: loss > 0.0, ..Self::default() }
    }

    /// Notes that the network has faults from the start.
    pub(crate) fn with_faults(self, is_faulty: bool) -> Self {
        Self { faulty: self.faulty || is_faulty, ..self }
    }

    /// The failures and repairs of hosts so far.
    #[must_use]
    pub fn outages(&self) -> &Outages {
        &self.hosts.outages
    }

    /// The same after all changes that the model has made or announced.
    #[must_use]
    pub fn planned_outages(&self) -> Outages {
        let mut outages: Outages = self.hosts.outages.clone();
        for (&(time, ..), change) in &self.pending {
            if let Change::Host(host, is_failure) = *change {
                outages.note(host, time, is_failure);
            }
        }
        outages
    }

    /// The host of an entity, if the network has hosts.
    #[must_use]
    pub fn host_of(&self, entity: EntityId) -> Option<Host> {
        self.residents.get(entity)
    }

    /// Whether an update is a retirement that no event could see yet.
    pub(crate) fn defers(&self, update: &Update) -> bool {
        matches!(update.change, Change::Retire(_)) && !self.any_listed
    }

    /// Takes a change from this core or another, to be applied when it is due.
    pub(crate) fn schedule(&mut self, update: Update) {
        match update.change {
            _ if self.defers(&update) => {
                self.deferred_retirements.push(update);
                return;
            }
            Change::Name(..) | Change::Join(..) => {
                self.any_listed = true;
                self.pending.extend(self.deferred_retirements.drain(..).map(|update| (update.order, update.change)));
            }
            Change::SetHost(..) => {
                self.apply(update.time(), update.change);
                return;
            }
            Change::Host(host, _) => {
                self.faulty = true;
                self.hosts.untold.insert((update.time(), host));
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
            let ((time, ..), change) = next.remove_entry();
            self.apply(time, change);
        }
        self
    }

    fn apply(&mut self, time: Time, change: Change) {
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
            Change::SetHost(entity, host) => self.residents.insert(entity, host),
            Change::ForgetHost(entity) => self.residents.remove(entity),
            Change::Host(host, is_failure) => self.hosts.outages.note(host, time, is_failure),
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

#[cfg(test)]
mod tests {
    use super::*;

    const A: EntityId = EntityId::from_u64(1);
    const B: EntityId = EntityId::from_u64(2);
    const C: EntityId = EntityId::from_u64(3);

    fn at(nanos: u64) -> Time {
        Time::from_nanos(nanos)
    }

    fn update(nanos: u64, number: u64, change: Change) -> Update {
        Update { order: (at(nanos), Key::first_at(Time::ZERO), number), change }
    }

    fn name(entity: EntityId) -> Change {
        Change::Name("leader".into(), Listed { entity, proxy_type: "NodeProxy" })
    }

    fn join(entity: EntityId) -> Change {
        Change::Join("peers".into(), Listed { entity, proxy_type: "NodeProxy" })
    }

    fn cut(counter: u64, from: EntityId, to: EntityId, both_ways: bool) -> Change {
        Change::Cut((A, counter), Arc::new(Cut { sides: [vec![from], vec![to]], both_ways }))
    }

    /// A world in which the first change is due at 1 ns, the second at 2 ns, and so on.
    fn with_changes(changes: impl IntoIterator<Item = Change>) -> World {
        let mut world = World::new(0.0);
        for (nanos, change) in (1..).zip(changes) {
            world.schedule(update(nanos, 0, change));
        }
        world
    }

    fn leader(world: &World) -> Option<EntityId> {
        world.named("leader").map(|listed| listed.entity)
    }

    fn peers(world: &World) -> Vec<EntityId> {
        world.members("peers").map(|listed| listed.entity).collect()
    }

    #[test]
    fn a_change_takes_effect_exactly_at_its_time() {
        let mut world = World::new(0.0);
        world.schedule(update(10, 0, name(A)));
        assert_eq!(world.next_change(), at(10));
        assert_eq!(leader(world.at(at(9))), None);
        assert_eq!(leader(world.at(at(10))), Some(A));
        assert_eq!(world.next_change(), Time::MAX);
    }

    #[test]
    fn the_order_of_arrival_does_not_matter() {
        let updates = [update(5, 9, name(A)), update(10, 0, name(B)), update(10, 1, name(C))];
        for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0], [2, 0, 1]] {
            let mut world = World::new(0.0);
            for index in order {
                world.schedule(updates[index].clone());
            }
            assert_eq!(leader(world.at(at(5))), Some(A));
            assert_eq!(leader(world.at(at(10))), Some(C));
        }
    }

    #[test]
    fn a_group_lists_each_member_once_in_the_order_of_ids() {
        let leave = |entity| Change::Leave("peers".into(), entity);
        let mut world = with_changes([join(C), join(A), join(C), leave(B), leave(C), leave(A)]);
        assert_eq!(peers(world.at(at(4))), [A, C]);
        assert_eq!(peers(world.at(at(5))), [A]);
        assert!(world.at(at(6)).groups.is_empty());
    }

    #[test]
    fn a_retired_entity_loses_only_the_names_that_it_still_has() {
        let mut world = with_changes([name(A), join(A), join(B), name(B), Change::Retire(A), Change::Retire(B)]);
        world.at(at(5));
        assert_eq!((leader(&world), peers(&world)), (Some(B), vec![B]));
        world.at(at(6));
        assert_eq!((leader(&world), peers(&world)), (None, vec![]));
        assert!(world.listings.is_empty());
    }

    #[test]
    fn a_retirement_undoes_an_earlier_listing_that_arrives_later() {
        let mut world = World::new(0.0);
        world.schedule(update(20, 0, Change::Retire(A)));
        assert_eq!(world.next_change(), Time::MAX);
        world.catch_up(at(5));
        world.schedule(update(10, 0, name(A)));
        assert_eq!(leader(world.at(at(19))), Some(A));
        assert_eq!(leader(world.at(at(20))), None);
    }

    #[test]
    fn past_retirements_leave_nothing_behind() {
        let mut world = with_changes([Change::Retire(A), Change::Retire(B)]);
        world.catch_up(at(1));
        assert_eq!(world.deferred_retirements.len(), 1);
        world.catch_up(at(2));
        assert!(world.deferred_retirements.is_empty());
    }

    #[test]
    fn a_host_is_known_at_once_and_forgotten_on_time() {
        let spawned = A.derive(0);
        let mut world = with_changes([Change::SetHost(spawned, Host::from_index(4)), Change::ForgetHost(spawned)]);
        assert_eq!(world.host_of(spawned), Some(Host::from_index(4)));
        assert_eq!(world.at(at(1)).host_of(spawned), Some(Host::from_index(4)));
        assert_eq!(world.at(at(2)).host_of(spawned), None);
    }

    #[test]
    fn a_partition_loses_messages_in_its_directions_until_it_is_repaired() {
        let repairs = [Change::Repair(Some((A, 0))), Change::Repair(None)];
        let mut world = with_changes([cut(0, A, B, false), cut(1, B, C, true)].into_iter().chain(repairs));
        let mut lost = |nanos| {
            let world = world.at(at(nanos));
            let pairs = [(A, B), (B, A), (B, C), (C, B), (A, C)];
            pairs.map(|(from, to)| world.fault(from, to, 0.5) == Some(Fault::Partition))
        };
        assert_eq!(lost(2), [true, false, true, true, false]);
        assert_eq!(lost(3), [false, false, true, true, false]);
        assert_eq!(lost(4), [false; 5]);
    }

    #[test]
    fn random_loss_takes_the_numbers_below_its_share() {
        let mut world = with_changes([Change::Loss(0.25), cut(0, A, B, true)]);
        assert_eq!(world.fault(A, B, 0.0), None);
        assert_eq!(world.at(at(1)).fault(A, B, 0.24), Some(Fault::Loss));
        assert_eq!(world.fault(A, B, 0.25), None);
        assert_eq!(world.at(at(2)).fault(A, B, 0.24), Some(Fault::Partition));
    }

    #[test]
    fn the_network_is_faulty_from_the_announcement_of_a_fault_on() {
        assert!(World::new(0.1).is_faulty());
        assert!(!with_changes([name(A), Change::Link(0, LinkChange::Bandwidth(1.0))]).is_faulty());
        for fault in [cut(0, A, B, true), Change::Loss(0.5), Change::Link(0, LinkChange::Down(true))] {
            let mut world = with_changes([fault, Change::Repair(None)]);
            assert!(world.is_faulty());
            assert!(world.at(at(2)).is_faulty());
        }
    }
}
