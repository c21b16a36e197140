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
//! Events stay in a store, and only 16-byte entries move. The wheel needs no bucket width, so it does not depend on the
//! lookahead. A *run* is a sorted stretch of the earliest entries. It is made as long as possible, since that is how
//! far ahead the core can prefetch, but no wider in time than the queue's *reach*, which adapts so that few new events
//! fall inside the run. A bucket that is too wide or too full is first spread over narrower ones.
//!
//! A cancelled event is spent at once. Its entry is dropped when it reaches the front, or when cancelled entries are in
//! the majority.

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

/// A bucket of up to `SHORT_RUN` entries is never spread, and one of more than `LONG_RUN` entries always is.
const SHORT_RUN: usize = 16;
const LONG_RUN: usize = 16_384;
/// A run of this length takes no further bucket.
const TARGET_RUN: usize = 512;
/// The reach is doubled, as a trial, after this many events in short runs.
const REACH_TRIAL_EVENTS: usize = 1 << 14;
/// The largest number of entries that wait to go into the wheel.
const INCOMING: usize = 256;
/// Up to this many late or cancelled events are never worth reordering the queue for.
const FEW: usize = 256;

pub(crate) struct Queue {
    pub store: Store,
    wheel: Wheel,
    /// Entries that wait to go into the wheel. Finding their buckets in one loop lets the processor overlap the memory
    /// accesses.
    incoming: Vec<Entry>,
    /// The wheel has the events from this time on. `run` and `late` have the earlier ones.
    floor: u64,
    /// The current run, which is sorted. The entries before `cursor` have been taken.
    run: Vec<Entry>,
    cursor: usize,
    late: Late,
    sorter: Sorter,
    /// How wide a run may be, in nanoseconds.
    reach: u64,
    /// The number of events in short runs since the reach changed.
    short_run_events: usize,
    /// The number of events with a delay that were pushed into the time range of the current run.
    late_in_run: usize,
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
            short_run_events: 0,
            late_in_run: 0,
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

    /// Moves the incoming entries into the wheel. This must come before anything that reads the wheel or moves the
    /// floor.
    fn flush_incoming(&mut self) {
        self.incoming.drain(..).for_each(|entry| self.wheel.push(entry));
    }

    fn key(&self, entry: &Entry) -> Key {
        self.store[entry.id()].key().reordered(self.ties)
    }

    #[inline(never)]
    fn push_slowly(&mut self, entry: Entry, now: u64) {
        if entry.time >= self.floor {
            self.flush_incoming();
            return self.incoming.push(entry);
        }
        self.late.push(self.key(&entry), entry);
        // What a straggler sends may come before the whole run, which a shorter run would not help.
        if entry.time > now && self.run.first().is_none_or(|first| entry.time >= first.time) {
            self.late_in_run += 1;
            if self.late_in_run > FEW + self.run.len() && self.late.len() > FEW {
                self.rewind(now);
            }
        }
    }

    /// Gives up a run that reaches too far ahead, before the heap of late events does all the work.
    #[cold]
    fn rewind(&mut self, now: u64) {
        self.reach = (self.floor - now) / 16;
        self.short_run_events = 0;
        let mut taken = self.late.drain();
        taken.extend(self.run.drain(..).skip(self.cursor));
        self.cursor = 0;
        self.late_in_run = 0;
        self.flush_incoming();
        self.wheel.rewind(now);
        self.floor = now + 1;
        for entry in taken {
            if entry.time >= self.floor { self.wheel.push(entry) } else { self.late.push(self.key(&entry), entry) }
        }
    }

    /// A lower bound on the time of the first event, which is exact unless an event was cancelled. It is [`Time::MAX`]
    /// if the queue is empty.
    pub fn next_time(&mut self) -> Time {
        self.flush_incoming();
        let run = self.run.get(self.cursor).map(|entry| Time::from_nanos(entry.time));
        let wheel = self.wheel.first().map(|bucket| Time::from_nanos(bucket.min));
        let first = [run, Some(self.late.next_time()), wheel].into_iter().flatten().min();
        first.filter(|_| self.len() > 0).unwrap_or(Time::MAX)
    }

