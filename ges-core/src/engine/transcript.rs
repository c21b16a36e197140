//! Transcripts, by which `check` finds the first event in which two runs differ.
//!
//! A transcript has 32 bits for each event of each entity: a hash of the event, of all that the entity did about it,
//! and of its state afterwards. One run records it. Another compares as it goes, and keeps only where each entity
//! strayed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::Core;
use crate::error::Site;
use crate::event::Key;
use crate::state::Access;
use crate::{EntityId, Error, ErrorKind, Result, hash};

/// A larger state is hashed only at every n-th event, with n its size in these.
const BYTES_PER_EVENT: usize = 16 << 10;
const SHARDS: u64 = 64;

#[derive(Debug, Default)]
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
}

/// The transcript of one run, shared by its cores.
#[derive(Debug)]
pub struct Transcript {
    shards: Vec<Mutex<FxHashMap<EntityId, Track>>>,
    reference: Option<Arc<Transcript>>,
}

impl Transcript {
    /// One that records, or one that compares with `reference`.
    #[must_use]
    pub fn new(reference: Option<Arc<Self>>) -> Self {
        Self { shards: (0..SHARDS).map(|_| Mutex::default()).collect(), reference }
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
        Some(Error::new(ErrorKind::Nondeterminism, cause).at(site).with_remedy(super::migration::PURITY))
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

impl Core {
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
            slot.state.encode(&mut self.scratch)?;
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
        Ok(())
    }
}
