//! Journals: what it takes to rebuild an entity's suspended stacks somewhere else.
//!
//! A stack can neither be serialised nor change threads. But an entity is deterministic, so a snapshot from a moment
//! when it had no stack (a *safe point*), and the inputs since, bring back the same stacks when they are run again
//! with every output suppressed. An input is an event, followed by whatever the entity read from outside itself while
//! it handled that event.
//!
//! ```text
//! | header | state | process, waiting calls (at a loop head only) | event, reads | event, reads | ...
//! '--------------------------- snapshot --------------------------'------------- inputs -------------
//! ```
//!
//! A new snapshot is taken at the first safe point after the inputs outweigh the old one, so the cost per event does
//! not grow with the state. Journals that are past that size and still wait for a safe point count against a budget.

use rand_xoshiro::Xoroshiro128PlusPlus;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::slot::Slot;
use super::speculation::Effect;
use super::{Core, Key, Mode};
use crate::memory::{self, prefetch};
use crate::queue::EventId;
use crate::types::event::{self, Kind};
use crate::types::schema::Numbering;
use crate::value::{Attachments, Format, Hazard, Purpose, attachments, format};
use crate::{Entity, Error, Result, hash, value};

/// Inputs may always grow to this size, so that a tiny entity is not snapshotted at every event.
const LEAST_INPUTS: usize = 896;

/// The remedy for a journal that has grown too large.
pub(super) const RESTRUCTURE: &str =
    "start that process with `every`, or make its whole body one `loop` and let it be the only one";

#[derive(Serialize, Deserialize)]
pub(super) struct Header<L> {
    pub rng: Xoroshiro128PlusPlus,
    pub counter: u64,
    pub lasting: Option<L>,
    /// At a loop head: the number of calls that wait for the entity.
    pub waiting: Option<usize>,
}

/// Empty if there is none: before the first event, and after the budget ran out.
#[derive(Clone, Default, Serialize, Deserialize)]
#[repr(align(64))]
pub(super) struct Journal {
    bytes: Vec<u8>,
    /// The length of its snapshot.
    snapshot: usize,
    /// The length from which a new one is due.
    due_at: usize,
    /// The bytes that it took on when a snapshot was due, and could not be had. They count against the budget.
    excess: usize,
    /// A hash of all that the entity has put out since the snapshot.
    pub outputs: u64,
    /// The shared data that its bytes refer to, and the hazards of the values in them. Most journals have neither.
    #[serde(skip)]
    attachments: Option<Box<Attachments>>,
}

impl Journal {
    fn new(snapshot: Vec<u8>, stride: Option<usize>) -> Self {
        Self {
            snapshot: snapshot.len(),
            due_at: due_at(snapshot.len(), stride),
            bytes: snapshot,
            excess: 0,
            outputs: 0,
            attachments: None,
        }
    }

    pub fn attach(&mut self, more: Attachments) {
        if !more.is_empty() {
            self.attachments.get_or_insert_default().merge(more);
        }
    }

    pub fn attachments(&self) -> Attachments {
        self.attachments.as_deref().cloned().unwrap_or_default()
    }

    /// The hazards of the values in it.
    pub fn hazards(&self) -> impl Iterator<Item = &'static Hazard> {
        self.attachments.iter().flat_map(|attachments| attachments.hazards())
    }

    /// The bytes of its snapshot, and of its inputs.
    pub fn sizes(&self) -> (usize, usize) {
        (self.snapshot, self.bytes.len().saturating_sub(self.snapshot))
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }
}

fn due_at(snapshot: usize, stride: Option<usize>) -> usize {
    let most = snapshot.max(LEAST_INPUTS);
    snapshot + stride.map_or(most, |stride| (snapshot.saturating_mul(stride) / 16).clamp(1, most))
}

impl Slot {
    fn write_header(&self, waiting: Option<usize>, out: &mut Vec<u8>) -> Result<()> {
        value::encode(&Header { rng: self.rng.clone(), counter: self.counter, lasting: self.lasting(), waiting }, out)
    }
}

/// The journals of a core, by slot.
pub(super) struct Journals {
    all: Vec<Journal>,
    /// The sum of their excesses.
    excess: usize,
    budget: usize,
    /// The journal that is being replayed, and how much of it has been read.
    replayed: (Vec<u8>, usize),
    /// While entities are rolled back: the inputs after which a snapshot is due sooner, in sixteenths of its size.
    pub stride: Option<usize>,
    /// While the journals of another build are replayed.
    pub numbering: Option<Numbering>,
}

