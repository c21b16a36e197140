//! The state of a resource, which its waits and claims refer to without borrowing the entity.

use std::sync::{Mutex, MutexGuard, TryLockError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::engine::{try_with_core, with_core};
use crate::id::Ticket;
use crate::model::handover;
use crate::model::wait::Halt;
use crate::value::Purpose;
use crate::value::links::{Hold, Link, StoredLink};
use crate::{EntityId, Time, context, now, running};

/// The lock is never contended. It is there because an entity must be `Send`.
#[derive(Debug, Default)]
pub(super) struct Locked<S>(Mutex<S>);

impl<S> Locked<S> {
    pub fn lock(&self) -> MutexGuard<'_, S> {
        match self.0.try_lock() {
            Ok(state) => state,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => {
                panic!("a `PriorityQueue` is used by its own filter, or a resource by two entities")
            }
        }
    }

    /// Makes the change of a `Drop`. The end of a run drops all that stacks hold, and the driver must see the state before that.
    pub fn release(&self, change: impl FnOnce(&mut S)) {
        if !context::is_run_ending() {
            change(&mut self.lock());
        }
    }
}

pub(super) trait State: Default + Send + 'static {
    /// The name of the public type, for errors.
    const TYPE: &'static str;
}

/// The entity's own reference to a state.
#[derive(Debug)]
pub(super) struct Linked<S>(Link<Locked<S>>);

impl<S: State> Linked<S> {
    pub fn new(state: S) -> Self {
        Self(Link::new(Locked(Mutex::new(state))))
    }

    pub fn lock(&self) -> MutexGuard<'_, S> {
        self.0.lock()
    }

    /// A reference for a stack.
    pub fn hold(&self) -> Hold<Locked<S>> {
        handover::hold(&self.0)
    }
}

impl<S: State + Serialize> Serialize for Linked<S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        handover::note_visit(S::TYPE, self.0.owners());
        if Purpose::current() == Purpose::Link {
            return (&*self.lock(), self.0.store()).serialize(serializer);
        }
        self.lock().serialize(serializer)
    }
}

impl<'de, S: State + Deserialize<'de>> Deserialize<'de> for Linked<S> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if Purpose::current() != Purpose::Link {
            return S::deserialize(deserializer).map(Self::new);
        }
        let (state, stored): (S, Option<StoredLink>) = Deserialize::deserialize(deserializer)?;
        let Some(stored) = stored else { return Ok(Self::new(state)) };
        let linked = Self(Link::load(&stored));
        let earlier: S = std::mem::replace(&mut linked.lock(), state);
        context::muted(|| drop(earlier));
        Ok(linked)
    }
}

/// Ends the wait for a turn.
pub(super) fn wake((owner, token): Ticket) {
    with_core(|core| core.resolve(owner, token));
}

/// The present, or zero outside a simulation.
pub(super) fn present() -> Time {
    try_with_core(|_| ()).map_or(Time::ZERO, |()| now())
}

/// Gives a value to the metric of a resource with a `name`. What set-up or the driver does with a resource is not measured.
pub(super) fn report(measure: fn(&str, f64), name: &str, suffix: &str, value: f64) {
    if try_with_core(|_| ()).is_some() && running::get().entity != EntityId::SETUP {
        measure(&[name, suffix].concat(), value);
    }
}

/// Passes on how a wait for a turn has ended, and counts one that has given up.
pub(super) fn count_if_given_up(name: impl FnOnce() -> String, waited: Result<(), Halt>) -> Result<(), Halt> {
    waited.inspect_err(|_| crate::count(&(name() + "_gave_up"), 1))
}

/// Reports a wait that began at this time and ends now.
pub(super) fn report_wait(name: &str, suffix: &str, since: Time) {
    report(crate::histogram, name, suffix, present().saturating_since(since).as_secs_f64());
}
