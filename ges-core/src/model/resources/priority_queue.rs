//! A queue whose items leave by priority, to waiters that may want only some of them.
//!
//! The filter of a waiter is on its stack. So new items are *offered* to one waiter after another: each is woken, looks at the
//! items, and passes the offer on while any are left.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::linked::{self, Linked, Locked, report};
use crate::deadlock::Source;
use crate::id::Ticket;
use crate::model::suspend;
use crate::model::wait::{Halt, Waiter};
use crate::value::links::Hold;
use crate::{Entity, Reply, Time, Value, Waitable, WaitableIn, gauge};

/// The items by priority and arrival, each with the time of that. They are stored as a list, since JSON has only text for keys.
#[derive(Debug)]
struct Items<T, P>(BTreeMap<(P, u64), (Time, T)>);

impl<T: Serialize, P: Serialize> Serialize for Items<T, P> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(&self.0)
    }
}

impl<'de, T: Deserialize<'de>, P: Deserialize<'de> + Ord> Deserialize<'de> for Items<T, P> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(|items| Self(BTreeMap::from_iter(items)))
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(bound(deserialize = "T: Deserialize<'de>, P: Deserialize<'de> + Ord"))]
struct Store<T, P> {
    name: String,
    items: Items<T, P>,
    /// The number of items and waiters so far.
    arrivals: u64,
    /// The waiters by their arrival, each with the ticket that wakes it.
    waiting: VecDeque<(u64, Ticket)>,
    /// The waiter that has the offer.
    offered_to: Option<u64>,
    /// Whether an item has come that the waiters before that one have not seen.
    has_unseen: bool,
}

impl<T, P> Default for Store<T, P> {
    fn default() -> Self {
        let items: Items<T, P> = Items(BTreeMap::new());
        Self { name: String::new(), items, arrivals: 0, waiting: VecDeque::new(), offered_to: None, has_unseen: false }
    }
}

impl<T: Send + 'static, P: Send + 'static> linked::State for Store<T, P> {
    const TYPE: &'static str = "PriorityQueue";
}

impl<T, P> Store<T, P> {
    fn arrive(&mut self) -> u64 {
        self.arrivals += 1;
        self.arrivals
    }

    /// The position of the first waiter that has not come before this `arrival`.
    fn position(&self, arrival: u64) -> usize {
        self.waiting.partition_point(|(other, _)| *other < arrival)
    }

    /// Passes the offer to the waiter at a position, or to the first if there is an item that it has not seen.
    fn offer(&mut self, position: usize) {
        let position: usize = if std::mem::take(&mut self.has_unseen) { 0 } else { position };
        let next: Option<&(u64, Ticket)> = self.waiting.get(position).filter(|_| !self.items.0.is_empty());
        self.offered_to = next.map(|(arrival, _)| *arrival);
        if let Some(&(_, turn)) = next {
            linked::wake(turn);
        }
    }

    fn report(&self) {
        report(gauge, &self.name, "_length", self.items.0.len() as f64);
        report(gauge, &self.name, "_waiting", self.waiting.len() as f64);
    }
}

impl<T, P: Ord + Clone> Store<T, P> {
    fn take(&mut self, mut is_wanted: impl FnMut(&T) -> bool) -> Option<T> {
        let (key, _) = self.items.0.iter().find(|(_, (_, item))| is_wanted(item))?;
        let (since, item) = self.items.0.remove(&key.clone())?;
        linked::report_wait(&self.name, "_wait_s", since);
        self.report();
        Some(item)
    }
}

/// A queue through which the processes of one entity hand items to each other, the lowest priority first. Keep it in a field.
///
/// Items of equal priority leave in the order of their arrival, and waiters are served in the order of theirs. The metrics are the
/// gauges `NAME_length` and `NAME_waiting`, and the histogram `NAME_wait_s` of the times that items have stayed.
#[derive(Debug, Serialize, Deserialize)]
#[serde(bound(serialize = "T: Serialize + Send + 'static, P: Serialize + Send + 'static"))]
#[serde(bound(deserialize = "T: Deserialize<'de> + Send + 'static, P: Deserialize<'de> + Ord + Send + 'static"))]
pub struct PriorityQueue<T, P = i64>(Linked<Store<T, P>>);

