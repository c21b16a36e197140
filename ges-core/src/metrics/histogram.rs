//! Histograms that need no range: a bin is a float's sign, exponent and first seven fraction bits.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::Samples;

const DROPPED_BITS: u32 = 52 - 7;

/// Counts by bin. Bins sort as their values do.
pub(super) type Bins = FxHashMap<i32, u64>;

pub(super) fn bin_of(value: f64) -> i32 {
    let magnitude = (value.abs().to_bits() >> DROPPED_BITS) as i32;
    if value < 0.0 { -magnitude } else { magnitude }
}

/// The distribution of the values given to [`histogram`](crate::histogram) under one name.
#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    samples: Samples,
    /// Sorted.
    bins: Vec<(i32, u64)>,
}

impl Histogram {
    pub(super) fn new(samples: Samples, bins: Bins) -> Self {
        let mut bins: Vec<_> = bins.into_iter().collect();
        bins.sort_unstable();
        Self { samples, bins }
    }

    /// The exact count, mean, variance, minimum and maximum.
    #[must_use]
    pub fn samples(&self) -> &Samples {
        &self.samples
    }

    /// The smallest value that a share `q` of all values does not exceed, within 0.4% of it. 0.5 gives the median.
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

    /// The bins that have values, in order, each with its count. A bin is at most 0.8% wide.
    pub fn bins(&self) -> impl Iterator<Item = (RangeInclusive<f64>, u64)> {
        let edge = |magnitude: u32| f64::from_bits(u64::from(magnitude) << DROPPED_BITS);
        let within = |value: f64| value.clamp(self.samples.min, self.samples.max);
        self.bins.iter().map(move |&(bin, count)| {
            let (inner, outer) = (edge(bin.unsigned_abs()), edge(bin.unsigned_abs() + u32::from(bin != 0)));
            (if bin < 0 { within(-outer)..=within(-inner) } else { within(inner)..=within(outer) }, count)
        })
    }
}
