//! Takes events off the queue and delivers them to their entities, under the borrowing rule.

use std::time::{Duration, Instant};

use super::core::Core;
use super::data::errors::endless_instant;
use super::data::messages::Outbox;
use super::parts::ids::{NO_SLOT, SlotId};
use super::parts::measurements::Measurements;
use super::parts::run_state::Chaining;
use super::parts::slot::Slot;
use super::parts::wait::Woken;
use super::parts::wait_queue::{Turn, Waiter};
use crate::id::Ticket;
use crate::memory::prefetch_for_write;
use crate::queue::{Entry, EventId};
use crate::types::event::{Event, Key, Kind};
use crate::types::method::Handler;
use crate::types::registry::Row;
use crate::{Time, hash};

/// A batch from another core is prefetched this many events ahead.
const READ_AHEAD: usize = 16;

impl Core {
    /// Runs the events before `bound`. Returns false if it stopped early, after about `most` of them.
    pub fn run(&mut self, bound: Time, most: u64) -> bool {
        debug_assert!(self.run.has_failed() || self.speculation.history().is_empty(), "speculation has not ended");
        self.shared.catch_up(self.last_event());
        if let Some(tracer) = self.measurements.cost_tracer() {
            tracer.restart_clock();
        }
        let last: u64 = self.events_run().saturating_add(most);
        loop {
            // The events may give the solver earlier work, and so lower this bound.
            self.run.set_bound(self.limit(bound).min(self.shared.next_due()));
            self.run_events(last);
            let is_cut_short: bool = self.run.take_interrupt() || self.events_run() >= last;
            if is_cut_short || self.run.has_failed() || self.run.bound() >= self.limit(bound) {
                self.debug_check();
                return !is_cut_short;
            }
            if self.shared.next_due() <= self.run.bound() {
                self.run_solver();
                self.trace_solver();
            }
        }
    }

    /// Lets the core run ahead of the others, which take at least `lookahead` to answer what it sends them. It then
    /// stops before any such answer, whatever its bound. `None` leaves that to the protocol.
    pub fn set_reaction(&mut self, lookahead: Option<Duration>) {
        self.run.set_reaction(lookahead.unwrap_or(Duration::MAX));
    }

    /// The first of `bound`, the model's stop, the next change to a host, and the earliest answer to what is in the outbox.
    #[inline]
    #[must_use]
    pub fn limit(&self, bound: Time) -> Time {
        let outbox: &Outbox = self.effects.outbox();
        let answer: Time = self.run.first_answer(outbox.earliest.unwrap_or(Time::MAX));
        bound.min(answer).min(outbox.stop.unwrap_or(Time::MAX)).min(self.shared.host_change())
    }

    /// Runs events up to the bound, or until about `last` have run in all.
    fn run_events(&mut self, last: u64) {
        // The solver's time is left out of the load, since no move can shift it.
        let start: Option<Instant> = self.measurements.sampler().is_some().then(Instant::now);
        let chaining: Chaining =
            self.chaining(if self.journals.is_some() { Chaining::Journalled } else { Chaining::Plain });
        self.run.limit_chains(last);
        self.defer_exports();
        self.guarded(|core| {
            while core.events_run() < last
                && let Some(entry) = core.events.pop_before(core.run.bound())
            {
                if core.events_run() < core.run.watch_from() {
                    core.run.set_chaining(chaining);
                    let has_arrived: bool = core.arrive(entry);
                    if has_arrived {
                        core.deliver(entry.id());
                    }
                } else {
                    core.handle_watched(entry, last);
                }
            }
            Ok(())
        });
        self.run.set_chaining(Chaining::Off);
        self.effects.set_defers_exports(false, &mut self.events);
        if let (Some(sampler), Some(start)) = (self.measurements.sampler_mut(), start) {
            sampler.add_busy_time(start.elapsed());
        }
    }

    /// Has the events for other cores go into the outbox in batches, if the core can. The caller must end that.
    pub(super) fn defer_exports(&mut self) {
        // A snapshot looks through the stored events, and must not find one that has left.
        self.effects.set_defers_exports(self.journals.is_none(), &mut self.events);
    }

    /// The `wanted` way to chain calls, unless the run has a trace, which must see the start and the end of each call.
    pub(super) fn chaining(&self, wanted: Chaining) -> Chaining {
        if self.settings.trace.is_none() { wanted } else { Chaining::Off }
    }

    /// Delivers one event on its own, for a transcript, a cost trace, an observer or a load sample. Chains still end when `last` events have run.
    #[inline(never)]
    pub(super) fn handle_watched(&mut self, entry: Entry, last: u64) {
        self.run.set_chaining(Chaining::Off);
        if self.settings.transcript.is_some() {
            self.handle_observed(entry);
        } else if self.measurements.cost_tracer().is_some() {
            self.handle_cost_traced(entry);
        } else if self.measurements.observer().is_some() {
            self.handle_for_observer(entry);
        } else {
            self.handle_sample(entry);
            self.run.limit_chains(last);
        }
    }

