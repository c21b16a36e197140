//! Processes that have a handle, and processes that repeat.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::core::Core;
use super::data::errors::stranded;
use super::data::round_trip;
use super::parts::ids::TaskId;
use super::parts::slot::TrackedProcess;
use super::parts::tasks::{ProcessInfo, Round, Status};
use super::parts::wait::Woken;
use crate::context::MAX_MUTED_WAITS;
use crate::deadlock::Source;
use crate::queue::EventId;
use crate::types::event::{Event, Kind};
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

/// What becomes of a wait that the running task cannot make, because the task is unwinding or was killed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The task was killed, and unwinds with its effects intact.
    Killed,
    /// The run has failed, and the rest of the task is to be muted.
    Failed,
}

impl Core {
    /// The tracked processes of the current entity.
    fn processes(&mut self) -> &mut BTreeMap<u64, TrackedProcess> {
        &mut self.entities[self.run.slot()].extra().snapshot_state.processes
    }

    fn running_process_info(&mut self) -> Option<&mut ProcessInfo> {
        self.tasks[self.run.task()?].process_info.as_deref_mut()
    }

    /// Makes what the task of a tracked or repeating call needs. If the call is not to run, this spends it.
    #[inline(never)]
    pub(super) fn prepare_process(&mut self, call: EventId) -> Option<Box<ProcessInfo>> {
        let event: &Event = &self.events[call];
        let info: Option<ProcessInfo> = if event.kind() == Kind::Start {
            // A process that is started again at its loop head has its key as the token.
            let process: u64 = event.token().unwrap_or(event.counter);
            let is_alive: bool = self.processes().contains_key(&process);
            is_alive.then(|| ProcessInfo { process: Some(process), ..ProcessInfo::default() })
        } else {
            self.prepare_round(call).map(|round| ProcessInfo { round: Some(round), ..ProcessInfo::default() })
        };
        if info.is_none() {
            self.events[call].spend();
        }
        info.map(Box::new)
    }

    fn prepare_round(&mut self, call: EventId) -> Option<Round> {
        let due: Time = self.events[call].time;
        let copy: Result<Event> = self.copy_for_next_round(call);
        let copy: Event = self.ok_or_fail(copy)?;
        Some(Round { next: self.events.store(copy), due, after: None })
    }

    /// Each round takes its arguments by value. Only arguments that are not `Clone` are copied through serde.
    fn copy_for_next_round(&mut self, call: EventId) -> Result<Event> {
        let event: &mut Event = &mut self.events[call];
        if let Some(clone) = event.try_clone() {
            return Ok(clone);
        }
        let (copy, attachments) = round_trip::of_event(event, &mut self.scratch)?;
        for hazard in attachments.hazards() {
            let cause: String = hazard.description();
            self.warn(format!(
                "each round of `every` gets a copy of its arguments, and {cause}; derive `Clone` for them"
            ));
        }
        Ok(copy)
    }

    pub(super) fn attach_process(&mut self, id: TaskId, info: Box<ProcessInfo>) {
        if let Some(process) = info.process {
            self.processes().entry(process).or_default().task = Some(id);
        }
        self.tasks[id].process_info = Some(info);
    }

    /// Answers the joins of a task that has ended, and sends its next round if it has one.
    pub(super) fn end_process(&mut self, id: TaskId) {
        let Some(info) = self.tasks[id].process_info.take() else { return };
        if let Some(process) = info.process {
            self.untrack(process);
        }
        match info.round {
            Some(round) if info.killed => self.events.release(round.next),
            Some(Round { next, due, after }) => {
                let period: u64 = self.events[next].token().expect("a round has its period");
                let late: u64 = self.run.now().as_nanos().saturating_sub(due.as_nanos());
                let to_next_tick: u64 = if late == 0 { period } else { (period - late % period) % period };
                self.resend(next, after.unwrap_or(to_next_tick));
            }
            None => {}
        }
    }

    fn untrack(&mut self, process: u64) {
        let Some(tracked) = self.processes().remove(&process) else { return };
        for joiner in tracked.joiners {
            self.resolve(self.run.entity(), joiner);
        }
    }

