//! Keeps a suspended stack connected to the semaphores and queues of its entity, while a replay replaces that entity.
//!
//! A permit or a wait on a stack is a [`Hold`] on a [`Link`] in the entity. A replay loads the entity from one snapshot
//! after another, and the stacks that it has rebuilt stay. So a link that is held has an id, which snapshots store, and
//! loading that id gives the same link again.
//!
//! A link gets a new id when its first hold is made. The ids count up within an entity, so a replay arrives at the same.

use std::any::Any;
use std::cell::RefCell;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// Only one thread at a time uses these counters. They are atomic because an entity must be `Send`.
#[derive(Debug, Default)]
struct Counters {
    id: AtomicU64,
    holds: AtomicUsize,
    /// The number of holds that would not survive the loading of a snapshot.
    pins: AtomicUsize,
}

fn add(counter: &AtomicUsize, change: isize) {
    counter.store(counter.load(Relaxed).saturating_add_signed(change), Relaxed);
}

#[derive(Debug, Default)]
struct Inner<S> {
    counters: Counters,
    value: S,
}

trait AnyLink: Any + Send + Sync {
    fn counters(&self) -> &Counters;
}

impl<S: Any + Send + Sync> AnyLink for Inner<S> {
    fn counters(&self) -> &Counters {
        &self.counters
    }
}

type LinksById = FxHashMap<u64, Weak<dyn AnyLink>>;

thread_local! {
    /// While a snapshot is stored: the ids of the held links that it has met.
    static STORED: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
    /// While a snapshot is loaded: the links of its entity.
    static LOADING: RefCell<LinksById> = RefCell::default();
}

/// The part of a semaphore or a queue that stacks refer to.
#[derive(Debug, Default)]
pub(crate) struct Link<S>(Arc<Inner<S>>);

/// What a snapshot stores of a link that is held.
#[derive(Serialize, Deserialize)]
pub(crate) struct StoredLink {
    id: u64,
    holds: usize,
}

impl StoredLink {
    pub fn holds(&self) -> usize {
        self.holds
    }
}

impl<S: Any + Default + Send + Sync> Link<S> {
    pub fn new(value: S) -> Self {
        Self(Arc::new(Inner { counters: Counters::default(), value }))
    }

    /// The number of references to the link, with this one.
    pub fn owners(&self) -> usize {
        Arc::strong_count(&self.0)
    }

    pub fn is_held(&self) -> bool {
        self.0.counters.holds.load(Relaxed) > 0
    }

    /// A reference for a stack. `links` are those of the running entity, if it has a journal.
    pub fn hold(&self, links: Option<&mut Links>) -> Hold<S> {
        let is_counted: bool = links.is_some();
        if let Some(links) = links {
            if !self.is_held() {
                self.0.counters.id.store(links.add(Arc::downgrade(&self.0) as Weak<dyn AnyLink>), Relaxed);
            }
            add(&self.0.counters.holds, 1);
        }
        Hold { link: Self(Arc::clone(&self.0)), is_counted, is_pin: false }
    }

    /// Notes that the link is in the snapshot that is being stored, and returns what that needs if the link is held.
    pub fn store(&self) -> Option<StoredLink> {
        let Counters { id, holds, pins } = &self.0.counters;
        let stored = StoredLink { id: id.load(Relaxed), holds: holds.load(Relaxed) };
        if stored.holds > 0 && pins.load(Relaxed) == 0 {
            STORED.with_borrow_mut(|ids| ids.push(stored.id));
        }
        (stored.holds > 0).then_some(stored)
    }

    /// The link that rebuilt stacks hold under this id, or else a new one. The caller then sets its value.
    pub fn load(stored: &StoredLink) -> Self {
        let inner: Arc<Inner<S>> = LOADING.with_borrow_mut(|links| {
            let known: Option<Arc<dyn AnyLink>> = links.get(&stored.id).and_then(Weak::upgrade);
            let inner = known.and_then(|link| (link as Arc<dyn Any + Send + Sync>).downcast().ok()).unwrap_or_default();
            links.insert(stored.id, Arc::downgrade(&inner) as Weak<Inner<S>>);
            inner
        });
        inner.counters.id.store(stored.id, Relaxed);
        inner.counters.holds.store(stored.holds, Relaxed);
        Self(inner)
    }
}

impl<S> Deref for Link<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.0.value
    }
}

/// A stack's reference to a [`Link`].
#[derive(Debug, Default)]
pub(crate) struct Hold<S> {
    link: Link<S>,
    is_counted: bool,
    is_pin: bool,
}

