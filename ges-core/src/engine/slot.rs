//! What a core keeps for each of its entities.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use rand::SeedableRng;
use rand_xoshiro::Xoroshiro128PlusPlus;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::line::Line;
use super::process::Tracked;
use super::setup::Nobody;
use super::tasks::{NO_TASK, TaskId};
use super::waits::Expected;
use crate::metrics::Meters;
use crate::queue::EventId;
use crate::types::state::State;
use crate::{EntityId, hash, memory};

pub(super) const NO_SLOT: u32 = u32::MAX;

/// All that a plain event touches, in one cache line.
#[repr(align(64))]
pub(super) struct Slot {
    pub state: State,
    /// One of its suspended tasks, or `NO_TASK`. Most entities have no more than one.
    pub sleeper: TaskId,
    pub rng: Xoroshiro128PlusPlus,
    /// The number of events, tokens and entities that it has made.
    pub counter: u64,
    /// A hash of the events that it has received.
    pub digest: u64,
    pub extra: Option<Box<Extra>>,
}

const _: () = assert!(size_of::<Slot>() == 64);

/// What only some entities need.
#[derive(Default)]
pub(super) struct Extra {
    pub line: Option<Box<Line>>,
    /// Its other suspended tasks, by the token of their wait.
    pub sleepers: FxHashMap<u64, TaskId>,
    /// The answers that its `Reply`s and the like stand for, by token.
    pub expected: FxHashMap<u64, Expected>,
    /// How many of those have come, which gives each its place in the order of arrival.
    pub arrivals: u64,
    /// The root of its family, if it has one.
    pub family: Option<EntityId>,
    pub meters: Meters,
    pub lasting: Lasting,
}

/// The engine's part of a snapshot, beside the random stream and the counter.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Lasting {
    /// The processes that have a handle and have not ended.
    pub processes: BTreeMap<u64, Tracked>,
    /// Its counter at its last crash. What it sent itself before that is stale.
    pub crashed_at: u64,
    pub down: bool,
}

impl Lasting {
    /// What a replay must arrive at.
    pub fn fingerprint(&self) -> u64 {
        let add = |sum, (&key, tracked): (&u64, &Tracked)| hash::fold_pair(sum, key, tracked.fingerprint());
        self.processes.iter().fold(hash::fold(self.crashed_at, self.down.into()), add)
    }
}

impl Slot {
    pub fn new(id: EntityId, state: State, seed: u64) -> Self {
        let rng = Xoroshiro128PlusPlus::seed_from_u64(hash::finish(hash::fold(hash::finish(seed), id.as_u64())));
        Self { state, sleeper: NO_TASK, rng, counter: 0, digest: 0, extra: None }
    }

    #[inline]
    pub fn extra(&mut self) -> &mut Extra {
        self.extra.get_or_insert_default()
    }

    #[inline]
    pub fn next_counter(&mut self) -> u64 {
        self.counter += 1;
        self.counter - 1
    }

    #[inline]
    pub fn family(&self) -> Option<EntityId> {
        self.extra.as_ref()?.family
    }

    /// The number of its calls and processes that are suspended. At zero, between events, it is at a safe point.
    #[inline]
    pub fn suspended(&self) -> usize {
        usize::from(self.sleeper != NO_TASK) + self.extra.as_ref().map_or(0, |extra| extra.sleepers.len())
    }

    /// Whether anything waits for it, or watches it.
    #[inline]
    pub fn has_line(&self) -> bool {
        self.extra.as_ref().and_then(|extra| extra.line.as_ref()).is_some_and(|line| !line.is_empty())
    }

    #[inline]
    pub fn line(&mut self) -> Option<&mut Line> {
        self.extra.as_mut()?.line.as_deref_mut()
    }

    /// The calls that wait for it, in the order of arrival.
    pub fn waiting_calls(&self) -> Vec<EventId> {
        self.extra.as_ref().and_then(|extra| extra.line.as_deref()).map(Line::calls).unwrap_or_default()
    }

    #[inline]
    pub fn lasting(&self) -> Option<&Lasting> {
        Some(&self.extra.as_ref()?.lasting)
    }
}

#[derive(Default)]
pub(super) struct Slots {
    /// A vacant one has a `Nobody`, so that using a slot takes no check.
    slots: Vec<Slot>,
    /// `SETUP` for a vacant one.
    ids: Vec<EntityId>,
    vacant: Vec<u32>,
}

impl Slots {
    pub fn reserve(&mut self, more: usize) {
        memory::reserve(&mut self.slots, more);
        self.ids.reserve(more);
    }

    pub fn insert(&mut self, id: EntityId, slot: Slot) -> u32 {
        if let Some(at) = self.vacant.pop() {
            (self.slots[at as usize], self.ids[at as usize]) = (slot, id);
            return at;
        }
        self.reserve(1);
        self.slots.push(slot);
        self.ids.push(id);
        i32::try_from(self.slots.len() - 1).expect("a core holds fewer than 2^31 entities") as u32
    }

    pub fn remove(&mut self, at: u32) -> Slot {
        self.vacant.push(at);
        self.ids[at as usize] = EntityId::SETUP;
        std::mem::replace(&mut self.slots[at as usize], Slot::new(EntityId::SETUP, State::new(Nobody), 0))
    }

    #[inline]
    pub fn get(&self, at: u32) -> Option<&Slot> {
        self.slots.get(at as usize)
    }

    /// The address of a slot, without reading it.
    #[inline]
    pub fn address(&self, at: u32) -> *const Slot {
        self.slots.as_ptr().wrapping_add(at as usize)
    }

    /// The entity in a slot, if there is one.
    #[inline]
    pub fn id(&self, at: u32) -> Option<EntityId> {
        self.ids.get(at as usize).copied().filter(|&id| id != EntityId::SETUP)
    }

    /// One more than the highest slot ever used.
    #[inline]
    pub fn end(&self) -> u32 {
        self.slots.len() as u32
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    /// Gives up the entities, in the order of their slots.
    pub fn into_states(self) -> impl Iterator<Item = (EntityId, State)> {
        self.ids.into_iter().zip(self.slots).filter(|(id, _)| *id != EntityId::SETUP).map(|(id, slot)| (id, slot.state))
    }
}

impl Index<u32> for Slots {
    type Output = Slot;

    #[inline]
    fn index(&self, at: u32) -> &Slot {
        &self.slots[at as usize]
    }
}

impl IndexMut<u32> for Slots {
    #[inline]
    fn index_mut(&mut self, at: u32) -> &mut Slot {
        &mut self.slots[at as usize]
    }
}
