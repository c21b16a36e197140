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
//! on the lookahead. A run is made as long as possible, since that is how far ahead the core can prefetch, but no wider
//! in time than the queue's *reach*, which adapts so that few new events fall inside it. A bucket that is too wide or
//! too full is spread over narrower ones first.
//!
//! A cancelled event is spent at once, and its entry is dropped when it comes up or when such entries are the most.

mod entry;
mod late;
mod sort;
mod store;
mod wheel;

pub(crate) use entry::Entry;
use late::Late;
use sort::Sorter;
pub(crate) use store::{EventId, Store};
use wheel::Wheel;

use crate::Time;
use crate::types::event::{Event, Key, Kind};

/// A bucket of up to this many is never spread, and one of more than `LONG_RUN` always is.
const SHORT_RUN: usize = 16;
const LONG_RUN: usize = 16_384;
/// A run of this length takes no further bucket.
const ENOUGH: usize = 512;
/// The reach is doubled, as a trial, after this many events in runs that it cut short.
const CALM: usize = 1 << 14;
/// The most entries that wait to go into the wheel.
const INCOMING: usize = 256;
/// The number of late, or of cancelled, events that is never worth reordering the queue for.
const FEW: usize = 256;

pub(crate) struct Queue {
    pub store: Store,
    wheel: Wheel,
    /// Entries for the wheel. Finding their buckets in one loop overlaps what would each be a chain of waits.
    incoming: Vec<Entry>,
    /// The wheel has the events from this time on. `run` and `late` have the earlier ones.
    floor: u64,
    /// Sorted. The entries before `cursor` are gone.
    run: Vec<Entry>,
    cursor: usize,
    late: Late,
    sorter: Sorter,
    /// How wide a run may be, in nanoseconds.
    reach: u64,
    /// The number of events in short runs since the reach changed.
    calm: usize,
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
            incoming: Vec::with_capacity(INCOMING),
            floor: 0,
            run: Vec::new(),
            cursor: 0,
            late: Late::new(),
            sorter: Sorter::default(),
            reach: u64::MAX,
            calm: 0,
            intruders: 0,
            cancelled: 0,
            ties,
        }
    }

    /// The number of events that wait for their time.
    pub fn len(&self) -> usize {
        self.wheel.len() + self.incoming.len() + self.run.len() - self.cursor + self.late.len() - self.cancelled
    }

    /// Queues an event of the store, which is due at `time`. Few events, if any, are before `now`.
    #[inline(always)]
    pub fn push(&mut self, id: EventId, time: Time, slot: u32, now: Time) {
        let entry = Entry { time: time.as_nanos(), id_and_slot: u64::from(id.0) | u64::from(slot) << 32 };
        if entry.time >= self.floor && self.incoming.len() < self.incoming.capacity() {
            self.incoming.push(entry);
        } else {
            self.push_slowly(entry, now.as_nanos());
        }
    }

    /// Must come before anything that reads the wheel or moves the floor.
    fn file_incoming(&mut self) {
        self.incoming.drain(..).for_each(|entry| self.wheel.push(entry));
    }

    fn key(&self, entry: &Entry) -> Key {
        self.store[entry.id()].key().reordered(self.ties)
    }

    #[inline(never)]
    fn push_slowly(&mut self, entry: Entry, now: u64) {
        if entry.time >= self.floor {
            self.file_incoming();
            return self.incoming.push(entry);
        }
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
        (self.reach, self.calm) = ((self.floor - now) / 16, 0);
        let mut taken = self.late.drain();
        taken.extend(self.run.drain(..).skip(self.cursor));
        (self.cursor, self.intruders) = (0, 0);
        self.file_incoming();
        self.wheel.rewind(now);
        self.floor = now + 1;
        for entry in taken {
            if entry.time >= self.floor { self.wheel.push(entry) } else { self.late.push(self.key(&entry), entry) }
        }
    }

    /// No later than the time of the first event, and exact unless one was cancelled. [`Time::MAX`] if there is none.
    pub fn next_time(&mut self) -> Time {
        self.file_incoming();
        let run = self.run.get(self.cursor).map(|entry| Time::from_nanos(entry.time));
        let wheel = self.wheel.first().map(|bucket| Time::from_nanos(bucket.min));
        let first = [run, Some(self.late.next_time()), wheel].into_iter().flatten().min();
        first.filter(|_| self.len() > 0).unwrap_or(Time::MAX)
    }

    /// The first entry, if it is before `bound` and it takes no work to find. It may be cancelled.
    #[inline(always)]
    pub fn peek_ready(&self, bound: Time) -> Option<Entry> {
        self.run.get(self.cursor).copied().filter(|entry| entry.time < bound.min(self.late.next_time()).as_nanos())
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
            let entry = match self.peek_ready(bound) {
                Some(entry) => {
                    self.skip();
                    entry
                }
                None if self.late.len() > 0 => self.pop_merged(bound)?,
                None if self.cursor == self.run.len() && self.refill(bound) => continue,
                None => return None,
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
        // A push since then may have lowered the floor.
        if entry.time < self.floor { self.late.push(self.key(&entry), entry) } else { self.wheel.push(entry) }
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
        self.file_incoming();
        self.adapt();
        (self.cursor, self.intruders) = (0, 0);
        self.run.clear();
        while self.run.len() < ENOUGH
            && let Some(&bucket) = self.wheel.first().filter(|bucket| bucket.min < bound.as_nanos())
        {
            let start = self.run.first().map_or(bucket.min, |first| first.time);
            let fits = bucket.max - start <= self.reach && bucket.len as usize <= LONG_RUN;
            if !fits && !self.run.is_empty() {
                break;
            } else if !fits && bucket.len as usize > SHORT_RUN && bucket.min < bucket.max {
                self.wheel.spread_first();
                self.floor = bucket.min;
            } else {
                let sorted = self.run.len();
                self.wheel.take_first(&mut self.run);
                self.floor = bucket.max + 1;
                let key = |entry: &Entry| self.store[entry.id()].key().reordered(self.ties);
                self.sorter.sort(&mut self.run[sorted..], bucket.min..=bucket.max, &key);
            }
        }
        !self.run.is_empty()
    }

    /// Learns from the run that has just ended.
    fn adapt(&mut self) {
        let (Some(first), Some(last)) = (self.run.first(), self.run.last()) else { return };
        self.calm += if self.run.len() < ENOUGH / 4 { self.run.len() } else { 0 };
        if self.intruders * 16 > self.run.len() {
            (self.reach, self.calm) = ((last.time - first.time).min(self.reach) / 2, 0);
        } else if self.calm > CALM {
            (self.reach, self.calm) = (self.reach.saturating_mul(2) | 1, 0);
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

    /// The events that wait for their time, in no particular order.
    pub fn ids(&self) -> impl Iterator<Item = EventId> {
        let listed = self.incoming.iter().chain(&self.run[self.cursor..]).copied();
        let entries = listed.chain(self.wheel.entries()).chain(self.late.entries());
        entries.map(Entry::id).filter(|&id| self.store[id].kind() != Kind::Spent)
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
        self.file_incoming();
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
