//! The events of a core.
//!
//! An event is *stored* from its making until its handler has taken its arguments. It is *queued* as well while it waits
//! for its time. A timer is a queued call that its sender can still cancel, so it is also listed under its ticket.

use std::ops::{Index, IndexMut, Range};

use rustc_hash::FxHashMap;

use super::ids::SlotId;
use crate::id::Ticket;
use crate::queue::{Entry, EventId, Queue};
use crate::types::event::{Event, Kind};
use crate::{EntityId, Time};

pub(crate) struct EventSet {
    queue: Queue,
    /// The timers in the queue, by sender and counter.
    timers: FxHashMap<Ticket, EventId>,
}

impl EventSet {
    /// `ties` is the seed that reorders simultaneous events.
    pub fn new(ties: Option<u64>) -> Self {
        Self { queue: Queue::new(ties), timers: FxHashMap::default() }
    }

    /// Stores a blank event, for the caller to fill in place.
    #[inline(always)]
    pub fn allocate(&mut self) -> (EventId, &mut Event) {
        self.queue.store.allocate()
    }

    /// Stores an event, and does not queue it.
    #[inline(always)]
    pub fn store(&mut self, event: Event) -> EventId {
        self.queue.store.insert(event)
    }

    /// Stores many events, and does not queue them.
    pub fn store_all(&mut self, events: Vec<Event>) -> Vec<EventId> {
        self.queue.store.insert_all(events)
    }

    /// Takes out an event that is not queued.
    #[inline(always)]
    pub fn remove(&mut self, id: EventId) -> Event {
        self.queue.store.remove(id)
    }

    /// Moves an event that is not queued to the end of a `batch` for another core.
    #[inline(always)]
    pub fn export(&mut self, id: EventId, batch: &mut Vec<Event>) {
        self.queue.store.export(id, batch);
    }

    /// Stores an event from another core, and does not queue it. A spent event is left in its place.
    #[inline(always)]
    pub fn import(&mut self, event: &mut Event) -> EventId {
        self.queue.store.import(event)
    }

    /// Drops an event that is not queued.
    #[inline(always)]
    pub fn release(&mut self, id: EventId) {
        self.queue.store.release(id);
    }

    /// Frees the place of an event that is not queued. The caller must spend the event before another is stored.
    #[inline(always)]
    pub fn vacate(&mut self, id: EventId) -> &mut Event {
        self.queue.store.vacate(id)
    }

    /// The event under an id that may be out of date.
    #[inline]
    pub fn get(&self, id: EventId) -> Option<&Event> {
        self.queue.store.get(id)
    }

    /// Whether `id` still stands for the wake-up that an entity has sent itself with this token.
    #[inline]
    pub fn is_wake_up(&self, id: EventId, (entity, token): Ticket) -> bool {
        self.get(id).is_some_and(|event| event.kind() == Kind::Wake && event.target == entity && event.counter == token)
    }

    /// All stored events.
    pub fn stored(&self) -> impl Iterator<Item = (EventId, &Event)> {
        self.queue.store.iter()
    }

    /// Some stored event, chosen by a random number. That may find none.
    pub fn pick(&self, random: u64) -> Option<&Event> {
        self.queue.store.pick(random)
    }

    /// The number of places that a search of all stored events has to look through.
    pub fn capacity(&self) -> usize {
        self.queue.store.capacity()
    }

    /// Queues a stored event, which is due at `time` for the entity in `slot`. Few events, if any, are before `now`.
    #[inline(always)]
    pub fn enqueue(&mut self, id: EventId, time: Time, slot: SlotId, now: Time) {
        self.queue.push(id, time, slot, now);
    }

    /// Takes a queued event out of the queue, the store and the list of timers.
    pub fn cancel(&mut self, id: EventId) -> Event {
        let event: Event = self.queue.cancel(id);
        if event.kind() == Kind::Timer {
            self.unlist_timer((event.sender, event.counter));
        }
        event
    }

    /// The number of queued events.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// The ids of the queued events, in no order.
    pub fn queued_ids(&self) -> impl Iterator<Item = EventId> {
        self.queue.ids()
    }

    /// A time that is no later than the next event. It is [`Time::MAX`] just if no event is queued.
    pub fn next_time(&mut self) -> Time {
        self.queue.next_time()
    }

    /// Whether some event is queued for a time before `end`. It may have been cancelled.
    #[inline]
    pub fn has_any_before(&mut self, end: Time) -> bool {
        self.queue.has_any_before(end)
    }

    /// About how many events are queued for times before `end`. It may stop counting at `enough`.
    pub fn count_before(&mut self, end: Time, enough: usize) -> usize {
        self.queue.count_before(end, enough)
    }

    /// Puts the queued events aside in `other`, and takes over those that were put there. All stay stored here.
    pub fn swap_queue(&mut self, other: &mut Queue) {
        self.queue.swap_entries(other);
    }

    /// Takes all events off the queue, in no order. They stay stored, and the timers among them stay listed.
    pub fn drain_queue(&mut self) -> Vec<Entry> {
        self.queue.drain()
    }

