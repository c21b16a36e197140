//! Takes speculative events back, one entity at a time.
//!
//! The entity's stacks are discarded, its journal is cut back, and a replay of that journal rebuilds the entity. If the
//! first undone event has a [copy](super::unjournalled) of the entity, that takes the place of the replay. The undone
//! events go back into the queue. What they have sent is annihilated, which may roll back other entities in turn.

use std::time::{Duration, Instant};

use super::core::Core;
use super::data::errors::{replay_mismatch, with_suspects};
use super::data::messages::{AntiMessage, Cancellation};
use super::parts::directory::Location;
use super::parts::history::{Before, Effect, Record, Sent};
use super::parts::ids::{SlotId, TaskId};
use super::parts::journal::Journal;
use crate::id::Ticket;
use crate::queue::EventId;
use crate::types::event::{Event, Key, Kind};
use crate::types::state::{Access, EntityType};
use crate::{EntityId, Error, Result, Time, hook};

impl Core {
    /// Takes an event that another core has sent speculatively.
    pub fn accept_speculative(&mut self, event: Event) {
        let is_cancelled: bool = self.speculation.index().take_early(&event);
        if !is_cancelled {
            self.add_findable_event(event);
        }
    }

    /// Annihilates events that another core has sent, whether they have run, are queued, or are yet to come.
    pub fn accept_anti_messages(&mut self, messages: &[AntiMessage]) {
        for &message in messages {
            self.speculation.index().push_anti_message(message, None);
        }
        hook::quietly(|| self.guarded(Self::annihilate_all));
    }

    /// Rolls back all that is not committed. If all cores do so, and then deliver their anti-messages, they are as a
    /// conservative protocol would have left them.
    pub fn roll_back_all(&mut self) {
        let roll_back_all = |core: &mut Self| {
            for (order, at) in core.speculation.history().first_records() {
                core.roll_back(at, order)?;
            }
            core.annihilate_all()
        };
        hook::quietly(|| self.guarded(roll_back_all));
        // This commits nothing, and frees the records that were undone.
        self.commit(Time::ZERO);
        if let Some(last_committed) = self.speculation.stop() {
            self.measurements.set_last_event(last_committed);
        }
    }

    /// Queues an event so that an anti-message can find it, although its sender does not know its id.
    fn add_findable_event(&mut self, event: Event) {
        let ticket: Ticket = (event.sender, event.counter);
        // Stragglers and undone events would be late for a sorted run of any length, so they must not shorten the runs.
        let id: EventId = self.add_event_as_of(event, Time::MAX);
        self.speculation.index().insert(ticket, id);
    }

    /// Matches all anti-messages with their events, and rolls back the entities that have run those.
    pub(super) fn annihilate_all(&mut self) -> Result<()> {
        while let Some((message, hint)) = self.speculation.index().pop_anti_message() {
            let AntiMessage { key, target } = message;
            // After this rollback the event is in the queue, if it has come at all.
            if let Some(at) = self.entities.slot_of(target) {
                self.roll_back(at, key.reordered(self.settings.ties))?;
            }
            let fits = |event: &Event| event.key() == key && event.target == target;
            match self.speculation.index().find(&self.events, (key.sender, key.counter), hint, fits) {
                Some(id) => drop(self.events.cancel(id)),
                None => self.speculation.index().keep_early(message),
            }
        }
        Ok(())
    }

    /// Discards the tasks of an entity, and leaves their wake-ups in the queue for the tasks that a replay will make.
    pub(super) fn discard_for_rollback(&mut self, at: SlotId, now: Time) -> Result<()> {
        self.turn_to(at, now);
        for task in self.sleepers(at) {
            self.detach_alarm(task);
        }
        let discarded: Result<()> = self.discard_tasks();
        if discarded.is_ok() && self.entities[at].state.admits(Access::Exclusive) {
            return Ok(());
        }
        Err(Error::misuse(
            "this entity cannot be rolled back, since one of its calls keeps waiting while its stack is unwound",
            "do not wait in a loop inside `Drop`, or choose a conservative protocol such as `window`",
        ))
    }

    /// Takes the wake-up from a task of the current entity, and leaves it in the queue where it can be found again.
    pub(super) fn detach_alarm(&mut self, task: TaskId) {
        let ticket: Ticket = (self.run.entity(), self.tasks[task].wait.token);
        let hint: Option<EventId> = self.tasks[task].alarm.take();
        if let Some(id) = self.find_wake_up(ticket, hint) {
            self.speculation.index().insert(ticket, id);
        }
    }

