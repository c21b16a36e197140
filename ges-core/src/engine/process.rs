//! Processes that have a handle, and processes that repeat.

use serde::{Deserialize, Serialize};

use super::tasks::{Status, TaskId};
use super::waits::Woken;
use super::{Core, Event, round_trip};
use crate::context::PATIENCE;
use crate::deadlock::Source;
use crate::queue::EventId;
use crate::types::event::Kind;
use crate::{EntityId, Error, Result, Time};

/// What a process is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ProcessState {
    /// It has not begun yet.
    Pending,
    /// It is the one that asks.
    Running,
    /// It is suspended.
    Waiting,
    /// Its wait is over, and it resumes when it gets the entity.
    Ready,
    /// It has returned, or was killed, or its entity has crashed.
    Ended,
}

/// What only some tasks have.
#[derive(Default)]
pub(super) struct Rare {
    /// Its key among the entity's tracked processes.
    pub process: Option<u64>,
    pub round: Option<Round>,
    pub killed: bool,
    /// How often it has tried to wait since it was killed.
    refusals: u32,
}

pub(super) struct Round {
    /// A copy of its call.
    pub next: EventId,
    /// When this round was due.
    due: Time,
    /// The delay to the next round, if it is not to come at the next tick.
    after: Option<u64>,
}

/// A process that has a handle. At a safe point it has no task, or is the one at its loop head, and nobody joins it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Tracked {
    #[serde(skip)]
    task: Option<TaskId>,
    #[serde(skip)]
    pub joiners: Vec<u64>,
    interrupted: bool,
}

impl Tracked {
    /// What a replay must arrive at. Task ids differ from core to core.
    pub fn fingerprint(&self) -> u64 {
        u64::from(self.task.is_some()) | u64::from(self.interrupted) << 1
    }
}

/// What becomes of a wait that the running task cannot make, because it is unwinding or was killed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// It was killed, and unwinds with its effects intact.
    Killed,
    /// The run has failed, and the rest of the task is to be muted.
    Failed,
}

impl Core {
    fn processes(&mut self) -> &mut std::collections::BTreeMap<u64, Tracked> {
        &mut self.slots[self.current.slot].extra().lasting.processes
    }

    /// What a call that is not a plain one needs beside its task. Spends the call if it is not to run.
    #[inline(never)]
    pub(super) fn prepare_process(&mut self, call: EventId) -> Option<Box<Rare>> {
        let event = &mut self.queue.store[call];
        let rare = if event.kind() == Kind::Start {
            // A process that is started again at its loop head has its key as the token.
            let process = event.token().unwrap_or(event.counter);
            self.processes().contains_key(&process).then(|| Rare { process: Some(process), ..Rare::default() })
        } else {
            let due = event.time;
            let copy = self.copy_for_next_round(call);
            let next = copy.map_err(|error| self.fail(error)).ok().map(|copy| self.queue.store.insert(copy));
            next.map(|next| Rare { round: Some(Round { next, due, after: None }), ..Rare::default() })
        };
        if rare.is_none() {
            self.queue.store[call].spend();
        }
        rare.map(Box::new)
    }

    /// Each round takes its arguments by value. Only those that are not `Clone` are copied through serde.
    fn copy_for_next_round(&mut self, call: EventId) -> Result<Event> {
        let event = &mut self.queue.store[call];
        if let Some(clone) = event.try_clone() {
            return Ok(clone);
        }
        let (copy, attachments) = round_trip::of_event(event, &mut self.scratch)?;
        for hazard in attachments.hazards() {
            let cause = hazard.description();
            self.warn(format!(
                "each round of `every` gets a copy of its arguments, and {cause}; derive `Clone` for them"
            ));
        }
        Ok(copy)
    }

    pub(super) fn attach_process(&mut self, id: TaskId, rare: Box<Rare>) {
        if let Some(process) = rare.process {
            self.processes().entry(process).or_default().task = Some(id);
        }
        self.tasks[id].rare = Some(rare);
    }

    /// A task with a [`Rare`] has ended.
    pub(super) fn end_process(&mut self, id: TaskId) {
        let Some(rare) = self.tasks[id].rare.take() else { return };
        if let Some(process) = rare.process {
            self.untrack(process);
        }
        match rare.round {
            Some(round) if rare.killed => self.queue.store.release(round.next),
            Some(Round { next, due, after }) => {
                let period = self.queue.store[next].token().expect("a round has its period");
                let late = self.current.key.time.as_nanos() - due.as_nanos();
                let to_next_tick = if late == 0 { period } else { (period - late % period) % period };
                self.resend(next, after.unwrap_or(to_next_tick));
            }
            None => {}
        }
    }

    fn untrack(&mut self, process: u64) {
        for joiner in self.processes().remove(&process).map(|tracked| tracked.joiners).unwrap_or_default() {
            self.resolve(self.current.entity, joiner);
        }
    }

    /// Sets the delay from the end of the running round to the next, or (`None`) makes it the last.
    pub(crate) fn steer_round(&mut self, after: Option<u64>) -> Result<()> {
        let round = self.current.task.and_then(|id| self.tasks[id].rare.as_mut()).map(|rare| &mut rare.round);
        let Some(round) = round.filter(|round| round.is_some()) else {
            let cause = "`next_round` or `last_round` was called in a method that has no next round";
            return Err(Error::misuse(cause, "start the method with `proxy.every(period)`"));
        };
        match after {
            Some(_) => round.iter_mut().for_each(|round| round.after = after),
            None => round.take().into_iter().for_each(|round| self.queue.store.release(round.next)),
        }
        Ok(())
    }

