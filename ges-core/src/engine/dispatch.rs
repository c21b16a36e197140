//! Takes events off the queue and delivers them to their entities, under the borrowing rule.

use std::fmt;

use super::line::{Turn, Waiter};
use super::slot::{NO_SLOT, Slot};
use super::tasks::{Job, NO_TASK};
use super::waits::Woken;
use super::{Core, Current, Event, Key};
use crate::error::Site;
use crate::event::Kind;
use crate::memory::prefetch;
use crate::method::Handler;
use crate::queue::{Entry, EventId};
use crate::{EntityId, Time, hash};

/// An event that [`Simulation::step`](../ges/struct.Simulation.html#method.step) has run.
/// It prints as `Provider#1.run_job at 60 s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step(Site);

impl Step {
    /// When it happened.
    #[must_use]
    pub fn time(&self) -> Time {
        self.0.time
    }

    /// The entity that got it.
    #[must_use]
    pub fn entity(&self) -> EntityId {
        self.0.entity
    }

    /// The method that it called or resumed.
    #[must_use]
    pub fn method(&self) -> &'static str {
        self.0.method.unwrap_or_default()
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.0.place(), self.0.time)
    }
}

impl Core {
    /// Runs the events before `bound`. Returns false if it stopped early, after about `most` of them.
    pub fn run(&mut self, bound: Time, most: u64) -> bool {
        self.bound = self.outbox.stop.map_or(bound, |stop| stop.min(bound));
        self.world.at(self.stats.last_event);
        let last = self.stats.events.saturating_add(most);
        self.guarded(|core| {
            while core.stats.events < last
                && let Some(entry) = core.queue.pop_before(core.bound)
            {
                core.chaining = core.settings.trace.is_none();
                core.handle(entry);
            }
            Ok(())
        });
        self.chaining = false;
        self.stats.events < last
    }

    /// The place of this core's next event in the order of all.
    pub fn next_key(&mut self) -> Option<Key> {
        let entry = self.queue.pop_before(Time::MAX)?;
        self.queue.put_back(entry);
        Some(self.queue.store[entry.id].key().reordered(self.settings.ties))
    }

    /// Takes the next event, and no other. `None` if it turns out to be lost or stale.
    pub fn step(&mut self) -> Option<Step> {
        self.guarded(|core| Ok(core.queue.pop_before(Time::MAX).and_then(|entry| core.handle(entry)).map(Step)))?
    }

    /// Takes an event for an entity of this core.
    #[inline]
    pub fn accept(&mut self, event: Event) {
        let (time, slot) = (event.time, self.directory.slot_of(event.target));
        let id = self.queue.store.insert(event);
        self.enqueue(id, time, slot);
    }

    /// An unknown target is reported when the event is due, which is the same moment on any number of cores.
    #[inline]
    pub(super) fn enqueue(&mut self, id: EventId, time: Time, slot: Option<u32>) {
        if slot.is_none() {
            self.screening = true;
        }
        self.queue.push(id, time, slot.unwrap_or(NO_SLOT), self.stats.last_event);
    }

    /// Returns where the event went, if single steps or a trace need that.
    #[inline]
    fn handle(&mut self, entry: Entry) -> Option<Site> {
        if !self.arrive(entry) {
            return None;
        }
        let site = (!self.chaining).then(|| self.site_of(entry.id));
        self.deliver(entry.id);
        if let (Some(site), Some(trace)) = (site, &self.settings.trace)
            && self.slots.id(self.current.slot) == Some(site.entity)
        {
            let (trace, did) = (trace.clone(), std::mem::take(&mut self.step));
            self.trace_step(&trace, self.current.slot, site, did).unwrap_or_else(|error| self.fail(error));
        }
        site
    }

