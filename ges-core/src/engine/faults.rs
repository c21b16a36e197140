//! Events that do not reach their entity, and crashes.
//!
//! All of this is decided on arrival, by the receiving core, from things that are the same on any core.

use super::{Core, Mode};
use crate::event::Kind;
use crate::method::Signature;
use crate::queue::EventId;
use crate::registry::Revive;
use crate::{EntityId, Error, ErrorKind};

/// Crashes and restarts are the experimenter's doing, so the network's faults pass them by.
pub(super) fn is_immune(kind: Kind) -> bool {
    matches!(kind, Kind::Crash | Kind::Restart)
}

impl Core {
    /// The slot to deliver an event to. `None` if the event is dropped, which does not count as an event.
    #[inline(never)]
    pub(super) fn screen(&mut self, id: EventId, slot: u32) -> Option<u32> {
        let event = &self.queue.store[id];
        let (kind, sender, target, counter) = (event.kind(), event.sender, event.target, event.counter);
        let slot = self.slot_of_target(target, slot);
        let lasting = slot.and_then(|at| self.slots[at].lasting());

        let stale = sender == target && lasting.is_some_and(|lasting| counter < lasting.crashed_at);
        let missed = kind != Kind::Restart && (stale || lasting.is_some_and(|lasting| lasting.down));
        let lost = self.world.is_faulty() && event.is_networked() && !is_immune(kind) && {
            let luck = (self.luck(event, 2) >> 11) as f64 / (1_u64 << 53) as f64;
            event.is_broken() || self.world.at(event.time).loses(sender, target, luck) || self.is_cut_off(id)
        };
        if missed || lost {
            self.stats.lost += u64::from(sender != target && !is_immune(kind));
        } else if slot.is_some() {
            return slot;
        } else if sender != target && kind != Kind::Reply {
            self.begin(super::NO_SLOT, id);
            self.undeliverable(id);
            return None;
        }
        if kind == Kind::Timer {
            self.timers.remove(&(sender, counter));
        }
        self.queue.store.release(id);
        None
    }

    #[cold]
    pub(super) fn undeliverable(&mut self, id: EventId) {
        self.fail(self.undeliverable_error(id));
        self.queue.store.release(id);
    }

    pub(super) fn undeliverable_error(&self, id: EventId) -> Error {
        let event = &self.queue.store[id];
        let (sender, method) = (event.sender, event.method());
        let sender = if sender == EntityId::SETUP { "set-up".to_owned() } else { format!("entity {sender}") };
        let cause = format_args!("{sender} made this call, but the simulation has no such entity, or it has retired");
        let site = crate::error::Site { entity_type: method.owner, method: Some(method.name), ..self.site() };
        Error::new(ErrorKind::Undeliverable, cause).at(site).with_remedy(
            "use only proxies made in this simulation, and retire an entity only when nobody will call it again; \
             one that may vanish at any time should `crash` instead",
        )
    }

    pub(super) fn crash(&mut self, id: EventId) {
        self.queue.store.release(id);
        self.mark_ends();
        if let Err(error) = self.discard_tasks() {
            return self.fail(error);
        }
        let (entity, time) = (self.current.entity, self.current.key.time);
        crate::context::set_running(crate::context::Running { entity, handler: None, time });
        let slot = &mut self.slots[self.current.slot];
        slot.state.crash();
        // In a rollback, the meters are those of later on.
        if self.mode != Mode::Replay {
            self.totals.add_meters(slot.extra().meters.take_gauges(), time);
        }
        (slot.extra().lasting.crashed_at, slot.extra().lasting.down) = (slot.counter, true);
        self.screening = true;
    }

    pub(super) fn restart(&mut self, id: EventId) {
        let was_down =
            self.slots[self.current.slot].extra.as_mut().is_some_and(|extra| std::mem::take(&mut extra.lasting.down));
        if !was_down || self.queue.store[id].row() == Revive::registered().index() {
            return self.queue.store.release(id);
        }
        self.queue.store[id].recast(Kind::Call);
        self.call(id);
    }
}
