//! Buckets of unsorted entries, wider the further away they are.
//!
//! Read a time as eight base-256 digits. An entry goes to the level of the highest digit in which its time differs
//! from `base`, and there to the bucket of that digit. So buckets are in time order, level by level, and an entry
//! moves at most once per level. Buckets are chains of small chunks, so memory follows the number of entries.

use super::entry::Entry;
use crate::bits;

const BUCKETS: usize = 8 * 256;
const CHUNK: usize = 32;

#[derive(Clone, Copy, Default)]
pub(super) struct Bucket {
    pub min: u64,
    pub max: u64,
    pub len: u32,
    head: u32,
    tail: u32,
}

pub(super) struct Wheel {
    /// No entry is earlier than this time.
    base: u64,
    len: usize,
    buckets: Box<[Bucket; BUCKETS]>,
    /// A bit for each bucket that has entries.
    occupied: [u64; BUCKETS / 64],
    /// A bit for each word of `occupied` that is not zero.
    occupied_words: u32,
    chunks: Vec<[Entry; CHUNK]>,
    /// The chunk that follows each chunk in its bucket.
    next: Vec<u32>,
    spare: Vec<u32>,
}

#[inline]
fn level_of(time: u64, base: u64) -> usize {
    (((time ^ base) | 1).ilog2() & 56) as usize / 8
}

impl Wheel {
    pub fn new() -> Self {
        Self {
            base: 0,
            len: 0,
            buckets: Box::new([Bucket::default(); BUCKETS]),
            occupied: [0; BUCKETS / 64],
            occupied_words: 0,
            chunks: Vec::new(),
            next: Vec::new(),
            spare: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn push(&mut self, entry: Entry) {
        debug_assert!(entry.time >= self.base);
        let shift = 8 * level_of(entry.time, self.base);
        let at = 32 * shift + (entry.time >> shift) as u8 as usize;
        if (self.buckets[at].len as usize).is_multiple_of(CHUNK) {
            self.extend(at, entry)
        } else {
            self.append(at, entry)
        }
    }

    #[inline(always)]
    fn append(&mut self, at: usize, entry: Entry) {
        let bucket = &mut self.buckets[at];
        self.chunks[bucket.tail as usize][bucket.len as usize % CHUNK] = entry;
        bucket.min = bucket.min.min(entry.time);
        bucket.max = bucket.max.max(entry.time);
        bucket.len += 1;
        self.len += 1;
    }

    /// Gives a bucket its first chunk, or another one, and starts it with `entry`.
    #[inline(never)]
    fn extend(&mut self, at: usize, entry: Entry) {
        let chunk = self.spare.pop().unwrap_or_else(|| {
            crate::memory::reserve(&mut self.chunks, 1);
            self.chunks.push([Entry::default(); CHUNK]);
            self.next.push(0);
            self.next.len() as u32 - 1
        });
        let bucket = &mut self.buckets[at];
        if bucket.len == 0 {
            *bucket = Bucket { min: u64::MAX, max: 0, len: 0, head: chunk, tail: chunk };
            self.occupied[at / 64] |= 1 << (at % 64);
            self.occupied_words |= 1 << (at / 64);
        } else {
            self.next[bucket.tail as usize] = chunk;
            bucket.tail = chunk;
        }
        self.append(at, entry);
    }

    #[inline]
    fn first_index(&self) -> Option<usize> {
        let word = self.occupied_words.trailing_zeros() as usize;
        Some(word * 64 + self.occupied.get(word)?.trailing_zeros() as usize)
    }

    /// The earliest bucket that has entries.
    #[inline]
    pub fn first(&self) -> Option<&Bucket> {
        self.first_index().map(|at| &self.buckets[at])
    }

    /// Empties the earliest bucket. `visit` gets the index and the length of each of its chunks, the oldest first.
    #[inline]
    fn drain_first(&mut self, mut visit: impl FnMut(&mut Self, usize, usize)) {
        let Some(at) = self.first_index() else { return };
        let bucket = std::mem::take(&mut self.buckets[at]);
        self.len -= bucket.len as usize;
        self.occupied[at / 64] &= !(1 << (at % 64));
        if self.occupied[at / 64] == 0 {
            self.occupied_words &= !(1 << (at / 64));
        }
        let mut chunk: u32 = bucket.head;
        let mut left = bucket.len as usize;
        while left > 0 {
            let len = left.min(CHUNK);
            visit(self, chunk as usize, len);
            self.spare.push(chunk);
            chunk = self.next[chunk as usize];
            left -= len;
        }
    }

    fn append_first(&mut self, out: &mut Vec<Entry>) {
        self.drain_first(|wheel, chunk, len| out.extend_from_slice(&wheel.chunks[chunk][..len]));
    }

    // `take_first` and `spread_first` move `base` within the range of the earliest bucket. That changes the bucket of
    // no other entry, because all other entries differ from the base in a digit that is at least as high.

    /// Moves the entries of the earliest bucket to `out`. Later pushes must not be before any of them.
    pub fn take_first(&mut self, out: &mut Vec<Entry>) {
        self.base = self.first().map_or(self.base, |bucket| bucket.max);
        self.append_first(out);
    }

    /// Spreads the earliest bucket over the levels below. Later pushes must not be before all of its entries.
    pub fn spread_first(&mut self) {
        self.base = self.first().map_or(self.base, |bucket| bucket.min);
        self.drain_first(|wheel, chunk, len| (0..len).for_each(|at| wheel.push(wheel.chunks[chunk][at])));
    }

    /// Allows pushes from `time` on again.
    pub fn rewind(&mut self, time: u64) {
        if time >= self.base {
            return;
        }
        let moved = self.take_below(level_of(time, self.base));
        self.base = time;
        for entry in moved {
            self.push(entry);
        }
    }

    /// About how many entries are before `end`. It stops counting at `enough`.
    pub fn count_before(&self, end: u64, enough: usize) -> usize {
        let mut count: usize = 0;
        for at in bits::ones(self.occupied_words.into()) {
            for bit in bits::ones(self.occupied[at]) {
                let bucket: &Bucket = &self.buckets[at * 64 + bit];
                if bucket.min >= end || count >= enough {
                    return count;
                } else if bucket.max >= end {
                    let share: f64 = (end - bucket.min) as f64 / (bucket.max - bucket.min) as f64;
                    return count + 1 + (share * f64::from(bucket.len - 1)) as usize;
                }
                count += bucket.len as usize;
            }
        }
        count
    }

    /// Moves all entries to `out`, and allows pushes for any time again.
    pub fn take_all(&mut self, out: &mut Vec<Entry>) {
        while self.len > 0 {
            self.append_first(out);
        }
        self.base = 0;
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.buckets.iter().filter(|bucket| bucket.len > 0).flat_map(|bucket| {
            let chunks = std::iter::successors(Some(bucket.head as usize), |&chunk| Some(self.next[chunk] as usize));
            chunks.flat_map(|chunk| self.chunks[chunk]).take(bucket.len as usize)
        })
    }

    pub fn retain(&mut self, keep: impl FnMut(&Entry) -> bool) {
        self.take_below(8).into_iter().filter(keep).for_each(|entry| self.push(entry));
    }

    fn take_below(&mut self, level: usize) -> Vec<Entry> {
        let mut taken = Vec::new();
        while self.first_index().is_some_and(|at| at < level * 256) {
            self.append_first(&mut taken);
        }
        taken
    }
}
