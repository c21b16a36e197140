//! Journals: what it takes to rebuild an entity's suspended stacks somewhere else.
//!
//! A stack can neither be serialised nor change threads. But an entity is deterministic. So a snapshot from a moment
//! when the entity had no stack (a *safe point*), and the inputs since, bring back the same stacks when they are run
//! again with every output suppressed. An input is an event, followed by whatever the entity read from outside itself
//! while it handled that event.
//!
//! ```text
//! | header | state | process, waiting calls (at a loop head only) | event, reads | event, reads | ...
//! '--------------------------- snapshot --------------------------'------------- inputs -------------
//! ```
//!
//! A new snapshot is taken at the first safe point after the inputs outweigh the old one, so the cost per event does
//! not grow with the state. Journals that are past that size and still wait for a safe point count against a budget.

use rand_xoshiro::Xoroshiro128PlusPlus;
use serde::{Deserialize, Serialize};

use super::ids::SlotId;
use super::slot::Slot;
use crate::memory::{self, prefetch};
use crate::types::event::{self, Event};
use crate::types::schema::Numbering;
use crate::value::{self, Attachments, Hazard, attachments};
use crate::{EntityId, Result, Time};

/// Inputs may always grow to this size, so that a tiny entity is not snapshotted at every event.
const LEAST_INPUTS: usize = 896;

/// The start of a snapshot. `S` is a `SnapshotState`, or a reference to one. Checkpoints store this.
#[derive(Serialize, Deserialize)]
pub(crate) struct Header<S> {
    pub rng: Xoroshiro128PlusPlus,
    pub counter: u64,
    pub snapshot_state: Option<S>,
    /// At a loop head: the number of calls that wait for the entity.
    pub waiting: Option<usize>,
}

/// Appends the [`Header`] of the entity in `slot`.
pub(crate) fn write_header(slot: &Slot, waiting: Option<usize>, out: &mut Vec<u8>) -> Result<()> {
    let header =
        Header { rng: slot.rng.clone(), counter: slot.counter, snapshot_state: slot.snapshot_state(), waiting };
    value::encode(&header, out)
}

/// The journal of one entity. It is empty before the first event, and after the budget has run out. Checkpoints store
/// this.
#[derive(Clone, Default, Serialize, Deserialize)]
#[repr(align(64))]
pub(crate) struct Journal {
    bytes: Vec<u8>,
    /// The length of the snapshot.
    snapshot: usize,
    /// The length from which a new snapshot is due.
    due_at: usize,
    /// The bytes that were added while a snapshot was due and could not be had. They count against the budget.
    excess: usize,
    /// A hash of all that the entity has put out since the snapshot.
    outputs: u64,
    /// The shared data that the bytes refer to, and the hazards of the values in them. Most journals have neither.
    #[serde(skip)]
    attachments: Option<Box<Attachments>>,
}

/// A point in a journal to which a rollback can return.
#[derive(Clone, Copy)]
pub(crate) struct JournalPosition {
    length: usize,
    outputs: u64,
}

impl Journal {
    /// A journal with no inputs yet. See [`Journals::stride`] for the `stride`.
    pub fn new(snapshot: Vec<u8>, stride: Option<usize>) -> Self {
        Self {
            snapshot: snapshot.len(),
            due_at: due_at(snapshot.len(), stride),
            bytes: snapshot,
            excess: 0,
            outputs: 0,
            attachments: None,
        }
    }

    /// Empties the journal, and returns its buffer for the next snapshot.
    pub fn into_buffer(self) -> Vec<u8> {
        let mut bytes: Vec<u8> = self.bytes;
        bytes.clear();
        bytes.shrink_to(4 * self.due_at);
        bytes
    }

    pub fn attach(&mut self, more: Attachments) {
        if !more.is_empty() {
            self.attachments.get_or_insert_default().merge(more);
        }
    }

    pub fn attachments(&self) -> Attachments {
        self.attachments.as_deref().cloned().unwrap_or_default()
    }

    /// The hazards of the values in the journal.
    pub fn hazards(&self) -> impl Iterator<Item = &'static Hazard> {
        self.attachments.iter().flat_map(|attachments| attachments.hazards())
    }

    pub fn outputs(&self) -> u64 {
        self.outputs
    }

    pub fn position(&self) -> JournalPosition {
        JournalPosition { length: self.len(), outputs: self.outputs }
    }

    pub fn snapshot_len(&self) -> usize {
        self.snapshot
    }

    pub fn inputs_len(&self) -> usize {
        self.bytes.len().saturating_sub(self.snapshot)
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }
}

/// The length at which a journal with a snapshot of this size needs a new one.
fn due_at(snapshot: usize, stride: Option<usize>) -> usize {
    let most: usize = snapshot.max(LEAST_INPUTS);
    snapshot + stride.map_or(most, |stride| (snapshot.saturating_mul(stride) / 16).clamp(1, most))
}

