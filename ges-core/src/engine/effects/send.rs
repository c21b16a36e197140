//! Sends: the events that model code makes, and those of its own that it takes back.

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::data::manifest::unordered_hash;
use crate::engine::data::messages::{AntiMessage, Cancellation};
use crate::engine::data::round_trip;
use crate::engine::parts::directory::Location;
use crate::engine::parts::history::Effect;
use crate::queue::EventId;
use crate::types::event::{Event, Key, Kind};
use crate::value::Hazard;
use crate::{EntityId, Error, Result, Time, hash};

impl Core {
    /// Sends the event that `fill` makes from the current entity, leaving `after` nanoseconds from now.
    /// Returns the event's counter.
    #[inline(always)]
    pub(crate) fn send(&mut self, after: u64, fill: impl FnOnce(&mut Event)) -> u64 {
        let (_, counter) = self.send_new(after, fill);
        counter
    }

    /// Sends a reply that leaves `after` nanoseconds from now, and may have a `stated` size.
    #[inline(always)]
    pub(crate) fn send_reply(&mut self, after: u64, stated: Option<u64>, fill: impl FnOnce(&mut Event)) {
        if stated.is_some() {
            self.router.set_reply_size(stated);
        }
        self.send(after, fill);
        if stated.is_some() {
            self.router.set_reply_size(None);
        }
    }

    /// Sends an event, and returns its id and its counter. The id is good only if the event was queued on this core.
    #[inline(always)]
    pub(crate) fn send_new(&mut self, after: u64, fill: impl FnOnce(&mut Event)) -> (EventId, u64) {
        let counter: u64 = self.new_token();
        let (id, event) = self.events.allocate();
        fill(event);
        event.sender = self.run.entity();
        event.counter = counter;
        if !self.effects.has_slow_sends() {
            self.route(id, after);
        } else {
            self.record_send(id, after);
        }
        (id, counter)
    }

    /// Sends on an event that was delivered, or copied from one.
    pub(crate) fn resend(&mut self, id: EventId, after: u64) {
        let old: Event = self.events.remove(id);
        self.send(after, |event| std::mem::forget(std::mem::replace(event, old)));
    }

    /// Does with a new event what the mode calls for. The outputs of an unjournalled call are not hashed.
    #[inline(never)]
    fn record_send(&mut self, id: EventId, after: u64) {
        if self.effects.is_recording() && !self.run.is_unjournalled() {
            self.record_hashed_send(id, after);
        } else if self.effects.mode() == Mode::Replay {
            self.release_unsent(id);
        } else {
            self.route_or_hold(id, after);
        }
    }

    #[inline(never)]
    fn record_hashed_send(&mut self, id: EventId, after: u64) {
        let mode: Mode = self.effects.mode();
        let recorded = if mode == Mode::Setup { self.stage_send(id, after) } else { self.hash_send(id, after) };
        match (recorded, mode) {
            (Ok(()), Mode::Live) if !self.effects.holds_or_alters_sends() => self.route(id, after),
            (Ok(()), Mode::Live | Mode::Speculative) => self.route_or_hold(id, after),
            (Ok(()), Mode::Replay | Mode::Setup) => self.release_unsent(id),
            (Err(error), _) => self.abort_send(id, error),
        }
    }

    #[inline(never)]
    fn release_unsent(&mut self, id: EventId) {
        self.events.release(id);
    }

    #[inline(never)]
    fn stage_send(&mut self, id: EventId, after: u64) -> Result<()> {
        let mut event: Event = self.events[id].move_out();
        let due: Time = self.run.arrival_time(after, 0).ok_or_else(Error::clock_overflow)?;
        event.time = self.router.after_pauses(&event, due);
        event.generation = 0;
        let staged = self.effects.staged();
        if staged.manifest.fingerprint.is_some() {
            self.scratch.clear();
            Error::catch(|| event.measure_value(&mut self.scratch))?;
            let method: u64 = self.rows[usize::from(event.row())].id;
            let value: u64 = unordered_hash(&self.scratch);
            staged.manifest.add_to_fingerprint(&[event.target.as_u64(), event.time.as_nanos(), method, value]);
        }
        if staged.manifest.keeper(event.target) == self.settings.ranks.own() {
            staged.push_event(event);
        }
        Ok(())
    }

    /// Adds an event and its value to the hash of the current entity's outputs, and to the trace.
    #[inline(always)]
    fn hash_send(&mut self, id: EventId, after: u64) -> Result<()> {
        let event: &mut Event = &mut self.events[id];
        let value: u64 = if event.has_value() { Error::catch(|| event.hash_value())? } else { 0 };
        let what: u64 = self.rows[usize::from(event.row())].id ^ event.token().unwrap_or(0);
        let output: u64 = hash::fold_pair(value ^ what, event.target.as_u64(), after);
        self.hash_output(output);
        if self.settings.trace.is_some() {
            self.trace_send(id);
        }
        Ok(())
    }

    /// Adds to the hash of the current entity's outputs, by which a replay and a transcript are checked.
    #[inline(always)]
    pub(super) fn hash_output(&mut self, output: u64) {
        self.measurements.add_step_output(output);
        if let Some(journals) = &mut self.journals {
            journals.add_output(self.run.slot(), self.run.now(), output);
        }
    }

    /// Routes an event, or holds it until the running expanded call returns.
    #[inline(always)]
    fn route_or_hold(&mut self, id: EventId, after: u64) {
        if self.effects.holds_or_alters_sends() {
            self.hold_or_alter(id, after);
        } else {
            self.route_undoably(id, after);
        }
    }

