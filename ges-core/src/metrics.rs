//! Counters and sampled metrics.
//!
//! Each entity accumulates its own, in its own event order, and takes them along when it moves. They are merged
//! once, in the order of entity ids, so placement cannot change a bit of a floating-point sum.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::{Error, ErrorKind, Result};

/// Statistics of the values given to [`sample`](crate::sample) under one name. There is at least one value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Samples {
    count: u64,
    sum: f64,
    /// The sum of squared distances from the mean.
    spread: f64,
    min: f64,
    max: f64,
}

impl Samples {
    pub(crate) fn of(value: f64) -> Self {
        Self { count: 1, sum: value, spread: 0.0, min: value, max: value }
    }

    /// Chan's pairwise update, which stays accurate when the mean is large beside the variance.
    fn merge(&mut self, other: &Self) {
        let (left, right) = (self.count as f64, other.count as f64);
        let gap = other.mean() - self.mean();
        self.spread += other.spread + gap * gap * (left * right / (left + right));
        self.count += other.count;
        self.sum += other.sum;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
    }

    /// The number of values.
    #[must_use]
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their sum.
    #[must_use]
    pub fn sum(&self) -> f64 {
        self.sum
    }

    /// Their mean.
    #[must_use]
    pub fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }

    /// The smallest.
    #[must_use]
    pub fn min(&self) -> f64 {
        self.min
    }

    /// The largest.
    #[must_use]
    pub fn max(&self) -> f64 {
        self.max
    }

    /// The sample variance, with `count - 1` as divisor. Zero for a single value.
    #[must_use]
    pub fn variance(&self) -> f64 {
        self.spread / (self.count - 1).max(1) as f64
    }

    /// The square root of the [`variance`](Self::variance).
    #[must_use]
    pub fn std_dev(&self) -> f64 {
        self.variance().sqrt()
    }
}

/// The value of one metric.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Metric {
    /// The total given to [`count`](crate::count).
    Counter(u64),
    /// The values given to [`sample`](crate::sample).
    Samples(Samples),
}

/// Metrics by name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metrics {
    /// Sorted by name.
    entries: Vec<(Arc<str>, Metric)>,
}

impl Metrics {
    /// The total of a counter, which is 0 if nothing was counted under this name.
    #[must_use]
    pub fn counter(&self, name: &str) -> u64 {
        match self.get(name) {
            Some(Metric::Counter(total)) => *total,
            _ => 0,
        }
    }

    /// The statistics of a sampled metric, if it got any value.
    #[must_use]
    pub fn samples(&self, name: &str) -> Option<&Samples> {
        match self.get(name)? {
            Metric::Samples(samples) => Some(samples),
            Metric::Counter(_) => None,
        }
    }

    /// The metric of this name, of whatever kind.
    #[must_use]
    pub fn get(&self, name: &str) -> Option<&Metric> {
        self.position(name).ok().map(|at| &self.entries[at].1)
    }

    /// All metrics, in the order of their names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Metric)> {
        self.entries.iter().map(|(name, metric)| (&**name, metric))
    }

    fn position(&self, name: &str) -> Result<usize, usize> {
        self.entries.binary_search_by(|(known, _)| (**known).cmp(name))
    }

    pub(crate) fn add(&mut self, name: &str, more: &Metric, names: &mut Names) -> Result<()> {
        let at = match self.position(name) {
            Ok(at) => at,
            Err(at) => {
                // Most entities have one or two metrics, and there may be millions of entities.
                if self.entries.len() < 4 {
                    self.entries.reserve_exact(1);
                }
                self.entries.insert(at, (names.intern(name), *more));
                return Ok(());
            }
        };
        match (&mut self.entries[at].1, more) {
            (Metric::Counter(total), Metric::Counter(more)) => {
                *total = total.checked_add(*more).ok_or_else(|| {
                    Error::new(ErrorKind::Limit, format_args!("the counter {name:?} passed 2^64"))
                        .with_remedy("count in larger units")
                })?;
            }
            (Metric::Samples(samples), Metric::Samples(more)) => samples.merge(more),
            _ => {
                let cause = format_args!("the metric {name:?} is both counted and sampled");
                return Err(Error::misuse(cause, "give the two metrics different names"));
            }
        }
        Ok(())
    }
}

/// One copy of each metric name, shared by the entities of a core.
#[derive(Default)]
pub(crate) struct Names(FxHashSet<Arc<str>>);

impl Names {
    fn intern(&mut self, name: &str) -> Arc<str> {
        if let Some(known) = self.0.get(name) {
            return Arc::clone(known);
        }
        let name = Arc::<str>::from(name);
        self.0.insert(Arc::clone(&name));
        name
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variance_survives_a_large_offset() {
        // 4, 7, 13 and 16 have mean 10 and squared distances 36 + 9 + 9 + 36.
        let [mut left, a, mut right, b] = [4.0, 7.0, 13.0, 16.0].map(|value| Samples::of(1e9 + value));
        left.merge(&a);
        right.merge(&b);
        left.merge(&right);
        assert_eq!((left.count(), left.mean(), left.variance()), (4, 1e9 + 10.0, 30.0));
        assert_eq!((left.min(), left.max()), (1e9 + 4.0, 1e9 + 16.0));
    }
}