impl Journals {
    pub fn new(budget: usize) -> Self {
        Self { all: Vec::new(), excess: 0, budget, replayed: (Vec::new(), 0), stride: None, numbering: None }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub fn is_over_budget(&self) -> bool {
        self.excess > self.budget
    }

    pub fn take(&mut self, at: u32) -> Journal {
        self.replace(at, Journal::default())
    }

    /// Takes a journal back to an earlier length, and the hash of its outputs then.
    pub fn cut_back(&mut self, at: u32, (length, outputs): (usize, u64)) {
        let mut journal = self.take(at);
        journal.bytes.truncate(length);
        let (excess, due_at) = (length.saturating_sub(journal.due_at), due_at(journal.snapshot, self.stride));
        self.replace(at, Journal { excess: journal.excess.min(excess), due_at, outputs, ..journal });
    }

    pub fn open(&mut self, at: u32) {
        if at as usize >= self.all.len() {
            memory::reserve(&mut self.all, 1);
            self.all.resize_with(at as usize + 1, Journal::default);
        }
    }

    pub fn get(&self, at: u32) -> &Journal {
        &self.all[at as usize]
    }

    #[inline]
    pub fn is_due(&self, at: u32) -> bool {
        self.all.get(at as usize).is_none_or(|journal| journal.bytes.len() >= journal.due_at)
    }

    /// The bytes of a journal, to append to, if no snapshot is due.
    #[inline]
    pub fn unless_due(&mut self, at: u32) -> Option<&mut Vec<u8>> {
        let journal = self.all.get_mut(at as usize)?;
        (journal.bytes.len() < journal.due_at).then_some(&mut journal.bytes)
    }

    /// Ends a journal, and keeps a small buffer for the next entity in its slot.
    pub fn close(&mut self, at: u32) {
        let mut bytes = self.take(at).bytes;
        bytes.clear();
        bytes.shrink_to(2 * LEAST_INPUTS);
        self.all[at as usize].bytes = bytes;
    }

    pub fn replace(&mut self, at: u32, journal: Journal) -> Journal {
        self.excess += journal.excess;
        let old = std::mem::replace(&mut self.all[at as usize], journal);
        self.excess -= old.excess;
        old
    }

    /// Adds an input to a journal, if there is one.
    #[inline]
    fn append(&mut self, at: u32, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        let journal = &mut self.all[at as usize];
        if journal.is_empty() {
            return Ok(());
        }
        let before = journal.bytes.len();
        let written = write(&mut journal.bytes);
        let excess = if before >= journal.due_at { journal.bytes.len() - before } else { 0 };
        journal.excess += excess;
        self.excess += excess;
        written
    }

    /// Gives a journal the attachments of what has just been stored for its entity.
    #[inline(always)]
    pub fn keep_attachments(&mut self, at: u32) {
        if attachments::any() {
            self.attach(at);
        }
    }

    /// Shared data that is new to the journal counts as if it had been written into it.
    #[inline(never)]
    fn attach(&mut self, at: u32) {
        let (journal, more) = (&mut self.all[at as usize], attachments::take());
        if journal.is_empty() {
            return;
        }
        let growth = journal.attachments.get_or_insert_default().growth(&more);
        let excess = if journal.bytes.len() >= journal.due_at { growth } else { 0 };
        journal.due_at = journal.due_at.saturating_sub(growth);
        journal.excess += excess;
        self.excess += excess;
        journal.attach(more);
    }

    /// Takes the bytes out of a journal, to [`read`](Self::read) them.
    pub fn begin_replay(&mut self, journal: &mut Journal) {
        self.replayed = (std::mem::take(&mut journal.bytes), 0);
    }

    /// The part of the replayed journal that has not been read.
    pub fn unread(&mut self) -> &mut [u8] {
        &mut self.replayed.0[self.replayed.1..]
    }

    /// Gives the replayed journal its bytes back, and makes it that of a slot. Returns the hash of the replay's outputs.
    pub fn end_replay(&mut self, at: u32, journal: Journal) -> u64 {
        let (bytes, _) = std::mem::take(&mut self.replayed);
        self.replace(at, Journal { bytes, ..journal }).outputs
    }

    /// Replaces the hash of a journal's outputs by the one that a replay has arrived at.
    pub fn correct_outputs(&mut self, at: u32, outputs: u64) {
        self.all[at as usize].outputs = outputs;
    }

    /// Reads on in the journal that is being replayed.
    pub fn read<T>(&mut self, read: impl FnOnce(&mut &[u8]) -> Result<T>) -> Result<T> {
        let (bytes, done) = &mut self.replayed;
        let mut rest = &bytes[*done..];
        let value = read(&mut rest);
        *done = bytes.len() - rest.len();
        value
    }

    #[inline]
    pub fn prefetch_head(&self, at: u32) {
        prefetch(self.all.as_ptr().wrapping_add(at as usize));
    }

    #[inline]
    pub fn prefetch_tail(&self, at: u32) {
        if let Some(journal) = self.all.get(at as usize) {
            prefetch(journal.bytes.as_ptr_range().end);
            prefetch(journal.bytes.as_ptr_range().end.wrapping_add(40));
        }
    }
}

impl Core {
    #[inline]
    pub(super) fn journals(&mut self) -> &mut Journals {
        self.journals.as_mut().expect("journals are on")
    }

