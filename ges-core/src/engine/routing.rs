//! Gives a new event its time of arrival, and queues it on this core or puts it out for another.
//!
//! Only [`effects`](super::effects) routes the events of model code.

use std::time::Duration;

use super::core::Core;
use super::data::errors::endless_instant;
use super::data::messages::{Flow, Path, SOLVER_CORE};
use super::data::report::Report;
use super::parts::directory::Location;
use super::parts::router::{Delivery, is_immune};
use crate::queue::EventId;
use crate::time::ticks;
use crate::types::event::{Event, Kind};
use crate::{EntityId, Error, Result, Time};

impl Core {
    /// Routes an event that has its sender and its counter, and leaves `after` nanoseconds from now.
    ///
    /// This is the common case of [`route_any`](Self::route_any), in straight-line code. A change to one of the two must
    /// be made in the other too.
    #[inline(always)]
    pub(super) fn route(&mut self, id: EventId, after: u64) {
        let now: Time = self.run.now();
        let event: &mut Event = &mut self.events[id];
        let networked: bool = event.target != self.run.entity();
        // No branch depends on `networked` alone, which in many models is a matter of chance.
        let location: Option<Location> = self.entities.quick_location(event.target, networked, self.run.slot());
        let is_plain: bool = self.router.plain_delay().is_some() & !self.entities.has_families();
        let delay: u64 = std::hint::select_unpredictable(networked, self.router.plain_delay().unwrap_or(0), 0);
        let time = Time::from_nanos(now.as_nanos().saturating_add(delay).saturating_add(after));
        let Some(location) = location.filter(|_| (is_plain | !networked) & (now < time) & (time < Time::MAX)) else {
            return self.route_any(id, after);
        };
        event.time = time;
        event.generation = 0;
        event.set_networked(networked);
        match location {
            Location::Here(slot) => self.events.enqueue(id, time, slot, now),
            Location::Away(core) => self.export(id, core),
        }
    }

    #[inline(never)]
    pub(super) fn route_any(&mut self, id: EventId, after: u64) {
        let target: EntityId = self.events[id].target;
        let is_own: bool = target == self.run.entity();
        let location = if is_own { Some(Location::Here(self.run.slot())) } else { self.entities.location(target) };
        let (delay, networked) = match self.router.plain_delay() {
            _ if is_own || self.entities.are_relatives(self.run.slot(), location) => (0, false),
            Some(delay) => (delay, true),
            None if self.router.is_local() => (0, false),
            None if let Some(delay) = self.fixed_delay(id) => (delay, false),
            None => match self.delivery(id, after) {
                Ok(Delivery::Network(delay)) => (delay, true),
                Ok(Delivery::Flow(path)) => return self.route_flow(id, after, path),
                Err(error) => return self.abort_send(id, error),
            },
        };
        let Some(mut time) = self.run.arrival_time(after, delay) else {
            return self.abort_send(id, Error::clock_overflow());
        };
        if self.router.shifts_arrivals() {
            time = self.router.after_pauses(&self.events[id], time);
            time = if networked { self.in_order(id, after, time) } else { time };
            if networked && self.shared.host_needed_until(self.run.entity()).is_some() {
                self.report(Report::InFlight(self.run.entity(), time));
            }
        }
        let mut generation: u32 = 0;
        if time == self.run.now() {
            let limit: u32 = self.settings.limits.zero_delay_events;
            if self.run.key().generation >= limit {
                return self.abort_send(id, endless_instant(limit));
            }
            generation = self.run.key().generation + 1;
        }
        let event: &mut Event = &mut self.events[id];
        event.time = time;
        event.generation = generation;
        event.set_networked(networked);
        debug_assert!(event.key() > self.run.key(), "an effect follows its cause");
        match location {
            Some(Location::Away(core)) => self.export(id, core),
            Some(Location::Here(slot)) => self.enqueue(id, time, Some(slot), self.last_event()),
            // The lender knows where the target is, and gets all that a borrower puts out.
            None if self.run.is_borrowing() => self.export(id, 0),
            None => self.enqueue(id, time, None, self.last_event()),
        }
    }

