//! Takes events off the queue and delivers them to their entities, under the borrowing rule.

use std::time::Instant;

use super::line::{Turn, Waiter};
use super::slot::{NO_SLOT, Slot};
use super::tasks::Job;
use super::waits::Woken;
use super::{Core, Current, Event, Key, Stats};
use crate::queue::{Entry, EventId};
use crate::types::event::Kind;
use crate::types::method::Handler;
use crate::types::registry::Row;
use crate::{EntityId, Time, hash};

impl Core {
    /// Runs the events before `bound`. Returns false if it stopped early, after about `most` of them.
    pub fn run(&mut self, bound: Time, most: u64) -> bool {
        self.world.catch_up(self.stats.last_event);
        let last = self.stats.events.saturating_add(most);
        let limit = |core: &Self| core.outbox.stop.map_or(bound, |stop| stop.min(bound));
        loop {
            // The events may give the solver earlier work, and lower this.
            self.bound = limit(self).min(self.solver_due());
            self.run_events(last);
            if self.stats.events >= last || self.failure.is_some() || self.bound >= limit(self) {
                return self.stats.events < last;
            }
            if self.solver_due() <= self.bound {
                self.run_solver();
            }
        }
    }

    /// Runs events up to the bound, or until about `last` have run in all.
    fn run_events(&mut self, last: u64) {
        // The solver's time is left out, since no move can shift it.
        let start = self.sampler.is_some().then(Instant::now);
        let may_chain = self.settings.trace.is_none();
        self.chain_until = self.watch_from.min(last);
        self.guarded(|core| {
            while core.stats.events < last
                && let Some(entry) = core.queue.pop_before(core.bound)
            {
                let is_plain = core.stats.events < core.watch_from;
                core.chaining = is_plain && may_chain;
                if is_plain {
                    if core.arrive(entry) {
                        core.deliver(entry.id());
                    }
                } else if core.settings.transcript.is_some() {
                    core.handle_in_view(entry);
                } else {
                    core.handle_sample(entry);
                    core.chain_until = core.watch_from.min(last);
                }
            }
            Ok(())
        });
        self.chaining = false;
        self.sampler.iter_mut().zip(start).for_each(|(sampler, start)| sampler.busy += start.elapsed());
    }

    /// Runs its events before `end` that come no later than `last` in the order of all, and than any that it sends
    /// away. Returns the first of those.
    pub fn run_in_turn(&mut self, last: Option<Key>, end: Time) -> Option<Key> {
        let (mut sent, ties) = (None::<Key>, self.settings.ties);
        let mut seen: Vec<_> = self.outbox.events.iter().map(Vec::len).collect();
        self.guarded(|core| {
            while let Some(entry) = core.failure.is_none().then(|| core.queue.pop_before(end)).flatten() {
                let key = core.queue.store[entry.id()].key().reordered(ties);
                if last.into_iter().chain(sent).any(|limit| key > limit) {
                    core.queue.put_back(entry);
                    break;
                }
                core.handle_alone(entry);
                for (events, seen) in core.outbox.events.iter().zip(&mut seen) {
                    let new = &events[std::mem::replace(seen, events.len())..];
                    sent = new.iter().map(|event| event.key().reordered(ties)).chain(sent).min();
                }
            }
            Ok(())
        });
        sent
    }

    /// Delivers an event, outside the main loop.
    #[inline(never)]
    pub(super) fn handle_alone(&mut self, entry: Entry) {
        if self.arrive(entry) {
            self.deliver(entry.id());
        }
    }

    /// Takes an event for an entity of this core.
    #[inline]
    pub fn accept(&mut self, event: Event) {
        self.take_in(event);
    }

    #[inline]
    fn take_in(&mut self, event: Event) -> EventId {
        let (time, slot) = (event.time, self.directory.slot_of(event.target));
        let id = self.queue.store.insert(event);
        self.enqueue(id, time, slot);
        id
    }

