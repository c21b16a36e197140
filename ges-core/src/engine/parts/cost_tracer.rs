//! Times each event of a core, and finds its cause.
//!
//! The clock is read once for each event. So that little else counts towards an event's cost, the tracer only notes what it
//! sees, and works through its notes in batches with the clock stopped.
//!
//! An event names its sender and the sender's counter. Its cause is the event in which that counter passed that value, so
//! no send need be watched.

use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::ids::SlotId;
use super::lap_clock::LapClock;
use crate::engine::data::cost_trace::{CostTrace, NO_CAUSE, TracedEntity, TracedEvent};
use crate::types::event::Key;
use crate::{EntityId, memory};

/// The number of notes in a batch.
const BATCH: usize = 2048;
/// The memory for this many notes is prefetched at once.
const PREFETCHED: usize = 32;
/// The search for a cause begins among this many of the latest raises, which fill a cache line.
const RECENT: usize = 8;
/// The position of an entity that has had no event.
const NOBODY: u32 = u32::MAX;
/// From the first of these numbers of events on, a trace has room for all that it may get, up to the second.
const LONG_TRACE: usize = 1 << 18;
const MOST_RESERVED: usize = 1 << 25;
/// Tracing adds about as much to an event as this many readings of the clock: one reading, the notes, and a switch of stacks.
const READINGS_PER_EVENT: f32 = 2.5;

/// What the core knows of an event that it has run.
pub(crate) struct Note {
    /// The event, but for its cost, its cause and its generation.
    pub event: TracedEvent,
    pub key: Key,
    pub target: EntityId,
    /// The counter of the event's target afterwards.
    pub counter: u64,
}

/// An event that has raised the counter of its entity.
#[derive(Clone, Copy)]
struct Raise {
    /// The counter afterwards. The limit on the events keeps nearly all counters within this type.
    counter: u32,
    event: u32,
}

pub(crate) struct CostTracer {
    trace: CostTrace,
    /// Where the trace goes in the end.
    destination: Arc<Mutex<CostTrace>>,
    most_events: usize,
    notes: Vec<Note>,
    clock: LapClock,
    /// The nanoseconds of this batch that belong to no single event.
    common_cost: f32,
    last_key: Option<Key>,
    /// For each slot, the entity that has last had an event there, and its position in the trace.
    in_slots: Vec<(EntityId, u32)>,
    /// The positions of the entities of set-up, by number, and those of the others.
    numbered: Vec<u32>,
    derived: FxHashMap<EntityId, u32>,
    /// Whether the entity of the running event has retired.
    has_retired: bool,
    /// The founders of the spawned entities that have had no event yet.
    founders: FxHashMap<EntityId, EntityId>,
    /// The raises of each entity of the trace, in order.
    raises: Vec<Vec<Raise>>,
}

