//! Sorting for code that seldom runs.
//!
//! The standard library compiles several kilobytes of sorting code for each element type and comparison, and every
//! user's build waits for that. These functions share one copy. They are a few times slower, and allocate a word for
//! each element, so code that runs for each event or window uses the standard library's.

use std::cmp::Ordering;

/// Sorts stably, as `slice::sort_by` does.
pub fn sort_by<T>(items: &mut [T], mut compare: impl FnMut(&T, &T) -> Ordering) {
    let mut sources: Vec<usize> = sorted_positions(items.len(), &mut |a, b| compare(&items[a], &items[b]));
    // Each cycle of the permutation is followed once. A position that has its item becomes its own source.
    for start in 0..items.len() {
        let mut position: usize = start;
        loop {
            let source: usize = std::mem::replace(&mut sources[position], position);
            if source == start || source == position {
                break;
            }
            items.swap(position, source);
            position = source;
        }
    }
}

/// Sorts stably, as `slice::sort_by_key` does.
pub fn sort_by_key<T, K: Ord>(items: &mut [T], mut key: impl FnMut(&T) -> K) {
    sort_by(items, |a, b| key(a).cmp(&key(b)));
}

#[inline(never)]
fn sorted_positions(count: usize, compare: &mut dyn FnMut(usize, usize) -> Ordering) -> Vec<usize> {
    let mut positions: Vec<usize> = (0..count).collect();
    positions.sort_by(|&a, &b| compare(a, b));
    positions
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    #[test]
    fn the_order_is_that_of_the_standard_stable_sort() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for length in 0..200 {
            let mut items: Vec<_> = (0..length).map(|position| (random.random_range(0..20), position)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            super::sort_by_key(&mut items, |item| item.0);
            assert_eq!(items, expected);
        }
    }
}
