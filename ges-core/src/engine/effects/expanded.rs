//! Expanded calls: those whose method states a duration.
//!
//! Such a call runs at its start, and all that it sends leaves at its end. The call may move its end while it runs. So
//! the core holds its sends, stored and with their counters, and routes them when it returns.

use std::time::Duration;

use crate::engine::core::Core;
use crate::id::Ticket;
use crate::queue::EventId;
use crate::types::event::{Event, Kind};
use crate::{Error, Result, Time};

impl Core {
    /// Makes the call that is about to run an expanded one, of so many nanoseconds.
    #[inline]
    pub(crate) fn begin_expanded_call(&mut self, duration: u64) {
        self.effects.set_duration(duration);
        self.effects.set_expanded(true);
        self.run.set_expanded(true);
    }

    pub(crate) fn extend_expanded_call(&mut self, more: u64) -> Result<()> {
        if !self.effects.is_expanded() {
            return Err(Error::misuse(
                "`extend` was called in a call that has no duration",
                "give the called method one, as in `#[async_network_method(duration = millis(1))]`; a call on `self` \
                 is a plain Rust call, which has the duration of its caller",
            ));
        }
        self.effects.set_duration(self.effects.duration().saturating_add(more));
        Ok(())
    }

    /// Lets the sends of the running expanded call leave at its end. Returns the duration of the call.
    pub(crate) fn end_expanded_call(&mut self) -> u64 {
        self.effects.set_expanded(false);
        self.run.set_expanded(false);
        let duration: u64 = self.effects.duration();
        if self.effects.is_recording() && !self.run.is_unjournalled() {
            self.hash_output(duration);
        }
        for at in 0..self.effects.held().len() {
            let (id, after) = self.effects.held()[at];
            self.release_held(id, after.saturating_add(duration));
        }
        self.effects.held().clear();
        // An entity retires after its call has returned, and the world must not learn of that before the call's end.
        if !self.run.is_retiring() {
            self.effects.set_duration(0);
        }
        duration
    }

    #[inline(always)]
    fn release_held(&mut self, id: EventId, after: u64) {
        let event: &Event = &self.events[id];
        let timer: Option<Ticket> = (event.kind() == Kind::Timer).then_some((event.sender, event.counter));
        self.route_with_duplicate(id, after);
        if let Some(ticket) = timer.filter(|_| self.events[id].kind() == Kind::Spent) {
            // The timer lies beyond the end of the clock.
            self.events.unlist_timer(ticket);
        }
    }

    /// Takes back an event that the running expanded call has sent.
    pub(super) fn take_held(&mut self, id: EventId) -> Option<Event> {
        let at: usize = self.effects.held().iter().position(|&(held, _)| held == id)?;
        self.effects.held().remove(at);
        Some(self.events.remove(id))
    }

    /// The time at which the current event ends, as far as is known yet.
    pub(crate) fn end_of_event(&self) -> Time {
        self.run.now().saturating_add(Duration::from_nanos(self.effects.duration()))
    }
}
