//! Tasks: the calls and processes that have started and not ended, each on a fiber.

#![allow(unsafe_code)]

use std::ops::{Index, IndexMut};
use std::ptr::NonNull;

use super::waiting::Waiter;
use super::{Core, Time};
use crate::context::{self, Discarded, Running};
use crate::deadlock::{Blocked, Cause};
use crate::error::Site;
use crate::event::Event;
use crate::fiber::{self, Fiber, Stacks, Stop};
use crate::method::{Method, Style};
use crate::state::Loan;
use crate::{Entity, EntityId, Error, ErrorKind, Result};

pub(super) type TaskId = u32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    /// In the pool, running, or stranded.
    Unattached,
    /// Suspended until the reply or wake-up with this token comes.
    Waiting(u64),
    /// That has come, but the entity is taken.
    InLine,
}

pub(super) struct Task {
    /// Absent while it runs, since the core is then lent to it.
    fiber: Option<Box<Fiber>>,
    /// Absent until its first call.
    method: Option<&'static Method>,
    slot: u32,
    /// The sender and counter of the call that it serves.
    serves: (EntityId, u64),
    status: Status,
    /// When it got its status.
    since: Time,
    /// Present while it has let go of its entity. It came from the state in `slot`.
    loan: Option<Loan>,
}

impl Task {
    #[inline]
    pub fn holds_entity(&self) -> bool {
        self.loan.is_none()
    }

    pub fn join_line(&mut self, now: Time) {
        (self.status, self.since) = (Status::InLine, now);
    }

    #[inline]
    pub fn method(&self) -> &'static Method {
        self.method.expect("a task has its method")
    }
}

pub(super) struct Tasks {
    all: Vec<Task>,
    /// The last to end is the next to start, while its stack is in the cache.
    idle: Vec<TaskId>,
    stacks: Stacks,
}

impl Tasks {
    pub fn new(stack_size: usize) -> Self {
        Self { all: Vec::new(), idle: Vec::new(), stacks: Stacks::new(stack_size) }
    }

    #[cold]
    fn grow(&mut self) -> Result<TaskId> {
        self.all.push(Task {
            fiber: Some(Box::new(Fiber::new(self.stacks.allocate()?))),
            method: None,
            slot: 0,
            serves: (EntityId::SETUP, 0),
            status: Status::Unattached,
            since: Time::ZERO,
            loan: None,
        });
        Ok(self.all.len() as TaskId - 1)
    }

    /// The slots that have suspended tasks, in order.
    fn busy_slots(&self) -> Vec<u32> {
        let mut slots: Vec<_> =
            self.all.iter().filter(|task| task.status != Status::Unattached).map(|task| task.slot).collect();
        slots.sort_unstable();
        slots.dedup();
        slots
    }
}

impl Index<TaskId> for Tasks {
    type Output = Task;

    #[inline]
    fn index(&self, id: TaskId) -> &Task {
        &self.all[id as usize]
    }
}

impl IndexMut<TaskId> for Tasks {
    #[inline]
    fn index_mut(&mut self, id: TaskId) -> &mut Task {
        &mut self.all[id as usize]
    }
}

impl Core {
    /// Runs a call on the current entity, which must admit it, until it ends or suspends.
    #[inline]
    pub(super) fn start_task(&mut self, call: Event) {
        let method = call.method();
        let id = match self.tasks.idle.pop().map_or_else(|| self.tasks.grow(), Ok) {
            Ok(id) => id,
            Err(error) => return self.fail(error),
        };
        let task = &mut self.tasks[id];
        (task.method, task.slot, task.serves) = (Some(method), self.current.slot, (call.sender, call.counter));
        let state = &mut self.slots[self.current.slot].state;
        assert!(state.ty().value.id == method.entity.value.id);
        let entity = state.enter(method.access);
        // SAFETY: the entity is of the method's type, and stays entered until the job has ended. Meanwhile its value
        // leaves that place only under a loan.
        self.switch_to(id, move |fiber| fiber.start(move || unsafe { (method.invoke)(entity, call) }));
    }

    /// Continues a task of the current entity. If it had let go of the entity, that must be free.
    #[inline]
    pub(super) fn resume_task(&mut self, id: TaskId) {
        self.reattach(id);
        self.switch_to(id, Fiber::resume);
    }