    /// Whether an event of the current entity goes through the network. This follows [`route_any`](Self::route_any).
    pub(super) fn crosses_network(&self, id: EventId) -> bool {
        let target: EntityId = self.events[id].target;
        let is_near: bool =
            target == self.run.entity() || self.entities.are_relatives(self.run.slot(), self.entities.location(target));
        !is_near && !self.router.is_local() && self.fixed_delay(id).is_none()
    }

    /// The time that a message gets in place of `time`, if delivery is ordered. It leaves `after` nanoseconds from now.
    fn in_order(&mut self, id: EventId, after: u64, time: Time) -> Time {
        let event: &Event = &self.events[id];
        if !self.settings.network.is_ordered || is_immune(event.kind()) {
            return time;
        }
        self.keep_order(event.target, self.run.now().saturating_add(Duration::from_nanos(after)), time)
    }

    /// The delay that the event's method has of its own, which no fault touches.
    #[inline]
    fn fixed_delay(&self, id: EventId) -> Option<u64> {
        let event: &Event = &self.events[id];
        let [call, reply] = self.rows[usize::from(event.row())].method.delays?;
        Some(ticks(if event.kind() == Kind::Reply { reply } else { call }))
    }

    /// How the network takes an event to another family, if it leaves `after` nanoseconds from now.
    #[inline(never)]
    fn delivery(&mut self, id: EventId, after: u64) -> Result<Delivery> {
        let event: &mut Event = &mut self.events[id];
        let now: Time = self.run.now();
        let delivery: Delivery = self.router.delivery(event, now, after, &mut self.shared, &mut self.scratch)?;
        if let Delivery::Network(delay) = delivery
            && self.shared.host_needed_until(self.run.entity()).is_some()
        {
            let arrival: Time = now.saturating_add(Duration::from_nanos(delay.saturating_add(after)));
            self.report(Report::InFlight(self.run.entity(), arrival));
        }
        Ok(delivery)
    }

    /// Hands an event to the flow solver, on this core or another.
    fn route_flow(&mut self, id: EventId, after: u64, mut path: Path) {
        let Some(mut begins) = self.run.arrival_time(after, path.latency as u64) else {
            return self.abort_send(id, Error::clock_overflow());
        };
        if self.settings.network.is_ordered {
            // The flows of one pair begin in order, and the scheduler lets each wait for the one before.
            begins = self.in_order(id, after, begins);
            path.latency = (begins.as_nanos() - self.run.now().as_nanos() - after) as f64;
        }
        let mut event: Event = self.events.remove(id);
        event.time = begins;
        event.generation = 0;
        event.set_networked(true);
        let solver_due = Time::from_nanos(begins.as_nanos() - self.settings.network.lookahead);
        if self.index == SOLVER_CORE {
            self.accept_flow(Flow { event, path });
            self.run.lower_bound(solver_due);
        } else {
            self.measurements.count_remote_event();
            self.effects.hold_back(solver_due);
            self.effects.outbox_mut().flows.push(Flow { event, path });
        }
    }

    /// Puts a stored event out for another core.
    #[inline(never)]
    pub(super) fn export(&mut self, id: EventId, core: u32) {
        if !self.effects.defers_exports() {
            let event: Event = self.events.remove(id);
            return self.put_out(event, core);
        }
        let time: Time = self.events[id].time;
        self.measurements.count_remote_event();
        self.run.lower_bound(self.run.first_answer(time));
        self.effects.defer_export(id, time, core, &mut self.events);
    }

    /// Puts an event out for another core.
    #[inline(always)]
    pub(super) fn put_out(&mut self, event: Event, core: u32) {
        self.measurements.count_remote_event();
        self.run.lower_bound(self.run.first_answer(event.time));
        self.effects.export(event, core as usize);
    }

    /// Drops an event that cannot be sent, and stops the core.
    #[cold]
    pub(super) fn abort_send(&mut self, id: EventId, error: Error) {
        self.events.release(id);
        self.fail(error);
    }
}
