//! Takes tentative events back, one entity at a time.
//!
//! The entity's stacks are discarded, its journal is cut back, and a replay of that rebuilds it. The undone events go
//! back into the queue. What they have sent is annihilated, which may roll back other entities in turn.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use rustc_hash::FxHashMap;

use super::{AntiMessage, Cancellation, Effect};
use crate::engine::directory::Location;
use crate::engine::migration::{mismatch, with_suspects};
use crate::engine::tasks::TaskId;
use crate::engine::{Core, Event, Key};
use crate::id::Ticket;
use crate::queue::{EventId, Store};
use crate::types::event::Kind;
use crate::types::state::Access;
use crate::wire::Portable;
use crate::{Error, Result, Time, hook};

/// Finds queued events again.
#[derive(Default)]
pub(super) struct Index {
    /// Those that are not where their sender has put them. An entry may be out of date.
    places: FxHashMap<Ticket, EventId>,
    /// How many of those were left after the last pruning.
    pruned: usize,
    /// The events that are yet to be annihilated, the earliest first, so that no entity is rolled back twice.
    doomed: BinaryHeap<Reverse<(AntiMessage, Option<EventId>)>>,
    /// The anti-messages that have overtaken their events.
    early: FxHashMap<Ticket, Vec<AntiMessage>>,
}

impl Index {
    /// Forgets the events that are gone, now and then.
    pub fn prune(&mut self, store: &Store) {
        if self.places.len() > 2 * self.pruned + 256 {
            self.places.retain(|&ticket, &mut id| has_ticket(&store[id], ticket));
            self.pruned = self.places.len();
        }
    }

    /// Whether an event that has just come was overtaken. The two then cancel out.
    fn was_overtaken(&mut self, event: &Event) -> bool {
        let (ticket, twin) = ((event.sender, event.counter), AntiMessage { key: event.key(), target: event.target });
        let Some(waiting) = self.early.get_mut(&ticket) else { return false };
        let found = waiting.iter().position(|early| *early == twin).map(|at| waiting.remove(at));
        if waiting.is_empty() {
            self.early.remove(&ticket);
        }
        found.is_some()
    }
}

fn has_ticket(event: &Event, ticket: Ticket) -> bool {
    event.kind() != Kind::Spent && (event.sender, event.counter) == ticket
}

impl Core {
    /// Takes an event that another core has sent tentatively.
    pub fn accept_speculative(&mut self, event: Event) {
        if !self.speculation.index.was_overtaken(&event) {
            self.requeue(event);
        }
    }

    /// Annihilates events that another core has sent, whether they have run, are queued, or are yet to come.
    pub fn accept_anti_messages(&mut self, messages: &[AntiMessage]) {
        self.speculation.index.doomed.extend(messages.iter().map(|&message| Reverse((message, None))));
        hook::quietly(|| self.guarded(Self::annihilate_all));
    }

    /// Rolls back all that is not committed. If all cores do so, and then deliver their anti-messages, they are as a
    /// conservative protocol would have left them.
    pub fn roll_back_all(&mut self) {
        let roll_back_all = |core: &mut Self| {
            for (order, at) in core.speculation.history.beginnings() {
                core.roll_back(at, order)?;
            }
            core.annihilate_all()
        };
        hook::quietly(|| self.guarded(roll_back_all));
        self.commit(Time::ZERO);
        self.stats.last_event = self.speculation.committed.take().unwrap_or(self.stats.last_event);
    }

    fn requeue(&mut self, event: Event) {
        let (ticket, id) = ((event.sender, event.counter), self.take_back(event));
        self.speculation.index.places.insert(ticket, id);
    }

    /// The place of an event that `fits`: at the `hint`, or where the index has its ticket.
    fn find(&self, ticket: Ticket, hint: Option<EventId>, fits: impl Fn(&Event) -> bool) -> Option<EventId> {
        let is_there = |&id: &EventId| has_ticket(&self.queue.store[id], ticket) && fits(&self.queue.store[id]);
        hint.filter(is_there).or_else(|| self.speculation.index.places.get(&ticket).copied().filter(is_there))
    }

    pub(super) fn annihilate_all(&mut self) -> Result<()> {
        while let Some(Reverse((message, hint))) = self.speculation.index.doomed.pop() {
            let AntiMessage { key, target } = message;
            let ticket = (key.sender, key.counter);
            // After that the event is in the queue, if it is anywhere.
            if let Some(at) = self.directory.slot_of(target) {
                self.roll_back(at, key.reordered(self.settings.ties))?;
            }
            match self.find(ticket, hint, |event| (event.key(), event.target) == (key, target)) {
                Some(id) if self.queue.cancel(id).kind() == Kind::Timer => _ = self.timers.remove(&ticket),
                Some(_) => {}
                None => self.speculation.index.early.entry(ticket).or_default().push(message),
            }
        }
        Ok(())
    }

