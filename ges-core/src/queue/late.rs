//! Events that are too early for the wheel, because they were pushed after the run for their time had been sorted.
//!
//! Most of these events have no delay. The events of one generation all arrive before the first of them runs, so they
//! are gathered and sorted once. A heap takes the rest.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::entry::Entry;
use crate::Time;
use crate::types::event::Key;

/// A key, and the rest of its entry.
type Item = (Key, u64);

fn entry((key, id_and_slot): Item) -> Entry {
    Entry { time: key.time.as_nanos(), id_and_slot }
}

pub(super) struct Late {
    /// Unsorted events that all have the same time and generation.
    gathering: Vec<Item>,
    /// Sorted events, with the earliest at the end.
    sorted: Vec<Item>,
    heap: BinaryHeap<Reverse<Item>>,
    len: usize,
    /// The time of the earliest event, or `Time::MAX` if there is none.
    next_time: Time,
}

#[inline]
fn instant(key: &Key) -> (Time, u32) {
    (key.time, key.generation)
}

impl Late {
    pub fn new() -> Self {
        Self { gathering: Vec::new(), sorted: Vec::new(), heap: BinaryHeap::new(), len: 0, next_time: Time::MAX }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn push(&mut self, key: Key, entry: Entry) {
        let item = (key, entry.id_and_slot);
        self.len += 1;
        self.next_time = self.next_time.min(key.time);
        if key.generation > 0 && self.gathering.first().is_none_or(|(other, _)| instant(other) == instant(&key)) {
            self.gathering.push(item);
        } else {
            self.heap.push(Reverse(item));
        }
    }

    #[inline]
    pub fn next_time(&self) -> Time {
        self.next_time
    }

    /// Takes the first event, if it is before `limit`.
    pub fn pop_before(&mut self, limit: Key) -> Option<Entry> {
        let top = |heap: &BinaryHeap<Reverse<Item>>| heap.peek().map_or(limit, |top| top.0.0.min(limit));
        if let Some((gathered, _)) = self.gathering.first()
            && instant(gathered) <= instant(&top(&self.heap))
            && self.sorted.last().is_none_or(|(next, _)| instant(gathered) <= instant(next))
        {
            if self.sorted.is_empty() {
                self.gathering.sort_unstable_by_key(|&(key, _)| Reverse((key.sender, key.counter)));
                std::mem::swap(&mut self.gathering, &mut self.sorted);
            } else {
                self.heap.extend(self.gathering.drain(..).map(Reverse));
            }
        }
        let top = top(&self.heap);
        let item = match self.sorted.pop_if(|(key, _)| *key < top) {
            Some(item) => item,
            None if top < limit => self.heap.pop()?.0,
            None => return None,
        };
        self.len -= 1;
        let time = |item: Option<&Item>| item.map_or(Time::MAX, |(key, _)| key.time);
        self.next_time =
            time(self.gathering.first()).min(time(self.sorted.last())).min(time(self.heap.peek().map(|top| &top.0)));
        Some(entry(item))
    }

    fn take_all(&mut self) -> Vec<Item> {
        self.len = 0;
        self.next_time = Time::MAX;
        self.gathering.drain(..).chain(self.sorted.drain(..)).chain(self.heap.drain().map(|item| item.0)).collect()
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.gathering.iter().chain(&self.sorted).chain(self.heap.iter().map(|item| &item.0)).copied().map(entry)
    }

    /// The number of events before `end`, among the first `most` that this looks at.
    pub fn count_before(&self, end: Time, most: usize) -> usize {
        if self.next_time >= end {
            return 0;
        }
        let heap = self.heap.iter().map(|item| &item.0);
        let earliest_first = self.sorted.iter().rev().chain(&self.gathering).chain(heap);
        earliest_first.take(most).filter(|(key, _)| key.time < end).count().max(1)
    }

    pub fn drain(&mut self) -> Vec<Entry> {
        self.take_all().into_iter().map(entry).collect()
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&Entry) -> bool) {
        self.take_all().into_iter().filter(|&item| keep(&entry(item))).for_each(|item| self.push(item.0, entry(item)));
    }
}
