//! Who is waiting for an entity, and who gets it next.

use std::collections::{BTreeMap, VecDeque};

use super::tasks::TaskId;
use crate::queue::EventId;
use crate::types::method::Handler;
use crate::types::state::Access;

#[derive(Clone, Copy)]
pub(super) enum Waiter {
    /// A call that found the entity taken.
    Call(EventId, &'static Handler),
    /// A task that had let go of the entity, and whose wait is over.
    Resumption(TaskId),
}

/// What to run next.
pub(super) enum Turn {
    Waiter(Waiter),
    /// A task that has the entity already.
    Holder(TaskId),
    /// A task that is to look at its condition again.
    Watcher(TaskId),
}

#[derive(Default)]
pub(super) struct Line {
    /// Numbered by arrival. Readers are kept apart because they may pass writers.
    exclusive: VecDeque<(u64, Waiter)>,
    shared: VecDeque<(u64, Waiter)>,
    arrivals: u64,
    /// Holders whose wait was ended by the running code.
    pub holders: VecDeque<TaskId>,
    /// The tasks that wait for a condition, by token, which is the order in which they began to wait.
    pub watchers: BTreeMap<u64, TaskId>,
    /// The watchers from this token on have not seen the latest state.
    unchecked: Option<u64>,
}

impl Line {
    pub fn join(&mut self, waiter: Waiter) {
        let shared = matches!(waiter, Waiter::Call(_, handler) if handler.access == Access::Shared);
        if shared { &mut self.shared } else { &mut self.exclusive }.push_back((self.arrivals, waiter));
        self.arrivals += 1;
    }

    /// The state may have changed.
    #[inline]
    pub fn recheck(&mut self) {
        self.unchecked = Some(0).filter(|_| !self.watchers.is_empty());
    }

    /// Watchers come before waiters, so that they miss no state. Of the waiters, it is the first to arrive of those
    /// that the entity admits.
    #[inline]
    pub fn next(&mut self, admits: impl Fn(Access) -> bool) -> Option<Turn> {
        if let Some(task) = self.holders.pop_front() {
            return Some(Turn::Holder(task));
        }
        if admits(Access::Exclusive)
            && let Some(from) = self.unchecked.take()
            && let Some((token, &task)) = self.watchers.range(from..).next()
        {
            self.unchecked = Some(token + 1);
            return Some(Turn::Watcher(task));
        }
        let queues = [(&mut self.exclusive, Access::Exclusive), (&mut self.shared, Access::Shared)];
        let open = queues.into_iter().filter(|(queue, access)| !queue.is_empty() && admits(*access));
        open.min_by_key(|(queue, _)| queue[0].0)?.0.pop_front().map(|(_, waiter)| Turn::Waiter(waiter))
    }

    /// The number of waiters.
    #[inline]
    pub fn len(&self) -> usize {
        self.exclusive.len() + self.shared.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0 && self.holders.is_empty() && self.watchers.is_empty()
    }

    /// The waiting calls, in the order of arrival.
    pub fn calls(&self) -> Vec<EventId> {
        let mut all: Vec<_> = self.exclusive.iter().chain(&self.shared).collect();
        all.sort_by_key(|(arrival, _)| *arrival);
        all.into_iter()
            .filter_map(|(_, waiter)| if let Waiter::Call(id, _) = waiter { Some(*id) } else { None })
            .collect()
    }
}
