//! The count, mean, variance and range of a set of values.

use serde::{Deserialize, Serialize};

/// Statistics of the values given to [`sample`](crate::sample) under one name. There is at least one value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Samples {
    pub(super) count: u64,
    pub(super) sum: f64,
    /// The sum of squared distances from the mean.
    pub(super) spread: f64,
    pub(super) min: f64,
    pub(super) max: f64,
}

impl Samples {
    /// The number of values.
    #[must_use]
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The sum of the values.
    #[must_use]
    pub fn sum(&self) -> f64 {
        self.sum
    }

    /// The mean of the values.
    #[must_use]
    pub fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }

    /// The smallest value.
    #[must_use]
    pub fn min(&self) -> f64 {
        self.min
    }

    /// The largest value.
    #[must_use]
    pub fn max(&self) -> f64 {
        self.max
    }

    /// The sample variance, with `count - 1` as divisor. It is zero for a single value.
    #[must_use]
    pub fn variance(&self) -> f64 {
        self.spread / (self.count - 1).max(1) as f64
    }

    /// The square root of the [`variance`](Self::variance).
    #[must_use]
    pub fn std_dev(&self) -> f64 {
        self.variance().sqrt()
    }

    pub(super) fn of(value: f64) -> Self {
        Self { count: 1, sum: value, spread: 0.0, min: value, max: value }
    }

    /// Adds a value by Welford's method, which stays accurate when the mean is large compared with the variance.
    pub(super) fn add(&mut self, value: f64) {
        let before = self.count as f64;
        let gap = value * before - self.sum;
        self.spread += gap * gap / (before * (before + 1.0));
        self.count += 1;
        self.sum += value;
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }
}
