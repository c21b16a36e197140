//! Writes the [journals](super::parts::journal): adds each event as an input, and takes the snapshots that are due.
//!
//! A snapshot needs the entity's value, so it is taken when no task has the entity: before an event, or before a turn of
//! the wait queue. A process at the head of its loop lends the value itself.

use serde::Serialize;

use super::core::Core;
use super::parts::ids::{SlotId, TaskId};
use super::parts::journal::{Journal, Spacing, write_header};
use super::parts::segments::{Merge, Plan, Segments};
use super::parts::wait_queue::{Turn, WaitQueue, Waiter};
use super::task_snapshots::{LoopHead, WriteVariables};
use crate::id::Ticket;
use crate::queue::EventId;
use crate::types::event::{Event, Kind};
use crate::types::method::Style;
use crate::types::state::Access;
use crate::value::links::Links;
use crate::value::{Attachments, Format, Purpose, attachments};
use crate::{Entity, Result};

/// Where a segment ends, and the next begins.
#[derive(Clone, Copy)]
enum Boundary<'a> {
    /// The current event is about to be delivered, and may resume this task.
    Event(Option<Ticket>),
    /// The wait queue is about to resume this task, or to start a call.
    Turn(Option<Ticket>),
    LoopHead(LoopHead<'a>),
}

impl<'a> Boundary<'a> {
    fn resumes(self) -> Option<Ticket> {
        if let Self::Event(task) | Self::Turn(task) = self { task } else { None }
    }

    fn loop_head(self) -> Option<LoopHead<'a>> {
        if let Self::LoopHead(head) = self { Some(head) } else { None }
    }
}

impl Core {
    /// Adds an event to the current entity's journal, before it is delivered. Returns false if that fails.
    #[inline(always)]
    pub(super) fn record_input(&mut self, id: EventId) -> bool {
        let Some(journals) = &mut self.journals else { return true };
        let event: &mut Event = &mut self.events[id];
        let may_resume: bool = event.kind() >= Kind::Reply;
        let journal: &Journal = journals.get(self.run.slot());
        let is_plain: bool =
            !(journal.is_due() || may_resume && journal.segments().is_some_and(Segments::has_old_tasks));
        let recorded: Result<()> =
            if is_plain { journals.append_event(self.run.slot(), event) } else { self.record_other_input(id) };
        self.ok_or_fail(recorded).is_some()
    }

    /// Lets an event run with no journal if it can, and otherwise adds it after a snapshot.
    #[inline(never)]
    fn record_other_input(&mut self, id: EventId) -> Result<()> {
        let at: SlotId = self.run.slot();
        if self.run.is_unjournalled() {
            // The event is speculative, and its undo record has the copy.
            Ok(())
        } else if self.may_drop_journals() && self.may_be_unjournalled(id, at) {
            self.journals().close(at);
            self.begin_unjournalled_call(id)
        } else {
            self.record_after_snapshot(id)
        }
    }

    /// Takes a snapshot, if one is needed and can be had, and then adds the event.
    #[inline(never)]
    fn record_after_snapshot(&mut self, id: EventId) -> Result<()> {
        let at: SlotId = self.run.slot();
        let length_before: usize = self.journals().get(at).len();
        if self.entities[at].suspended() == 0 {
            self.snapshot()?;
        } else if self.entities[at].state.admits(Access::Exclusive) {
            let event: &Event = &self.events[id];
            let resumed: Option<TaskId> = match event.kind() {
                Kind::Wake => self.sleeper(event.counter),
                Kind::Reply => event.token().and_then(|token| self.task_expecting(token)),
                _ => None,
            };
            self.plan_segment(Boundary::Event(resumed.map(|task| self.tasks[task].serves)))?;
        }
        let journals = self.journals.as_mut().expect("journals are on");
        let recorded: Result<()> = journals.append(at, |out| self.events[id].encode(out));
        journals.keep_attachments(at);
        recorded?;
        if journals.get(at).len().leading_zeros() < length_before.leading_zeros() && length_before > 0 {
            self.check_growth();
        }
        if self.journals().is_over_budget() && self.may_drop_journals() {
            self.drop_largest_journals();
        }
        Ok(())
    }

    /// Counts a turn of the current entity's wait queue, and takes a snapshot first if one is needed. Returns false if
    /// the turn is not to be taken, because that has failed or because a replayed segment ends here.
    #[inline]
    pub(super) fn record_turn(&mut self) -> bool {
        let at: SlotId = self.run.slot();
        if self.journals().is_at_last_turn() {
            return false;
        }
        let journal: &Journal = self.journals().get(at);
        if (journal.is_due() || journal.segments().is_some_and(Segments::has_old_tasks)) && self.may_take_snapshot() {
            let taken: Result<()> = self.snapshot_before_turn();
            if self.ok_or_fail(taken).is_none() {
                return false;
            }
        }
        let turns: u64 = self.journals().turns();
        self.journals().set_turns(turns + 1);
        true
    }

