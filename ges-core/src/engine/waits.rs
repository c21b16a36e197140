//! Begins and ends the [waits](super::parts::wait) of tasks.

use super::core::Core;
use super::parts::ids::{MethodRow, TaskId};
use super::parts::slot::Slot;
use super::parts::tasks::{Status, Task};
use super::parts::wait::{Expected, Park, Woken};
use super::parts::wait_queue::Waiter;
use crate::deadlock::Source;
use crate::queue::EventId;
use crate::types::event::{Event, Kind};
use crate::types::method::{Args, Output, Signature};
use crate::types::registry::Resume;
use crate::types::state::Access;
use crate::value::{Payload, Purpose, Travels};
use crate::{EntityId, Error, Result, value};

impl Core {
    /// The suspended task of the current entity whose wait has this token.
    #[inline(always)]
    pub(super) fn sleeper(&self, token: u64) -> Option<TaskId> {
        self.tasks.sleeper(&self.entities[self.run.slot()], token)
    }

    /// The suspended task of the current entity that waits for the answer with this token.
    pub(super) fn task_expecting(&self, token: u64) -> Option<TaskId> {
        let wait = || self.entities[self.run.slot()].extra.as_ref()?.expected.get(&token)?.wait;
        self.sleeper(token).or_else(|| self.sleeper(wait()?))
    }

    #[inline(always)]
    pub(super) fn deliver_reply(&mut self, id: EventId) {
        let token: u64 = self.events[id].token().expect("a reply has a token");
        if let Some(task) = self.sleeper(token).filter(|&task| self.tasks[task].wait.is_call()) {
            self.wake_with(task, Woken::Answered, Some(id));
        } else if let Some(task) = self.fulfil(token, Some(id)) {
            self.wake(task, Woken::Answered);
        }
    }

    #[inline(always)]
    pub(super) fn deliver_wake_up(&mut self, id: EventId) {
        let event: &mut Event = self.events.vacate(id);
        event.spend();
        let token: u64 = event.counter;
        if let Some(task) = self.sleeper(token) {
            self.tasks[task].alarm = None;
            self.wake(task, Woken::Alarm);
        }
    }

    /// Keeps an answer that is expected, and drops any other. Returns the task that now has all the answers it needs.
    fn fulfil(&mut self, token: u64, event: Option<EventId>) -> Option<TaskId> {
        let extra = self.entities[self.run.slot()].extra();
        let Some(expected) = extra.expected.get_mut(&token).filter(|expected| expected.arrival.is_none()) else {
            if let Some(id) = event {
                self.events.release(id);
            }
            return None;
        };
        extra.arrivals += 1;
        expected.arrival = Some(extra.arrivals);
        expected.event = event;
        let task: TaskId = expected.wait.and_then(|wait| self.sleeper(wait))?;
        let needed: &mut u32 = &mut self.tasks[task].wait.needed;
        *needed = needed.checked_sub(1)?;
        (*needed == 0).then_some(task)
    }

    /// Answers a token of `owner` with no value, if that is the current entity.
    pub(crate) fn resolve(&mut self, owner: EntityId, token: u64) {
        if owner != self.run.entity() {
            return;
        }
        if let Some(task) = self.fulfil(token, None) {
            self.wake_later(task, Woken::Answered);
        }
    }

    /// Ends a wait, and resumes the task at once if it can have its entity. No fiber may be running.
    #[inline(always)]
    pub(super) fn wake(&mut self, id: TaskId, woken: Woken) {
        self.wake_with(id, woken, None);
    }

    /// As [`wake`](Self::wake), and gives the task the `reply` to its plain call if there is one.
    #[inline(always)]
    fn wake_with(&mut self, id: TaskId, woken: Woken, reply: Option<EventId>) {
        let task: &mut Task = &mut self.tasks[id];
        task.reply = reply.or(task.reply);
        if !task.holds_entity() && !self.entities[self.run.slot()].state.admits(Access::Exclusive) {
            return self.wake_later(id, woken);
        }
        let was_waiting: bool = task.end_wait(woken, &mut self.entities);
        if was_waiting {
            self.resume_task(id);
        }
    }

    /// Ends a wait, and puts the task in its entity's wait queue.
    pub(super) fn wake_later(&mut self, id: TaskId, woken: Woken) {
        let task: &mut Task = &mut self.tasks[id];
        let was_waiting: bool = task.end_wait(woken, &mut self.entities);
        if !was_waiting {
            return;
        }
        task.status = Status::Ready;
        task.since = self.run.now();
        if task.holds_entity() {
            self.entities[self.run.slot()].make_wait_queue().push_holder(id);
        } else {
            self.add_waiter(Waiter::Resumption(id));
        }
    }

    /// Why the running task was resumed, and the reply to its plain call. `None` if the task is to unwind.
    #[inline(always)]
    pub(crate) fn resumed(&mut self) -> Option<(Woken, Option<EventId>)> {
        let id: TaskId = self.run.task()?;
        let task: &mut Task = &mut self.tasks[id];
        if task.is_killed() {
            self.drop_alarm_and_reply(id);
            return None;
        }
        Some((task.woken, task.reply.take()))
    }

