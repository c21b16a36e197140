//! What a core keeps for each of its entities.

use std::ops::{Index, IndexMut};

use rand::SeedableRng;
use rand_xoshiro::Xoroshiro128PlusPlus;

use super::waiting::{Line, Waits};
use crate::state::State;
use crate::{EntityId, Metrics, hash};

/// All that a plain event touches, in one cache line.
#[repr(align(64))]
pub(super) struct Slot {
    pub state: State,
    pub rng: Xoroshiro128PlusPlus,
    /// The number of events and entities that it has made.
    pub counter: u64,
    /// A hash of the events that it has received.
    pub digest: u64,
    pub extra: Option<Box<Extra>>,
}

const _: () = assert!(size_of::<Option<Slot>>() == 64);

/// What only some entities need.
#[derive(Default)]
pub(super) struct Extra {
    pub waits: Waits,
    pub line: Option<Box<Line>>,
    /// The root of its family, if it has one.
    pub family: Option<EntityId>,
    pub metrics: Metrics,
}

impl Slot {
    pub fn new(id: EntityId, state: State, seed: u64) -> Self {
        let rng = Xoroshiro128PlusPlus::seed_from_u64(hash::finish(hash::fold(hash::finish(seed), id.as_u64())));
        Self { state, rng, counter: 0, digest: 0, extra: None }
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
        self.extra.as_ref().map_or(0, |extra| extra.waits.suspended())
    }

    #[inline]
    pub fn line(&mut self) -> Option<&mut Line> {
        self.extra.as_mut()?.line.as_deref_mut()
    }
}

#[derive(Default)]
pub(super) struct Slots {
    slots: Vec<Option<Slot>>,
    ids: Vec<EntityId>,
    vacant: Vec<u32>,
}

impl Slots {
    pub fn insert(&mut self, id: EntityId, slot: Slot) -> u32 {
        if let Some(at) = self.vacant.pop() {
            (self.slots[at as usize], self.ids[at as usize]) = (Some(slot), id);
            return at;
        }
        self.slots.push(Some(slot));
        self.ids.push(id);
        i32::try_from(self.slots.len() - 1).expect("a core holds fewer than 2^31 entities") as u32
    }

    pub fn remove(&mut self, at: u32) -> Slot {
        self.vacant.push(at);
        self.slots[at as usize].take().expect("an occupied slot")
    }

    #[inline]
    pub fn get(&self, at: u32) -> Option<&Slot> {
        self.slots.get(at as usize)?.as_ref()
    }

    /// The address of a slot, without reading it.
    #[inline]
    pub fn address(&self, at: u32) -> *const u8 {
        self.slots.as_ptr().wrapping_add(at as usize).cast()
    }

    pub fn id(&self, at: u32) -> EntityId {
        self.ids[at as usize]
    }

    /// One more than the highest slot ever used.
    pub fn end(&self) -> u32 {
        self.slots.len() as u32
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }
}

impl Index<u32> for Slots {
    type Output = Slot;

    #[inline]
    fn index(&self, at: u32) -> &Slot {
        self.get(at).expect("an occupied slot")
    }
}

impl IndexMut<u32> for Slots {
    #[inline]
    fn index_mut(&mut self, at: u32) -> &mut Slot {
        self.slots[at as usize].as_mut().expect("an occupied slot")
    }
}
