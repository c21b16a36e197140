//! Many entities of one type, made together.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Range;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::attempt::attempt;
use super::entities::new_state;
use crate::engine::Origin;
use crate::types::entity::proxy_to;
use crate::types::event::Key;
use crate::{Entity, EntityId, Error, Proxy, rng};

/// Makes `count` entities, in set-up or from a method, and returns all their proxies as one small value.
///
/// `make` gets the position of each and the whole roster, so peers can know each other from the start. A ring is
/// `spawn_many(100, |at, ring| Node { next: ring.at((at + 1) % 100) })`. In a method, `make` must not wait.
#[track_caller]
pub fn spawn_many<E: Entity>(count: usize, make: impl FnMut(usize, Roster<E::Proxy>) -> E) -> Roster<E::Proxy> {
    spawn_roster(count, |_| Origin::Anywhere, make)
}

#[track_caller]
pub(super) fn spawn_roster<E: Entity>(
    count: usize,
    origin: impl Fn(usize) -> Origin,
    mut make: impl FnMut(usize, Roster<E::Proxy>) -> E,
) -> Roster<E::Proxy> {
    let reserved: Option<(EntityId, Key)> = attempt(|core| {
        let first: EntityId = core.reserve(count, origin)?;
        Ok((first, core.key()))
    });
    let first: EntityId = reserved.map_or(EntityId::SETUP, |(first, _)| first);
    let key: Option<Key> = reserved.map(|(_, key)| key);
    let roster = Roster { first, len: count, proxy: PhantomData };
    for at in 0..count {
        let state = new_state(make(at, roster));
        attempt(|core| {
            // After a wait, whether a call finds the new entity in existence would depend on placement.
            if key != Some(core.key()) {
                return Err(Error::misuse(
                    "the closure of a `spawn_many` has waited",
                    "wait before or after the whole call",
                ));
            }
            core.spawn_as(first.offset(at), state, None)
        });
    }
    roster
}

/// The proxies that [`spawn_many`] made, in order. A roster takes 16 bytes however many proxies it has, so every entity
/// can have a copy, and it can travel in a call.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Roster<P> {
    first: EntityId,
    len: usize,
    proxy: PhantomData<P>,
}

impl<P: Proxy> Roster<P> {
    /// The number of entities.
    #[inline]
    #[must_use]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the roster has no entities.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The proxy at a position, if there is one.
    #[inline]
    #[must_use]
    pub fn get(&self, position: usize) -> Option<P> {
        (position < self.len).then(|| proxy_to(self.first.offset(position)))
    }

    /// The proxy at a position.
    ///
    /// # Panics
    ///
    /// If the position is out of range.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn at(&self, position: usize) -> P {
        match self.get(position) {
            Some(proxy) => proxy,
            None => panic!("a roster of {} has no position {position}", self.len),
        }
    }

    /// The position of a proxy, if it is in the roster.
    #[must_use]
    pub fn position(&self, proxy: P) -> Option<usize> {
        usize::try_from(proxy.id().as_u64().wrapping_sub(self.first.as_u64())).ok().filter(|&at| at < self.len)
    }

    /// One of the proxies, chosen uniformly with the running entity's [`rng`].
    ///
    /// # Panics
    ///
    /// If the roster is empty.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn choose(&self) -> P {
        assert!(self.len > 0, "cannot choose from an empty roster");
        // The choice is computed here and not by `rand`, since a replay from a checkpoint must choose the same with any
        // version of `rand`.
        self.at(((u128::from(rng().next_u64()) * self.len as u128) >> 64) as usize)
    }

    /// All proxies, in order.
    #[must_use]
    pub fn iter(&self) -> RosterIter<P> {
        RosterIter { roster: *self, positions: 0..self.len }
    }
}

/// An empty roster.
impl<P> Default for Roster<P> {
    fn default() -> Self {
        Self { first: EntityId::SETUP, len: 0, proxy: PhantomData }
    }
}

impl<P: Proxy> fmt::Debug for Roster<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Roster({} {} from {})", self.len, P::__GES_NAME, self.first)
    }
}

/// The proxies of a [`Roster`].
#[derive(Clone, Debug)]
pub struct RosterIter<P: Proxy> {
    roster: Roster<P>,
    positions: Range<usize>,
}

impl<P: Proxy> Iterator for RosterIter<P> {
    type Item = P;

    fn next(&mut self) -> Option<P> {
        self.roster.get(self.positions.next()?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<P: Proxy> DoubleEndedIterator for RosterIter<P> {
    fn next_back(&mut self) -> Option<P> {
        self.roster.get(self.positions.next_back()?)
    }
}

impl<P: Proxy> ExactSizeIterator for RosterIter<P> {}
impl<P: Proxy> FusedIterator for RosterIter<P> {}

impl<P: Proxy> IntoIterator for Roster<P> {
    type Item = P;
    type IntoIter = RosterIter<P>;

    fn into_iter(self) -> RosterIter<P> {
        self.iter()
    }
}

impl<P: Proxy> IntoIterator for &Roster<P> {
    type Item = P;
    type IntoIter = RosterIter<P>;

    fn into_iter(self) -> RosterIter<P> {
        self.iter()
    }
}
