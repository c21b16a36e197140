//! Journals: what it takes to rebuild an entity's suspended stacks somewhere else.
//!
//! A stack can neither be serialised nor change threads. But an entity is deterministic, so a snapshot from a moment
//! when it had no stack (a *safe point*), and the events since, bring back the same stacks when they are run again
//! with every output suppressed.
//!
//! ```text
//! | header | state | restart call, waiting calls (at a loop head only) | event | event | ...
//! '--------------------------- snapshot -------------------------------'------ inputs ------
//! ```
//!
//! A new snapshot is taken at the first safe point after the inputs outweigh the old one, so the cost per event does
//! not grow with the state. Journals that are past that size and still wait for a safe point count against a budget.

use std::time::Duration;

use rand_xoshiro::Xoroshiro128PlusPlus;
use serde::{Deserialize, Serialize};

use super::slot::Slot;
use super::{Core, Mode};
use crate::entity::EntityType;
use crate::event::{self, Event, Kind};
use crate::state::State;
use crate::{Entity, EntityId, Result, hash, value};

/// Inputs may always grow to this size, so that a tiny entity is not snapshotted at every event.
const LEAST_INPUTS: usize = 192;

#[derive(Serialize, Deserialize)]
struct Header {
    rng: Xoroshiro128PlusPlus,
    counter: u64,
    /// At a loop head: the number of calls that wait for the entity.
    waiting: Option<usize>,
}

/// Empty if there is none: before the first event, and after the budget ran out.
#[derive(Default)]
pub(super) struct Journal {
    bytes: Vec<u8>,
    /// The length from which a new snapshot is due.
    due_at: usize,
    /// A hash of all that the entity has sent since the snapshot.
    pub outputs: u64,
}

impl Journal {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn is_due(&self) -> bool {
        self.bytes.len() >= self.due_at
    }

    /// The bytes that count against the budget.
    #[inline]
    fn excess(&self) -> usize {
        self.bytes.len().saturating_sub(self.due_at)
    }
}

/// The journals of a core, by slot.
pub(super) struct Journals {
    all: Vec<Journal>,
    /// The sum of their excesses.
    excess: usize,
    budget: usize,
}

impl Journals {
    pub fn new(budget: usize) -> Self {
        Self { all: Vec::new(), excess: 0, budget }
    }

    pub fn open(&mut self, at: u32) {
        if at as usize >= self.all.len() {
            self.all.resize_with(at as usize + 1, Journal::default);
        }
    }

    pub fn get(&self, at: u32) -> &Journal {
        &self.all[at as usize]
    }

    pub fn replace(&mut self, at: u32, journal: Journal) -> Journal {
        self.excess += journal.excess();
        let old = std::mem::replace(&mut self.all[at as usize], journal);
        self.excess -= old.excess();
        old
    }
}

impl Core {
    pub(super) fn journals(&mut self) -> &mut Journals {
        self.journals.as_mut().expect("journals are on")
    }

    /// Adds an event to the current entity's journal, before it is delivered.
    pub(super) fn record_input(&mut self, event: &mut Event) -> Result<()> {
        let at = self.current.slot;
        if self.journals().get(at).is_due() && self.slots[at].suspended() == 0 {
            self.snapshot()?;
        }
        let journals = self.journals();
        let journal = &mut journals.all[at as usize];
        if journal.is_empty() {
            return Ok(());
        }
        let before = journal.excess();
        event.encode(&mut journal.bytes)?;
        journals.excess += journal.excess() - before;
        if journals.excess > journals.budget {
            self.shed_journals();
        }
        Ok(())
    }

    /// Adds an event that the current entity sends to the hash that checks a replay.
    pub(super) fn record_output(&mut self, event: &mut Event, after: Duration) -> Result<()> {
        let value = value::hash_with(&mut self.scratch, |out| event.encode_value(out))?;
        let words =
            [self.current.key.time.as_nanos(), after.as_nanos() as u64, event.target.as_u64(), event.method().id];
        let at = self.current.slot as usize;
        let outputs = &mut self.journals().all[at].outputs;
        *outputs = hash::fold(*outputs, words.into_iter().fold(value, hash::fold));
        Ok(())
    }

