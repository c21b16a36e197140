//! Families: an entity and its descendants. They call each other with no delay, so they share a core.

use rustc_hash::FxHashMap;

use super::Core;
use crate::EntityId;

/// The members of each family on this core, by root. An entity on its own is not listed.
pub(super) type Families = FxHashMap<EntityId, Vec<EntityId>>;

impl Core {
    /// Whether `other` is in the family of the current entity.
    #[inline]
    pub(super) fn is_relative(&self, other: EntityId) -> bool {
        !self.families.is_empty()
            && self.slots[self.current.slot].family().is_some_and(|root| {
                self.directory.slot_of(other).is_some_and(|at| self.slots[at].family() == Some(root))
            })
    }

    /// Adds the entity in slot `child` to the family of the one in slot `parent`.
    pub(super) fn adopt(&mut self, parent: u32, child: u32) {
        let root = self.slots[parent].family().unwrap_or_else(|| {
            let root = self.slots.id(parent);
            self.join_family(root, parent);
            root
        });
        self.join_family(root, child);
    }

    pub(super) fn join_family(&mut self, root: EntityId, member: u32) {
        self.slots[member].extra().family = Some(root);
        self.families.entry(root).or_default().push(self.slots.id(member));
    }

    /// The slots of an entity's whole family, or its own alone.
    pub(super) fn household(&self, at: u32) -> Vec<u32> {
        let Some(root) = self.slots[at].family() else { return vec![at] };
        self.families[&root].iter().filter_map(|&member| self.directory.slot_of(member)).collect()
    }
}