impl<S> Hold<S> {
    /// Whether the entity has a journal.
    pub fn is_counted(&self) -> bool {
        self.is_counted
    }

    /// Keeps the entity from taking a snapshot with suspended tasks for as long as this hold lasts.
    pub fn pinned(mut self) -> Self {
        self.is_pin = self.is_counted;
        add(&self.link.0.counters.pins, self.is_pin.into());
        self
    }
}

impl<S> Deref for Hold<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.link
    }
}

impl<S> Drop for Hold<S> {
    fn drop(&mut self) {
        add(&self.link.0.counters.holds, -isize::from(self.is_counted));
        add(&self.link.0.counters.pins, -isize::from(self.is_pin));
    }
}

/// The links that the stacks of one entity hold, or have held lately.
#[derive(Default)]
pub(crate) struct Links {
    next_id: u64,
    by_id: LinksById,
}

impl Links {
    /// The id that the next link will get. Snapshots store it.
    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    fn add(&mut self, link: Weak<dyn AnyLink>) -> u64 {
        if self.by_id.len() == self.by_id.capacity() {
            self.prune();
        }
        self.by_id.insert(self.next_id, link);
        self.next_id += 1;
        self.next_id - 1
    }

    fn prune(&mut self) {
        let is_held =
            |id: u64, counters: &Counters| counters.id.load(Relaxed) == id && counters.holds.load(Relaxed) > 0;
        self.by_id.retain(|&id, link| link.upgrade().is_some_and(|link| is_held(id, link.counters())));
    }

    /// Starts anew at a moment when the entity has no stack, so that any hold which is still counted was leaked.
    pub fn clear(&mut self) {
        self.next_id = 0;
        for link in self.by_id.drain().filter_map(|(_, link)| link.upgrade()) {
            link.counters().holds.store(0, Relaxed);
            link.counters().pins.store(0, Relaxed);
        }
    }

    /// Whether any link is held.
    pub fn any_held(&mut self) -> bool {
        self.prune();
        !self.by_id.is_empty()
    }

    pub fn any_pinned(&self) -> bool {
        self.by_id.values().filter_map(Weak::upgrade).any(|link| link.counters().pins.load(Relaxed) > 0)
    }

    /// Whether the snapshot that was stored last has just the links that are held. It lacks one that is pinned, or that
    /// the model has taken out of its entity.
    pub fn match_snapshot(&mut self) -> bool {
        self.prune();
        let mut stored: Vec<u64> = STORED.take();
        stored.sort_unstable();
        stored.dedup();
        stored.len() == self.by_id.len() && stored.iter().all(|id| self.by_id.contains_key(id))
    }

    /// Forgets which links earlier snapshots have met.
    pub fn begin_snapshot() {
        STORED.with_borrow_mut(Vec::clear);
    }

    /// Runs `load`, which loads a snapshot that has stored this `next_id`.
    pub fn load<R>(&mut self, next_id: u64, load: impl FnOnce() -> R) -> R {
        self.next_id = next_id;
        LOADING.set(std::mem::take(&mut self.by_id));
        let loaded: R = load();
        self.by_id = LOADING.take();
        loaded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_complete(links: &mut Links, stored: &[&Link<u8>]) -> bool {
        Links::begin_snapshot();
        stored.iter().for_each(|link| _ = link.store());
        links.match_snapshot()
    }

    #[test]
    fn a_snapshot_must_have_every_held_link_and_no_pinned_one() {
        let mut links = Links::default();
        let (first, second) = (Link::new(1), Link::new(2));
        let hold = first.hold(Some(&mut links));
        drop(second.hold(Some(&mut links)));
        assert!(is_complete(&mut links, &[&first]));
        assert!(!is_complete(&mut links, &[&second]));
        let hold = hold.pinned();
        assert!(!is_complete(&mut links, &[&first]));
        drop(hold);
        assert!(is_complete(&mut links, &[]));
    }

    #[test]
    fn loading_gives_the_link_that_a_stack_holds_and_counts_the_holds_of_missing_stacks() {
        let mut links = Links::default();
        let link = Link::new(7_u8);
        let (kept, missing) = (link.hold(Some(&mut links)), link.hold(Some(&mut links)));
        let stored = link.store().unwrap();
        drop((link, missing));
        let loaded: Link<u8> = links.load(1, || Link::load(&stored));
        assert_eq!(*loaded, 7);
        drop(kept);
        assert!(loaded.is_held());
    }
}
