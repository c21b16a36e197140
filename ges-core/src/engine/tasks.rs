//! Starts, suspends, resumes and discards tasks. These are the only places where a core switches to a fiber.

#![allow(unsafe_code)]

use std::panic::Location;
use std::ptr::NonNull;

use super::access::{self, try_with_core};
use super::core::Core;
use super::data::errors::{replay_mismatch, stranded, waited_in_expanded_call, waited_in_panic};
use super::parts::ids::{MethodRow, SlotId, TaskId};
use super::parts::run_state::Current;
use super::parts::tasks::{Job, ProcessInfo, Status};
use super::parts::wait::Park;
use crate::context::{self, Discarded};
use crate::fiber::{self, DeepStack, Fiber, Stop};
use crate::queue::EventId;
use crate::running::{self, Running};
use crate::sort;
use crate::trace::TraceAction;
use crate::types::event::{Event, Kind};
use crate::types::method::Handler;
use crate::types::state::Access;
use crate::{Entity, Error, Result, Time, hook};

/// The body of a fiber, on a core that keeps journals or on one that does not. The first job comes in registers.
fn work<const JOURNALS: bool>(handler: &'static Handler, entity: NonNull<u8>, call: NonNull<Event>) {
    let mut job = Job { handler, entity, call };
    loop {
        // SAFETY: the registry gave this handler for the entity's type and the call's method, and a call in a wait
        // queue keeps its place in the store. `Task::enter` entered the entity, which stays entered until the job has
        // ended, and whose value leaves that place only under a loan. No event was allocated since then.
        unsafe { (job.handler.invoke)(job.entity, job.call) };
        let next = try_with_core(
            #[inline(always)]
            |core| if JOURNALS { core.next_journalled_job() } else { core.next_job() },
        );
        let Some(Some(next)) = next else { return };
        job = next;
    }
}

impl Core {
    /// Runs a call on the current entity, which must admit it, until the call ends or suspends.
    #[inline(never)]
    pub(super) fn start_task(&mut self, call: EventId, handler: &'static Handler) {
        let is_plain: bool = self.events[call].kind() == Kind::Call;
        let process_info: Option<Box<ProcessInfo>> = if is_plain { None } else { self.prepare_process(call) };
        if self.events[call].kind() == Kind::Spent {
            return self.events.release(call);
        }
        let Some(id) = self.tasks.take_idle().or_else(|| self.make_task()) else { return };
        if let Some(info) = process_info {
            self.attach_process(id, info);
        }
        let Job { handler, entity, call } = self.begin_job(id, call, handler);
        self.trace(id, |_| TraceAction::Begin);
        let work = if self.journals.is_some() { work::<true> } else { work::<false> };
        self.switch_to(id, move |fiber| fiber.start(move || work(handler, entity, call)));
    }

    /// Makes a task with a new stack. Each stack ties an entity to this thread, so a core that has all entities of a pool
    /// lets the runtime look whenever its stacks have doubled.
    #[cold]
    fn make_task(&mut self) -> Option<TaskId> {
        let made: Result<TaskId> = self.tasks.acquire();
        if self.is_gathered() && self.tasks.len().is_power_of_two() {
            self.run.interrupt();
        }
        self.ok_or_fail(made)
    }

    /// Has a task take on a call to the current entity.
    #[inline(always)]
    pub(super) fn begin_job(&mut self, id: TaskId, call: EventId, handler: &'static Handler) -> Job {
        self.tasks[id].enter(id, &mut self.entities[self.run.slot()], self.events.vacate(call), handler, &mut self.run)
    }

    /// Continues a task of the current entity. If the task had let go of the entity, that must be free.
    #[inline(always)]
    pub(super) fn resume_task(&mut self, id: TaskId) {
        let has_stack: bool = self.tasks.reattach(id, &mut self.entities, &mut self.run);
        if !has_stack {
            return self.fail_on_stand_in();
        }
        self.trace(id, |core| TraceAction::Resume((core.run.key().sender, core.run.key().counter)));
        self.switch_to(id, Fiber::resume);
    }