impl<T: Send + 'static, P: Ord + Clone + Send + 'static> PriorityQueue<T, P> {
    /// An empty queue. No other of the same entity may have its name.
    #[must_use]
    pub fn new(name: &str) -> Self {
        Self(Linked::new(Store { name: name.to_owned(), ..Store::default() }))
    }

    /// Adds an item.
    pub fn push(&self, priority: P, item: T) {
        let mut store = self.0.lock();
        let arrival: u64 = store.arrive();
        store.items.0.insert((priority, arrival), (linked::present(), item));
        store.has_unseen = true;
        if store.offered_to.is_none() {
            store.offer(0);
        }
        store.report();
    }

    /// Returns a wait for the first item.
    pub fn pop(&self) -> PopFirst<T, P> {
        self.pop_where(|_| true)
    }

    /// Returns a wait for the first item that `is_wanted`. That must depend on the item alone, and it may be asked many times.
    pub fn pop_where<F: FnMut(&T) -> bool>(&self, is_wanted: F) -> PopFirst<T, P, F> {
        PopFirst(self.0.hold(), is_wanted)
    }

    /// Takes the first item, unless there is none or the waiters are yet to look at a new one.
    #[must_use]
    pub fn try_pop(&self) -> Option<T> {
        self.try_pop_where(|_| true)
    }

    /// The same for the first item that `is_wanted`.
    #[must_use]
    pub fn try_pop_where(&self, is_wanted: impl FnMut(&T) -> bool) -> Option<T> {
        let mut store = self.0.lock();
        store.offered_to.is_none().then(|| store.take(is_wanted))?
    }

    /// The number of items.
    #[must_use]
    pub fn len(&self) -> usize {
        self.0.lock().items.0.len()
    }

    /// Whether the queue has no items.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// An empty queue of the same name. A crash resets a volatile one to this.
    pub(crate) fn wiped(&self) -> Self {
        Self::new(&self.0.lock().name)
    }
}

/// A wait for an item of a [`PriorityQueue`].
#[must_use = "pass it to `self.wait`"]
pub struct PopFirst<T, P = i64, F = fn(&T) -> bool>(Hold<Locked<Store<T, P>>>, F);

impl<T, P, F> fmt::Debug for PopFirst<T, P, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PopFirst(..)")
    }
}

/// A place among those who wait, which is given up when this is dropped.
struct Place<'a, T, P>(&'a Locked<Store<T, P>>, u64);

impl<T, P> Drop for Place<'_, T, P> {
    fn drop(&mut self) {
        let &mut Self(store, arrival) = self;
        store.release(|store| {
            let position: usize = store.position(arrival);
            if store.waiting.get(position).is_some_and(|(found, _)| *found == arrival) {
                store.waiting.remove(position);
            }
            if store.offered_to == Some(arrival) {
                store.offer(position);
            }
            store.report();
        });
    }
}

impl<T, P, F> Waitable for PopFirst<T, P, F> {
    type Output = T;
}

impl<E: Entity, T: Value, P: Ord + Clone, F: FnMut(&T) -> bool> WaitableIn<E> for PopFirst<T, P, F> {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<T, Halt> {
        let Self(locked, mut is_wanted) = self;
        let mut store = locked.lock();
        if let Some(item) = store.offered_to.is_none().then(|| store.take(&mut is_wanted)).flatten() {
            return Ok(item);
        }
        let new_turn = || Reply::<()>::new(|core| core.expect_new(Source::Signal));
        let turn: RefCell<Reply<()>> = RefCell::new(new_turn());
        let arrival: u64 = store.arrive();
        store.waiting.push_back((arrival, turn.borrow().ticket()));
        store.report();
        drop(store);
        let _place = Place(&locked, arrival);
        let look = |_: Option<&E>| {
            let mut store = locked.lock();
            if store.offered_to != Some(arrival) {
                return None;
            }
            let position: usize = store.position(arrival);
            let is_first_to_see: bool = position == 0 || !store.has_unseen;
            store.has_unseen = !is_first_to_see;
            let item: Option<T> = is_first_to_see.then(|| store.take(&mut is_wanted)).flatten();
            if item.is_none() {
                drop(turn.replace(new_turn()));
                store.waiting[position] = (arrival, turn.borrow().ticket());
                store.offer(position + 1);
            }
            item
        };
        waiter.until(look, |core, wait| turn.borrow().await_in(core, wait))
    }

    fn blank() -> T {
        suspend::blank()
    }
}
