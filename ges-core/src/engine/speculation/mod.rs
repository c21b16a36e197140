//! Runs events before they are known to be safe, in a way that can be taken back.
//!
//! Such an event is *tentative*. It leaves a record in the core's [history](history): a copy of itself, where its
//! entity's journal stood, and its effects. What others would see of it, such as a log line, waits there until it is
//! [committed](Core::commit). A [rollback](rollback) undoes the records of one entity, and rebuilds that from its
//! journal.
//!
//! Some things cannot be taken back: a spawn, a retirement, a crash, a stop, a change to the world, and an error. They
//! all count as a failure of the tentative event. That event is rolled back at once and *held*, and the runtime has it
//! run again when nothing earlier is left, with no history on any core. So the directory and the world never change
//! while there are records.

mod history;
mod rollback;

use std::time::{Duration, Instant};

pub(super) use history::{Effect, Output};
use history::{History, Record};
use rollback::Index;
use serde::{Deserialize, Serialize};

use super::directory::Location;
use super::journal::Journals;
use super::{Core, Event, Key, Mode, round_trip};
use crate::queue::{Entry, EventId};
use crate::types::event::Kind;
use crate::types::method::Signature;
use crate::types::registry;
use crate::types::registry::Resume;
use crate::value::{Hazard, attachments};
use crate::wire::Portable;
use crate::{EntityId, Error, ErrorKind, Result, Time};

/// A history holds no more bytes than this, or than the budget for journals.
const MOST_HISTORY: usize = 32 << 20;
/// What a snapshot takes, in rough nanoseconds: for each, and for two of its bytes.
const PER_SNAPSHOT: u64 = 100;
/// The stride of snapshots is looked at again when they and the replays have taken this many nanoseconds.
const ENOUGH_TO_TUNE: u64 = 200_000;
/// The stride at first, and at most. See [`Journals::stride`].
const STRIDE: [usize; 2] = [32, 512];

/// What becomes of an event that has gone to another core, if its cause is rolled back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cancellation {
    /// An [`AntiMessage`] follows it.
    #[default]
    AntiMessages,
    /// Its receiver drops it, by the time of its sending. No core runs beyond the time of an event that it has sent
    /// away.
    Stamps,
}

/// Cancels the event with this key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AntiMessage {
    key: Key,
    target: EntityId,
}

/// What speculation has cost a core so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpeculationCost {
    /// The tentative events.
    pub events: u64,
    /// Those that were rolled back.
    pub undone: u64,
    /// The time that they took.
    pub running: Duration,
    /// The time that the rollbacks took.
    pub rollback_time: Duration,
}

/// A core's part in an optimistic protocol.
#[derive(Default)]
pub(super) struct Speculation {
    history: History,
    index: Index,
    recall: Cancellation,
    /// The time of the earliest event that is held.
    held: Option<Time>,
    /// That of the last committed event, while there may be later ones.
    committed: Option<Time>,
    /// Whether the core keeps journals for this alone.
    borrows_journals: bool,
    speculation_cost: SpeculationCost,
    /// The nanoseconds spent on snapshots and on replays, since the stride was looked at.
    costs: [u64; 2],
}

impl Speculation {
    /// The delivered events that are yet to be committed or rolled back.
    pub fn open_events(&self) -> u64 {
        self.history.delivered
    }

    pub fn last_committed(&self) -> Option<Time> {
        self.committed
    }

    /// Adds to the record of the running event.
    #[inline]
    pub fn note(&mut self, effect: Effect) {
        if let Effect::Journal(old) = &effect {
            self.costs[0] += PER_SNAPSHOT + old.sizes().0 as u64 / 2;
        }
        self.history.add_effect(effect);
    }
}

/// Why some entity of this program may not come back from a rollback as it was, with the remedy.
#[must_use]
pub fn obstacle_to_rollback() -> Option<String> {
    let hazard = registry::entity_types().find_map(|ty| ty.profile().hazards.first())?;
    Some(format!("{}; {}", hazard.description(), hazard.remedy()))
}