    #[cold]
    fn fail_on_stand_in(&mut self) {
        self.fail(replay_mismatch("resumed another call"));
    }

    /// Lends the core to a fiber until that ends or suspends.
    #[inline(always)]
    fn switch_to(&mut self, id: TaskId, switch: impl FnOnce(&mut Fiber) -> Stop) {
        let mut fibers = self.tasks.take_fibers();
        let stop: Stop = access::enter(
            self,
            #[inline(always)]
            || switch(&mut fibers[id as usize]),
        );
        self.tasks.return_fibers(fibers);
        let task = &self.tasks[id];
        let is_plain_wait: bool = stop == Stop::Suspended
            && task.status != Status::Unattached
            && !self.run.is_unusual()
            && self.settings.trace.is_none()
            && self.entities[task.slot()].extra.is_none();
        if !is_plain_wait {
            self.after_switch(id, stop);
        }
    }

    /// Deals with a task whose fiber has come back. There is nothing to do after most suspensions.
    #[inline(always)]
    fn after_switch(&mut self, id: TaskId, stop: Stop) {
        match self.free_if_ended(id, stop) {
            Err(error) => self.fail_in_task(error),
            Ok(()) if self.run.is_unusual() => self.after_unusual_switch(id, stop),
            Ok(()) => {}
        }
        self.trace(id, |core| match core.tasks[id].status {
            Status::Unattached => TraceAction::End,
            Status::Waiting | Status::Ready => TraceAction::Wait,
        });
        let task = &self.tasks[id];
        let is_state_unchanged: bool = stop == Stop::Suspended && task.wait.unchanged;
        if !is_state_unchanged && let Some(queue) = self.entities[task.slot()].wait_queue_mut() {
            queue.recheck();
        }
        if stop != Stop::Suspended && self.tasks[id].process_info.is_some() {
            self.end_process(id);
        }
    }

    #[cold]
    fn fail_in_task(&mut self, error: Error) {
        self.fail(error);
        if self.effects.is_expanded() {
            self.end_expanded_call();
        }
    }

    #[cold]
    fn after_unusual_switch(&mut self, id: TaskId, stop: Stop) {
        if self.run.has_waited_in_panic() {
            self.fail_in_task(waited_in_panic());
        } else if self.effects.is_expanded() && stop == Stop::Suspended {
            self.fail_in_task(waited_in_expanded_call(self.tasks[id].line));
        } else if stop == Stop::Suspended {
            self.journal_suspended_call();
        } else {
            // The call has killed itself, or has met an error.
            if self.effects.is_expanded() {
                self.end_expanded_call();
            }
            self.end_unjournalled_call();
        }
    }

    /// Frees a task whose fiber has ended. It is an error if the fiber has panicked, or has suspended with no wait.
    #[inline(always)]
    fn free_if_ended(&mut self, id: TaskId, stop: Stop) -> Result<()> {
        if stop == Stop::Suspended {
            return if self.tasks[id].status == Status::Unattached { Err(stranded()) } else { Ok(()) };
        }
        self.tasks.release(id, &mut self.entities);
        if stop == Stop::Panicked { unwound() } else { Ok(()) }
    }

    /// Runs `work` on a stack as large as the core's own, so that a deep state does not overflow the running fiber's.
    pub(super) fn on_deep_stack(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut stack: DeepStack = self.tasks.take_deep_stack()?;
        let result: Result<()> = stack.run(|| Error::catch(|| work(self)));
        self.tasks.return_deep_stack(stack);
        result
    }

    /// The running task. It is an error for set-up to need one.
    #[inline(always)]
    pub(super) fn task(&self) -> Result<TaskId> {
        self.run.task().ok_or_else(|| {
            Error::misuse(
                "set-up takes no simulated time, so it cannot wait or hold a timer",
                "do this in a `#[process]` of an entity, and start that process in set-up",
            )
        })
    }

    pub(crate) fn is_on_fiber(&self) -> bool {
        self.run.task().is_some()
    }

