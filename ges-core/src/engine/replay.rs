//! Runs a [journal](super::parts::journal) again, to rebuild its entity with all its suspended calls.

use std::sync::Arc;

use rand_xoshiro::Xoroshiro128PlusPlus;

use super::core::Core;
use super::data::errors::replay_mismatch;
use super::parts::ids::SlotId;
use super::parts::journal::{BEFORE_UNJOURNALLED_CALL, Header, Journal, WITH_WAITS};
use super::parts::segments::Segment;
use super::parts::slot::{Slot, SnapshotState};
use super::task_snapshots::Waits;
use crate::queue::EventId;
use crate::types::event;
use crate::types::state::{EntityType, State};
use crate::value::links::Links;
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

/// The entity that a replay is building.
struct Rebuilt {
    id: EntityId,
    ty: &'static EntityType,
    /// The entity has no slot before its first snapshot is loaded, unless it is rolled back.
    slot: Option<SlotId>,
    /// The value of an entity that has moved by pointer.
    state: Option<State>,
    /// Whether a snapshot has been loaded.
    is_loaded: bool,
    /// A journal from another process has lost the hazards of its values, so they are gathered again.
    hazards: Attachments,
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
        let mut entity = Rebuilt { id, ty, slot: into, state, is_loaded: false, hazards: Attachments::default() };
        if into.is_none() {
            entity.hazards.add_profile(ty.profile());
        }
        let outputs = |core: &Self| cfg!(debug_assertions).then(|| (core.events.queued(), core.effects.pending()));
        let outputs_before: Option<(usize, usize)> = outputs(self);
        self.effects.begin_replay();
        let replayed: Result<Replayed> = self.replay_segments(&mut entity, &mut journal);
        self.effects.resume_live();
        let lacks_tasks: bool = entity.is_loaded && self.remove_stand_ins();
        let replayed: Replayed = replayed?;
        if lacks_tasks && !self.run.has_failed() {
            return Err(replay_mismatch("waited for other things"));
        }
        debug_assert!(self.run.has_failed() || outputs(self) == outputs_before, "a replay has had an effect");
        journal.attach(entity.hazards);
        self.journals().replace(replayed.slot, journal);
        Ok(replayed)
    }

    /// Replays the closed segments of a journal, and then the open one.
    fn replay_segments(&mut self, entity: &mut Rebuilt, journal: &mut Journal) -> Result<Replayed> {
        let is_renumbered: bool = self.journals().numbering().is_some();
        for segment in journal.segments_mut() {
            let mut bytes: Vec<u8> = segment.bytes.clone();
            let replayed: Replayed = self.replay_segment(entity, &mut bytes, segment.last_turn)?;
            if self.run.has_failed() {
                return Ok(replayed);
            } else if replayed.outputs != segment.outputs {
                return Err(replay_mismatch("made other calls, waits or measurements"));
            } else if is_renumbered {
                *segment = Arc::new(Segment { bytes, attachments: segment.attachments.clone(), ..**segment });
            }
        }
        self.replay_segment(entity, journal.bytes_mut(), None)
    }

    /// Loads the snapshot at the start of `bytes`, and delivers the events after it. The `bytes` come back with the
    /// methods' places in this build.
    fn replay_segment(
        &mut self,
        entity: &mut Rebuilt,
        bytes: &mut Vec<u8>,
        last_turn: Option<u64>,
    ) -> Result<Replayed> {
        self.journals().begin_replay(std::mem::take(bytes), last_turn);
        let (rng, process) = self.load_snapshot(entity)?;
        let at: SlotId = self.run.slot();
        self.journals().take(at);
        match process {
            Some(process) => {
                self.run.begin_event(&self.events[process], at);
                self.deliver_out_of_line(process);
                self.end_unjournalled_call();
                if self.journals().take_variables() {
                    return Err(replay_mismatch("had no variables at the head of its loop"));
                }
            }
            None if self.entities[at].is_waited_for() => self.serve_wait_queue(),
            None => {}
        }
        while !self.run.has_failed() && !self.journals().is_replay_complete() {
            let event: EventId = self.next_input(entity.id, &mut entity.hazards)?;
            self.run.begin_event(&self.events[event], at);
            self.deliver_out_of_line(event);
        }
        *bytes = self.journals().end_replay();
        let outputs: u64 = self.journals().get(at).outputs();
        Ok(Replayed { slot: at, outputs, has_drawn: self.entities[at].rng != rng })
    }

    /// Reads a snapshot into the entity, and makes that the current one. Returns its random stream, and the call that
    /// belongs to the snapshot: one that starts a process again at the head of its loop, or one that began unjournalled.
    fn load_snapshot(&mut self, entity: &mut Rebuilt) -> Result<(Xoroshiro128PlusPlus, Option<EventId>)> {
        let header: Header<SnapshotState> = self.journals().read(value::decode)?;
        let has_waits: bool = header.waiting == Some(WITH_WAITS);
        let waits: Option<Waits> = has_waits.then(|| self.journals().read(value::decode)).transpose()?;
        let mut links = Links::default();
        if entity.is_loaded {
            self.make_way_for(waits.as_ref().ok_or_else(event::garbled)?)?;
            links = std::mem::take(&mut self.entities[self.run.slot()].extra().links);
        }
        let state: State = match (entity.state.take(), &waits) {
            (Some(state), _) => state,
            (None, Some(waits)) => self.read_state(entity.ty, waits, &mut links)?,
            (None, None) => self.journals().read(|bytes| State::load(entity.ty, Purpose::Store, bytes))?,
        };
        let rng: Xoroshiro128PlusPlus = header.rng.clone();
        let waiting: Option<usize> = header.waiting;
        self.fill_slot(entity, header, state, links);

        let process: Option<EventId> = match (waits, waiting) {
            (Some(waits), _) => self.read_waits(entity.id, waits, &mut entity.hazards)?,
            (None, Some(BEFORE_UNJOURNALLED_CALL)) => {
                let call: EventId = self.next_input(entity.id, &mut entity.hazards)?;
                self.run.set_unjournalled(true);
                Some(call)
            }
            // Checkpoints have this older form of a snapshot from a loop head: the process, and then the waiting calls.
            (None, Some(calls)) => {
                let process: EventId = self.next_input(entity.id, &mut entity.hazards)?;
                for _ in 0..calls {
                    self.read_waiting_call(entity.id, &mut entity.hazards)?;
                }
                Some(process)
            }
            (None, None) => None,
        };
        Ok((rng, process))
    }

    /// Gives the entity a slot if it has none, puts what a snapshot has stored there, and makes it the current one.
    fn fill_slot(&mut self, entity: &mut Rebuilt, header: Header<SnapshotState>, state: State, links: Links) {
        let Header { rng, counter, snapshot_state, .. } = header;
        let at: SlotId = match entity.slot {
            Some(at) => {
                self.entities[at].restore(Slot::with_stream(state, rng, counter));
                at
            }
            None => self.insert(entity.id, Slot::with_stream(state, rng, counter)),
        };
        entity.slot = Some(at);
        entity.is_loaded = true;
        self.turn_to(at, self.run.now());
        if snapshot_state.as_ref().is_some_and(|state| state.down || state.crashed_at > 0) {
            self.run.start_screening();
        }
        let slot: &mut Slot = &mut self.entities[at];
        if slot.extra.is_some() || snapshot_state.is_some() {
            slot.extra().snapshot_state = snapshot_state.unwrap_or_default();
            slot.extra().links = links;
        }
    }
}