impl Core {
    /// Gets ready for tentative events. Nothing before `floor` is left to happen, on any core.
    pub fn begin_speculation(&mut self, recall: Cancellation, floor: Time) {
        if self.journals.is_none() {
            let mut journals = Journals::new(self.settings.journal_budget);
            self.slots.end().checked_sub(1).into_iter().for_each(|last| journals.open(last));
            // A fiber from before would chain calls that no journal hears of.
            (self.journals, self.recording, self.watch_from) = (Some(journals), true, 0);
            self.speculation.borrows_journals = true;
        }
        self.journals().stride.get_or_insert(STRIDE[0]);
        self.world.catch_up(floor);
        let own = &mut self.speculation;
        (own.recall, own.held) = (recall, None);
        own.committed.get_or_insert(self.stats.last_event);
        own.history.make_room(self.slots.end());
        self.outbox.anti_messages.resize_with(self.settings.cores, Vec::new);
        self.outbox.stamps.resize_with(self.settings.cores, Vec::new);
    }

    /// Goes back to what a conservative protocol needs. All that is not committed has been rolled back.
    pub fn end_speculation(&mut self) {
        self.speculation.index = Index::default();
        self.journals.iter_mut().for_each(|journals| journals.stride = None);
        if std::mem::take(&mut self.speculation.borrows_journals) {
            (self.journals, self.recording, self.watch_from) = (None, self.settings.sees_each_send(), u64::MAX);
        }
    }

    /// Whether it has run events that are neither committed nor rolled back.
    #[must_use]
    pub fn is_speculating(&self) -> bool {
        self.speculation.committed.is_some() && self.failure.is_none()
    }

    /// The time from which it can run no tentative event, because that is held or the history is full.
    #[must_use]
    pub fn held_from(&self) -> Time {
        let budget = self.journals.as_ref().map_or(0, Journals::budget).min(MOST_HISTORY);
        if self.speculation.history.bytes() > budget { Time::ZERO } else { self.speculation.held.unwrap_or(Time::MAX) }
    }

    /// The time of the next change to the world. No tentative event may see that, since it cannot be taken back.
    #[must_use]
    pub fn next_change(&self) -> Time {
        self.world.next_change()
    }

    /// What speculation has cost so far.
    #[must_use]
    pub fn speculation_cost(&self) -> SpeculationCost {
        self.speculation.speculation_cost
    }

    /// Runs up to `most` events before `bound`, tentatively. An entity that is ahead of its event is rolled back first.
    pub fn speculate(&mut self, bound: Time, most: u64) {
        let (start, rollback_time) = (Instant::now(), self.speculation.speculation_cost.rollback_time);
        self.bound = bound;
        crate::hook::quietly(|| {
            self.guarded(|core| {
                for _ in 0..most {
                    let Some(entry) = core.queue.pop_before(core.bound.min(core.held_from())) else { break };
                    core.try_event(entry)?;
                }
                Ok(())
            })
        });
        let speculation_cost = &mut self.speculation.speculation_cost;
        let took = start.elapsed().saturating_sub(speculation_cost.rollback_time - rollback_time);
        speculation_cost.running += took;
        self.sampler.iter_mut().for_each(|sampler| sampler.busy += took);
    }