    /// Adds an event to the current entity's journal, before it is delivered. False if that fails.
    #[inline(always)]
    pub(super) fn record_input(&mut self, id: EventId) -> bool {
        let Some(journals) = &mut self.journals else { return true };
        let recorded = match journals.unless_due(self.current.slot) {
            Some(journal) => {
                let recorded = self.queue.store[id].encode(journal);
                journals.keep_attachments(self.current.slot);
                recorded
            }
            None => self.record_when_due(id),
        };
        recorded.map_err(|error| self.fail(error)).is_ok()
    }

    #[inline(never)]
    fn record_when_due(&mut self, id: EventId) -> Result<()> {
        let at = self.current.slot;
        if self.slots[at].suspended() == 0 {
            self.snapshot()?;
        }
        let journals = self.journals.as_mut().expect("journals are on");
        let recorded = journals.append(at, |out| self.queue.store[id].encode(out));
        journals.keep_attachments(at);
        recorded?;
        if journals.is_over_budget() && self.mode == Mode::Live {
            self.shed_journals();
        }
        Ok(())
    }

    /// Reads something that is not the current entity's own, and that a replay could not read again.
    pub(super) fn observe<T: Serialize + DeserializeOwned>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.mode == Mode::Setup {
            return self.observe_in_setup(read);
        } else if self.mode == Mode::Replay {
            return self
                .journals()
                .read(value::decode)
                .map_err(|_| super::migration::mismatch("asked other questions"));
        }
        let found = read(self)?;
        if let Some(journals) = &mut self.journals {
            journals.append(self.current.slot, |out| value::encode(&found, out))?;
        }
        Ok(found)
    }

    /// Adds an event that the current entity sends to the hash of its outputs.
    #[inline(always)]
    pub(super) fn record_output(&mut self, id: EventId, after: u64) -> Result<()> {
        let event = &mut self.queue.store[id];
        let value = if event.has_value() { Error::catch(|| event.hash_value())? } else { 0 };
        self.note_send(id, after, value);
        Ok(())
    }

    /// Likewise, given the hash of its value.
    #[inline(always)]
    pub(super) fn note_send(&mut self, id: EventId, after: u64, value: u64) {
        let event = &self.queue.store[id];
        let what = self.rows[usize::from(event.row())].id ^ event.token().unwrap_or(0);
        self.note_output(hash::fold_pair(value ^ what, event.target.as_u64(), after));
        if self.settings.trace.is_some() {
            self.mark_send(id);
        }
    }

    /// Adds to the hash of the current entity's outputs, by which a replay and a transcript are checked.
    #[inline(always)]
    pub(super) fn note_output(&mut self, output: u64) {
        self.transcribe_output(output);
        if let Some(journal) =
            self.journals.as_mut().and_then(|journals| journals.all.get_mut(self.current.slot as usize))
        {
            journal.outputs = (journal.outputs ^ self.current.key.time.as_nanos()).rotate_left(23).wrapping_add(output);
        }
    }

    /// Starts the current entity's journal anew, between events and with no task suspended.
    pub(super) fn snapshot(&mut self) -> Result<()> {
        self.restart_journal(None, |core, out| core.slots[core.current.slot].state.store(Purpose::Store, out))
    }

