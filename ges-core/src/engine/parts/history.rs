//! The undo records of a core's speculative events, in the order in which the events ran.
//!
//! The records of one entity are chained, and are in key order.

use super::call_copy::CallCopy;
use super::channels::Channels;
use super::ids::{NO_SLOT, SlotId};
use super::journal::{Journal, JournalPosition};
use super::slot::Slot;
use crate::engine::data::messages::AntiMessage;
use crate::engine::data::report::Report;
use crate::memory::prefetch;
use crate::metrics::MeterUndo;
use crate::queue::EventId;
use crate::types::event::{self, Event, Key};
use crate::value::{Attachments, attachments};
use crate::wire::Portable;
use crate::{Result, Time};

const NO_RECORD: u32 = u32::MAX;

/// An event that a speculative event has sent, and the id that it then had in the store.
pub(crate) type Sent = (AntiMessage, EventId);

/// Something other than a send that a speculative event has done outside its entity's state.
#[derive(Default)]
pub(crate) enum Effect {
    /// The effect that was here has been undone or committed.
    #[default]
    Gone,
    /// The event has taken this timer or wake-up out of the queue.
    Withdrawn(Box<Event>),
    /// The entity's journal has begun anew. This is the old one.
    Journal(Box<Journal>),
    /// The event has changed a metric of its entity. This is the metric from before.
    Measured(Box<MeterUndo>),
    /// The event has sent a message under ordered delivery. These are its entity's channels from before.
    Ordered(Box<Channels>),
    Report(Box<Report>),
    /// The serialised copy of the event refers to this shared data.
    Attachments(#[expect(dead_code, reason = "the data is only kept alive")] Box<Attachments>),
}

impl Effect {
    /// About the bytes that the effect takes.
    fn size(&self) -> usize {
        let boxed: usize = match self {
            Self::Gone => 0,
            Self::Journal(journal) => size_of::<Journal>() + journal.open_len(),
            Self::Report(report) if let Report::Log(line) = &**report => size_of::<Report>() + line.text().len(),
            _ => size_of::<Report>(),
        };
        size_of::<Self>() + boxed
    }
}

/// How an entity is taken back to where it was before an event.
#[derive(Clone, Copy)]
pub(crate) enum Before {
    /// Its journal is cut back to this position, and replayed.
    Journal(JournalPosition),
    /// It is restored from the copy at this index.
    Copy(u32),
}

/// Where the parts of a record begin in their lists. They end where those of the next record begin.
#[derive(Clone, Copy, Default)]
struct Starts {
    input: u32,
    sent: u32,
    effects: u32,
}

/// The undo record of one event.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The place of the event in the order of all events.
    pub order: Key,
    /// The slot of the event's entity, or `NO_SLOT` once the event is undone.
    pub slot: SlotId,
    /// The entity's record before this one.
    previous: u32,
    starts: Starts,
    pub before: Before,
    /// The entity's digest before the event.
    pub digest: u64,
    pub is_delivered: bool,
    is_lost: bool,
}

/// What the events of one commit leave.
#[derive(Default)]
pub(crate) struct Committed {
    /// The time of the last of the events that reached its entity.
    pub last_event: Time,
    /// The number of the events that a fault kept from their entity.
    pub lost: u64,
    pub reports: Vec<Report>,
}

#[derive(Default)]
pub(crate) struct History {
    records: Vec<Record>,
    /// The serialised events, of the records that have no other copy of theirs.
    inputs: Vec<u8>,
    /// The first `copies_in_use` of these belong to records. The others are kept to be filled again.
    copies: Vec<CallCopy>,
    copies_in_use: usize,
    sent: Vec<Sent>,
    effects: Vec<Effect>,
    /// The bytes that the effects take.
    effect_bytes: usize,
    /// The last record of each slot.
    last: Vec<u32>,
    /// No record is later than this, so most events need no look at the records of their entity.
    latest: Time,
    /// The number of records whose event reached its entity and is not undone.
    delivered: u64,
}

