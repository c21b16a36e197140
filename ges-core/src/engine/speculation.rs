//! Runs events before they are known to be safe, in a way that can be taken back.
//!
//! Such an event is *speculative*. It leaves a record in the core's [history](super::parts::history): a copy of itself,
//! where its entity's journal stood or a [copy](super::unjournalled) of the entity, and its effects. What others would
//! see of the event, such as a log line, waits there until the event is [committed](Core::commit). A
//! [rollback](super::rollback) undoes the records of one entity, and rebuilds that entity from its journal or its copy.
//!
//! Some things cannot be taken back: a spawn, a retirement, a crash, a stop, a change to the world, and an error. They
//! all count as a failure of the speculative event. That event is rolled back at once and *deferred*, and the runtime has
//! it run again when nothing earlier is left, with no history on any core. So the directory and the world never change
//! while there are records.

use std::time::{Duration, Instant};

use super::core::{Core, new_journals};
use super::data::messages::Cancellation;
use super::data::statistics::{SpeculationCost, Stats};
use super::parts::history::{Effect, Record};
use super::parts::ids::SlotId;
use super::parts::journal::Journal;
use super::parts::journals::Journals;
use super::parts::run_state::Chaining;
use super::parts::speculation::FIRST_STRIDE;
use crate::queue::{Entry, EventId};
use crate::types::event::{Event, Key, Kind};
use crate::types::method::Signature;
use crate::types::registry::{self, Resume};
use crate::value::{Hazard, attachments};
use crate::wire::Portable;
use crate::{Error, Result, Time, hook};

/// Why some entity of this program may not come back from a rollback as it was, with the remedy.
#[must_use]
pub fn obstacle_to_rollback() -> Option<String> {
    let hazard: &Hazard = registry::entity_types().find_map(|ty| ty.profile().hazards.first())?;
    Some(format!("{}; {}", hazard.description(), hazard.remedy()))
}

impl Core {
    /// Gets ready for speculative events. Nothing before `floor` is left to happen, on any core.
    pub fn begin_speculation(&mut self, cancellation: Cancellation, floor: Time) {
        if self.journals.is_none() {
            self.set_journals(Some(new_journals(&self.settings)));
            self.speculation.own_journals();
        }
        let stride: usize = self.journals().spacing().stride.unwrap_or(FIRST_STRIDE);
        self.journals().set_stride(Some(stride));
        self.shared.catch_up(floor);
        let last_event: Time = self.last_event();
        self.speculation.begin_epoch(cancellation, floor, last_event, self.entities.end());
        self.effects.prepare_cancellations();
    }

    /// Goes back to what a conservative protocol needs. All that is not committed has been rolled back.
    pub fn end_speculation(&mut self) {
        if let Some(journals) = &mut self.journals {
            journals.set_stride(None);
        }
        let owned_journals: bool = self.speculation.release();
        if owned_journals {
            self.set_journals(None);
        }
    }

    /// Whether the core may have run events that are neither committed nor rolled back.
    #[must_use]
    pub fn is_speculating(&self) -> bool {
        self.speculation.last_committed().is_some() && !self.run.has_failed()
    }

    /// The time from which the core can run no speculative event, because one was deferred or the history is full.
    #[must_use]
    pub fn speculation_limit(&self) -> Time {
        self.speculation.limit(self.journals.as_ref().map_or(0, Journals::budget))
    }

    /// The time of the next change to the world. No speculative event may see that, since it cannot be taken back.
    #[must_use]
    pub fn next_change(&self) -> Time {
        self.shared.world().next_change()
    }

    /// What speculation has cost so far.
    #[must_use]
    pub fn speculation_cost(&self) -> SpeculationCost {
        self.speculation.cost()
    }

    /// Runs up to `most` events before `bound`, speculatively. An entity that is ahead of its event is rolled back first.
    pub fn speculate(&mut self, bound: Time, most: u64) {
        let last: u64 = self.events_run().saturating_add(most);
        self.run_speculation(bound, last, |core| {
            // The count of the loop also covers the events that do not reach their entity.
            for _ in 0..most {
                core.run.lower_bound(core.speculation_limit());
                let next = (core.events_run() < last).then(|| core.events.pop_before(core.run.bound()));
                let Some(entry) = next.flatten() else { break };
                core.try_event(entry, last)?;
            }
            Ok(())
        });
    }