/// The journals of a core, by slot.
pub(crate) struct Journals {
    all: Vec<Journal>,
    /// The sum of the excesses of all journals.
    excess: usize,
    budget: usize,
    /// The bytes of the journal that is being replayed.
    replayed: Vec<u8>,
    /// How many of the replayed bytes have been read.
    read: usize,
    stride: Option<usize>,
    /// While the journals of another build are replayed: what its places of methods and types are in this build.
    numbering: Option<Numbering>,
}

impl Journals {
    pub fn new(budget: usize) -> Self {
        Self { all: Vec::new(), excess: 0, budget, replayed: Vec::new(), read: 0, stride: None, numbering: None }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub fn is_over_budget(&self) -> bool {
        self.excess > self.budget
    }

    /// While the core speculates: the inputs after which a snapshot is due sooner, in sixteenths of the snapshot's size.
    pub fn stride(&self) -> Option<usize> {
        self.stride
    }

    pub fn set_stride(&mut self, stride: Option<usize>) {
        self.stride = stride;
    }

    pub fn numbering(&self) -> Option<&Numbering> {
        self.numbering.as_ref()
    }

    pub fn set_numbering(&mut self, numbering: Option<Numbering>) {
        self.numbering = numbering;
    }

    /// Makes sure that there are journals for all slots up to `at`.
    pub fn open(&mut self, at: SlotId) {
        if at as usize >= self.all.len() {
            memory::reserve(&mut self.all, 1);
            self.all.resize_with(at as usize + 1, Journal::default);
        }
    }

    /// Ends a journal, and keeps a small buffer for the next entity in its slot.
    pub fn close(&mut self, at: SlotId) {
        let mut bytes: Vec<u8> = self.take(at).bytes;
        bytes.clear();
        bytes.shrink_to(2 * LEAST_INPUTS);
        self.all[at as usize].bytes = bytes;
    }

    pub fn get(&self, at: SlotId) -> &Journal {
        &self.all[at as usize]
    }

    pub fn take(&mut self, at: SlotId) -> Journal {
        self.replace(at, Journal::default())
    }

    pub fn replace(&mut self, at: SlotId, journal: Journal) -> Journal {
        self.excess += journal.excess;
        let old: Journal = std::mem::replace(&mut self.all[at as usize], journal);
        self.excess -= old.excess;
        old
    }

    /// Takes a journal back to an earlier position.
    pub fn cut_back(&mut self, at: SlotId, position: JournalPosition) {
        let mut journal: Journal = self.take(at);
        journal.bytes.truncate(position.length);
        journal.excess = journal.excess.min(position.length.saturating_sub(journal.due_at));
        journal.due_at = due_at(journal.snapshot, self.stride);
        journal.outputs = position.outputs;
        self.replace(at, journal);
    }

    /// Whether the entity in a slot is to get a new snapshot at its next safe point.
    #[inline]
    pub fn is_due(&self, at: SlotId) -> bool {
        self.all.get(at as usize).is_none_or(|journal| journal.bytes.len() >= journal.due_at)
    }

    /// The bytes of a journal, to append to, if no snapshot is due.
    #[inline]
    pub fn unless_due(&mut self, at: SlotId) -> Option<&mut Vec<u8>> {
        let journal: &mut Journal = self.all.get_mut(at as usize)?;
        (journal.bytes.len() < journal.due_at).then_some(&mut journal.bytes)
    }

    /// Adds an input to a journal, unless that is empty.
    #[inline]
    pub fn append(&mut self, at: SlotId, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        let journal: &mut Journal = &mut self.all[at as usize];
        if journal.is_empty() {
            return Ok(());
        }
        let before: usize = journal.bytes.len();
        let written: Result<()> = write(&mut journal.bytes);
        let excess: usize = if before >= journal.due_at { journal.bytes.len() - before } else { 0 };
        journal.excess += excess;
        self.excess += excess;
        written
    }

    /// Adds the hash of an output to that of all outputs of the entity in a slot.
    #[inline(always)]
    pub fn add_output(&mut self, at: SlotId, now: Time, output: u64) {
        if let Some(journal) = self.all.get_mut(at as usize) {
            journal.outputs = (journal.outputs ^ now.as_nanos()).rotate_left(23).wrapping_add(output);
        }
    }

    /// Replaces the hash of a journal's outputs by the one that a replay has arrived at.
    pub fn correct_outputs(&mut self, at: SlotId, outputs: u64) {
        self.all[at as usize].outputs = outputs;
    }

    /// Gives a journal the attachments of what has just been stored for its entity.
    #[inline(always)]
    pub fn keep_attachments(&mut self, at: SlotId) {
        if attachments::any() {
            self.attach(at);
        }
    }

    /// Shared data that is new to the journal counts as if it had been written into the journal.
    #[inline(never)]
    fn attach(&mut self, at: SlotId) {
        let more: Attachments = attachments::take();
        let journal: &mut Journal = &mut self.all[at as usize];
        if journal.is_empty() {
            return;
        }
        let growth: usize = journal.attachments.get_or_insert_default().growth(&more);
        let excess: usize = if journal.bytes.len() >= journal.due_at { growth } else { 0 };
        journal.due_at = journal.due_at.saturating_sub(growth);
        journal.excess += excess;
        self.excess += excess;
        journal.attach(more);
    }

    /// Drops the journals with the largest excess until half the budget is free. Returns their slots.
    #[cold]
    pub fn drop_largest(&mut self) -> Vec<SlotId> {
        let mut by_size: Vec<(usize, SlotId)> =
            (0..).zip(&self.all).map(|(at, journal)| (journal.excess, at)).collect();
        by_size.retain(|(excess, _)| *excess > 0);
        by_size.sort_unstable();
        let mut dropped: Vec<SlotId> = Vec::new();
        while self.excess > self.budget / 2
            && let Some((_, at)) = by_size.pop()
        {
            self.take(at);
            dropped.push(at);
        }
        dropped
    }

    /// Takes the bytes out of a journal, to [`read`](Self::read) them.
    pub fn begin_replay(&mut self, journal: &mut Journal) {
        self.replayed = std::mem::take(&mut journal.bytes);
        self.read = 0;
    }

    /// Reads on in the journal that is being replayed.
    pub fn read<T>(&mut self, read: impl FnOnce(&mut &[u8]) -> Result<T>) -> Result<T> {
        let mut rest: &[u8] = &self.replayed[self.read..];
        let value: Result<T> = read(&mut rest);
        self.read = self.replayed.len() - rest.len();
        value
    }

    /// Reads the next event of the replayed journal, which is that of `entity`.
    pub fn read_event(&mut self, entity: EntityId) -> Result<Event> {
        if let Some(numbering) = &self.numbering {
            event::renumber(&mut self.replayed[self.read..], numbering)?;
        }
        self.read(|bytes| Event::decode(entity, bytes))
    }

    /// Whether the replayed journal has been read to its end.
    pub fn is_replay_complete(&self) -> bool {
        self.read == self.replayed.len()
    }

    /// Gives the replayed journal its bytes back, and makes it that of a slot. Returns the hash of the replay's outputs.
    pub fn end_replay(&mut self, at: SlotId, journal: Journal) -> u64 {
        let bytes: Vec<u8> = std::mem::take(&mut self.replayed);
        self.read = 0;
        self.replace(at, Journal { bytes, ..journal }).outputs
    }

    /// Prefetches the record of a journal.
    #[inline]
    pub fn prefetch_head(&self, at: SlotId) {
        prefetch(self.all.as_ptr().wrapping_add(at as usize));
    }

    /// Prefetches the place where a journal's next input goes.
    #[inline]
    pub fn prefetch_tail(&self, at: SlotId) {
        if let Some(journal) = self.all.get(at as usize) {
            prefetch(journal.bytes.as_ptr_range().end);
            prefetch(journal.bytes.as_ptr_range().end.wrapping_add(40));
        }
    }

    /// Asserts that the excess of the core is the sum over its journals.
    pub fn check(&self) {
        assert_eq!(self.excess, self.all.iter().map(|journal| journal.excess).sum::<usize>());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::time;

    /// Journals for two slots, each with a snapshot of 4 bytes. A new snapshot is due at 900 bytes.
    fn journals(budget: usize) -> Journals {
        let mut journals = Journals::new(budget);
        journals.open(1);
        for at in 0..2 {
            journals.replace(at, Journal::new(vec![0; 4], None));
        }
        journals
    }

    fn append(journals: &mut Journals, at: SlotId, bytes: usize) {
        let write = |out: &mut Vec<u8>| {
            out.resize(out.len() + bytes, 0);
            Ok(())
        };
        journals.append(at, write).unwrap();
    }

    #[test]
    fn only_what_is_added_after_a_snapshot_is_due_counts_against_the_budget() {
        let mut journals = journals(100);
        append(&mut journals, 0, 895);
        assert!(!journals.is_due(0));
        append(&mut journals, 0, 1);
        assert!(journals.is_due(0));
        append(&mut journals, 0, 100);
        assert!(!journals.is_over_budget());
        append(&mut journals, 0, 1);
        assert!(journals.is_over_budget());
    }

    #[test]
    fn the_largest_journal_is_dropped_first_and_takes_no_more_inputs() {
        let mut journals = journals(100);
        for (at, excess) in [(0, 40), (1, 70)] {
            append(&mut journals, at, 896);
            append(&mut journals, at, excess);
        }
        assert_eq!(journals.drop_largest(), [1]);
        append(&mut journals, 1, 10);
        assert!(journals.get(1).is_empty());
        journals.check();
    }

    #[test]
    fn a_rollback_gives_back_the_length_the_outputs_and_the_budget() {
        let mut journals = journals(100);
        append(&mut journals, 0, 896);
        journals.add_output(0, time(0), 5);
        let position = journals.get(0).position();
        append(&mut journals, 0, 500);
        journals.add_output(0, time(1), 6);
        journals.cut_back(0, position);
        assert_eq!((journals.get(0).len(), journals.get(0).outputs()), (900, 5));
        assert!(!journals.is_over_budget());
        journals.check();
    }
}
