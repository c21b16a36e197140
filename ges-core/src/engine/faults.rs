//! Events that do not reach their entity, and crashes.
//!
//! All of this is decided on arrival, by the receiving core, from things that are the same on any core.

use super::{Core, Mode, Output};
use crate::id::Ticket;
use crate::losses::{Fault, Leg, Loss, Losses};
use crate::queue::EventId;
use crate::running::{self, Running};
use crate::types::event::Kind;
use crate::types::method::{Signature, Style};
use crate::types::registry::Revive;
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
        let can_be_lost = (self.world.is_faulty() || event.is_dropped()) && event.is_networked() && !is_immune(kind);
        let fault = if can_be_lost { self.network_fault(id) } else { None };
        if let Some(fault) = fault.or(missed.then_some(Fault::Crash)) {
            self.stats.lost += u64::from(sender != target && !is_immune(kind));
            self.note_lost_event(id, fault);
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

    /// The fault of the network that loses an event which arrives now, if one does.
    fn network_fault(&mut self, id: EventId) -> Option<Fault> {
        let event = &self.queue.store[id];
        if event.is_dropped() {
            return Some(Fault::Loss);
        }
        if event.is_broken() {
            return Some(Fault::Link);
        }
        let luck = self.unit_luck(event, 2);
        let fault = self.world.at(event.time).fault(event.sender, event.target, luck);
        fault.or_else(|| self.is_cut_off(id).then_some(Fault::Link))
    }

    /// Notes the fault if somebody may be waiting for this event.
    fn note_lost_event(&mut self, id: EventId, fault: Fault) {
        let event = &self.queue.store[id];
        match (event.kind(), event.token()) {
            (Kind::Reply, Some(token)) => self.note_loss((event.target, token), event.row(), Leg::Reply, fault),
            (Kind::Call, _) => self.note_loss((event.sender, event.counter), event.row(), Leg::Call, fault),
            _ => {}
        }
    }

    /// Notes the fault for the calls that the current entity is serving, and for those that wait for it.
    pub(super) fn note_abandoned_calls(&mut self, fault: Fault) {
        for task in self.sleepers(self.current.slot) {
            self.note_loss(self.tasks[task].serves, self.tasks[task].row, Leg::Service, fault);
        }
        for call in self.slots[self.current.slot].waiting_calls() {
            let call = &self.queue.store[call];
            self.note_loss((call.sender, call.counter), call.row(), Leg::Service, fault);
        }
    }

    fn note_loss(&mut self, call: Ticket, row: u16, leg: Leg, fault: Fault) {
        if self.mode != Mode::Replay && self.rows[usize::from(row)].method.style == Style::Sync {
            self.put_out(Output::Lost(Loss { call, method: self.rows[usize::from(row)].id, leg, fault }));
        }
    }

    pub(super) fn add_loss(&mut self, loss: Loss) {
        self.losses.add(loss);
        self.losses.prune(|caller| self.directory.get(caller).is_some());
    }

    /// The synchronous calls that were lost on this core.
    pub fn losses(&mut self) -> &mut Losses {
        &mut self.losses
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
        self.note_abandoned_calls(Fault::Crash);
        if let Err(error) = self.discard_tasks() {
            return self.fail(error);
        }
        let (entity, time) = (self.current.entity, self.current.key.time);
        running::set(Running { entity, method: None, time });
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
        let repeats = self.queue.store[id].token().is_some();
        self.queue.store[id].recast(if repeats { Kind::Round } else { Kind::Call });
        self.call(id);
    }
}
