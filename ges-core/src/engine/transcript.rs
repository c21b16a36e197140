//! Transcripts, by which `check` finds the first event in which two runs differ.
//!
//! A transcript has 32 bits for each event of each entity: a hash of the event, of all that the entity did about it,
//! and of its state afterwards. One run records it. Another compares as it goes, and keeps only where each entity
//! strayed.
//!
//! The run that records also looks for state that entities share: that changes between two events of its entity. One of
//! the runs that compare passes states and arguments through serde all the time, to bring out what that changes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::migration::with_suspects;
use super::{Core, round_trip};
use crate::error::Site;
use crate::queue::EventId;
use crate::types::event::Key;
use crate::types::state::{Access, EntityType};
use crate::value::format;
use crate::{EntityId, Error, ErrorKind, Result, Time, hash};

/// A larger state is hashed only at every n-th event, with n its size in these.
const BYTES_PER_EVENT: usize = 16 << 10;
const SHARDS: u64 = 64;
/// An entity makes a round trip through serde after each of its first so many events, and then after every n-th.
const ROUND_TRIPS: (usize, usize) = (64, 8);

#[derive(Default)]
struct Track {
    /// The first is for the entity's making.
    steps: Vec<u32>,
    len: usize,
    /// How many more events go by before the state is hashed again.
    skips: usize,
    /// How many go by each time.
    pace: usize,
    last: Option<Site>,
    /// The first step that was not the reference's.
    strayed: Option<(Key, Site)>,
    final_state: u64,
    ty: Option<&'static EntityType>,
    /// The hash of its state after its last step, if that was taken.
    state: Option<u64>,
    /// When its state was first found to have changed between two of its steps.
    changed_by: Option<Time>,
}

/// The transcript of one run, shared by its cores.
pub struct Transcript {
    shards: Vec<Mutex<FxHashMap<EntityId, Track>>>,
    reference: Option<Arc<Transcript>>,
    round_trips: bool,
}

impl std::fmt::Debug for Transcript {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transcript").field("round_trips", &self.round_trips).finish_non_exhaustive()
    }
}

impl Transcript {
    /// One that records, or one that compares with `reference`.
    #[must_use]
    pub fn new(reference: Option<Arc<Self>>) -> Self {
        Self { shards: (0..SHARDS).map(|_| Mutex::default()).collect(), reference, round_trips: false }
    }

    /// Has its run replace states and arguments by copies that have passed through serde.
    #[must_use]
    pub fn with_round_trips(self) -> Self {
        Self { round_trips: true, ..self }
    }

    pub(super) fn makes_round_trips(&self) -> bool {
        self.round_trips
    }

    fn shard(&self, entity: EntityId) -> MutexGuard<'_, FxHashMap<EntityId, Track>> {
        self.shards[(entity.as_u64() % SHARDS) as usize].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read<R>(&self, entity: EntityId, read: impl FnOnce(&Track) -> R) -> Option<R> {
        self.shard(entity).get(&entity).map(read)
    }

    fn find<R>(&self, mut find: impl FnMut(EntityId, &Track) -> Option<R>) -> Vec<R> {
        let shards = self.shards.iter().map(|shard| shard.lock().unwrap_or_else(PoisonError::into_inner));
        shards.flat_map(|shard| shard.iter().filter_map(|(&id, track)| find(id, track)).collect::<Vec<_>>()).collect()
    }

    pub(super) fn note_final_state(&self, entity: EntityId, state: u64) {
        self.shard(entity).entry(entity).or_default().final_state = state;
    }

    /// The first event that went otherwise than in the reference. `run` completes "when run ...".
    #[must_use]
    pub fn first_difference(&self, run: &str) -> Option<Error> {
        let (_, site) =
            self.find(|_, track| track.strayed).into_iter().min_by_key(|(key, site)| (*key, site.entity))?;
        let what = if site.method.is_some() { "this is the first event that went" } else { "this entity was made" };
        let cause = format_args!("{what} differently when the model was run {run}");
        let error = Error::new(ErrorKind::Nondeterminism, cause).with_remedy(super::migration::PURITY);
        if !self.round_trips {
            return Some(error.at(site));
        }
        let hazards = self.read(site.entity, |track| track.ty).flatten().map(|ty| &ty.profile().hazards[..]);
        let error = error.adding(ROUND_TRIP).with_remedy(
            "look in its fields and arguments for a type that comes back from serde other than it was, such as one \
             with a skipped field or a cache",
        );
        Some(with_suspects(error, hazards.unwrap_or_default()).at(site))
    }

    /// The first entity whose state has changed while none of its methods ran.
    #[must_use]
    pub fn first_sharing(&self) -> Option<Error> {
        let changed = |entity, track: &Track| Some((track.changed_by?, entity, track.ty?));
        let (time, entity, ty) = self.find(changed).into_iter().min_by_key(|(time, entity, _)| (*time, *entity))?;
        Some(shared_state(ErrorKind::Nondeterminism, ty).at(Site { entity, entity_type: ty.name, method: None, time }))
    }

