//! Histograms that need no range: a bin is a float's sign, exponent and first seven fraction bits.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::samples::Samples;
use crate::sort;

const DROPPED_BITS: u32 = 52 - 7;

/// The count, the smallest and the largest of the values in a bin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Bin {
    count: u64,
    min: f64,
    max: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Bins(FxHashMap<u64, Bin>);

impl Bins {
    pub fn add(&mut self, value: f64) {
        // Adding zero turns -0 into 0.
        let value: f64 = value + 0.0;
        self.add_bin(Bin { count: 1, min: value, max: value });
    }

    fn add_bin(&mut self, more: Bin) {
        let bin: &mut Bin = self.0.entry(more.min.to_bits() >> DROPPED_BITS).or_insert(Bin { count: 0, ..more });
        bin.count += more.count;
        bin.min = bin.min.min(more.min);
        bin.max = bin.max.max(more.max);
    }

    pub fn merge(&mut self, other: Self) {
        for bin in other.0.into_values() {
            self.add_bin(bin);
        }
    }
}

/// The distribution of the values given to [`histogram`](crate::histogram) under one name.
#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    samples: Samples,
    /// The bins are sorted by their values.
    bins: Vec<Bin>,
}

impl Histogram {
    pub(super) fn new(samples: Samples, bins: Bins) -> Self {
        let mut bins: Vec<_> = bins.0.into_values().collect();
        sort::sort_by(&mut bins, |a, b| a.min.total_cmp(&b.min));
        Self { samples, bins }
    }

    /// The exact count, mean, variance, minimum and maximum.
    #[must_use]
    pub fn samples(&self) -> &Samples {
        &self.samples
    }

    /// The `q`-quantile: the smallest value that a share `q` of all values does not exceed. A `q` of 0.5 gives the
    /// median.
    ///
    /// The result is within 0.4% of the true quantile, and exact for whole numbers up to 256.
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
        if q < 1.0 {
            for bin in &self.bins {
                if left <= bin.count {
                    return bin.min.midpoint(bin.max);
                }
                left -= bin.count;
            }
        }
        self.samples.max
    }

    /// The bins that are not empty, in order. Each gives the range of its values, which is at most 0.8% wide, and their
    /// count.
    pub fn bins(&self) -> impl Iterator<Item = (RangeInclusive<f64>, u64)> {
        self.bins.iter().map(|bin| (bin.min..=bin.max, bin.count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn histogram(values: &[f64]) -> Histogram {
        let mut samples = Samples::of(values[0]);
        values[1..].iter().for_each(|&value| samples.add(value));
        let mut bins = Bins::default();
        for &value in values {
            let mut part = Bins::default();
            part.add(value);
            bins.merge(part);
        }
        Histogram::new(samples, bins)
    }

    #[test]
    fn the_quantiles_of_small_whole_numbers_are_exact() {
        let histogram = histogram(&Vec::from_iter((1..=256).rev().map(f64::from)));
        assert_eq!([0.0, 0.25, 0.5, 0.501, 1.0].map(|q| histogram.quantile(q)), [1.0, 64.0, 128.0, 129.0, 256.0]);
    }

    #[test]
    fn close_values_share_a_bin_whose_middle_is_their_quantile() {
        // From 1024 on, a bin is 1024 / 128 = 8 wide.
        let histogram = histogram(&[1032.0, 1024.0, 1030.0, -0.0, 0.0, -5.0]);
        let bins = [(-5.0..=-5.0, 1), (0.0..=0.0, 2), (1024.0..=1030.0, 2), (1032.0..=1032.0, 1)];
        assert_eq!(Vec::from_iter(histogram.bins()), bins);
        assert_eq!(histogram.quantile(0.75), 1027.0);
    }

    #[test]
    fn a_bin_is_stored_as_its_count_its_minimum_and_its_maximum() {
        let stored = postcard::to_stdvec(&Bin { count: 3, min: 1.0, max: 2.0 });
        assert_eq!(stored, postcard::to_stdvec(&(3_u64, 1.0_f64, 2.0_f64)));
    }
}
