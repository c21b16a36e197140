//! The [journals](super::journal) of a core's entities, their budget, and the one that is being replayed.

use super::ids::{MethodRow, SlotId};
use super::journal::{Journal, JournalPosition, Spacing};
use super::segments::Merge;
use super::slot::Slot;
use super::unjournalled::Unjournalled;
use crate::memory::{self, prefetch};
use crate::types::event::{self, Event};
use crate::types::schema::Numbering;
use crate::value::{Attachments, attachments};
use crate::{EntityId, Result, Time};

/// What the slots without a journal of their own have.
static EMPTY: Journal = Journal::EMPTY;

/// The journals of a core.
pub(crate) struct Journals {
    /// The journals by slot, up to the last slot that has had one.
    all: Vec<Journal>,
    /// The sum of the excesses of all journals.
    excess: usize,
    budget: usize,
    /// The bytes of the journal that is being replayed.
    replayed: Vec<u8>,
    /// How many of the replayed bytes have been read.
    read: usize,
    /// The turn before which the replayed segment ends, if it ends within its last event.
    last_turn: Option<u64>,
    turns: u64,
    /// Whether the replayed bytes go on with the variables of the process that starts next.
    has_variables: bool,
    spacing: Spacing,
    /// While the journals of another build are replayed: what its places of methods and types are in this build.
    numbering: Option<Numbering>,
    unjournalled: Unjournalled,
}

impl Journals {
    pub fn new(budget: usize, is_eager: bool, unjournalled: Unjournalled) -> Self {
        Self {
            all: Vec::new(),
            excess: 0,
            budget,
            replayed: Vec::new(),
            read: 0,
            last_turn: None,
            turns: 0,
            has_variables: false,
            spacing: Spacing { stride: None, is_eager },
            numbering: None,
            unjournalled,
        }
    }

    #[inline(always)]
    pub fn unjournalled(&self) -> &Unjournalled {
        &self.unjournalled
    }

