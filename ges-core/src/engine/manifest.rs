//! What every rank knows of all the entities of a set-up, although it keeps only some.
//!
//! Each rank runs the whole set-up. Where an entity belongs is known only at the end, so until then its value has a
//! *keeper*, chosen as it is made, and the other ranks drop theirs at once. For a roster that is the rank where it will
//! most likely stay.

use std::any::TypeId;

use crate::{EntityId, hash};

/// The entities of one set-up, in the order of their ids. It stays empty for a run on one core.
#[derive(Debug, Default)]
pub struct Manifest {
    /// The number of the first.
    first: u64,
    /// The type of each, numbered as they first appear: the order of `TypeId`s differs between builds.
    pub types: Vec<u16>,
    known_types: Vec<TypeId>,
    /// The pairs of a parent and its child.
    pub families: Vec<(EntityId, EntityId)>,
    /// Empty with one rank.
    keepers: Vec<u16>,
    /// A hash of all entities and calls, by which ranks, and a run that resumes, see that they did the same. It is the
    /// same in every build. `None` if nobody needs it.
    pub fingerprint: Option<u64>,
    /// With several ranks: a hash of the hosts and the changes to the world, which a rehearsal does not have.
    pub surroundings: u64,
}

impl Manifest {
    /// The position of an entity, if it is one of these.
    #[must_use]
    pub fn position(&self, entity: EntityId) -> Option<usize> {
        usize::try_from(entity.as_u64().wrapping_sub(self.first)).ok().filter(|&at| at < self.types.len())
    }

    /// The entity at a position.
    #[must_use]
    pub fn id(&self, position: usize) -> EntityId {
        EntityId::from_u64(self.first + position as u64)
    }

    /// Makes room for the next `count` entities.
    pub(super) fn reserve(&mut self, first: EntityId, count: usize, ranks: usize) {
        self.first = first.as_u64() - self.types.len() as u64;
        self.types.resize(self.types.len() + count, 0);
        if ranks > 1 {
            let start = if count < ranks { first.as_u64() as usize } else { 0 };
            self.keepers.extend((0..count).map(|at| ((start + at * ranks / count) % ranks) as u16));
        }
    }

    pub(super) fn enter(&mut self, entity: EntityId, ty: TypeId, parent: Option<EntityId>) {
        let Some(at) = self.position(entity) else { return };
        let known = self.known_types.iter().position(|&known| known == ty);
        self.types[at] = known.unwrap_or(self.known_types.len()) as u16;
        self.known_types.extend(known.is_none().then_some(ty));
        if let Some(parent) = parent {
            self.families.push((parent, entity));
            // One rank passes on a whole family, so that parents arrive first.
            let keeper = self.keeper(parent) as u16;
            self.keepers.get_mut(at).into_iter().for_each(|own| *own = keeper);
        }
    }

    /// The rank that keeps an entity, and the calls to it. Rank 0 keeps the calls to older ones.
    pub(super) fn keeper(&self, entity: EntityId) -> usize {
        self.position(entity).and_then(|at| self.keepers.get(at)).map_or(0, |&rank| rank.into())
    }

    pub(super) fn note(&mut self, words: &[u64]) {
        self.fingerprint = self.fingerprint.map(|sum| words.iter().copied().fold(sum, hash::fold));
    }
}

/// A hash of a serialised value. The order of its bytes does not count, since that of a `HashMap` differs between runs.
pub(super) fn sum_of(bytes: &[u8]) -> u64 {
    bytes.iter().map(|&byte| hash::fold(1, byte.into())).fold(0, u64::wrapping_add)
}
