//! Events that do not reach their entity, and crashes.
//!
//! The receiving core decides all of this when an event arrives, from things that are the same on any core.

use super::core::Core;
use super::data::report::Report;
use super::hosts::is_of_host;
use super::parts::ids::{MethodRow, NO_SLOT, SlotId};
use super::parts::router::{is_immune, may_be_lost};
use super::parts::segments::Merge;
use super::parts::slot::Slot;
use crate::error::Site;
use crate::id::Ticket;
use crate::losses::{Fault, Leg, Loss, Losses};
use crate::queue::EventId;
use crate::running::{self, Running};
use crate::types::event::{Event, Kind, OF_SCHEDULE};
use crate::types::method::{Signature, Style};
use crate::types::registry::{self, Revive, Row};
use crate::{EntityId, Error, ErrorKind};

impl Core {
    /// Returns the slot to deliver an event to, or drops the event. One that is dropped does not count as an event.
    #[inline(never)]
    pub(super) fn screen(&mut self, id: EventId, queued_for: SlotId) -> Option<SlotId> {
        let event: &Event = &self.events[id];
        let is_plain: bool = self.entities.id(queued_for) == Some(event.target)
            && !self.entities[queued_for].has_crashed()
            && !may_be_lost(event, &self.shared);
        if is_plain { Some(queued_for) } else { self.screen_any(id, queued_for) }
    }

    /// The general case of [`screen`](Self::screen).
    #[inline(never)]
    fn screen_any(&mut self, id: EventId, queued_for: SlotId) -> Option<SlotId> {
        let event: &Event = &self.events[id];
        let kind: Kind = event.kind();
        let ticket: Ticket = (event.sender, event.counter);
        let is_own: bool = event.sender == event.target;
        let slot: Option<SlotId> = self.entities.slot_of_target(event.target, queued_for);
        let state = slot.and_then(|at| self.entities[at].snapshot_state());

        let is_stale: bool = is_own && state.is_some_and(|state| event.counter < state.crashed_at);
        let is_lost_to_crash: bool = kind != Kind::Restart && (is_stale || state.is_some_and(|state| state.down));
        let network_fault: Option<Fault> = self.router.fault(event, &mut self.shared);
        let is_lost_to_host: bool = kind != Kind::Crash
            && self.shared.world().is_faulty()
            && self.router.is_host_down(event.target, self.shared.world_at(event.time), event.time);
        let own_fault: Option<Fault> =
            is_lost_to_host.then_some(Fault::Host).or(is_lost_to_crash.then_some(Fault::Crash));
        if let Some(fault) = network_fault.or(own_fault) {
            let is_message: bool = !is_own && !event.sender.is_agent() && !event.target.is_agent();
            self.measurements.count_lost(u64::from(is_message && !is_immune(kind)));
            self.report_lost_event(id, fault);
        } else if slot.is_some() {
            return slot;
        } else if !is_own && kind != Kind::Reply && event.counter & OF_SCHEDULE == 0 {
            self.run.begin_event(event, NO_SLOT);
            self.undeliverable(id);
            return None;
        }
        if kind == Kind::Timer {
            self.events.unlist_timer(ticket);
        }
        self.events.release(id);
        None
    }

    /// Reports the fault that has lost an event, if somebody may be waiting for that event.
    fn report_lost_event(&mut self, id: EventId, fault: Fault) {
        if let Some(recorder) = self.measurements.recorder() {
            recorder.note_loss(fault.words());
        }
        let event: &Event = &self.events[id];
        match (event.kind(), event.token()) {
            (Kind::Reply, Some(token)) => self.report_loss((event.target, token), event.row(), Leg::Reply, fault),
            (Kind::Call, _) => self.report_loss((event.sender, event.counter), event.row(), Leg::Call, fault),
            _ => {}
        }
    }

