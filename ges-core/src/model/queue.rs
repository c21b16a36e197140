//! A queue for the processes of one entity: a list, a semaphore that counts its items, and one that counts its room.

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

    /// Its room has been taken.
    fn add(&self, item: T) {
        self.items().push_back(item);
        self.filled.give(1);
    }

    /// One of the filled permits has been taken.
    fn remove(&self) -> T {
        let item = self.items().pop_front().expect("an item for each permit");
        self.room.give(1);
        item
    }
}

/// Items that the processes of one entity hand to each other, first in, first out. Keep it in a field.
///
/// `let job = self.wait(self.jobs.pop());` waits for the next. Waiters are served in the order of their arrival.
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
        let (filled, room) = (Permits::new(items.len()), Permits::new(capacity.saturating_sub(items.len())));
        Self(Arc::new(State { items: Mutex::new(items), capacity, filled, room }))
    }

    /// Adds an item.
    ///
    /// # Panics
    ///
    /// If a bounded queue has no room.
    #[track_caller]
    pub fn push(&self, item: T) {
        assert!(self.try_push(item).is_ok(), "the queue is full; use `try_push`, or wait for `put`");
    }

    /// Adds an item if there is room.
    ///
    /// # Errors
    ///
    /// The item, if there is none.
    pub fn try_push(&self, item: T) -> Result<(), T> {
        if !self.0.room.try_take(1) {
            return Err(item);
        }
        self.0.add(item);
        Ok(())
    }

    /// A wait for room, which then adds the item. One that gives up drops it.
    pub fn put(&self, item: T) -> Put<T> {
        handover::note_handle();
        Put(Arc::clone(&self.0), item)
    }

    /// A wait for the next item.
    pub fn pop(&self) -> Pop<T> {
        handover::note_handle();
        Pop(Arc::clone(&self.0))
    }

    /// The next item, if there is one that no waiter has been promised.
    #[must_use]
    pub fn try_pop(&self) -> Option<T> {
        self.0.filled.try_take(1).then(|| self.0.remove())
    }

    /// The number of items.
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.items().len()
    }

    /// Whether there is none.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// An empty queue with the same bound, which a crash leaves of a volatile one.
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
        self.0.filled.take(1, Source::Signal, waiter).map(|()| self.0.remove())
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
        self.0.room.take(1, Source::Signal, waiter).map(|()| self.0.add(self.1))
    }

    fn blank() {}
}
