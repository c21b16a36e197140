//! What a task waits for, and how its wait ends.
//!
//! Each wait has a token, a number that its entity never uses twice, so a late answer can never be taken for another.
//! A plain call or delay waits on the counter of its own event. Any other wait has a token of its own, and
//! [`Expected`] answers point to it.

use super::line::Waiter;
use super::tasks::{Status, TaskId};
use super::{Core, Event};
use crate::deadlock::Source;
use crate::queue::EventId;
use crate::types::event::Kind;
use crate::types::method::Signature;
use crate::types::registry::Resume;
use crate::types::state::Access;
use crate::value::Travels;
use crate::value::{Payload, Purpose};
use crate::{EntityId, Error, Result, value};

/// One suspension.
#[derive(Clone, Copy)]
pub(crate) struct Park {
    pub token: u64,
    /// For a plain synchronous call: the entity that it went to, and the row of its method.
    pub callee: EntityId,
    pub method: u16,
    /// The number of expected answers that end it, if any do.
    pub needed: u32,
    pub interruptible: bool,
    /// Whether it is for a condition on the entity's state.
    pub watches: bool,
    /// Whether the task has only looked at that condition since its last suspension.
    pub unchanged: bool,
}

impl Park {
    #[inline]
    pub fn is_call(&self) -> bool {
        self.method != u16::MAX
    }

    #[inline]
    pub const fn plain(token: u64) -> Self {
        Self {
            token,
            callee: EntityId::SETUP,
            method: u16::MAX,
            needed: 0,
            interruptible: false,
            watches: false,
            unchanged: false,
        }
    }
}

/// Why a wait ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Woken {
    Answered,
    Alarm,
    Interrupted,
    /// Its condition may hold now.
    Changed,
}

/// An answer that has a handle, such as a `Reply`.
pub(super) struct Expected {
    pub source: Source,
    /// The token of the wait that counts on it. That wait may be long over.
    pub wait: Option<u64>,
    /// Once it has come: its place in the order of arrival.
    pub arrival: Option<u64>,
    event: Option<EventId>,
}

impl Core {
    /// The suspended task of the current entity whose wait has this token.
    #[inline(always)]
    pub(super) fn sleeper(&self, token: u64) -> Option<TaskId> {
        let slot = &self.slots[self.current.slot];
        match self.tasks.get(slot.sleeper) {
            Some(task) if task.wait.token == token => Some(slot.sleeper),
            _ => slot.extra.as_ref()?.sleepers.get(&token).copied(),
        }
    }

    /// The suspended task that waits for the answer with this token.
    pub(super) fn task_expecting(&self, token: u64) -> Option<TaskId> {
        let wait = || self.slots[self.current.slot].extra.as_ref()?.expected.get(&token)?.wait;
        self.sleeper(token).or_else(|| self.sleeper(wait()?))
    }

    /// Delivers a reply.
    #[inline(always)]
    pub(super) fn answer(&mut self, id: EventId) {
        let token = self.queue.store[id].token().expect("a reply has a token");
        if let Some(task) = self.sleeper(token).filter(|&task| self.tasks[task].wait.is_call()) {
            self.tasks[task].reply = Some(id);
            self.wake(task, Woken::Answered);
        } else if let Some(task) = self.fulfil(token, Some(id)) {
            self.wake(task, Woken::Answered);
        }
    }

    /// Delivers a wake-up.
    #[inline(always)]
    pub(super) fn ring(&mut self, id: EventId) {
        let event = self.queue.store.vacate(id);
        event.spend();
        let token = event.counter;
        if let Some(task) = self.sleeper(token) {
            self.tasks[task].alarm = None;
            self.wake(task, Woken::Alarm);
        }
    }

    /// Keeps an expected answer, and drops any other. Returns the task that now has all it needs.
    fn fulfil(&mut self, token: u64, event: Option<EventId>) -> Option<TaskId> {
        let extra = self.slots[self.current.slot].extra();
        let Some(expected) = extra.expected.get_mut(&token).filter(|expected| expected.arrival.is_none()) else {
            event.into_iter().for_each(|id| self.queue.store.release(id));
            return None;
        };
        extra.arrivals += 1;
        (expected.arrival, expected.event) = (Some(extra.arrivals), event);
        let task = expected.wait.and_then(|wait| self.sleeper(wait))?;
        let needed = &mut self.tasks[task].wait.needed;
        *needed = needed.checked_sub(1)?;
        (*needed == 0).then_some(task)
    }