    /// Whether some event is before `end`. It may have been cancelled.
    #[inline]
    pub fn has_any_before(&mut self, end: Time) -> bool {
        if self.peek_ready(end).is_some() || self.late.next_time() < end {
            return true;
        }
        if end.as_nanos() <= self.floor {
            return false;
        }
        self.flush_incoming();
        self.wheel.first().is_some_and(|bucket| bucket.min < end.as_nanos())
    }

    /// About how many events are before `end`. It may stop counting at `enough`.
    pub fn count_before(&mut self, end: Time, enough: usize) -> usize {
        self.flush_incoming();
        let in_run: usize = self.run[self.cursor..].partition_point(|entry| entry.time < end.as_nanos());
        in_run + self.late.count_before(end, enough) + self.wheel.count_before(end.as_nanos(), enough)
    }

    /// Exchanges the queued events of two queues. Each keeps its store, so all those events must be in this one's.
    pub fn swap_entries(&mut self, other: &mut Self) {
        std::mem::swap(self, other);
        std::mem::swap(&mut self.store, &mut other.store);
    }

    /// Takes all events out of the queue, in no particular order. They stay in the store.
    pub fn drain(&mut self) -> Vec<Entry> {
        self.sweep();
        let mut entries: Vec<Entry> = self.late.drain();
        entries.append(&mut self.incoming);
        entries.extend(self.run.drain(..).skip(self.cursor));
        self.wheel.take_all(&mut entries);
        self.cursor = 0;
        self.floor = 0;
        self.late_in_run = 0;
        entries
    }

    /// The first entry, if it is before `bound` and takes no work to find. Its event may have been cancelled.
    #[inline(always)]
    pub fn peek_ready(&self, bound: Time) -> Option<Entry> {
        self.run.get(self.cursor).copied().filter(|entry| entry.time < bound.min(self.late.next_time()).as_nanos())
    }

    /// Takes the entry that [`peek_ready`](Self::peek_ready) gave.
    #[inline]
    pub fn skip(&mut self) {
        self.cursor += 1;
    }

    /// Takes the first event out of the queue, if it is before `bound`. The event stays in the store.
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
        // A push since the pop may have lowered the floor.
        if entry.time < self.floor { self.late.push(self.key(&entry), entry) } else { self.wheel.push(entry) }
    }

    #[inline]
    fn pop_run(&mut self, bound: Time) -> Option<Entry> {
        let entry = self.run.get(self.cursor).filter(|entry| entry.time < bound.as_nanos())?;
        self.cursor += 1;
        Some(*entry)
    }

    /// Takes the earlier of the first late event and the next event of the run, if it is before `bound`.
    #[inline(never)]
    fn pop_merged(&mut self, bound: Time) -> Option<Entry> {
        let next_in_run = self.run.get(self.cursor).map(|entry| self.key(entry));
        let limit = next_in_run.map_or(Key::first_at(bound), |next_in_run| next_in_run.min(Key::first_at(bound)));
        self.late.pop_before(limit).or_else(|| self.pop_run(bound))
    }

    /// Makes the next run from the wheel, if that has an event before `bound`.
    #[inline(never)]
    fn refill(&mut self, bound: Time) -> bool {
        self.flush_incoming();
        self.adapt();
        self.cursor = 0;
        self.late_in_run = 0;
        self.run.clear();
        while self.run.len() < TARGET_RUN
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

    /// Adjusts the reach after a run has ended: down if many events fell inside the run, and up after many short runs.
    fn adapt(&mut self) {
        let (Some(first), Some(last)) = (self.run.first(), self.run.last()) else { return };
        self.short_run_events += if self.run.len() < TARGET_RUN / 4 { self.run.len() } else { 0 };
        if self.late_in_run * 16 > self.run.len() {
            self.reach = (last.time - first.time).min(self.reach) / 2;
            self.short_run_events = 0;
        } else if self.short_run_events > REACH_TRIAL_EVENTS {
            self.reach = self.reach.saturating_mul(2) | 1;
            self.short_run_events = 0;
        }
    }

    /// The number of entries that have been taken from the present run.
    #[inline]
    pub fn taken(&self) -> usize {
        self.cursor
    }

    /// The entries that are likely to be popped in this range of turns from now, for prefetching.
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

    /// Removes the entries of all cancelled events.
    #[cold]
    pub fn sweep(&mut self) {
        if self.cancelled == 0 {
            return;
        }
        self.flush_incoming();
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
