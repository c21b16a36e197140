//! The undo records of a core's speculative events, in the order in which the events ran.
//!
//! The records of one entity are chained, and are in key order.

use super::ids::{NO_SLOT, SlotId};
use super::journal::{Journal, JournalPosition};
use crate::engine::data::messages::AntiMessage;
use crate::engine::data::report::Report;
use crate::metrics::MeterUndo;
use crate::queue::EventId;
use crate::types::event::{Event, Key};
use crate::{Result, Time};

const NO_RECORD: u32 = u32::MAX;

/// Something that a speculative event has done outside its entity's state.
#[derive(Default)]
pub(crate) enum Effect {
    /// The effect that was here has been undone or committed.
    #[default]
    Gone,
    /// The event has sent another, which then had this id in the store.
    Sent(AntiMessage, EventId),
    /// The event has taken this timer or wake-up out of the queue.
    Withdrawn(Box<Event>),
    /// The entity's journal has begun anew. This is the old one.
    Journal(Box<Journal>),
    /// The event has changed a metric of its entity. This is the metric from before.
    Measured(Box<MeterUndo>),
    Report(Box<Report>),
}

impl Effect {
    /// About the bytes that the effect takes.
    fn size(&self) -> usize {
        let boxed: usize = match self {
            Self::Gone | Self::Sent(..) => 0,
            Self::Journal(journal) => size_of::<Journal>() + journal.open_len(),
            Self::Report(report) if let Report::Log(line) = &**report => size_of::<Report>() + line.text().len(),
            _ => size_of::<Report>(),
        };
        size_of::<Self>() + boxed
    }
}

/// The undo record of one event.
#[derive(Clone, Copy)]
pub(crate) struct Record {
    /// The place of the event in the order of all events.
    pub order: Key,
    /// The slot of the event's entity, or `NO_SLOT` once the event is undone.
    slot: SlotId,
    /// The entity's record before this one.
    previous: u32,
    /// Where the copy of the event begins. It ends where that of the next record begins.
    input: u32,
    /// Where the effects of the event begin. They end where those of the next record begin.
    effects: u32,
    /// Where the entity's journal stood before the event.
    pub journal: JournalPosition,
    /// The entity's digest before the event.
    pub digest: u64,
    pub is_delivered: bool,
    pub is_lost: bool,
}

