//! The table that a sweep prints.

use std::collections::BTreeSet;
use std::io::{self, Write};

use super::figures::{Figure, OF_RUN, TIMING};
use super::tables::{Results, mean_text};
use crate::args::SweepArgs;
use crate::table::write_aligned;

const MOST_ROWS: usize = 40;
const MOST_METRICS: usize = 5;

/// Writes the first configurations and metrics, and says what the cells are and what is left out.
pub(super) fn write(results: &Results<'_>, args: &SweepArgs, out: &mut dyn Write) -> io::Result<()> {
    let grid = results.grid;
    let columns = columns(results, args);
    let mut header: Vec<String> = grid.dimensions.iter().map(|it| it.axis.key.clone()).collect();
    header.push("runs".to_owned());
    header.extend(columns.iter().map(|&which| results.figures[which].to_string()));

    let mut rows = vec![header];
    for (at, configuration) in grid.configurations.iter().enumerate().take(MOST_ROWS) {
        let values = grid.dimensions.iter().zip(&configuration.position);
        let mut row: Vec<String> = values.map(|(dimension, &step)| dimension.names[step].clone()).collect();
        let runs = results.successes(at);
        row.push(runs.to_string());
        row.extend(columns.iter().map(|&which| match results.estimates.get(&(at, which)) {
            Some(estimate) if estimate.n < runs => format!("{} ({} of {runs} runs)", mean_text(estimate), estimate.n),
            Some(estimate) => mean_text(estimate),
            None => "-".to_owned(),
        }));
        rows.push(row);
    }
    write_aligned(&rows, out)?;

    if grid.configurations.len() > MOST_ROWS {
        writeln!(out, "and {} more", grid.configurations.len() - MOST_ROWS)?;
    }
    writeln!(out, "\nMeans with their 95% intervals, each from the runs that have a value for it.")?;
    let shown = own_metrics(columns.iter().map(|&which| &results.figures[which]));
    match own_metrics(&results.figures).len() - shown.len() {
        0 => Ok(()),
        more => {
            writeln!(out, "The files have {more} more of the model's metrics. `--show` chooses those that are printed.")
        }
    }
}

/// The names of the model's metrics among these figures.
fn own_metrics<'a>(figures: impl IntoIterator<Item = &'a Figure>) -> BTreeSet<&'a str> {
    figures.into_iter().filter(|figure| figure.statistic != OF_RUN).map(|figure| &*figure.metric).collect()
}

/// The numbers of the figures to show: those of `--show` or else of the first metrics, those of the timing, and those with a
/// precision. A model without metrics gets what the run itself counts.
fn columns(results: &Results<'_>, args: &SweepArgs) -> Vec<usize> {
    let first: Vec<&str> = {
        let own = results.in_reading_order().into_iter().map(|which| &results.figures[which]);
        let mut names: Vec<&str> = own.filter(|it| it.statistic != OF_RUN).map(|it| &*it.metric).collect();
        names.dedup();
        names.truncate(MOST_METRICS);
        names
    };
    let is_wanted = |figure: &Figure| {
        let is_first = if figure.statistic == OF_RUN { first.is_empty() } else { first.contains(&&*figure.metric) };
        let is_timing: bool = figure.statistic == OF_RUN && TIMING.contains(&&*figure.metric);
        (is_first && figure.is_shown() && args.show.is_empty())
            || args.show.iter().any(|name| figure.is_named(name))
            || is_timing
            || args.precision.iter().any(|precision| figure.is_named(&precision.name))
    };
    results.in_reading_order().into_iter().filter(|&which| is_wanted(&results.figures[which])).collect()
}
