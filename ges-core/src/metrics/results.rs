//! The metrics of a finished run, as a user reads them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::histogram::Histogram;
use super::samples::Samples;
use crate::{EntityId, Time};

/// Time-weighted statistics of the levels given to [`gauge`](crate::gauge) under one name.
///
/// Each entity has a level of its own, from its first `gauge` until it crashes or retires, or the run ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gauge {
    pub(super) integral: f64,
    pub(super) entity_seconds: f64,
    pub(super) run_seconds: f64,
    pub(super) min: f64,
    pub(super) max: f64,
}

impl Gauge {
    /// The mean level of one entity, over time and over the entities.
    #[must_use]
    pub fn mean(&self) -> f64 {
        if self.entity_seconds > 0.0 { self.integral / self.entity_seconds } else { 0.0 }
    }

    /// The mean over time of all entities' levels added up, from the end of the warm-up to the end of the run.
    #[must_use]
    pub fn mean_total(&self) -> f64 {
        if self.run_seconds > 0.0 { self.integral / self.run_seconds } else { 0.0 }
    }

    /// The integral of the level over seconds, added up over the entities.
    #[must_use]
    pub fn integral(&self) -> f64 {
        self.integral
    }

    /// The lowest level that any entity had.
    #[must_use]
    pub fn min(&self) -> f64 {
        self.min
    }

    /// The highest level that any entity had.
    #[must_use]
    pub fn max(&self) -> f64 {
        self.max
    }
}

/// One value given to [`record`](crate::record).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Point {
    /// The simulated time at which the value was recorded.
    pub time: Time,
    /// The entity that recorded the value. Set-up has the id 0.
    pub entity: EntityId,
    /// The value.
    pub value: f64,
}

/// The value of one metric.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Metric {
    /// The total given to [`count`](crate::count).
    Counter(u64),
    /// The values given to [`sample`](crate::sample).
    Samples(Samples),
    /// The values given to [`histogram`](crate::histogram).
    Histogram(Histogram),
    /// The levels given to [`gauge`](crate::gauge).
    Gauge(Gauge),
    /// The values given to [`record`](crate::record), in event order.
    Series(Vec<Point>),
}

impl Metric {
    /// The metric in one number: the total of a counter, the mean of samples, or the mean level of a gauge. A series has none.
    #[must_use]
    pub fn value(&self) -> Option<f64> {
        match self {
            Self::Counter(total) => Some(*total as f64),
            Self::Samples(samples) => Some(samples.mean()),
            Self::Histogram(histogram) => Some(histogram.samples().mean()),
            Self::Gauge(gauge) => Some(gauge.mean()),
            Self::Series(_) => None,
        }
    }
}

/// Metrics by name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metrics(pub(super) BTreeMap<Arc<str>, Metric>);

impl Metrics {
    /// Adds a sampled metric of the framework's, unless the model has one of that name.
    #[doc(hidden)]
    pub fn add_samples(&mut self, name: &str, mut values: impl Iterator<Item = f64>) {
        let Some(mut samples) = values.next().map(Samples::of) else { return };
        values.for_each(|value| samples.add(value));
        self.0.entry(name.into()).or_insert(Metric::Samples(samples));
    }

    /// The total of a counter, which is 0 if nothing was counted under this name.
    #[must_use]
    pub fn counter(&self, name: &str) -> u64 {
        if let Some(Metric::Counter(total)) = self.get(name) { *total } else { 0 }
    }

    /// The statistics of a sampled metric or a histogram, if it got any value.
    #[must_use]
    pub fn samples(&self, name: &str) -> Option<&Samples> {
        match self.get(name)? {
            Metric::Samples(samples) => Some(samples),
            Metric::Histogram(histogram) => Some(histogram.samples()),
            _ => None,
        }
    }

    /// A histogram, if it got any value.
    #[must_use]
    pub fn histogram(&self, name: &str) -> Option<&Histogram> {
        if let Metric::Histogram(histogram) = self.get(name)? { Some(histogram) } else { None }
    }

    /// A gauge, if it was ever set.
    #[must_use]
    pub fn gauge(&self, name: &str) -> Option<&Gauge> {
        if let Metric::Gauge(gauge) = self.get(name)? { Some(gauge) } else { None }
    }

    /// A time series, which is empty if nothing was recorded under this name.
    #[must_use]
    pub fn series(&self, name: &str) -> &[Point] {
        if let Some(Metric::Series(points)) = self.get(name) { points } else { &[] }
    }

    /// The metric of this name, of whatever kind.
    #[must_use]
    pub fn get(&self, name: &str) -> Option<&Metric> {
        self.0.get(name)
    }

    /// All metrics, in the order of their names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Metric)> {
        self.0.iter().map(|(name, metric)| (&**name, metric))
    }
}