impl History {
    pub fn make_room(&mut self, slots: SlotId) {
        self.last.resize(slots as usize, NO_RECORD);
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn bytes(&self) -> usize {
        let copies: usize = self.copies_in_use * size_of::<CallCopy>();
        size_of_val(&*self.records) + self.inputs.len() + copies + size_of_val(&*self.sent) + self.effect_bytes
    }

    /// The number of delivered events that are yet to be committed or rolled back.
    pub fn open_events(&self) -> u64 {
        self.delivered
    }

    /// Whether the entity in a slot has had an event that is no earlier than `order`.
    #[inline(always)]
    pub fn has_reached(&self, slot: SlotId, order: Key) -> bool {
        let last = || self.last.get(slot as usize).and_then(|&last| self.records.get(last as usize));
        order.time <= self.latest && last().is_some_and(|record| record.order >= order)
    }

    /// Prefetches the link to the last record of a slot.
    #[inline]
    pub fn prefetch(&self, slot: SlotId) {
        prefetch(self.last.as_ptr().wrapping_add(slot as usize));
    }

    /// The first record of each slot that has any, as its order and its slot. The earliest comes first.
    pub fn first_records(&self) -> Vec<(Key, SlotId)> {
        let firsts = self.records.iter().filter(|record| record.slot != NO_SLOT && record.previous == NO_RECORD);
        let mut firsts: Vec<(Key, SlotId)> = firsts.map(|record| (record.order, record.slot)).collect();
        firsts.sort_unstable();
        firsts
    }

    #[inline(always)]
    fn ends(&self) -> Starts {
        Starts { input: self.inputs.len() as u32, sent: self.sent.len() as u32, effects: self.effects.len() as u32 }
    }

    /// Adds the record of an event that is about to run, for the entity in the slot `at`, whose journal is at `position`.
    /// The caller takes the event's attachments.
    #[inline(always)]
    pub fn open(
        &mut self,
        order: Key,
        at: SlotId,
        slot: &Slot,
        event: &mut Event,
        position: JournalPosition,
    ) -> Result<()> {
        let starts: Starts = self.ends();
        event.write(&mut self.inputs)?;
        self.push(order, at, starts, Before::Journal(position), slot.digest);
        Ok(())
    }

    /// Adds the record of a call that is about to run, with a copy of its entity.
    #[inline(always)]
    pub fn open_with_copy(&mut self, order: Key, at: SlotId, slot: &Slot, call: &mut Event) -> Result<()> {
        let starts: Starts = self.ends();
        let index: usize = self.copies_in_use;
        if index == self.copies.len() {
            self.grow_copies();
        }
        let is_call_copied: bool = self.copies[index].fill(slot, call);
        if !is_call_copied {
            self.serialise(call)?;
        }
        self.copies_in_use = index + 1;
        self.push(order, at, starts, Before::Copy(index as u32), slot.digest);
        Ok(())
    }

    #[cold]
    fn grow_copies(&mut self) {
        self.copies.push(CallCopy::empty());
    }

    #[inline(never)]
    fn serialise(&mut self, call: &mut Event) -> Result<()> {
        call.write(&mut self.inputs)?;
        if attachments::any() {
            self.add_effect(Effect::Attachments(Box::new(attachments::take())));
        }
        Ok(())
    }

    #[inline(always)]
    fn push(&mut self, order: Key, slot: SlotId, starts: Starts, before: Before, digest: u64) {
        debug_assert!(!self.has_reached(slot, order), "an entity's records are in key order");
        let previous: u32 = std::mem::replace(&mut self.last[slot as usize], self.records.len() as u32);
        self.records.push(Record { order, slot, previous, starts, before, digest, is_delivered: true, is_lost: false });
        self.delivered += 1;
        self.latest = self.latest.max(order.time);
    }

    /// The record that was opened last.
    pub fn newest(&self) -> Record {
        *self.records.last().expect("a record is open")
    }

    /// What the event whose record was opened last has sent.
    pub fn sent_by_newest(&self) -> &[Sent] {
        &self.sent[self.newest().starts.sent as usize..]
    }

    /// Notes that the event whose record was opened last has not reached its entity.
    pub fn mark_undelivered(&mut self, is_lost: bool) {
        let record: &mut Record = self.records.last_mut().expect("a record is open");
        record.is_delivered = false;
        record.is_lost = is_lost;
        self.delivered -= 1;
    }

    /// Adds a send to the record that was opened last.
    #[inline(always)]
    pub fn add_sent(&mut self, sent: Sent) {
        self.sent.push(sent);
    }

    /// Adds an effect to the record that was opened last.
    #[inline]
    pub fn add_effect(&mut self, effect: Effect) {
        self.effect_bytes += effect.size();
        self.effects.push(effect);
    }

    /// The copy of its entity that a record has, if any.
    pub fn copy_of(&self, record: &Record) -> Option<&CallCopy> {
        if let Before::Copy(index) = record.before { Some(&self.copies[index as usize]) } else { None }
    }

    /// A copy of the event of a record.
    pub fn event_of(&self, record: &Record) -> Result<Event> {
        let read = || Event::read(&mut &self.inputs[record.starts.input as usize..]).map_err(|_| event::garbled());
        self.copy_of(record).and_then(CallCopy::call).map_or_else(read, Ok)
    }

    /// Where the parts of the record at an index end.
    #[inline]
    fn ends_of(&self, at: usize) -> Starts {
        self.records.get(at + 1).map_or_else(|| self.ends(), |next| next.starts)
    }

    /// Takes the last record of a slot. Its sends are added to `sent`, and its other effects to `effects`. Its copies stay
    /// until the next commit.
    pub fn undo_last(&mut self, slot: SlotId, sent: &mut Vec<Sent>, effects: &mut Vec<Effect>) -> Record {
        let at = self.last[slot as usize] as usize;
        let record: Record = self.records[at];
        let ends: Starts = self.ends_of(at);
        self.last[slot as usize] = record.previous;
        self.records[at].slot = NO_SLOT;
        self.delivered -= u64::from(record.is_delivered);
        sent.extend(&self.sent[record.starts.sent as usize..ends.sent as usize]);
        let own: &mut [Effect] = &mut self.effects[record.starts.effects as usize..ends.effects as usize];
        effects.extend(own.iter_mut().map(std::mem::take));
        record
    }

    /// Commits and frees the records before `floor`, and frees those that were undone. The others move to the front.
    pub fn collect_fossils(&mut self, floor: Time) -> Committed {
        let mut committed = Committed::default();
        let mut kept = Kept::default();
        let has_effects: bool = !self.effects.is_empty();
        self.effect_bytes = 0;
        self.latest = Time::ZERO;
        for at in 0..self.records.len() {
            let record: &Record = &self.records[at];
            let Some(last) = self.last.get_mut(record.slot as usize) else { continue };
            if record.order.time >= floor {
                self.keep(at, &mut kept);
                continue;
            }
            *last = NO_RECORD;
            if record.is_delivered {
                self.delivered -= 1;
                committed.last_event = committed.last_event.max(record.order.time);
            } else {
                committed.lost += u64::from(record.is_lost);
            }
            if has_effects {
                let own = record.starts.effects as usize..self.ends_of(at).effects as usize;
                committed.take_reports(&mut self.effects[own]);
            }
        }
        self.records.truncate(kept.records);
        self.copies_in_use = kept.copies;
        self.inputs.truncate(kept.ends.input as usize);
        self.sent.truncate(kept.ends.sent as usize);
        self.effects.truncate(kept.ends.effects as usize);
        committed
    }

    /// Moves the record at an index, and its parts, behind those that are `kept` already.
    #[inline(never)]
    fn keep(&mut self, at: usize, kept: &mut Kept) {
        let mut record: Record = self.records[at];
        let from: Starts = record.starts;
        let until: Starts = self.ends_of(at);
        // The entity's earlier records have been passed, and have set its last record anew.
        let last: u32 = std::mem::replace(&mut self.last[record.slot as usize], kept.records as u32);
        record.previous = if record.previous == NO_RECORD { NO_RECORD } else { last };
        record.starts = kept.ends;
        if let Before::Copy(index) = &mut record.before {
            self.copies.swap(kept.copies, *index as usize);
            *index = kept.copies as u32;
            kept.copies += 1;
        }
        self.records[kept.records] = record;
        kept.records += 1;
        self.latest = self.latest.max(record.order.time);

        self.inputs.copy_within(from.input as usize..until.input as usize, kept.ends.input as usize);
        kept.ends.input += until.input - from.input;
        self.sent.copy_within(from.sent as usize..until.sent as usize, kept.ends.sent as usize);
        kept.ends.sent += until.sent - from.sent;
        for effect in from.effects as usize..until.effects as usize {
            self.effect_bytes += self.effects[effect].size();
            self.effects.swap(kept.ends.effects as usize, effect);
            kept.ends.effects += 1;
        }
    }
}

/// What a commit has moved to the front of each list so far.
#[derive(Default)]
struct Kept {
    records: usize,
    copies: usize,
    ends: Starts,
}

impl Committed {
    /// Takes the reports out of the effects of a committed event.
    fn take_reports(&mut self, effects: &mut [Effect]) {
        for effect in effects {
            if let Effect::Report(report) = std::mem::take(effect) {
                self.reports.push(*report);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, id, key, slot, time};
    use crate::queue::Store;
    use crate::types::event::Kind;

    /// A history of events with these slots and times. Each has its time as its entity's counter, as the time of an event
    /// that it has sent, and as a warning. Those of slot 0 have a copy of their entity.
    fn history(events: &[(SlotId, u8)]) -> History {
        let mut history = History::default();
        history.make_room(2);
        for &(at, nanos) in events {
            let (order, mut call) = (key(nanos.into()), event(Kind::Call, nanos.into(), 0));
            let slot = Slot { counter: nanos.into(), ..slot(2) };
            match at {
                0 => history.open_with_copy(order, at, &slot, &mut call).unwrap(),
                _ => history.open(order, at, &slot, &mut call, Journal::default().position()).unwrap(),
            }
            history.add_sent((AntiMessage { key: order, target: id(1) }, Store::new().insert(call)));
            history.add_effect(Effect::Report(Box::new(Report::Warning(nanos.to_string()))));
        }
        history
    }

    fn warnings(committed: Committed) -> Vec<String> {
        let text = |report| if let Report::Warning(text) = report { text } else { unreachable!() };
        committed.reports.into_iter().map(text).collect()
    }

    #[test]
    fn an_undone_event_is_never_reported() {
        let mut history = history(&[(0, 10), (1, 15), (0, 20), (1, 25)]);
        history.undo_last(0, &mut Vec::new(), &mut Vec::new());
        assert!(history.has_reached(0, key(10)) && !history.has_reached(0, key(11)));
        assert_eq!(history.open_events(), 3);
        assert_eq!(warnings(history.collect_fossils(Time::MAX)), ["10", "15", "25"]);
        assert_eq!((history.is_empty(), history.bytes(), history.open_events()), (true, 0, 0));
    }

    #[test]
    fn the_events_from_the_floor_on_can_still_be_undone_after_a_commit() {
        let mut history = history(&[(0, 10), (0, 30), (1, 15), (1, 20), (0, 40)]);
        let committed = history.collect_fossils(time(20));
        assert_eq!(committed.last_event, time(15));
        assert_eq!(history.first_records(), [(key(20), 1), (key(30), 0)]);

        for (at, nanos) in [(0, 40), (0, 30), (1, 20)] {
            let (mut sent, mut effects) = (Vec::new(), Vec::new());
            let record = history.undo_last(at, &mut sent, &mut effects);
            assert_eq!(history.event_of(&record).unwrap().time(), time(nanos));
            assert_eq!(history.copy_of(&record).map(|copy| copy.to_slot().counter), (at == 0).then_some(nanos));
            assert_eq!((sent.len(), sent[0].0.key, effects.len()), (1, key(nanos), 1));
        }
        assert!(!history.has_reached(0, key(0)) && !history.has_reached(1, key(0)));
    }
}
