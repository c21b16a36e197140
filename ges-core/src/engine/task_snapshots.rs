//! Snapshots from a moment when tasks are suspended in an entity, or calls wait for it.
//!
//! ```text
//! | header | waits | state | process | waiting calls | expected answers | variables |
//! ```
//!
//! The process and its variables are there only at the head of a loop. The snapshot has all that the engine knows
//! about the waits, but no stacks. When a replay loads it, the tasks that earlier [segments](super::parts::segments)
//! have rebuilt stay. Each other task gets a *stand-in*, which has no stack and never runs.

use serde::{Deserialize, Serialize};

use super::core::Core;
use super::data::errors::replay_mismatch;
use super::parts::ids::{MethodRow, SlotId, TaskId};
use super::parts::journal::{WITH_WAITS, write_header};
use super::parts::slot::{Extra, Slot, SnapshotState};
use super::parts::tasks::{Status, Task};
use super::parts::wait::{Expected, Park, Woken};
use super::parts::wait_queue::{WaitQueue, Waiter};
use crate::deadlock::Source;
use crate::queue::EventId;
use crate::types::event::{self, Event, Key, Kind};
use crate::types::state::{Access, EntityType, State};
use crate::value::links::Links;
use crate::value::{self, Attachments, Format, Purpose, attachments, format};
use crate::{EntityId, Result, Time, sort};

/// Appends a value of the model's in a given format.
pub(super) type WriteValue<'a> = &'a dyn Fn(&mut Vec<u8>, Format) -> Result<(), value::Fault>;

/// Appends the variables that a process has at the head of its loop.
pub(super) type WriteVariables<'a> = &'a dyn Fn(&mut Vec<u8>) -> Result<()>;

/// The running process, which is at the head of its loop.
#[derive(Clone, Copy)]
pub(super) struct LoopHead<'a> {
    pub task: TaskId,
    pub write_entity: WriteValue<'a>,
    pub write_args: WriteValue<'a>,
    pub write_variables: Option<WriteVariables<'a>>,
}

/// What the engine knows about the waits in one entity. Checkpoints store this.
#[derive(Serialize, Deserialize)]
pub(super) struct Waits {
    /// The event that was running.
    key: Key,
    is_at_loop_head: bool,
    /// Whether the snapshot ends with the variables of the process, which that reads itself.
    has_variables: bool,
    /// The suspended tasks, in the order of their tokens.
    tasks: Vec<StoredTask>,
    /// The wait queue, in the order of arrival: the token of a task that is to resume, or `None` for a call.
    queue: Vec<Option<u64>>,
    first_unchecked_watcher: Option<u64>,
    expected: Vec<StoredAnswer>,
    arrivals: u64,
    /// The tokens that the end of each tracked process answers.
    joiners: Vec<(u64, Vec<u64>)>,
    next_link: u64,
}

/// The part of a suspended task that others can see or change. The task has let go of its entity.
#[derive(Serialize, Deserialize)]
struct StoredTask {
    token: u64,
    needed: u32,
    interruptible: bool,
    watches: bool,
    since: Time,
    /// Why the wait has ended, if it has.
    woken: Option<Woken>,
    process: Option<u64>,
    killed: bool,
}

/// An [`Expected`] answer. The method of a call and the answer's event follow the state, where they can be renumbered.
#[derive(Serialize, Deserialize)]
struct StoredAnswer {
    token: u64,
    source: Source,
    wait: Option<u64>,
    arrival: Option<u64>,
    has_event: bool,
}

impl StoredTask {
    fn of(task: &Task) -> Self {
        let Park { token, needed, interruptible, watches, .. } = task.wait;
        Self {
            token,
            needed,
            interruptible,
            watches,
            since: task.since,
            woken: (task.status == Status::Ready).then_some(task.woken),
            process: task.process_info.as_ref().and_then(|info| info.process),
            killed: task.is_killed(),
        }
    }

    fn apply_to(&self, task: &mut Task) {
        task.wait = Park { needed: self.needed, interruptible: self.interruptible, watches: self.watches, ..task.wait };
        task.since = self.since;
        task.status = if self.woken.is_some() { Status::Ready } else { Status::Waiting };
        task.woken = self.woken.unwrap_or(Woken::Answered);
        if self.woken == Some(Woken::Alarm) {
            // The wake-up may have come in a segment in which only a stand-in was there to get it.
            task.alarm = None;
        }
        if self.killed || self.process.is_some() {
            let info = task.process_info.get_or_insert_default();
            info.process = self.process;
            info.killed = self.killed;
        }
    }
}

impl Waits {
    /// A value with suspended tasks is stored with the ids of the links that they hold.
    fn purpose(&self) -> Purpose {
        if self.tasks.is_empty() { Purpose::Store } else { Purpose::Link }
    }
}

