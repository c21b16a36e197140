//! Handles on an entity's own processes and timers, and the steering of a repeating process.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::attempt::{attempt, new_ticket};
use super::entities::proxy_of;
use crate::engine::Core;
use crate::engine::process::ProcessState;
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
/// It can be stored and sent, but only the process's own entity can use it. Others ask that entity, by a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Process(EntityId, u64);

impl Process {
    #[track_caller]
    pub(super) fn new(make: impl FnOnce(&mut Core) -> Result<u64>) -> Self {
        let (owner, key) = new_ticket(make);
        Self(owner, key)
    }

    /// What it is doing now.
    #[must_use]
    #[track_caller]
    pub fn state(self) -> ProcessState {
        attempt(|core| core.process_state(self.0, self.1)).unwrap_or(ProcessState::Ended)
    }

    /// Its end, to wait for.
    #[track_caller]
    pub fn join(self) -> Reply<()> {
        Reply::new(|core| core.join(self.0, self.1))
    }

    /// Makes its present [`interruptible`](crate::Waitable::interruptible) wait give up, or else its next one.
    #[track_caller]
    pub fn interrupt(self) {
        attempt(|core| core.interrupt(self.0, self.1));
    }

    /// Ends it. One that has not begun never does. A suspended one is unwound when it next gets the entity, and the
    /// `Drop`s on its stack take effect, but cannot wait. A process that kills itself does not return from this.
    #[track_caller]
    pub fn kill(self) {
        if attempt(|core| core.kill(self.0, self.1)) == Some(true) && !std::thread::panicking() {
            context::unwind();
        }
    }
}

/// A handle on a call that has not left yet, from [`Proxy::timer`].
///
/// It can be stored and sent, but only the entity that set the timer can use it. Dropping it changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timer(EntityId, u64);

impl Timer {
    #[track_caller]
    pub(super) fn new(make: impl FnOnce(&mut Core) -> Result<u64>) -> Self {
        let (owner, counter) = new_ticket(make);
        Self(owner, counter)
    }

    /// Whether the call has still to leave.
    #[must_use]
    #[track_caller]
    pub fn is_pending(self) -> bool {
        attempt(|core| core.timer_is_pending(self.0, self.1)) == Some(true)
    }

    /// Takes the call back, so that it leaves no event and no memory behind. False if it has left or was cancelled.
    #[track_caller]
    pub fn cancel(self) -> bool {
        attempt(|core| core.cancel_timer(self.0, self.1)) == Some(true)
    }

    /// Lets the call leave `delay` from now instead. False, with no effect, if it has left or was cancelled.
    ///
    /// Copies of the handle that were made before no longer refer to the call.
    #[track_caller]
    pub fn reschedule(&mut self, delay: Duration) -> bool {
        let new = attempt(|core| core.reschedule_timer(self.0, self.1, ticks(delay))).flatten();
        self.1 = new.unwrap_or(self.1);
        new.is_some()
    }
}
