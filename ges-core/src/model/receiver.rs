//! The methods that every entity has on `self`, unless it has its own of the same name.
//!
//! Rust prefers an inherent method only where the receivers match: a trait's `delay(&mut self)` would hide the
//! user's `delay(&self)`. So an `#[entity] impl` that defines one of these names shadows a constant of
//! [`FrameworkNames`], and that switches the trait off for the entity.

use std::time::Duration;

use crate::{Entity, Reply, Value};

/// A `bool` as a type.
#[derive(Debug)]
pub struct Flag<const OWN: bool>;

/// Which names the entity has taken for itself.
#[expect(missing_docs, reason = "one for each trait of this module")]
pub trait FrameworkNames {
    const __GES_OWN_DELAY: bool = false;
    const __GES_OWN_WAIT: bool = false;
    const __GES_OWN_PROXY: bool = false;
}

impl<T> FrameworkNames for T {}

/// Gives an entity `self.delay(duration)`.
pub trait Delay: Entity {
    /// Suspends for `duration`, and lets other calls into this entity meanwhile.
    ///
    /// If the entity is taken when the time is up, the method resumes in its turn.
    #[inline]
    #[track_caller]
    fn delay(&mut self, duration: Duration) {
        crate::delay(self, duration);
    }
}

impl<E: Entity<OwnDelay = Flag<false>>> Delay for E {}

/// Gives an entity `self.wait(reply)`.
pub trait Wait: Entity {
    /// Suspends until the reply to a deferred call is there, and lets other calls into this entity meanwhile.
    ///
    /// If the reply is there already, it returns at once.
    #[inline]
    #[track_caller]
    fn wait<T: Value>(&mut self, reply: Reply<T>) -> T {
        crate::wait(self, reply)
    }
}

impl<E: Entity<OwnWait = Flag<false>>> Wait for E {}

/// Gives an entity `self.proxy()`.
pub trait OwnProxy: Entity {
    /// The proxy of this entity.
    #[inline]
    #[track_caller]
    fn proxy(&self) -> Self::Proxy {
        crate::proxy_of(self)
    }
}

impl<E: Entity<OwnProxy = Flag<false>>> OwnProxy for E {}
