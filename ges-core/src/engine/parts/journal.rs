//! The journal of one entity: what it takes to rebuild its suspended stacks somewhere else.
//!
//! A stack can neither be serialised nor change threads. But an entity is deterministic. So a snapshot from before a
//! task began, and the inputs since, bring back the same stack when they are run again with every output suppressed. An
//! input is an event, followed by whatever the entity read from outside itself while it handled that event.
//!
//! ```text
//! | header | state | event, reads | event, reads | ...
//! '--- snapshot ---'------------- inputs -------------
//! ```
//!
//! A new snapshot is due when the inputs outweigh the old one, so the cost per event does not grow with the state. If
//! the entity then has no stack (a *safe point*), the snapshot replaces the journal. Otherwise it begins a new
//! [segment](super::segments). What a journal has beyond the size at which a snapshot is due counts against a budget.

use std::sync::Arc;

use rand_xoshiro::Xoroshiro128PlusPlus;
use serde::{Deserialize, Serialize};

use super::segments::{Merge, Segment, Segments};
use super::slot::{Slot, SnapshotState};
use crate::memory::prefetch;
use crate::value::{self, Attachments, Hazard};
use crate::{Result, Time};

/// Inputs may always grow to this size, so that a tiny entity is not snapshotted at every event.
const LEAST_INPUTS: usize = 896;

/// A generation has at least this many bytes, so that its snapshots are a small part of its cost.
const LEAST_GENERATION: usize = 4096;

/// How far apart snapshots are.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spacing {
    /// While the core speculates: the inputs after which a snapshot is due sooner, in sixteenths of the snapshot's size.
    pub stride: Option<usize>,
    /// Whether to take snapshots as often as can be, so that small models test them.
    pub is_eager: bool,
}

impl Spacing {
    /// The length at which a journal with a snapshot of this size needs a new one.
    fn due_at(self, snapshot: usize) -> usize {
        let most: usize = if self.is_eager { 1 } else { snapshot.max(LEAST_INPUTS) };
        snapshot + self.stride.map_or(most, |stride| (snapshot.saturating_mul(stride) / 16).clamp(1, most))
    }

    /// The size of a full generation, if a snapshot for each task and one more take `snapshots` bytes.
    pub fn generation(self, snapshots: usize) -> usize {
        if self.is_eager { snapshots / 2 } else { snapshots.saturating_mul(2).max(LEAST_GENERATION) }
    }
}

/// This value of [`Header::waiting`] marks a snapshot that has the [waits](crate::engine::task_snapshots) of its entity.
pub(crate) const WITH_WAITS: usize = u32::MAX as usize;

/// This value of [`Header::waiting`] marks a snapshot whose first input is a call that began
/// [unjournalled](crate::engine::unjournalled). The hash of the outputs starts when that call first suspends.
pub(crate) const BEFORE_UNJOURNALLED_CALL: usize = WITH_WAITS - 1;

/// The start of a snapshot. `S` is a `SnapshotState`, or a reference to one. Checkpoints store this.
#[derive(Serialize, Deserialize)]
pub(crate) struct Header<S> {
    pub rng: Xoroshiro128PlusPlus,
    pub counter: u64,
    pub snapshot_state: Option<S>,
    /// [`WITH_WAITS`], [`BEFORE_UNJOURNALLED_CALL`], or the number of calls that wait for a process at its loop head.
    pub waiting: Option<usize>,
}

/// Appends the [`Header`] of the entity in `slot`.
pub(crate) fn write_header(slot: &Slot, waiting: Option<usize>, out: &mut Vec<u8>) -> Result<()> {
    let header =
        Header { rng: slot.rng.clone(), counter: slot.counter, snapshot_state: slot.snapshot_state(), waiting };
    value::encode(&header, out)
}

/// A journal is empty before the first event, while its entity needs none, and after the budget has run out. Its fields
/// are about its open segment. Checkpoints store this.
#[derive(Clone, Default, Serialize, Deserialize)]
#[repr(align(64))]
pub(crate) struct Journal {
    bytes: Vec<u8>,
    /// The length of the snapshot.
    snapshot: usize,
    /// The length from which a new snapshot is due.
    due_at: usize,
    /// The bytes of the closed segments, and those that were added while a snapshot was due.
    excess: usize,
    /// A hash of all that the entity has put out since the snapshot.
    outputs: u64,
    #[serde(skip)]
    more: Option<Box<More>>,
}

