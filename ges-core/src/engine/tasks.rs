//! Tasks: the calls and processes that have started and not ended, each on a fiber.

#![allow(unsafe_code)]

use std::ops::{Index, IndexMut};
use std::ptr::NonNull;

use super::process::Rare;
use super::slot::Slot;
use super::waits::{Park, Woken};
use super::{Core, Current, Event, Time, TraceAction};
use crate::context::{self, Discarded};
use crate::engine::try_with_core;
use crate::fiber::{self, DeepStack, Fiber, Stacks, Stop};
use crate::id::Ticket;
use crate::memory::{self, prefetch};
use crate::queue::EventId;
use crate::running::{self, Running};
use crate::types::event::Kind;
use crate::types::method::Handler;
use crate::types::state::{Access, Loan};
use crate::{Entity, EntityId, Error, ErrorKind, Result, hook};

pub(super) type TaskId = u32;
pub(super) const NO_TASK: TaskId = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    /// In the pool, running, or stranded.
    Unattached,
    Waiting,
    /// Its wait is over, but it is not its turn yet.
    InLine,
}

#[repr(align(64))]
pub(super) struct Task {
    /// Present from when it enters its entity until it leaves.
    handler: Option<&'static Handler>,
    /// Present while it has let go of its entity. It came from the state in `slot`.
    loan: Option<Loan>,
    /// About where its stack ends while it is suspended.
    stack: *const u8,
    /// The low half of the address at which its stack begins, which every switch touches.
    base: u32,
    pub slot: u32,
    pub row: u16,
    pub status: Status,
    pub woken: Woken,
    /// What it waits for, or last waited for.
    pub wait: Park,
    /// When it got its status.
    pub since: Time,
    /// The sender and counter of the call that it serves.
    pub serves: Ticket,
    /// The reply to its plain synchronous call.
    pub reply: Option<EventId>,
    /// Its wake-up. The id may be out of date, so the event is checked before it is cancelled.
    pub alarm: Option<EventId>,
    pub rare: Option<Box<Rare>>,
}

const _: () = assert!(size_of::<Task>() <= 128);

impl Task {
    #[inline]
    pub fn holds_entity(&self) -> bool {
        self.loan.is_none()
    }

    #[inline]
    pub fn handler(&self) -> &'static Handler {
        self.handler.expect("a task that has started has its handler")
    }

    /// Fetches the line that has the page table walk to do.
    #[inline]
    pub fn prefetch_base(&self) {
        prefetch(self.stack.wrapping_add(self.base.wrapping_sub(self.stack.addr() as u32) as usize).wrapping_sub(1));
    }

    /// Fetches the innermost frames of its suspended stack.
    #[inline]
    pub fn prefetch_frames(&self) {
        (0..6).for_each(|line| prefetch(self.stack.wrapping_add(64 * line)));
    }

    /// Takes on a call whose place in the store was just vacated. `slot` is the current entity's, and `handler` is what
    /// the registry gives for that entity and the method of the call.
    #[inline(always)]
    pub fn enter(
        &mut self,
        id: TaskId,
        slot: &mut Slot,
        call: &mut Event,
        handler: &'static Handler,
        current: &mut Current,
    ) -> Job {
        debug_assert!(call.kind() <= Kind::Timer && std::ptr::eq(call.method(), (handler.method)()));
        debug_assert!(slot.state.ty().value.id == handler.entity.value.id);
        let entity = slot.state.enter(handler.access);
        (self.handler, self.slot, self.row, self.serves) =
            (Some(handler), current.slot, call.row(), (call.sender, call.counter));
        (current.task, current.method) = (Some(id), call.row());
        running::set(Running { entity: current.entity, method: Some(&handler.name), time: current.key.time });
        Job { handler, entity, call: NonNull::from(call) }
    }

    /// Lets go of the entity in its `slot` after its call has returned or unwound, unless that was done already.
    #[inline(always)]
    pub fn leave(&mut self, slot: &mut Slot) {
        if let Some(handler) = self.handler.take() {
            // SAFETY: the task entered with this access. It has ended, so any loan of its was reclaimed.
            unsafe { slot.state.leave(handler.access) };
        }
    }
}

