//! Tasks: the calls and processes that have started and not ended, each on a fiber.
//!
//! What this part keeps for each entity is in the entity's [`Slot`], so that an event finds it in the cache.

#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ops::{Index, IndexMut};
use std::panic::Location;
use std::ptr::NonNull;

use super::entity_table::EntityTable;
use super::ids::{MethodRow, SlotId, TaskId};
use super::run_state::RunState;
use super::slot::Slot;
use super::wait::{Park, Woken};
use super::wait_queue::{Turn, WaitQueue, Waiter};
use crate::engine::data::errors::not_the_running_entity;
use crate::fiber::{self, DeepStack, Fiber, Stacks, Stop};
use crate::id::Ticket;
use crate::memory::{self, prefetch};
use crate::queue::EventId;
use crate::running::{self, Running};
use crate::types::event::{Event, Kind};
use crate::types::method::Handler;
use crate::types::state::{Access, Loan};
use crate::{Entity, EntityId, Result, Time, hook};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The task is in the pool, is running, or has refused to unwind.
    Unattached,
    Waiting,
    /// The task's wait is over, and it is in its entity's wait queue.
    Ready,
}

/// What a task has only if it has a handle, repeats, or was killed.
#[derive(Default)]
pub(crate) struct ProcessInfo {
    /// The task's key among its entity's tracked processes.
    pub process: Option<u64>,
    pub round: Option<Round>,
    pub killed: bool,
    /// How often the task has tried to wait since it was killed.
    pub refused_waits: u32,
}

/// One round of a process that repeats.
pub(crate) struct Round {
    /// A copy of the call, for the next round.
    pub next: EventId,
    /// When this round was due.
    pub due: Time,
    /// The delay to the next round, if that is not to come at the next tick.
    pub after: Option<u64>,
}

/// A call that has got its entity, and is to run before anything else does.
pub(crate) struct Job {
    pub handler: &'static Handler,
    pub entity: NonNull<u8>,
    pub call: NonNull<Event>,
}

#[repr(align(64))]
pub(crate) struct Task {
    /// This is present from when the task enters its entity until it leaves.
    handler: Option<&'static Handler>,
    /// This is present while the task has let go of its entity. It came from the state in `slot`.
    loan: Option<Loan>,
    /// About where the stack ends while the task is suspended.
    stack: *const u8,
    /// The low half of the address at which the stack begins, which every switch touches.
    base: u32,
    slot: SlotId,
    pub row: MethodRow,
    pub status: Status,
    pub woken: Woken,
    /// What the task waits for, or last waited for.
    pub wait: Park,
    /// Where the model has made that wait.
    pub line: &'static Location<'static>,
    /// When the task got its status.
    pub since: Time,
    /// The sender and counter of the call that the task serves.
    pub serves: Ticket,
    /// The reply to the task's plain synchronous call.
    pub reply: Option<EventId>,
    /// The task's wake-up. The id may be out of date, so the event is checked before it is cancelled.
    pub alarm: Option<EventId>,
    pub process_info: Option<Box<ProcessInfo>>,
}

const _: () = assert!(size_of::<Task>() <= 128);

impl Task {
    /// The slot of the task's entity.
    #[inline]
    pub fn slot(&self) -> SlotId {
        self.slot
    }

    #[inline]
    pub fn holds_entity(&self) -> bool {
        self.loan.is_none() && !self.is_stand_in()
    }

    /// Whether a task that is listed as suspended has no stack, and only stands in for one during a replay.
    #[inline]
    pub fn is_stand_in(&self) -> bool {
        self.handler.is_none()
    }

