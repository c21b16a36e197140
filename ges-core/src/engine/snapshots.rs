//! Writes the [journals](super::parts::journals): adds each event as an input, and takes snapshots at safe points.

use serde::Serialize;

use super::core::Core;
use super::data::errors::RESTRUCTURE;
use super::parts::ids::{MethodRow, SlotId};
use super::parts::journals::{Journal, write_header};
use crate::queue::EventId;
use crate::types::event::{self, Key, Kind};
use crate::value::{Format, Purpose, attachments, format};
use crate::{Entity, Result};

impl Core {
    /// Adds an event to the current entity's journal, before it is delivered. Returns false if that fails.
    #[inline(always)]
    pub(super) fn record_input(&mut self, id: EventId) -> bool {
        let Some(journals) = &mut self.journals else { return true };
        let recorded: Result<()> = match journals.unless_due(self.run.slot()) {
            Some(journal) => {
                let recorded: Result<()> = self.events[id].encode(journal);
                journals.keep_attachments(self.run.slot());
                recorded
            }
            None => self.record_when_due(id),
        };
        self.ok_or_fail(recorded).is_some()
    }

    /// Takes the snapshot that is due, if the entity is at a safe point, and then adds the event.
    #[inline(never)]
    fn record_when_due(&mut self, id: EventId) -> Result<()> {
        let at: SlotId = self.run.slot();
        if self.entities[at].suspended() == 0 {
            self.snapshot()?;
        }
        let journals = self.journals.as_mut().expect("journals are on");
        let recorded: Result<()> = journals.append(at, |out| self.events[id].encode(out));
        journals.keep_attachments(at);
        recorded?;
        if journals.is_over_budget() && self.may_drop_journals() {
            self.drop_largest_journals();
        }
        Ok(())
    }

    /// Starts the current entity's journal anew, between events.
    pub(super) fn snapshot(&mut self) -> Result<()> {
        self.restart_journal(None, |core, out| core.entities[core.run.slot()].state.store(Purpose::Store, out))
    }

    /// Takes a snapshot, if one is due, for a process that is at the head of its loop. If the entity has no other stack,
    /// this is a safe point, because the process can be started again from its arguments.
    #[inline]
    pub(crate) fn at_loop_head<E: Entity>(&mut self, entity: &E, args: &impl Serialize) -> Result<()> {
        let at: SlotId = self.run.slot();
        let is_due: bool = self.journals.as_ref().is_some_and(|journals| journals.is_due(at));
        if !is_due || !self.may_take_snapshot() || self.entities[at].suspended() > 0 || !self.is_running(entity) {
            return Ok(());
        }
        let write_entity = |out: &mut Vec<u8>, format: Format| format.write(entity, out);
        let write_args = |out: &mut Vec<u8>, format: Format| format.write(args, out);
        self.snapshot_at_loop_head(&write_entity, &write_args)
    }

    /// The part of [`at_loop_head`](Self::at_loop_head) that does not depend on the model's types.
    #[inline(never)]
    fn snapshot_at_loop_head(&mut self, write_entity: WriteValue<'_>, write_args: WriteValue<'_>) -> Result<()> {
        let at: SlotId = self.run.slot();
        let task = &self.tasks[self.task()?];
        let process: Option<u64> = match task.process_info.as_deref() {
            Some(info) if info.killed || info.round.is_some() => return Ok(()),
            info => info.and_then(|info| info.process),
        };
        let (sender, counter) = task.serves;
        let key = Key { sender, counter, ..self.run.key() };
        let row: MethodRow = task.row;
        let waiting: Vec<EventId> = self.entities[at].waiting_calls();
        let write = |core: &mut Self, out: &mut Vec<u8>| {
            format::store(Purpose::Store, core.entities[at].state.ty().profile(), out, write_entity)?;
            event::encode_header(key, process, if process.is_some() { Kind::Start } else { Kind::Call }, row, out);
            // The tuple of no arguments is a unit to serde, and has no bytes in a call.
            let method = core.rows[usize::from(row)].method;
            if !method.parameters.is_empty() {
                format::store(Purpose::Store, method.profile(false), out, write_args)?;
            }
            waiting.iter().try_for_each(|&call| core.events[call].encode(out))
        };
        self.on_deep_stack(|core| core.restart_journal(Some(waiting.len()), write))
    }

    /// Replaces the current entity's journal by a header and the snapshot that `write` appends.
    fn restart_journal(
        &mut self,
        waiting: Option<usize>,
        write: impl FnOnce(&mut Self, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let at: SlotId = self.run.slot();
        debug_assert_eq!(self.entities[at].suspended(), 0, "a snapshot is taken with no task suspended");
        let mut bytes: Vec<u8> = self.end_journal();
        write_header(&self.entities[at], waiting, &mut bytes)?;
        let (written, attachments) = attachments::of(|| write(self, &mut bytes));
        written?;
        let mut journal = Journal::new(bytes, self.journals().stride());
        journal.attach(attachments);
        self.journals().replace(at, journal);
        Ok(())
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
        let mut journal = Journal::new(bytes, None);
        journal.attach(attachments);
        Ok(Some(journal))
    }

    /// A journal with only the engine's part of the current entity, whose value is to move by pointer.
    pub(super) fn header_alone(&self) -> Result<Journal> {
        let mut bytes: Vec<u8> = Vec::new();
        write_header(&self.entities[self.run.slot()], None, &mut bytes)?;
        Ok(Journal::new(bytes, None))
    }

    /// Drops the largest journals, with a warning. Their entities cannot move before their next safe point.
    #[cold]
    fn drop_largest_journals(&mut self) {
        for at in self.journals().drop_largest() {
            let Some(&oldest) = self.sleepers(at).first() else { continue };
            self.warn(format!(
                "`{:?}` stays suspended for so long that the journal of its entity outgrew \
                 `Config::journal_budget`, so the entity can neither move, nor be in a checkpoint, nor run \
                 optimistically until no call is suspended in it; {RESTRUCTURE}",
                self.tasks[oldest].handler()
            ));
        }
    }
}

/// Appends a value of the model's in a given format.
type WriteValue<'a> = &'a dyn Fn(&mut Vec<u8>, Format) -> Result<(), crate::value::Fault>;