pub(super) struct Tasks {
    all: Vec<Task>,
    /// One for each task. Taken out while one of them runs, since the core is then lent to it.
    fibers: Vec<Fiber>,
    /// The last to end is the next to start, while its stack is in the cache.
    idle: Vec<TaskId>,
    /// For snapshots that are taken from a fiber. Made when the first is.
    deep: Option<DeepStack>,
    /// Declared after the fibers, so that it outlives them.
    stacks: Stacks,
    /// The start of `fibers`, also while that is taken out. For prefetching only.
    first_fiber: *const Fiber,
}

impl Tasks {
    pub fn new(stack_size: usize) -> Self {
        hook::install();
        let stacks = Stacks::new(stack_size);
        Self {
            all: Vec::new(),
            fibers: Vec::new(),
            idle: Vec::new(),
            deep: None,
            stacks,
            first_fiber: std::ptr::null(),
        }
    }

    #[cold]
    fn grow(&mut self) -> Result<TaskId> {
        memory::reserve(&mut self.all, 1);
        memory::reserve(&mut self.fibers, 1);
        // SAFETY: the fiber is dropped before `stacks`, and `Drop for Tasks` keeps the stacks if it is still occupied.
        let stack = unsafe { self.stacks.allocate()? };
        let base = corosensei::stack::Stack::base(&stack).get() as u32;
        self.fibers.push(Fiber::new(stack));
        self.first_fiber = self.fibers.as_ptr();
        self.all.push(Task {
            handler: None,
            loan: None,
            stack: std::ptr::null(),
            base,
            slot: 0,
            row: 0,
            status: Status::Unattached,
            woken: Woken::Answered,
            wait: Park::plain(0),
            since: Time::ZERO,
            serves: (EntityId::SETUP, 0),
            reply: None,
            alarm: None,
            rare: None,
        });
        Ok(self.all.len() as TaskId - 1)
    }

    /// The most that there have been at once.
    #[inline]
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn in_use(&self) -> usize {
        self.all.len() - self.idle.len()
    }

    #[inline]
    pub fn get(&self, id: TaskId) -> Option<&Task> {
        self.all.get(id as usize)
    }

    pub fn any_occupied(&self) -> bool {
        self.fibers.iter().any(Fiber::is_occupied)
    }

    pub fn suspended(&self) -> impl Iterator<Item = &Task> {
        self.all.iter().filter(|task| task.status != Status::Unattached)
    }