    /// Sets the delay from the end of the running round to the next. With `None`, the running round is the last.
    pub(crate) fn steer_round(&mut self, after: Option<u64>) -> Result<()> {
        let Some(info) = self.running_process_info().filter(|info| info.round.is_some()) else {
            let cause = "`next_round` or `last_round` was called in a method that has no next round";
            return Err(Error::misuse(cause, "start the method with `proxy.every(period)`"));
        };
        let round: Round = info.round.take().expect("the task has a round");
        if after.is_some() {
            info.round = Some(Round { after, ..round });
        } else {
            self.events.release(round.next);
        }
        Ok(())
    }

    /// Tracks a process whose start has just been sent with this counter.
    pub(crate) fn track(&mut self, process: u64) {
        self.processes().insert(process, TrackedProcess::default());
    }

    /// Tracks the running task from now on, and returns its key.
    pub(crate) fn track_running(&mut self) -> Result<u64> {
        let id: TaskId = self.task()?;
        let mut info: Box<ProcessInfo> = self.tasks[id].process_info.take().unwrap_or_default();
        let process: u64 = *info.process.get_or_insert_with(|| self.new_token());
        self.attach_process(id, info);
        Ok(process)
    }

    /// The process behind a handle, unless it has ended.
    fn tracked(&mut self, owner: EntityId, process: u64) -> Result<Option<&mut TrackedProcess>> {
        self.check_owner(owner, "Process")?;
        Ok(self.processes().get_mut(&process))
    }

    /// Refuses a handle that another entity has made, since using that would be a message with no delay.
    pub(crate) fn check_owner(&self, owner: EntityId, handle: &str) -> Result<()> {
        if owner == self.run.entity() {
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
            _ if self.tasks[id].is_killed() => ProcessState::Ended,
            Status::Unattached => ProcessState::Running,
            Status::Waiting => ProcessState::Waiting,
            Status::Ready => ProcessState::Ready,
        })
    }

    /// Returns a new token, which the end of a process answers.
    pub(crate) fn join(&mut self, owner: EntityId, process: u64) -> Result<u64> {
        let token: u64 = self.expect_new(Source::Join)?;
        self.check_owner(owner, "Process")?;
        let extra = self.entities[self.run.slot()].extra();
        match extra.snapshot_state.processes.get_mut(&process) {
            Some(tracked) => {
                // The joins that have timed out would pile up otherwise.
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

    /// The flag that says whether the running task has an interrupt pending. A task without a handle has none.
    pub(crate) fn interrupt_flag(&mut self) -> Option<&mut bool> {
        let process: u64 = self.running_process_info()?.process?;
        self.processes().get_mut(&process).map(|tracked| &mut tracked.interrupted)
    }

    /// Kills a process. Returns whether that is the running task, which must then unwind itself.
    pub(crate) fn kill(&mut self, owner: EntityId, process: u64) -> Result<bool> {
        let Some(id) = self.tracked(owner, process)?.and_then(|tracked| tracked.task) else {
            self.untrack(process);
            return Ok(false);
        };
        self.tasks[id].process_info.get_or_insert_default().killed = true;
        // If the task serves a synchronous call, the reply to that is lost.
        self.run.start_screening();
        self.wake_later(id, Woken::Interrupted);
        Ok(self.run.task() == Some(id))
    }

    /// Whether the running task was killed.
    #[inline(always)]
    pub(crate) fn is_killed(&self) -> bool {
        self.run.task().is_some_and(|id| self.tasks[id].is_killed())
    }

    /// Refuses the wait of a task that is unwinding or was killed. If the task suspended, it could not be unwound again,
    /// and its panic would show in other tasks.
    #[cold]
    pub(crate) fn refuse_wait(&mut self) -> Refusal {
        let Some(info) = self.running_process_info().filter(|info| info.killed) else {
            // The core does not fail yet, because the panic is the better error if it gets out.
            self.run.note_wait_in_panic();
            return Refusal::Failed;
        };
        info.refused_waits += 1;
        if info.refused_waits > MAX_MUTED_WAITS {
            self.fail(stranded());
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
