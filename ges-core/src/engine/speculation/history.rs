//! The tentative events of a core, in the order in which they ran. Those of one entity are chained, and in key order.

use std::sync::Arc;

use super::AntiMessage;
use crate::engine::journal::Journal;
use crate::engine::{Contention, Event, Key, Move};
use crate::metrics::{Earlier, Point};
use crate::queue::EventId;
use crate::types::method::Handler;
use crate::{EntityId, LogLine, Result, Time};

const NONE: u32 = u32::MAX;

/// What an event shows to others. Their order among the entities of a core never matters.
pub(in crate::engine) enum Output {
    Log(LogLine),
    Bin(Arc<str>, f64),
    Point(Arc<str>, Key, Point),
    Contention(&'static Handler, Contention),
    Move(Move),
    Warning(String),
    Lost(crate::losses::Loss),
    /// A message of this entity is on its way until then.
    Heard(EntityId, Time),
}

/// What an event has done outside its entity's state.
#[derive(Default)]
pub(in crate::engine) enum Effect {
    #[default]
    Gone,
    /// With the place that the event had in the store.
    Sent(AntiMessage, EventId),
    Withdrawn(Box<Event>),
    /// The entity's journal began anew. This was the old one.
    Journal(Box<Journal>),
    Measured(Box<Earlier>),
    Output(Box<Output>),
}

impl Effect {
    /// About the bytes that it takes.
    fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Gone | Self::Sent(..) => 0,
                Self::Journal(journal) => size_of::<Journal>() + journal.len(),
                Self::Output(output) if let Output::Log(line) = &**output => size_of::<Output>() + line.text().len(),
                _ => size_of::<Output>(),
            }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Record {
    /// The place of the event in the order of all.
    pub order: Key,
    /// `NONE` once it is undone.
    slot: u32,
    /// The entity's record before it.
    previous: u32,
    /// Where its copy of the event and its effects begin. They end where those of the next record begin.
    input: u32,
    effects: u32,
    /// The length of the entity's journal before it, and the hash of the outputs.
    pub journal: (usize, u64),
    pub digest: u64,
    pub is_delivered: bool,
    pub is_lost: bool,
}

impl Record {
    pub fn new(order: Key, slot: u32, journal: (usize, u64), digest: u64) -> Self {
        Self { order, slot, previous: NONE, input: 0, effects: 0, journal, digest, is_delivered: false, is_lost: false }
    }
}

#[derive(Default)]
pub(super) struct History {
    records: Vec<Record>,
    inputs: Vec<u8>,
    effects: Vec<Effect>,
    /// The size of those effects.
    effect_bytes: usize,
    /// The last record of each slot.
    last: Vec<u32>,
    /// The records of events that reached their entity, and are not undone.
    pub delivered: u64,
}

impl History {
    pub fn make_room(&mut self, slots: u32) {
        self.last.resize(slots as usize, NONE);
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn bytes(&self) -> usize {
        self.records.len() * size_of::<Record>() + self.inputs.len() + self.effect_bytes
    }

    /// Whether the entity in a slot has had an event that is no earlier than `order`.
    #[inline]
    pub fn has_reached(&self, slot: u32, order: Key) -> bool {
        let last = self.last.get(slot as usize).and_then(|&last| self.records.get(last as usize));
        last.is_some_and(|record| record.order >= order)
    }

    /// The slots that have records, each with the first of those, the earliest first.
    pub fn beginnings(&self) -> Vec<(Key, u32)> {
        let firsts = self.records.iter().filter(|record| record.slot != NONE && record.previous == NONE);
        let mut firsts: Vec<_> = firsts.map(|record| (record.order, record.slot)).collect();
        firsts.sort_unstable();
        firsts
    }

    /// Adds a record, and the copy of its event that `write` appends.
    #[inline]
    pub fn open(&mut self, record: Record, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        let (input, effects) = (self.inputs.len() as u32, self.effects.len() as u32);
        write(&mut self.inputs)?;
        let previous = std::mem::replace(&mut self.last[record.slot as usize], self.records.len() as u32);
        self.records.push(Record { previous, input, effects, ..record });
        Ok(())
    }

    #[inline]
    pub fn add_effect(&mut self, effect: Effect) {
        self.effect_bytes += effect.size();
        self.effects.push(effect);
    }

    #[inline]
    pub fn close(&mut self, at: usize, is_delivered: bool, is_lost: bool) {
        (self.records[at].is_delivered, self.records[at].is_lost) = (is_delivered, is_lost);
        self.delivered += u64::from(is_delivered);
    }

    /// Where the copy and the effects of a record end.
    fn ends(&self, at: usize) -> (usize, usize) {
        let next = self.records.get(at + 1).map(|next| (next.input as usize, next.effects as usize));
        next.unwrap_or((self.inputs.len(), self.effects.len()))
    }

    /// Takes the last record of a slot, with the copy of its event. Its effects are added to `effects`.
    pub fn undo_last(&mut self, slot: u32, effects: &mut Vec<Effect>) -> (Record, &[u8]) {
        let at = self.last[slot as usize] as usize;
        let (record, (_, end)) = (self.records[at], self.ends(at));
        (self.last[slot as usize], self.records[at].slot) = (record.previous, NONE);
        self.delivered -= u64::from(record.is_delivered);
        effects.extend(self.effects[record.effects as usize..end].iter_mut().map(std::mem::take));
        (record, &self.inputs[record.input as usize..])
    }

    /// Frees the records before `floor`, and those that were undone. The others move to the front.
    pub fn collect_fossils(
        &mut self,
        floor: Time,
        mut committed: impl FnMut(&Record),
        mut publish: impl FnMut(Output),
    ) {
        let (mut kept, mut inputs, mut effects) = (0, 0, 0);
        self.effect_bytes = 0;
        for at in 0..self.records.len() {
            let (record, (input_end, effects_end)) = (self.records[at], self.ends(at));
            let Some(last) = self.last.get_mut(record.slot as usize) else { continue };
            if record.order.time < floor {
                *last = NONE;
                self.delivered -= u64::from(record.is_delivered);
                committed(&record);
                for effect in &mut self.effects[record.effects as usize..effects_end] {
                    if let Effect::Output(output) = std::mem::take(effect) {
                        publish(*output);
                    }
                }
                continue;
            }
            // An entity's earlier records have been passed, and have set its last one anew.
            let previous = if record.previous == NONE { NONE } else { *last };
            *last = kept as u32;
            self.records[kept] = Record { previous, input: inputs as u32, effects: effects as u32, ..record };
            self.inputs.copy_within(record.input as usize..input_end, inputs);
            (kept, inputs) = (kept + 1, inputs + input_end - record.input as usize);
            for from in record.effects as usize..effects_end {
                self.effect_bytes += self.effects[from].size();
                self.effects.swap(effects, from);
                effects += 1;
            }
        }
        self.records.truncate(kept);
        self.inputs.truncate(inputs);
        self.effects.truncate(effects);
    }
}