    #[inline]
    pub fn handler(&self) -> &'static Handler {
        self.handler.expect("a task that has started has its handler")
    }

    pub fn method_name(&self) -> &'static str {
        self.handler().name.method
    }

    #[inline]
    pub fn is_killed(&self) -> bool {
        self.process_info.as_ref().is_some_and(|info| info.killed)
    }

    /// Prefetches the first cache line of the stack, which starts the walk of the page tables.
    #[inline]
    pub fn prefetch_base(&self) {
        prefetch(self.stack.wrapping_add(self.base.wrapping_sub(self.stack.addr() as u32) as usize).wrapping_sub(1));
    }

    /// Prefetches the innermost frames of the suspended stack.
    #[inline]
    pub fn prefetch_frames(&self) {
        for line in 0..6 {
            prefetch(self.stack.wrapping_add(64 * line));
        }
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
        run: &mut RunState,
    ) -> Job {
        debug_assert!(call.kind() <= Kind::Timer && std::ptr::eq(call.method(), (handler.method)()));
        debug_assert!(slot.state.ty().value.id == handler.entity.value.id);
        let entity: NonNull<u8> = slot.state.enter(handler.access);
        self.handler = Some(handler);
        self.slot = run.slot();
        self.row = call.row();
        self.serves = (call.sender, call.counter);
        run.set_task(Some(id), call.row());
        running::set(Running { entity: run.entity(), method: Some(&handler.name), time: run.now() });
        Job { handler, entity, call: NonNull::from(call) }
    }

    /// Notes why the task's wait ends. Returns false if it has ended already, since the first cause stands.
    #[inline(always)]
    pub fn end_wait(&mut self, woken: Woken, entities: &mut EntityTable) -> bool {
        if self.status != Status::Waiting {
            return false;
        }
        self.woken = woken;
        if self.wait.watches
            && let Some(queue) = entities[self.slot].wait_queue_mut()
        {
            queue.remove_watcher(self.wait.token);
        }
        true
    }

    /// Lets go of the entity, which is in `slot`, after the call has returned or unwound. A second time does nothing.
    #[inline(always)]
    pub fn leave(&mut self, slot: &mut Slot) {
        if let Some(handler) = self.handler.take() {
            // SAFETY: the task entered this slot with this access, since it starts and resumes only in events of its own
            // entity, which `reattach` asserts. It has ended, so any loan of its was reclaimed.
            unsafe { slot.state.leave(handler.access) };
        }
    }
}

pub(crate) struct Tasks {
    all: Vec<Task>,
    /// The fiber of each task. The list is taken out while one of them runs, since the core is then lent to that one.
    fibers: Vec<Fiber>,
    /// The tasks in the pool. The last to end is the next to start, while its stack is in the cache.
    idle: Vec<TaskId>,
    /// A large stack for the snapshots that are taken from a fiber. It is made for the first of those.
    deep: Option<DeepStack>,
    /// This is declared after the fibers, so that it outlives them.
    stacks: Stacks,
    /// The start of `fibers`, also while that list is taken out. It is only for prefetching.
    first_fiber: *const Fiber,
    /// The number of calls and resumptions in the wait queues of all entities.
    waiters: usize,
}

impl Tasks {
    pub fn new(stack_size: usize) -> Self {
        hook::install();
        Self {
            all: Vec::new(),
            fibers: Vec::new(),
            idle: Vec::new(),
            deep: None,
            stacks: Stacks::new(stack_size),
            first_fiber: std::ptr::null(),
            waiters: 0,
        }
    }

    /// Takes a task from the pool, if that has one.
    #[inline(always)]
    pub fn take_idle(&mut self) -> Option<TaskId> {
        self.idle.pop()
    }

