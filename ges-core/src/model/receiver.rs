//! The methods that every entity has on `self`, unless it has its own of the same name.
//!
//! Rust prefers an inherent method only where the receivers match: a trait's `delay(&mut self)` would hide the
//! user's `delay(&self)`. So an `#[entity] impl` that defines one of these names shadows a constant of
//! [`FrameworkNames`], and that switches the trait off for the entity.

use std::time::Duration;

use crate::{Entity, WaitableIn};

/// A `bool` as a type.
#[derive(Debug)]
pub struct Flag<const OWN: bool>;

/// Says which of the framework's method names the entity defines itself.
#[expect(missing_docs, reason = "one for each trait of this module")]
pub trait FrameworkNames {
    const __GES_OWN_DELAY: bool = false;
    const __GES_OWN_WAIT: bool = false;
    const __GES_OWN_WAIT_UNTIL: bool = false;
    const __GES_OWN_PROXY: bool = false;
}

impl<T> FrameworkNames for T {}

/// Gives an entity `self.delay(duration)`.
pub trait Delay: Entity {
    /// Suspends for `duration`, and lets other calls into this entity meanwhile.
    ///
    /// If another method has the entity when the time is up, this method resumes when its turn comes.
    #[inline]
    #[track_caller]
    fn delay(&mut self, duration: Duration) {
        crate::delay(self, duration);
    }
}

impl<E: Entity<OwnDelay = Flag<false>>> Delay for E {}

/// Gives an entity `self.wait(what)`.
pub trait Wait: Entity {
    /// Suspends until a reply or another [`Waitable`](crate::Waitable) is ready, and lets other calls into this entity
    /// meanwhile. If it is ready already, this returns at once.
    #[inline]
    #[track_caller]
    fn wait<W: WaitableIn<Self>>(&mut self, what: W) -> W::Output {
        crate::wait(self, what)
    }
}

impl<E: Entity<OwnWait = Flag<false>>> Wait for E {}

/// Gives an entity `self.wait_until(condition)`.
pub trait WaitUntil: Entity {
    /// Suspends until a condition on this entity's state holds. See [`until`](crate::until), which can have a timeout.
    #[track_caller]
    fn wait_until(&mut self, condition: impl FnMut(&Self) -> bool) {
        crate::wait(self, crate::until(condition));
    }
}

impl<E: Entity<OwnWaitUntil = Flag<false>>> WaitUntil for E {}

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