impl Core {
    /// Appends a snapshot of the current entity, which no task but the one at its loop `head` may have. Returns false if
    /// a stack refers to a semaphore or a queue in a way that a replay could not restore.
    pub(super) fn write_task_snapshot(&mut self, head: Option<LoopHead<'_>>, out: &mut Vec<u8>) -> Result<bool> {
        let at: SlotId = self.run.slot();
        let waiters: Vec<Waiter> = self.entities[at].wait_queue().map(WaitQueue::in_order).unwrap_or_default();
        let waits: Waits = self.describe_waits(&waiters, head);
        write_header(&self.entities[at], Some(WITH_WAITS), out)?;
        value::encode(&waits, out)?;

        Links::begin_snapshot();
        let state: &State = &self.entities[at].state;
        match head {
            Some(head) => format::store(waits.purpose(), state.ty().profile(), out, head.write_entity)?,
            None => state.store(waits.purpose(), out)?,
        }
        if !waits.tasks.is_empty() && !self.entities[at].extra().links.match_snapshot() {
            return Ok(false);
        }

        if let Some(head) = head {
            self.write_process(head, out)?;
        }
        for waiter in waiters {
            if let Waiter::Call(call, _) = waiter {
                self.events[call].encode(out)?;
            }
        }
        for answer in &waits.expected {
            if let Source::Call(_, method) = answer.source {
                out.extend(method.to_le_bytes());
            }
            if let Some(id) = self.entities[at].extra().expected[&answer.token].event {
                self.events[id].encode(out)?;
            }
        }
        head.and_then(|head| head.write_variables).map_or(Ok(()), |write| write(out))?;
        Ok(true)
    }

    fn describe_waits(&self, waiters: &[Waiter], head: Option<LoopHead<'_>>) -> Waits {
        let slot: &Slot = &self.entities[self.run.slot()];
        let extra: Option<&Extra> = slot.extra.as_deref();
        let token_of = |waiter: &Waiter| match *waiter {
            Waiter::Resumption(task) => Some(self.tasks[task].wait.token),
            Waiter::Call(..) => None,
        };
        let store_answer = |(&token, answer): (&u64, &Expected)| StoredAnswer {
            token,
            source: answer.source,
            wait: answer.wait,
            arrival: answer.arrival,
            has_event: answer.event.is_some(),
        };
        let mut expected: Vec<StoredAnswer> =
            extra.iter().flat_map(|extra| &extra.expected).map(store_answer).collect();
        sort::sort_by_key(&mut expected, |answer| answer.token);
        let processes = extra.iter().flat_map(|extra| &extra.snapshot_state.processes);
        let joined = processes.filter(|(_, process)| !process.joiners.is_empty());
        Waits {
            key: self.run.key(),
            is_at_loop_head: head.is_some(),
            has_variables: head.is_some_and(|head| head.write_variables.is_some()),
            tasks: self.tasks.sleepers(slot).into_iter().map(|id| StoredTask::of(&self.tasks[id])).collect(),
            queue: waiters.iter().map(token_of).collect(),
            first_unchecked_watcher: slot.wait_queue().and_then(WaitQueue::first_unchecked),
            expected,
            arrivals: extra.map_or(0, |extra| extra.arrivals),
            joiners: joined.map(|(&key, process)| (key, process.joiners.clone())).collect(),
            next_link: extra.map_or(0, |extra| extra.links.next_id()),
        }
    }

    /// Appends the call that starts a process again at the head of its loop.
    fn write_process(&self, head: LoopHead<'_>, out: &mut Vec<u8>) -> Result<()> {
        let task: &Task = &self.tasks[head.task];
        let process: Option<u64> = task.process_info.as_ref().and_then(|info| info.process);
        let (sender, counter) = task.serves;
        let key = Key { sender, counter, ..self.run.key() };
        event::encode_header(key, process, if process.is_some() { Kind::Start } else { Kind::Call }, task.row, out);
        let method = self.rows[usize::from(task.row)].method;
        // The tuple of no arguments is a unit to serde, and has no bytes in a call.
        if method.parameters.is_empty() {
            return Ok(());
        }
        format::store(Purpose::Store, method.profile(false), out, head.write_args)
    }

    /// Takes from the current entity all that a replay has built and the next snapshot replaces: the stand-ins, the tasks
    /// that have moved on in a dropped segment, the wait queue and the expected answers.
    pub(super) fn make_way_for(&mut self, waits: &Waits) -> Result<()> {
        self.remove_stand_ins();
        if !self.entities[self.run.slot()].state.admits(Access::Exclusive) {
            return Err(replay_mismatch("kept the entity for longer"));
        }
        for id in self.sleepers(self.run.slot()) {
            let token: u64 = self.tasks[id].wait.token;
            if waits.tasks.binary_search_by_key(&token, |task| task.token).is_err() {
                // A replay has queued no wake-up.
                self.tasks[id].alarm = None;
                self.discard_task(id)?;
            }
        }
        self.drop_waits();
        Ok(())
    }