impl CostTracer {
    pub fn new(methods: Vec<&'static str>, most_events: usize, destination: Arc<Mutex<CostTrace>>) -> Self {
        Self {
            trace: CostTrace { methods, ..CostTrace::default() },
            destination,
            most_events: most_events.min(NO_CAUSE as usize),
            notes: Vec::with_capacity(BATCH),
            clock: LapClock::new(),
            common_cost: 0.0,
            last_key: None,
            in_slots: Vec::new(),
            numbered: Vec::new(),
            derived: FxHashMap::default(),
            has_retired: false,
            founders: FxHashMap::default(),
            raises: Vec::new(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.trace.events.len() + self.notes.len() >= self.most_events
    }

    /// Leaves the time since the last reading out of all costs.
    pub fn restart_clock(&mut self) {
        self.clock.take_lost_time();
    }

    /// Shares the time since the last reading among the events of the batch.
    pub fn end_common_work(&mut self) {
        self.common_cost += self.clock.lap(1.0);
    }

    /// The position in the trace of the entity in a slot, if it has had an event.
    #[inline]
    pub fn position_in(&self, slot: SlotId, entity: EntityId) -> Option<u32> {
        let (known, position) = *self.in_slots.get(slot as usize)?;
        (known == entity).then_some(position)
    }

    /// Prefetches what [`position_in`](Self::position_in) reads.
    #[inline]
    pub fn prefetch(&self, slot: SlotId) {
        memory::prefetch(self.in_slots.as_ptr().wrapping_add(slot as usize));
    }

    #[inline]
    pub fn position_of(&self, entity: EntityId) -> Option<u32> {
        let position = if entity.is_from_setup() {
            self.numbered.get(entity.as_u64() as usize)
        } else {
            self.derived.get(&entity)
        };
        position.copied().filter(|&position| position != NOBODY)
    }

    pub fn note_retirement(&mut self) {
        self.has_retired = true;
    }

    /// Whether an entity has retired since the last call.
    #[inline]
    pub fn take_retirement(&mut self) -> bool {
        std::mem::take(&mut self.has_retired)
    }

    /// Adds an entity before its first event, and returns its position. This works out its founder.
    pub fn add_entity(&mut self, slot: Option<SlotId>, entity: TracedEntity) -> u32 {
        self.end_common_work();
        let position: u32 = self.trace.entities.len() as u32;
        let founder: EntityId = self.founders.remove(&entity.id).unwrap_or(entity.id);
        self.trace.entities.push(TracedEntity { founder, ..entity });
        if entity.id.is_from_setup() {
            let number: usize = entity.id.as_u64() as usize;
            self.numbered.resize(self.numbered.len().max(number + 1), NOBODY);
            self.numbered[number] = position;
        } else {
            self.derived.insert(entity.id, position);
        }
        self.raises.push(Vec::new());
        if let Some(slot) = slot.map(|slot| slot as usize) {
            self.in_slots.resize(self.in_slots.len().max(slot + 1), (EntityId::SETUP, NOBODY));
            self.in_slots[slot] = (entity.id, position);
        }
        self.clock.restart();
        position
    }

    pub fn note_spawn(&mut self, creator: EntityId, spawned: EntityId) {
        if let Some(position) = self.position_of(creator).filter(|_| !self.is_full()) {
            self.founders.insert(spawned, self.trace.entities[position as usize].founder);
        }
    }

    /// Adds an event that has ended just now, on a core of this `size`.
    #[inline]
    pub fn add(&mut self, mut note: Note, size: impl FnOnce() -> usize) {
        note.event.cost = self.clock.lap(READINGS_PER_EVENT);
        self.notes.push(note);
        if self.notes.len() == BATCH {
            self.trace.size = self.trace.size.max(size());
            self.end_batch();
        }
    }

    #[inline(never)]
    fn end_batch(&mut self) {
        let common_cost: f32 = std::mem::take(&mut self.common_cost) / self.notes.len().max(1) as f32;
        // A table that is never filled costs no memory, whereas each growth would copy it.
        let is_long: bool = self.trace.events.len() >= LONG_TRACE;
        let room: usize =
            if is_long { self.most_events.min(MOST_RESERVED).saturating_sub(self.trace.events.len()) } else { 0 };
        memory::reserve(&mut self.trace.events, room);
        let mut notes: Vec<Note> = std::mem::take(&mut self.notes);
        for some in notes.chunks(PREFETCHED) {
            let senders: [Option<u32>; PREFETCHED] = self.prefetch_raises(some);
            for (note, sender) in some.iter().zip(senders) {
                self.add_to_trace(note, sender, common_cost);
            }
        }
        notes.clear();
        self.notes = notes;
        self.restart_clock();
    }

    /// Prefetches the latest raises of the senders and the targets of some notes. Returns the positions of those senders.
    fn prefetch_raises(&self, notes: &[Note]) -> [Option<u32>; PREFETCHED] {
        let sender_of = |note: &Note| {
            // The solver of flows has the id of set-up, and sends nothing of its own.
            let sender: EntityId = Some(note.key.sender).filter(|&sender| sender != EntityId::SETUP)?;
            if sender == note.target { Some(note.event.entity) } else { self.position_of(sender) }
        };
        let senders: [Option<u32>; PREFETCHED] = std::array::from_fn(|at| notes.get(at).and_then(sender_of));
        for entity in senders.into_iter().flatten().chain(notes.iter().map(|note| note.event.entity)) {
            let end: *const Raise = self.raises[entity as usize].as_ptr_range().end;
            memory::prefetch(end);
            memory::prefetch(end.wrapping_sub(RECENT));
        }
        senders
    }

    #[inline]
    fn add_to_trace(&mut self, &Note { event, key, counter, .. }: &Note, sender: Option<u32>, common_cost: f32) {
        let last: Option<Key> = self.last_key.replace(key);
        let begins_generation: bool = last.is_none_or(|last| last.time != key.time || last.generation < key.generation);
        let cause: u32 = sender.and_then(|sender| self.cause_of(key, sender)).unwrap_or(NO_CAUSE);
        let raise = Raise { counter: counter.try_into().unwrap_or(u32::MAX), event: self.trace.events.len() as u32 };
        let raises: &mut Vec<Raise> = &mut self.raises[event.entity as usize];
        if raises.last().map_or(0, |last| last.counter) < raise.counter {
            raises.push(raise);
        }
        self.trace.events.push(TracedEvent { cost: event.cost + common_cost, cause, begins_generation, ..event });
    }

    /// The event that has sent the one with this `key`, whose sender is at the position `sender`.
    #[inline]
    fn cause_of(&self, key: Key, sender: u32) -> Option<u32> {
        let raises: &[Raise] = &self.raises[sender as usize];
        let is_before = |raise: &Raise| u64::from(raise.counter) <= key.counter;
        // Most causes are recent, so the search widens from the end.
        let mut width: usize = RECENT;
        while width < raises.len() && !is_before(&raises[raises.len() - width]) {
            width *= 4;
        }
        let recent: &[Raise] = &raises[raises.len().saturating_sub(width)..];
        recent.get(recent.partition_point(is_before)).map(|raise| raise.event)
    }

    /// Hands the trace to its destination.
    pub fn finish(mut self) {
        self.end_batch();
        *self.destination.lock().unwrap_or_else(PoisonError::into_inner) = self.trace;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{id, time};

    #[test]
    fn the_cause_is_the_event_in_which_the_senders_counter_passed_that_of_the_event() {
        let destination = Arc::new(Mutex::new(CostTrace::default()));
        let mut tracer = CostTracer::new(Vec::new(), usize::MAX, Arc::clone(&destination));
        let [sender, receiver] = [1, 2].map(|number| {
            let id = id(number);
            tracer.add_entity(None, TracedEntity { id, type_name: "", root: id, founder: id, host: None })
        });
        let mut add = |entity, from, sent_as, counter| {
            let key = Key { sender: from, counter: sent_as, ..Key::first_at(time(0)) };
            tracer.add(
                Note {
                    event: TracedEvent { entity, ..TracedEvent::default() },
                    key,
                    target: id(u64::from(entity) + 1),
                    counter,
                },
                || 0,
            );
        };
        // Of the sender's events, each even one sends three events and each odd one sends none.
        (0..3000).for_each(|event| add(sender, EntityId::SETUP, event, 3 * (event / 2 + 1)));
        (0..4500).for_each(|counter| add(receiver, id(1), counter, 0));
        tracer.finish();
        let causes = Vec::from_iter(destination.lock().unwrap().events.iter().map(|event| event.cause));
        assert_eq!(causes[..3000], [NO_CAUSE; 3000]);
        assert_eq!(causes[3000..], Vec::from_iter((0..4500).map(|counter| counter / 3 * 2)));
    }
}
