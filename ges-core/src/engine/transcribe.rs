//! Adds the steps of a core's entities to the run's [transcript](super::data::transcript), if it has one.

use super::core::Core;
use super::data::round_trip;
use super::data::transcript::StepSummary;
use super::parts::ids::SlotId;
use super::parts::slot::Slot;
use crate::error::Site;
use crate::queue::EventId;
use crate::types::state::Access;
use crate::value::format;
use crate::{Result, Time, hash};

impl Core {
    /// Does what a transcript wants done between the arrival of an event and its delivery.
    pub(super) fn before_transcribed_event(&mut self, id: EventId) -> Result<()> {
        let Some(transcript) = &self.settings.transcript else { return Ok(()) };
        if transcript.makes_round_trips() && self.events[id].has_value() {
            let (copy, _) = round_trip::of_event(&mut self.events[id], &mut self.scratch)?;
            self.events[id] = copy;
        }
        self.look_for_sharing(self.run.slot(), self.run.now())
    }

    /// In the run that records, compares the state in a slot with what its entity's last step has left.
    pub(super) fn look_for_sharing(&self, at: SlotId, now: Time) -> Result<()> {
        let (Some(transcript), Some(entity)) = (&self.settings.transcript, self.entities.id(at)) else { return Ok(()) };
        let Some(left) = transcript.state_after_last_step(entity) else { return Ok(()) };
        let state = &self.entities[at].state;
        if state.admits(Access::Exclusive) && state.hash()? != left {
            transcript.note_outside_change(entity, now);
        }
        Ok(())
    }

    /// Ends a step of the entity in a slot, which is its making or an event. `outputs` is a hash of what it has done.
    pub(super) fn transcribe_step(&mut self, at: SlotId, site: Site, outputs: u64) -> Result<()> {
        let Some(transcript) = &self.settings.transcript else { return Ok(()) };
        let slot: &Slot = &self.entities[at];
        let wants_state: bool = transcript.wants_state(site.entity) && slot.state.admits(Access::Exclusive);
        let state: Option<u64> = wants_state.then(|| slot.state.hash()).transpose()?;
        let mut size: Option<usize> = None;
        if wants_state && transcript.wants_size(site.entity) {
            self.scratch.clear();
            format::measure(&mut self.scratch, slot.state.writer())?;
            size = Some(self.scratch.len());
        }
        let next_draw: u64 = rand::Rng::next_u64(&mut slot.rng.clone());
        let words: [u64; 4] = [slot.digest, slot.counter, next_draw, state.unwrap_or(0)];
        let hash = hash::finish(words.into_iter().fold(outputs, hash::fold)) as u32;
        let step = StepSummary { order: self.order(), site, ty: slot.state.ty(), hash, state, size };
        let wants_round_trip: bool = transcript.add_step(&step);
        if wants_round_trip && slot.suspended() == 0 {
            self.entities[at].state = round_trip::of_state(&slot.state)?;
        }
        Ok(())
    }
}
