//! Histograms that need no range: a bin is a float's sign, exponent and first seven fraction bits.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::samples::Samples;

const DROPPED_BITS: u32 = 52 - 7;

/// The count, the smallest and the largest of the values in a bin.
type Bin = (u64, f64, f64);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Bins(FxHashMap<u64, Bin>);

impl Bins {
    pub fn add(&mut self, value: f64) {
        // Adding zero turns -0 into 0.
        self.add_bin((1, value + 0.0, value + 0.0));
    }

    fn add_bin(&mut self, (count, min, max): Bin) {
        let bin = self.0.entry(min.to_bits() >> DROPPED_BITS).or_insert((0, min, max));
        *bin = (bin.0 + count, bin.1.min(min), bin.2.max(max));
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_values().for_each(|bin| self.add_bin(bin));
    }
}

/// The distribution of the values given to [`histogram`](crate::histogram) under one name.
#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    samples: Samples,
    /// Sorted.
    bins: Vec<Bin>,
}

impl Histogram {
    pub(super) fn new(samples: Samples, bins: Bins) -> Self {
        let mut bins: Vec<_> = bins.0.into_values().collect();
        bins.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
        Self { samples, bins }
    }

    /// The exact count, mean, variance, minimum and maximum.
    #[must_use]
    pub fn samples(&self) -> &Samples {
        &self.samples
    }

    /// The smallest value that a share `q` of all values does not exceed, within 0.4% of it, and exactly for whole
    /// numbers up to 256. 0.5 gives the median.
    ///
    /// # Panics
    ///
    /// If `q` is not from 0 to 1.
    #[must_use]
    pub fn quantile(&self, q: f64) -> f64 {
        assert!((0.0..=1.0).contains(&q), "a quantile is from 0 to 1, not {q}");
        let mut left = (q * self.samples.count as f64).ceil() as u64;
        if left <= 1 {
            return self.samples.min;
        }
        let holds_it = |(_, count): &(_, u64)| {
            left = left.saturating_sub(*count);
            left == 0
        };
        let bin = self.bins().find(holds_it).filter(|_| q < 1.0);
        bin.map_or(self.samples.max, |(range, _)| range.start().midpoint(*range.end()))
    }

    /// The bins that have values, in order: the range of those values, which is at most 0.8% wide, and their count.
    pub fn bins(&self) -> impl Iterator<Item = (RangeInclusive<f64>, u64)> {
        self.bins.iter().map(|&(count, min, max)| (min..=max, count))
    }
}
