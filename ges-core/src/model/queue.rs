//! A queue for the processes of one entity. It consists of a list, a semaphore that counts the items, and a semaphore
//! that counts the free room.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::attempt::attempt;
use super::item_copies::{ItemCopies, ItemCopy};
use super::semaphore::{Permits, StoredPermits};
use super::wait::{Halt, Waiter};
use super::{handover, suspend};
use crate::deadlock::Source;
use crate::value::links::{Hold, Link, StoredLink};
use crate::value::{self, One, Purpose};
use crate::{Entity, Result, Value, Waitable, WaitableIn, context};

/// The part of a queue that does not depend on the type of its items.
#[derive(Debug, Default)]
struct Counts {
    filled: Permits,
    room: Permits,
    copies: ItemCopies,
}

#[derive(Debug)]
struct State<T> {
    items: Mutex<VecDeque<T>>,
    capacity: usize,
    counts: Link<Counts>,
    /// The [version](ItemCopies::version) of `counts.copies` when this list of items was made.
    version: u64,
    /// This is set once the items have to be copied for waits that refer to an earlier list.
    copy_item: OnceLock<fn(&T) -> ItemCopy>,
}

impl<T> State<T> {
    /// Locks the items, and drops those of which a wait has taken the copy.
    fn items(&self) -> MutexGuard<'_, VecDeque<T>> {
        let mut items = self.items.lock().unwrap_or_else(PoisonError::into_inner);
        if self.copy_item.get().is_some() {
            let taken: usize = self.counts.copies.count_taken().min(items.len());
            context::muted(|| drop(items.drain(..taken)));
        }
        items
    }

    /// Copies the first items, if waits that refer to an earlier list may need them.
    fn copy_first(&self, items: &VecDeque<T>) {
        if let Some(copy_item) = self.copy_item.get() {
            self.counts.copies.fill(self.counts.is_held(), &|at| items.get(at).map(copy_item));
        }
    }

    fn add(&self, item: T) {
        let mut items = self.items();
        items.push_back(item);
        self.copy_first(&items);
        drop(items);
        self.counts.filled.give(1);
    }

    fn remove(&self) -> T {
        let mut items = self.items();
        let item: T = items.pop_front().expect("an item for each permit");
        if self.copy_item.get().is_some() {
            self.counts.copies.drop_first();
            self.copy_first(&items);
        }
        drop(items);
        self.counts.room.give(1);
        item
    }
}

/// A first-in, first-out queue through which the processes of one entity hand items to each other. Keep it in a field.
///
/// `let job = self.wait(self.jobs.pop());` waits for the next item. Waiters are served in the order of their arrival.
#[derive(Debug)]
pub struct Queue<T>(Arc<State<T>>);

impl<T> Queue<T> {
    /// An empty queue with no bound.
    #[must_use]
    pub fn new() -> Self {
        Self::bounded(usize::MAX)
    }

    /// An empty queue that holds at most `capacity` items.
    #[must_use]
    pub fn bounded(capacity: usize) -> Self {
        Self::with(VecDeque::new(), capacity)
    }

    fn with(items: VecDeque<T>, capacity: usize) -> Self {
        let filled = Permits::new(items.len());
        let room = Permits::new(capacity.saturating_sub(items.len()));
        Self::on(Link::new(Counts { filled, room, copies: ItemCopies::default() }), items, capacity)
    }

    fn on(counts: Link<Counts>, items: VecDeque<T>, capacity: usize) -> Self {
        let version: u64 = counts.copies.version();
        Self(Arc::new(State { items: Mutex::new(items), capacity, counts, version, copy_item: OnceLock::new() }))
    }

    /// Adds an item.
    ///
    /// # Panics
    ///
    /// If a bounded queue has no room.
    #[track_caller]
    pub fn push(&self, item: T) {
        let has_room: bool = self.try_push(item).is_ok();
        assert!(has_room, "the queue is full; use `try_push`, or wait for `put`");
    }

    /// Adds an item if there is room.
    ///
    /// # Errors
    ///
    /// Returns the item if the queue has no room.
    pub fn try_push(&self, item: T) -> Result<(), T> {
        let has_room: bool = self.0.counts.room.try_take(1);
        if !has_room {
            return Err(item);
        }
        self.0.add(item);
        Ok(())
    }

    /// Returns a wait for room, which then adds the item. A wait that gives up drops the item.
    pub fn put(&self, item: T) -> Put<T> {
        // The item could not be added to a list that a replay has loaded meanwhile.
        Put(Arc::clone(&self.0), item, handover::hold(&self.0.counts).pinned())
    }