    /// Of the entities that ended in another state than in the reference, the one whose events differed first.
    #[must_use]
    pub fn first_lasting_difference(&self, run: &str) -> Option<Error> {
        let reference = self.reference.as_ref()?;
        let changed = |id, track: &Track| {
            let same = reference.read(id, |theirs| theirs.final_state) == Some(track.final_state);
            track.strayed.map(|(_, site)| site).or(track.last).filter(|_| !same)
        };
        let site = self.find(changed).into_iter().min_by_key(|site| (site.time, site.entity))?;
        let cause = format_args!("this entity ends in another state when the model is run {run}; it strays from here");
        let remedy = "make the outcome the same for any order of simultaneous calls, or accept that the order matters";
        Some(Error::new(ErrorKind::Nondeterminism, cause).at(site).with_remedy(remedy))
    }
}

/// Says why a run with round trips differs from the reference, once the runs without them have not.
pub const ROUND_TRIP: &str = "Its state or an argument behaves differently after a round trip through serde";

/// The error for an entity whose state has changed while none of its methods ran.
pub(super) fn shared_state(kind: ErrorKind, ty: &EntityType) -> Error {
    let suspects = ty.profile().shared_mutables();
    let places: Vec<String> = suspects.map(|hazard| format!("`{}`", hazard.place)).collect();
    let through = if places.is_empty() { String::new() } else { format!(", through {}", places.join(" or ")) };
    let cause = format_args!(
        "its state has changed while none of its methods ran, so it shares that with another entity or the driver{through}"
    );
    Error::new(kind, cause).with_remedy(
        "keep what entities share in an entity of its own, or in a metric; data that never changes goes in a `Shared`",
    )
}

impl Core {
    /// Does what a transcript wants done between the arrival of an event and its delivery.
    pub(super) fn before_transcribed_event(&mut self, id: EventId) -> Result<()> {
        let Some(transcript) = &self.settings.transcript else { return Ok(()) };
        if transcript.round_trips && self.queue.store[id].has_value() {
            let (copy, _) = round_trip::of_event(&mut self.queue.store[id], &mut self.scratch)?;
            self.queue.store[id] = copy;
        }
        self.look_for_sharing(self.current.slot, self.current.key.time)
    }

    /// In the run that records, compares the state in a slot with what its entity's last step has left.
    pub(super) fn look_for_sharing(&self, at: u32, now: Time) -> Result<()> {
        let transcript = self.settings.transcript.as_ref().filter(|transcript| transcript.reference.is_none());
        let (Some(transcript), Some(entity)) = (transcript, self.slots.id(at)) else { return Ok(()) };
        let Some(Some(left)) = transcript.read(entity, |track| track.state) else { return Ok(()) };
        if self.slots[at].state.admits(Access::Exclusive) && self.slots[at].state.hash()? != left {
            transcript.shard(entity).entry(entity).or_default().changed_by.get_or_insert(now);
        }
        Ok(())
    }

    /// Adds something that the current entity did to its step.
    #[inline]
    pub(super) fn transcribe_output(&mut self, output: u64) {
        self.step = self.step.rotate_left(5).wrapping_add(output);
    }

    /// Ends a step of the entity in a slot: its making, or an event.
    pub(super) fn transcribe_step(&mut self, transcript: &Transcript, at: u32, site: Site, did: u64) -> Result<()> {
        let (slot, entity) = (&self.slots[at], site.entity);
        let due =
            transcript.read(entity, |track| track.skips == 0).unwrap_or(true) && slot.state.admits(Access::Exclusive);
        let state = if due { slot.state.hash()? } else { 0 };
        // Now and then the size of the state is measured, to see how often it can be hashed.
        let measure = due && transcript.read(entity, |track| track.len % 64 == 0 || track.pace > 0).unwrap_or(true);
        self.scratch.clear();
        if measure {
            format::measure(&mut self.scratch, slot.state.writer())?;
        }
        let draws = rand::Rng::next_u64(&mut slot.rng.clone());
        let step = hash::finish([slot.digest, slot.counter, draws, state].into_iter().fold(did, hash::fold)) as u32;

        let mut shard = transcript.shard(entity);
        let track = shard.entry(entity).or_default();
        if measure {
            track.pace = self.scratch.len() / BYTES_PER_EVENT;
        }
        track.skips = if due { track.pace } else { track.skips.saturating_sub(1) };
        match &transcript.reference {
            None => track.steps.push(step),
            Some(_) if track.strayed.is_some() => {}
            Some(reference) => {
                if reference.read(entity, |theirs| theirs.steps.get(track.len) == Some(&step)) != Some(true) {
                    track.strayed = Some((self.order(), site));
                }
            }
        }
        track.len += 1;
        track.last = Some(site);
        track.ty = Some(slot.state.ty());
        track.state = due.then_some(state);
        let is_round_trip_due = track.len <= ROUND_TRIPS.0 || track.len.is_multiple_of(ROUND_TRIPS.1) || track.pace > 0;
        drop(shard);
        if transcript.round_trips && due && is_round_trip_due && slot.suspended() == 0 {
            self.slots[at].state = round_trip::of_state(&slot.state)?;
        }
        Ok(())
    }
}