    /// The slots that have suspended tasks, in order.
    pub fn busy_slots(&self) -> Vec<u32> {
        let mut slots: Vec<_> = self.suspended().map(|task| task.slot).collect();
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    #[inline]
    pub fn prefetch_record(&self, id: TaskId) {
        let task = self.all.as_ptr().wrapping_add(id as usize);
        prefetch(task);
        prefetch(task.wrapping_byte_add(64));
        prefetch(self.first_fiber.wrapping_add(id as usize));
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        // Others may point into a stack that was not unwound (a scoped thread, say), so it stays mapped for good.
        if self.any_occupied() {
            self.stacks.leak();
        }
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

/// A call that has got its entity, and is to run before anything else does.
pub(super) struct Job {
    handler: &'static Handler,
    entity: NonNull<u8>,
    call: NonNull<Event>,
}

/// What a fiber does, on a core that keeps journals or on one that does not. The first job comes in registers.
fn work<const JOURNALS: bool>(handler: &'static Handler, entity: NonNull<u8>, call: NonNull<Event>) {
    let mut job = Job { handler, entity, call };
    loop {
        // SAFETY: the registry gave this handler for the entity's type and the call's method, and a call that waits in
        // line keeps its place in the store. `Task::enter` entered the entity, which stays entered until the job has
        // ended, and whose value leaves that place only under a loan. No event was allocated since then.
        unsafe { (job.handler.invoke)(job.entity, job.call) };
        let Some(Some(next)) = try_with_core(Core::next_job::<JOURNALS>) else { return };
        job = next;
    }
}

impl Core {
    /// Runs a call on the current entity, which must admit it, until it ends or suspends.
    #[inline(never)]
    pub(super) fn start_task(&mut self, call: EventId, handler: &'static Handler) {
        let rare = if self.queue.store[call].kind() == Kind::Call { None } else { self.prepare_process(call) };
        if self.queue.store[call].kind() == Kind::Spent {
            return self.queue.store.release(call);
        }
        match self.tasks.idle.pop().map_or_else(|| self.tasks.grow(), Ok) {
            Ok(id) => {
                if let Some(rare) = rare {
                    self.attach_process(id, rare);
                }
                let job = self.begin_job(id, call, handler);
                self.mark(id, |_| TraceAction::Begin);
                let work = if self.journals.is_some() { work::<true> } else { work::<false> };
                let Job { handler, entity, call } = job;
                self.switch_to(id, move |fiber| fiber.start(move || work(handler, entity, call)));
            }
            Err(error) => self.fail(error),
        }
    }

    #[inline(always)]
    pub(super) fn begin_job(&mut self, id: TaskId, call: EventId, handler: &'static Handler) -> Job {
        self.tasks[id].enter(
            id,
            &mut self.slots[self.current.slot],
            self.queue.store.vacate(call),
            handler,
            &mut self.current,
        )
    }

    /// Continues a task of the current entity. If it had let go of the entity, that must be free.
    #[inline(always)]
    pub(super) fn resume_task(&mut self, id: TaskId) {
        self.reattach(id);
        self.mark(id, |core| TraceAction::Resume((core.current.key.sender, core.current.key.counter)));
        self.switch_to(id, Fiber::resume);
    }

    /// Gives a suspended task its entity back.
    #[inline(always)]
    fn reattach(&mut self, id: TaskId) {
        let task = &mut self.tasks[id];
        let slot = &mut self.slots[task.slot];
        if slot.sleeper == id {
            slot.sleeper = NO_TASK;
        } else {
            slot.extra().sleepers.remove(&task.wait.token);
        }
        task.status = Status::Unattached;
        if let Some(loan) = task.loan.take() {
            // SAFETY: the loan came from this state.
            unsafe { slot.state.reclaim(loan) };
        }
        (self.current.task, self.current.method) = (Some(id), task.row);
        running::set(Running {
            entity: self.current.entity,
            method: task.handler.map(|handler| &handler.name),
            time: self.current.key.time,
        });
    }

    #[inline(always)]
    fn switch_to(&mut self, id: TaskId, switch: impl FnOnce(&mut Fiber) -> Stop) {
        let mut fibers = std::mem::ManuallyDrop::new(std::mem::take(&mut self.tasks.fibers));
        let stop = super::access::enter(self, || switch(&mut fibers[id as usize]));
        std::mem::forget(std::mem::replace(&mut self.tasks.fibers, std::mem::ManuallyDrop::into_inner(fibers)));
        match self.settle(id, stop) {
            Err(error) => self.fail(error),
            Ok(()) if self.waited_in_panic => self.fail(waited_in_panic()),
            Ok(()) => {}
        }
        self.mark(
            id,
            |core| if core.tasks[id].status == Status::Unattached { TraceAction::End } else { TraceAction::Wait },
        );
        let task = &self.tasks[id];
        let only_looked = stop == Stop::Suspended && task.wait.unchanged;
        if !only_looked && let Some(line) = self.slots[task.slot].line() {
            line.recheck();
        }
        if stop != Stop::Suspended && self.tasks[id].rare.is_some() {
            self.end_process(id);
        }
    }

    /// Does the books for a task whose fiber has given control back.
    #[inline(always)]
    fn settle(&mut self, id: TaskId, stop: Stop) -> Result<()> {
        if stop == Stop::Suspended {
            return if self.tasks[id].status == Status::Unattached { Err(stranded()) } else { Ok(()) };
        }
        let task = &mut self.tasks[id];
        task.leave(&mut self.slots[task.slot]);
        self.tasks.idle.push(id);
        if stop == Stop::Panicked { unwound() } else { Ok(()) }
    }

    /// Runs `work` on a stack as large as the core's own, so that a deep state does not overflow the running fiber's.
    pub(super) fn on_deep_stack(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut stack = self.tasks.deep.take().map_or_else(DeepStack::new, Ok)?;
        let result = stack.run(|| Error::catch(|| work(self)));
        self.tasks.deep = Some(stack);
        result
    }

    /// The running task.
    #[inline(always)]
    pub(super) fn task(&self) -> Result<TaskId> {
        self.current.task.ok_or_else(|| {
            Error::misuse(
                "set-up takes no simulated time, so it cannot wait or hold a timer",
                "do this in a `#[process]` of an entity, and start that process in set-up",
            )
        })
    }

    pub(crate) fn is_on_fiber(&self) -> bool {
        self.current.task.is_some()
    }

    /// Books the running task as suspended. With `entity`, it lets go of that meanwhile.
    ///
    /// # Safety
    ///
    /// On success the caller suspends its fiber at once. `entity` is made from a `&mut E` that it does not use before
    /// the fiber is resumed.
    #[inline(always)]
    pub(crate) unsafe fn park<E: Entity>(&mut self, wait: Park, entity: Option<NonNull<E>>) -> Result<()> {
        let id = self.task()?;
        let (task, slot) = (&mut self.tasks[id], &mut self.slots[self.current.slot]);
        task.wait = wait;
        if let Some(entity) = entity {
            // SAFETY: the fiber is resumed only after `reattach`, which reclaims the loan.
            task.loan = Some(unsafe { slot.state.lend(entity) }.ok_or_else(not_the_running_entity::<E>)?);
        }
        if slot.sleeper == NO_TASK {
            slot.sleeper = id;
        } else {
            slot.extra().sleepers.insert(wait.token, id);
        }
        if wait.watches {
            slot.extra().line.get_or_insert_default().watchers.insert(wait.token, id);
        }
        (task.status, task.since, task.stack) = (Status::Waiting, self.current.key.time, fiber::stack_end());
        Ok(())
    }

    /// The suspended tasks of an entity, oldest wait first.
    pub(super) fn sleepers(&self, at: u32) -> Vec<TaskId> {
        let slot = &self.slots[at];
        let others = slot.extra.iter().flat_map(|extra| extra.sleepers.values().copied());
        let mut tasks: Vec<_> = others.chain(Some(slot.sleeper).filter(|&id| id != NO_TASK)).collect();
        tasks.sort_unstable_by_key(|&id| self.tasks[id].wait.token);
        tasks
    }

    /// Unwinds the suspended tasks of the current entity, muted, and drops all that waits for it or in it.
    pub(super) fn discard_tasks(&mut self) -> Result<()> {
        let (at, blamed) = (self.current.slot, self.current.method);
        // The holders go first, since each of the others must get the entity back to unwind.
        let mut tasks = self.sleepers(at);
        tasks.sort_by_key(|&id| !self.tasks[id].holds_entity());
        let mut result = Ok(());
        for id in tasks {
            self.forget_task(id);
            if !self.tasks[id].holds_entity() && !self.slots[at].state.admits(Access::Exclusive) {
                // A stranded task has the entity for good.
                self.tasks[id].status = Status::Unattached;
                continue;
            }
            self.reattach(id);
            let stop = hook::aloud(|| context::discarding(|| self.tasks.fibers[id as usize].resume()));
            // What the code of a discarded stack does has no effect, and that goes for a panic too.
            let settled =
                self.settle(id, stop).or_else(|error| if stop == Stop::Panicked { Ok(()) } else { Err(error) });
            result = result.and(settled.map_err(|error| error.at(self.site())));
        }
        (self.current.task, self.current.method) = (None, blamed);
        self.forget_waits();
        result
    }

    pub(super) fn discard_all_tasks(&mut self, time: Time) -> Result<()> {
        let mut slots = self.tasks.busy_slots();
        slots.sort_by_key(|&at| self.slots.id(at));
        let (mut result, mut blamed) = (Ok(()), self.current);
        for at in slots {
            self.turn_to(at, time);
            if let (Err(error), true) = (self.discard_tasks(), result.is_ok()) {
                (result, blamed) = (Err(error), self.current);
            }
        }
        self.current = blamed;
        result
    }
}

/// What the unwinding of a job amounts to.
#[cold]
fn unwound() -> Result<()> {
    let payload = fiber::take_panic();
    if payload.is::<Discarded>() { Ok(()) } else { Err(Error::from_panic(payload)) }
}

#[cold]
pub(super) fn stranded() -> Error {
    Error::new(ErrorKind::Misuse, "this call's stack is being discarded, but its code keeps waiting for answers")
        .with_remedy("do not wait in a loop inside `Drop`, and let `catch_unwind` pass on what it did not cause")
}

#[cold]
pub(super) fn waited_in_panic() -> Error {
    Error::misuse(
        "a `Drop` suspended while a panic was unwinding",
        "check `std::thread::panicking()` in that `Drop`, or make its call asynchronous",
    )
}

#[cold]
pub(crate) fn not_the_running_entity<E: Entity>() -> Error {
    Error::misuse(
        format_args!("this `{}` is not the running entity, but a copy, a field or a value not yet spawned", E::NAME),
        "use the `self` of the running method; to reach another entity, `spawn` it and call its proxy",
    )
}
