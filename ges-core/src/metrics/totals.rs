//! The metrics of many entities. The result does not depend on the order in which meters are added and totals are
//! merged.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::exact::ExactSum;
use super::histogram::{Bins, Histogram};
use super::meters::{Interner, Meter, Meters, two_kinds};
use super::results::{Gauge, Metric, Metrics, Point};
use super::samples::Samples;
use super::summary::MetricSummary;
use crate::types::event::Key;
use crate::{Error, ErrorKind, Result, Time};

const COUNTER: u8 = 1;
const SAMPLES: u8 = 2;
const HISTOGRAM: u8 = 4;
const GAUGE: u8 = 8;
const SERIES: u8 = 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Total {
    /// A bit for each kind of metric that has used the name. More than one bit is an error. It is reported only at the
    /// end of the run, because the moment at which a core would notice depends on placement.
    kinds: u8,
    /// A counter's total, the number of samples, or the nanoseconds of a gauge.
    count: u128,
    sum: ExactSum,
    squares: ExactSum,
    min: f64,
    max: f64,
    bins: Bins,
    /// The points of a series. Points with the same key are in the order of their recording.
    points: Vec<(Key, Point)>,
}

impl Total {
    fn new() -> Self {
        Self {
            kinds: 0,
            count: 0,
            sum: ExactSum::default(),
            squares: ExactSum::default(),
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
            bins: Bins::default(),
            points: Vec::new(),
        }
    }

    fn add(&mut self, kinds: u8, count: u128, min: f64, max: f64) {
        self.kinds |= kinds;
        self.count += count;
        // Adding zero turns -0 into 0, between which `min` and `max` may choose either.
        self.min = self.min.min(min) + 0.0;
        self.max = self.max.max(max) + 0.0;
    }

    fn add_samples(&mut self, kind: u8, samples: &Samples) {
        self.add(kind, samples.count.into(), samples.min, samples.max);
        self.sum.add(samples.sum);
        self.squares.add(samples.spread);
        add_squared_sum(&mut self.squares, 1.0, samples.sum, 0.0, samples.count as f64);
    }

    fn samples(&self) -> Samples {
        let sum = self.sum.value();
        let mut rest: ExactSum = self.sum.clone();
        rest.add(-sum);
        let mut spread: ExactSum = self.squares.clone();
        add_squared_sum(&mut spread, -1.0, sum, rest.value(), self.count as f64);
        Samples { count: self.count as u64, sum, spread: spread.value().max(0.0), min: self.min, max: self.max }
    }

    fn finish(mut self, name: &str, run: f64) -> Result<Metric> {
        let overflow = || {
            Error::new(ErrorKind::Limit, format_args!("the metric {name:?} overflowed")).with_remedy("use larger units")
        };
        if !self.sum.value().is_finite() || !self.squares.value().is_finite() {
            return Err(overflow());
        }
        Ok(match self.kinds {
            COUNTER => Metric::Counter(self.count.try_into().map_err(|_| overflow())?),
            SAMPLES => Metric::Samples(self.samples()),
            HISTOGRAM => Metric::Histogram(Histogram::new(self.samples(), self.bins)),
            GAUGE => {
                let integral: f64 = self.sum.value() / 1e9;
                let entity_seconds: f64 = self.count as f64 / 1e9;
                Metric::Gauge(Gauge { integral, entity_seconds, run_seconds: run, min: self.min, max: self.max })
            }
            SERIES => {
                self.points.sort_by_key(|(key, _)| *key);
                Metric::Series(self.points.into_iter().map(|(_, point)| point).collect())
            }
            _ => return Err(two_kinds(name)),
        })
    }
}

