//! The two kinds of waiting at an entity: its own tasks wait for events, and others wait for it.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::tasks::TaskId;
use crate::event::Event;
use crate::state::Access;

/// A reply or wake-up that the entity expects.
#[derive(Default)]
pub(super) struct Wait {
    /// The task that is suspended for it. A deferred call has none until `self.wait`.
    task: Option<TaskId>,
    pub reply: Option<Event>,
}

impl Wait {
    #[inline]
    pub fn task(&self) -> Option<TaskId> {
        self.task
    }
}

/// What an entity expects, by token: the counter of the call or wake-up, which is never used twice.
#[derive(Default)]
pub(super) struct Waits {
    /// Most entities expect one thing at a time.
    first: Option<(u64, Wait)>,
    rest: FxHashMap<u64, Wait>,
    suspended: usize,
}

impl Waits {
    #[inline]
    pub fn expect(&mut self, token: u64) {
        if self.first.is_none() {
            self.first = Some((token, Wait::default()));
        } else {
            self.rest.insert(token, Wait::default());
        }
    }

    #[inline]
    pub fn get(&mut self, token: u64) -> Option<&mut Wait> {
        match &mut self.first {
            Some((first, wait)) if *first == token => Some(wait),
            _ => self.rest.get_mut(&token),
        }
    }

    /// Notes that `task` is suspended for an expected token.
    #[inline]
    pub fn attach(&mut self, token: u64, task: TaskId) {
        self.get(token).expect("an expected token").task = Some(task);
        self.suspended += 1;
    }

    #[inline]
    pub fn remove(&mut self, token: u64) -> Option<Wait> {
        let first = self.first.take_if(|(first, _)| *first == token);
        let wait = first.map(|(_, wait)| wait).or_else(|| self.rest.remove(&token))?;
        self.suspended -= usize::from(wait.task.is_some());
        Some(wait)
    }

    #[inline]
    pub fn suspended(&self) -> usize {
        self.suspended
    }

    /// The suspended tasks, in the order of their tokens.
    pub fn tasks(&self) -> Vec<TaskId> {
        let all = self.first.iter().map(|(token, wait)| (token, wait)).chain(&self.rest);
        let mut tasks: Vec<_> = all.filter_map(|(&token, wait)| Some((token, wait.task?))).collect();
        tasks.sort_unstable();
        tasks.into_iter().map(|(_, task)| task).collect()
    }
}

/// Something that found the entity taken.
pub(super) enum Waiter {
    Call(Event),
    /// A task that had let go of the entity, and whose wait is over.
    Resumption(TaskId),
}

/// The waiters of one entity, numbered by arrival. Readers are kept apart because they may pass writers.
#[derive(Default)]
pub(super) struct Line {
    exclusive: VecDeque<(u64, Waiter)>,
    shared: VecDeque<(u64, Waiter)>,
    arrivals: u64,
}

impl Line {
    pub fn join(&mut self, waiter: Waiter, access: Access) {
        let queue = if access == Access::Shared { &mut self.shared } else { &mut self.exclusive };
        queue.push_back((self.arrivals, waiter));
        self.arrivals += 1;
    }

    /// The first to arrive of those that the entity admits.
    #[inline]
    pub fn next(&mut self, admits: impl Fn(Access) -> bool) -> Option<Waiter> {
        let queues = [(&mut self.exclusive, Access::Exclusive), (&mut self.shared, Access::Shared)];
        let open = queues.into_iter().filter(|(queue, access)| !queue.is_empty() && admits(*access));
        open.min_by_key(|(queue, _)| queue[0].0)?.0.pop_front().map(|(_, waiter)| waiter)
    }

    pub fn len(&self) -> usize {
        self.exclusive.len() + self.shared.len()
    }

    /// The waiting calls, in the order of arrival.
    pub fn calls(&mut self) -> impl Iterator<Item = &mut Event> {
        let mut all: Vec<_> = self.exclusive.iter_mut().chain(&mut self.shared).collect();
        all.sort_by_key(|(arrival, _)| *arrival);
        all.into_iter().filter_map(|(_, waiter)| match waiter {
            Waiter::Call(call) => Some(call),
            Waiter::Resumption(_) => None,
        })
    }
}
