//! Transcripts, by which `check` finds the first event in which two runs differ.
//!
//! A transcript has 32 bits for each *step* of each entity: its making, and each of its events. They are a hash of the
//! event, of all that the entity did about it, and of the entity's state afterwards. One run records the transcript.
//! Another run compares as it goes, and keeps only the place where each entity first differed.
//!
//! The run that records also looks for state that entities share, which changes between two events of its entity. One of
//! the runs that compare passes states and arguments through serde all the time, to bring out what that changes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::errors::{PURITY, shared_state, with_suspects};
use crate::error::Site;
use crate::kernel::samples::KernelSamples;
use crate::types::event::Key;
use crate::types::state::EntityType;
use crate::{EntityId, Error, ErrorKind, Time};

/// A larger state is hashed only at every n-th step, where n is its size in these units.
const BYTES_PER_STEP: usize = 16 << 10;
/// The size of a small state is measured once in this many steps.
const STEPS_PER_MEASUREMENT: usize = 64;
/// The entities are divided among this many locks.
const LOCKS: u64 = 64;
/// An entity makes a round trip through serde after each of its first so many steps.
const FIRST_ROUND_TRIPS: usize = 64;
/// After those, an entity makes a round trip once in this many steps.
const STEPS_PER_ROUND_TRIP: usize = 8;

/// Says why a run with round trips differs from the reference, once the runs without them have not.
pub const ROUND_TRIP: &str = "Its state or an argument behaves differently after a round trip through serde";

/// The part of a transcript that is about one entity.
#[derive(Default)]
struct Track {
    /// The hash of each step, in the run that records.
    steps: Vec<u32>,
    /// The number of steps so far.
    len: usize,
    /// How many more steps go by before the state is hashed again.
    skips_left: usize,
    /// How many steps go by between two hashes of the state.
    skips: usize,
    /// The place of the last step.
    last: Option<Site>,
    /// The first step that was not the reference's.
    first_difference: Option<(Key, Site)>,
    final_state: u64,
    ty: Option<&'static EntityType>,
    /// The hash of the state after the last step, if it was taken.
    state: Option<u64>,
    /// When the state was first found to have changed between two steps.
    changed_by: Option<Time>,
}

/// One step of an entity, as a core reports it.
pub(crate) struct StepSummary {
    /// The place of the step in the order of all events.
    pub order: Key,
    pub site: Site,
    pub ty: &'static EntityType,
    /// The hash of the whole step.
    pub hash: u32,
    /// The hash of the state after the step, if it was taken.
    pub state: Option<u64>,
    /// The size of the serialised state, if it was measured.
    pub size: Option<usize>,
}

/// The transcript of one run, shared by its cores.
pub struct Transcript {
    tracks: Vec<Mutex<FxHashMap<EntityId, Track>>>,
    reference: Option<Arc<Transcript>>,
    round_trips: bool,
    kernels: KernelSamples,
}

impl std::fmt::Debug for Transcript {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transcript").field("round_trips", &self.round_trips).finish_non_exhaustive()
    }
}

impl Transcript {
    /// A transcript that records, or one that compares with `reference`.
    #[must_use]
    pub fn new(reference: Option<Arc<Self>>) -> Self {
        Self {
            tracks: (0..LOCKS).map(|_| Mutex::default()).collect(),
            reference,
            round_trips: false,
            kernels: KernelSamples::default(),
        }
    }

    /// Has the run replace states and arguments by copies that have passed through serde.
    #[must_use]
    pub fn with_round_trips(self) -> Self {
        Self { round_trips: true, ..self }
    }

    /// Where the run that records keeps the inputs of kernels.
    pub(crate) fn kernel_samples(&self) -> Option<&KernelSamples> {
        self.reference.is_none().then_some(&self.kernels)
    }