    /// Discards the tasks of an entity, and leaves their wake-ups in the queue for those that a replay will make.
    pub(super) fn unhook_tasks(&mut self, at: u32, now: Time) -> Result<()> {
        self.turn_to(at, now);
        self.sleepers(at).into_iter().for_each(|task| self.unhook_alarm(task));
        let discarded = self.discard_tasks();
        if discarded.is_ok() && self.slots[at].state.admits(Access::Exclusive) {
            return Ok(());
        }
        Err(Error::misuse(
            "this entity cannot be rolled back, since one of its calls keeps waiting while its stack is unwound",
            "do not wait in a loop inside `Drop`, or choose a conservative protocol such as `window`",
        ))
    }

    pub(super) fn unhook_alarm(&mut self, task: TaskId) {
        let (ticket, alarm) = ((self.current.entity, self.tasks[task].wait.token), self.tasks[task].alarm.take());
        if let Some(id) = self.find(ticket, alarm, |event| event.kind() == Kind::Wake) {
            self.speculation.index.places.insert(ticket, id);
        }
    }

    /// Undoes the events of an entity from `order` on, if it has had any. What they have sent is left to annihilate.
    pub(super) fn roll_back(&mut self, at: u32, order: Key) -> Result<()> {
        if !self.speculation.history.has_reached(at, order) {
            return Ok(());
        }
        let start = Instant::now();
        self.unhook_tasks(at, order.time)?;
        let mut effects = Vec::new();
        while self.speculation.history.has_reached(at, order) {
            let (record, mut copy) = self.speculation.history.undo_last(at, &mut effects);
            let event = Event::read(&mut copy).map_err(|_| crate::types::event::garbled())?;
            self.requeue(event);
            effects.drain(..).rev().for_each(|effect| self.undo(at, effect));
            self.journals().cut_back(at, record.journal);
            self.slots[at].digest = record.digest;
            self.stats.undone += u64::from(record.is_delivered);
            self.speculation.speculation_cost.undone += 1;
        }
        let replaying = Instant::now();
        self.rebuild_in_place(at)?;
        self.stats.rollbacks += 1;
        self.speculation.costs[1] += replaying.elapsed().as_nanos() as u64;
        self.speculation.speculation_cost.rollback_time += start.elapsed();
        Ok(())
    }

    fn undo(&mut self, at: u32, effect: Effect) {
        match effect {
            Effect::Sent(message, id) => match self.directory.get(message.target) {
                Some(Location::Away(core)) => {
                    self.stats.remote_events -= 1;
                    if self.speculation.recall == Cancellation::AntiMessages {
                        self.hold_back(message.key.time);
                        self.outbox.anti_messages[core as usize].push(message);
                    }
                }
                _ => self.speculation.index.doomed.push(Reverse((message, Some(id)))),
            },
            Effect::Withdrawn(event) => self.requeue(*event),
            Effect::Journal(old) => drop(self.journals().replace(at, *old)),
            Effect::Measured(earlier) => self.slots[at].extra().meters.restore(*earlier),
            Effect::Output(_) | Effect::Gone => {}
        }
    }

    /// Replays the journal of the current entity, whose tasks are gone.
    fn rebuild_in_place(&mut self, at: u32) -> Result<()> {
        let (id, ty, journal) = (self.current.entity, self.slots[at].state.ty(), self.journals().take(at));
        let wanted = journal.outputs;
        journal.hazards().for_each(|hazard| self.warn(hazard.warning("rollback")));
        let outputs = self.replay(id, ty, journal, None, Some(at))?.outputs;
        let mismatch = |difference: &str| with_suspects(mismatch(difference), &ty.profile().hazards);
        if let Some(failure) = self.failure.take() {
            return Err(mismatch(&format!("failed ({})", failure.error.cause())));
        } else if outputs != wanted {
            return Err(mismatch("made other calls, waits or measurements"));
        }
        for task in self.sleepers(at) {
            let alarm = self.find((id, self.tasks[task].wait.token), None, |event| event.kind() == Kind::Wake);
            self.tasks[task].alarm = alarm;
            self.stats.replayed_stacks += 1;
        }
        Ok(())
    }
}
