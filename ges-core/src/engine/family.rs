//! Families: an entity and its descendants. They call each other with no delay, so they share a core.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Core;
use super::directory::Location;
use crate::EntityId;

/// The members of each family on this core, by root, which may have retired. An entity on its own is not listed.
pub(super) type Families = FxHashMap<EntityId, BTreeSet<EntityId>>;

impl Core {
    /// Whether the entity at a location is in the family of the current entity.
    #[inline]
    pub(super) fn is_relative(&self, other: Option<Location>) -> bool {
        let Some(Location::Here(at)) = other else { return false };
        self.slots[self.current.slot].family().is_some_and(|root| self.slots[at].family() == Some(root))
    }

    /// Adds the entity in slot `child` to the family of `parent`, which is in slot `at`.
    pub(super) fn adopt(&mut self, parent: EntityId, at: u32, child: u32) {
        let root = self.slots[at].family().unwrap_or_else(|| {
            self.join_family(parent, at);
            parent
        });
        self.join_family(root, child);
    }

    pub(super) fn join_family(&mut self, root: EntityId, member: u32) {
        self.slots[member].extra().family = Some(root);
        self.families.entry(root).or_default().extend(self.slots.id(member));
    }

    pub(super) fn leave_family(&mut self, root: EntityId, member: EntityId) {
        if let Some(members) = self.families.get_mut(&root)
            && members.remove(&member)
            && members.is_empty()
        {
            self.families.remove(&root);
        }
    }

    /// The entities that move with the one in a slot, itself too: its island or its family. `None` if it moves alone.
    pub(super) fn companions(&self, at: u32) -> Option<&BTreeSet<EntityId>> {
        self.neighbours(self.slots.id(at)?).or_else(|| self.families.get(&self.slots[at].family()?))
    }

    /// The slots of those, or its own alone.
    pub(super) fn household(&self, at: u32) -> Vec<u32> {
        let Some(companions) = self.companions(at) else { return vec![at] };
        companions.iter().filter_map(|&member| self.directory.slot_of(member)).collect()
    }
}