    /// Has `work` try events before `bound`, until `last` have run in all, and counts the time that this takes.
    #[inline(always)]
    pub(super) fn run_speculation(&mut self, bound: Time, last: u64, work: impl FnOnce(&mut Self) -> Result<()>) {
        let start = Instant::now();
        let rollback_time_before: Duration = self.speculation.cost().rollback_time;
        self.run.set_bound(bound);
        self.run.limit_chains(last);
        hook::quietly(|| self.guarded(work));
        let rollback_time: Duration = self.speculation.cost().rollback_time - rollback_time_before;
        let took: Duration = start.elapsed().saturating_sub(rollback_time);
        self.speculation.add_running_time(took);
        if let Some(sampler) = self.measurements.sampler_mut() {
            sampler.add_busy_time(took);
        }
    }

    /// Runs one event speculatively, or defers it. An error is one of the engine's, such as a replay that goes
    /// differently. An error of the event itself only defers it. Further calls may be chained to the event, until `last`
    /// events have run in all.
    pub(super) fn try_event(&mut self, entry: Entry, last: u64) -> Result<()> {
        let id: EventId = entry.id();
        let bound: Time = self.run.bound();
        let event: &Event = &self.events[id];
        let key: Key = event.key();
        let slot: Option<SlotId> = self.entities.slot_of_target(event.target, entry.slot());
        let Some(at) = slot.filter(|_| event.kind() != Kind::Crash) else {
            self.defer(entry, key.time);
            return Ok(());
        };
        let order: Key = key.reordered(self.settings.ties);
        if self.speculation.history().has_reached(at, order) {
            self.roll_back(at, order)?;
            self.annihilate_all()?;
        }
        let is_opened: Result<bool> = Error::catch(|| self.open_first_record(at, id, order));
        if is_opened != Ok(true) {
            self.defer(entry, key.time);
            return Ok(());
        }
        let has_succeeded: bool = self.run_speculatively(entry, last);
        if has_succeeded {
            return Ok(());
        }

        // The event that has failed may be a call that was chained to this one.
        let Record { slot: at, order, .. } = self.speculation.history().newest();
        self.run.recover(bound);
        self.router.set_reply_size(None);
        self.speculation.defer_from(order.time);
        // A task that has failed in the middle of a wait has not cancelled its timeout.
        if let Some(task) = self.run.task() {
            self.detach_alarm(task);
        }
        self.discard_for_rollback(at, order.time)?;
        // A failure may have left the event where it was, and the record has a copy.
        let is_left = |event: &Event| event.kind() != Kind::Spent && event.key().reordered(self.settings.ties) == order;
        if let Some(id) = self.speculation.last_opened().filter(|&id| is_left(&self.events[id])) {
            self.events.release(id);
        }
        self.roll_back(at, order)?;
        self.annihilate_all()
    }

    /// Runs the event whose record is open, and the calls that are chained to it. Returns false if the last has failed.
    #[inline(always)]
    fn run_speculatively(&mut self, entry: Entry, last: u64) -> bool {
        let before: Stats = *self.measurements.stats();
        self.effects.begin_speculative_event();
        let ran: Result<()> = Error::catch(|| {
            if self.events_run() >= self.run.watch_from() {
                self.handle_watched(entry, last);
            } else {
                self.run.set_chaining(self.chaining(Chaining::Speculative));
                self.handle_alone(entry);
            }
            Ok(())
        });
        self.run.set_chaining(Chaining::Off);
        self.end_unjournalled_call();
        self.effects.resume_live();
        if self.events_run() == before.events {
            // A loss is counted when its event is committed.
            let is_lost: bool = self.measurements.uncount_lost_since(before.lost);
            self.speculation.history_mut().mark_undelivered(is_lost);
        }
        let failure = self.run.take_failure();
        failure.is_none() && ran.is_ok()
    }

    /// Puts back an event that has not run, and ends speculation at its time.
    fn defer(&mut self, entry: Entry, time: Time) {
        self.events.put_back(entry);
        self.speculation.defer_from(time);
    }

