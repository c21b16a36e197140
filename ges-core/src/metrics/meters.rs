//! The metrics of one entity.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::samples::Samples;
use crate::{Error, Result, Time};

/// What a model gives to a metric.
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

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Meter {
    Counter(u128),
    Samples(Samples),
    /// The bins are in the totals already.
    Histogram(Samples),
    Gauge(Level),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Level {
    pub value: f64,
    /// No earlier than the end of the warm-up, as is `since`.
    pub first: Time,
    since: Time,
    /// Level times nanoseconds, up to `since`.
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

/// Sorted by name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Meters(pub(super) Vec<(Arc<str>, Meter)>);

/// The place of a meter, and what it was before a reading, if it was there.
pub(crate) struct Earlier(usize, Option<Meter>);

impl Meters {
    #[inline]
    fn find(&self, name: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(known, _)| (**known).cmp(name))
    }

    pub fn remember(&self, name: &str) -> Earlier {
        self.find(name).map_or_else(|at| Earlier(at, None), |at| Earlier(at, Some(self.0[at].1)))
    }

    /// Undoes the last reading that is not undone yet.
    pub fn restore(&mut self, Earlier(at, meter): Earlier) {
        match meter {
            Some(meter) => self.0[at].1 = meter,
            None => drop(self.0.remove(at)),
        }
    }

    /// Takes a finite reading that is not of a series. Only that of a gauge may come before `warm_up`. The bins
    /// of a histogram are the caller's to fill.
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
                (level.value, level.min, level.max) = (value, level.min.min(value), level.max.max(value));
            }
            _ => return Err(two_kinds(name)),
        }
        Ok(())
    }

    /// Takes out the gauges, whose levels do not outlast a crash.
    pub fn take_gauges(&mut self) -> Self {
        Self(self.0.extract_if(.., |(_, meter)| matches!(meter, Meter::Gauge(_))).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub(super) fn two_kinds(name: &str) -> Error {
    Error::misuse(format_args!("{name:?} is the name of two kinds of metric"), "give the two metrics different names")
}
