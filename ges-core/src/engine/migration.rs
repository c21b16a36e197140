//! Packs entities for another core, and unpacks them there.
//!
//! The runtime does this while no core runs and no event is in flight. So every event for an entity is in its old
//! core's queue and travels with the entity, and nothing needs forwarding.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::core::Core;
use super::data::errors::{replay_mismatch, with_suspects};
use super::data::messages::Move;
use super::packed_entity::{Fingerprint, PackedEntity};
use super::parts::ids::SlotId;
use super::parts::journal::Journal;
use super::parts::run_state::Failure;
use super::parts::slot::{Slot, SnapshotState};
use super::replay::Replayed;
use crate::error::Site;
use crate::metrics::Meters;
use crate::queue::EventId;
use crate::types::event::{Event, Key, Kind};
use crate::types::schema::Numbering;
use crate::types::state::Access;
use crate::value::{self, Hazard};
use crate::{EntityId, Error, ErrorKind, Result, Time};

impl Core {
    /// The number of entities on this core.
    #[must_use]
    pub fn entities(&self) -> usize {
        self.entities.len()
    }

    /// The entities on this core.
    pub fn entity_ids(&self) -> impl Iterator<Item = EntityId> {
        self.entities.occupied().map(|(id, _)| id)
    }

    /// Once all entities have left, puts the remaining events out for another core. Their targets have retired.
    pub fn hand_over_orphan_events(&mut self, core: usize) {
        if self.entities.len() > 0 {
            return;
        }
        let orphans: Vec<EventId> = self.events.queued_ids().collect();
        for id in orphans {
            let event: Event = self.events.cancel(id);
            self.effects.export(event, core);
        }
    }

    /// The number of events that a move has to look through.
    #[must_use]
    pub fn stored_events(&self) -> usize {
        self.events.capacity()
    }

    /// Some entity of this core, chosen by a random number. Half of the numbers choose an entity that is about to get an
    /// event, since such entities are in the middle of something.
    #[must_use]
    pub fn pick_entity(&self, random: u64) -> Option<EntityId> {
        let wants_busy: bool = random & 1 == 0;
        let random: u64 = random >> 1;
        let end = u64::from(self.entities.end());
        let any = || (0..end).find_map(|step| self.entities.id(((random + step) % end) as SlotId));
        let target: Option<EntityId> = self.events.pick(random).filter(|_| wants_busy).map(Event::target);
        target.filter(|&entity| self.entities.slot_of(entity).is_some()).or_else(any)
    }

    /// The entity that stands for `entity` and all that move with it, if they are on this core.
    #[must_use]
    pub fn group_leader(&self, entity: EntityId) -> Option<EntityId> {
        let group = self.entities.migration_group(self.entities.slot_of(entity)?, self.island_host(entity));
        Some(*group.and_then(BTreeSet::first).unwrap_or(&entity))
    }

    /// The slots of an entity and of all that move with it. It is empty if the entity is not on this core.
    pub(super) fn group_slots(&self, entity: EntityId) -> Vec<SlotId> {
        let Some(at) = self.entities.slot_of(entity) else { return Vec::new() };
        let Some(group) = self.entities.migration_group(at, self.island_host(entity)) else { return vec![at] };
        group.iter().filter_map(|&member| self.entities.slot_of(member)).collect()
    }

    /// Whether an entity of this core, and all that move with it, can be rebuilt on the core `to` now. This warns if the
    /// obstacle is a value that serde would change.
    #[must_use]
    pub fn can_move(&mut self, entity: EntityId, to: usize) -> bool {
        if self.journals.is_none() || self.entities.slot_of(entity).is_none() {
            return false;
        }
        let is_near: bool = self.settings.is_in_this_rank(to);
        self.group_slots(entity).into_iter().all(|at| self.can_pack(at, is_near))
    }

    /// A value that serde would change moves by pointer, so it waits for a safe point and stays in its process.
    fn can_pack(&mut self, at: SlotId, is_near: bool) -> bool {
        let is_idle: bool = self.entities[at].suspended() == 0;
        let Some(hazard) = self.obstacle_to_replay(at) else { return is_idle || !self.journals().get(at).is_empty() };
        if is_idle && is_near {
            return true;
        }
        let limit: &str = if is_near { "move while a call is suspended in it" } else { "move to another rank" };
        let ty: &str = self.entities[at].state.ty().name;
        self.warn(format!("a `{ty}` does not {limit}, since {}; {}", hazard.description(), hazard.remedy()));
        false
    }