    /// Returns a wait for the next item.
    pub fn pop(&self) -> Pop<T> {
        Pop(Arc::clone(&self.0), handover::hold(&self.0.counts))
    }

    /// Takes the next item, if there is one that has not been promised to a waiter.
    #[must_use]
    pub fn try_pop(&self) -> Option<T> {
        self.0.counts.filled.try_take(1).then(|| self.0.remove())
    }

    /// The number of items.
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.items().len()
    }

    /// Whether the queue has no items.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// An empty queue with the same bound. A crash resets a volatile queue to this.
    pub(super) fn wiped(&self) -> Self {
        Self::bounded(self.0.capacity)
    }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// What a snapshot stores of a queue that suspended tasks refer to: its link, and the permits for items and for room.
type Held = (StoredLink, StoredPermits, StoredPermits);

impl<T: Serialize> Serialize for Queue<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        handover::note_visit("Queue", self.0.counts.owners());
        let State { capacity, counts, version, copy_item, .. } = &*self.0;
        if Purpose::current() != Purpose::Link {
            return (&*self.0.items(), capacity).serialize(serializer);
        }
        if *version > 0 {
            copy_item.get_or_init(|| ItemCopy::of::<T>);
        }
        let items = self.0.items();
        self.0.copy_first(&items);
        let held: Option<Held> = counts.store().map(|link| (link, counts.filled.store(), counts.room.store()));
        (&*items, capacity, held).serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Queue<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if Purpose::current() != Purpose::Link {
            return Deserialize::deserialize(deserializer).map(|(items, capacity)| Self::with(items, capacity));
        }
        let (items, capacity, held): (VecDeque<T>, usize, Option<Held>) = Deserialize::deserialize(deserializer)?;
        let Some((link, filled, room)) = held else { return Ok(Self::with(items, capacity)) };
        let counts: Link<Counts> = Link::load(&link);
        counts.filled.load(filled);
        counts.room.load(room);
        counts.copies.begin_version(link.holds());
        Ok(Self::on(counts, items, capacity))
    }
}

/// A wait for an item of a [`Queue`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Pop<T>(Arc<State<T>>, Hold<Counts>);

impl<T> Waitable for Pop<T> {
    type Output = T;
}

impl<E: Entity, T: Value> WaitableIn<E> for Pop<T> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<T, Halt> {
        /// Empties an earlier list, whose items are copies that the model must not see dropped.
        struct Outdated<'a, T>(&'a State<T>);
        impl<T> Drop for Outdated<'_, T> {
            fn drop(&mut self) {
                if self.0.version != self.0.counts.copies.version() {
                    context::muted(|| self.0.items.lock().unwrap_or_else(PoisonError::into_inner).clear());
                }
            }
        }
        let Self(queue, mut counts) = self;
        let _outdated = Outdated(&queue);
        // The copy of an item would not share the item's own semaphores and queues.
        if counts.is_counted() && value::profile_of::<One<T>>().may_hold_waitable {
            counts = counts.pinned();
        }
        counts.filled.take(1, Source::Signal, waiter)?;
        if queue.version == counts.copies.version() {
            return Ok(queue.remove());
        }
        let item: Result<T> = counts.copies.take();
        counts.room.give(1);
        attempt(|_| item).ok_or(Halt::Refused)
    }

    fn blank() -> T {
        suspend::blank()
    }
}

/// A wait for room in a [`Queue`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Put<T>(Arc<State<T>>, T, Hold<Counts>);

impl<T> Waitable for Put<T> {
    type Output = ();
}

impl<E: Entity, T> WaitableIn<E> for Put<T> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        let Self(queue, item, counts) = self;
        counts.room.take(1, Source::Signal, waiter)?;
        queue.add(item);
        Ok(())
    }

    fn blank() {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_queue_keeps_its_order_and_its_bound() {
        let queue = Queue::bounded(2);
        queue.push(1_u8);
        let copy: Queue<u8> = postcard::from_bytes(&postcard::to_stdvec(&queue).unwrap()).unwrap();
        assert_eq!([copy.try_push(2), copy.try_push(3)], [Ok(()), Err(3)]);
        assert_eq!(copy.try_pop(), Some(1));
        copy.push(4);
        assert_eq!([(); 3].map(|()| copy.try_pop()), [Some(2), Some(4), None]);
    }
}