    /// An error is one of the engine's, such as a replay that goes astray. Those of the event only make it held.
    fn try_event(&mut self, entry: Entry) -> Result<()> {
        let (id, bound) = (entry.id(), self.bound);
        let event = &self.queue.store[id];
        let (key, target, kind) = (event.key(), event.target, event.kind());
        let Some(at) = self.slot_of_target(target, entry.slot()).filter(|_| kind != Kind::Crash) else {
            self.hold(entry, key.time);
            return Ok(());
        };
        let order = key.reordered(self.settings.ties);
        if self.speculation.history.has_reached(at, order) {
            self.roll_back(at, order).and_then(|()| self.annihilate_all())?;
        }
        if Error::catch(|| self.open_record(at, id, order)) != Ok(true) {
            self.hold(entry, key.time);
            return Ok(());
        }

        let (before, record) = (self.stats, self.speculation.history.len() - 1);
        self.mode = Mode::Tentative;
        let ran = Error::catch(|| {
            if self.stats.events >= self.watch_from {
                self.handle_sample(entry);
            } else {
                self.handle_alone(entry);
            }
            Ok(())
        });
        self.mode = Mode::Live;
        self.speculation.speculation_cost.events += 1;
        let was_lost = std::mem::replace(&mut self.stats.lost, before.lost) > before.lost;
        self.speculation.history.close(record, self.stats.events > before.events, was_lost);
        if self.failure.take().is_none() && ran.is_ok() {
            return Ok(());
        }

        (self.bound, self.waited_in_panic, self.reply_size) = (bound, false, None);
        self.speculation.held = Some(key.time);
        // A task that has failed in the middle of a wait has not cancelled its timeout.
        self.current.task.into_iter().for_each(|task| self.unhook_alarm(task));
        self.unhook_tasks(at, key.time)?;
        // A failure may have left the event where it was, and the record has a copy.
        if self.queue.store[id].kind() != Kind::Spent && self.queue.store[id].key() == key {
            self.queue.store.release(id);
        }
        self.roll_back(at, order).and_then(|()| self.annihilate_all())
    }

    fn hold(&mut self, entry: Entry, time: Time) {
        self.queue.put_back(entry);
        self.speculation.held = Some(time);
    }

    /// Begins the record of an event. False if its entity could not be rolled back.
    fn open_record(&mut self, at: u32, id: EventId, order: Key) -> Result<bool> {
        if self.journals().get(at).is_empty() && self.slots[at].suspended() == 0 {
            self.turn_to(at, order.time);
            self.snapshot()?;
        }
        let event_obstacle = self.obstacle_in_event(id)?;
        let journals = self.journals.as_ref().expect("journals are on");
        let journal = journals.get(at);
        if journal.is_empty() || journals.is_over_budget() {
            return Ok(false);
        }
        let obstacle = journal.hazards().find(|hazard| hazard.is_avoided()).or(event_obstacle);
        if let Some(hazard) = obstacle {
            let (ty, cause) = (self.slots[at].state.ty().name, hazard.description());
            self.warn(format!("a `{ty}` does not run optimistically, since {cause}; {}", hazard.remedy()));
            return Ok(false);
        }
        let record = Record::new(order, at, (journal.len(), journal.outputs), self.slots[at].digest);
        let opened = self.speculation.history.open(record, |out| self.queue.store[id].write(out));
        // The journal lasts as long as the record, even if a snapshot replaces it.
        self.journals().keep_attachments(at);
        opened.map(|()| true)
    }

