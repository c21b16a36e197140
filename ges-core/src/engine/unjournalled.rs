//! Runs calls with no journal, for as long as they do not suspend.
//!
//! A journal serves only to rebuild stacks, and most calls return without leaving one. But no call says beforehand
//! whether it will suspend. So the core [copies](super::parts::call_copy) the call and its entity first, which is cheap
//! if the entity is small and all its fields are `Copy`. If the call returns, the copy is forgotten. If it suspends,
//! the copy becomes the start of a journal, and the later calls of that method are journalled from their start.
//!
//! A speculative call keeps its copy in its undo record, and a rollback restores the entity from that with no replay.

use super::core::Core;
use super::effects::Suspended;
use super::parts::call_copy::CallCopy;
use super::parts::history::{History, Record};
use super::parts::ids::{MethodRow, SlotId};
use super::parts::journal::{BEFORE_UNJOURNALLED_CALL, Journal, write_header};
use super::parts::journals::Journals;
use super::parts::slot::Slot;
use crate::Result;
use crate::queue::EventId;
use crate::types::event::Event;
use crate::value::{Attachments, Purpose, attachments};

impl Core {
    /// Whether an event for the entity in a slot may run with no journal.
    #[inline(always)]
    pub(super) fn may_be_unjournalled(&self, id: EventId, at: SlotId) -> bool {
        self.journals
            .as_ref()
            .is_some_and(|journals| journals.unjournalled().allows(&self.events[id], &self.entities[at]))
    }

    /// Copies the current event, which is a live call that may be unjournalled, and its entity.
    #[inline(always)]
    pub(super) fn begin_unjournalled_call(&mut self, id: EventId) -> Result<()> {
        self.run.set_unjournalled(true);
        self.effects.set_recording(false);
        let journals: &mut Journals = self.journals.as_mut().expect("journals are on");
        journals.unjournalled_mut().begin(&mut self.events[id], &self.entities[self.run.slot()])
    }

    /// Goes back to journalling, if the call that has just returned was unjournalled.
    #[inline(always)]
    pub(super) fn end_unjournalled_call(&mut self) {
        if self.run.is_unjournalled() {
            self.run.set_unjournalled(false);
            self.effects.set_recording(true);
        }
    }

    /// Starts the journal of the current entity, whose unjournalled call has just suspended.
    pub(super) fn journal_suspended_call(&mut self) {
        self.end_unjournalled_call();
        let at: SlotId = self.run.slot();
        let method: MethodRow = self.run.method();
        self.journals().unjournalled_mut().forbid(method);
        self.guarded(|core| match core.suspended_call() {
            Suspended::Live => {
                let copy: &CallCopy = core.journals().unjournalled().copy();
                let earlier: Slot = copy.to_slot();
                let call: Option<Event> = copy.call();
                core.start_journal_from(earlier, call)
            }
            Suspended::Speculative => {
                let history: &History = core.speculation.history();
                let record: Record = history.newest();
                let earlier: Slot = history.copy_of(&record).expect("an unjournalled call has a copy").to_slot();
                let call: Event = history.event_of(&record)?;
                core.start_journal_from(earlier, Some(call))
            }
            Suspended::Replayed => {
                core.journals().correct_outputs(at, 0);
                Ok(())
            }
        });
    }

    /// Gives the current entity a journal that starts with its `earlier` state. The first inputs are the `call`, unless
    /// that was serialised, and then all that was serialised for it.
    fn start_journal_from(&mut self, mut earlier: Slot, call: Option<Event>) -> Result<()> {
        let at: SlotId = self.run.slot();
        if let Some(state) = self.entities[at].snapshot_state() {
            earlier.extra().snapshot_state.crashed_at = state.crashed_at;
        }
        let mut bytes: Vec<u8> = self.end_journal();
        write_header(&earlier, Some(BEFORE_UNJOURNALLED_CALL), &mut bytes)?;
        let (stored, of_state): (Result<()>, Attachments) =
            attachments::of(|| earlier.state.store(Purpose::Store, &mut bytes));
        stored?;
        let journal = Journal::new(bytes, self.journals().spacing());
        self.install_journal(journal, of_state);

        let journals: &mut Journals = self.journals();
        if let Some(mut call) = call {
            journals.append(at, |out| call.encode(out))?;
        }
        let (inputs, of_inputs): (Vec<u8>, Attachments) = journals.unjournalled_mut().take_inputs();
        of_inputs.attach();
        journals.append(at, |out| {
            out.extend(inputs);
            Ok(())
        })?;
        journals.keep_attachments(at);
        Ok(())
    }
}
