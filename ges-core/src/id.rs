//! Entity ids.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::hash;

/// This bit is set in the id of every entity that was made at run time.
const RUN_TIME: u64 = 1 << 63;

/// This bit is set too in the id of a host's [agent](crate::agent).
const AGENT: u64 = 1 << 62;

/// Names an entity for a whole run, wherever it lives.
///
/// Set-up numbers its entities from 1. The id of an entity made at run time is a hash of its creator's id and counter,
/// and sorts after the ids from set-up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct EntityId(u64);

/// An entity and one value of its counter. A ticket names one event, wait or process for a whole run.
pub type Ticket = (EntityId, u64);

impl EntityId {
    /// The sender of the calls that set-up makes.
    pub(crate) const SETUP: Self = Self(0);

    #[inline]
    pub(crate) const fn from_u64(number: u64) -> Self {
        Self(number)
    }

    /// The id of the entity that this entity spawns at this value of its counter.
    pub(crate) const fn derive(self, counter: u64) -> Self {
        // The second-highest bit is clear, so that the ids of a roster cannot wrap around.
        Self(hash::finish(hash::fold(hash::finish(self.0), counter)) >> 2 | RUN_TIME)
    }

    /// The id of the agent of the host with this index.
    pub(crate) const fn of_agent(host: usize) -> Self {
        Self(RUN_TIME | AGENT | host as u64)
    }

    #[inline]
    pub(crate) const fn is_agent(self) -> bool {
        self.0 >= RUN_TIME | AGENT
    }

    /// The id that comes `places` after this one in a roster.
    #[inline]
    pub(crate) const fn offset(self, places: usize) -> Self {
        Self(self.0.wrapping_add(places as u64))
    }

    /// Parses an id as it prints, with or without its `#`.
    #[doc(hidden)]
    #[must_use]
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.strip_prefix('#').unwrap_or(text);
        u64::from_str_radix(digits, if digits.len() == 16 { 16 } else { 10 }).ok().map(Self)
    }

    /// The id as a number.
    #[inline]
    #[must_use]
    pub const fn as_u64(self) -> u64 {
        self.0
    }

    /// Whether any run can have an entity with this id. A table has a place for each number up to that of an entity of set-up.
    pub(crate) const fn is_possible(self) -> bool {
        // A fuzzer would spend its time on filling such tables.
        const MOST_OF_SETUP: u64 = if cfg!(fuzzing) { 1 << 20 } else { 1 << 32 };
        !self.is_from_setup() || self.0 < MOST_OF_SETUP
    }

    #[inline]
    pub(crate) const fn is_from_setup(self) -> bool {
        self.0 & RUN_TIME == 0
    }
}

impl fmt::Display for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_from_setup() { write!(f, "#{}", self.0) } else { write!(f, "#{:x}", self.0) }
    }
}

impl fmt::Debug for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_derived_id_sorts_after_set_up_and_leaves_room_for_a_roster() {
        for counter in 0..1000 {
            let id = EntityId::from_u64(counter % 7).derive(counter);
            assert_eq!(id.as_u64() >> 62, 0b10);
            assert!(!id.offset(u32::MAX as usize).is_from_setup());
        }
    }

    #[test]
    fn an_id_parses_as_it_prints() {
        assert_eq!(EntityId::from_u64(12).to_string(), "#12");
        assert_eq!(EntityId::parse("12"), Some(EntityId::from_u64(12)));
        let derived = EntityId::from_u64(12).derive(3);
        assert_eq!(EntityId::parse(&derived.to_string()), Some(derived));
        assert_eq!((EntityId::parse("#"), EntityId::parse("#1f")), (None, None));
    }
}
