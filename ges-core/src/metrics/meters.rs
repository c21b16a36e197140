//! The metrics of one entity.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::samples::Samples;
use crate::{Error, Result, Time};

/// One value that a model gives to a metric.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Reading {
    Count(u64),
    Sample(f64),
    Histogram(f64),
    Gauge(f64),
    Series(f64),
}

impl Reading {
    pub fn bits(self) -> u64 {
        match self {
            Self::Count(amount) => amount,
            Self::Sample(value) | Self::Histogram(value) | Self::Gauge(value) | Self::Series(value) => value.to_bits(),
        }
    }
}

/// What one entity has accumulated for one metric.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Meter {
    Counter(u128),
    Samples(Samples),
    /// The statistics of a histogram. Its bins are kept in the core's totals.
    Histogram(Samples),
    Gauge(Level),
}

/// One entity's level of a gauge, with its history.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Level {
    pub value: f64,
    /// When the level was first set. Neither this time nor `since` is before the end of the warm-up.
    pub first: Time,
    since: Time,
    /// The integral of the level over nanoseconds, up to `since`.
    pub integral: f64,
    pub min: f64,
    pub max: f64,
}

impl Level {
    fn new(value: f64, since: Time) -> Self {
        Self { value, first: since, since, integral: 0.0, min: value, max: value }
    }

    pub fn advance(&mut self, now: Time) {
        self.integral += self.value * now.as_nanos().saturating_sub(self.since.as_nanos()) as f64;
        self.since = self.since.max(now);
    }
}

/// Keeps one copy of each metric's name for all entities of a core.
pub(crate) trait Interner {
    /// Returns the shared copy of `name`.
    fn intern(&mut self, name: &str) -> Arc<str>;
}

/// The meters of one entity, sorted by name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Meters(pub(super) Vec<(Arc<str>, Meter)>);

/// The undo record of one reading.
pub(crate) struct MeterUndo {
    /// The position of the meter in its [`Meters`].
    at: usize,
    /// The meter before the reading, or `None` if the reading created it.
    meter: Option<Meter>,
}

impl Meters {
    #[inline]
    fn find(&self, name: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(known, _)| (**known).cmp(name))
    }

    /// Makes the undo record for a reading that is about to be added under `name`.
    pub fn remember(&self, name: &str) -> MeterUndo {
        match self.find(name) {
            Ok(at) => MeterUndo { at, meter: Some(self.0[at].1) },
            Err(at) => MeterUndo { at, meter: None },
        }
    }

    /// Undoes one reading. Readings must be undone in reverse order.
    pub fn restore(&mut self, MeterUndo { at, meter }: MeterUndo) {
        match meter {
            Some(meter) => self.0[at].1 = meter,
            None => {
                self.0.remove(at);
            }
        }
    }

    /// Adds a reading, which must be finite and must not belong to a series. Only the reading of a gauge may come
    /// before `warm_up`. The caller fills the bins of a histogram.
    pub fn add(
        &mut self,
        name: &str,
        reading: Reading,
        now: Time,
        warm_up: Time,
        names: &mut impl Interner,
    ) -> Result<()> {
        let at = match self.find(name) {
            Ok(at) => at,
            Err(at) => {
                let meter = match reading {
                    Reading::Count(amount) => Meter::Counter(amount.into()),
                    Reading::Sample(value) | Reading::Series(value) => Meter::Samples(Samples::of(value)),
                    Reading::Histogram(value) => Meter::Histogram(Samples::of(value)),
                    Reading::Gauge(value) => Meter::Gauge(Level::new(value, now.max(warm_up))),
                };
                // Most entities have one or two metrics, and there may be millions of entities.
                if self.0.len() < 4 {
                    self.0.reserve_exact(1);
                }
                self.0.insert(at, (names.intern(name), meter));
                return Ok(());
            }
        };
        match (&mut self.0[at].1, reading) {
            (Meter::Counter(total), Reading::Count(amount)) => *total += u128::from(amount),
            (Meter::Samples(samples), Reading::Sample(value))
            | (Meter::Histogram(samples), Reading::Histogram(value)) => samples.add(value),
            (Meter::Gauge(level), Reading::Gauge(value)) if now < warm_up => *level = Level::new(value, warm_up),
            (Meter::Gauge(level), Reading::Gauge(value)) => {
                level.advance(now);
                level.value = value;
                level.min = level.min.min(value);
                level.max = level.max.max(value);
            }
            _ => return Err(two_kinds(name)),
        }
        Ok(())
    }

    /// Takes out the gauges, whose levels do not outlast a crash.
    pub fn take_gauges(&mut self) -> Self {
        Self(self.0.extract_if(.., |(_, meter)| matches!(meter, Meter::Gauge(_))).collect())
    }

    /// A copy in which each histogram is only samples, since no entity has bins of its own.
    pub(super) fn without_bins(&self) -> Self {
        let plain = |meter: Meter| if let Meter::Histogram(samples) = meter { Meter::Samples(samples) } else { meter };
        Self(self.0.iter().map(|(name, meter)| (Arc::clone(name), plain(*meter))).collect())
    }

    /// The total of each counter, the mean of each sampled metric, and the present level of each gauge.
    pub fn present_values(&self) -> Vec<(String, f64)> {
        let value = |meter: &Meter| match meter {
            Meter::Counter(total) => *total as f64,
            Meter::Samples(samples) | Meter::Histogram(samples) => samples.mean(),
            Meter::Gauge(level) => level.value,
        };
        self.0.iter().map(|(name, meter)| (name.to_string(), value(meter))).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub(super) fn two_kinds(name: &str) -> Error {
    Error::misuse(format_args!("{name:?} is the name of two kinds of metric"), "give the two metrics different names")
}
