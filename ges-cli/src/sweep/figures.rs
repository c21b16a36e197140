//! The numbers that a sweep takes from each run, and their statistics over replications.

use std::collections::BTreeMap;
use std::fmt;

use ges_core::sort;
use serde_json::Value;

use super::statistics::{Moments, students_t_95};
use crate::args::Precision;

/// The statistic of a counter.
pub(super) const TOTAL: &str = "total";
/// The statistic of a figure that GES itself measures, such as the number of events.
pub(super) const OF_RUN: &str = "run";

/// The keys of a result that say how it was computed, and so may differ between two runs of one configuration and seed.
pub(super) const TIMING: [&str; 4] = ["wall_s", "null_messages", "remote_events", "rollbacks"];

/// One number of a result, such as the 99th percentile of a histogram.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Figure {
    pub metric: String,
    pub statistic: String,
}

impl Figure {
    /// Whether this figure stands for its metric when only the metric is named.
    pub fn is_main(&self) -> bool {
        [TOTAL, OF_RUN, "mean"].contains(&&*self.statistic)
    }

    /// Whether the terminal and the report show it without being asked to.
    pub fn is_shown(&self) -> bool {
        self.is_main() || self.statistic == "p99"
    }

    /// Whether `name` means this figure, in the form in which `--precision` takes it.
    pub fn is_named(&self, name: &str) -> bool {
        self.to_string() == name || (self.metric == name && self.is_main() && self.statistic != OF_RUN)
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.statistic {
            TOTAL => f.write_str(&self.metric),
            OF_RUN => write!(f, "run.{}", self.metric),
            statistic => write!(f, "{}.{statistic}", self.metric),
        }
    }
}

/// What the tables need of a run that has not failed.
#[derive(Clone)]
pub(super) struct Figures {
    pub digest: String,
    pub values: BTreeMap<Figure, f64>,
    pub warnings: Vec<String>,
}

impl Figures {
    /// The figures of a result, with those of [`TIMING`] if the sweep `is_timed`.
    pub fn of(result: &Value, is_timed: bool) -> Self {
        let mut values = BTreeMap::new();
        let mut add = |metric: &str, statistic: &str, value: Option<f64>| {
            let figure = Figure { metric: metric.to_owned(), statistic: statistic.to_owned() };
            values.extend(value.filter(|value| value.is_finite()).map(|value| (figure, value)));
        };
        for key in ["events", "end_time_s"].into_iter().chain(TIMING.into_iter().filter(|_| is_timed)) {
            add(key, OF_RUN, result[key].as_f64());
        }
        for (name, metric) in result["metrics"].as_object().into_iter().flatten() {
            add(name, TOTAL, metric.as_f64());
            for (statistic, value) in metric.as_object().into_iter().flatten() {
                add(name, statistic, value.as_f64());
            }
            if let Some(series) = metric["value"].as_array() {
                add(name, "count", Some(series.len() as f64));
                add(name, "mean", Some(Moments::of(series.iter().filter_map(Value::as_f64)).mean()));
                add(name, "last", series.last().and_then(Value::as_f64));
            }
        }
        let warnings = result["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str);
        Self {
            digest: result["digest"].as_str().unwrap_or_default().to_owned(),
            values,
            warnings: warnings.map(str::to_owned).collect(),
        }
    }

    /// The value of a figure. A count or a sum that the run has never touched is zero, and a mean of nothing is
    /// missing.
    pub fn get(&self, figure: &Figure) -> Option<f64> {
        self.values.get(figure).copied().or([TOTAL, "count", "sum"].contains(&&*figure.statistic).then_some(0.0))
    }

    /// Whether the run has measured the figure of this name.
    pub fn has(&self, name: &str) -> bool {
        self.values.keys().any(|figure| figure.is_named(name))
    }
}

/// The statistics of one figure, over the replications of one configuration.
pub(super) struct Estimate {
    pub n: usize,
    pub mean: f64,
    /// The sample variance, which divides by `n - 1`, and so is NaN for a single run.
    pub variance: f64,
    /// Half the width of Student's 95% interval for the mean.
    pub error: f64,
    /// The least value, the quartiles by linear interpolation, and the greatest.
    pub quartiles: [f64; 5],
}

impl Estimate {
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        let n = values.len();
        let last = n.checked_sub(1)?;
        sort::sort_by(&mut values, f64::total_cmp);
        // Rounding would give equal values a variance.
        let is_constant = last > 0 && values[0] == values[last];
        let variance = if is_constant { 0.0 } else { Moments::of(values.iter().copied()).variance() };
        let t = students_t_95(last);
        let quartiles = [0, 1, 2, 3, 4].map(|quarters| {
            let at = last * quarters / 4;
            let rest = last * quarters % 4;
            values[at] + (values[last.min(at + 1)] - values[at]) * rest as f64 / 4.0
        });
        let mean = if is_constant { values[0] } else { values.iter().sum::<f64>() / n as f64 };
        Some(Self { n, mean, variance, error: t * (variance / n as f64).sqrt(), quartiles })
    }
}

/// Whether the runs together reach a precision. It is `None` if none of them has the figure.
pub(super) fn is_met(precision: &Precision, runs: &[&Figures]) -> Option<bool> {
    let figure = runs.iter().flat_map(|run| run.values.keys()).find(|figure| figure.is_named(&precision.name))?;
    let estimate = Estimate::of(runs.iter().filter_map(|run| run.get(figure)).collect())?;
    Some(estimate.error <= precision.allowed_error(estimate.mean))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_estimate_agrees_with_the_table_of_students_t() {
        // For 1..=n the variance is n(n + 1) / 12.
        for (n, t) in [(2, 12.706), (5, 2.776), (10, 2.262), (31, 2.042), (1001, 1.962)] {
            let estimate = Estimate::of((1..=n).rev().map(f64::from).collect()).unwrap();
            let n = f64::from(n);
            assert!((estimate.variance / (n * (n + 1.0) / 12.0) - 1.0).abs() < 1e-12);
            assert!((estimate.error / ((n + 1.0) / 12.0).sqrt() - t).abs() < 6e-4, "{n}");
            assert_eq!(estimate.quartiles, [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| 1.0 + share * (n - 1.0)));
        }
    }

    #[test]
    fn one_run_has_no_interval_and_equal_runs_have_an_empty_one() {
        assert!(Estimate::of(vec![3.0]).unwrap().error.is_nan());
        assert_eq!(Estimate::of(vec![0.1; 7]).map(|it| (it.mean, it.error)), Some((0.1, 0.0)));
    }
}
