//! Timers: calls that wait at their sender until they leave, so that the sender can take them back.

use super::core::Core;
use crate::id::Ticket;
use crate::queue::EventId;
use crate::types::event::{Event, Kind};
use crate::{EntityId, Result};

impl Core {
    pub(crate) fn timer_is_pending(&mut self, owner: EntityId, counter: u64) -> Result<bool> {
        self.check_owner(owner, "Timer")?;
        // A timer from before a crash is still queued, but will be dropped when it is due.
        let is_stale = self.entities[self.run.slot()].snapshot_state().is_some_and(|state| counter < state.crashed_at);
        self.observe(|core| Ok(!is_stale && core.events.has_timer((owner, counter))))
    }

    /// Cancels a timer, and returns whether it was pending.
    pub(crate) fn cancel_timer(&mut self, owner: EntityId, counter: u64) -> Result<bool> {
        let is_pending: bool = self.timer_is_pending(owner, counter)?;
        if is_pending {
            self.withdraw_timer(counter);
        }
        Ok(is_pending)
    }

    /// Moves a timer to `after` nanoseconds from now. Returns its new counter, if it was pending.
    pub(crate) fn reschedule_timer(&mut self, owner: EntityId, counter: u64, after: u64) -> Result<Option<u64>> {
        let is_pending: bool = self.timer_is_pending(owner, counter)?;
        Ok(is_pending.then(|| self.move_timer(counter, after)))
    }

    /// Lets the call of a timer that is due leave for its real target.
    pub(super) fn fire_timer(&mut self, id: EventId) {
        let event: &mut Event = &mut self.events[id];
        let ticket: Ticket = (event.sender, event.counter);
        let target = EntityId::from_u64(event.token().expect("a timer has its target"));
        event.target = target;
        event.recast(Kind::Call);
        self.events.unlist_timer(ticket);
        if target == self.run.entity() {
            self.deliver_call(id);
        } else {
            self.resend(id, 0);
        }
    }
}
