//! The results of a sweep, as tables.

use std::collections::{BTreeMap, BTreeSet};

use ges_core::sort;
use serde_json::Value;

use super::figures::{Estimate, Figure, OF_RUN};
use super::grid::Grid;
use super::schedule::{Run, Schedule};
use super::store::FORMAT;
use crate::table::{Table, figure};
use crate::values::number;

/// What the metrics of a resource have after its name. Every resource has the first.
const OF_RESOURCES: [&str; 8] =
    ["_waiting", "_wait_s", "_put_wait_s", "_in_use", "_level", "_length", "_gave_up", "_preemptions"];

pub(super) struct Results<'a> {
    pub grid: &'a Grid,
    /// The runs that count, for each configuration.
    pub runs: Vec<Vec<&'a Run>>,
    /// All figures of the runs. The model's own figures come first.
    pub figures: Vec<Figure>,
    /// The estimates, by the indices of their configuration and their figure.
    pub estimates: BTreeMap<(usize, usize), Estimate>,
}

impl<'a> Results<'a> {
    pub fn new(grid: &'a Grid, schedule: &'a Schedule<'_>) -> Self {
        let runs: Vec<Vec<_>> = (0..grid.configurations.len()).map(|at| schedule.counted(at).collect()).collect();
        let known: BTreeSet<_> = runs.iter().flatten().copied().flatten().flat_map(|run| run.values.keys()).collect();
        let mut figures: Vec<Figure> = known.into_iter().cloned().collect();
        sort::sort_by_key(&mut figures, |it| (it.statistic == OF_RUN, it.metric.clone(), !it.is_main()));
        let mut estimates = BTreeMap::new();
        for (at, runs) in runs.iter().enumerate() {
            for (which, figure) in figures.iter().enumerate() {
                let values = runs.iter().copied().flatten().filter_map(|run| run.get(figure));
                estimates.extend(Estimate::of(values.collect()).map(|estimate| ((at, which), estimate)));
            }
        }
        Self { grid, runs, figures, estimates }
    }

    /// The numbers of all figures, for a reader: the model's own, then those that its resources measure, and then the run's.
    pub fn in_reading_order(&self) -> Vec<usize> {
        let metrics: BTreeSet<&str> = self.figures.iter().map(|figure| &*figure.metric).collect();
        let is_of_resource = |metric: &str| {
            let mut names = OF_RESOURCES.iter().filter_map(|suffix| metric.strip_suffix(suffix));
            names.any(|name| metrics.contains(&*format!("{name}_waiting")))
        };
        let mut order: Vec<usize> = (0..self.figures.len()).collect();
        sort::sort_by_key(&mut order, |&which| {
            let Figure { metric, statistic } = &self.figures[which];
            (statistic == OF_RUN, is_of_resource(metric), which)
        });
        order
    }

    /// The configuration, the replication and the error of each failed run.
    pub fn failures(&self) -> impl Iterator<Item = (usize, usize, &str)> {
        let runs = self.runs.iter().enumerate().flat_map(|(at, runs)| runs.iter().enumerate().map(move |it| (at, it)));
        runs.filter_map(|(at, (replication, run))| Some((at, replication, &**run.as_ref().err()?)))
    }

    /// The number of runs of a configuration that have not failed.
    pub fn successes(&self, at: usize) -> usize {
        self.runs[at].iter().filter(|run| run.is_ok()).count()
    }

    /// Each different warning of the runs, with the number of runs that gave it.
    pub fn warnings(&self) -> Vec<String> {
        let mut counts = BTreeMap::<&str, usize>::new();
        for warning in self.runs.iter().flatten().copied().flatten().flat_map(|run| &run.warnings) {
            *counts.entry(warning).or_default() += 1;
        }
        let all: usize = self.runs.iter().map(Vec::len).sum();
        counts.into_iter().map(|(warning, count)| format!("in {count} of {all} runs: {warning}")).collect()
    }

