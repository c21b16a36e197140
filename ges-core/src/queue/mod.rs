//! The event queue: exact order, at nearly constant cost for any spread of times.
//!
//! ```text
//!             time >= floor                     earliest bucket, sorted
//! push ──┬──> wheel of buckets, unsorted ─────> run ───┐
//!        │                                             ├──> pop
//!        └──> late: zero delays, and whatever ─────────┘
//!             falls inside the run
//! ```
//!
//! Events stay put in a store, and only 16-byte entries move. The wheel needs no bucket width, so it does not depend
//! on the lookahead: a bucket that is too full to sort is spread over narrower ones first. "Too full" adapts, so
//! that few events fall inside the run.
//!
//! A cancelled event is spent at once, and its entry is dropped when it comes up or when such entries are the most.

mod late;
mod sort;
mod store;
mod wheel;

use late::Late;
use sort::Sorter;
pub(crate) use store::{EventId, Store};
use wheel::Wheel;

use crate::Time;
use crate::event::{Event, Key, Kind};

/// The bounds of [`Queue::longest_run`].
const SHORT_RUN: usize = 16;
const LONG_RUN: usize = 8192;
/// The number of late, or of cancelled, events that is never worth reordering the queue for.
const FEW: usize = 256;

/// Two words, so that it travels in registers.
#[derive(Clone, Copy, Default)]
pub(crate) struct Entry {
    time: u64,
    id_and_slot: u64,
}

impl Entry {
    #[inline]
    pub fn id(self) -> EventId {
        EventId(self.id_and_slot as u32)
    }

    /// The slot of the target, looked up when the event was queued. It lets both be fetched early.
    #[inline]
    pub fn slot(self) -> u32 {
        (self.id_and_slot >> 32) as u32
    }
}

pub(crate) struct Queue {
    pub store: Store,
    wheel: Wheel,
    /// The wheel has the events from this time on. `run` and `late` have the earlier ones.
    floor: u64,
    /// Sorted. The entries before `cursor` are gone.
    run: Vec<Entry>,
    cursor: usize,
    late: Late,
    sorter: Sorter,
    /// The size of bucket above which it is spread out instead of sorted.
    longest_run: usize,
    /// How many events with a delay have fallen inside this run.
    intruders: usize,
    /// The number of entries whose events are cancelled.
    cancelled: usize,
    /// The seed that reorders simultaneous events.
    ties: Option<u64>,
}

impl Queue {
    pub fn new(ties: Option<u64>) -> Self {
        Self {
            store: Store::new(),
            wheel: Wheel::new(),
            floor: 0,
            run: Vec::new(),
            cursor: 0,
            late: Late::default(),
            sorter: Sorter::default(),
            longest_run: LONG_RUN,
            intruders: 0,
            cancelled: 0,
            ties,
        }
    }

    /// The number of events that wait for their time.
    pub fn len(&self) -> usize {
        self.wheel.len() + self.run.len() - self.cursor + self.late.len() - self.cancelled
    }

    /// Queues an event of the store, which is due at `time`. No event before `now` is queued, or ever will be.
    #[inline(always)]
    pub fn push(&mut self, id: EventId, time: Time, slot: u32, now: Time) {
        let entry = Entry { time: time.as_nanos(), id_and_slot: u64::from(id.0) | u64::from(slot) << 32 };
        if entry.time >= self.floor { self.wheel.push(entry) } else { self.push_late(entry, now.as_nanos()) }
    }

    fn key(&self, entry: &Entry) -> Key {
        self.store[entry.id()].key().reordered(self.ties)
    }

    #[inline(never)]
    fn push_late(&mut self, entry: Entry, now: u64) {
        self.late.push(self.key(&entry), entry);
        if entry.time > now {
            self.intruders += 1;
            if self.intruders > FEW + self.run.len() && self.late.len() > FEW {
                self.rewind(now);
            }
        }
    }

    /// Gives up a run that reaches too far ahead, before the heap of late events does all the work.
    #[cold]
    fn rewind(&mut self, now: u64) {
        let mut taken = self.late.drain();
        taken.extend(self.run.drain(..).skip(self.cursor));
        (self.cursor, self.intruders, self.longest_run) = (0, 0, SHORT_RUN);
        self.wheel.rewind(now);
        self.floor = now + 1;
        for entry in taken {
            if entry.time >= self.floor { self.wheel.push(entry) } else { self.late.push(self.key(&entry), entry) }
        }
    }

