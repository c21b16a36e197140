//! Runs a [journal](super::journal) again, to rebuild its entity with all its suspended calls.

use super::journal::{Header, Journal};
use super::line::Waiter;
use super::slot::{Lasting, Slot};
use super::tasks::NO_TASK;
use super::{Core, Mode};
use crate::queue::EventId;
use crate::types::event::{self, Event, Kind};
use crate::types::state::{EntityType, State};
use crate::value::{self, Attachments, Purpose};
use crate::{EntityId, Result};

/// What a replay has arrived at.
pub(super) struct Replayed {
    pub slot: u32,
    /// The hash of what the entity has put out.
    pub outputs: u64,
    /// Whether it has drawn a random number.
    pub has_drawn: bool,
}

impl Core {
    /// Rebuilds an entity, in a new slot or `into` its own, and gives it its journal. An entity that has moved by pointer
    /// brings its `state`. A failure of the model's code is left in `self.failure`.
    pub(super) fn replay(
        &mut self,
        id: EntityId,
        ty: &'static EntityType,
        mut journal: Journal,
        state: Option<State>,
        into: Option<u32>,
    ) -> Result<Replayed> {
        self.journals().begin_replay(&mut journal);
        let Header::<Lasting> { rng, counter, lasting, waiting } = self.journals().read(value::decode)?;
        let state = match state {
            Some(state) => state,
            None => self.journals().read(|bytes| State::load(ty, Purpose::Store, bytes))?,
        };
        let at = match into {
            Some(at) => {
                let slot = &mut self.slots[at];
                slot.state = state;
                slot.rng = rng.clone();
                slot.counter = counter;
                slot.extra.iter_mut().for_each(|extra| extra.lasting = Lasting::default());
                at
            }
            None => {
                self.insert(id, Slot { state, sleeper: NO_TASK, rng: rng.clone(), counter, digest: 0, extra: None })
            }
        };
        if let Some(lasting) = lasting {
            self.screening |= lasting.down || lasting.crashed_at > 0;
            self.slots[at].extra().lasting = lasting;
        }
        // A journal from another process has lost the hazards of its values, so they are gathered again.
        let mut hazards = Attachments::default();
        if into.is_none() {
            hazards.add_profile(ty.profile());
        }
        self.mode = Mode::Replay;
        let replayed = self.replay_inputs(id, at, waiting, &mut hazards);
        self.mode = Mode::Live;
        replayed?;
        journal.attach(hazards);
        let outputs = self.journals().end_replay(at, journal);
        Ok(Replayed { slot: at, outputs, has_drawn: self.slots[at].rng != rng })
    }

    /// A snapshot from a loop head is followed by its process, and by the calls that were `waiting` then.
    fn replay_inputs(
        &mut self,
        id: EntityId,
        at: u32,
        waiting: Option<usize>,
        hazards: &mut Attachments,
    ) -> Result<()> {
        if let Some(waiting) = waiting {
            let process = self.next_input(id, hazards)?;
            self.begin(at, process);
            for _ in 0..waiting {
                let call = self.next_input(id, hazards)?;
                let row = &self.rows[usize::from(self.queue.store[call].row())];
                let handler = row.handler(&self.slots[at].state.ty().value.id);
                let handler = handler.filter(|_| self.queue.store[call].kind() <= Kind::Start);
                self.join_line(Waiter::Call(call, handler.ok_or_else(event::garbled)?));
            }
            self.deliver_rarely(process);
        }
        while self.failure.is_none() && !self.journals().unread().is_empty() {
            let event = self.next_input(id, hazards)?;
            self.begin(at, event);
            self.deliver_rarely(event);
        }
        Ok(())
    }

    fn next_input(&mut self, entity: EntityId, hazards: &mut Attachments) -> Result<EventId> {
        let journals = self.journals();
        if let Some(numbering) = journals.numbering.take() {
            let renumbered = event::renumber(journals.unread(), &numbering);
            journals.numbering = Some(numbering);
            renumbered?;
        }
        let event = journals.read(|bytes| Event::decode(entity, bytes))?;
        event.profile().into_iter().for_each(|profile| hazards.add_profile(profile));
        Ok(self.queue.store.insert(event))
    }
}
