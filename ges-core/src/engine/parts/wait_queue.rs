//! The calls and tasks that wait for one entity, and which of them gets it next.

use std::collections::{BTreeMap, VecDeque};

use super::ids::TaskId;
use crate::queue::EventId;
use crate::sort;
use crate::types::method::Handler;
use crate::types::state::Access;

/// Something that needs the entity, and has found it taken.
#[derive(Clone, Copy)]
pub(crate) enum Waiter {
    /// A call that has not started.
    Call(EventId, &'static Handler),
    /// A task that had let go of the entity, and whose wait is over.
    Resumption(TaskId),
}

/// What to run next.
pub(crate) enum Turn {
    Waiter(Waiter),
    /// A task that has the entity already.
    Holder(TaskId),
    /// A task that is to evaluate its condition again.
    Watcher(TaskId),
}

/// Where the next turn comes from, if no holder has it.
enum Source {
    /// The watcher with this token.
    Watcher(u64, TaskId),
    Exclusive,
    Shared,
}

#[derive(Default)]
pub(crate) struct WaitQueue {
    /// The waiters that need the entity to themselves, numbered by arrival.
    exclusive: VecDeque<(u64, Waiter)>,
    /// The `&self` calls, numbered by arrival. They are kept apart because they may pass the exclusive waiters.
    shared: VecDeque<(u64, Waiter)>,
    arrivals: u64,
    /// The tasks that hold the entity, and whose wait was ended by the running code.
    holders: VecDeque<TaskId>,
    /// The tasks that wait for a condition, by token, which is the order in which they began to wait.
    watchers: BTreeMap<u64, TaskId>,
    /// The watchers from this token on have not seen the latest state.
    unchecked: Option<u64>,
}

impl WaitQueue {
    pub fn push(&mut self, waiter: Waiter) {
        let is_shared = matches!(waiter, Waiter::Call(_, handler) if handler.access == Access::Shared);
        let queue = if is_shared { &mut self.shared } else { &mut self.exclusive };
        queue.push_back((self.arrivals, waiter));
        self.arrivals += 1;
    }

    pub fn push_holder(&mut self, task: TaskId) {
        self.holders.push_back(task);
    }

    pub fn add_watcher(&mut self, token: u64, task: TaskId) {
        self.watchers.insert(token, task);
    }

    pub fn remove_watcher(&mut self, token: u64) {
        self.watchers.remove(&token);
    }

    /// Has all watchers evaluate their conditions again, since the state may have changed.
    #[inline]
    pub fn recheck(&mut self) {
        self.unchecked = Some(0).filter(|_| !self.watchers.is_empty());
    }

    /// Takes the next turn. Holders come first. Watchers come before waiters, so that they miss no state. Among the
    /// waiters that the entity admits, the first to arrive comes first.
    #[inline]
    pub fn next(&mut self, admits: impl Fn(Access) -> bool) -> Option<Turn> {
        if let Some(task) = self.holders.pop_front() {
            return Some(Turn::Holder(task));
        }
        let source: Option<Source> = self.choose(&admits);
        if admits(Access::Exclusive) {
            // Any watcher that is left gets its turn now. One that comes later has seen the latest state.
            self.unchecked = None;
        }
        match source? {
            Source::Watcher(token, task) => {
                self.unchecked = Some(token + 1);
                Some(Turn::Watcher(task))
            }
            Source::Exclusive => self.exclusive.pop_front().map(|(_, waiter)| Turn::Waiter(waiter)),
            Source::Shared => self.shared.pop_front().map(|(_, waiter)| Turn::Waiter(waiter)),
        }
    }

    /// The turn that [`next`](Self::next) would take if nobody had the entity.
    pub fn peek(&self) -> Option<Turn> {
        Some(match self.choose(|_| true)? {
            Source::Watcher(_, task) => Turn::Watcher(task),
            Source::Exclusive => Turn::Waiter(self.exclusive[0].1),
            Source::Shared => Turn::Waiter(self.shared[0].1),
        })
    }

    /// Chooses among the watchers and the waiters.
    #[inline]
    fn choose(&self, admits: impl Fn(Access) -> bool) -> Option<Source> {
        if admits(Access::Exclusive)
            && let Some((&token, &task)) = self.unchecked.and_then(|from| self.watchers.range(from..).next())
        {
            return Some(Source::Watcher(token, task));
        }
        let exclusive: Option<&(u64, Waiter)> = self.exclusive.front().filter(|_| admits(Access::Exclusive));
        let shared: Option<&(u64, Waiter)> = self.shared.front().filter(|_| admits(Access::Shared));
        match (exclusive, shared) {
            (None, None) => None,
            (Some((exclusive, _)), Some((shared, _))) if shared < exclusive => Some(Source::Shared),
            (Some(_), _) => Some(Source::Exclusive),
            (None, Some(_)) => Some(Source::Shared),
        }
    }

    /// The number of waiters. Holders and watchers do not count.
    #[inline]
    pub fn waiters(&self) -> usize {
        self.exclusive.len() + self.shared.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.waiters() == 0 && self.holders.is_empty() && self.watchers.is_empty()
    }

    /// The waiting calls, in the order of arrival.
    pub fn calls(&self) -> Vec<EventId> {
        let call = |waiter: Waiter| if let Waiter::Call(id, _) = waiter { Some(id) } else { None };
        self.in_order().into_iter().filter_map(call).collect()
    }

    /// The waiters, in the order of arrival.
    pub fn in_order(&self) -> Vec<Waiter> {
        let mut all: Vec<&(u64, Waiter)> = self.exclusive.iter().chain(&self.shared).collect();
        if !self.shared.is_empty() {
            sort::sort_by_key(&mut all, |(arrival, _)| *arrival);
        }
        all.into_iter().map(|(_, waiter)| *waiter).collect()
    }

    /// The watchers from this token on have not seen the latest state.
    pub fn first_unchecked(&self) -> Option<u64> {
        self.unchecked
    }

    pub fn set_first_unchecked(&mut self, token: Option<u64>) {
        self.unchecked = token;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tasks that get a turn while the entity is free or taken.
    fn turns(queue: &mut WaitQueue, is_free: bool) -> Vec<TaskId> {
        let task = |turn| match turn {
            Turn::Holder(task) | Turn::Watcher(task) | Turn::Waiter(Waiter::Resumption(task)) => task,
            Turn::Waiter(Waiter::Call(..)) => unreachable!(),
        };
        std::iter::from_fn(|| queue.next(|_| is_free)).map(task).collect()
    }

    #[test]
    fn holders_come_before_watchers_and_watchers_before_waiters() {
        let mut queue = WaitQueue::default();
        queue.push(Waiter::Resumption(1));
        queue.push(Waiter::Resumption(2));
        queue.add_watcher(20, 3);
        queue.add_watcher(10, 4);
        queue.push_holder(5);
        queue.recheck();
        assert_eq!(turns(&mut queue, false), [5]);
        assert_eq!(turns(&mut queue, true), [4, 3, 1, 2]);
    }

    #[test]
    fn a_watcher_gets_one_turn_for_each_change() {
        let mut queue = WaitQueue::default();
        queue.add_watcher(10, 4);
        assert!(turns(&mut queue, true).is_empty());
        queue.recheck();
        assert_eq!(turns(&mut queue, true), [4]);
        assert!(turns(&mut queue, true).is_empty());
        queue.remove_watcher(10);
        assert!(queue.is_empty());
    }
}