    /// Lists the running task as suspended. With `entity`, the task lets go of that meanwhile.
    ///
    /// # Safety
    ///
    /// On success the caller suspends its fiber at once. `entity` is made from a `&mut E` that the caller does not use
    /// before the fiber is resumed.
    #[inline(always)]
    pub(crate) unsafe fn park<E: Entity>(
        &mut self,
        wait: Park,
        entity: Option<NonNull<E>>,
        line: &'static Location<'static>,
    ) -> Result<()> {
        let id: TaskId = self.task()?;
        // SAFETY: the caller vouches for the suspension and for `entity`. Only `resume_task` and `discard_task` resume
        // a fiber, and both reattach its task first.
        unsafe { self.tasks.park(id, &mut self.entities[self.run.slot()], wait, entity, self.run.now(), line) }
    }

    /// The suspended tasks of an entity, oldest wait first.
    pub(super) fn sleepers(&self, at: SlotId) -> Vec<TaskId> {
        self.tasks.sleepers(&self.entities[at])
    }

    /// Unwinds the suspended tasks of the current entity, muted, and drops all that waits for the entity or in it.
    pub(super) fn discard_tasks(&mut self) -> Result<()> {
        let at: SlotId = self.run.slot();
        let blamed: MethodRow = self.run.method();
        self.remove_stand_ins();
        // The holders go first, since each of the other tasks must get the entity back to unwind.
        let mut tasks: Vec<TaskId> = self.sleepers(at);
        tasks.sort_by_key(|&id| !self.tasks[id].holds_entity());
        let mut result: Result<()> = Ok(());
        for id in tasks {
            result = result.and(self.discard_task(id));
        }
        self.run.set_task(None, blamed);
        self.drop_waits();
        result
    }

    /// Unwinds one suspended task of the current entity, muted.
    pub(super) fn discard_task(&mut self, id: TaskId) -> Result<()> {
        self.drop_events_of(id);
        if !self.tasks[id].holds_entity() && !self.entities[self.run.slot()].state.admits(Access::Exclusive) {
            // A task that has refused to unwind holds the entity for good.
            self.tasks[id].status = Status::Unattached;
            return Ok(());
        }
        self.tasks.reattach(id, &mut self.entities, &mut self.run);
        // A `Drop` on the stack may compare the time with an earlier reading of the entity's clock.
        running::set(Running { time: self.local_time(), ..running::get() });
        let stop: Stop = hook::aloud(|| context::discarding(|| self.tasks.resume_without_core(id)));
        let ended: Result<()> = self.free_if_ended(id, stop);
        // What the code of a discarded stack does has no effect, and that goes for a panic too.
        if stop == Stop::Panicked { Ok(()) } else { ended.map_err(|error| error.at(self.site())) }
    }

    /// Removes the stand-ins of the current entity. Returns whether there were any.
    pub(super) fn remove_stand_ins(&mut self) -> bool {
        let at: SlotId = self.run.slot();
        let mut stand_ins: Vec<TaskId> = self.entities[at].sleepers().collect();
        stand_ins.retain(|&id| self.tasks[id].is_stand_in());
        for &id in &stand_ins {
            self.tasks.remove_stand_in(id, &mut self.entities[at]);
        }
        !stand_ins.is_empty()
    }

    /// Discards the tasks of all entities, in the order of their ids. The entity with the first error stays current.
    pub(super) fn discard_all_tasks(&mut self, time: Time) -> Result<()> {
        let mut slots: Vec<SlotId> = self.tasks.busy_slots();
        sort::sort_by_key(&mut slots, |&at| self.entities.id(at));
        let mut result: Result<()> = Ok(());
        let mut blamed: Current = self.run.current();
        for at in slots {
            self.turn_to(at, time);
            let discarded: Result<()> = self.discard_tasks();
            if discarded.is_err() && result.is_ok() {
                result = discarded;
                blamed = self.run.current();
            }
        }
        self.run.restore(blamed);
        result
    }
}

/// The result of a fiber that has unwound. It is an error unless the engine has asked for the unwinding.
#[cold]
fn unwound() -> Result<()> {
    let payload = fiber::take_panic();
    if payload.is::<Discarded>() { Ok(()) } else { Err(Error::from_panic(payload)) }
}