    /// No later than the time of the first event, and exact unless one was cancelled. [`Time::MAX`] if there is none.
    pub fn next_time(&self) -> Time {
        let run = self.run.get(self.cursor).map(|entry| Time::from_nanos(entry.time));
        let wheel = self.wheel.first().map(|bucket| Time::from_nanos(bucket.min));
        let first = [run, self.late.next_time(), wheel].into_iter().flatten().min();
        first.filter(|_| self.len() > 0).unwrap_or(Time::MAX)
    }

    /// The first entry, if it is before `bound` and it takes no work to find. It may be cancelled.
    #[inline(always)]
    pub fn peek_ready(&self, bound: Time) -> Option<Entry> {
        self.run.get(self.cursor).copied().filter(|entry| entry.time < bound.as_nanos() && self.late.len() == 0)
    }

    /// Takes the entry that [`peek_ready`](Self::peek_ready) gave.
    #[inline]
    pub fn skip(&mut self) {
        self.cursor += 1;
    }

    /// Takes the first event out of the queue, if it is before `bound`. It stays in the store.
    #[inline]
    pub fn pop_before(&mut self, bound: Time) -> Option<Entry> {
        loop {
            let entry = if self.late.len() == 0 {
                if self.cursor == self.run.len() && !self.refill(bound) {
                    return None;
                }
                self.pop_run(bound)?
            } else {
                self.pop_merged(bound)?
            };
            if self.cancelled == 0 || self.store[entry.id()].kind() != Kind::Spent {
                return Some(entry);
            }
            self.cancelled -= 1;
            self.store.vacate(entry.id());
        }
    }

    /// Undoes a [`pop_before`](Self::pop_before).
    pub fn put_back(&mut self, entry: Entry) {
        self.late.push(self.key(&entry), entry);
    }

    #[inline]
    fn pop_run(&mut self, bound: Time) -> Option<Entry> {
        let entry = self.run.get(self.cursor).filter(|entry| entry.time < bound.as_nanos())?;
        self.cursor += 1;
        Some(*entry)
    }

    #[inline(never)]
    fn pop_merged(&mut self, bound: Time) -> Option<Entry> {
        let rival = self.run.get(self.cursor).map(|entry| self.key(entry));
        let limit = rival.map_or(Key::first_at(bound), |rival| rival.min(Key::first_at(bound)));
        self.late.pop_before(limit).or_else(|| self.pop_run(bound))
    }

    /// Makes the next run from the wheel, if that has an event before `bound`.
    #[inline(never)]
    fn refill(&mut self, bound: Time) -> bool {
        if self.intruders * 8 > self.run.len() {
            self.longest_run = (self.longest_run.min(self.run.len()) / 2).max(SHORT_RUN);
        } else if !self.run.is_empty() {
            self.longest_run = (self.longest_run + 1 + self.run.len() / 64).min(LONG_RUN);
        }
        (self.cursor, self.intruders) = (0, 0);
        self.run.clear();
        loop {
            let Some(&bucket) = self.wheel.first().filter(|bucket| bucket.min < bound.as_nanos()) else {
                return false;
            };
            if bucket.len as usize > self.longest_run && bucket.min < bucket.max {
                self.wheel.spread_first();
                self.floor = bucket.min;
            } else {
                self.wheel.take_first(&mut self.run);
                self.floor = bucket.max + 1;
                let key = |entry: &Entry| self.store[entry.id()].key().reordered(self.ties);
                self.sorter.sort(&mut self.run, bucket.min..=bucket.max, &key);
                return true;
            }
        }
    }

    /// The number of entries that have been taken from the present run.
    #[inline]
    pub fn taken(&self) -> usize {
        self.cursor
    }

    /// The entries that are likely to come in this range of turns from now. For prefetching.
    #[inline]
    pub fn upcoming(&self, turns: std::ops::Range<usize>) -> &[Entry] {
        let clamp = |turn: usize| (self.cursor + turn).min(self.run.len());
        &self.run[clamp(turns.start)..clamp(turns.end)]
    }

    /// Takes a queued event out of both the queue and the store.
    pub fn cancel(&mut self, id: EventId) -> Event {
        let event = self.store[id].move_out();
        self.cancelled += 1;
        if self.cancelled > FEW + self.len() {
            self.sweep();
        }
        event
    }

    #[cold]
    fn sweep(&mut self) {
        let mut keep = |entry: &Entry| {
            let alive = self.store[entry.id()].kind() != Kind::Spent;
            if !alive {
                self.store.vacate(entry.id());
            }
            alive
        };
        self.run.drain(..std::mem::take(&mut self.cursor));
        self.run.retain(&mut keep);
        self.late.retain(&mut keep);
        self.wheel.retain(&mut keep);
        self.cancelled = 0;
    }
}

#[cfg(test)]
mod tests;