    /// Notes a process whose start was just sent, with this counter.
    pub(crate) fn track(&mut self, process: u64) {
        self.processes().insert(process, Tracked::default());
    }

    /// The key of the running task, which is tracked from now on.
    pub(crate) fn track_running(&mut self) -> Result<u64> {
        let id = self.task()?;
        let mut rare = self.tasks[id].rare.take().unwrap_or_default();
        let process = *rare.process.get_or_insert_with(|| self.new_token());
        self.attach_process(id, rare);
        Ok(process)
    }

    fn tracked(&mut self, owner: EntityId, process: u64) -> Result<Option<&mut Tracked>> {
        self.check_owner(owner, "Process")?;
        Ok(self.processes().get_mut(&process))
    }

    /// Handles work only in the entity that made them: anything else would be a message with no delay.
    pub(crate) fn check_owner(&self, owner: EntityId, handle: &str) -> Result<()> {
        if owner == self.current.entity {
            return Ok(());
        }
        Err(Error::misuse(
            format_args!("this `{handle}` belongs to entity {owner}"),
            "only the entity that made a handle can use it; give that entity a method that does so",
        ))
    }

    pub(crate) fn process_state(&mut self, owner: EntityId, process: u64) -> Result<ProcessState> {
        let Some(tracked) = self.tracked(owner, process)? else { return Ok(ProcessState::Ended) };
        let Some(id) = tracked.task else { return Ok(ProcessState::Pending) };
        Ok(match self.tasks[id].status {
            _ if self.tasks[id].rare.as_ref().is_some_and(|rare| rare.killed) => ProcessState::Ended,
            Status::Unattached => ProcessState::Running,
            Status::Waiting => ProcessState::Waiting,
            Status::InLine => ProcessState::Ready,
        })
    }

    /// The token that the end of a process answers.
    pub(crate) fn join(&mut self, owner: EntityId, process: u64) -> Result<u64> {
        let token = self.expect_new(Source::Join)?;
        self.tracked(owner, process)?;
        let extra = self.slots[self.current.slot].extra();
        match extra.lasting.processes.get_mut(&process) {
            Some(tracked) => {
                // Joins that timed out would pile up.
                if tracked.joiners.len() == tracked.joiners.capacity() {
                    tracked.joiners.retain(|joiner| extra.expected.contains_key(joiner));
                }
                tracked.joiners.push(token);
            }
            None => self.resolve(owner, token),
        }
        Ok(token)
    }

    pub(crate) fn interrupt(&mut self, owner: EntityId, process: u64) -> Result<()> {
        let Some(tracked) = self.tracked(owner, process)? else { return Ok(()) };
        tracked.interrupted = true;
        if let Some(id) = tracked.task.filter(|&id| self.tasks[id].wait.interruptible) {
            self.wake_later(id, Woken::Interrupted);
        }
        Ok(())
    }

    /// Whether the running task has an interrupt pending, if it has a handle at all.
    pub(crate) fn interrupt_flag(&mut self) -> Option<&mut bool> {
        let process = self.tasks[self.current.task?].rare.as_ref()?.process?;
        self.processes().get_mut(&process).map(|tracked| &mut tracked.interrupted)
    }

    /// Returns whether the victim is the running task, which must then unwind itself.
    pub(crate) fn kill(&mut self, owner: EntityId, process: u64) -> Result<bool> {
        let Some(id) = self.tracked(owner, process)?.and_then(|tracked| tracked.task) else {
            self.untrack(process);
            return Ok(false);
        };
        self.tasks[id].rare.get_or_insert_default().killed = true;
        // If it serves a synchronous call, that reply is lost.
        self.screening = true;
        self.wake_later(id, Woken::Interrupted);
        Ok(self.current.task == Some(id))
    }

    #[inline(always)]
    pub(crate) fn is_killed(&self) -> bool {
        self.current.task.is_some_and(|id| self.tasks[id].rare.as_ref().is_some_and(|rare| rare.killed))
    }

    /// The running task cannot suspend: it could not be unwound again, and its panic would show in other tasks.
    #[cold]
    pub(crate) fn refuse_wait(&mut self) -> Refusal {
        let rare = self.current.task.and_then(|id| self.tasks[id].rare.as_mut()).filter(|rare| rare.killed);
        let Some(rare) = rare else {
            // The panic, if it gets out, is the better error.
            (self.waited_in_panic, self.chaining) = (true, false);
            return Refusal::Failed;
        };
        rare.refusals += 1;
        if rare.refusals > PATIENCE {
            self.fail(super::tasks::stranded());
            return Refusal::Failed;
        }
        if std::thread::panicking() {
            let site = self.site();
            self.warn(format!(
                "a `Drop` in the killed process `{}::{}` tried to wait; the wait ended at once, with a blank result",
                site.entity_type,
                site.method.unwrap_or_default(),
            ));
        }
        Refusal::Killed
    }
}