    /// The running process is at the head of its loop. If the entity has no other stack, this is a safe point: the
    /// process can be started again from its arguments.
    #[inline]
    pub(crate) fn at_loop_head<E: Entity>(&mut self, entity: &E, args: &impl Serialize) -> Result<()> {
        let at = self.current.slot;
        let due = self.journals.as_ref().is_some_and(|journals| journals.is_due(at));
        let is_first_time = matches!(self.mode, Mode::Live | Mode::Tentative);
        if !due || !is_first_time || self.slots[at].suspended() > 0 || !self.is_running(entity) {
            return Ok(());
        }
        let task = &self.tasks[self.task()?];
        let process = match task.rare.as_deref() {
            Some(rare) if rare.killed || rare.round.is_some() => return Ok(()),
            rare => rare.and_then(|rare| rare.process),
        };
        let (key, row) = (Key { sender: task.serves.0, counter: task.serves.1, ..self.current.key }, task.row);
        let waiting = self.slots[at].waiting_calls();
        let count = waiting.len();
        let write = |core: &mut Self, out: &mut Vec<u8>| {
            let profile = core.slots[at].state.ty().profile();
            format::store(Purpose::Store, profile, out, |out: &mut Vec<u8>, format: Format| format.write(entity, out))?;
            event::encode_header(key, process, if process.is_some() { Kind::Start } else { Kind::Call }, row, out);
            // The tuple of no arguments is a unit to serde, and has no bytes in a call.
            let method = core.rows[usize::from(row)].method;
            if !method.parameters.is_empty() {
                let write = |out: &mut Vec<u8>, format: Format| format.write(args, out);
                format::store(Purpose::Store, method.profile(false), out, write)?;
            }
            waiting.into_iter().try_for_each(|call| core.queue.store[call].encode(out))
        };
        self.on_deep_stack(|core| core.restart_journal(Some(count), write))
    }

    fn restart_journal(
        &mut self,
        waiting: Option<usize>,
        write: impl FnOnce(&mut Self, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let at = self.current.slot;
        let old = self.journals().take(at);
        let (room, mut bytes) = (4 * old.due_at, Vec::new());
        if self.mode == Mode::Tentative {
            bytes.reserve(old.len());
            self.speculation.note(Effect::Journal(Box::new(old)));
        } else {
            bytes = old.bytes;
            bytes.clear();
            bytes.shrink_to(room);
        }
        self.slots[at].write_header(waiting, &mut bytes)?;
        let (written, attachments) = attachments::of(|| write(self, &mut bytes));
        written?;
        let mut journal = Journal::new(bytes, self.journals().stride);
        journal.attach(attachments);
        self.journals().replace(at, journal);
        Ok(())
    }

    /// A journal that rebuilds the current entity, if it has one or is at a safe point.
    pub(super) fn copy_journal(&self) -> Result<Option<Journal>> {
        let (at, mut bytes) = (self.current.slot, Vec::new());
        if self.slots[at].suspended() > 0 {
            return Ok(self.journals.as_ref().map(|journals| journals.get(at)).filter(|own| !own.is_empty()).cloned());
        }
        self.slots[at].write_header(None, &mut bytes)?;
        let (stored, attachments) = attachments::of(|| self.slots[at].state.store(Purpose::Store, &mut bytes));
        let mut journal = stored.map(|()| Journal::new(bytes, None))?;
        journal.attach(attachments);
        Ok(Some(journal))
    }

    /// A journal with only the engine's part of the current entity, whose value is to move as it is.
    pub(super) fn header_alone(&self) -> Result<Journal> {
        let mut bytes = Vec::new();
        self.slots[self.current.slot].write_header(None, &mut bytes).map(|()| Journal::new(bytes, None))
    }

    /// Drops the largest journals. Their entities cannot move before their next safe point.
    #[cold]
    fn shed_journals(&mut self) {
        let mut by_size: Vec<_> = (0..).zip(&self.journals().all).map(|(at, journal)| (journal.excess, at)).collect();
        by_size.retain(|(excess, _)| *excess > 0);
        by_size.sort_unstable();
        while self.journals().excess > self.journals().budget / 2
            && let Some((_, at)) = by_size.pop()
        {
            self.journals().take(at);
            if let Some(&oldest) = self.sleepers(at).first() {
                self.warn(format!(
                    "`{:?}` stays suspended for so long that the journal of its entity outgrew \
                     `Config::journal_budget`, so the entity can neither move, nor be in a checkpoint, nor run \
                     optimistically until no call is suspended in it; {RESTRUCTURE}",
                    self.tasks[oldest].handler()
                ));
            }
        }
    }
}