    /// Why the entity in a slot should not be rebuilt from bytes. A check wants to see what happens if it is.
    fn obstacle_to_replay(&self, at: SlotId) -> Option<&'static Hazard> {
        if self.settings.transcript.as_ref().is_some_and(|transcript| transcript.makes_round_trips()) {
            return None;
        }
        let journal = self.journals.as_ref().filter(|_| self.entities[at].suspended() > 0).map(|all| all.get(at));
        let of_inputs = journal.into_iter().flat_map(Journal::hazards);
        self.entities[at].state.ty().profile().hazards.iter().chain(of_inputs).find(|hazard| hazard.is_avoided())
    }

    /// Takes entities off this core, with their groups and their pending events. Each [can move](Self::can_move), and no
    /// two are of one group.
    pub fn pack(&mut self, moves: &[Move], now: Time) -> Vec<PackedEntity> {
        debug_assert!(!self.is_speculating(), "entities move only when all events are committed");
        let packed: Option<Vec<PackedEntity>> = self.guarded(|core| {
            let mut leaving: Vec<(SlotId, usize)> = Vec::new();
            for request in moves {
                let group: Vec<SlotId> = core.group_slots(request.entity);
                assert!(!group.is_empty(), "the entity is here");
                leaving.extend(group.into_iter().map(|member| (member, request.core)));
            }
            let mut packed: Vec<PackedEntity> = Vec::with_capacity(leaving.len());
            for (at, to) in leaving {
                packed.push(core.pack_one(at, to, now)?);
            }
            if !packed.is_empty() {
                core.pack_events(&mut packed);
            }
            Ok(packed)
        });
        self.debug_check();
        packed.unwrap_or_default()
    }

    fn pack_one(&mut self, at: SlotId, core: usize, now: Time) -> Result<PackedEntity> {
        self.turn_to(at, now);
        let by_pointer: bool = self.obstacle_to_replay(at).is_some();
        if self.entities[at].suspended() == 0 && !by_pointer {
            self.snapshot()?;
        }
        let mut journal: Journal = self.journals().take(at);
        if by_pointer {
            journal = self.header_alone()?;
        }
        for hazard in journal.hazards() {
            self.warn(hazard.warning("move"));
        }
        let packed: PackedEntity = self.describe_current(core, journal)?;
        // The wake-ups of the tasks go along, instead of being cancelled.
        for task in self.sleepers(at) {
            self.tasks[task].alarm = None;
        }
        self.discard_tasks()?;
        let slot: Slot = self.remove_current();
        let meters: Meters = slot.extra.map(|extra| extra.meters).unwrap_or_default();
        self.note_location(packed.id, core);
        Ok(PackedEntity { meters, state: by_pointer.then_some(slot.state), ..packed })
    }

    /// The current entity in packed form, without its metrics and its events. The entity itself stays as it is.
    pub(super) fn describe_current(&self, core: usize, journal: Journal) -> Result<PackedEntity> {
        let id: EntityId = self.run.entity();
        let slot: &Slot = &self.entities[self.run.slot()];
        Ok(PackedEntity {
            id,
            core,
            ty: slot.state.ty(),
            fingerprint: fingerprint(slot, journal.outputs())?,
            journal,
            state: None,
            digest: slot.digest,
            family: slot.family(),
            meters: Meters::default(),
            channels: slot.extra.as_ref().and_then(|extra| extra.channels.clone()),
            host_needed_until: self.shared.host_needed_until(id),
            events: Vec::new(),
            method: self.tasks.sleepers(slot).first().map(|&task| self.tasks[task].method_name()),
        })
    }

    /// Adds their events to packed entities. With their tasks and wait queues gone, all those events are in the queue.
    fn pack_events(&mut self, packed: &mut [PackedEntity]) {
        let index: FxHashMap<EntityId, usize> = packed.iter().enumerate().map(|(at, entity)| (entity.id, at)).collect();
        let theirs: Vec<(EventId, usize)> =
            self.events.stored().filter_map(|(id, event)| Some((id, *index.get(&event.target)?))).collect();
        for (id, at) in theirs {
            packed[at].events.push(self.events.cancel(id));
        }
    }

    /// Rebuilds an entity on this core, and checks it against the original.
    pub fn unpack(&mut self, packed: PackedEntity, now: Time) {
        if self.run.has_failed() {
            return;
        }
        let site = Site { entity: packed.id, entity_type: packed.ty.name, method: packed.method, time: now };
        let hazards: &[Hazard] = &packed.ty.profile().hazards;
        self.guarded(|core| core.rebuild(packed));
        // A failure is the move's, and not that of the old event in which the replay has met it.
        let Some(Failure { error, .. }) = self.run.take_failure() else { return };
        let error: Error = match error.kind() {
            ErrorKind::ReplayMismatch | ErrorKind::Limit | ErrorKind::Serialization => error,
            kind => replay_mismatch(format_args!("failed ({kind}: {})", error.cause())),
        };
        self.run.fail(Failure { key: Key::first_at(now), error: with_suspects(error, hazards).moved_to(site) });
    }

    fn rebuild(&mut self, packed: PackedEntity) -> Result<()> {
        let by_pointer: bool = packed.state.is_some();
        let hash_tables_before = value::hash_tables_seen();
        let replayed: Replayed = self.replay(packed.id, packed.ty, packed.journal, packed.state, None)?;
        if let Some(failure) = self.run.failure() {
            return Err(failure.error.clone());
        }
        let at: SlotId = replayed.slot;
        let found: Fingerprint = fingerprint(&self.entities[at], replayed.outputs)?;
        if by_pointer {
            // The entity's next event starts a journal. No hash is compared, since another entity may have changed what
            // the two share.
            self.journals().take(at);
        } else if found != packed.fingerprint {
            let is_inexact: bool = replayed.has_drawn || value::hash_tables_seen() > hash_tables_before;
            self.excuse_format_1(packed.ty.name, &found, &packed.fingerprint, is_inexact)?;
            self.journals().correct_outputs(at, found.outputs);
        }

        self.entities[at].digest = packed.digest;
        self.shared.keep_host_until(packed.id, packed.host_needed_until.unwrap_or_default());
        if !packed.meters.is_empty() {
            self.entities[at].extra().meters = packed.meters;
        }
        if packed.channels.is_some() {
            self.entities[at].extra().channels = packed.channels;
        }
        if let Some(root) = packed.family {
            self.entities.join_family(root, at);
        }
        self.turn_to(at, self.last_event());
        for event in packed.events {
            let sleeper = self.sleeper(event.counter).filter(|_| event.kind() == Kind::Wake);
            let id: EventId = self.add_event(event);
            if let Some(task) = sleeper {
                self.tasks[task].alarm = Some(id);
            }
        }
        self.measurements.count_migration(found.suspended);
        Ok(())
    }

    /// Accepts a replay that has differed only where a checkpoint of format 1 cannot be matched, and refuses any other.
    ///
    /// The release that wrote that format drew from `rand_distr` with the platform's maths, and hashed a `HashMap` in its
    /// random order. `is_inexact` says whether the entity has met either. Neither changes how many random numbers, calls
    /// and waits there were.
    fn excuse_format_1(&mut self, ty: &str, found: &Fingerprint, wanted: &Fingerprint, is_inexact: bool) -> Result<()> {
        let is_format_1: bool = self.journals().numbering().is_some_and(Numbering::is_format_1);
        let has_same_counts = Fingerprint { outputs: wanted.outputs, state: wanted.state, ..found.clone() } == *wanted;
        if is_format_1 && has_same_counts && is_inexact {
            self.warn(format!(
                "a `{ty}` was restored with other values than the checkpoint expects; that is harmless if they differ \
                 only in the last bits of random numbers or in the order of a `HashMap`, but not if the model has changed"
            ));
            Ok(())
        } else if found.outputs != wanted.outputs || found.counter != wanted.counter {
            Err(replay_mismatch("made other calls, waits or measurements"))
        } else {
            Err(replay_mismatch("reached another state"))
        }
    }
}

/// The fingerprint of the entity in a slot, given the hash of its outputs.
fn fingerprint(slot: &Slot, outputs: u64) -> Result<Fingerprint> {
    Ok(Fingerprint {
        outputs,
        rng: slot.rng.clone(),
        counter: slot.counter,
        suspended: slot.suspended(),
        snapshot_state: slot.snapshot_state().unwrap_or(&SnapshotState::default()).fingerprint(),
        state: slot.state.admits(Access::Exclusive).then(|| slot.state.hash()).transpose()?,
    })
}
