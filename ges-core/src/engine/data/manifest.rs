//! What every rank knows of all the entities of a set-up, although it keeps only some.
//!
//! Each rank runs the whole set-up. Where an entity belongs is known only at the end. Until then one rank, the *keeper*,
//! holds the entity's value, and the other ranks drop theirs at once. The keeper of a roster's entity is the rank where
//! the entity will most likely stay.

use std::any::TypeId;

use super::rank_map::RankMap;
use crate::{EntityId, hash};

/// The entities of one set-up, in the order of their ids. It stays empty for a run on one core, unless that is analysed or has faults.
#[derive(Debug, Default)]
pub struct Manifest {
    /// The number of the first entity.
    first: u64,
    /// The type of each entity. Types are numbered as they first appear, since the order of `TypeId`s differs between
    /// builds.
    pub types: Vec<u16>,
    known_types: Vec<(TypeId, &'static str)>,
    /// The pairs of a parent and its child.
    pub families: Vec<(EntityId, EntityId)>,
    /// The keeper of each entity. It is empty with one rank.
    keepers: Vec<u16>,
    /// A hash of all entities and calls, by which ranks, and a run that resumes, see that they did the same. It is the
    /// same in every build, and `None` if nobody needs it.
    pub fingerprint: Option<u64>,
    /// With several ranks: a hash of the hosts and of the changes to the world, which a dry run does not have.
    pub surroundings: u64,
}

impl Manifest {
    /// The position of an entity, if this set-up has made it.
    #[must_use]
    pub fn position(&self, entity: EntityId) -> Option<usize> {
        usize::try_from(entity.as_u64().wrapping_sub(self.first)).ok().filter(|&at| at < self.types.len())
    }

    /// The entity at a position.
    #[must_use]
    pub fn id(&self, position: usize) -> EntityId {
        EntityId::from_u64(self.first + position as u64)
    }

    /// The entities with numbers in a range that this set-up has made, each with the name of its struct.
    pub(crate) fn within(&self, first: u64, last: u64) -> impl Iterator<Item = (EntityId, &'static str)> {
        let [from, to] =
            [first, last + 1].map(|number| (number.saturating_sub(self.first) as usize).min(self.types.len()));
        (from..to)
            .map(|at| (self.id(at), self.known_types.get(usize::from(self.types[at])).map_or("", |known| known.1)))
    }

    /// Makes room for the next `count` entities, and chooses their keepers.
    pub(crate) fn reserve(&mut self, first: EntityId, count: usize, ranks: &RankMap) {
        self.first = first.as_u64() - self.types.len() as u64;
        self.types.resize(self.types.len() + count, 0);
        if ranks.ranks() > 1 {
            let start: usize = if count < ranks.ranks() { first.as_u64() as usize } else { 0 };
            let keeper = |at: usize| (start + ranks.rank_of(at * ranks.cores() / count)) % ranks.ranks();
            self.keepers.extend((0..count).map(|at| keeper(at) as u16));
        }
    }

    /// Fills in the type and the parent of an entity that has been reserved.
    pub(crate) fn enter(&mut self, entity: EntityId, ty: (TypeId, &'static str), parent: Option<EntityId>) {
        let Some(at) = self.position(entity) else { return };
        let known: Option<usize> = self.known_types.iter().position(|known| known.0 == ty.0);
        self.types[at] = known.unwrap_or(self.known_types.len()) as u16;
        if known.is_none() {
            self.known_types.push(ty);
        }
        let Some(parent) = parent else { return };
        self.families.push((parent, entity));
        // One rank passes on a whole family, so that parents arrive first.
        let keeper = self.keeper(parent) as u16;
        if let Some(own) = self.keepers.get_mut(at) {
            *own = keeper;
        }
    }

    /// The rank that keeps an entity and the calls to it. Rank 0 keeps the calls to older entities.
    pub(crate) fn keeper(&self, entity: EntityId) -> usize {
        self.position(entity).and_then(|at| self.keepers.get(at)).map_or(0, |&rank| rank.into())
    }

    pub(crate) fn add_to_fingerprint(&mut self, words: &[u64]) {
        self.fingerprint = self.fingerprint.map(|sum| words.iter().copied().fold(sum, hash::fold));
    }
}

/// A hash of a serialised value. It ignores the order of the bytes, since that of a `HashMap` differs between runs.
pub(crate) fn unordered_hash(bytes: &[u8]) -> u64 {
    bytes.iter().map(|&byte| hash::fold(1, byte.into())).fold(0, u64::wrapping_add)
}
