//! Hands the items of a [`Queue`](crate::Queue) to waits that began before a replay loaded that queue again.
//!
//! Such a wait shares the queue's [link](crate::value::links), but refers to the earlier list of items. It cannot be
//! given the new list, since a `Deserialize` for items of any lifetime cannot check their type. So the queue keeps
//! serialised copies of its first items, one for each such wait, and later drops the items whose copies were taken.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;

use crate::value::{self, Attachments, Format, Purpose, attachments, format};
use crate::{Error, ErrorKind, Result, Value, context};

/// The bytes of an item, and the shared data that they refer to.
#[derive(Debug)]
pub(super) struct ItemCopy(Result<Vec<u8>>, Attachments);

impl ItemCopy {
    /// The copy is in the named format, since only that is known to suit an item of any type.
    pub fn of<T: Serialize>(item: &T) -> Self {
        let mut bytes: Vec<u8> = Vec::new();
        let write = |out: &mut Vec<u8>, format: Format| format.write(item, out);
        let (written, attachments) = attachments::of(|| {
            context::outside(|| Purpose::Store.during(|| format::write_named(&mut bytes, 0, &write)))
        });
        Self(written.map(|()| bytes), attachments)
    }
}

#[derive(Debug, Default)]
struct State {
    /// No more waits than this refer to an earlier list.
    waits: usize,
    /// The copies of the first items, up to one for each wait.
    first: VecDeque<ItemCopy>,
    /// The number of copies that waits have taken, and whose items are still in the list.
    taken: usize,
}

#[derive(Debug, Default)]
pub(super) struct ItemCopies {
    version: AtomicU64,
    state: Mutex<State>,
}

impl ItemCopies {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How often the queue has been loaded while it had waits.
    pub fn version(&self) -> u64 {
        self.version.load(Relaxed)
    }

    /// Notes that the queue has a new list of items, and that up to so many `waits` refer to earlier ones.
    pub fn begin_version(&self, waits: usize) {
        self.version.store(self.version() + 1, Relaxed);
        *self.lock() = State { waits, ..State::default() };
    }

    /// Adds the copies that are missing. `copy` copies the item at a position, if there is one.
    pub fn fill(&self, has_waits: bool, copy: &dyn Fn(usize) -> Option<ItemCopy>) {
        let state: &mut State = &mut self.lock();
        if !has_waits {
            state.waits = 0;
            state.first.clear();
        }
        while state.first.len() < state.waits
            && let Some(item) = copy(state.first.len())
        {
            state.first.push_back(item);
        }
    }

    /// Drops the copy of the first item, which has been taken from the list itself.
    pub fn drop_first(&self) {
        self.lock().first.pop_front();
    }

    /// Returns the number of items that the list is to drop from its front.
    pub fn count_taken(&self) -> usize {
        std::mem::take(&mut self.lock().taken)
    }

    /// Takes the first item, for a wait that refers to an earlier list.
    pub fn take<T: Value>(&self) -> Result<T> {
        let mut state = self.lock();
        state.waits = state.waits.saturating_sub(1);
        state.taken += 1;
        let first: Option<ItemCopy> = state.first.pop_front();
        drop(state);
        let missing = || Error::new(ErrorKind::Serialization, "a `Queue` was read back, but is not written again");
        let ItemCopy(bytes, _attachments) = first.ok_or_else(|| missing().with_remedy(value::SYMMETRY))?;
        context::outside(|| value::load(Purpose::Store, &mut &bytes?[..]))
    }
}