    /// Builds a table. The `fixed` columns keep their names. A parameter or a metric whose name is taken gets an
    /// underscore after it.
    fn table(&self, fixed: &[&str], further: &[Figure], rows: Vec<(usize, Vec<Value>)>) -> Table {
        let mut taken: BTreeSet<_> = ["format", "configuration"].iter().chain(fixed).map(|&it| it.to_owned()).collect();
        let mut unique = |mut name: String| {
            while !taken.insert(name.clone()) {
                name.push('_');
            }
            name
        };
        let mut columns = vec!["format".to_owned(), "configuration".to_owned()];
        columns.extend(self.grid.dimensions.iter().map(|it| unique(it.column())));
        columns
            .extend(fixed.iter().map(|&name| name.to_owned()).chain(further.iter().map(|it| unique(it.to_string()))));
        let row = |(at, rest): (usize, Vec<Value>)| {
            let cells = self.grid.dimensions.iter().zip(&self.grid.configurations[at].position);
            [FORMAT.into(), (at + 1).into()]
                .into_iter()
                .chain(cells.map(|(it, &at)| it.cells[at].clone()))
                .chain(rest)
                .collect()
        };
        Table { columns, rows: rows.into_iter().map(row).collect() }
    }

    /// A row for each run, and a column for each figure.
    pub fn of_runs(&self) -> Table {
        let mut rows = Vec::new();
        for (at, runs) in self.runs.iter().enumerate() {
            for (replication, run) in runs.iter().map(|run| run.as_ref()).enumerate() {
                let mut row: Vec<Value> = vec![(replication + 1).into(), self.grid.seed_of(replication).into()];
                row.extend([run.ok().map(|it| it.digest.clone()).into(), run.err().cloned().into()]);
                row.extend(self.figures.iter().map(|it| run.ok().and_then(|run| run.get(it)).map(figure).into()));
                rows.push((at, row));
            }
        }
        self.table(&["replication", "seed", "digest", "error"], &self.figures, rows)
    }

    /// A row for each figure of each configuration.
    pub fn summary(&self) -> Table {
        let all = (0..self.runs.len()).flat_map(|at| (0..self.figures.len()).map(move |which| (at, which)));
        let rows = all.map(|(at, which)| {
            let Figure { metric, statistic } = self.figures[which].clone();
            let estimate = self.estimates.get(&(at, which));
            let n = estimate.map_or(0, |it| it.n);
            let failed = self.runs[at].iter().filter(|run| run.is_err()).count();
            let mean =
                estimate.map(|it| [it.mean, it.variance, it.variance.sqrt(), it.mean - it.error, it.mean + it.error]);
            let numbers =
                [mean, estimate.map(|it| it.quartiles)].into_iter().flat_map(|part| part.unwrap_or([f64::NAN; 5]));
            let mut row: Vec<Value> = vec![metric.into(), statistic.into(), n.into(), failed.into()];
            row.extend(numbers.map(figure));
            (at, row)
        });
        let columns = [
            "metric",
            "statistic",
            "n",
            "failed",
            "mean",
            "variance",
            "std_dev",
            "ci95_low",
            "ci95_high",
            "min",
            "q1",
            "median",
            "q3",
            "max",
        ];
        self.table(&columns, &[], rows.collect())
    }
}

/// Writes a mean with its interval, as in `4.97 ± 0.13`, with only the digits that the interval makes meaningful.
pub(super) fn mean_text(estimate: &Estimate) -> String {
    let Estimate { mean, error, .. } = *estimate;
    if error > 0.0 && error.is_finite() {
        let digits = 2.0 + ges_core::math::log10(mean.abs()).floor() - ges_core::math::log10(error).floor();
        return format!("{} ± {}", number(mean, digits.clamp(1.0, 15.0) as i32), number(error, 2));
    }
    number(mean, 6)
}