    /// Starts the current entity's journal anew, between events and with no task suspended.
    pub(super) fn snapshot(&mut self) -> Result<()> {
        self.restart_journal(None, |core, out| core.slots[core.current.slot].state.encode(out))
    }

    /// The running process is at the head of its loop. If the entity has no other stack, this is a safe point: the
    /// process can be started again from its arguments.
    #[inline]
    pub(crate) fn at_loop_head<E: Entity>(&mut self, entity: &E, args: &impl Serialize) -> Result<()> {
        let at = self.current.slot;
        let due = self.journals.as_ref().is_some_and(|journals| journals.get(at).is_due());
        if !due || self.mode != Mode::Live || self.slots[at].suspended() > 0 || !self.is_running(entity) {
            return Ok(());
        }
        let method = self.tasks[self.current.task.expect("a process is a task")].method();
        let waiting = self.slots[at].line().map_or(0, |line| line.len());
        self.restart_journal(Some(waiting), |core, out| {
            value::encode(entity, out)?;
            event::encode_header(core.current.key, 0, Kind::Call, method, out)?;
            value::encode(args, out)?;
            core.slots[at].line().into_iter().flat_map(|line| line.calls()).try_for_each(|call| call.encode(out))
        })
    }

    fn restart_journal(
        &mut self,
        waiting: Option<usize>,
        write: impl FnOnce(&mut Self, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let at = self.current.slot;
        let Journal { mut bytes, due_at, .. } = self.journals().replace(at, Journal::default());
        bytes.clear();
        bytes.shrink_to(4 * due_at);
        let slot = &self.slots[at];
        value::encode(&Header { rng: slot.rng.clone(), counter: slot.counter, waiting }, &mut bytes)?;
        write(self, &mut bytes)?;
        let due_at = bytes.len() + bytes.len().max(LEAST_INPUTS);
        self.journals().replace(at, Journal { bytes, due_at, outputs: 0 });
        Ok(())
    }

    /// Drops the largest journals. Their entities cannot move before their next safe point.
    #[cold]
    fn shed_journals(&mut self) {
        let journals = self.journals();
        let mut by_size: Vec<_> = (0..).zip(&journals.all).filter(|(_, journal)| journal.excess() > 0).collect();
        by_size.sort_by_key(|(_, journal)| std::cmp::Reverse(journal.excess()));
        for at in by_size.into_iter().map(|(at, _)| at).collect::<Vec<u32>>() {
            let journals = self.journals();
            if journals.excess <= journals.budget / 2 {
                break;
            }
            journals.replace(at, Journal::default());
            if let Some(&oldest) = self.slots[at].extra().waits.tasks().first() {
                let warning = format!(
                    "`{:?}` stays suspended for so long that the journal of its entity outgrew \
                     `Config::journal_budget`, so the entity cannot move until no call is suspended in it. Make the \
                     whole body of that process one `loop` or `while`, and give the entity only one such process",
                    self.tasks[oldest].method()
                );
                if !self.outbox.warnings.contains(&warning) {
                    self.outbox.warnings.push(warning);
                }
            }
        }
    }

    /// Rebuilds an entity in a new slot, with its suspended tasks. Returns the slot and the hash of what it sent.
    /// A failure of the model's code is left in `self.failure`.
    pub(super) fn replay(&mut self, id: EntityId, ty: &'static EntityType, journal: &Journal) -> Result<(u32, u64)> {
        let mut bytes = &journal.bytes[..];
        let Header { rng, counter, waiting } = value::decode(&mut bytes)?;
        let state = State::decode(ty, &mut bytes)?;
        let at = self.insert(id, Slot { state, rng, counter, digest: 0, extra: None });
        self.mode = Mode::Replay;
        if let Some(waiting) = waiting {
            let process = Event::decode(id, &mut bytes)?;
            self.begin(at, &process);
            for _ in 0..waiting {
                self.restore_waiter(Event::decode(id, &mut bytes)?);
            }
            self.start_task(process);
            self.serve_line();
        }
        while !bytes.is_empty() && self.failure.is_none() {
            let event = Event::decode(id, &mut bytes)?;
            self.begin(at, &event);
            self.deliver(event);
        }
        self.mode = Mode::Live;
        Ok((at, self.journals().get(at).outputs))
    }
}