    /// Runs the events before `end` while it is this core's turn. The turn ends before any event that comes after
    /// `last` in the order of all, or after an event that this core has sent away. Returns the first of the events sent.
    pub fn run_in_turn(&mut self, last: Option<Key>, end: Time) -> Option<Key> {
        let ties: Option<u64> = self.settings.ties;
        let mut first_sent: Option<Key> = None;
        let mut seen: Vec<usize> = self.effects.outbox().events.iter().map(Vec::len).collect();
        self.guarded(|core| {
            while !core.run.has_failed()
                && let Some(entry) = core.events.pop_before(end)
            {
                let order: Key = core.events[entry.id()].key().reordered(ties);
                if last.into_iter().chain(first_sent).any(|limit| order > limit) {
                    core.events.put_back(entry);
                    break;
                }
                core.handle_alone(entry);
                for (events, seen) in core.effects.outbox().events.iter().zip(&mut seen) {
                    let new_orders = events[*seen..].iter().map(|event| event.key().reordered(ties));
                    first_sent = new_orders.chain(first_sent).min();
                    *seen = events.len();
                }
            }
            Ok(())
        });
        self.debug_check();
        first_sent
    }

    /// Delivers one event from the queue, outside the main loop.
    #[inline(never)]
    pub(super) fn handle_alone(&mut self, entry: Entry) {
        let has_arrived: bool = self.arrive(entry);
        if has_arrived {
            self.deliver(entry.id());
        }
    }

    /// Takes an event that another core has sent, for an entity of this core.
    #[inline]
    pub fn accept(&mut self, event: Event) {
        debug_assert!(event.time >= self.stats().last_event, "an event has arrived in the past of its core");
        self.add_event(event);
    }

    /// Takes all `events` that another core has sent, and leaves the list empty.
    pub fn accept_all(&mut self, events: &mut Vec<Event>) {
        let now: Time = self.last_event();
        let first: *const Event = events.as_ptr();
        for (at, event) in events.iter_mut().enumerate() {
            debug_assert!(event.time >= self.stats().last_event, "an event has arrived in the past of its core");
            prefetch_for_write(first.wrapping_add(at + READ_AHEAD));
            let id: EventId = self.events.import(event);
            self.enqueue_stored(id, now);
        }
        events.clear();
    }

    /// Stores and queues an event that comes from another core, a migration, a checkpoint or a rollback. A timer is also
    /// listed, so that it can be cancelled.
    #[inline]
    pub(super) fn add_event(&mut self, event: Event) -> EventId {
        self.add_event_as_of(event, self.last_event())
    }

    /// As [`add_event`](Self::add_event). The queue adapts to the events that it gets shortly after `now`.
    #[inline(always)]
    pub(super) fn add_event_as_of(&mut self, event: Event, now: Time) -> EventId {
        let id: EventId = self.events.store(event);
        self.enqueue_stored(id, now);
        id
    }

    #[inline(always)]
    fn enqueue_stored(&mut self, id: EventId, now: Time) {
        let event: &Event = &self.events[id];
        let time: Time = event.time;
        let slot: Option<SlotId> = self.entities.slot_of(event.target);
        let timer: Option<Ticket> = (event.kind() == Kind::Timer).then_some((event.sender, event.counter));
        self.enqueue(id, time, slot, now);
        if let Some(ticket) = timer {
            self.events.list_timer(ticket, id);
        }
    }

