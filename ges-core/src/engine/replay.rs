//! Runs a [journal](super::parts::journals) again, to rebuild its entity with all its suspended calls.

use super::core::Core;
use super::parts::ids::SlotId;
use super::parts::journals::{Header, Journal};
use super::parts::slot::{Slot, SnapshotState};
use super::parts::wait_queue::Waiter;
use crate::queue::EventId;
use crate::types::event::{self, Event, Kind};
use crate::types::state::{EntityType, State};
use crate::value::{self, Attachments, Purpose};
use crate::{EntityId, Result};

/// What a replay has arrived at.
pub(super) struct Replayed {
    pub slot: SlotId,
    /// The hash of what the entity has put out.
    pub outputs: u64,
    /// Whether the entity has drawn a random number.
    pub has_drawn: bool,
}

impl Core {
    /// Rebuilds an entity, in a new slot or `into` its own, and gives it its journal. An entity that has moved by pointer
    /// brings its `state`. If the model's code fails, that is left as the core's failure.
    pub(super) fn replay(
        &mut self,
        id: EntityId,
        ty: &'static EntityType,
        mut journal: Journal,
        state: Option<State>,
        into: Option<SlotId>,
    ) -> Result<Replayed> {
        self.journals().begin_replay(&mut journal);
        let Header::<SnapshotState> { rng, counter, snapshot_state, waiting } = self.journals().read(value::decode)?;
        let state: State = match state {
            Some(state) => state,
            None => self.journals().read(|bytes| State::load(ty, Purpose::Store, bytes))?,
        };
        let at: SlotId = match into {
            Some(at) => {
                let slot: &mut Slot = &mut self.entities[at];
                slot.state = state;
                slot.rng = rng.clone();
                slot.counter = counter;
                if let Some(extra) = &mut slot.extra {
                    extra.snapshot_state = SnapshotState::default();
                }
                at
            }
            None => self.insert(id, Slot::with_stream(state, rng.clone(), counter)),
        };
        if let Some(snapshot_state) = snapshot_state {
            if snapshot_state.down || snapshot_state.crashed_at > 0 {
                self.run.start_screening();
            }
            self.entities[at].extra().snapshot_state = snapshot_state;
        }
        // A journal from another process has lost the hazards of its values, so they are gathered again.
        let mut hazards = Attachments::default();
        if into.is_none() {
            hazards.add_profile(ty.profile());
        }
        let outputs = |core: &Self| cfg!(debug_assertions).then(|| (core.events.queued(), core.effects.pending()));
        let outputs_before: Option<(usize, usize)> = outputs(self);
        self.effects.begin_replay();
        let replayed: Result<()> = self.replay_inputs(id, at, waiting, &mut hazards);
        self.effects.resume_live();
        replayed?;
        debug_assert!(self.run.has_failed() || outputs(self) == outputs_before, "a replay has had an effect");
        journal.attach(hazards);
        let outputs: u64 = self.journals().end_replay(at, journal);
        Ok(Replayed { slot: at, outputs, has_drawn: self.entities[at].rng != rng })
    }

    /// Delivers the events of the journal. A snapshot from a loop head is followed by the start of its process, and by
    /// the calls that were `waiting` then.
    fn replay_inputs(
        &mut self,
        id: EntityId,
        at: SlotId,
        waiting: Option<usize>,
        hazards: &mut Attachments,
    ) -> Result<()> {
        if let Some(waiting) = waiting {
            let process: EventId = self.next_input(id, hazards)?;
            self.run.begin_event(&self.events[process], at);
            for _ in 0..waiting {
                let call: EventId = self.next_input(id, hazards)?;
                let row = &self.rows[usize::from(self.events[call].row())];
                let handler = row.handler(&self.entities[at].state.ty().value.id);
                let handler = handler.filter(|_| self.events[call].kind() <= Kind::Start);
                self.add_waiter(Waiter::Call(call, handler.ok_or_else(event::garbled)?));
            }
            self.deliver_out_of_line(process);
        }
        while !self.run.has_failed() && !self.journals().is_replay_complete() {
            let event: EventId = self.next_input(id, hazards)?;
            self.run.begin_event(&self.events[event], at);
            self.deliver_out_of_line(event);
        }
        Ok(())
    }

    /// Reads and stores the next event of the journal, and gathers the hazards of its value.
    fn next_input(&mut self, entity: EntityId, hazards: &mut Attachments) -> Result<EventId> {
        let event: Event = self.journals().read_event(entity)?;
        if let Some(profile) = event.profile() {
            hazards.add_profile(profile);
        }
        Ok(self.events.store(event))
    }
}
