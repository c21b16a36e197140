//! What passes between a lender and a borrower.

use std::fmt;
use std::sync::Arc;

use crate::engine::data::messages::Outbox;
use crate::engine::moved_entity::MovedEntity;
use crate::engine::parts::ids::SlotId;
use crate::engine::parts::run_state::Failure;
use crate::types::event::{Event, Key};
use crate::world::World;
use crate::{EntityId, Time};

/// Where a lent entity belongs on its lender.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub entity: EntityId,
    pub slot: SlotId,
    /// The root of the family in which the lender lists the entity.
    pub family: Option<EntityId>,
}

/// Some groups of entities with their events of one window.
pub struct Loan {
    pub(super) lender: usize,
    pub(super) preferred: usize,
    /// The nanoseconds that the events are expected to take.
    pub(super) work: f32,
    pub(super) places: Vec<Place>,
    /// The entity of each place.
    pub(super) entities: Vec<MovedEntity>,
    /// The events of the window, and all timers of the entities.
    pub(super) events: Vec<Event>,
    /// The events before this key are to run, also those that the entities send each other meanwhile.
    pub(super) end: Key,
    /// The lender's world, in which no change is due within the window.
    pub(super) world: Arc<World>,
    /// Whether the lender screens its events.
    pub(super) screening: bool,
}

impl Loan {
    /// The core that the loan is from.
    #[must_use]
    pub fn lender(&self) -> usize {
        self.lender
    }

    /// The core that has last run these entities, and may still have them in its cache.
    #[must_use]
    pub fn preferred(&self) -> usize {
        self.preferred
    }
}

/// A loan after its events have run.
pub struct Repayment {
    pub(super) borrower: usize,
    pub(super) places: Vec<Place>,
    /// The entities that come back, in the order of their places, and then the new ones.
    pub(super) entities: Vec<MovedEntity>,
    /// The entities that stay with the borrower, in order, each with the time until which its host is needed.
    pub(super) stayed: Vec<(EntityId, Option<Time>)>,
    /// The events that are left, and those that the entities have sent.
    pub(super) events: Vec<Event>,
    /// All other outputs.
    pub(super) outbox: Outbox,
    pub(super) failure: Option<Failure>,
    pub(super) last_event: Time,
    pub(super) screening: bool,
    /// The number of events that have run.
    pub(super) events_run: u64,
    /// The nanoseconds that the events would have taken on their lender, as far as one can tell.
    pub(super) work: f32,
}

impl Repayment {
    pub(super) fn has_stayed(&self, entity: EntityId) -> bool {
        self.stayed.binary_search_by_key(&entity, |&(stayed, _)| stayed).is_ok()
    }
}

impl fmt::Debug for Loan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a loan of {:?} from core {}", self.entities, self.lender)
    }
}

impl fmt::Debug for Repayment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a repayment of {:?} from core {}", self.entities, self.borrower)
    }
}