    #[inline(never)]
    fn hold_or_alter(&mut self, id: EventId, after: u64) {
        let after: u64 = self.true_delay(id, after);
        if self.effects.is_expanded() {
            self.effects.held().push((id, after))
        } else {
            self.route_with_duplicate(id, after)
        }
    }

    /// Routes an event, and its duplicate if a fault makes one.
    #[inline]
    pub(super) fn route_with_duplicate(&mut self, id: EventId, after: u64) {
        let duplicate: Option<(EventId, u64)> =
            self.settings.network.faults.is_some().then(|| self.duplicate(id, after)).flatten();
        self.route_undoably(id, after);
        if let Some((copy, later)) = duplicate {
            self.route_undoably(copy, later);
        }
    }

    /// Routes an event, and gives it an undo record if the running event is speculative.
    #[inline(never)]
    fn route_undoably(&mut self, id: EventId, after: u64) {
        let target: EntityId = self.events[id].target;
        let exported_before: u64 = self.measurements.stats().remote_events;
        if self.settings.network.faults.is_none() {
            self.route(id, after);
        } else {
            self.route_any(id, after);
        }
        if self.effects.mode() != Mode::Speculative {
            return;
        }
        let is_exported: bool = self.measurements.stats().remote_events > exported_before;
        let key: Key = match is_exported.then(|| self.entities.location(target)).flatten() {
            Some(Location::Away(core)) => self.stamp_export(core as usize),
            // The send has failed, which leaves nothing to undo.
            _ if self.events[id].kind() == Kind::Spent => return,
            _ => self.events[id].key(),
        };
        self.speculation.history_mut().add_sent((AntiMessage { key, target }, id));
    }

    /// Adds a stamp, if the protocol uses those, to the event that has just gone out to `core`. Returns the event's key.
    fn stamp_export(&mut self, core: usize) -> Key {
        let outbox = self.effects.outbox_mut();
        let key: Key = outbox.events[core].last().expect("it was put out").key();
        if self.speculation.cancellation() == Cancellation::Stamps {
            outbox.stamps[core].push(self.run.now());
            self.run.lower_bound(key.time);
        }
        key
    }

    /// Sends the timer that `fill` makes, which is addressed to the current entity. Returns the timer's counter.
    pub(crate) fn set_timer(&mut self, after: u64, fill: impl FnOnce(&mut Event)) -> Result<u64> {
        self.task()?;
        let (id, counter) = self.send_new(after, fill);
        self.list_timer(counter, id);
        Ok(counter)
    }

    /// Moves a pending timer of the current entity to `after` nanoseconds from now. Returns its new counter.
    pub(crate) fn move_timer(&mut self, counter: u64, after: u64) -> u64 {
        let new_counter: u64 = self.new_token();
        self.hash_output(after);
        if let Some(mut event) = self.withdraw_timer(counter).filter(|event| event.kind() == Kind::Timer) {
            event.counter = new_counter;
            let id: EventId = self.events.store(event);
            self.route_or_hold(id, after);
            self.list_timer(new_counter, id);
        }
        new_counter
    }

    /// Lists a timer that has just been sent, if it was queued.
    fn list_timer(&mut self, counter: u64, id: EventId) {
        if matches!(self.effects.mode(), Mode::Live | Mode::Speculative) && !self.run.has_failed() {
            self.events.list_timer((self.run.entity(), counter), id);
        }
    }

    /// Takes a timer of the current entity out of the queue. A replay finds none, since it has queued none.
    pub(crate) fn withdraw_timer(&mut self, counter: u64) -> Option<Event> {
        let id: EventId = self.events.unlist_timer((self.run.entity(), counter))?;
        Some(self.withdraw(id))
    }

    /// Withdraws the one timer of the current entity, an agent that crashes. It would keep the run going until the end of work that
    /// no longer exists. Each counter is looked at once in a run.
    pub(crate) fn withdraw_timer_of_agent(&mut self) {
        let (agent, slot) = (self.run.entity(), &self.entities[self.run.slot()]);
        let mut since_last_crash = slot.snapshot_state().map_or(0, |state| state.crashed_at)..=slot.counter;
        if self.effects.mode() != Mode::Replay
            && let Some(timer) = since_last_crash.rfind(|&counter| self.events.has_timer((agent, counter)))
            && let Some(id) = self.events.unlist_timer((agent, timer))
        {
            self.withdraw(id);
        }
    }

    /// Takes one of the current entity's own events out of the queue. Returns a spent event if a speculative event
    /// cannot do that.
    pub(crate) fn withdraw(&mut self, id: EventId) -> Event {
        if let Some(unsent) = self.take_held(id) {
            return unsent;
        }
        let mut event: Event = self.events.cancel(id);
        if self.effects.mode() != Mode::Speculative {
            return event;
        }
        match self.faithful_copy(&mut event) {
            Some(copy) => {
                self.speculation.note(Effect::Withdrawn(Box::new(copy)));
                event
            }
            None => {
                // The rollback that follows needs the original, and nothing that the running event does will last.
                self.speculation.note(Effect::Withdrawn(Box::new(event)));
                self.defer_running_event();
                Event::spent()
            }
        }
    }

    /// A copy of an event through serde, unless serde fails or may change the event's value.
    fn faithful_copy(&mut self, event: &mut Event) -> Option<Event> {
        let copy = || {
            if event.profile().iter().flat_map(|profile| &profile.hazards).any(Hazard::is_avoided) {
                return Ok(None);
            }
            round_trip::of_event(event, &mut self.scratch).map(|(copy, _)| Some(copy))
        };
        Error::catch(copy).ok().flatten()
    }
}