    /// Takes a task from the pool, or makes one.
    #[inline(always)]
    pub fn acquire(&mut self) -> Result<TaskId> {
        match self.take_idle() {
            Some(id) => Ok(id),
            None => self.grow(),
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
            line: Location::caller(),
            since: Time::ZERO,
            serves: (EntityId::SETUP, 0),
            reply: None,
            alarm: None,
            process_info: None,
        });
        Ok(self.all.len() as TaskId - 1)
    }

    /// Has a task that has ended let go of its entity, and puts it back in the pool.
    #[inline(always)]
    pub fn release(&mut self, id: TaskId, entities: &mut EntityTable) {
        let task: &mut Task = &mut self.all[id as usize];
        task.leave(&mut entities[task.slot]);
        self.idle.push(id);
    }

    /// Takes all fibers out, so that one of them can run while the core is lent to it.
    #[inline(always)]
    pub fn take_fibers(&mut self) -> ManuallyDrop<Vec<Fiber>> {
        ManuallyDrop::new(std::mem::take(&mut self.fibers))
    }

    /// Takes back the fibers that [`take_fibers`](Self::take_fibers) has given out.
    #[inline(always)]
    pub fn return_fibers(&mut self, fibers: ManuallyDrop<Vec<Fiber>>) {
        let placeholder: Vec<Fiber> = std::mem::replace(&mut self.fibers, ManuallyDrop::into_inner(fibers));
        debug_assert_eq!(placeholder.capacity(), 0, "no task is made while a fiber runs");
        // Forgetting the empty list saves the check that dropping it would make.
        std::mem::forget(placeholder);
    }

    /// Resumes a fiber that will not get the core, and so is to unwind.
    pub fn resume_without_core(&mut self, id: TaskId) -> Stop {
        self.fibers[id as usize].resume()
    }

    /// Takes out the large stack, which is made on the first call.
    pub fn take_deep_stack(&mut self) -> Result<DeepStack> {
        self.deep.take().map_or_else(DeepStack::new, Ok)
    }

    pub fn return_deep_stack(&mut self, stack: DeepStack) {
        self.deep = Some(stack);
    }

    /// Lists the running task, whose entity is in `slot`, as suspended. With `entity`, it lets go of that meanwhile.
    ///
    /// # Safety
    ///
    /// On success the caller suspends the task's fiber at once, and that is resumed only after
    /// [`reattach`](Self::reattach). `entity` is made from a `&mut E` that is not used before the fiber is resumed.
    #[inline(always)]
    pub unsafe fn park<E: Entity>(
        &mut self,
        id: TaskId,
        slot: &mut Slot,
        wait: Park,
        entity: Option<NonNull<E>>,
        now: Time,
        line: &'static Location<'static>,
    ) -> Result<()> {
        let task: &mut Task = &mut self.all[id as usize];
        task.wait = wait;
        task.line = line;
        if let Some(entity) = entity {
            // SAFETY: the fiber is resumed only after `reattach`, which reclaims the loan.
            task.loan = Some(unsafe { slot.state.lend(entity) }.ok_or_else(not_the_running_entity::<E>)?);
        }
        slot.add_sleeper(wait.token, id);
        if wait.watches {
            slot.make_wait_queue().add_watcher(wait.token, id);
        }
        task.status = Status::Waiting;
        task.since = now;
        task.stack = fiber::stack_end();
        Ok(())
    }

    /// Gives a suspended task of the current entity that entity back, and makes it the running task. Returns false,
    /// and does nothing, if the task is a stand-in.
    #[inline(always)]
    pub fn reattach(&mut self, id: TaskId, entities: &mut EntityTable, run: &mut RunState) -> bool {
        let task: &mut Task = &mut self.all[id as usize];
        let Some(handler) = task.handler else { return false };
        // Soundness rests on this, and the waits of an entity may come from a file.
        assert!(task.slot == run.slot(), "a task resumes only in an event of its own entity");
        let slot: &mut Slot = &mut entities[task.slot];
        slot.remove_sleeper(task.wait.token, id);
        task.status = Status::Unattached;
        if let Some(loan) = task.loan.take() {
            // SAFETY: the loan came from this state.
            unsafe { slot.state.reclaim(loan) };
        }
        run.set_task(Some(id), task.row);
        running::set(Running { entity: run.entity(), method: Some(&handler.name), time: run.now() });
        true
    }

    /// Lists a task with no stack as suspended in the entity in `slot`, whose id is `at`.
    pub fn add_stand_in(&mut self, at: SlotId, slot: &mut Slot, token: u64) -> Result<TaskId> {
        let id: TaskId = self.acquire()?;
        let task: &mut Task = &mut self.all[id as usize];
        task.slot = at;
        task.wait = Park::plain(token);
        task.status = Status::Waiting;
        slot.add_sleeper(token, id);
        Ok(id)
    }

    /// Puts a stand-in of the entity in `slot` back in the pool.
    pub fn remove_stand_in(&mut self, id: TaskId, slot: &mut Slot) {
        let task: &mut Task = &mut self.all[id as usize];
        slot.remove_sleeper(task.wait.token, id);
        task.status = Status::Unattached;
        task.process_info = None;
        self.idle.push(id);
    }

    /// The suspended task of the entity in `slot` whose wait has this token.
    #[inline(always)]
    pub fn sleeper(&self, slot: &Slot, token: u64) -> Option<TaskId> {
        match self.get(slot.sleeper) {
            Some(task) if task.wait.token == token => Some(slot.sleeper),
            _ => slot.extra.as_ref()?.sleepers.get(&token).copied(),
        }
    }

    /// The suspended tasks of the entity in `slot`, oldest wait first.
    pub fn sleepers(&self, slot: &Slot) -> Vec<TaskId> {
        let mut tasks: Vec<TaskId> = slot.sleepers().collect();
        tasks.sort_unstable_by_key(|&id| self[id].wait.token);
        tasks
    }

    /// Adds a call or a resumption to the wait queue of the entity in `slot`.
    #[inline]
    pub fn add_waiter(&mut self, slot: &mut Slot, waiter: Waiter) {
        self.waiters += 1;
        slot.make_wait_queue().push(waiter);
    }

    /// Takes what is to run next from the wait queue of the entity in `slot`.
    #[inline]
    pub fn next_turn(&mut self, slot: &mut Slot) -> Option<Turn> {
        let queue: &mut WaitQueue = slot.extra.as_mut()?.wait_queue.as_mut()?;
        let turn: Turn = queue.next(|access| slot.state.admits(access))?;
        self.waiters -= usize::from(matches!(turn, Turn::Waiter(_)));
        Some(turn)
    }

    /// Empties the wait queue of the entity in `slot`, and returns the calls that were in it.
    pub fn clear_wait_queue(&mut self, slot: &mut Slot) -> Vec<EventId> {
        let Some(queue) = slot.extra.as_mut().and_then(|extra| extra.wait_queue.take()) else { return Vec::new() };
        self.waiters -= queue.waiters();
        queue.calls()
    }

    /// The number of calls and resumptions that wait for a taken entity.
    pub fn waiters(&self) -> usize {
        self.waiters
    }

    /// Notes that these tasks go to a core with no entities, and so with no wait queues.
    pub fn forget_waiters(&mut self) {
        self.waiters = 0;
    }

    /// The most tasks that there have been at once.
    #[inline]
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// The method of each suspended task.
    pub fn methods_in_use(&self) -> impl Iterator<Item = MethodRow> {
        self.all.iter().filter(|task| task.status != Status::Unattached).map(|task| task.row)
    }

    pub fn in_use(&self) -> usize {
        self.all.len() - self.idle.len()
    }

    #[inline]
    pub fn get(&self, id: TaskId) -> Option<&Task> {
        self.all.get(id as usize)
    }

    /// Whether any fiber has a stack that was not unwound.
    pub fn any_occupied(&self) -> bool {
        self.fibers.iter().any(Fiber::is_occupied)
    }

    pub fn suspended(&self) -> impl Iterator<Item = &Task> {
        self.all.iter().filter(|task| task.status != Status::Unattached)
    }

    /// The slots that have suspended tasks, in order.
    pub fn busy_slots(&self) -> Vec<SlotId> {
        let mut slots: Vec<SlotId> = self.suspended().map(|task| task.slot).collect();
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    #[inline]
    pub fn prefetch_record(&self, id: TaskId) {
        let task: *const Task = self.all.as_ptr().wrapping_add(id as usize);
        prefetch(task);
        prefetch(task.wrapping_byte_add(64));
        prefetch(self.first_fiber.wrapping_add(id as usize));
    }

    /// Asserts, between events, that the tasks and the slots agree, and that the borrowing rule holds.
    pub fn check(&self, entities: &EntityTable) {
        let mut listed: usize = 0;
        let mut waiters: usize = 0;
        for (entity, at) in entities.occupied() {
            let slot: &Slot = &entities[at];
            for id in slot.sleepers() {
                let is_listed_rightly = self[id].slot == at && self.sleeper(slot, self[id].wait.token) == Some(id);
                assert!(is_listed_rightly, "a task of {entity} is not listed under its token");
            }
            let holders = || slot.sleepers().map(|id| &self[id]).filter(|task| task.holds_entity());
            let has_writer: bool = holders().any(|task| task.handler().access == Access::Exclusive);
            assert!(!has_writer || holders().count() == 1, "a `&mut self` method shares {entity}");
            listed += slot.suspended();
            waiters += slot.wait_queue().map_or(0, WaitQueue::waiters);
        }
        assert_eq!(listed, self.suspended().count(), "each suspended task is listed once");
        assert_eq!(waiters, self.waiters, "the count of waiters is the sum of the wait queues");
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{id, slot};

    fn parts() -> (Tasks, EntityTable) {
        let mut entities = EntityTable::default();
        entities.insert(id(1), slot(1));
        (Tasks::new(64 << 10), entities)
    }

    #[test]
    fn the_last_task_to_end_is_the_next_to_start() {
        let (mut tasks, mut entities) = parts();
        let ids = [(); 3].map(|()| tasks.acquire().unwrap());
        tasks.release(ids[2], &mut entities);
        tasks.release(ids[0], &mut entities);
        assert_eq!(tasks.in_use(), 1);
        assert_eq!(tasks.acquire().unwrap(), ids[0]);
        assert_eq!(tasks.len(), 3);
    }

    #[test]
    fn the_count_of_waiters_follows_the_wait_queues() {
        let (mut tasks, mut entities) = parts();
        for task in 0..3 {
            tasks.add_waiter(&mut entities[0], Waiter::Resumption(task));
        }
        entities[0].make_wait_queue().push_holder(7);
        assert!(matches!(tasks.next_turn(&mut entities[0]), Some(Turn::Holder(7))));
        assert_eq!(tasks.waiters(), 3);
        assert!(matches!(tasks.next_turn(&mut entities[0]), Some(Turn::Waiter(Waiter::Resumption(0)))));
        assert_eq!(tasks.waiters(), 2);
        tasks.check(&entities);
        tasks.clear_wait_queue(&mut entities[0]);
        assert_eq!(tasks.waiters(), 0);
    }

    #[test]
    #[should_panic = "each suspended task is listed once"]
    fn the_check_finds_a_suspended_task_that_its_entity_has_lost() {
        let (mut tasks, entities) = parts();
        let id = tasks.acquire().unwrap();
        tasks[id].status = Status::Waiting;
        tasks.check(&entities);
    }
}
