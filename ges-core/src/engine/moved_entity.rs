//! An entity that goes to another thread as it is, by pointer.
//!
//! Only an entity with no stack can do that. It is then at a safe point, so it needs no journal and no replay, and
//! nothing of it is serialised.

use std::fmt;

use super::core::Core;
use super::parts::ids::SlotId;
use super::parts::slot::Slot;
use crate::{EntityId, Time};

/// An entity between two cores of one process.
pub struct MovedEntity {
    pub(super) id: EntityId,
    pub(super) slot: Slot,
    home: u16,
    /// When the entity's last message will have arrived, if its host is ever to be forgotten.
    host_needed_until: Option<Time>,
}

impl Core {
    /// Takes an entity off this core. The caller says where the entity is now.
    pub(super) fn move_out(&mut self, at: SlotId) -> MovedEntity {
        self.wrap(at, |core, id| core.entities.remove(at, core.island_host(id)))
    }

    /// Takes an entity out for a loan. Its slot stays reserved, so events can still be queued for it.
    pub(super) fn lend_out(&mut self, at: SlotId) -> MovedEntity {
        self.wrap(at, |core, _| core.entities.take_for_loan(at))
    }

    #[inline]
    fn wrap(&mut self, at: SlotId, take: impl FnOnce(&mut Self, EntityId) -> Slot) -> MovedEntity {
        // A `State` is `Send` only on this condition.
        assert!(self.entities[at].is_movable(), "an entity with a stack stays on its thread");
        let id: EntityId = self.entities.id(at).expect("the slot has an entity");
        if let Some(journals) = &mut self.journals {
            journals.close(at);
        }
        let home: u16 = self.entities.home(at);
        MovedEntity { id, home, host_needed_until: self.shared.host_needed_until(id), slot: take(self, id) }
    }

    /// Gives an entity a slot on this core.
    pub(super) fn move_in(&mut self, entity: MovedEntity) {
        let at: SlotId = self.insert(entity.id, entity.slot);
        self.entities.set_home(at, entity.home);
        self.unwrap(entity.id, at, entity.host_needed_until);
    }

    /// Puts an entity back into the slot from which it was lent.
    pub(super) fn put_back(&mut self, entity: MovedEntity, at: SlotId) {
        self.entities[at] = entity.slot;
        self.unwrap(entity.id, at, entity.host_needed_until);
    }

    #[inline]
    fn unwrap(&mut self, id: EntityId, at: SlotId, host_needed_until: Option<Time>) {
        if let Some(time) = host_needed_until {
            self.shared.keep_host_until(id, time);
        }
        if let Some(root) = self.entities[at].family() {
            self.entities.join_family(root, at);
        }
        if self.entities[at].has_crashed() {
            self.run.start_screening();
        }
    }
}

impl fmt::Debug for MovedEntity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.slot.state.ty().name, self.id)
    }
}