    /// Why an event must not be replaced by a copy from serde.
    #[inline]
    fn obstacle_in_event(&mut self, id: EventId) -> Result<Option<&'static Hazard>> {
        let event = &mut self.queue.store[id];
        let Some(profile) = event.profile() else { return Ok(None) };
        if event.row() != Resume::registered().index() {
            return Ok(profile.hazards.iter().find(|hazard| hazard.is_avoided()));
        }
        // The type of a resumer's payload shows only when that is stored.
        self.scratch.clear();
        let (written, attachments) = attachments::of(|| event.write(&mut self.scratch));
        written.map(|()| attachments.hazards().find(|hazard| hazard.is_avoided()))
    }

    /// Makes the running event held, if it is tentative. Returns whether it was.
    pub(super) fn is_too_soon(&mut self) -> bool {
        if self.mode == Mode::Tentative {
            self.fail(Error::new(ErrorKind::Misuse, "this cannot be taken back"));
        }
        self.mode == Mode::Tentative
    }

    /// [Launches](Self::launch) an event that the running one sends, and notes that if it is tentative.
    pub(super) fn launch_on_record(&mut self, id: EventId, after: u64) {
        let (target, exported) = (self.queue.store[id].target, self.stats.remote_events);
        self.launch(id, after);
        if self.mode != Mode::Tentative {
            return;
        }
        let key = match self.directory.get(target).filter(|_| self.stats.remote_events > exported) {
            Some(Location::Away(core)) => {
                let key = self.outbox.events[core as usize].last().expect("it was put out").key();
                if self.speculation.recall == Cancellation::Stamps {
                    self.outbox.stamps[core as usize].push(self.current.key.time);
                    self.bound = self.bound.min(key.time);
                }
                key
            }
            _ if self.queue.store[id].kind() == Kind::Spent => return,
            _ => self.queue.store[id].key(),
        };
        self.speculation.note(Effect::Sent(AntiMessage { key, target }, id));
    }

    /// Takes one of the running entity's own events out of the queue.
    pub(super) fn withdraw(&mut self, id: EventId) -> Event {
        let mut event = self.queue.cancel(id);
        if self.mode != Mode::Tentative {
            return event;
        }
        let copy = || match event.profile().iter().flat_map(|profile| &profile.hazards).any(Hazard::is_avoided) {
            true => Err(Error::new(ErrorKind::Misuse, "this cannot be taken back")),
            false => round_trip::of_event(&mut event, &mut self.scratch).map(|(copy, _)| copy),
        };
        match Error::catch(copy) {
            Ok(copy) => self.speculation.note(Effect::Withdrawn(Box::new(copy))),
            Err(error) => {
                // The rollback that follows needs the original, and nothing that the running event does will last.
                self.speculation.note(Effect::Withdrawn(Box::new(event)));
                self.fail(error);
                return Event::spent();
            }
        }
        event
    }

    /// Lets others see something, once the running event is committed.
    pub(super) fn put_out(&mut self, output: Output) {
        match self.mode {
            Mode::Tentative => self.speculation.note(Effect::Output(Box::new(output))),
            _ => self.publish(output),
        }
    }

    fn publish(&mut self, output: Output) {
        match output {
            Output::Log(line) => self.outbox.log.push(line),
            Output::Bin(name, value) => self.totals.add_to_bins(&name, value),
            Output::Point(name, key, point) => self.totals.add_point(&name, key, point),
            Output::Contention(handler, more) => self.add_contention(handler, more),
            Output::Move(request) => self.outbox.moves.push(request),
            Output::Warning(warning) => self.warn(warning),
            Output::Lost(loss) => self.add_loss(loss),
            Output::Heard(entity, until) => self.world.residents.keep_until(entity, until),
        }
    }

    /// Makes the events before `floor` final, and frees what was kept for them. Nothing earlier is left on any core.
    pub fn commit(&mut self, floor: Time) {
        let Some(mut last) = self.speculation.committed.filter(|_| self.failure.is_none()) else { return };
        let mut history = std::mem::take(&mut self.speculation.history);
        let mut lost = 0;
        let committed = |record: &Record| {
            last = if record.is_delivered { last.max(record.order.time) } else { last };
            lost += u64::from(record.is_lost);
        };
        history.collect_fossils(floor, committed, |output| self.publish(output));
        (self.speculation.history, self.speculation.committed) = (history, Some(last));
        self.stats.lost += lost;
        self.speculation.index.prune(&self.queue.store);
        self.tune_stride();
    }

    /// Snapshots and replays together cost least when they cost the same.
    fn tune_stride(&mut self) {
        let [snapshots, replays] = self.speculation.costs;
        if let Some(stride) = self.journals().stride.as_mut().filter(|_| snapshots + replays > ENOUGH_TO_TUNE) {
            let factor = (snapshots as f64 / replays as f64).sqrt().clamp(0.5, 2.0);
            *stride = ((*stride as f64 * factor).round() as usize).clamp(1, STRIDE[1]);
            self.speculation.costs = [0; 2];
        }
    }
}
