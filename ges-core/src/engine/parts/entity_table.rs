//! The entities of a core, where all other entities are, and which entities must move together.
//!
//! A *family* is an entity and its descendants. Its members call each other with no delay, so they share a core. So do
//! the entities of an [island](super::islands). A function that needs the host of an entity is given that, since hosts
//! are part of the state that all cores share.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use rustc_hash::{FxHashMap, FxHashSet};

use super::directory::{Directory, Location};
use super::ids::SlotId;
use super::islands::Islands;
use super::slot::Slot;
use crate::engine::data::nobody::Nobody;
use crate::types::state::State;
use crate::{EntityId, Host, memory};

#[derive(Default)]
pub(crate) struct EntityTable {
    /// A vacant slot holds a `Nobody`, so that using a slot takes no check.
    slots: Vec<Slot>,
    /// The entity in each slot, or `SETUP` for a vacant one.
    ids: Vec<EntityId>,
    /// In a pool, the core that set-up has chosen for the entity in each slot, or for its creator. It is 0 beyond the end.
    homes: Vec<u16>,
    vacant: Vec<SlotId>,
    directory: Directory,
    /// The members of each family on this core, by root. The root may have retired. An entity on its own is not listed.
    families: FxHashMap<EntityId, BTreeSet<EntityId>>,
    islands: Option<Islands>,
    /// The entities whose retirement was broadcast by one core before their making was by another.
    retired_early: FxHashSet<EntityId>,
}

impl EntityTable {
    /// Makes room for so many more entities.
    pub fn reserve(&mut self, more: usize) {
        memory::reserve(&mut self.slots, more);
        self.ids.reserve(more);
    }

    /// Adds an entity to this core.
    pub fn insert(&mut self, id: EntityId, slot: Slot) -> SlotId {
        let at: SlotId = self.insert_unlisted(id, slot);
        self.directory.set(id, Location::Here(at));
        at
    }

    /// Fills a slot that the directory does not point to, as set-up does for itself.
    pub fn insert_unlisted(&mut self, id: EntityId, slot: Slot) -> SlotId {
        if let Some(at) = self.vacant.pop() {
            self.slots[at as usize] = slot;
            self.ids[at as usize] = id;
            return at;
        }
        self.reserve(1);
        self.slots.push(slot);
        self.ids.push(id);
        i32::try_from(self.slots.len() - 1).expect("a core holds fewer than 2^31 entities") as SlotId
    }

    /// Takes an entity out of its slot, its family and its island. The caller says where the entity is now.
    pub fn remove(&mut self, at: SlotId, host: Option<Host>) -> Slot {
        debug_assert_eq!(self[at].suspended(), 0, "an entity leaves its slot with no task");
        let id: EntityId = std::mem::replace(&mut self.ids[at as usize], EntityId::SETUP);
        if let Some(root) = self[at].family() {
            self.leave_family(root, id);
        }
        if let (Some(islands), Some(host)) = (&mut self.islands, host) {
            islands.remove_member(host, id);
        }
        self.vacant.push(at);
        self.set_home(at, 0);
        self.take_for_loan(at)
    }

    /// Takes an entity out of its slot, which stays reserved for it. No event may be delivered there meanwhile.
    pub fn take_for_loan(&mut self, at: SlotId) -> Slot {
        let placeholder = Slot::with_stream(State::new(Nobody), self[at].rng.clone(), 0);
        std::mem::replace(&mut self[at], placeholder)
    }

    /// Has the next entities fill the vacant slots in rising order. That lets the directory find them by their numbers.
    pub fn sort_vacant(&mut self) {
        self.vacant.sort_unstable_by(|first, second| second.cmp(first));
    }

    #[inline]
    pub fn home(&self, at: SlotId) -> u16 {
        self.homes.get(at as usize).copied().unwrap_or(0)
    }