    /// As [`open_record`](Self::open_record), for an event that is not chained. Its entity may need a snapshot first.
    fn open_first_record(&mut self, at: SlotId, id: EventId, order: Key) -> Result<bool> {
        let is_unjournalled: bool = self.journals().is_due(at) && self.may_be_unjournalled(id, at);
        let has_journal: bool = !self.journals().get(at).is_empty();
        if !is_unjournalled && !has_journal && self.entities[at].suspended() == 0 {
            self.turn_to(at, order.time);
            self.snapshot()?;
        }
        let is_opened: bool = self.open_record(at, id, order, is_unjournalled)?;
        if is_opened && is_unjournalled && has_journal {
            let old: Journal = self.journals().take(at);
            self.speculation.note(Effect::Journal(Box::new(old)));
        }
        Ok(is_opened)
    }

    /// Begins the undo record of an event, with a copy of its entity if the event `is_unjournalled`. Returns false if the
    /// entity could not be rolled back.
    pub(super) fn open_record(&mut self, at: SlotId, id: EventId, order: Key, is_unjournalled: bool) -> Result<bool> {
        if (!is_unjournalled || !self.events[id].is_copy()) && !self.can_be_rolled_back(at, id, is_unjournalled)? {
            return Ok(false);
        }
        self.speculation.set_last_opened(id);
        let journals: &mut Journals = self.journals.as_mut().expect("journals are on");
        if is_unjournalled {
            self.speculation.open_with_copy(order, at, &self.entities[at], &mut self.events[id])?;
            journals.unjournalled_mut().clear_inputs();
            self.run.set_unjournalled(true);
        } else {
            let position = journals.get(at).position();
            let opened: Result<()> =
                self.speculation.open(order, at, &self.entities[at], &mut self.events[id], position);
            // The journal lasts as long as the record, even if a snapshot replaces it.
            journals.keep_attachments(at);
            opened?;
        }
        Ok(true)
    }

    /// Whether serde brings an event back as it was, and its entity too unless that `is_copied`. This warns if not.
    #[inline(never)]
    fn can_be_rolled_back(&mut self, at: SlotId, id: EventId, is_copied: bool) -> Result<bool> {
        let mut obstacle: Option<&Hazard> = self.obstacle_in_event(id)?;
        if !is_copied {
            let journals: &Journals = self.journals.as_ref().expect("journals are on");
            let journal: &Journal = journals.get(at);
            if journal.is_empty() || journals.is_over_budget() {
                return Ok(false);
            }
            obstacle = journal.hazards().find(|hazard| hazard.is_avoided()).or(obstacle);
        }
        if let Some(hazard) = obstacle {
            self.warn_of_obstacle(at, hazard);
        }
        Ok(obstacle.is_none())
    }

    #[cold]
    fn warn_of_obstacle(&mut self, at: SlotId, hazard: &Hazard) {
        let ty: &str = self.entities[at].state.ty().name;
        let cause: String = hazard.description();
        self.warn(format!("a `{ty}` does not run optimistically, since {cause}; {}", hazard.remedy()));
    }

    /// Why an event must not be replaced by a copy from serde.
    #[inline]
    fn obstacle_in_event(&mut self, id: EventId) -> Result<Option<&'static Hazard>> {
        let event: &mut Event = &mut self.events[id];
        let Some(profile) = event.profile() else { return Ok(None) };
        if event.row() != Resume::registered().index() {
            return Ok(profile.hazards.iter().find(|hazard| hazard.is_avoided()));
        }
        // The type of a resumer's payload shows only when that is stored.
        self.scratch.clear();
        let (written, attachments) = attachments::of(|| event.write(&mut self.scratch));
        written.map(|()| attachments.hazards().find(|hazard| hazard.is_avoided()))
    }

    /// Makes the events before `floor` final, and frees what was kept for them. Nothing earlier is left on any core.
    pub fn commit(&mut self, floor: Time) {
        if self.run.has_failed() {
            return;
        }
        let Some(committed) = self.speculation.commit(floor) else { return };
        self.measurements.count_lost(committed.lost);
        for report in committed.reports {
            self.publish(report);
        }
        self.speculation.index().prune(&self.events);
        if let Some(stride) = self.journals().spacing().stride {
            let tuned: usize = self.speculation.tune_stride(stride);
            self.journals().set_stride(Some(tuned));
        }
        self.debug_check();
    }
}