    /// Reads the value of an entity that follows its `waits`. `links` are those of its rebuilt stacks.
    pub(super) fn read_state(&mut self, ty: &'static EntityType, waits: &Waits, links: &mut Links) -> Result<State> {
        let load = || self.journals().read(|bytes| State::load(ty, waits.purpose(), bytes));
        let state: State = links.load(waits.next_link, load)?;
        if links.any_held() {
            // A queue can only make the copies that rebuilt stacks need once it has been serialised.
            self.scratch.clear();
            let (stored, _) = attachments::of(|| state.store(Purpose::Link, &mut self.scratch));
            stored?;
        }
        Ok(state)
    }

    /// Reads the rest of a snapshot, and gives the entity `id` in the current slot its waits. Returns the call that starts
    /// a process again, if the snapshot is from the head of a loop.
    pub(super) fn read_waits(
        &mut self,
        id: EntityId,
        waits: Waits,
        hazards: &mut Attachments,
    ) -> Result<Option<EventId>> {
        let at: SlotId = self.run.slot();
        // A task that was listed twice would stay in a list after its end.
        let has_repeats = |mut tokens: Vec<u64>| {
            tokens.sort_unstable();
            tokens.windows(2).any(|pair| pair[0] == pair[1])
        };
        let queued: Vec<u64> = waits.queue.iter().flatten().copied().collect();
        if has_repeats(waits.tasks.iter().map(|task| task.token).collect()) || has_repeats(queued) {
            return Err(event::garbled());
        }
        self.run.set_key(waits.key);
        let process: Option<EventId> = waits.is_at_loop_head.then(|| self.next_input(id, hazards)).transpose()?;
        for stored in &waits.tasks {
            self.restore_task(stored)?;
        }
        for token in waits.queue {
            match token {
                Some(token) => {
                    let task: Option<TaskId> = self.sleeper(token).filter(|&id| self.tasks[id].status == Status::Ready);
                    self.add_waiter(Waiter::Resumption(task.ok_or_else(event::garbled)?));
                }
                None => self.read_waiting_call(id, hazards)?,
            }
        }
        if let Some(queue) = self.entities[at].wait_queue_mut() {
            queue.set_first_unchecked(waits.first_unchecked_watcher);
        }
        for StoredAnswer { token, mut source, wait, arrival, has_event } in waits.expected {
            if let Source::Call(_, method) = &mut source {
                *method = self.read_method()?;
            }
            let event: Option<EventId> = has_event.then(|| self.next_input(id, hazards)).transpose()?;
            self.entities[at].extra().expected.insert(token, Expected { source, wait, arrival, event });
        }
        let extra: &mut Extra = self.entities[at].extra();
        extra.arrivals = waits.arrivals;
        let SnapshotState { processes, .. } = &mut extra.snapshot_state;
        for (key, joiners) in waits.joiners {
            processes.get_mut(&key).ok_or_else(event::garbled)?.joiners = joiners;
        }
        self.journals().offer_variables(waits.has_variables);
        Ok(process)
    }

    fn read_method(&mut self) -> Result<MethodRow> {
        let method: MethodRow = self.journals().read_method()?;
        if usize::from(method) < self.rows.len() { Ok(method) } else { Err(event::garbled()) }
    }

    /// Brings a rebuilt task of the current entity up to date, or makes a stand-in for it.
    fn restore_task(&mut self, stored: &StoredTask) -> Result<()> {
        let at: SlotId = self.run.slot();
        let id: TaskId = match self.sleeper(stored.token) {
            Some(id) => id,
            None => self.tasks.add_stand_in(at, &mut self.entities[at], stored.token)?,
        };
        stored.apply_to(&mut self.tasks[id]);
        let slot: &mut Slot = &mut self.entities[at];
        if stored.watches && stored.woken.is_none() {
            slot.make_wait_queue().add_watcher(stored.token, id);
        }
        if let Some(process) = stored.process.and_then(|key| slot.extra().snapshot_state.processes.get_mut(&key)) {
            process.task = Some(id);
        }
        if stored.killed {
            // If the task serves a synchronous call, the reply to that is lost.
            self.run.start_screening();
        }
        Ok(())
    }

    /// Reads a call, and adds it to the wait queue of the entity `id` in the current slot.
    pub(super) fn read_waiting_call(&mut self, id: EntityId, hazards: &mut Attachments) -> Result<()> {
        let call: EventId = self.next_input(id, hazards)?;
        let row = &self.rows[usize::from(self.events[call].row())];
        let handler = row.handler(&self.entities[self.run.slot()].state.ty().value.id);
        let handler = handler.filter(|_| self.events[call].kind() <= Kind::Start);
        self.add_waiter(Waiter::Call(call, handler.ok_or_else(event::garbled)?));
        Ok(())
    }

    /// Reads and stores the next event of the journal, and gathers the hazards of its value.
    pub(super) fn next_input(&mut self, entity: EntityId, hazards: &mut Attachments) -> Result<EventId> {
        let event: Event = self.journals().read_event(entity)?;
        if let Some(profile) = event.profile() {
            hazards.add_profile(profile);
        }
        Ok(self.events.store(event))
    }
}