    #[inline(never)]
    fn snapshot_before_turn(&mut self) -> Result<()> {
        let slot = &self.entities[self.run.slot()];
        let turn: Option<Turn> =
            slot.wait_queue().filter(|_| slot.state.admits(Access::Exclusive)).and_then(WaitQueue::peek);
        let resumed: Option<Ticket> = match turn {
            None => return Ok(()),
            Some(Turn::Waiter(Waiter::Call(..))) => None,
            Some(Turn::Waiter(Waiter::Resumption(task)) | Turn::Holder(task) | Turn::Watcher(task)) => {
                Some(self.tasks[task].serves)
            }
        };
        if slot.suspended() == 0 { self.snapshot_with_calls(None) } else { self.plan_segment(Boundary::Turn(resumed)) }
    }

    /// Whether the current entity is to get a snapshot as soon as it can.
    #[inline(always)]
    pub(crate) fn is_snapshot_due(&self) -> bool {
        self.journals.as_ref().is_some_and(|journals| journals.is_due(self.run.slot()))
    }

    /// Takes the snapshot that is due, for a process that is at the head of its loop, from where it can be started again with its
    /// arguments. That is worth it if all that the process has done before can then be dropped.
    #[inline]
    pub(crate) fn at_loop_head<E: Entity>(
        &mut self,
        entity: &E,
        args: &impl Serialize,
        write_variables: Option<WriteVariables<'_>>,
    ) -> Result<()> {
        if !self.may_take_snapshot() || !self.is_running(entity) {
            return Ok(());
        }
        let write_entity = |out: &mut Vec<u8>, format: Format| format.write(entity, out);
        let write_args = |out: &mut Vec<u8>, format: Format| format.write(args, out);
        self.snapshot_at_loop_head(LoopHead {
            task: self.task()?,
            write_entity: &write_entity,
            write_args: &write_args,
            write_variables,
        })
    }

    /// The part of [`at_loop_head`](Self::at_loop_head) that does not depend on the model's types.
    #[inline(never)]
    fn snapshot_at_loop_head(&mut self, head: LoopHead<'_>) -> Result<()> {
        let at: SlotId = self.run.slot();
        let private_to: Option<Ticket> = self.journals().get(at).segments().and_then(Segments::private_to);
        let task = &self.tasks[head.task];
        if task.process_info.as_ref().is_some_and(|info| info.killed || info.round.is_some()) {
            Ok(())
        } else if self.entities[at].suspended() == 0 {
            self.on_deep_stack(|core| core.snapshot_with_calls(Some(head)))
        } else if private_to == Some(task.serves) {
            self.on_deep_stack(|core| core.begin_segment(Boundary::LoopHead(head), None))
        } else {
            Ok(())
        }
    }

    /// Starts the current entity's journal anew, between events, when it has no task.
    pub(super) fn snapshot(&mut self) -> Result<()> {
        self.restart_journal(|core, out| {
            let slot = &core.entities[core.run.slot()];
            write_header(slot, None, out)?;
            slot.state.store(Purpose::Store, out)
        })
    }

    /// Starts the current entity's journal anew, when it has no task but the one at its loop `head`. Calls may be waiting.
    fn snapshot_with_calls(&mut self, head: Option<LoopHead<'_>>) -> Result<()> {
        self.restart_journal(|core, out| core.write_task_snapshot(head, out).map(drop))
    }

    /// Replaces the current entity's journal by the snapshot that `write` appends.
    fn restart_journal(&mut self, write: impl FnOnce(&mut Self, &mut Vec<u8>) -> Result<()>) -> Result<()> {
        let at: SlotId = self.run.slot();
        debug_assert_eq!(self.entities[at].suspended(), 0, "a journal starts with no task suspended");
        if let Some(extra) = &mut self.entities[at].extra {
            extra.links.clear();
        }
        let mut bytes: Vec<u8> = self.end_journal();
        let (written, attachments) = attachments::of(|| write(self, &mut bytes));
        written?;
        let journal = Journal::new(bytes, self.journals().spacing());
        self.install_journal(journal, attachments);
        Ok(())
    }

    /// Gives the current entity a journal whose last snapshot was just taken, and has these `attachments`.
    pub(super) fn install_journal(&mut self, mut journal: Journal, attachments: Attachments) {
        let at: SlotId = self.run.slot();
        journal.attach(attachments);
        self.journals().replace(at, journal);
        self.journals().set_turns(0);
    }

