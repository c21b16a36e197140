//! Packs entities for another core, and unpacks them there.
//!
//! The runtime does this while no core runs and no event is in flight. So every event for an entity is in its old
//! core's queue and travels with it, and nothing needs forwarding.

use std::collections::BTreeSet;
use std::fmt;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::directory::Location;
use super::journal::Journal;
use super::parcel::{Fingerprint, PackedEntity};
use super::slot::Lasting;
use super::{Core, Event, Key, Mode, Output};
use crate::error::Site;
use crate::metrics::Meters;
use crate::queue::EventId;
use crate::types::event::Kind;
use crate::types::schema::Numbering;
use crate::types::state::Access;
use crate::value::{self, Hazard};
use crate::{EntityId, Error, ErrorKind, Result, Time};

/// A request to move an entity, with its family.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Move {
    /// The event that asked. Of two requests for one family, the later wins.
    pub key: Key,
    /// The entity.
    pub entity: EntityId,
    /// Where it is to go.
    pub core: usize,
}

impl Move {
    /// A request from outside the model.
    #[must_use]
    pub fn new(now: Time, entity: EntityId, core: usize) -> Self {
        Self { key: Key::first_at(now), entity, core }
    }
}

impl Core {
    pub(crate) fn request_move(&mut self, entity: EntityId, core: usize) {
        if self.mode != Mode::Replay {
            self.put_out(Output::Move(Move { key: self.order(), entity, core }));
        }
    }

    /// The number of entities on this core.
    #[must_use]
    pub fn entities(&self) -> usize {
        self.slots.len()
    }

    /// Those entities.
    pub fn entity_ids(&self) -> impl Iterator<Item = EntityId> {
        (0..self.slots.end()).filter_map(|at| self.slots.id(at))
    }

    /// Puts out for another core the events that are left when all entities have gone. Their targets have retired.
    pub fn hand_over_orphan_events(&mut self, core: usize) {
        for id in self.queue.ids().filter(|_| self.slots.len() == 0).collect::<Vec<_>>() {
            let event = self.pull_out(id);
            self.hold_back(event.time);
            self.outbox.events[core].push(event);
        }
    }

    /// The number of events that a move has to look through.
    #[must_use]
    pub fn stored_events(&self) -> usize {
        self.queue.store.capacity()
    }

    /// Some entity of this core, chosen by a random number. Half of the numbers choose one that is about to get an
    /// event, since those are the ones in the middle of something.
    #[must_use]
    pub fn pick_entity(&self, random: u64) -> Option<EntityId> {
        let (busy, random) = (random & 1 == 0, random >> 1);
        let end = u64::from(self.slots.end());
        let any = || (0..end).find_map(|step| self.slots.id(((random + step) % end) as u32));
        let target = self.queue.store.pick(random).filter(|_| busy).map(Event::target);
        target.filter(|&entity| self.directory.slot_of(entity).is_some()).or_else(any)
    }

    /// The entity that stands for `entity` and all that move with it, if they are on this core.
    #[must_use]
    pub fn group_leader(&self, entity: EntityId) -> Option<EntityId> {
        Some(*self.companions(self.directory.slot_of(entity)?).and_then(BTreeSet::first).unwrap_or(&entity))
    }

    /// Whether an entity of this core, and its whole family, can be rebuilt on the core `to` now.
    ///
    /// A value that serde would change moves by pointer, so it waits for a safe point and stays in its process.
    #[must_use]
    pub fn can_move(&mut self, entity: EntityId, to: usize) -> bool {
        let Some(at) = self.directory.slot_of(entity).filter(|_| self.journals.is_some()) else { return false };
        let is_near = self.settings.is_in_this_rank(to);
        self.household(at).into_iter().all(|at| {
            let is_idle = self.slots[at].suspended() == 0;
            match self.obstacle_to_replay(at) {
                None => is_idle || !self.journals().get(at).is_empty(),
                Some(_) if is_idle && is_near => true,
                Some(hazard) => {
                    let limit = if is_near { "move while a call is suspended in it" } else { "move to another rank" };
                    let (ty, cause) = (self.slots[at].state.ty().name, hazard.description());
                    self.warn(format!("a `{ty}` does not {limit}, since {cause}; {}", hazard.remedy()));
                    false
                }
            }
        })
    }