    /// Compares the batched form of each kernel that the run has called with single calls, and returns the names of those kernels.
    ///
    /// # Errors
    ///
    /// If the result of one depends on its batch.
    pub fn compare_kernels(&self) -> crate::Result<Vec<&'static str>> {
        self.kernels.compare()
    }

    pub(crate) fn makes_round_trips(&self) -> bool {
        self.round_trips
    }

    /// The tracks among which an entity has its own.
    fn lock(&self, entity: EntityId) -> MutexGuard<'_, FxHashMap<EntityId, Track>> {
        self.tracks[(entity.as_u64() % LOCKS) as usize].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read<R>(&self, entity: EntityId, read: impl FnOnce(&Track) -> R) -> Option<R> {
        self.lock(entity).get(&entity).map(read)
    }

    fn find<R>(&self, mut find: impl FnMut(EntityId, &Track) -> Option<R>) -> Vec<R> {
        let mut found: Vec<R> = Vec::new();
        for tracks in &self.tracks {
            let tracks = tracks.lock().unwrap_or_else(PoisonError::into_inner);
            found.extend(tracks.iter().filter_map(|(&id, track)| find(id, track)));
        }
        found
    }

    /// Whether the entity's state is to be hashed after its present step.
    pub(crate) fn wants_state(&self, entity: EntityId) -> bool {
        self.read(entity, |track| track.skips_left == 0).unwrap_or(true)
    }

    /// Whether the size of the entity's state is to be measured too, to see how often it can be hashed.
    pub(crate) fn wants_size(&self, entity: EntityId) -> bool {
        self.read(entity, |track| track.len.is_multiple_of(STEPS_PER_MEASUREMENT) || track.skips > 0).unwrap_or(true)
    }

    /// Records or compares a step. Returns whether the entity's state is now to make a round trip through serde.
    pub(crate) fn add_step(&self, step: &StepSummary) -> bool {
        let entity: EntityId = step.site.entity;
        let mut tracks = self.lock(entity);
        let track: &mut Track = tracks.entry(entity).or_default();
        if let Some(size) = step.size {
            track.skips = size / BYTES_PER_STEP;
        }
        track.skips_left = if step.state.is_some() { track.skips } else { track.skips_left.saturating_sub(1) };
        match &self.reference {
            None => track.steps.push(step.hash),
            Some(_) if track.first_difference.is_some() => {}
            Some(reference) => {
                if reference.read(entity, |theirs| theirs.steps.get(track.len) == Some(&step.hash)) != Some(true) {
                    track.first_difference = Some((step.order, step.site));
                }
            }
        }
        track.len += 1;
        track.last = Some(step.site);
        track.ty = Some(step.ty);
        track.state = step.state;
        let is_due: bool =
            track.len <= FIRST_ROUND_TRIPS || track.len.is_multiple_of(STEPS_PER_ROUND_TRIP) || track.skips > 0;
        self.round_trips && step.state.is_some() && is_due
    }

    /// In the run that records: the hash of an entity's state after its last step, if it was taken.
    pub(crate) fn state_after_last_step(&self, entity: EntityId) -> Option<u64> {
        if self.reference.is_some() {
            return None;
        }
        self.read(entity, |track| track.state)?
    }

    /// Notes that an entity's state has changed since its last step.
    pub(crate) fn note_outside_change(&self, entity: EntityId, now: Time) {
        self.lock(entity).entry(entity).or_default().changed_by.get_or_insert(now);
    }

    pub(crate) fn note_final_state(&self, entity: EntityId, state: u64) {
        self.lock(entity).entry(entity).or_default().final_state = state;
    }

    /// The first event that went otherwise than in the reference. `run` completes "when run ...".
    #[must_use]
    pub fn first_difference(&self, run: &str) -> Option<Error> {
        let differences: Vec<(Key, Site)> = self.find(|_, track| track.first_difference);
        let (_, site) = differences.into_iter().min_by_key(|(key, site)| (*key, site.entity))?;
        let what = if site.method.is_some() { "this is the first event that went" } else { "this entity was made" };
        let cause = format_args!("{what} differently when the model was run {run}");
        let error = Error::new(ErrorKind::Nondeterminism, cause).with_remedy(PURITY);
        if !self.round_trips {
            return Some(error.at(site));
        }
        let hazards = self.read(site.entity, |track| track.ty).flatten().map(|ty| &ty.profile().hazards[..]);
        let error: Error = error.adding(ROUND_TRIP).with_remedy(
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
        let reference: &Self = self.reference.as_ref()?;
        let changed = |id, track: &Track| {
            let is_same = reference.read(id, |theirs| theirs.final_state) == Some(track.final_state);
            track.first_difference.map(|(_, site)| site).or(track.last).filter(|_| !is_same)
        };
        let site: Site = self.find(changed).into_iter().min_by_key(|site| (site.time, site.entity))?;
        let cause = format_args!("this entity ends in another state when the model is run {run}; it strays from here");
        let remedy = "make the outcome the same for any order of simultaneous calls, or accept that the order matters";
        Some(Error::new(ErrorKind::Nondeterminism, cause).at(site).with_remedy(remedy))
    }
}