    /// Answers a token of `owner` with nothing, from code of that entity.
    pub(crate) fn resolve(&mut self, owner: EntityId, token: u64) {
        if owner == self.current.entity
            && let Some(task) = self.fulfil(token, None)
        {
            self.wake_later(task, Woken::Answered);
        }
    }

    /// Ends a wait, from outside any fiber.
    #[inline(always)]
    pub(super) fn wake(&mut self, id: TaskId, woken: Woken) {
        let free = self.tasks[id].holds_entity() || self.slots[self.current.slot].state.admits(Access::Exclusive);
        if !free {
            self.wake_later(id, woken);
        } else if self.end_waiting(id, woken) {
            self.resume_task(id);
        }
    }

    /// Ends a wait. The task resumes in its turn.
    pub(super) fn wake_later(&mut self, id: TaskId, woken: Woken) {
        if !self.end_waiting(id, woken) {
            return;
        }
        (self.tasks[id].status, self.tasks[id].since) = (Status::InLine, self.current.key.time);
        if self.tasks[id].holds_entity() {
            self.slots[self.current.slot].extra().line.get_or_insert_default().holders.push_back(id);
        } else {
            self.join_line(Waiter::Resumption(id));
        }
    }

    /// False if the task is not waiting: the first cause stands.
    #[inline(always)]
    fn end_waiting(&mut self, id: TaskId, woken: Woken) -> bool {
        let task = &mut self.tasks[id];
        if task.status != Status::Waiting {
            return false;
        }
        task.woken = woken;
        if task.wait.watches
            && let Some(line) = self.slots[task.slot].line()
        {
            line.watchers.remove(&task.wait.token);
        }
        true
    }

    /// Why the running task was resumed, and the reply to its plain call. `None` if it is to unwind.
    #[inline(always)]
    pub(crate) fn resumed(&mut self) -> Option<(Woken, Option<EventId>)> {
        let id = self.current.task?;
        if self.is_killed() {
            self.drop_wait(id);
            return None;
        }
        let task = &mut self.tasks[id];
        Some((task.woken, task.reply.take()))
    }

    /// Sends the running task a wake-up, and returns the token.
    #[inline(always)]
    pub(crate) fn set_alarm(&mut self, delay: u64) -> Result<u64> {
        let task = self.task()?;
        let (row, entity) = (self.current.method, self.current.entity);
        let (id, token) = self.send_new(delay, |event| event.set_empty(Kind::Wake, row, entity));
        self.tasks[task].alarm = Some(id);
        Ok(token)
    }

    /// The running task's wait is over, so its timeout must not leave an event behind.
    pub(crate) fn cancel_alarm(&mut self) {
        self.current.task.into_iter().for_each(|task| self.drop_wait(task));
    }

    #[inline(never)]
    fn drop_wait(&mut self, id: TaskId) {
        let task = &mut self.tasks[id];
        let reply = task.reply.take();
        let ours = (Kind::Wake, self.current.entity, task.wait.token);
        if let Some(alarm) = task.alarm.take()
            && self.queue.store.get(alarm).is_some_and(|event| (event.kind(), event.target, event.counter) == ours)
        {
            self.withdraw(alarm);
        }
        if let Some(reply) = reply {
            self.queue.store.release(reply);
        }
    }

    /// Drops the events that a task has, before it is discarded.
    pub(super) fn forget_task(&mut self, id: TaskId) {
        self.drop_wait(id);
        if let Some(round) = self.tasks[id].rare.take().and_then(|rare| rare.round) {
            self.queue.store.release(round.next);
        }
    }

