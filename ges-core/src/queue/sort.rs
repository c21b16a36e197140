//! Sorts a bucket in about linear time: a counting sort by time, or by rank if all times are equal, and then an
//! insertion pass over what is nearly in order.

use super::Entry;
use crate::event::Key;

/// Up to this many entries are left to the insertion pass.
const FEW: usize = 12;

#[derive(Default)]
pub(super) struct Sorter {
    copy: Vec<Entry>,
    counts: Vec<u32>,
}

impl Sorter {
    pub fn sort(&mut self, entries: &mut [Entry], key_of: &impl Fn(u32) -> Key) {
        if entries.len() > FEW {
            self.distribute(entries, key_of);
        }
        let before = |a: &Entry, b: &Entry| {
            a.time < b.time
                || a.time == b.time && (a.rank < b.rank || a.rank == b.rank && key_of(a.index) < key_of(b.index))
        };
        for next in 1..entries.len() {
            let entry = entries[next];
            let mut at = next;
            while at > 0 && before(&entry, &entries[at - 1]) {
                entries[at] = entries[at - 1];
                at -= 1;
            }
            entries[at] = entry;
        }
    }

    /// Leaves no entry more than `FEW` places from where it belongs.
    fn distribute(&mut self, entries: &mut [Entry], key_of: &impl Fn(u32) -> Key) {
        if !self.distribute_by(entries, |entry| entry.time, key_of)
            && !self.distribute_by(entries, |entry| entry.rank.into(), key_of)
        {
            // These are mostly from one sender and in order already, which this sort notices.
            entries.sort_unstable_by_key(|entry| key_of(entry.index));
        }
    }

    /// False, with nothing done, if `field` is the same for all.
    fn distribute_by(
        &mut self,
        entries: &mut [Entry],
        field: impl Fn(&Entry) -> u64,
        key_of: &impl Fn(u32) -> Key,
    ) -> bool {
        let (min, max) = entries.iter().map(&field).fold((u64::MAX, 0), |(min, max), x| (min.min(x), max.max(x)));
        if min == max {
            return false;
        }
        let shift = (max - min).ilog2().saturating_sub(entries.len().ilog2() + 1);
        let bin = |entry: &Entry| ((field(entry) - min) >> shift) as usize;

        self.counts.clear();
        self.counts.resize(((max - min) >> shift) as usize + 1, 0);
        entries.iter().for_each(|entry| self.counts[bin(entry)] += 1);
        let (mut start, mut fullest) = (0, 0);
        for count in &mut self.counts {
            fullest = fullest.max(*count);
            (*count, start) = (start, start + *count);
        }
        self.copy.clear();
        self.copy.extend_from_slice(entries);
        for entry in &self.copy {
            let next = &mut self.counts[bin(entry)];
            entries[*next as usize] = *entry;
            *next += 1;
        }

        if fullest as usize > FEW {
            for crowd in entries.chunk_by_mut(|a, b| bin(a) == bin(b)).filter(|crowd| crowd.len() > FEW) {
                self.distribute(crowd, key_of);
            }
        }
        true
    }
}
