//! Handles on an entity's own processes and timers, and the control of a repeating process.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::{attempt, new_ticket};
use super::entities::proxy_of;
use crate::engine::{Core, ProcessState};
use crate::time::ticks;
use crate::types::route::{Route, Tracked};
use crate::{Entity, EntityId, Proxy, Reply, Result, context};

/// Starts a process of the running entity and returns its handle: `let job = start(self).run_job(size)`.
#[must_use = "this only chooses how the next call is made"]
#[track_caller]
pub fn start<E: Entity>(entity: &E) -> <E::Proxy as Proxy>::With<Tracked> {
    E::Proxy::__ges_with(Route::new(proxy_of(entity).id(), Tracked(())))
}

/// The handle of the running process or call, however it was started.
#[must_use]
#[track_caller]
pub fn this_process() -> Process {
    Process::new(Core::track_running)
}

/// Sets the delay from the end of this round of a [repeating](Proxy::every) process to the next round.
#[track_caller]
pub fn next_round(delay: Duration) {
    attempt(|core| core.steer_round(Some(ticks(delay))));
}

/// Makes this round of a [repeating](Proxy::every) process its last.
#[track_caller]
pub fn last_round() {
    attempt(|core| core.steer_round(None));
}

/// A handle on a process, from [`start`] or [`this_process`].
///
/// The handle can be stored and sent, but only the process's own entity can use it. Other entities must ask that entity
/// with a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Process(EntityId, u64);

impl Process {
    #[track_caller]
    pub(super) fn new(make: impl FnOnce(&mut Core) -> Result<u64>) -> Self {
        let (owner, key) = new_ticket(make);
        Self(owner, key)
    }

    /// What the process is doing now.
    #[must_use]
    #[track_caller]
    pub fn state(self) -> ProcessState {
        let Self(owner, key) = self;
        attempt(|core| core.process_state(owner, key)).unwrap_or(ProcessState::Ended)
    }

    /// Returns a [`Reply`] that arrives when the process ends.
    #[track_caller]
    pub fn join(self) -> Reply<()> {
        let Self(owner, key) = self;
        Reply::new(|core| core.join(owner, key))
    }

    /// Makes the process's present [`interruptible`](crate::Waitable::interruptible) wait give up. If it is in no such
    /// wait, its next one gives up.
    #[track_caller]
    pub fn interrupt(self) {
        let Self(owner, key) = self;
        attempt(|core| core.interrupt(owner, key));
    }

    /// Ends the process. A process that has not begun never does. A suspended process is unwound when it next gets the
    /// entity, and the `Drop`s on its stack take effect, but cannot wait. A process that kills itself does not return
    /// from this call.
    #[track_caller]
    pub fn kill(self) {
        let Self(owner, key) = self;
        let kills_itself: bool = attempt(|core| core.kill(owner, key)) == Some(true);
        if kills_itself && !std::thread::panicking() {
            context::unwind();
        }
    }
}

/// A handle on a call that has not left yet, from [`Proxy::timer`].
///
/// The handle can be stored and sent, but only the entity that set the timer can use it. Dropping the handle changes
/// nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timer(EntityId, u64);

impl Timer {
    #[track_caller]
    pub(super) fn new(make: impl FnOnce(&mut Core) -> Result<u64>) -> Self {
        let (owner, counter) = new_ticket(make);
        Self(owner, counter)
    }

    /// Whether the call has not left yet.
    #[must_use]
    #[track_caller]
    pub fn is_pending(self) -> bool {
        let Self(owner, counter) = self;
        attempt(|core| core.timer_is_pending(owner, counter)) == Some(true)
    }

    /// Cancels the call, so that it leaves no event and no memory behind. Returns false if the call has left or was
    /// cancelled already.
    #[track_caller]
    pub fn cancel(self) -> bool {
        let Self(owner, counter) = self;
        attempt(|core| core.cancel_timer(owner, counter)) == Some(true)
    }

    /// Lets the call leave `delay` from now instead. Returns false, and does nothing, if the call has left or was
    /// cancelled.
    ///
    /// Earlier copies of the handle no longer refer to the call.
    #[track_caller]
    pub fn reschedule(&mut self, delay: Duration) -> bool {
        let Self(owner, counter) = *self;
        let moved: Option<u64> = attempt(|core| core.reschedule_timer(owner, counter, ticks(delay))).flatten();
        let Some(new_counter) = moved else { return false };
        *self = Self(owner, new_counter);
        true
    }
}