    #[inline]
    pub fn set_home(&mut self, at: SlotId, home: u16) {
        if home != self.home(at) {
            self.homes.resize(self.slots.len(), 0);
            self.homes[at as usize] = home;
        }
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// Takes another directory, and enters this core's entities in it.
    pub fn replace_directory(&mut self, mut directory: Directory) {
        for (id, at) in self.occupied() {
            directory.set(id, Location::Here(at));
        }
        self.directory = directory;
        self.retired_early.clear();
    }

    /// Gives an entity the location that it had before a loan, or none.
    pub fn reset_location(&mut self, entity: EntityId, location: Option<Location>) {
        match location {
            Some(location) => self.directory.set(entity, location),
            None => self.directory.remove(entity),
        }
    }

    /// Gives up all entities, in the order of their slots. The directory stays as it is.
    pub fn take_states(&mut self) -> Vec<(EntityId, State)> {
        let mut states: Vec<(EntityId, State)> = Vec::with_capacity(self.len());
        self.vacant = Vec::new();
        let all = std::mem::take(&mut self.ids).into_iter().zip(std::mem::take(&mut self.slots));
        states.extend(all.filter(|(id, _)| *id != EntityId::SETUP).map(|(id, slot)| (id, slot.state)));
        states
    }

    #[inline]
    pub fn get(&self, at: SlotId) -> Option<&Slot> {
        self.slots.get(at as usize)
    }

    /// The address of a slot, for prefetching.
    #[inline]
    pub fn address(&self, at: SlotId) -> *const Slot {
        self.slots.as_ptr().wrapping_add(at as usize)
    }

    /// The entity in a slot, if there is one.
    #[inline]
    pub fn id(&self, at: SlotId) -> Option<EntityId> {
        self.ids.get(at as usize).copied().filter(|&id| id != EntityId::SETUP)
    }

    /// The entities of this core, in the order of their slots.
    pub fn occupied(&self) -> impl Iterator<Item = (EntityId, SlotId)> {
        (0..self.end()).filter_map(|at| Some((self.id(at)?, at)))
    }

    /// One more than the highest slot that was ever used.
    #[inline]
    pub fn end(&self) -> SlotId {
        self.slots.len() as SlotId
    }

    /// The number of entities on this core.
    pub fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    /// Where an entity is. `None` if this core knows of no such entity.
    #[inline]
    pub fn location(&self, entity: EntityId) -> Option<Location> {
        self.directory.get(entity)
    }

    /// The location for the fast path of a send. See [`Directory::numbered_or_here`].
    #[inline(always)]
    pub fn quick_location(&self, entity: EntityId, look_up: bool, here: SlotId) -> Option<Location> {
        self.directory.numbered_or_here(entity, look_up, here)
    }

    /// The slot of an entity, if it is on this core.
    #[inline]
    pub fn slot_of(&self, entity: EntityId) -> Option<SlotId> {
        self.directory.slot_of(entity)
    }

    /// The slot of an event's target, which is `queued_for` unless the entity has left that slot since.
    #[inline]
    pub fn slot_of_target(&self, target: EntityId, queued_for: SlotId) -> Option<SlotId> {
        if self.id(queued_for) == Some(target) { Some(queued_for) } else { self.slot_of(target) }
    }

    /// Whether there is an entity in a slot, and anything waits for it.
    #[inline(always)]
    pub fn is_waited_for(&self, at: SlotId) -> bool {
        (at as usize) < self.slots.len() && self[at].is_waited_for()
    }

    /// Notes that an entity is on another core.
    pub fn set_remote(&mut self, entity: EntityId, core: usize) {
        self.directory.set(entity, Location::Away(core as u32));
    }

    /// Notes that an entity is on no core any more.
    pub fn forget(&mut self, entity: EntityId) {
        self.directory.remove(entity);
    }

    /// Notes the retirement of an entity whose making this core has yet to learn of.
    pub fn note_early_retirement(&mut self, entity: EntityId) {
        self.retired_early.insert(entity);
    }

    pub fn early_retirements(&self) -> impl Iterator<Item = EntityId> {
        self.retired_early.iter().copied()
    }

    /// Whether an entity whose making this core has just learnt of is known to have retired.
    pub fn take_early_retirement(&mut self, entity: EntityId) -> bool {
        self.retired_early.remove(&entity)
    }

    #[inline(always)]
    pub fn has_families(&self) -> bool {
        !self.families.is_empty()
    }

    /// Whether the entity at a location is in the family of the one in slot `at`.
    #[inline]
    pub fn are_relatives(&self, at: SlotId, other: Option<Location>) -> bool {
        let Some(Location::Here(other)) = other else { return false };
        self[at].family().is_some_and(|root| self[other].family() == Some(root))
    }

    /// Adds a child to the family of its parent. A parent that has no family becomes the root of one.
    pub fn adopt(&mut self, parent: SlotId, child: SlotId) {
        if self[parent].family().is_none() {
            self.join_family(self.ids[parent as usize], parent);
        }
        let root: EntityId = self[parent].family().expect("the parent has a family by now");
        self.join_family(root, child);
    }

    pub fn join_family(&mut self, root: EntityId, member: SlotId) {
        self[member].extra().family = Some(root);
        self.families.entry(root).or_default().insert(self.ids[member as usize]);
    }

    fn leave_family(&mut self, root: EntityId, member: EntityId) {
        let Some(members) = self.families.get_mut(&root) else { return };
        members.remove(&member);
        if members.is_empty() {
            self.families.remove(&root);
        }
    }

    /// The members of a family that is on this core.
    pub fn family(&self, root: EntityId) -> Option<&BTreeSet<EntityId>> {
        self.families.get(&root)
    }

    pub fn set_islands(&mut self, islands: Islands) {
        self.islands = Some(islands);
    }

    pub fn islands(&self) -> Option<&Islands> {
        self.islands.as_ref()
    }

    pub fn islands_mut(&mut self) -> Option<&mut Islands> {
        self.islands.as_mut()
    }

    /// Notes that the island of a host is on `core`.
    pub fn place_island(&mut self, host: Host, core: usize) {
        if let Some(islands) = &mut self.islands {
            islands.set_core(host, core);
        }
    }

    /// Lists an entity of this core among those that move with its island.
    pub fn join_island(&mut self, host: Host, entity: EntityId) {
        if let Some(islands) = &mut self.islands {
            islands.add_member(host, entity);
        }
    }

    /// The entity in a slot and all that move with it: its island, or else its family. `None` if it moves alone.
    pub fn migration_group(&self, at: SlotId, host: Option<Host>) -> Option<&BTreeSet<EntityId>> {
        let island = self.islands.as_ref().zip(host).and_then(|(islands, host)| islands.members(islands.of_host(host)));
        island.or_else(|| self.family(self[at].family()?))
    }

    /// The number of slots and directory entries that a [`check`](Self::check) looks at.
    pub fn size(&self) -> usize {
        self.slots.len() + self.directory.entries()
    }

    /// Asserts, between events, that the directory and the slots are inverses, and that no family or island is split.
    pub fn check(&self) {
        for (id, at) in self.occupied() {
            assert_eq!(self.slot_of(id), Some(at), "the directory does not point to the slot of {id}");
            if let Some(root) = self[at].family() {
                assert!(self.family(root).is_some_and(|members| members.contains(&id)), "{id} is not in its family");
            }
        }
        assert_eq!(self.directory.count_here(), self.len(), "the directory points to a vacant slot");
        let of_islands = self.islands.iter().flat_map(Islands::all_members);
        for member in self.families.values().flatten().copied().chain(of_islands) {
            assert!(self.slot_of(member).is_some(), "{member} has left the core of its family or island");
        }
    }
}

impl Index<SlotId> for EntityTable {
    type Output = Slot;