/// Adds `sign · (high + low)² / count` with twice the precision of a float. The variance is a small difference of
/// such terms. With m the rounded mean and r the remainder, the term is (high + low + r) · m + r² / count.
fn add_squared_sum(total: &mut ExactSum, sign: f64, high: f64, low: f64, count: f64) {
    let mean = high / count;
    let remainder = (-count).mul_add(mean, high) + low;
    total.add_product(sign * high, mean);
    total.add(sign * ((low + remainder) * mean + remainder * remainder / count));
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Totals(BTreeMap<Arc<str>, Total>);

impl Totals {
    fn total(&mut self, name: &str) -> &mut Total {
        if !self.0.contains_key(name) {
            self.0.insert(name.into(), Total::new());
        }
        self.0.get_mut(name).expect("just inserted")
    }

    /// Returns the one copy of `name` that all entities of this core share.
    pub fn intern(&mut self, name: &str) -> Arc<str> {
        self.total(name);
        Arc::clone(self.0.get_key_value(name).expect("just inserted").0)
    }

    pub fn add_to_bins(&mut self, name: &str, value: f64) {
        self.total(name).bins.add(value);
    }

    pub fn add_point(&mut self, name: &str, key: Key, point: Point) {
        let total = self.total(name);
        total.kinds |= SERIES;
        total.points.push((key, point));
    }

    /// Adds the meters of an entity whose measurement ends at `end`.
    pub fn add_meters(&mut self, meters: Meters, end: Time) {
        for (name, meter) in meters.0 {
            let total = self.total(&name);
            match meter {
                Meter::Counter(count) => total.add(COUNTER, count, 0.0, 0.0),
                Meter::Samples(samples) => total.add_samples(SAMPLES, &samples),
                Meter::Histogram(samples) => total.add_samples(HISTOGRAM, &samples),
                Meter::Gauge(level) if end < level.first => {}
                Meter::Gauge(mut level) => {
                    level.advance(end);
                    total.add(GAUGE, (end - level.first).as_nanos(), level.min, level.max);
                    total.sum.add(level.integral);
                }
            }
        }
    }

    /// Summarises each total. A gauge has no levels here, since totals hold only entities that have ended.
    fn metric_summaries(&self) -> impl Iterator<Item = (&str, MetricSummary)> {
        self.0.iter().filter_map(|(name, total)| {
            let values = total.points.iter().map(|(_, point)| point.value);
            let summary = match total.kinds {
                COUNTER => MetricSummary::Counter(total.count as f64),
                SAMPLES | HISTOGRAM => MetricSummary::Values(total.count as f64, total.sum.value()),
                GAUGE => MetricSummary::Levels(0.0, 0.0),
                SERIES => MetricSummary::Values(values.len() as f64, values.sum()),
                _ => return None,
            };
            Some((&**name, summary))
        })
    }

    pub fn merge(&mut self, other: Self) {
        for (name, mut other) in other.0 {
            let total = self.total(&name);
            total.add(other.kinds, other.count, other.min, other.max);
            total.sum.merge(&other.sum);
            total.squares.merge(&other.squares);
            total.bins.merge(other.bins);
            total.points.append(&mut other.points);
        }
    }

    /// Computes the final metrics. `run` is the time from the end of the warm-up to the end of the run.
    pub fn finish(self, run: std::time::Duration) -> Result<Metrics> {
        let used = self.0.into_iter().filter(|(_, total)| total.kinds != 0);
        let finish =
            |(name, total): (Arc<str>, Total)| Ok((Arc::clone(&name), total.finish(&name, run.as_secs_f64())?));
        used.map(finish).collect::<Result<_>>().map(Metrics)
    }
}

impl Interner for Totals {
    fn intern(&mut self, name: &str) -> Arc<str> {
        Totals::intern(self, name)
    }
}

impl MetricSummary {
    /// Summarises a core's metrics from its totals and from the meters of its live entities.
    pub(crate) fn gather<'a>(totals: &Totals, meters: impl Iterator<Item = &'a Meters>) -> BTreeMap<String, Self> {
        // The entities of a core share interned names, so the address of a name is a quick key.
        let mut by_address = FxHashMap::<*const u8, (&str, Self)>::default();
        for (name, meter) in meters.flat_map(|meters| &meters.0) {
            let part: Self = match meter {
                Meter::Counter(total) => Self::Counter(*total as f64),
                Meter::Samples(samples) | Meter::Histogram(samples) => Self::Values(samples.count as f64, samples.sum),
                Meter::Gauge(level) => Self::Levels(1.0, level.value),
            };
            by_address.entry(Arc::as_ptr(name).cast()).and_modify(|(_, known)| known.add(part)).or_insert((name, part));
        }
        let parts = by_address.into_values().chain(totals.metric_summaries());
        Self::merge(parts.map(|(name, part)| (name.to_owned(), part)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::meters::Reading;
    use crate::secs;

    fn at(seconds: u64) -> Time {
        Time::ZERO + secs(seconds)
    }

    /// The meters of an entity that gives these readings to the metric "m", each at its second.
    fn meters(warm_up: u64, readings: &[(u64, Reading)]) -> Meters {
        let mut meters = Meters::default();
        for &(second, reading) in readings {
            meters.add("m", reading, at(second), at(warm_up), &mut Totals::default()).unwrap();
        }
        meters
    }

    /// The metrics of a run that ends at 10 s, with each entity on a core of its own.
    fn finish(warm_up: u64, entities: impl IntoIterator<Item = Meters>) -> Result<Metrics> {
        let mut all = Totals::default();
        for meters in entities {
            let mut core = Totals::default();
            core.add_meters(meters, at(10));
            all.merge(core);
        }
        all.finish(secs(10 - warm_up))
    }

    #[test]
    fn the_variance_of_merged_samples_survives_a_large_mean() {
        let sampled = |values: [f64; 2]| meters(0, &values.map(|value| (0, Reading::Sample(1e9 + value))));
        let metrics = finish(0, [sampled([1.0, 3.0]), sampled([5.0, 7.0])]).unwrap();
        let samples = metrics.samples("m").unwrap();
        assert_eq!((samples.count(), samples.mean()), (4, 1e9 + 4.0));
        assert_eq!((samples.min(), samples.max()), (1e9 + 1.0, 1e9 + 7.0));
        assert_eq!(samples.variance(), (9.0 + 1.0 + 1.0 + 9.0) / 3.0);
        assert_eq!(finish(0, [sampled([5.0, 7.0]), sampled([1.0, 3.0])]), Ok(metrics));
    }

    #[test]
    fn a_gauge_is_weighted_by_time_from_the_end_of_the_warm_up() {
        // From 2 s on, one entity has 4 for 3 s and 2 for 5 s, and the other has 9 for 2 s.
        let first = meters(2, &[(0, Reading::Gauge(100.0)), (1, Reading::Gauge(4.0)), (5, Reading::Gauge(2.0))]);
        let metrics = finish(2, [first, meters(2, &[(8, Reading::Gauge(9.0))])]).unwrap();
        let gauge = metrics.gauge("m").unwrap();
        assert_eq!((gauge.integral(), gauge.mean(), gauge.mean_total()), (40.0, 40.0 / 10.0, 40.0 / 8.0));
        assert_eq!((gauge.min(), gauge.max()), (2.0, 9.0));
    }

    #[test]
    fn an_undone_reading_leaves_no_trace() {
        let mut meters = meters(0, &[(0, Reading::Count(5))]);
        let mut undo = Vec::new();
        for name in ["m", "a", "m"] {
            undo.push(meters.remember(name));
            meters.add(name, Reading::Count(1), at(1), at(0), &mut Totals::default()).unwrap();
        }
        undo.into_iter().rev().for_each(|earlier| meters.restore(earlier));
        assert_eq!(Vec::from_iter(finish(0, [meters]).unwrap().iter()), [("m", &Metric::Counter(5))]);
    }

    #[test]
    fn two_kinds_under_one_name_and_an_overflow_are_errors() {
        let kind = |readings: [Reading; 2]| finish(0, readings.map(|it| meters(0, &[(0, it)]))).unwrap_err().kind();
        assert_eq!(kind([Reading::Count(1), Reading::Sample(1.0)]), ErrorKind::Misuse);
        assert_eq!(kind([Reading::Count(1), Reading::Count(u64::MAX)]), ErrorKind::Limit);
    }

    #[test]
    fn a_summary_covers_live_and_retired_entities() {
        let mut totals = Totals::default();
        totals.add_meters(meters(0, &[(0, Reading::Sample(1.0))]), at(1));
        let live = [2.0, 4.0].map(|value| meters(0, &[(0, Reading::Sample(value))]));
        assert_eq!(MetricSummary::gather(&totals, live.iter())["m"], MetricSummary::Values(3.0, 7.0));
    }
}