    #[cold]
    fn site_of(&mut self, id: EventId) -> Site {
        self.step = 0;
        // A reply names the callee's method, but it is the caller's that goes on.
        let event = &self.queue.store[id];
        let task = event.token().filter(|_| event.kind() == Kind::Reply).and_then(|token| self.task_expecting(token));
        Site { method: task.map(|task| self.tasks[task].handler().name).or(self.site().method), ..self.site() }
    }

    /// The running fiber's call has returned. If the next event is another call that can start, returns that.
    ///
    /// A stream of calls that never suspend thus runs with no stack switch. Anything less plain goes back to `run`.
    #[inline]
    pub(super) fn next_job(&mut self) -> Option<Job> {
        let (task, entry) = (self.current.task?, self.queue.peek_ready(self.bound)?);
        let plain = self.chaining
            && self.queue.store[entry.id].kind() == Kind::Call
            && self.tasks[task].rare.is_none()
            && !self.slots[self.current.slot].has_line()
            // A snapshot may need a deeper stack than a fiber has.
            && self.journals.as_ref().is_none_or(|journals| !journals.is_due(entry.slot));
        if !plain {
            return None;
        }
        self.end_job(task);
        self.queue.skip();
        if !self.arrive(entry) {
            return None;
        }
        let handler = self.admit(entry.id)?;
        Some(self.begin_job(task, entry.id, handler))
    }

    /// Makes an event from the queue the current one, and does its books. False if it is not to be delivered.
    #[inline(always)]
    fn arrive(&mut self, Entry { id, mut slot, .. }: Entry) -> bool {
        self.prefetch();
        if self.screening {
            let Some(at) = self.screen(id, slot) else { return false };
            slot = at;
        }
        self.begin(slot, id);
        let (event, digest) = (&self.queue.store[id], &mut self.slots[slot].digest);
        let what = self.rows[usize::from(event.row())].id.wrapping_add(event.kind() as u64);
        *digest = hash::fold(hash::fold(*digest, event.time.as_nanos() ^ what), event.sender.as_u64());
        self.stats.events += 1;
        self.stats.last_event = event.time;
        self.journals.is_none() || self.record_input(id)
    }

    #[inline]
    pub(super) fn begin(&mut self, slot: u32, id: EventId) {
        let event = &self.queue.store[id];
        self.current = Current { key: event.key(), entity: event.target, slot, method: event.row(), task: None };
    }

    /// Does all that the current event sets off in its entity.
    #[inline]
    pub(super) fn deliver(&mut self, id: EventId) {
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

    #[inline]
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
    #[inline]
    pub(super) fn serve_line(&mut self) {
        if self.retiring || self.slots.get(self.current.slot).is_some_and(|slot| slot.has_line()) {
            self.serve_turns();
        }
    }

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

    /// Asks the processor for what the next events will touch, each stage using what the one before it has fetched.
    #[inline(always)]
    fn prefetch(&self) {
        const FIT_IN_CACHE: u32 = 2048;
        let Some(far) = self.queue.upcoming(12) else { return };
        prefetch(self.queue.store.address(far.id));
        prefetch(self.slots.address(far.slot));
        if self.slots.end() > FIT_IN_CACHE || self.tasks.len() > FIT_IN_CACHE as usize / 16 {
            self.prefetch_deeper();
        }
    }

    #[inline]
    fn prefetch_deeper(&self) {
        let slot_ahead = |ahead| self.slots.get(self.queue.upcoming(ahead)?.slot);
        if let Some(slot) = slot_ahead(7) {
            prefetch(slot.state.address());
            if slot.sleeper != NO_TASK {
                self.tasks.prefetch_record(slot.sleeper);
            }
        }
        if let Some(journals) = &self.journals {
            journals.prefetch(
                self.queue.upcoming(12).map(|entry| entry.slot),
                self.queue.upcoming(5).map(|entry| entry.slot),
            );
        }
        if self.tasks.len() > 1
            && let Some(slot) = slot_ahead(4)
        {
            self.tasks.prefetch_stack(slot.sleeper);
        }
    }
}
