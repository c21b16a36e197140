//! Finds out which queries had a conflict.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

use ges_core::engine::PendingEvent;
use ges_core::{EntityId, Time};

use crate::decisions::Decisions;

#[derive(Default)]
pub(super) struct Scorecard {
    /// The queries that may yet have a conflict, and the approvals among them, by the entity and the time of their event.
    open: BTreeMap<(EntityId, Time), (u64, u64)>,
    decisions: Decisions,
}

impl Scorecard {
    pub fn decisions(&self) -> Decisions {
        self.decisions
    }

    pub fn note_query(&mut self, event: &PendingEvent, is_approved: bool) {
        let (queries, approvals) = self.open.entry((event.entity, event.time)).or_default();
        *queries += 1;
        *approvals += u64::from(is_approved);
        self.decisions.queries += 1;
        self.decisions.approvals += u64::from(is_approved);
    }

    /// Notes that an event has run, which is a conflict for the queries about later events of its entity.
    pub fn note_run(&mut self, event: &PendingEvent) {
        let later = (Excluded((event.entity, event.time)), Included((event.entity, Time::MAX)));
        for (_, (queries, approvals)) in self.open.extract_if(later, |_, _| true) {
            self.decisions.conflicts += queries;
            self.decisions.false_approvals += approvals;
        }
    }

    /// Forgets the queries about events before the global virtual time, which can have no conflict any more.
    pub fn settle(&mut self, floor: Time) {
        self.open.retain(|&(_, time), _| time >= floor);
    }
}