/// What most journals do not have.
#[derive(Clone, Default)]
struct More {
    /// The shared data that the open segment refers to, and the hazards of the values in it.
    attachments: Attachments,
    segments: Segments,
}

/// A point in a journal to which a rollback can return.
#[derive(Clone, Copy)]
pub(crate) struct JournalPosition {
    length: usize,
    outputs: u64,
}

impl Journal {
    pub(super) const EMPTY: Self =
        Self { bytes: Vec::new(), snapshot: 0, due_at: 0, excess: 0, outputs: 0, more: None };

    /// A journal with no inputs yet.
    pub fn new(snapshot: Vec<u8>, spacing: Spacing) -> Self {
        let length: usize = snapshot.len();
        Self { snapshot: length, due_at: spacing.due_at(length), bytes: snapshot, excess: 0, outputs: 0, more: None }
    }

    /// A journal that goes on after these closed `segments`.
    pub fn after(segments: Segments, snapshot: Vec<u8>, spacing: Spacing) -> Self {
        let mut journal = Self::new(snapshot, spacing);
        journal.excess = segments.len();
        journal.more = Some(Box::new(More { segments, attachments: Attachments::default() }));
        journal.renew_due_at(spacing);
        journal
    }

    /// A private segment is always due, so that whatever runs next is looked at first.
    fn renew_due_at(&mut self, spacing: Spacing) {
        let is_private: bool = self.segments().and_then(Segments::private_to).is_some();
        self.due_at = if is_private { 0 } else { spacing.due_at(self.snapshot) };
    }

    /// Returns all segments of the journal, closed. See [`Segment::last_turn`] for `last_turn`.
    pub fn into_segments(self, last_turn: Option<u64>) -> Segments {
        let More { attachments, mut segments } = self.more.map(|more| *more).unwrap_or_default();
        let mut bytes: Vec<u8> = self.bytes;
        bytes.shrink_to_fit();
        segments.close(Segment { bytes, outputs: self.outputs, last_turn, attachments });
        segments
    }

    /// Empties the journal, and returns its buffer for the next snapshot.
    pub fn into_buffer(self) -> Vec<u8> {
        let mut bytes: Vec<u8> = self.bytes;
        bytes.clear();
        bytes.shrink_to(4 * Spacing::default().due_at(self.snapshot));
        bytes
    }

    /// Empties the journal, and keeps a small buffer for the next entity in its slot.
    pub(super) fn emptied(self) -> Self {
        let mut bytes: Vec<u8> = self.bytes;
        bytes.clear();
        bytes.shrink_to(2 * LEAST_INPUTS);
        Self { bytes, ..Self::default() }
    }

    #[inline]
    pub fn segments(&self) -> Option<&Segments> {
        Some(&self.more.as_ref()?.segments)
    }

    /// The closed segments, oldest first.
    pub fn segments_mut(&mut self) -> impl Iterator<Item = &mut Arc<Segment>> {
        self.more.iter_mut().flat_map(|more| more.segments.iter_mut())
    }

    /// Has the tasks of `scope` run in the open segment from now on.
    pub(super) fn merge(&mut self, scope: Merge, spacing: Spacing) {
        if self.is_empty() {
            return;
        }
        self.more.get_or_insert_default().segments.merge(self.bytes.len(), scope);
        self.renew_due_at(spacing);
    }

    /// Lets a shared segment grow to `length` before its next snapshot is due.
    pub(super) fn postpone(&mut self, length: usize) {
        if self.segments().and_then(Segments::private_to).is_none() {
            self.due_at = self.due_at.max(length);
        }
    }