    fn find_wake_up(&mut self, ticket: Ticket, hint: Option<EventId>) -> Option<EventId> {
        self.speculation.index().find(&self.events, ticket, hint, |event| event.kind() == Kind::Wake)
    }

    /// Undoes the events of an entity from `order` on, if it has had any. What they have sent is left to annihilate.
    pub(super) fn roll_back(&mut self, at: SlotId, order: Key) -> Result<()> {
        if !self.speculation.history().has_reached(at, order) {
            return Ok(());
        }
        debug_assert!(order.time >= self.speculation.floor(), "a rollback goes below the global virtual time");
        let start = Instant::now();
        self.discard_for_rollback(at, order.time)?;
        let mut sent: Vec<Sent> = Vec::new();
        let mut effects: Vec<Effect> = Vec::new();
        let mut undone: u64 = 0;
        let earliest: Record = loop {
            let record: Record = self.speculation.history_mut().undo_last(at, &mut sent, &mut effects);
            self.undo_event(&record, &mut effects)?;
            undone += 1;
            if !self.speculation.history().has_reached(at, order) {
                break record;
            }
        };
        for (message, id) in sent {
            self.undo_send(message, id);
        }
        let mut replay_time = Duration::ZERO;
        if let Some(copy) = self.speculation.history().copy_of(&earliest) {
            self.entities[at].restore(copy.to_slot());
        } else {
            let replay_start = Instant::now();
            self.rebuild_in_place(at)?;
            replay_time = replay_start.elapsed();
        }
        self.measurements.count_rollback(self.entities[at].suspended());
        self.speculation.count_rollback(undone, start.elapsed(), replay_time);
        Ok(())
    }

    /// Queues the event of an undone record again, and takes back its `effects` and its place in the journal.
    fn undo_event(&mut self, record: &Record, effects: &mut Vec<Effect>) -> Result<()> {
        let at: SlotId = record.slot;
        let event: Event = self.speculation.history().event_of(record)?;
        self.add_findable_event(event);
        if let Before::Copy(_) = record.before {
            // Any journal that the entity has now began after this event. One that the event has ended is among its effects.
            self.journals().close(at);
        }
        while let Some(effect) = effects.pop() {
            match effect {
                Effect::Withdrawn(event) => self.add_findable_event(*event),
                Effect::Journal(old) => drop(self.journals().replace(at, *old)),
                Effect::Measured(earlier) => self.entities[at].extra().meters.restore(*earlier),
                Effect::Ordered(earlier) => self.entities[at].extra().channels = Some(earlier),
                Effect::Report(_) | Effect::Attachments(_) | Effect::Gone => {}
            }
        }
        if let Before::Journal(position) = record.before {
            self.journals().cut_back(at, position);
        }
        self.entities[at].digest = record.digest;
        if record.is_delivered {
            self.measurements.count_undone_event();
        }
        Ok(())
    }

    /// Has an event annihilated that an undone event has sent, and that then had this id.
    fn undo_send(&mut self, message: AntiMessage, id: EventId) {
        match self.entities.location(message.target) {
            Some(Location::Away(core)) => {
                self.measurements.uncount_remote_event();
                if self.speculation.cancellation() == Cancellation::AntiMessages {
                    self.effects.export_anti_message(message, core as usize);
                }
            }
            _ => self.speculation.index().push_anti_message(message, Some(id)),
        }
    }

    /// Replays the journal of the current entity, whose tasks are gone, and gives the new tasks their wake-ups.
    fn rebuild_in_place(&mut self, at: SlotId) -> Result<()> {
        let id: EntityId = self.run.entity();
        let ty: &'static EntityType = self.entities[at].state.ty();
        let journal: Journal = self.journals().take(at);
        let wanted: u64 = journal.outputs();
        for hazard in journal.hazards() {
            self.warn(hazard.warning("rollback"));
        }
        let outputs: u64 = self.replay(id, ty, journal, None, Some(at))?.outputs;
        let mismatch = |difference: &str| with_suspects(replay_mismatch(difference), &ty.profile().hazards);
        if let Some(failure) = self.run.take_failure() {
            return Err(mismatch(&format!("failed ({})", failure.error.cause())));
        } else if outputs != wanted {
            return Err(mismatch("made other calls, waits or measurements"));
        }
        for task in self.sleepers(at) {
            self.tasks[task].alarm = self.find_wake_up((id, self.tasks[task].wait.token), None);
        }
        Ok(())
    }
}
