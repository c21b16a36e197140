//! Sorts a bucket in about linear time: a counting sort, and then an insertion pass over what is nearly in order.
//!
//! Entries of equal time are then sorted by the same method, with the ids of their senders in place of the time.

use std::ops::RangeInclusive;

use super::entry::Entry;
use crate::types::event::Key;

/// Up to this many entries are left to the insertion pass.
const FEW: usize = 12;

#[derive(Default)]
pub(super) struct Sorter {
    copy: Vec<Entry>,
    counts: Vec<u32>,
}

impl Sorter {
    /// Sorts `entries` by key. `times` is the range of their times.
    pub fn sort(&mut self, entries: &mut [Entry], times: RangeInclusive<u64>, key: &impl Fn(&Entry) -> Key) {
        if self.sort_by_time(entries, times) {
            return;
        }
        for tied in entries.chunk_by_mut(|a, b| a.time == b.time).filter(|tied| tied.len() > 1) {
            if tied.len() <= 4 {
                tied.sort_unstable_by_key(key);
                continue;
            }
            let time = tied[0].time;
            let mut plain = true;
            for entry in &mut *tied {
                let key = key(entry);
                plain &= key.generation == 0;
                entry.time = key.sender.as_u64();
            }
            if !plain {
                tied.sort_unstable_by_key(key);
            } else if !self.sort_by_time(tied, span(tied)) {
                // The events of one sender are mostly in order already, which this sort notices.
                let crowds = tied.chunk_by_mut(|a, b| a.time == b.time);
                crowds.for_each(|crowd| crowd.sort_unstable_by_key(|entry| key(entry).counter));
            }
            tied.iter_mut().for_each(|entry| entry.time = time);
        }
    }

    /// Sorts stably by time, and returns whether all times differ.
    fn sort_by_time(&mut self, entries: &mut [Entry], times: RangeInclusive<u64>) -> bool {
        if times.start() == times.end() {
            return entries.len() == 1;
        }
        if entries.len() > FEW {
            self.distribute(entries, times);
        }
        let mut distinct = true;
        for next in 1..entries.len() {
            let entry = entries[next];
            if entry.time > entries[next - 1].time {
                continue;
            }
            let mut at = next;
            while at > 0 && entry.time < entries[at - 1].time {
                entries[at] = entries[at - 1];
                at -= 1;
            }
            entries[at] = entry;
            distinct &= at == 0 || entries[at - 1].time != entry.time;
        }
        distinct
    }

    /// A counting sort that leaves no entry more than `FEW` places from where it belongs.
    fn distribute(&mut self, entries: &mut [Entry], times: RangeInclusive<u64>) {
        let min: u64 = *times.start();
        let width: u64 = times.end() - times.start();
        let Some(bits) = width.checked_ilog2() else { return };
        let shift = bits.saturating_sub(entries.len().ilog2() + 1);
        let bin = |entry: &Entry| ((entry.time - min) >> shift) as usize;

        self.counts.clear();
        self.counts.resize((width >> shift) as usize + 1, 0);
        let counts = &mut self.counts[..];
        entries.iter().for_each(|entry| counts[bin(entry)] += 1);
        let crowded = shift > 0 && counts.iter().fold(0, |most, &count| count.max(most)) as usize > FEW;
        counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        self.copy.clear();
        self.copy.extend_from_slice(entries);
        for entry in &self.copy {
            let next = &mut counts[bin(entry)];
            entries[*next as usize] = *entry;
            *next += 1;
        }

        if crowded {
            for crowd in entries.chunk_by_mut(|a, b| bin(a) == bin(b)).filter(|crowd| crowd.len() > FEW) {
                self.distribute(crowd, span(crowd));
            }
        }
    }
}

fn span(entries: &[Entry]) -> RangeInclusive<u64> {
    let (min, max) = entries.iter().fold((u64::MAX, 0), |(min, max), entry| (entry.time.min(min), entry.time.max(max)));
    min..=max
}