    #[inline]
    fn index(&self, at: SlotId) -> &Slot {
        &self.slots[at as usize]
    }
}

impl IndexMut<SlotId> for EntityTable {
    #[inline]
    fn index_mut(&mut self, at: SlotId) -> &mut Slot {
        &mut self.slots[at as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{id, slot};

    /// A table with the entities from 1 to `count`, in the slots from 0 on.
    fn table(count: u64) -> EntityTable {
        let mut table = EntityTable::default();
        for number in 1..=count {
            table.insert(id(number), slot(number));
        }
        table
    }

    #[test]
    fn an_event_finds_its_target_after_the_slot_has_gone_to_another_entity() {
        let mut table = table(2);
        table.remove(0, None);
        table.set_remote(id(1), 3);
        assert_eq!(table.insert(id(9), slot(9)), 0);
        assert_eq!(table.slot_of_target(id(1), 0), None);

        assert_eq!(table.insert(id(1), slot(1)), 2);
        assert_eq!(table.slot_of_target(id(1), 0), Some(2));
        table.check();
    }

    #[test]
    fn a_family_outlives_its_root() {
        let mut table = table(4);
        table.adopt(0, 1);
        table.adopt(1, 2);
        table.remove(0, None);
        table.forget(id(1));
        table.check();
        assert_eq!(table.migration_group(2, None), Some(&BTreeSet::from([id(2), id(3)])));
        assert!(table.are_relatives(1, table.location(id(3))));
        assert!(!table.are_relatives(1, table.location(id(4))));
        assert_eq!(table.migration_group(3, None), None);
    }

    #[test]
    fn an_island_moves_as_a_whole_with_the_families_in_it() {
        let mut table = table(3);
        table.set_islands(Islands::new([0, 0, 1].into(), vec![0, 0]));
        for (host, entity) in [(0, 1), (0, 2), (1, 3)] {
            table.join_island(Host::from_index(host), id(entity));
        }
        table.adopt(0, 1);
        assert_eq!(table.migration_group(0, Some(Host::from_index(0))).map(BTreeSet::len), Some(3));
        table.place_island(Host::from_index(1), 5);
        let cores = [0, 1, 2].map(|host| table.islands().unwrap().core_of(Host::from_index(host)));
        assert_eq!(cores, [5, 5, 0]);
    }

    #[test]
    #[should_panic = "the directory points to a vacant slot"]
    fn the_check_finds_an_entity_that_left_without_an_address() {
        let mut table = table(2);
        table.remove(0, None);
        table.check();
    }
}
