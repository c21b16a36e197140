//! A queue for the processes of one entity. It consists of a list, a semaphore that counts the items, and a semaphore
//! that counts the free room.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::semaphore::Permits;
use super::wait::{Halt, Waiter};
use super::{handover, suspend};
use crate::deadlock::Source;
use crate::{Entity, Value, Waitable, WaitableIn};

#[derive(Debug)]
struct State<T> {
    items: Mutex<VecDeque<T>>,
    capacity: usize,
    filled: Permits,
    room: Permits,
}

impl<T> State<T> {
    fn items(&self) -> MutexGuard<'_, VecDeque<T>> {
        self.items.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds an item, for which the caller has taken a permit of `room`.
    fn add(&self, item: T) {
        self.items().push_back(item);
        self.filled.give(1);
    }

    /// Removes the first item, for which the caller has taken a permit of `filled`.
    fn remove(&self) -> T {
        let item = self.items().pop_front().expect("an item for each permit");
        self.room.give(1);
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
        Self(Arc::new(State { items: Mutex::new(items), capacity, filled, room }))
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
        let has_room: bool = self.0.room.try_take(1);
        if !has_room {
            return Err(item);
        }
        self.0.add(item);
        Ok(())
    }

    /// Returns a wait for room, which then adds the item. A wait that gives up drops the item.
    pub fn put(&self, item: T) -> Put<T> {
        handover::note_handle();
        Put(Arc::clone(&self.0), item)
    }

    /// Returns a wait for the next item.
    pub fn pop(&self) -> Pop<T> {
        handover::note_handle();
        Pop(Arc::clone(&self.0))
    }

    /// Takes the next item, if there is one that has not been promised to a waiter.
    #[must_use]
    pub fn try_pop(&self) -> Option<T> {
        self.0.filled.try_take(1).then(|| self.0.remove())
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

impl<T: Serialize> Serialize for Queue<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        handover::note_visit("Queue", Arc::strong_count(&self.0));
        (&*self.0.items(), self.0.capacity).serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Queue<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(|(items, capacity)| Self::with(items, capacity))
    }
}

/// A wait for an item of a [`Queue`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Pop<T>(Arc<State<T>>);

impl<T> Waitable for Pop<T> {
    type Output = T;
}

impl<E: Entity, T: Value> WaitableIn<E> for Pop<T> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<T, Halt> {
        self.0.filled.take(1, Source::Signal, waiter)?;
        Ok(self.0.remove())
    }

    fn blank() -> T {
        suspend::blank()
    }
}

/// A wait for room in a [`Queue`].
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Put<T>(Arc<State<T>>, T);

impl<T> Waitable for Put<T> {
    type Output = ();
}

impl<E: Entity, T> WaitableIn<E> for Put<T> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        let Self(queue, item) = self;
        queue.room.take(1, Source::Signal, waiter)?;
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