    /// Gives a suspended task its entity back.
    #[inline]
    fn reattach(&mut self, id: TaskId) {
        let task = &mut self.tasks[id];
        task.status = Status::Unattached;
        if let Some(loan) = task.loan.take() {
            // SAFETY: the loan came from this state.
            unsafe { self.slots[task.slot].state.reclaim(loan) };
        }
    }

    #[inline]
    fn switch_to(&mut self, id: TaskId, switch: impl FnOnce(&mut Fiber) -> Stop) {
        let task = &mut self.tasks[id];
        let mut fiber = task.fiber.take().expect("a task that is not running has its fiber");
        (self.current.task, self.current.method) = (Some(id), task.method);
        context::set_running(Running { entity: self.current.entity, method: task.method, time: self.current.key.time });
        let stop = context::enter(self, || switch(&mut fiber));
        if let Err(error) = self.settle(id, fiber, stop) {
            self.fail(error);
        }
        if self.waited_in_panic {
            self.fail(Error::misuse(
                "a `Drop` suspended while a panic was unwinding",
                "check `std::thread::panicking()` in that `Drop`, or make its call asynchronous",
            ));
        }
    }

    /// Does the books for a task whose fiber has given control back.
    #[inline]
    fn settle(&mut self, id: TaskId, fiber: Box<Fiber>, stop: Stop) -> Result<()> {
        let task = &mut self.tasks[id];
        std::mem::forget(task.fiber.replace(fiber));
        if stop == Stop::Suspended {
            return if task.status == Status::Unattached { Err(stranded()) } else { Ok(()) };
        }
        // SAFETY: the task entered with this access. It has ended, so any loan of its was reclaimed.
        unsafe { self.slots[task.slot].state.leave(task.method().access) };
        self.tasks.idle.push(id);
        if stop == Stop::Panicked { unwound() } else { Ok(()) }
    }

    /// The running task, if it may suspend.
    #[inline]
    pub(super) fn suspendable(&mut self) -> Result<TaskId> {
        self.current.task.ok_or_else(|| {
            Error::misuse(
                "set-up takes no simulated time, so it cannot make a synchronous call or wait",
                "make the call from a `#[process]` of an entity, and start that process in set-up",
            )
        })
    }

    pub(crate) fn is_on_fiber(&self) -> bool {
        self.current.task.is_some()
    }

    /// Notes that the running task cannot suspend, because it is unwinding. The panic, if it gets out, comes first.
    pub(crate) fn refuse_wait_in_panic(&mut self) {
        self.waited_in_panic = true;
    }

    /// Sends the running task a wake-up, and returns the token.
    #[inline]
    pub(crate) fn set_alarm(&mut self, delay: std::time::Duration) -> Result<u64> {
        let task = self.suspendable()?;
        let token = self.send(Event::wake(self.current.entity, self.tasks[task].method()), delay);
        self.slots[self.current.slot].extra().waits.expect(token);
        Ok(token)
    }

    /// Sends a synchronous call, and returns the token of its reply.
    #[inline]
    pub(crate) fn request(&mut self, call: Event) -> Result<u64> {
        self.suspendable()?;
        let token = self.send(call, std::time::Duration::ZERO);
        self.slots[self.current.slot].extra().waits.expect(token);
        Ok(token)
    }

    /// Whether the reply has come. An error if the running entity does not expect it.
    pub(crate) fn has_reply(&mut self, owner: EntityId, token: u64) -> Result<bool> {
        let wait = self.slots[self.current.slot].extra().waits.get(token).filter(|_| owner == self.current.entity);
        wait.filter(|wait| wait.task().is_none()).map(|wait| wait.reply.is_some()).ok_or_else(|| {
            Error::misuse("this `Reply` belongs to another entity", "wait for a reply in the method that made the call")
        })
    }

    /// Stops expecting a token, and returns its reply if that has come.
    #[inline]
    pub(crate) fn take_reply(&mut self, token: u64) -> Option<Event> {
        self.slots[self.current.slot].extra().waits.remove(token)?.reply
    }

    /// Stops expecting the reply to a deferred call.
    pub(crate) fn forget_reply(&mut self, owner: EntityId, token: u64) {
        if self.has_reply(owner, token).is_ok() {
            self.take_reply(token);
        }
    }

