//! Where each entity is. Every core has a copy, so that a send asks nobody.

use std::hint::select_unpredictable;

use rustc_hash::FxHashMap;

use crate::EntityId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Location {
    /// In this slot of this core.
    Here(u32),
    /// On that core.
    Away(u32),
}

const AWAY: u32 = 1 << 31;
const UNKNOWN: u32 = u32::MAX;

#[inline]
fn unpack(packed: u32) -> Option<Location> {
    match packed {
        0..AWAY => Some(Location::Here(packed)),
        UNKNOWN => None,
        _ => Some(Location::Away(packed - AWAY)),
    }
}

#[derive(Default)]
pub(super) struct Directory {
    /// The entities of set-up, by number.
    numbered: Vec<u32>,
    /// The `block_len` entities from `block_start` on are in the slots from 0 on, as set-up left them. That saves a
    /// large model a cache miss for each call to one of them.
    block_start: u64,
    block_len: u64,
    /// Those made at run time.
    derived: FxHashMap<EntityId, u32>,
}

impl Directory {
    #[inline]
    pub fn get(&self, entity: EntityId) -> Option<Location> {
        if entity.is_from_setup() {
            self.numbered_or_here(entity, true, 0)
        } else {
            unpack(*self.derived.get(&entity)?)
        }
    }

    /// With `look_up`, the location of an entity from set-up, and `None` for any other. Without, the slot `here`.
    #[inline]
    pub fn numbered_or_here(&self, entity: EntityId, look_up: bool, here: u32) -> Option<Location> {
        let offset = entity.as_u64().wrapping_sub(self.block_start);
        let known = select_unpredictable(look_up, offset as u32, here);
        let listed = usize::try_from(entity.as_u64()).ok().and_then(|number| self.numbered.get(number));
        unpack(*select_unpredictable(look_up & (offset >= self.block_len), listed.unwrap_or(&UNKNOWN), &known))
    }

    /// Keeps the block true when an entity gets a new location, or none.
    fn update_block(&mut self, entity: EntityId, packed: u32) {
        if self.block_len == 0 {
            self.block_start = entity.as_u64();
        }
        let offset = entity.as_u64().wrapping_sub(self.block_start);
        if offset == self.block_len && offset == u64::from(packed) && entity.is_from_setup() {
            self.block_len += 1;
        } else {
            self.block_len = self.block_len.min(offset);
        }
    }

    #[inline]
    pub fn slot_of(&self, entity: EntityId) -> Option<u32> {
        match self.get(entity)? {
            Location::Here(slot) => Some(slot),
            Location::Away(_) => None,
        }
    }

    pub fn remove(&mut self, entity: EntityId) {
        self.update_block(entity, UNKNOWN);
        match usize::try_from(entity.as_u64()).ok().and_then(|number| self.numbered.get_mut(number)) {
            Some(packed) => *packed = UNKNOWN,
            None => drop(self.derived.remove(&entity)),
        }
    }

    pub fn set(&mut self, entity: EntityId, location: Location) {
        let packed = match location {
            Location::Here(slot) => slot,
            Location::Away(core) => core + AWAY,
        };
        self.update_block(entity, packed);
        if entity.is_from_setup() {
            let number = entity.as_u64() as usize;
            if number >= self.numbered.len() {
                let more = number + 1 - self.numbered.len();
                crate::memory::reserve(&mut self.numbered, more);
                self.numbered.resize(number + 1, UNKNOWN);
            }
            self.numbered[number] = packed;
        } else {
            self.derived.insert(entity, packed);
        }
    }
}