    /// Drops the current entity's waiting calls and expected answers, after its tasks were discarded.
    pub(super) fn forget_waits(&mut self) {
        let Some(extra) = &mut self.slots[self.current.slot].extra else { return };
        let line = extra.line.take().unwrap_or_default();
        self.waiters -= line.len();
        let answers = std::mem::take(&mut extra.expected).into_values().filter_map(|expected| expected.event);
        answers.chain(line.calls()).for_each(|id| self.queue.store.release(id));
        extra.lasting.processes.clear();
    }

    /// Sends a synchronous call that leaves `after` nanoseconds from now, and returns the wait for its reply.
    #[inline(always)]
    pub(crate) fn request<S: Signature>(
        &mut self,
        target: EntityId,
        after: u64,
        args: crate::types::method::Args<S>,
    ) -> Result<Park> {
        if self.current.task.is_none() {
            return Err(call_from_setup(S::OWNER, S::NAME));
        }
        let token = self.send(after, |event| event.set_call::<S>(Kind::Call, target, None, args));
        Ok(Park { callee: target, method: S::registered().index(), ..Park::plain(token) })
    }

    /// Keeps the answer with this token when it comes.
    pub(crate) fn expect(&mut self, token: u64, source: Source) -> Result<()> {
        self.task()?;
        let expected = Expected { source, wait: None, arrival: None, event: None };
        self.slots[self.current.slot].extra().expected.insert(token, expected);
        Ok(())
    }

    /// Likewise, for an answer that no call was sent for. Returns its token.
    pub(crate) fn expect_new(&mut self, source: Source) -> Result<u64> {
        let token = self.new_token();
        self.expect(token, source).map(|()| token)
    }

    fn expected(&mut self, owner: EntityId, token: u64) -> Result<&mut Expected> {
        let ours = owner == self.current.entity;
        self.slots[self.current.slot].extra().expected.get_mut(&token).filter(|_| ours).ok_or_else(|| {
            Error::misuse("this reply was not asked for by the running entity", "wait for it in the method that asked")
        })
    }

    /// The place of an expected answer in the order of arrival, if it has come.
    pub(crate) fn arrival(&mut self, owner: EntityId, token: u64) -> Result<Option<u64>> {
        Ok(self.expected(owner, token)?.arrival)
    }

    /// Makes an expected answer count for a wait.
    pub(crate) fn link(&mut self, token: u64, wait: u64) -> Result<()> {
        self.expected(self.current.entity, token)?.wait = Some(wait);
        Ok(())
    }

    /// Stops expecting an answer, and returns its event if that has come.
    pub(crate) fn unexpect(&mut self, owner: EntityId, token: u64) -> Option<EventId> {
        self.expected(owner, token).ok()?;
        self.slots[self.current.slot].extra().expected.remove(&token)?.event
    }

    pub(crate) fn drop_answer(&mut self, id: EventId) {
        self.queue.store.release(id);
    }

    /// The result in the reply to a plain call of `S`.
    #[inline(always)]
    pub(crate) fn open_reply<S: Signature>(&mut self, id: EventId) -> Option<crate::types::method::Output<S>> {
        let result = self.queue.store[id].take_reply::<S>()?;
        self.queue.store.vacate(id);
        Some(result)
    }

    /// The value of an answer. One without an event is of a type without bytes.
    #[inline(always)]
    pub(crate) fn open<T: Travels>(&mut self, answer: Option<EventId>) -> Result<T> {
        let Some(id) = answer else { return value::load(Purpose::Store, &mut &[][..]) };
        let event = self.queue.store.vacate(id);
        if event.row() != Resume::registered().index()
            && let Some(value) = event.take()
        {
            return Ok(value);
        }
        open_payload(event)
    }
}

fn open_payload<T: Travels>(event: &mut Event) -> Result<T> {
    let payload = event.take::<Payload>();
    event.spend();
    payload.map_or_else(|| value::load(Purpose::Store, &mut &[][..]), Payload::open)
}

#[cold]
fn call_from_setup(owner: &str, name: &str) -> Error {
    Error::misuse(
        format_args!("`{owner}::{name}` is synchronous, and set-up takes no simulated time to wait in"),
        "make the call from a `#[process]` of an entity, and start that process in set-up",
    )
}
