//! Shows a protocol the earliest events of a core, and runs the one that it selects, speculatively.

use serde::{Deserialize, Serialize};

use super::core::Core;
use super::data::messages::AntiMessage;
use crate::queue::Entry;
use crate::types::event::Event;
use crate::{EntityId, Time};

/// What a protocol sees of an event that has yet to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PendingEvent {
    /// When the event is due.
    pub time: Time,
    /// The entity that gets the event.
    pub entity: EntityId,
    /// The entity that has sent the event.
    pub sender: EntityId,
    /// A hash of the method, and of whether the event is its call, its reply or a wake-up. It is the same on all ranks.
    pub event_type: u64,
}

impl Core {
    /// Adds the first events before `bound` to a list, in their order, up to `most` of them.
    pub fn list_frontier(&mut self, bound: Time, most: usize, list: &mut Vec<PendingEvent>) {
        for entry in self.pop_several(bound, most) {
            list.push(self.describe_pending(&self.events[entry.id()]));
            self.events.put_back(entry);
        }
    }

    /// Runs the event at a `position` of the [frontier](Self::list_frontier), speculatively, and adds the events that it
    /// has sent to `children`. Returns false if the event was deferred instead.
    pub fn speculate_on(&mut self, position: usize, bound: Time, children: &mut Vec<PendingEvent>) -> bool {
        let mut entries: Vec<Entry> = self.pop_several(bound, position + 1);
        let Some(selected) = entries.pop() else { return false };
        for entry in entries {
            self.events.put_back(entry);
        }
        let time: Time = self.events[selected.id()].time;
        let exported_before: Vec<usize> = self.effects.outbox().events.iter().map(Vec::len).collect();
        let last: u64 = self.events_run() + 1;
        self.run_speculation(bound, last, |core| core.try_event(selected, last));
        if self.run.has_failed() || self.speculation.is_deferred(time) {
            return false;
        }
        for &(AntiMessage { key, target }, id) in self.speculation.history().sent_by_newest() {
            // The id of an event that has left the core, or has been cancelled, may belong to another by now.
            let queued = self.events.get(id).filter(|event| event.key() == key && event.target == target);
            children.extend(
                queued.filter(|_| self.entities.slot_of(target).is_some()).map(|event| self.describe_pending(event)),
            );
        }
        for (events, before) in self.effects.outbox().events.iter().zip(exported_before) {
            children.extend(events[before..].iter().map(|event| self.describe_pending(event)));
        }
        true
    }

    /// The events in the outbox that are for a core.
    pub fn unsent_events(&self, core: usize) -> impl Iterator<Item = PendingEvent> {
        self.effects.outbox().events[core].iter().map(|event| self.describe_pending(event))
    }

    fn pop_several(&mut self, bound: Time, most: usize) -> Vec<Entry> {
        let mut entries: Vec<Entry> = Vec::with_capacity(most);
        entries.extend(std::iter::from_fn(|| self.events.pop_before(bound)).take(most));
        entries
    }

    fn describe_pending(&self, event: &Event) -> PendingEvent {
        let method: u64 = self.rows[usize::from(event.row())].id;
        let event_type: u64 = method.wrapping_add(event.kind() as u64);
        PendingEvent { time: event.time, entity: event.target, sender: event.sender, event_type }
    }
}
