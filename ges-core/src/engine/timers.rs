//! Calls that wait at their sender until they leave, so that it can take them back.

use rustc_hash::FxHashMap;

use super::{Core, Event, Mode};
use crate::id::Ticket;
use crate::queue::EventId;
use crate::types::event::Kind;
use crate::{EntityId, Result};

/// The timers in this core's queue, by sender and counter.
pub(super) type Timers = FxHashMap<Ticket, EventId>;

impl Core {
    /// Queues the timer that `fill` makes, which is addressed to the current entity. Returns its counter.
    pub(crate) fn set_timer(&mut self, after: u64, fill: impl FnOnce(&mut Event)) -> Result<u64> {
        self.task()?;
        let (id, counter) = self.send_new(after, fill);
        self.list_timer(counter, id);
        Ok(counter)
    }

    fn list_timer(&mut self, counter: u64, id: EventId) {
        if matches!(self.mode, Mode::Live | Mode::Tentative) && self.failure.is_none() {
            self.timers.insert((self.current.entity, counter), id);
        }
    }

    pub(crate) fn timer_is_pending(&mut self, owner: EntityId, counter: u64) -> Result<bool> {
        self.check_owner(owner, "Timer")?;
        let fresh = self.slots[self.current.slot].lasting().is_none_or(|lasting| counter >= lasting.crashed_at);
        self.observe(|core| Ok(fresh && core.timers.contains_key(&(owner, counter))))
    }

    /// Returns whether it was pending.
    pub(crate) fn cancel_timer(&mut self, owner: EntityId, counter: u64) -> Result<bool> {
        let pending = self.timer_is_pending(owner, counter)?;
        if pending {
            self.take_timer(counter);
        }
        Ok(pending)
    }

    /// Returns its new counter, if it was pending.
    pub(crate) fn reschedule_timer(&mut self, owner: EntityId, counter: u64, after: u64) -> Result<Option<u64>> {
        if !self.timer_is_pending(owner, counter)? {
            return Ok(None);
        }
        let new = self.new_token();
        self.note_output(after);
        if let Some(mut event) = self.take_timer(counter).filter(|event| event.kind() == Kind::Timer) {
            event.counter = new;
            let id = self.queue.store.insert(event);
            self.launch_on_record(id, after);
            self.list_timer(new, id);
        }
        Ok(Some(new))
    }

    /// `None` in a replay, when the entity's events are not queued.
    fn take_timer(&mut self, counter: u64) -> Option<Event> {
        self.timers.remove(&(self.current.entity, counter)).map(|id| self.withdraw(id))
    }

    /// Lets the call leave.
    pub(super) fn fire_timer(&mut self, id: EventId) {
        let event = &mut self.queue.store[id];
        self.timers.remove(&(event.sender, event.counter));
        event.target = EntityId::from_u64(event.token().expect("a timer has its target"));
        event.recast(Kind::Call);
        if event.target == self.current.entity {
            self.call(id);
        } else {
            self.resend(id, 0);
        }
    }
}