    /// Frees what the queue still has of cancelled events.
    pub fn sweep(&mut self) {
        self.queue.sweep();
    }

    /// Takes an event that is not queued out of the store and the list of timers.
    #[inline]
    pub fn take(&mut self, id: EventId) -> Event {
        let event: Event = self.remove(id);
        if event.kind() == Kind::Timer {
            self.unlist_timer((event.sender, event.counter));
        }
        event
    }

    /// Whether `id` still stands for a timer.
    pub fn is_timer(&self, id: EventId) -> bool {
        self.get(id).is_some_and(|event| event.kind() == Kind::Timer)
    }

    /// The listed timers, each with the entity that has set it.
    pub fn timers(&self) -> impl Iterator<Item = (EntityId, EventId)> {
        self.timers.iter().map(|(&(owner, _), &id)| (owner, id))
    }

    /// Takes the next event off the queue, if it is before `bound`. The event stays stored.
    #[inline(always)]
    pub fn pop_before(&mut self, bound: Time) -> Option<Entry> {
        self.queue.pop_before(bound)
    }

    /// Undoes the last [`pop_before`](Self::pop_before).
    pub fn put_back(&mut self, entry: Entry) {
        self.queue.put_back(entry);
    }

    /// The next event, if it is before `bound` and can be had without any sorting.
    #[inline(always)]
    pub fn peek_ready(&self, bound: Time) -> Option<Entry> {
        self.queue.peek_ready(bound)
    }

    /// Takes the event that [`peek_ready`](Self::peek_ready) has shown off the queue.
    #[inline(always)]
    pub fn skip(&mut self) {
        self.queue.skip();
    }

    /// The number of events that were taken from the queue's present sorted run.
    #[inline(always)]
    pub fn taken(&self) -> usize {
        self.queue.taken()
    }

    /// The events that will probably be taken in these turns from now, for prefetching.
    #[inline(always)]
    pub fn upcoming(&self, turns: Range<usize>) -> &[Entry] {
        self.queue.upcoming(turns)
    }

    /// The address of an event, for prefetching.
    #[inline(always)]
    pub fn address(&self, id: EventId) -> *const Event {
        self.queue.store.address(id)
    }

    pub fn list_timer(&mut self, ticket: Ticket, id: EventId) {
        self.timers.insert(ticket, id);
    }

    /// Takes a timer off the list, and returns its id. The timer stays in the queue.
    pub fn unlist_timer(&mut self, ticket: Ticket) -> Option<EventId> {
        self.timers.remove(&ticket)
    }

    pub fn has_timer(&self, ticket: Ticket) -> bool {
        self.timers.contains_key(&ticket)
    }

    /// Asserts, between events, that exactly the queued timers are listed.
    pub fn check(&self) {
        let mut count: usize = 0;
        for (id, event) in self.stored().filter(|(_, event)| event.kind() == Kind::Timer) {
            assert!(self.timers.get(&(event.sender, event.counter)) == Some(&id), "a timer is not listed");
            count += 1;
        }
        assert_eq!(count, self.timers.len(), "a timer that is gone is still listed");
    }
}

impl Index<EventId> for EventSet {
    type Output = Event;

    #[inline(always)]
    fn index(&self, id: EventId) -> &Event {
        &self.queue.store[id]
    }
}

impl IndexMut<EventId> for EventSet {
    #[inline(always)]
    fn index_mut(&mut self, id: EventId) -> &mut Event {
        &mut self.queue.store[id]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, id, time};

    fn add(events: &mut EventSet, kind: Kind, nanos: u64, counter: u64) -> EventId {
        let id = events.store(event(kind, nanos, counter));
        events.enqueue(id, time(nanos), 0, Time::ZERO);
        id
    }

    #[test]
    fn a_cancelled_timer_leaves_the_queue_and_the_list() {
        let mut events = EventSet::new(None);
        let timer = add(&mut events, Kind::Timer, 10, 0);
        events.list_timer((id(1), 0), timer);
        add(&mut events, Kind::Wake, 20, 1);
        events.check();

        events.cancel(timer);
        events.check();
        assert!(!events.has_timer((id(1), 0)));
        assert!(events.pop_before(time(20)).is_none());
        let next = events.pop_before(time(21)).unwrap();
        assert_eq!(events[next.id()].counter, 1);
    }

    #[test]
    #[should_panic = "a timer is not listed"]
    fn the_check_finds_a_timer_that_cannot_be_cancelled() {
        let mut events = EventSet::new(None);
        add(&mut events, Kind::Timer, 10, 0);
        events.check();
    }

    #[test]
    fn an_id_that_was_reused_is_not_taken_for_the_old_wake_up() {
        let mut events = EventSet::new(None);
        let old = events.store(event(Kind::Wake, 10, 5));
        assert!(events.is_wake_up(old, (id(2), 5)));
        events.release(old);
        events.store(event(Kind::Wake, 10, 6));
        assert!(!events.is_wake_up(old, (id(2), 5)));
    }
}