    /// The bytes of the open segment.
    #[inline]
    pub fn bytes_mut(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub fn attach(&mut self, more: Attachments) {
        if !more.is_empty() {
            self.more.get_or_insert_default().attachments.merge(more);
        }
    }

    /// Adds the attachments of an input. Shared data that is new counts as if it had been written into the journal.
    pub(super) fn attach_input(&mut self, more: Attachments) {
        let growth: usize = self.more.get_or_insert_default().attachments.growth(&more);
        self.excess += if self.is_due() { growth } else { 0 };
        self.due_at = self.due_at.saturating_sub(growth);
        self.attach(more);
    }

    fn all_attachments(&self) -> impl Iterator<Item = &Attachments> {
        let closed = self.segments().into_iter().flat_map(Segments::iter).map(|segment| &segment.attachments);
        closed.chain(self.more.as_ref().map(|more| &more.attachments))
    }

    /// The attachments of all segments.
    pub fn attachments(&self) -> Attachments {
        let mut all = Attachments::default();
        self.all_attachments().for_each(|attachments| all.merge(attachments.clone()));
        all
    }

    /// The hazards of the values in the journal.
    pub fn hazards(&self) -> impl Iterator<Item = &'static Hazard> {
        self.more.iter().flat_map(|more| more.attachments.hazards().chain(more.segments.hazards()))
    }

    /// Appends what the journal's `Serialize` leaves out, and leaves its attachments for the caller to take.
    pub fn write_rest(&self, out: &mut Vec<u8>) -> Result<()> {
        let none = More::default();
        let more: &More = self.more.as_deref().unwrap_or(&none);
        more.attachments.write_ids(out)?;
        if self.may_have_segments() {
            more.segments.write(out)?;
        }
        self.attachments().attach();
        Ok(())
    }

    /// Reads what [`write_rest`](Self::write_rest) has written.
    pub fn read_rest(&mut self, bytes: &mut &[u8]) -> Result<()> {
        self.attach(Attachments::read_ids(bytes)?);
        if self.may_have_segments() {
            self.more.get_or_insert_default().segments = Segments::read(bytes)?;
        }
        Ok(())
    }

    fn may_have_segments(&self) -> bool {
        let header: Result<Header<SnapshotState>> = value::decode(&mut &self.bytes[..]);
        header.is_ok_and(|header| header.waiting == Some(WITH_WAITS))
    }

    pub fn outputs(&self) -> u64 {
        self.outputs
    }

    pub(super) fn set_outputs(&mut self, outputs: u64) {
        self.outputs = outputs;
    }

    #[inline(always)]
    pub(super) fn add_output(&mut self, now: Time, output: u64) {
        self.outputs = (self.outputs ^ now.as_nanos()).rotate_left(23).wrapping_add(output);
    }

    /// Adds an input.
    #[inline]
    pub(super) fn append(&mut self, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        let before: usize = self.bytes.len();
        let written: Result<()> = write(&mut self.bytes);
        self.excess += if before >= self.due_at { self.bytes.len() - before } else { 0 };
        written
    }

    pub fn position(&self) -> JournalPosition {
        JournalPosition { length: self.bytes.len(), outputs: self.outputs }
    }

    /// Takes the open segment back to an earlier position.
    pub(super) fn cut_back(&mut self, position: JournalPosition, spacing: Spacing) {
        self.bytes.truncate(position.length);
        self.excess = self.excess.min(self.closed_len() + position.length.saturating_sub(self.due_at));
        self.renew_due_at(spacing);
        self.outputs = position.outputs;
    }

    /// Whether the entity is to get a new snapshot as soon as it can.
    #[inline]
    pub fn is_due(&self) -> bool {
        self.bytes.len() >= self.due_at
    }

    /// The bytes that count against the budget.
    #[inline]
    pub fn excess(&self) -> usize {
        self.excess
    }

    /// The length of the last snapshot.
    pub fn snapshot_len(&self) -> usize {
        self.snapshot
    }

    /// The length of all that a replay goes through, apart from the last snapshot.
    pub fn inputs_len(&self) -> usize {
        self.len().saturating_sub(self.snapshot)
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The length of the open segment.
    #[inline]
    pub fn open_len(&self) -> usize {
        self.bytes.len()
    }

    fn closed_len(&self) -> usize {
        self.segments().map_or(0, Segments::len)
    }

    /// The length of all segments.
    pub fn len(&self) -> usize {
        self.closed_len() + self.open_len()
    }

    /// Prefetches the place where the next input goes.
    #[inline]
    pub(super) fn prefetch_tail(&self) {
        prefetch(self.bytes.as_ptr_range().end);
        prefetch(self.bytes.as_ptr_range().end.wrapping_add(40));
    }
}
