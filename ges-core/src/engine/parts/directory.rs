//! Where each entity is. Every core has a copy, so that a send asks nobody.

use std::hint::select_unpredictable;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::ids::SlotId;
use crate::{EntityId, memory};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Location {
    /// The entity is in this slot of this core.
    Here(SlotId),
    /// The entity is on the core with this number.
    Away(u32),
}

/// A packed location is a slot, or this bit with the number of a core, or `UNKNOWN`.
const AWAY: u32 = 1 << 31;
const UNKNOWN: u32 = u32::MAX;

/// The entities of set-up form *pages* of this many, by number.
const PAGE: usize = 128;
/// The summary of a page whose entities are neither on one other core, nor here in consecutive slots.
const MIXED: u32 = UNKNOWN;

/// The packed location of the entity at `offset` in a page that is not mixed, whose first entity is at `first`.
#[inline]
fn within_page(first: u32, offset: usize) -> u32 {
    first + select_unpredictable(first < AWAY, offset as u32, 0)
}

#[inline]
fn unpack(packed: u32) -> Option<Location> {
    match packed {
        0..AWAY => Some(Location::Here(packed)),
        UNKNOWN => None,
        _ => Some(Location::Away(packed - AWAY)),
    }
}

/// Some entities with consecutive ids, which are on one other core.
#[derive(Serialize, Deserialize)]
pub(crate) struct RemoteRun {
    pub first: EntityId,
    pub count: usize,
    pub core: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Directory {
    /// The packed locations of the entities of set-up, by number.
    numbered: Vec<u32>,
    /// For each page, the packed location of its first entity, or `MIXED`. This table stays in the cache where `numbered`
    /// does not.
    pages: Vec<u32>,
    /// The `block_len` entities from `block_start` on are in the slots from 0 on, as set-up left them. That saves a
    /// large model a cache miss for each call to one of them.
    block_start: u64,
    block_len: u64,
    /// The packed locations of the entities that were made at run time.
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

    /// With `look_up`, returns the location of an entity from set-up, and `None` for any other. Without it, returns the
    /// slot `here`. It does not branch on `look_up`, which in many models is a matter of chance.
    #[inline]
    pub fn numbered_or_here(&self, entity: EntityId, look_up: bool, here: SlotId) -> Option<Location> {
        let offset = entity.as_u64().wrapping_sub(self.block_start);
        let known = select_unpredictable(look_up, offset as u32, here);
        unpack(if select_unpredictable(look_up, offset, 0) >= select_unpredictable(look_up, self.block_len, 1) {
            self.listed(entity)
        } else {
            known
        })
    }

    #[inline]
    fn listed(&self, entity: EntityId) -> u32 {
        let number: usize = usize::try_from(entity.as_u64()).unwrap_or(usize::MAX);
        match self.pages.get(number / PAGE) {
            Some(&MIXED) => self.numbered.get(number).copied().unwrap_or(UNKNOWN),
            Some(&first) => within_page(first, number % PAGE),
            None => UNKNOWN,
        }
    }

    /// Keeps the summary of a page true when the entity with this `number` has got a new location, or none. Entities mostly
    /// come and go in the order of their numbers, so a page is searched only when its first or last one has.
    fn update_page(&mut self, number: usize) {
        let page: usize = number / PAGE;
        if page >= self.pages.len() {
            self.pages.resize(page + 1, MIXED);
        }
        let is_at_an_end: bool = [0, PAGE - 1].contains(&(number % PAGE));
        let is_regular = |all: &&[u32]| (0..PAGE).all(|offset| all[offset] == within_page(all[0], offset));
        let all: Option<&[u32]> = self.numbered.get(page * PAGE..(page + 1) * PAGE).filter(|_| is_at_an_end);
        self.pages[page] = all.filter(is_regular).map_or(MIXED, |all| all[0]);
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
    pub fn slot_of(&self, entity: EntityId) -> Option<SlotId> {
        match self.get(entity)? {
            Location::Here(slot) => Some(slot),
            Location::Away(_) => None,
        }
    }

    /// The directory as another core has it, if this is that of `core`. The entities of the other core are away too.
    pub fn seen_from_elsewhere(&self, core: u32) -> Self {
        let away = |packed: u32| if packed < AWAY { core + AWAY } else { packed };
        Self {
            numbered: self.numbered.iter().map(|&packed| away(packed)).collect(),
            pages: self.pages.iter().map(|&first| away(first)).collect(),
            block_start: 0,
            block_len: 0,
            derived: self.derived.iter().map(|(&entity, &packed)| (entity, away(packed))).collect(),
        }
    }

    /// All entities that are on other cores.
    pub fn remote_runs(&self) -> Vec<RemoteRun> {
        let as_run = |first: EntityId, count: usize, packed: u32| match unpack(packed)? {
            Location::Away(core) => Some(RemoteRun { first, count, core: core as usize }),
            Location::Here(_) => None,
        };
        let mut runs: Vec<RemoteRun> = Vec::new();
        let mut number: u64 = 0;
        for equal in self.numbered.chunk_by(|first, second| first == second) {
            runs.extend(as_run(EntityId::from_u64(number), equal.len(), equal[0]));
            number += equal.len() as u64;
        }
        runs.extend(self.derived.iter().filter_map(|(&entity, &packed)| as_run(entity, 1, packed)));
        runs
    }

    /// The number of entries, on all cores.
    pub fn entries(&self) -> usize {
        self.numbered.len() + self.derived.len()
    }

    /// The number of entities that are listed as being on this core.
    pub fn count_here(&self) -> usize {
        self.numbered.iter().chain(self.derived.values()).filter(|&&packed| packed < AWAY).count()
    }

    pub fn remove(&mut self, entity: EntityId) {
        self.update_block(entity, UNKNOWN);
        match usize::try_from(entity.as_u64()).ok().filter(|&number| number < self.numbered.len()) {
            Some(number) => {
                self.numbered[number] = UNKNOWN;
                self.update_page(number);
            }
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
                memory::reserve(&mut self.numbered, more);
                self.numbered.resize(number + 1, UNKNOWN);
            }
            self.numbered[number] = packed;
            self.update_page(number);
        } else {
            self.derived.insert(entity, packed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::id;

    #[test]
    fn a_move_out_of_the_first_block_leaves_the_other_entities_where_they_are() {
        let mut directory = Directory::default();
        for slot in 0..4 {
            directory.set(id(u64::from(slot) + 1), Location::Here(slot));
        }
        directory.set(id(2), Location::Away(7));
        directory.remove(id(4));
        let found = [1, 2, 3, 4, 5].map(|number| directory.get(id(number)));
        assert_eq!(found, [Some(Location::Here(0)), Some(Location::Away(7)), Some(Location::Here(2)), None, None]);
        assert_eq!(directory.count_here(), 2);
    }

    #[test]
    fn runs_of_entities_come_and_go_as_in_a_plain_map() {
        use rand::{RngExt, SeedableRng};
        let mut rng = rand_xoshiro::Xoroshiro128PlusPlus::seed_from_u64(1);
        let (mut directory, mut map, mut regular) = (Directory::default(), FxHashMap::default(), 0);
        for _ in 0..300 {
            let (start, len, kind) = (rng.random_range(1..1000), rng.random_range(1..400), rng.random_range(0..4));
            for number in start..start + len {
                let location = [None, Some(Location::Here((number - start) as u32)), Some(Location::Away(kind))];
                match location[kind.min(2) as usize] {
                    Some(location) => directory.set(id(number), location),
                    None => directory.remove(id(number)),
                }
                map.insert(number, location[kind.min(2) as usize]);
            }
            let elsewhere = directory.seen_from_elsewhere(9);
            for number in 1..1500 {
                let expected = map.get(&number).copied().flatten();
                assert_eq!(directory.get(id(number)), expected);
                let away = expected.map(|at| if matches!(at, Location::Here(_)) { Location::Away(9) } else { at });
                assert_eq!(elsewhere.get(id(number)), away);
            }
            regular += directory.pages.iter().filter(|&&first| first != MIXED).count();
        }
        assert!(regular > 300, "{regular}");
    }

    #[test]
    fn the_quick_look_up_passes_over_entities_made_at_run_time() {
        let mut directory = Directory::default();
        let derived = id(1).derive(0);
        directory.set(derived, Location::Here(0));
        assert_eq!(directory.get(derived), Some(Location::Here(0)));
        assert_eq!(directory.numbered_or_here(derived, true, 9), None);
        assert_eq!(directory.numbered_or_here(derived, false, 9), Some(Location::Here(9)));
    }
}