    /// Books the running task as suspended for an expected token. With `entity`, it lets go of that meanwhile.
    ///
    /// # Safety
    ///
    /// On success the caller suspends its fiber at once. `entity` is made from a `&mut E` that it does not use before
    /// the fiber is resumed.
    #[inline]
    pub(crate) unsafe fn park<E: Entity>(&mut self, token: u64, entity: Option<NonNull<E>>) -> Result<()> {
        let id = self.suspendable()?;
        let (task, slot) = (&mut self.tasks[id], &mut self.slots[self.current.slot]);
        slot.extra().waits.attach(token, id);
        if let Some(entity) = entity {
            // SAFETY: the fiber is resumed only after `reattach`, which reclaims the loan.
            task.loan = unsafe { slot.state.lend(entity) };
            if task.loan.is_none() {
                slot.extra().waits.remove(token);
                return Err(crate::model::not_the_running_entity::<E>());
            }
        }
        (task.status, task.since) = (Status::Waiting(token), self.current.key.time);
        Ok(())
    }

    /// Unwinds the suspended tasks of an entity, muted, and drops the calls that wait for it.
    pub(super) fn discard_tasks(&mut self, at: u32, time: Time) -> Result<()> {
        self.turn_to(at, time);
        let Some(extra) = self.slots[at].extra.as_mut() else { return Ok(()) };
        let (waits, line) = (std::mem::take(&mut extra.waits), extra.line.take());
        self.waiters -= line.as_ref().map_or(0, |line| line.len());
        // The holders go first, since each of the others must get the entity back to unwind.
        let mut tasks = waits.tasks();
        tasks.sort_by_key(|&id| !self.tasks[id].holds_entity());
        let mut result = Ok(());
        for id in tasks {
            if !self.tasks[id].holds_entity() && !self.slots[at].state.admits(crate::state::Access::Exclusive) {
                // A stranded task has the entity for good.
                self.tasks[id].status = Status::Unattached;
                continue;
            }
            self.reattach(id);
            self.current.method = self.tasks[id].method;
            context::set_running(Running { entity: self.current.entity, method: self.current.method, time });
            let mut fiber = self.tasks[id].fiber.take().expect("a suspended task has its fiber");
            let stop = context::discarding(|| fiber.resume());
            result = result.and(self.settle(id, fiber, stop).map_err(|error| error.at(self.site())));
        }
        result
    }

    pub(super) fn discard_all_tasks(&mut self, time: Time) -> Result<()> {
        let mut slots = self.tasks.busy_slots();
        slots.sort_by_key(|&at| self.slots.id(at));
        slots.into_iter().map(|at| self.discard_tasks(at, time)).fold(Ok(()), Result::and)
    }

    /// Everything here that could be part of a deadlock.
    pub fn blocked(&mut self) -> Vec<Blocked> {
        let site = |entity, method: &'static Method, time| Site {
            entity,
            entity_type: method.entity.name,
            method: Some(method.name),
            time,
        };
        let mut blocked = Vec::new();
        for task in &self.tasks.all {
            let cause = match task.status {
                Status::Unattached => continue,
                Status::Waiting(token) => Cause::Reply(token),
                Status::InLine => Cause::Entity,
            };
            let site = site(self.slots.id(task.slot), task.method(), task.since);
            blocked.push(Blocked { site, serves: task.serves, holds: task.holds_entity(), cause });
        }
        for at in self.tasks.busy_slots() {
            let calls = self.slots[at].line().into_iter().flat_map(|line| line.calls());
            blocked.extend(calls.filter(|call| call.method().style == Style::Sync).map(|call| Blocked {
                site: site(call.target, call.method(), call.time),
                serves: (call.sender, call.counter),
                holds: false,
                cause: Cause::Entity,
            }));
        }
        blocked
    }

    /// Puts a call in the current entity's line, as it was when a snapshot was taken.
    pub(super) fn restore_waiter(&mut self, call: Event) {
        let access = call.method().access;
        self.join_line(Waiter::Call(call), access);
    }
}

/// What the unwinding of a job amounts to.
#[cold]
fn unwound() -> Result<()> {
    let payload = fiber::take_panic();
    if payload.is::<Discarded>() { Ok(()) } else { Err(Error::from_panic(payload)) }
}

#[cold]
fn stranded() -> Error {
    Error::new(ErrorKind::Misuse, "this call's stack is being discarded, but its code keeps waiting for answers")
        .with_remedy("do not wait in a loop inside `Drop`, and let `catch_unwind` pass on what it did not cause")
}
