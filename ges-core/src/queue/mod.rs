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
//! Events stay put in a slab, and only 16-byte entries move. The wheel needs no bucket width, so it does not depend
//! on the lookahead: a bucket that is too full to sort is spread over narrower ones first. "Too full" adapts, so
//! that few events fall inside the run.

mod late;
mod sort;
mod wheel;

use late::Late;
use sort::Sorter;
use wheel::Wheel;

use crate::Time;
use crate::event::{Event, Key};

/// The bounds of [`Queue::longest_run`].
const SHORT_RUN: usize = 16;
const LONG_RUN: usize = 8192;
/// The number of late events that is never worth a rewind.
const FEW_LATE: usize = 256;

#[derive(Clone, Copy, Default)]
struct Entry {
    time: u64,
    /// Never decreases along the keys of one time, so it settles most ties without a look at the event.
    rank: u32,
    /// Where the event is in the slab.
    index: u32,
}

impl Entry {
    #[inline]
    fn new(key: Key, index: u32) -> Self {
        let sender = key.sender.as_u64();
        let rank = if key.generation > 0 {
            u32::MAX
        } else if key.sender.is_from_setup() {
            sender.min(i32::MAX as u64) as u32
        } else {
            (sender >> 32) as u32
        };
        Self { time: key.time.as_nanos(), rank, index }
    }
}

pub(crate) struct Queue {
    slab: Vec<Option<Event>>,
    vacant: Vec<u32>,
    wheel: Wheel,
    /// The wheel has the events from this time on. `run` and `late` have the earlier ones.
    floor: u64,
    /// Sorted. The entries before `cursor` are spent.
    run: Vec<Entry>,
    cursor: usize,
    late: Late,
    sorter: Sorter,
    /// The size of bucket above which it is spread out instead of sorted.
    longest_run: usize,
    /// How many events with a delay have fallen inside this run.
    intruders: usize,
    /// The time of the last event taken. No event is pushed before it.
    now: u64,
}

impl Queue {
    pub fn new() -> Self {
        Self {
            slab: Vec::new(),
            vacant: Vec::new(),
            wheel: Wheel::new(),
            floor: 0,
            run: Vec::new(),
            cursor: 0,
            late: Late::default(),
            sorter: Sorter::default(),
            longest_run: LONG_RUN,
            intruders: 0,
            now: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.slab.len() - self.vacant.len()
    }

    #[inline]
    pub fn push(&mut self, event: Event) {
        let key = event.key();
        let index = match self.vacant.pop() {
            Some(index) => {
                // The place is empty, so there is nothing to drop.
                std::mem::forget(self.slab[index as usize].replace(event));
                index
            }
            None => {
                self.slab.push(Some(event));
                u32::try_from(self.slab.len() - 1).expect("a core holds fewer than 2^32 events")
            }
        };
        if key.time.as_nanos() >= self.floor {
            self.wheel.push(Entry::new(key, index));
        } else {
            self.push_late(key, index);
        }
    }

    fn push_late(&mut self, key: Key, index: u32) {
        self.late.push(key, index);
        if key.time.as_nanos() > self.now {
            self.intruders += 1;
            if self.intruders > FEW_LATE + self.run.len() && self.late.len() > FEW_LATE {
                self.rewind();
            }
        }
    }

    /// Gives up a run that reaches too far ahead, before the heap of late events does all the work.
    #[cold]
    fn rewind(&mut self) {
        let mut taken = self.late.drain();
        taken.extend(self.run.drain(..).skip(self.cursor).map(|entry| (key_at(&self.slab, entry.index), entry.index)));
        (self.cursor, self.intruders, self.longest_run) = (0, 0, SHORT_RUN);
        self.wheel.rewind(self.now);
        self.floor = self.now + 1;
        for (key, index) in taken {
            if key.time.as_nanos() >= self.floor {
                self.wheel.push(Entry::new(key, index));
            } else {
                self.late.push(key, index);
            }
        }
    }

    /// The time of the first event, or [`Time::MAX`].
    pub fn next_time(&self) -> Time {
        let run = self.run.get(self.cursor).map(|entry| Time::from_nanos(entry.time));
        let wheel = self.wheel.first().map(|bucket| Time::from_nanos(bucket.min));
        [run, self.late.next_time(), wheel].into_iter().flatten().min().unwrap_or(Time::MAX)
    }

    /// Takes the first event, if it is before `bound`.
    #[inline]
    pub fn pop_before(&mut self, bound: Time) -> Option<Event> {
        let index = if self.late.len() == 0 {
            if self.cursor == self.run.len() && !self.refill(bound) {
                return None;
            }
            self.pop_run(bound)?
        } else {
            self.pop_merged(bound)?
        };
        self.vacant.push(index);
        let event = self.slab[index as usize].take()?;
        self.now = event.time.as_nanos();
        Some(event)
    }

    #[inline]
    fn pop_run(&mut self, bound: Time) -> Option<u32> {
        let entry = self.run.get(self.cursor).filter(|entry| entry.time < bound.as_nanos())?;
        self.cursor += 1;
        Some(entry.index)
    }

    fn pop_merged(&mut self, bound: Time) -> Option<u32> {
        let rival = self.run.get(self.cursor).map(|entry| key_at(&self.slab, entry.index));
        let limit = rival.map_or(Key::first_at(bound), |rival| rival.min(Key::first_at(bound)));
        self.late.pop_before(limit).or_else(|| self.pop_run(bound))
    }

    /// Makes the next run from the wheel, if that has an event before `bound`.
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
                self.sorter.sort(&mut self.run, &|index| key_at(&self.slab, index));
                return true;
            }
        }
    }

    /// The place of the event that is likely to come `ahead` events after the next. For prefetching.
    #[inline]
    pub fn upcoming(&self, ahead: usize) -> Option<&Option<Event>> {
        self.slab.get(self.run.get(self.cursor + ahead)?.index as usize)
    }

    /// The event at some place in the slab, if there is one.
    pub fn pick(&self, random: u64) -> Option<&Event> {
        self.slab[random.checked_rem(self.slab.len() as u64)? as usize].as_ref()
    }

    /// Takes out the events that `wanted` picks, in no particular order. It looks at every event.
    pub fn extract(&mut self, mut wanted: impl FnMut(&Event) -> bool) -> Vec<Event> {
        let mut taken = Vec::new();
        for (index, place) in self.slab.iter_mut().enumerate() {
            if let Some(event) = place.take_if(|event| wanted(event)) {
                taken.push(event);
                self.vacant.push(index as u32);
            }
        }
        if !taken.is_empty() {
            let present = |index: u32| self.slab[index as usize].is_some();
            self.run.drain(..std::mem::take(&mut self.cursor));
            self.run.retain(|entry| present(entry.index));
            self.late.retain(present);
            self.wheel.retain(present);
        }
        taken
    }
}

#[inline]
fn key_at(slab: &[Option<Event>], index: u32) -> Key {
    slab[index as usize].as_ref().expect("an entry has its event").key()
}

#[cfg(test)]
mod tests;
