//! Runs that take turns on one thread.
//!
//! Each run, with its core and its loop of events, is on a fiber of its own. So a call of a kernel suspends the engine in the middle
//! of an event, and the engine needs no rule for it.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::mem;

use super::batches;
use crate::fiber::{self, ENGINE_STACK_SIZE, Fiber, Stacks, Stop};
use crate::running::{self, Running};
use crate::value::attachments::{self, Attachments};
use crate::value::{Purpose, swap_hash_tables_seen};
use crate::{Result, Time, context, hook, schedule};

thread_local! {
    /// Whether a run of this round can go on without anything from another thread.
    static HAS_WORK: Cell<bool> = const { Cell::new(false) };
}

/// The thread-locals that belong to a run, while it is not running.
struct ThreadState {
    context: context::Saved,
    running: Running,
    is_quiet: bool,
    schedule: schedule::Installed,
    /// What the run has stored, and not yet given to a journal.
    attachments: Option<Attachments>,
    hash_tables_seen: u64,
}

impl ThreadState {
    fn new() -> Self {
        let running = Running::idle(Time::ZERO);
        Self {
            context: context::Saved::OUTSIDE,
            running,
            is_quiet: false,
            schedule: Vec::new(),
            attachments: None,
            hash_tables_seen: 0,
        }
    }

    /// Exchanges this state with that of the thread.
    fn swap(&mut self) {
        self.context.swap();
        let running: Running = running::get();
        running::set(mem::replace(&mut self.running, running));
        self.is_quiet = hook::replace_quiet(self.is_quiet);
        schedule::swap(&mut self.schedule);
        swap_hash_tables_seen(&mut self.hash_tables_seen);
        let pending: Option<Attachments> = attachments::any().then(attachments::take);
        if let Some(own) = mem::replace(&mut self.attachments, pending) {
            own.attach();
        }
    }
}

struct Run {
    fiber: Fiber,
    /// The whole work of the run, until it starts.
    job: Option<Box<dyn FnOnce()>>,
    state: ThreadState,
    /// The group of the run, 0 or 1, once there are two.
    group: usize,
}

impl Run {
    /// Goes on until the run gives way, waits or ends.
    fn advance(&mut self) {
        self.state.swap();
        let stop: Stop = match self.job.take() {
            Some(job) => self.fiber.start(|| fiber::as_outer(job)),
            None => self.fiber.resume(),
        };
        self.state.swap();
        if stop == Stop::Panicked {
            // Dropping the payload could panic again.
            mem::forget(fiber::take_panic());
        }
        if std::thread::panicking() {
            // The run has left a stack suspended in a panic, which every other run would take for its own. An ordinary exit would
            // drop the thread-locals that a suspended stack may have lent.
            std::process::abort();
        }
    }
}

/// The runs of this thread. A thread has only one group at a time, and must not drop it before it [is empty](Self::is_empty).
pub struct RunGroup {
    runs: Vec<Run>,
    spare_fibers: Vec<Fiber>,
    /// This field comes after the fibers, so that it is dropped after them.
    stacks: Stacks,
    /// Whether the runs form two groups, since a kernel is offloaded.
    is_split: bool,
}

impl Default for RunGroup {
    fn default() -> Self {
        Self { runs: Vec::new(), spare_fibers: Vec::new(), stacks: Stacks::new(ENGINE_STACK_SIZE), is_split: false }
    }
}

impl RunGroup {
    /// Adds a run, which starts in the next round.
    ///
    /// # Errors
    ///
    /// If there is no memory for its stack.
    pub fn add(&mut self, job: Box<dyn FnOnce()>) -> Result<()> {
        let fiber: Fiber = match self.spare_fibers.pop() {
            Some(fiber) => fiber,
            // SAFETY: the fiber stays in `self`, which drops it before `stacks`, and aborts if it is still suspended then.
            None => Fiber::new(unsafe { self.stacks.allocate()? }),
        };
        let in_second: usize = self.runs.iter().map(|run| run.group).sum();
        let group = usize::from(2 * in_second < self.runs.len());
        self.runs.push(Run { fiber, job: Some(job), state: ThreadState::new(), group });
        Ok(())
    }

    /// Whether all runs have ended.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// Gives each run one turn. Returns false if all have ended or [stand by](stand_by).
    pub fn round(&mut self) -> bool {
        HAS_WORK.set(false);
        let groups: usize = if self.is_split { 2 } else { 1 };
        for group in 0..groups {
            batches::finish(group);
            self.runs.iter_mut().filter(|run| !self.is_split || run.group == group).for_each(Run::advance);
            batches::begin(group);
        }
        let ended = self.runs.extract_if(.., |run| !run.fiber.is_occupied());
        self.spare_fibers.extend(ended.map(|run| run.fiber));
        self.is_split = batches::any_offloaded();
        HAS_WORK.get()
    }
}

impl Drop for RunGroup {
    fn drop(&mut self) {
        // Other threads may have borrowed from a suspended stack, or from this thread's thread-locals.
        if self.runs.iter().any(|run| run.fiber.is_occupied()) {
            std::process::abort();
        }
    }
}

impl std::fmt::Debug for RunGroup {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RunGroup").field("runs", &self.runs.len()).finish_non_exhaustive()
    }
}

/// Whether this code is part of a run in a [`RunGroup`].
#[inline]
#[must_use]
pub fn is_in_lock_step() -> bool {
    fiber::has_outer()
}

/// The state of a panic belongs to the thread, so a run keeps the thread while it unwinds. So it does while it stores a value,
/// for which the engine has further thread-locals.
#[inline]
pub(super) fn can_give_way() -> bool {
    is_in_lock_step() && !std::thread::panicking() && Purpose::current() == Purpose::Foreign
}

/// Lets the other runs of this thread take their turns, unless this one is unwinding or storing a value.
#[inline]
pub fn give_way() {
    if can_give_way() {
        HAS_WORK.set(true);
        fiber::suspend_outer();
    }
}

/// Likewise, for a run that has nothing to do until another thread gives it more.
pub fn stand_by() {
    if is_in_lock_step() {
        fiber::suspend_outer();
    }
}