    #[inline(always)]
    pub fn unjournalled_mut(&mut self) -> &mut Unjournalled {
        &mut self.unjournalled
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub fn is_over_budget(&self) -> bool {
        self.excess > self.budget
    }

    /// Whether the journals have used more than a quarter of the budget.
    pub fn is_short_of_budget(&self) -> bool {
        self.excess > self.budget / 4
    }

    pub fn spacing(&self) -> Spacing {
        self.spacing
    }

    pub fn set_stride(&mut self, stride: Option<usize>) {
        self.spacing.stride = stride;
    }

    pub fn numbering(&self) -> Option<&Numbering> {
        self.numbering.as_ref()
    }

    pub fn set_numbering(&mut self, numbering: Option<Numbering>) {
        self.numbering = numbering;
    }

    /// Makes sure that there are journals for all slots up to `at`.
    fn open(&mut self, at: SlotId) {
        if at as usize >= self.all.len() {
            memory::reserve(&mut self.all, 1);
            self.all.resize_with(at as usize + 1, Journal::default);
        }
    }

    /// Ends a journal, and keeps a small buffer for the next entity in its slot.
    #[inline]
    pub fn close(&mut self, at: SlotId) {
        if !self.get(at).is_empty() {
            self.empty(at);
        }
    }

    #[inline(never)]
    fn empty(&mut self, at: SlotId) {
        let emptied: Journal = self.take(at).emptied();
        self.all[at as usize] = emptied;
    }

    #[inline(always)]
    pub fn get(&self, at: SlotId) -> &Journal {
        self.all.get(at as usize).unwrap_or(&EMPTY)
    }

    pub fn take(&mut self, at: SlotId) -> Journal {
        self.replace(at, Journal::default())
    }

    pub fn replace(&mut self, at: SlotId, journal: Journal) -> Journal {
        self.open(at);
        self.excess += journal.excess();
        let old: Journal = std::mem::replace(&mut self.all[at as usize], journal);
        self.excess -= old.excess();
        old
    }

    /// Takes a journal back to an earlier position.
    pub fn cut_back(&mut self, at: SlotId, position: JournalPosition) {
        let spacing: Spacing = self.spacing;
        self.change(at, |journal| journal.cut_back(position, spacing));
    }

    /// Has the tasks of `scope` run in the open segment of their entity from now on.
    pub fn merge(&mut self, at: SlotId, scope: Merge) {
        if let Some(journal) = self.all.get_mut(at as usize) {
            journal.merge(scope, self.spacing);
        }
    }

    /// Changes a journal, and keeps the sum of the excesses right.
    #[inline(always)]
    fn change<R>(&mut self, at: SlotId, change: impl FnOnce(&mut Journal) -> R) -> R {
        let journal: &mut Journal = &mut self.all[at as usize];
        let before: usize = journal.excess();
        let result: R = change(journal);
        self.excess = self.excess - before + journal.excess();
        result
    }

    /// Whether the entity in a slot is to get a new snapshot at its next safe point.
    #[inline]
    pub fn is_due(&self, at: SlotId) -> bool {
        self.all.get(at as usize).is_none_or(Journal::is_due)
    }

    /// Whether the entity in `slot`, whose id is `at`, has no journal and needs none for this event.
    #[inline(always)]
    pub fn needs_none(&self, at: SlotId, event: &Event, slot: &Slot) -> bool {
        self.all.get(at as usize).is_none_or(Journal::is_empty) && self.unjournalled.allows(event, slot)
    }

    /// Lets a journal grow to `length` before its next snapshot is due, unless the core speculates.
    pub fn postpone(&mut self, at: SlotId, length: usize) {
        if self.spacing.stride.is_none() {
            self.all[at as usize].postpone(length);
        }
    }

    /// Adds an input to a journal, unless that is empty.
    #[inline]
    pub fn append(&mut self, at: SlotId, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        if self.get(at).is_empty() { Ok(()) } else { self.change(at, |journal| journal.append(write)) }
    }

    /// Adds an event to a journal for which no snapshot is due.
    #[inline(always)]
    pub fn append_event(&mut self, at: SlotId, event: &mut Event) -> Result<()> {
        let journal: &mut Journal = &mut self.all[at as usize];
        debug_assert!(!journal.is_due());
        if !event.has_value() {
            event.encode_header(journal.bytes_mut());
            return Ok(());
        }
        let written: Result<()> = event.encode(journal.bytes_mut());
        self.keep_attachments(at);
        written
    }

    /// Adds the hash of an output to that of all outputs of the entity in a slot.
    #[inline(always)]
    pub fn add_output(&mut self, at: SlotId, now: Time, output: u64) {
        if let Some(journal) = self.all.get_mut(at as usize) {
            journal.add_output(now, output);
        }
    }

    /// Replaces the hash of a journal's outputs by the one that a replay has arrived at.
    pub fn correct_outputs(&mut self, at: SlotId, outputs: u64) {
        self.all[at as usize].set_outputs(outputs);
    }

    /// Gives a journal the attachments of what has just been stored for its entity.
    #[inline(always)]
    pub fn keep_attachments(&mut self, at: SlotId) {
        if attachments::any() {
            self.attach(at);
        }
    }

    #[inline(never)]
    fn attach(&mut self, at: SlotId) {
        let more: Attachments = attachments::take();
        if !self.get(at).is_empty() {
            self.change(at, |journal| journal.attach_input(more));
        }
    }

    /// The slots of the journals with the largest excess, without which half the budget would be free.
    #[cold]
    pub fn largest(&self) -> Vec<SlotId> {
        let mut by_size: Vec<(usize, SlotId)> =
            (0..).zip(&self.all).map(|(at, journal)| (journal.excess(), at)).collect();
        by_size.retain(|(excess, _)| *excess > 0);
        by_size.sort_unstable();
        let mut largest: Vec<SlotId> = Vec::new();
        let mut left: usize = self.excess;
        while left > self.budget / 2
            && let Some((excess, at)) = by_size.pop()
        {
            left -= excess;
            largest.push(at);
        }
        largest
    }

    /// Takes the bytes of a segment, to [`read`](Self::read) them.
    pub fn begin_replay(&mut self, bytes: Vec<u8>, last_turn: Option<u64>) {
        self.replayed = bytes;
        self.read = 0;
        self.last_turn = last_turn;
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

    /// Reads the place of a method from the replayed journal.
    pub fn read_method(&mut self) -> Result<MethodRow> {
        let place: &mut [u8; 2] = self.replayed[self.read..].first_chunk_mut().ok_or_else(event::garbled)?;
        if let Some(numbering) = &self.numbering {
            *place = numbering.method(u16::from_le_bytes(*place)).ok_or_else(event::garbled)?.to_le_bytes();
        }
        self.read += place.len();
        Ok(u16::from_le_bytes(*place))
    }

    pub fn offer_variables(&mut self, has_variables: bool) {
        self.has_variables = has_variables;
    }

    /// Whether the variables of a process are to be read next. This is true only once.
    #[inline]
    pub fn take_variables(&mut self) -> bool {
        std::mem::take(&mut self.has_variables)
    }

    /// Whether the replayed journal has been read to its end.
    pub fn is_replay_complete(&self) -> bool {
        self.read == self.replayed.len()
    }

    /// Returns the bytes of the replayed segment.
    pub fn end_replay(&mut self) -> Vec<u8> {
        self.read = 0;
        self.last_turn = None;
        std::mem::take(&mut self.replayed)
    }

    /// The number of turns that the wait queue has given out in this event and this segment.
    pub fn turns(&self) -> u64 {
        self.turns
    }

    #[inline(always)]
    pub fn set_turns(&mut self, turns: u64) {
        self.turns = turns;
    }

    /// Whether the replayed segment ends before the next turn of the wait queue.
    #[inline]
    pub fn is_at_last_turn(&self) -> bool {
        self.last_turn == Some(self.turns) && self.is_replay_complete()
    }

    /// Whether any entity has had a journal.
    #[inline]
    pub fn any_opened(&self) -> bool {
        !self.all.is_empty()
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
            journal.prefetch_tail();
        }
    }

    /// Asserts that the excess of the core is the sum over its journals.
    pub fn check(&self) {
        assert_eq!(self.excess, self.all.iter().map(Journal::excess).sum::<usize>());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::time;

    /// Journals for two slots, each with a snapshot of 4 bytes. A new snapshot is due at 900 bytes.
    fn journals(budget: usize) -> Journals {
        let mut journals = Journals::new(budget, false, Unjournalled::new(Vec::new()));
        for at in 0..2 {
            journals.replace(at, Journal::new(vec![0; 4], Spacing::default()));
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
        assert_eq!(journals.largest(), [1]);
        journals.take(1);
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