    /// Sends the running task a wake-up, and returns the token of that.
    #[inline(always)]
    pub(crate) fn set_alarm(&mut self, delay: u64) -> Result<u64> {
        let task: TaskId = self.task()?;
        let method: MethodRow = self.run.method();
        let entity: EntityId = self.run.entity();
        let (id, token) = self.send_new(delay, |event| event.set_empty(Kind::Wake, method, entity));
        self.tasks[task].alarm = Some(id);
        Ok(token)
    }

    /// Cancels the timeout of the running task, whose wait is over, so that it leaves no event behind.
    pub(crate) fn cancel_alarm(&mut self) {
        if let Some(task) = self.run.task() {
            self.drop_alarm_and_reply(task);
        }
    }

    #[inline(never)]
    fn drop_alarm_and_reply(&mut self, id: TaskId) {
        let task: &mut Task = &mut self.tasks[id];
        let reply: Option<EventId> = task.reply.take();
        let alarm: Option<EventId> = task.alarm.take();
        if let Some(alarm) = alarm
            && self.events.is_wake_up(alarm, (self.run.entity(), task.wait.token))
        {
            self.withdraw(alarm);
        }
        if let Some(reply) = reply {
            self.events.release(reply);
        }
    }

    /// Drops the events that a task has, before the task is discarded.
    pub(super) fn drop_events_of(&mut self, id: TaskId) {
        self.drop_alarm_and_reply(id);
        if let Some(round) = self.tasks[id].process_info.take().and_then(|info| info.round) {
            self.events.release(round.next);
        }
    }

    /// Drops the waiting calls, expected answers and process handles of the current entity, whose tasks are gone.
    pub(super) fn drop_waits(&mut self) {
        let slot: &mut Slot = &mut self.entities[self.run.slot()];
        let calls: Vec<EventId> = self.tasks.clear_wait_queue(slot);
        let Some(extra) = &mut slot.extra else { return };
        let answers = std::mem::take(&mut extra.expected).into_values().filter_map(|expected| expected.event);
        for id in answers.chain(calls) {
            self.events.release(id);
        }
        extra.snapshot_state.processes.clear();
    }

    /// Sends a synchronous call that leaves `after` nanoseconds from now, and returns the wait for its reply.
    #[inline(always)]
    pub(crate) fn request<S: Signature>(&mut self, target: EntityId, after: u64, args: Args<S>) -> Result<Park> {
        if self.run.task().is_none() {
            return Err(call_from_setup(S::OWNER, S::NAME));
        }
        let token: u64 = self.send(after, |event| event.set_call::<S>(Kind::Call, target, None, args));
        Ok(Park { callee: target, method: S::registered().index(), ..Park::plain(token) })
    }

    /// Has the answer with this token kept when it comes.
    pub(crate) fn expect(&mut self, token: u64, source: Source) -> Result<()> {
        self.task()?;
        let expected = Expected { source, wait: None, arrival: None, event: None };
        self.entities[self.run.slot()].extra().expected.insert(token, expected);
        Ok(())
    }

    /// Expects an answer that no call was sent for, and returns its token.
    pub(crate) fn expect_new(&mut self, source: Source) -> Result<u64> {
        let token: u64 = self.new_token();
        self.expect(token, source)?;
        Ok(token)
    }

    fn expected(&mut self, owner: EntityId, token: u64) -> Result<&mut Expected> {
        let is_own: bool = owner == self.run.entity();
        self.entities[self.run.slot()].extra().expected.get_mut(&token).filter(|_| is_own).ok_or_else(|| {
            Error::misuse("this reply was not asked for by the running entity", "wait for it in the method that asked")
        })
    }

    /// The place of an expected answer in the order of arrival, if it has come.
    pub(crate) fn arrival(&mut self, owner: EntityId, token: u64) -> Result<Option<u64>> {
        Ok(self.expected(owner, token)?.arrival)
    }

    /// Makes an expected answer count for the wait with the token `wait`.
    pub(crate) fn link(&mut self, token: u64, wait: u64) -> Result<()> {
        self.expected(self.run.entity(), token)?.wait = Some(wait);
        Ok(())
    }

    /// Stops expecting an answer, and returns its event if that has come.
    pub(crate) fn unexpect(&mut self, owner: EntityId, token: u64) -> Option<EventId> {
        self.expected(owner, token).ok()?;
        self.entities[self.run.slot()].extra().expected.remove(&token)?.event
    }

    pub(crate) fn drop_answer(&mut self, id: EventId) {
        self.events.release(id);
    }

    /// Takes the result out of the reply to a plain call of `S`.
    #[inline(always)]
    pub(crate) fn open_reply<S: Signature>(&mut self, id: EventId) -> Option<Output<S>> {
        let result: Output<S> = self.events[id].take_reply::<S>()?;
        self.events.vacate(id);
        Some(result)
    }

    /// Takes the value out of an answer. An answer without an event has a type that takes no bytes.
    #[inline(always)]
    pub(crate) fn open<T: Travels>(&mut self, answer: Option<EventId>) -> Result<T> {
        let Some(id) = answer else { return value::load(Purpose::Store, &mut &[][..]) };
        let event: &mut Event = self.events.vacate(id);
        if event.row() != Resume::registered().index()
            && let Some(value) = event.take()
        {
            return Ok(value);
        }
        open_payload(event)
    }
}

/// Takes the value out of the event of a `Resumer`.
fn open_payload<T: Travels>(event: &mut Event) -> Result<T> {
    let payload: Option<Payload> = event.take();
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
