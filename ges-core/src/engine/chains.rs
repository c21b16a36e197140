//! Lets a fiber whose call has returned go straight on to the next call.
//!
//! A stream of calls that never suspend thus runs with no stack switch. Anything less plain goes back to the core's loop.

use super::core::Core;
use super::dispatch::count_arrival;
use super::parts::ids::TaskId;
use super::parts::journals::Journals;
use super::parts::run_state::Chaining;
use super::parts::slot::Slot;
use super::parts::tasks::Job;
use crate::Result;
use crate::queue::Entry;
use crate::types::event::{Event, Key, Kind};
use crate::types::method::Handler;
use crate::types::registry::Row;

impl Core {
    /// Returns the next job for a fiber that has started on a core with no journals.
    #[inline(always)]
    pub(super) fn next_job(&mut self) -> Option<Job> {
        self.chain(Chaining::Plain)
    }

    /// Returns the next job for a fiber that has started on a core with journals.
    #[inline(always)]
    pub(super) fn next_journalled_job(&mut self) -> Option<Job> {
        self.end_unjournalled_call();
        if self.events_run() >= self.run.chain_until() {
            None
        } else if self.run.chaining() == Chaining::Speculative {
            self.chain(Chaining::Speculative)
        } else {
            self.chain(Chaining::Journalled)
        }
    }

    /// Starts the next event on the running fiber, if the core chains calls in this way and the event is a call that can
    /// start. Each caller passes a constant, and so gets straight-line code for its own case.
    #[inline(always)]
    fn chain(&mut self, chaining: Chaining) -> Option<Job> {
        let id: TaskId = self.run.task()?;
        let entry: Entry = self.events.peek_ready(self.run.bound())?;
        let task = &mut self.tasks[id];
        let left: &mut Slot = &mut self.entities[self.run.slot()];
        let call: &mut Event = &mut self.events[entry.id()];
        let is_call: bool = call.kind() == Kind::Call;
        if self.run.chaining() != chaining || !is_call || task.process_info.is_some() || left.is_waited_for() {
            return None;
        }
        task.leave(left);
        if self.run.is_screening() {
            return self.chain_any(id, entry, chaining);
        }

        // The rest is `chain_any` for a call that can start, with nothing to screen. A change to that, or to `arrive`,
        // `admit` or `begin_job`, must be made here too.
        let row: &Row = &self.rows[usize::from(call.row())];
        let slot: &mut Slot = &mut self.entities[entry.slot()];
        let handler = row.handler(&slot.state.ty().value.id).filter(|handler| slot.state.admits(handler.access))?;
        let mut recorded: Result<()> = Ok(());
        if chaining != Chaining::Plain {
            let journals: &mut Journals = self.journals.as_mut()?;
            if chaining == Chaining::Journalled && !journals.is_due(entry.slot()) {
                // A `Serialize` that panics is blamed on the current event.
                self.run.begin_event(call, entry.slot());
                journals.set_turns(0);
                recorded = journals.append_event(entry.slot(), call);
            } else if !(call.is_copy() && journals.needs_none(entry.slot(), call, slot)) {
                return self.chain_any(id, entry, chaining);
            } else if chaining == Chaining::Journalled {
                recorded = journals.unjournalled_mut().begin(call, slot);
                self.effects.set_recording(false);
                self.run.set_unjournalled(true);
            } else {
                let order: Key = call.key().reordered(self.settings.ties);
                if self.speculation.history().has_reached(entry.slot(), order) {
                    return None;
                }
                recorded = self.speculation.open_with_copy(order, entry.slot(), slot, call);
                journals.unjournalled_mut().clear_inputs();
                self.run.set_unjournalled(true);
            }
        }
        self.run.begin_event(call, entry.slot());
        count_arrival(call, row, slot, &mut self.measurements);
        if let Err(error) = recorded {
            self.events.skip();
            self.fail(error);
            return None;
        }
        let job: Job = task.enter(id, slot, self.events.vacate(entry.id()), handler, &mut self.run);
        self.events.skip();
        self.prefetch();
        Some(job)
    }

    /// The general case of [`chain`](Self::chain).
    #[inline(always)]
    fn chain_any(&mut self, id: TaskId, entry: Entry, chaining: Chaining) -> Option<Job> {
        if chaining != Chaining::Plain && !self.prepare_chained_input(entry) {
            return None;
        }
        let handler: &Handler = self.arrive_and_admit(entry)?;
        Some(self.begin_job(id, entry.id(), handler))
    }

    /// Returns whether a call can be chained on a core with journals. If so, a speculative call has its undo record.
    #[inline(never)]
    fn prepare_chained_input(&mut self, entry: Entry) -> bool {
        let (Some(journals), Some(slot)) = (&mut self.journals, self.entities.get(entry.slot())) else { return false };
        let call: &Event = &self.events[entry.id()];
        let is_unjournalled: bool = journals.needs_none(entry.slot(), call, slot);
        // A snapshot that is due ends the chain, since it may need a deeper stack than a fiber has.
        if !is_unjournalled && journals.is_due(entry.slot()) {
            return false;
        }
        journals.set_turns(0);
        if self.run.chaining() != Chaining::Speculative {
            return true;
        }
        // The core's loop deals with an event that may be lost, with a straggler, and with one that must be deferred.
        let order: Key = call.key().reordered(self.settings.ties);
        !self.run.is_screening()
            && !self.speculation.history().has_reached(entry.slot(), order)
            && self.open_record(entry.slot(), entry.id(), order, is_unjournalled) == Ok(true)
    }

    /// Makes the next event the current one, and returns its handler if it can start.
    #[inline(never)]
    fn arrive_and_admit(&mut self, entry: Entry) -> Option<&'static Handler> {
        self.events.skip();
        let has_arrived: bool = self.arrive(entry);
        if has_arrived { self.admit(entry.id()) } else { None }
    }
}