    /// Makes sure that what runs next in the current entity, which has suspended tasks, does so in the right segment.
    fn plan_segment(&mut self, boundary: Boundary<'_>) -> Result<()> {
        let at: SlotId = self.run.slot();
        let tasks: usize = self.entities[at].suspended();
        let spacing: Spacing = self.journals().spacing();
        let journal: &Journal = self.journals().get(at);
        if journal.is_empty() {
            return Ok(());
        }
        let snapshots: usize = journal.snapshot_len().saturating_mul(tasks + 1);
        let plan =
            |segments: &Segments| segments.plan(boundary.resumes(), journal.open_len(), spacing.generation(snapshots));
        match journal.segments().map_or_else(|| plan(&Segments::default()), plan) {
            // A single process may be about to pass the head of its loop, which is the cheapest place for a snapshot.
            Plan::Continue if tasks == 1 && self.entities[at].sleepers().any(|task| self.is_process(task)) => {}
            Plan::Continue => self.journals().postpone(at, spacing.generation(snapshots)),
            Plan::Merge => self.journals().merge(at, Merge::For(boundary.resumes())),
            Plan::Cut => self.begin_segment(boundary, None)?,
            Plan::NewGeneration => self.begin_segment(boundary, Some(tasks + 1))?,
        }
        Ok(())
    }

    fn is_process(&self, task: TaskId) -> bool {
        self.rows[usize::from(self.tasks[task].row)].method.style == Style::Process
    }

    /// Closes the open segment of the current entity, and begins another with a snapshot. With `new_generation`, that is
    /// the first of a generation, and the old one is allowed that many snapshots.
    fn begin_segment(&mut self, boundary: Boundary<'_>, new_generation: Option<usize>) -> Result<()> {
        let at: SlotId = self.run.slot();
        let mut bytes: Vec<u8> = Vec::new();
        // A stack may share with the entity what serde would change, and then the two cannot be rebuilt apart.
        let is_faithful: bool = self.entities[at].state.ty().profile().hazards.is_empty();
        let write = || Ok(is_faithful && self.write_task_snapshot(boundary.loop_head(), &mut bytes)?);
        let (is_written, attachments): (Result<bool>, _) = attachments::of(write);
        if !is_written? {
            self.journals().merge(at, Merge::For(boundary.resumes()));
            return Ok(());
        }

        let mut tasks: Vec<Ticket> = self.entities[at].sleepers().map(|task| self.tasks[task].serves).collect();
        tasks.sort_unstable();
        let last_turn: Option<u64> = matches!(boundary, Boundary::Turn(_)).then(|| self.journals().turns());
        let mut segments: Segments = self.take_journal().into_segments(last_turn);
        if let Some(snapshots) = new_generation {
            segments.begin_generation(&tasks, bytes.len().saturating_mul(snapshots));
        }
        segments.open(&tasks, boundary.resumes());
        let journal = Journal::after(segments, bytes, self.journals().spacing());
        self.install_journal(journal, attachments);
        Ok(())
    }

    /// Reads the variables of a process, if a replay is starting that again at the head of its loop.
    #[inline]
    pub(crate) fn read_loop_variables<V>(&mut self, read: fn(&mut &[u8]) -> Result<V>) -> Result<Option<V>> {
        let Some(journals) = &mut self.journals else { return Ok(None) };
        journals.take_variables().then(|| journals.read(read)).transpose()
    }

    /// The links of the running entity, if it has a journal.
    pub(crate) fn links(&mut self) -> Option<&mut Links> {
        self.journals.as_ref().and(self.run.task())?;
        Some(&mut self.entities[self.run.slot()].extra().links)
    }

    /// A journal that rebuilds the current entity. `None` if the entity has none and is not at a safe point.
    pub(super) fn copy_journal(&self) -> Result<Option<Journal>> {
        let at: SlotId = self.run.slot();
        if self.entities[at].suspended() > 0 {
            return Ok(self.journals.as_ref().map(|journals| journals.get(at)).filter(|own| !own.is_empty()).cloned());
        }
        let mut bytes: Vec<u8> = Vec::new();
        write_header(&self.entities[at], None, &mut bytes)?;
        let (stored, attachments) = attachments::of(|| self.entities[at].state.store(Purpose::Store, &mut bytes));
        stored?;
        let mut journal = Journal::new(bytes, Spacing::default());
        journal.attach(attachments);
        Ok(Some(journal))
    }

    /// A journal with only the engine's part of the current entity, whose value is to move by pointer.
    pub(super) fn header_alone(&self) -> Result<Journal> {
        let mut bytes: Vec<u8> = Vec::new();
        write_header(&self.entities[self.run.slot()], None, &mut bytes)?;
        Ok(Journal::new(bytes, Spacing::default()))
    }
}