    /// Why the entity in a slot should not be rebuilt from bytes. A check wants to see what happens if it is.
    fn obstacle_to_replay(&self, at: u32) -> Option<&'static Hazard> {
        if self.settings.transcript.as_ref().is_some_and(|transcript| transcript.makes_round_trips()) {
            return None;
        }
        let journal = self.journals.as_ref().filter(|_| self.slots[at].suspended() > 0).map(|all| all.get(at));
        let of_inputs = journal.into_iter().flat_map(Journal::hazards);
        self.slots[at].state.ty().profile().hazards.iter().chain(of_inputs).find(|hazard| hazard.is_avoided())
    }

    /// Takes entities off this core, with their families and their pending events. Each [can move](Self::can_move),
    /// and no two are of one family.
    pub fn pack(&mut self, moves: &[Move], now: Time) -> Vec<PackedEntity> {
        let packed = self.guarded(|core| {
            let mut leaving = Vec::new();
            for request in moves {
                let at = core.directory.slot_of(request.entity).expect("the entity is here");
                leaving.extend(core.household(at).into_iter().map(|member| (member, request.core)));
            }
            let mut parcels =
                leaving.into_iter().map(|(at, to)| core.pack_one(at, to, now)).collect::<Result<Vec<_>>>()?;
            if !parcels.is_empty() {
                core.pack_events(&mut parcels);
            }
            Ok(parcels)
        });
        packed.unwrap_or_default()
    }

    fn pack_one(&mut self, at: u32, core: usize, now: Time) -> Result<PackedEntity> {
        self.turn_to(at, now);
        let by_pointer = self.obstacle_to_replay(at).is_some();
        if self.slots[at].suspended() == 0 && !by_pointer {
            self.snapshot()?;
        }
        let mut journal = self.journals().take(at);
        if by_pointer {
            journal = self.header_alone()?;
        }
        journal.hazards().for_each(|hazard| self.warn(hazard.warning("move")));
        let parcel = self.label(at, core, journal)?;
        // Their wake-ups go along, instead of being cancelled.
        self.sleepers(at).into_iter().for_each(|task| self.tasks[task].alarm = None);
        self.discard_tasks()?;
        let slot = self.take_out(at, parcel.id);
        let meters = slot.extra.map(|extra| extra.meters).unwrap_or_default();
        self.note_location(parcel.id, core);
        Ok(PackedEntity { meters, state: by_pointer.then_some(slot.state), ..parcel })
    }

    /// A parcel for the current entity, without its metrics and its events.
    pub(super) fn label(&mut self, at: u32, core: usize, journal: Journal) -> Result<PackedEntity> {
        let (id, fingerprint) = (self.current.entity, self.fingerprint(at, journal.outputs)?);
        Ok(PackedEntity {
            id,
            core,
            ty: self.slots[at].state.ty(),
            journal,
            state: None,
            fingerprint,
            digest: self.slots[at].digest,
            family: self.slots[at].family(),
            meters: Meters::default(),
            heard_until: self.world.residents.needed_until(id),
            events: Vec::new(),
            method: self.sleepers(at).first().map(|&task| self.tasks[task].handler().name.method),
        })
    }

    /// With their tasks and lines gone, the only events left for these entities are in the queue.
    fn pack_events(&mut self, parcels: &mut [PackedEntity]) {
        let index: FxHashMap<_, _> = parcels.iter().enumerate().map(|(at, parcel)| (parcel.id, at)).collect();
        let theirs = self.queue.store.iter().filter_map(|(id, event)| Some((id, *index.get(&event.target)?)));
        for (id, parcel) in theirs.collect::<Vec<_>>() {
            parcels[parcel].events.push(self.pull_out(id));
        }
    }

    fn pull_out(&mut self, id: EventId) -> Event {
        let event = self.queue.cancel(id);
        if event.kind() == Kind::Timer {
            self.timers.remove(&(event.sender, event.counter));
        }
        event
    }

    pub(super) fn fingerprint(&mut self, at: u32, outputs: u64) -> Result<Fingerprint> {
        let slot = &self.slots[at];
        let state = slot.state.admits(Access::Exclusive).then(|| slot.state.hash()).transpose()?;
        let lasting = slot.lasting().unwrap_or(&Lasting::default()).fingerprint();
        let (rng, counter, suspended) = (slot.rng.clone(), slot.counter, slot.suspended());
        Ok(Fingerprint { outputs, rng, counter, suspended, lasting, state })
    }

    /// Learns that an entity is on another core, because set-up or a move has put it there.
    pub fn note_location(&mut self, entity: EntityId, core: usize) {
        self.directory.set(entity, Location::Away(core as u32));
        self.enter_island(entity, core);
    }

    /// Rebuilds an entity on this core, and checks it against the original.
    pub fn unpack(&mut self, parcel: PackedEntity, now: Time) {
        let site = Site { entity: parcel.id, entity_type: parcel.ty.name, method: parcel.method, time: now };
        let hazards = &parcel.ty.profile().hazards;
        if self.failure.is_some() || self.guarded(|core| core.rebuild(parcel)).is_some() {
            return;
        }
        let failure = self.failure.as_mut().expect("the rebuild failed");
        let (kind, cause) = (failure.error.kind(), failure.error.cause());
        let error = match kind {
            ErrorKind::ReplayMismatch | ErrorKind::Limit | ErrorKind::Serialization => failure.error.clone(),
            _ => mismatch(format_args!("failed ({kind}: {cause})")),
        };
        failure.key = Key::first_at(now);
        failure.error = with_suspects(error, hazards).moved_to(site);
    }

    fn rebuild(&mut self, parcel: PackedEntity) -> Result<()> {
        let by_pointer = parcel.state.is_some();
        let tables_before = value::hash_tables_seen();
        let replayed = self.replay(parcel.id, parcel.ty, parcel.journal, parcel.state, None)?;
        if let Some(failure) = &self.failure {
            return Err(failure.error.clone());
        }
        let at = replayed.slot;
        let found = self.fingerprint(at, replayed.outputs)?;
        if by_pointer {
            // Its next event starts a journal. Another entity may have changed what the two share, so no hash is compared.
            self.journals().take(at);
        } else if found != parcel.fingerprint {
            let has_hash_table = value::hash_tables_seen() > tables_before;
            self.excuse(parcel.ty.name, &found, &parcel.fingerprint, replayed.has_drawn, has_hash_table)?;
            self.journals().correct_outputs(at, found.outputs);
        }

        self.slots[at].digest = parcel.digest;
        self.world.residents.keep_until(parcel.id, parcel.heard_until.unwrap_or_default());
        if !parcel.meters.is_empty() {
            self.slots[at].extra().meters = parcel.meters;
        }
        if let Some(root) = parcel.family {
            self.join_family(root, at);
        }
        self.turn_to(at, self.stats.last_event);
        for event in parcel.events {
            let (kind, counter) = (event.kind(), event.counter);
            let id = self.take_back(event);
            if let Some(task) = self.sleeper(counter).filter(|_| kind == Kind::Wake) {
                self.tasks[task].alarm = Some(id);
            }
        }
        self.stats.migrations += 1;
        self.stats.rebuilt_stacks += found.suspended as u64;
        Ok(())
    }

    /// Accepts a replay that has differed only where a checkpoint of format 1 cannot be matched.
    ///
    /// The release that wrote those drew from `rand_distr` with the platform's maths, and hashed a `HashMap` in its random
    /// order. Neither changes how many numbers, calls and waits there were.
    fn excuse(
        &mut self,
        ty: &str,
        found: &Fingerprint,
        wanted: &Fingerprint,
        has_drawn: bool,
        has_hash_table: bool,
    ) -> Result<()> {
        let is_format_1 = self.journals().numbering.as_ref().is_some_and(Numbering::is_format_1);
        let has_same_counts = Fingerprint { outputs: wanted.outputs, state: wanted.state, ..found.clone() } == *wanted;
        if is_format_1 && has_same_counts && (has_drawn || has_hash_table) {
            self.warn(format!(
                "a `{ty}` was restored with other values than the checkpoint expects; that is harmless if they differ \
                 only in the last bits of random numbers or in the order of a `HashMap`, but not if the model has changed"
            ));
            Ok(())
        } else if found.outputs != wanted.outputs || found.counter != wanted.counter {
            Err(mismatch("made other calls, waits or measurements"))
        } else {
            Err(mismatch("reached another state"))
        }
    }
}

/// Adds to an error of a rebuilt entity the fields that may have caused it.
pub(super) fn with_suspects(error: Error, hazards: &[Hazard]) -> Error {
    let Some(first) = hazards.first() else { return error };
    let suspects: Vec<String> = hazards.iter().map(Hazard::description).collect();
    Error::new(error.kind(), format_args!("{}; {}", error.cause(), suspects.join(", and "))).with_remedy(first.remedy())
}

/// The remedy for a model that does not do the same twice.
pub(super) const PURITY: &str = "a method must depend only on its entity, its arguments, `now()` and `rng()`; the usual \
    causes are the order of a `HashMap` or `HashSet`, the wall clock, global state, and fields that serde skips";

pub(super) fn mismatch(difference: impl fmt::Display) -> Error {
    let cause = format_args!("the entity was rebuilt from its journal, and this time it {difference}");
    Error::new(ErrorKind::ReplayMismatch, cause).with_remedy(PURITY)
}