    /// Queues a stored event. An unknown target is reported when the event is due, which is the same moment on any
    /// number of cores.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, id: EventId, time: Time, slot: Option<SlotId>, now: Time) {
        if slot.is_none() {
            self.run.start_screening();
        }
        self.events.enqueue(id, time, slot.unwrap_or(NO_SLOT), now);
    }

    /// Makes an event from the queue the current one, counts it and journals it. Returns false if the event is not to
    /// be delivered.
    #[inline(always)]
    pub(super) fn arrive(&mut self, entry: Entry) -> bool {
        let id: EventId = entry.id();
        let mut slot: SlotId = entry.slot();
        self.prefetch();
        if self.run.is_screening() {
            let Some(at) = self.screen(id, slot) else { return false };
            slot = at;
        }
        let event: &Event = &self.events[id];
        self.run.begin_event(event, slot);
        count_arrival(event, &self.rows[usize::from(event.row())], &mut self.entities[slot], &mut self.measurements);
        self.record_input(id)
    }

    /// Does all that the current event sets off in its entity.
    #[inline(always)]
    pub(super) fn deliver(&mut self, id: EventId) {
        match self.events[id].kind() {
            Kind::Call | Kind::Round | Kind::Start => self.deliver_call(id),
            Kind::Reply => self.deliver_reply(id),
            Kind::Wake => self.deliver_wake_up(id),
            Kind::Timer => self.fire_timer(id),
            Kind::Crash => self.crash(id),
            Kind::Restart => self.restart(id),
            Kind::Spent => unreachable!("the queue skips spent events"),
        }
        if self.run.is_retiring() || self.entities.is_waited_for(self.run.slot()) {
            self.serve_wait_queue();
        }
    }

    /// [`deliver`](Self::deliver) for the callers outside the main loop, which share this one copy of its code.
    #[inline(never)]
    pub(super) fn deliver_out_of_line(&mut self, id: EventId) {
        self.deliver(id);
    }

    #[inline(always)]
    pub(super) fn deliver_call(&mut self, id: EventId) {
        if let Some(handler) = self.admit(id) {
            self.start_task(id, handler);
        }
    }

    /// Returns the handler of a call that can start now. A call that cannot joins its entity's wait queue.
    #[inline(always)]
    pub(super) fn admit(&mut self, id: EventId) -> Option<&'static Handler> {
        let state = &self.entities[self.run.slot()].state;
        match self.rows[usize::from(self.events[id].row())].handler(&state.ty().value.id) {
            Some(handler) if state.admits(handler.access) => return Some(handler),
            Some(handler) => {
                self.report_waiting_call(handler);
                self.add_waiter(Waiter::Call(id, handler));
            }
            None => self.undeliverable(id),
        }
        None
    }

    /// Adds a call or a resumption to the wait queue of the current entity.
    #[inline(never)]
    pub(super) fn add_waiter(&mut self, waiter: Waiter) {
        self.tasks.add_waiter(&mut self.entities[self.run.slot()], waiter);
    }

    /// Lets waiters into the current entity for as long as it admits one, or retires it if it has asked for that.
    #[inline(never)]
    pub(super) fn serve_wait_queue(&mut self) {
        if let Some(journals) = &mut self.journals {
            journals.set_turns(0);
        }
        let limit: u32 = self.settings.limits.zero_delay_events;
        // Tasks can wake each other for ever with no event between, through a queue or a condition.
        let mut resumptions_left: usize = self.entities[self.run.slot()].suspended() + limit as usize;
        while !self.run.has_failed() {
            if self.run.is_retiring() {
                return self.retire_now();
            }
            if self.journals.is_some() && !self.record_turn() {
                return;
            }
            let Some(turn) = self.tasks.next_turn(&mut self.entities[self.run.slot()]) else { return };
            let has_resumed: bool = self.take_turn(turn);
            resumptions_left = match resumptions_left.checked_sub(has_resumed.into()) {
                Some(left) => left,
                None => return self.fail(endless_instant(limit)),
            };
        }
    }

    /// Runs what the wait queue has chosen. Returns whether a suspended task went on.
    fn take_turn(&mut self, turn: Turn) -> bool {
        match turn {
            Turn::Waiter(Waiter::Call(id, handler)) => {
                self.report_wait(handler, self.events[id].time);
                self.start_task(id, handler);
                false
            }
            Turn::Waiter(Waiter::Resumption(task)) | Turn::Holder(task) => {
                self.resume_task(task);
                true
            }
            Turn::Watcher(task) => {
                let token: u64 = self.tasks[task].wait.token;
                self.wake(task, Woken::Changed);
                self.tasks[task].wait.token != token
            }
        }
    }
}

/// Counts an event, and adds it to the digest of its entity.
#[inline(always)]
pub(super) fn count_arrival(event: &Event, row: &Row, slot: &mut Slot, measurements: &mut Measurements) {
    let what: u64 = row.id.wrapping_add(event.kind() as u64);
    slot.digest = hash::fold_pair(slot.digest, event.sender.as_u64(), event.time.as_nanos() ^ what);
    measurements.count_event(event.time);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, id, settings, time};

    /// Such a timer comes from a core that has given up all its entities.
    #[test]
    fn the_timer_of_a_retired_entity_can_change_cores_and_is_dropped_when_due() {
        let mut core = Core::new(0, settings());
        let mut timer = event(Kind::Timer, 10, 0);
        timer.target = id(1);
        core.accept(timer);
        assert!(core.run(time(10), 100));
        core.events.check();
        assert!(core.run(time(11), 100));
        core.events.check();
        assert_eq!((core.next_time(), core.stats().events, core.failure().is_none()), (Time::MAX, 0, true));
    }
}
