//! Holds a core's events for their whole lives. An event does not move, and the queue passes only its id around.

use std::ops::{Index, IndexMut};

use crate::types::event::{Event, Kind};
use crate::{EntityId, memory};

/// The place of an event in its [`Store`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct EventId(pub(super) u32);

const END: u64 = u64::MAX;
/// The spare places are prefetched this many imports ahead.
const IMPORT_AHEAD: usize = 16;

pub(crate) struct Store {
    /// The vacant places form a free list: the `target` of each holds the index of the next.
    events: Vec<Event>,
    /// The head of the free list. It is the place that was vacated last, and so is likely to be in the cache.
    vacant: u64,
    /// The places that events for other cores have left. Events from other cores take these much later, when following the
    /// free list would be one cache miss after another.
    spare: Vec<EventId>,
}

impl Store {
    pub fn new() -> Self {
        Self { events: Vec::new(), vacant: END, spare: Vec::new() }
    }

    /// Inserts many events at once, and returns their ids. An empty store reuses the vector's memory.
    pub fn insert_all(&mut self, events: Vec<Event>) -> Vec<EventId> {
        if !self.events.is_empty() {
            return events.into_iter().map(|event| self.insert(event)).collect();
        }
        self.events = events;
        (0..u32::try_from(self.events.len()).expect("a core holds fewer than 2^32 events")).map(EventId).collect()
    }

    /// Takes a vacant place, and returns its spent event for the caller to fill.
    #[inline(always)]
    pub fn allocate(&mut self) -> (EventId, &mut Event) {
        if self.vacant >= self.events.len() as u64 {
            self.grow();
        }
        let at = self.vacant as usize;
        let event = &mut self.events[at];
        self.vacant = event.target.as_u64();
        (EventId(at as u32), event)
    }

    #[cold]
    fn grow(&mut self) {
        if let Some(id) = self.spare.pop() {
            self.vacate(id);
            return;
        }
        assert!(self.events.len() < u32::MAX as usize, "a core holds fewer than 2^32 events");
        memory::reserve(&mut self.events, 1);
        self.events.push(Event::spent());
        self.vacate(EventId(self.events.len() as u32 - 1));
    }

    #[inline]
    pub fn insert(&mut self, event: Event) -> EventId {
        let (id, place) = self.allocate();
        std::mem::forget(std::mem::replace(place, event));
        id
    }

    #[inline(always)]
    pub fn remove(&mut self, id: EventId) -> Event {
        let event = self[id].move_out();
        self.vacate(id);
        event
    }

    /// Moves an event for another core to the end of `batch`. This swaps, since the compiler copies an event that is passed
    /// by value in unaligned parts, which stalls the processor.
    #[inline(always)]
    pub fn export(&mut self, id: EventId, batch: &mut Vec<Event>) {
        batch.push(Event::spent());
        std::mem::swap(&mut self[id], batch.last_mut().expect("it was just added"));
        self.spare.push(id);
    }

    /// Inserts an event from another core, and leaves a spent one in its place.
    #[inline(always)]
    pub fn import(&mut self, event: &mut Event) -> EventId {
        if let Some(&soon) = self.spare.get(self.spare.len().wrapping_sub(IMPORT_AHEAD)) {
            memory::prefetch(self.address(soon));
        }
        let id: EventId = self.spare.pop().unwrap_or_else(|| self.allocate().0);
        std::mem::swap(&mut self[id], event);
        id
    }

    /// Drops an event.
    #[inline]
    pub fn release(&mut self, id: EventId) {
        self[id].spend();
        self.vacate(id);
    }

    /// Frees the place of an event that is spent, or that will be spent before the next allocation.
    #[inline(always)]
    pub fn vacate(&mut self, id: EventId) -> &mut Event {
        let event = &mut self.events[id.0 as usize];
        event.target = EntityId::from_u64(std::mem::replace(&mut self.vacant, id.0.into()));
        event
    }

    #[inline]
    pub fn get(&self, id: EventId) -> Option<&Event> {
        self.events.get(id.0 as usize)
    }

    /// The address of an event, without reading it.
    #[inline]
    pub fn address(&self, id: EventId) -> *const Event {
        self.events.as_ptr().wrapping_add(id.0 as usize)
    }

    /// The events that are not spent, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (EventId, &Event)> {
        (0..).map(EventId).zip(&self.events).filter(|(_, event)| event.kind() != Kind::Spent)
    }

    /// The event at a random place, or `None` if that place is vacant.
    pub fn pick(&self, random: u64) -> Option<&Event> {
        Some(&self.events[random.checked_rem(self.events.len() as u64)? as usize]).filter(|e| e.kind() != Kind::Spent)
    }

    /// The number of places, including the vacant ones.
    pub fn capacity(&self) -> usize {
        self.events.len()
    }
}

impl Index<EventId> for Store {
    type Output = Event;

    #[inline(always)]
    fn index(&self, id: EventId) -> &Event {
        &self.events[id.0 as usize]
    }
}

impl IndexMut<EventId> for Store {
    #[inline(always)]
    fn index_mut(&mut self, id: EventId) -> &mut Event {
        &mut self.events[id.0 as usize]
    }
}
