//! Matches anti-messages with the queued events that they cancel.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::event_set::EventSet;
use crate::engine::data::messages::AntiMessage;
use crate::id::Ticket;
use crate::queue::EventId;
use crate::types::event::{Event, Kind};

#[derive(Default)]
pub(crate) struct EventIndex {
    /// The ids of the events that are not where their sender has stored them. An entry may be out of date.
    ids: FxHashMap<Ticket, EventId>,
    /// The number of ids that the last pruning has left.
    pruned: usize,
    /// The anti-messages that are yet to be matched, each with the id that its event may have. The earliest comes first,
    /// so that no entity is rolled back twice.
    unmatched: BinaryHeap<Reverse<(AntiMessage, Option<EventId>)>>,
    /// The anti-messages that have overtaken their events.
    early: FxHashMap<Ticket, Vec<AntiMessage>>,
}

impl EventIndex {
    /// Notes the id of an event that its sender does not know.
    pub fn insert(&mut self, ticket: Ticket, id: EventId) {
        self.ids.insert(ticket, id);
    }

    /// The id of an event that has this ticket and `fits`. It is the `hint`, or the one that was inserted.
    pub fn find(
        &self,
        events: &EventSet,
        ticket: Ticket,
        hint: Option<EventId>,
        fits: impl Fn(&Event) -> bool,
    ) -> Option<EventId> {
        let is_there = |&id: &EventId| has_ticket(&events[id], ticket) && fits(&events[id]);
        hint.filter(is_there).or_else(|| self.ids.get(&ticket).copied().filter(is_there))
    }

    /// Forgets the events that are gone, whenever the index has doubled.
    pub fn prune(&mut self, events: &EventSet) {
        if self.ids.len() > 2 * self.pruned + 256 {
            self.ids.retain(|&ticket, &mut id| has_ticket(&events[id], ticket));
            self.pruned = self.ids.len();
        }
    }

    pub fn push_anti_message(&mut self, message: AntiMessage, hint: Option<EventId>) {
        self.unmatched.push(Reverse((message, hint)));
    }

    /// Takes the earliest anti-message that is yet to be matched, with its hint.
    pub fn pop_anti_message(&mut self) -> Option<(AntiMessage, Option<EventId>)> {
        self.unmatched.pop().map(|Reverse(earliest)| earliest)
    }

    /// Keeps an anti-message whose event has not come yet.
    pub fn keep_early(&mut self, message: AntiMessage) {
        self.early.entry((message.key.sender, message.key.counter)).or_default().push(message);
    }

    /// Takes the anti-message that has overtaken an event, and returns whether there was one.
    pub fn take_early(&mut self, event: &Event) -> bool {
        let ticket: Ticket = (event.sender, event.counter);
        let Some(waiting) = self.early.get_mut(&ticket) else { return false };
        let wanted = AntiMessage { key: event.key(), target: event.target };
        let Some(at) = waiting.iter().position(|early| *early == wanted) else { return false };
        waiting.remove(at);
        if waiting.is_empty() {
            self.early.remove(&ticket);
        }
        true
    }
}

fn has_ticket(event: &Event, ticket: Ticket) -> bool {
    event.kind() != Kind::Spent && (event.sender, event.counter) == ticket
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, id};

    #[test]
    fn an_early_anti_message_cancels_its_own_event_once_and_not_the_one_that_replaces_it() {
        let mut index = EventIndex::default();
        let cancelled = event(Kind::Call, 10, 4);
        index.keep_early(AntiMessage { key: cancelled.key(), target: cancelled.target });
        assert!(!index.take_early(&event(Kind::Call, 11, 4)));
        assert!(index.take_early(&cancelled));
        assert!(!index.take_early(&cancelled));
    }

    #[test]
    fn a_hint_that_is_out_of_date_gives_way_to_the_index() {
        let (mut index, mut events) = (EventIndex::default(), EventSet::new(None));
        let [other, wanted] = [3, 4].map(|counter| events.store(event(Kind::Call, 10, counter)));
        assert!(index.find(&events, (id(1), 4), Some(other), |_| true).is_none());
        index.insert((id(1), 4), wanted);
        assert!(index.find(&events, (id(1), 4), Some(other), |_| true) == Some(wanted));
    }
}
