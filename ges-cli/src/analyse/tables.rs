//! The tables and the facts of an analysis, as text for the terminal and for the page.

use ges_runtime::analysis::{Blocker, Speedup};
use indicatif::HumanCount;

use super::packings::Offer;
use super::report::Report;
use crate::values::{duration_text, number};

/// A table of blockers has at most this many rows.
const MOST_BLOCKERS: usize = 5;

/// It leaves out those with less than this share of the path.
const LEAST_SHARE: f64 = 1e-4;

/// The rows of a table, with the header first.
pub(super) type Rows = Vec<Vec<String>>;

fn header<const N: usize>(names: [&str; N]) -> Vec<String> {
    names.map(str::to_owned).into()
}

/// Each main figure with its name, and words that go with it.
pub(super) fn facts(report: &Report<'_>) -> [(&'static str, String, String); 4] {
    let analysis = report.analysis;
    let (path, on_path) = analysis.critical_path();
    let machine = analysis.machine;
    [
        (
            "work",
            format!("{:.1?}", analysis.work()),
            format!("in {} events of {:.1?} on average", HumanCount(analysis.traced_events()), report.event_cost()),
        ),
        (
            "critical path",
            format!("{path:.1?}"),
            format!(
                "in {} events, so no protocol gains more than {} times",
                HumanCount(on_path as u64),
                number(report.parallelism(), 3)
            ),
        ),
        (
            "lookahead",
            duration_text(report.lookahead),
            format!(
                "from {}; events in a window: {}",
                analysis.outcome.lookahead().link(),
                number(report.events_per_window, 2)
            ),
        ),
        (
            "barrier",
            format!("{:.0}ns", machine.barrier),
            format!(
                "and {:.0}ns for an event between two threads, {}",
                machine.message,
                if machine.is_measured { "as measured here" } else { "which is typical; one CPU cannot measure that" }
            ),
        ),
    ]
}

pub(super) fn blockers(column: &str, blockers: &[Blocker]) -> Rows {
    let row = |it: &Blocker| vec![it.entity.clone(), it.method.to_owned(), format!("{}%", number(100.0 * it.share, 2))];
    [header([column, "method", "share of the path"])]
        .into_iter()
        .chain(blockers.iter().take(MOST_BLOCKERS).filter(|it| it.share >= LEAST_SHARE).map(row))
        .collect()
}

/// Which method has given the optimum.
pub(super) fn method_of(speedup: &Speedup) -> &'static str {
    match (speedup.is_exact(), speedup.milp_share > 0.0) {
        (true, true) => "exact, by the MILP",
        (true, false) => "exact",
        (false, _) => "bounds",
    }
}

pub(super) fn speedups(report: &Report<'_>) -> Rows {
    let text = |speedup: f64| format!("{speedup:.*}", if speedup < 9.995 { 2 } else { 1 });
    let cell = |speedup: Option<f64>| speedup.map_or("-".to_owned(), text);
    let row = |it: &Speedup| {
        let [least, most] = [it.optimal_at_least, it.optimal_at_most].map(text);
        let optimum: String = if least == most { most } else { format!("{least} to {most}") };
        let changes = [it.with_lookahead, it.with_duration, it.with_speculation].map(cell);
        [it.cores.to_string(), text(it.predicted), format!("{optimum} ({})", method_of(it))]
            .into_iter()
            .chain(changes)
            .collect()
    };
    let names = ["cores", "predicted", "best conservative", "10 x lookahead", "with a duration", "--speculate"];
    [header(names)].into_iter().chain(report.speedups.iter().map(row)).collect()
}

/// What the columns of [`speedups`] rest on.
pub(super) fn notes(report: &Report<'_>) -> Vec<String> {
    let mut notes: Vec<String> = Vec::new();
    if report.speedups.iter().any(|it| !it.is_exact()) {
        notes.push(
            "Where there are bounds, some schedule reaches the first figure, and none beats the second.".to_owned(),
        );
    }
    if let Some(it) = &report.duration {
        notes.push(format!(
            "The column \"with a duration\" assumes {} on `{}`.",
            duration_text(it.duration),
            it.method
        ));
    }
    notes.push("The figures for `--speculate` are upper bounds: they have no rollbacks and no barriers.".to_owned());
    let share: f64 = report.analysis.sampled_share();
    if share < 1.0 {
        notes.push(format!("The schedules are for a sample of {}% of the events.", number(100.0 * share, 2)));
    }
    notes
}

pub(super) fn offers(offers: &[Offer]) -> Rows {
    let row = |it: &Offer| {
        let runtime: String = format!("{:.2?}", it.runtime);
        vec![
            it.machine.clone(),
            it.packing(),
            runtime,
            number(it.cost, 3),
            number(it.efficiency, 3),
            it.marks.join(", "),
        ]
    };
    [header(["machine", "cores", "runtime", "cost", "efficiency", ""])]
        .into_iter()
        .chain(offers.iter().map(row))
        .collect()
}