    /// Reports the fault for the calls that the current entity is serving, and for those that wait for it.
    pub(super) fn report_abandoned_calls(&mut self, fault: Fault) {
        for task in self.sleepers(self.run.slot()) {
            self.report_loss(self.tasks[task].serves, self.tasks[task].row, Leg::Service, fault);
        }
        for call in self.entities[self.run.slot()].waiting_calls() {
            let call: &Event = &self.events[call];
            self.report_loss((call.sender, call.counter), call.row(), Leg::Service, fault);
        }
    }

    fn report_loss(&mut self, call: Ticket, method: MethodRow, leg: Leg, fault: Fault) {
        let row: &Row = &self.rows[usize::from(method)];
        let (_, token) = call;
        if row.method.style == Style::Sync && token & OF_SCHEDULE == 0 {
            self.report(Report::Lost(Loss { call, method: row.id, leg, fault }));
        }
    }

    /// The synchronous calls that were lost on this core.
    pub fn losses(&mut self) -> &mut Losses {
        self.measurements.losses_mut()
    }

    /// Drops a call that no entity can take, and stops the core.
    #[cold]
    pub(super) fn undeliverable(&mut self, id: EventId) {
        self.fail(self.undeliverable_error(id));
        self.events.release(id);
    }

    pub(super) fn undeliverable_error(&self, id: EventId) -> Error {
        let event: &Event = &self.events[id];
        let sender: String =
            if event.sender == EntityId::SETUP { "set-up".to_owned() } else { format!("entity {}", event.sender) };
        let cause = format_args!("{sender} made this call, but the simulation has no such entity, or it has retired");
        let site = Site { entity_type: event.method().owner, method: Some(event.method().name), ..self.site() };
        Error::new(ErrorKind::Undeliverable, cause).at(site).with_remedy(
            "use only proxies made in this simulation, and retire an entity only when nobody will call it again; \
             one that may vanish at any time should `crash` instead",
        )
    }

    /// Delivers a crash, which ends all tasks of the current entity and wipes its volatile fields.
    pub(super) fn crash(&mut self, id: EventId) {
        let is_of_host: bool = is_of_host(&self.events[id]);
        self.events.release(id);
        self.trace_ends();
        self.report_abandoned_calls(if is_of_host { Fault::Host } else { Fault::Crash });
        if !is_of_host {
            self.abandon_work_on_host();
        } else if self.run.entity().is_agent() {
            self.withdraw_timer_of_agent();
        }
        // The crash unwinds every task, so a replay of this segment needs them all.
        if let Some(journals) = &mut self.journals {
            journals.merge(self.run.slot(), Merge::All);
        }
        if let Err(error) = self.discard_tasks() {
            return self.fail(error);
        }
        running::set(Running { entity: self.run.entity(), method: None, time: self.run.now() });
        self.entities[self.run.slot()].state.crash();
        self.end_gauges();
        let slot: &mut Slot = &mut self.entities[self.run.slot()];
        slot.extra().snapshot_state.crashed_at = slot.counter;
        slot.extra().snapshot_state.down = true;
        self.run.start_screening();
    }

    /// Delivers a restart, and if the entity was down, the call that goes with it or else that of its marked method.
    pub(super) fn restart(&mut self, id: EventId) {
        let extra = self.entities[self.run.slot()].extra.as_mut();
        let was_down: bool = extra.is_some_and(|extra| std::mem::take(&mut extra.snapshot_state.down));
        let is_plain: bool = self.events[id].row() == Revive::registered().index();
        let marked =
            is_plain.then(|| registry::call_at_restart(&self.entities[self.run.slot()].state.ty().value.id)).flatten();
        // An entity that was made on a host while that was down has not crashed, and yet starts with its host.
        let has_restarted: bool = was_down || is_of_host(&self.events[id]);
        if !has_restarted || is_plain && marked.is_none() {
            return self.events.release(id);
        }
        if let Some(make_call) = marked {
            make_call(&mut self.events[id]);
            self.run.blame(self.events[id].row());
        }
        let repeats: bool = self.events[id].token().is_some();
        self.events[id].recast(if repeats { Kind::Round } else { Kind::Call });
        self.deliver_call(id);
    }
}