    /// Likewise for one that was queued before, and so may be a timer.
    pub(super) fn take_back(&mut self, event: Event) -> EventId {
        let (kind, ticket) = (event.kind(), (event.sender, event.counter));
        let id = self.take_in(event);
        if kind == Kind::Timer {
            self.timers.insert(ticket, id);
        }
        id
    }

    /// The slot of an event's target, which is `queued_for` unless the entity has left that since.
    #[inline]
    pub(super) fn slot_of_target(&self, target: EntityId, queued_for: u32) -> Option<u32> {
        Some(queued_for).filter(|&at| self.slots.id(at) == Some(target)).or_else(|| self.directory.slot_of(target))
    }

    /// An unknown target is reported when the event is due, which is the same moment on any number of cores.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, id: EventId, time: Time, slot: Option<u32>) {
        if slot.is_none() {
            self.screening = true;
        }
        self.queue.push(id, time, slot.unwrap_or(NO_SLOT), self.stats.last_event);
    }

    /// The running fiber's call has returned. If the next event is another call that can start, returns that.
    ///
    /// A stream of calls that never suspend thus runs with no stack switch. Anything less plain goes back to `run`.
    #[inline(always)]
    pub(super) fn next_job<const JOURNALS: bool>(&mut self) -> Option<Job> {
        let (id, entry) = (self.current.task?, self.queue.peek_ready(self.bound)?);
        let (task, left) = (&mut self.tasks[id], &mut self.slots[self.current.slot]);
        let call = &self.queue.store[entry.id()];
        if !self.chaining || call.kind() != Kind::Call || task.rare.is_some() || left.has_line() {
            return None;
        }
        if JOURNALS && self.stats.events >= self.chain_until {
            return None;
        }
        task.leave(left);
        // A snapshot may need a deeper stack than a fiber has.
        let journal = if JOURNALS { Some(self.journals.as_mut()?.unless_due(entry.slot())?) } else { None };
        if self.screening || JOURNALS && call.has_value() {
            let handler = self.arrive_with_books(entry)?;
            return Some(self.begin_job(id, entry.id(), handler));
        }

        // This is `arrive`, `admit` and `begin_job` for a call that can start, with nothing to screen or serialise.
        let (row, slot) = (&self.rows[usize::from(call.row())], &mut self.slots[entry.slot()]);
        let handler = row.handler(&slot.state.ty().value.id).filter(|handler| slot.state.admits(handler.access))?;
        self.current = Current::of(call, entry.slot());
        note_arrival(call, row, slot, &mut self.stats);
        if let Some(journal) = journal {
            call.encode_header(journal);
        }
        let job = task.enter(id, slot, self.queue.store.vacate(entry.id()), handler, &mut self.current);
        self.queue.skip();
        self.prefetch();
        Some(job)
    }

    #[inline(never)]
    fn arrive_with_books(&mut self, entry: Entry) -> Option<&'static Handler> {
        self.queue.skip();
        if self.arrive(entry) { self.admit(entry.id()) } else { None }
    }

    /// Makes an event from the queue the current one, and does its books. False if it is not to be delivered.
    #[inline(always)]
    pub(super) fn arrive(&mut self, entry: Entry) -> bool {
        let (id, mut slot) = (entry.id(), entry.slot());
        self.prefetch();
        if self.screening {
            let Some(at) = self.screen(id, slot) else { return false };
            slot = at;
        }
        let event = &self.queue.store[id];
        self.current = Current::of(event, slot);
        note_arrival(event, &self.rows[usize::from(event.row())], &mut self.slots[slot], &mut self.stats);
        self.record_input(id)
    }

    pub(super) fn begin(&mut self, slot: u32, id: EventId) {
        self.current = Current::of(&self.queue.store[id], slot);
    }

    /// Does all that the current event sets off in its entity.
    #[inline(always)]
    fn deliver(&mut self, id: EventId) {
        match self.queue.store[id].kind() {
            Kind::Call | Kind::Round | Kind::Start => self.call(id),
            Kind::Reply => self.answer(id),
            Kind::Wake => self.ring(id),
            Kind::Timer => self.fire_timer(id),
            Kind::Crash => self.crash(id),
            Kind::Restart => self.restart(id),
            Kind::Spent => unreachable!("the queue skips spent events"),
        }
        self.serve_line();
    }

    /// The same, outside the main loop.
    #[inline(never)]
    pub(super) fn deliver_rarely(&mut self, id: EventId) {
        self.deliver(id);
    }

    #[inline(always)]
    pub(super) fn call(&mut self, id: EventId) {
        if let Some(handler) = self.admit(id) {
            self.start_task(id, handler);
        }
    }

    /// The handler of a call that can start now. One that cannot joins the line.
    #[inline(always)]
    fn admit(&mut self, id: EventId) -> Option<&'static Handler> {
        let state = &self.slots[self.current.slot].state;
        match self.rows[usize::from(self.queue.store[id].row())].handler(&state.ty().value.id) {
            Some(handler) if state.admits(handler.access) => return Some(handler),
            Some(handler) => {
                self.note_waiting(handler);
                self.join_line(Waiter::Call(id, handler));
            }
            None => self.undeliverable(id),
        }
        None
    }

    #[inline(never)]
    pub(super) fn join_line(&mut self, waiter: Waiter) {
        self.waiters += 1;
        self.slots[self.current.slot].extra().line.get_or_insert_default().join(waiter);
    }

    /// Lets waiters in for as long as the entity admits one.
    #[inline(always)]
    pub(super) fn serve_line(&mut self) {
        if self.retiring || self.slots.get(self.current.slot).is_some_and(|slot| slot.has_line()) {
            self.serve_turns();
        }
    }

    #[inline(never)]
    fn serve_turns(&mut self) {
        // Tasks can wake each other for ever with no event between, through a queue or a condition.
        let mut patience = self.slots[self.current.slot].suspended() + self.settings.zero_delay_limit as usize;
        while self.failure.is_none() {
            if self.retiring {
                return self.retire_now();
            }
            let Slot { state, extra: Some(extra), .. } = &mut self.slots[self.current.slot] else { return };
            let Some(turn) = extra.line.as_mut().and_then(|line| line.next(|access| state.admits(access))) else {
                return;
            };
            let resumed = self.take_turn(turn);
            patience = match patience.checked_sub(resumed.into()) {
                Some(left) => left,
                None => return self.fail(self.endless_instant()),
            };
        }
    }

    /// Returns whether a suspended task went on.
    fn take_turn(&mut self, turn: Turn) -> bool {
        self.waiters -= usize::from(matches!(turn, Turn::Waiter(_)));
        match turn {
            Turn::Waiter(Waiter::Call(id, handler)) => {
                self.note_waited(handler, self.queue.store[id].time);
                self.start_task(id, handler);
                false
            }
            Turn::Waiter(Waiter::Resumption(task)) | Turn::Holder(task) => {
                self.resume_task(task);
                true
            }
            Turn::Watcher(task) => {
                let token = self.tasks[task].wait.token;
                self.wake(task, Woken::Changed);
                self.tasks[task].wait.token != token
            }
        }
    }
}

impl Current {
    #[inline(always)]
    fn of(event: &Event, slot: u32) -> Self {
        Self { key: event.key(), entity: event.target, slot, method: event.row(), task: None }
    }
}

#[inline(always)]
fn note_arrival(event: &Event, row: &Row, slot: &mut Slot, stats: &mut Stats) {
    let what = row.id.wrapping_add(event.kind() as u64);
    slot.digest = hash::fold_pair(slot.digest, event.sender.as_u64(), event.time.as_nanos() ^ what);
    stats.events += 1;
    stats.last_event = event.time;
}