impl Record {
    pub fn new(order: Key, slot: SlotId, journal: JournalPosition, digest: u64) -> Self {
        Self {
            order,
            slot,
            previous: NO_RECORD,
            input: 0,
            effects: 0,
            journal,
            digest,
            is_delivered: false,
            is_lost: false,
        }
    }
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
    /// The serialised copies of the events.
    inputs: Vec<u8>,
    effects: Vec<Effect>,
    /// The bytes that the effects take.
    effect_bytes: usize,
    /// The last record of each slot.
    last: Vec<u32>,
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
        self.records.len() * size_of::<Record>() + self.inputs.len() + self.effect_bytes
    }

    /// The number of delivered events that are yet to be committed or rolled back.
    pub fn open_events(&self) -> u64 {
        self.delivered
    }

    /// Whether the entity in a slot has had an event that is no earlier than `order`.
    #[inline]
    pub fn has_reached(&self, slot: SlotId, order: Key) -> bool {
        let last: Option<&Record> = self.last.get(slot as usize).and_then(|&last| self.records.get(last as usize));
        last.is_some_and(|record| record.order >= order)
    }

    /// The first record of each slot that has any, as its order and its slot. The earliest comes first.
    pub fn first_records(&self) -> Vec<(Key, SlotId)> {
        let firsts = self.records.iter().filter(|record| record.slot != NO_SLOT && record.previous == NO_RECORD);
        let mut firsts: Vec<(Key, SlotId)> = firsts.map(|record| (record.order, record.slot)).collect();
        firsts.sort_unstable();
        firsts
    }

    /// Adds the record of an event that is about to run, and the copy of the event that `write` appends.
    #[inline]
    pub fn open(&mut self, record: Record, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        debug_assert!(!self.has_reached(record.slot, record.order), "an entity's records are in key order");
        let input = self.inputs.len() as u32;
        let effects = self.effects.len() as u32;
        write(&mut self.inputs)?;
        let previous: u32 = std::mem::replace(&mut self.last[record.slot as usize], self.records.len() as u32);
        self.records.push(Record { previous, input, effects, ..record });
        Ok(())
    }

    /// Adds an effect to the record that was opened last.
    #[inline]
    pub fn add_effect(&mut self, effect: Effect) {
        self.effect_bytes += effect.size();
        self.effects.push(effect);
    }

    /// Notes what became of the event whose record was opened last.
    #[inline]
    pub fn close(&mut self, is_delivered: bool, is_lost: bool) {
        let record: &mut Record = self.records.last_mut().expect("a record is open");
        record.is_delivered = is_delivered;
        record.is_lost = is_lost;
        self.delivered += u64::from(is_delivered);
    }

    fn input_end(&self, at: usize) -> usize {
        self.records.get(at + 1).map_or(self.inputs.len(), |next| next.input as usize)
    }

    fn effects_end(&self, at: usize) -> usize {
        self.records.get(at + 1).map_or(self.effects.len(), |next| next.effects as usize)
    }

    /// Takes the last record of a slot, and bytes that begin with the copy of its event. The event's effects are added
    /// to `effects`.
    pub fn undo_last(&mut self, slot: SlotId, effects: &mut Vec<Effect>) -> (Record, &[u8]) {
        let at = self.last[slot as usize] as usize;
        let record: Record = self.records[at];
        let end: usize = self.effects_end(at);
        self.last[slot as usize] = record.previous;
        self.records[at].slot = NO_SLOT;
        self.delivered -= u64::from(record.is_delivered);
        effects.extend(self.effects[record.effects as usize..end].iter_mut().map(std::mem::take));
        (record, &self.inputs[record.input as usize..])
    }

    /// Commits and frees the records before `floor`, and frees those that were undone. The others move to the front.
    pub fn collect_fossils(&mut self, floor: Time) -> Committed {
        let mut committed = Committed::default();
        let mut kept_records: usize = 0;
        let mut kept_inputs: usize = 0;
        let mut kept_effects: usize = 0;
        self.effect_bytes = 0;
        for at in 0..self.records.len() {
            let record: Record = self.records[at];
            let input = record.input as usize..self.input_end(at);
            let effects = record.effects as usize..self.effects_end(at);
            let Some(last) = self.last.get_mut(record.slot as usize) else { continue };
            if record.order.time < floor {
                *last = NO_RECORD;
                self.delivered -= u64::from(record.is_delivered);
                committed.add(&record, &mut self.effects[effects]);
                continue;
            }
            // The entity's earlier records have been passed, and have set its last record anew.
            let previous: u32 = if record.previous == NO_RECORD { NO_RECORD } else { *last };
            *last = kept_records as u32;
            self.records[kept_records] =
                Record { previous, input: kept_inputs as u32, effects: kept_effects as u32, ..record };
            kept_records += 1;
            self.inputs.copy_within(input.clone(), kept_inputs);
            kept_inputs += input.len();
            for from in effects {
                self.effect_bytes += self.effects[from].size();
                self.effects.swap(kept_effects, from);
                kept_effects += 1;
            }
        }
        self.records.truncate(kept_records);
        self.inputs.truncate(kept_inputs);
        self.effects.truncate(kept_effects);
        committed
    }
}

impl Committed {
    /// Adds an event, and takes its reports out of its effects.
    fn add(&mut self, record: &Record, effects: &mut [Effect]) {
        if record.is_delivered {
            self.last_event = self.last_event.max(record.order.time);
        }
        self.lost += u64::from(record.is_lost);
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
    use crate::engine::parts::testing::{key, time};

    /// A history of events with these slots and times. Each has its time as its copy, and as a warning.
    fn history(events: &[(SlotId, u8)]) -> History {
        let mut history = History::default();
        history.make_room(2);
        for &(slot, nanos) in events {
            let write = |out: &mut Vec<u8>| {
                out.push(nanos);
                Ok(())
            };
            history.open(Record::new(key(nanos.into()), slot, Journal::default().position(), 0), write).unwrap();
            history.add_effect(Effect::Report(Box::new(Report::Warning(nanos.to_string()))));
            history.close(true, false);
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
        history.undo_last(0, &mut Vec::new());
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

        let mut effects = Vec::new();
        let copies = [0, 0, 1].map(|slot| history.undo_last(slot, &mut effects).1[0]);
        assert_eq!((copies, effects.len()), ([40, 30, 20], 3));
        assert!(!history.has_reached(0, key(0)) && !history.has_reached(1, key(0)));
    }
}
