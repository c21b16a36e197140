//! The page of an analysis, with its charts.

use std::fmt::Write;

use ges_runtime::analysis::{Bar, Speedup};

use super::advice;
use super::report::Report;
use super::tables::{self, Rows};
use crate::html::{self, escaped, row};
use crate::plot::{Gantt, Line, Plot, Point, Shape, Span};
use crate::scenario::record;

/// The word in the page's title.
const KIND: &str = "analysis";
/// The sizes of the plots, in pixels.
const CURVE_SIZE: (u32, u32) = (560, 360);
const GANTT_WIDTH: u32 = 1140;

/// Whether a file that begins with this `head` is the page of an analysis.
pub(super) fn is_page(head: &str) -> bool {
    head.starts_with("<!DOCTYPE html>") && head.contains(&format!(": {KIND}</title>"))
}

/// The whole page, with Gantt charts for so many `cores`.
pub(super) fn html(about: &str, report: &Report<'_>, cores: usize) -> String {
    let mut page: String = html::begin(&record::model_name(), KIND, about);
    let facts = tables::facts(report);
    page.push_str(&html::facts(facts.iter().map(|(name, figure, _)| (*name, figure.clone()))));
    let _ = writeln!(page, "<section><h2>Advice</h2>{}</section>", list(advice::sentences(report)));

    let [own, changes] = curves(report).map(|plot| plot.svg(CURVE_SIZE.0, CURVE_SIZE.1));
    let _ = writeln!(
        page,
        "<section><h2>Speed-up <small>over one core</small></h2><div class=\"plots\">{own}{changes}</div>{}{}</section>",
        table("", tables::speedups(report)),
        list(tables::notes(report)),
    );
    let _ = writeln!(
        page,
        "<section><h2>Critical path <small>the longest chain of events that wait for their cause or their entity</small></h2>\
         {}<div class=\"sides\">{}{}</div></section>",
        list(facts.iter().take(2).map(|(name, figure, words)| format!("The {name} is {figure} {words}."))),
        table("names", tables::blockers("struct", &report.blocking_types)),
        table("names", tables::blockers("entity", &report.blocking_entities)),
    );
    let schedules: [Vec<Bar>; 2] = report.analysis.schedules(cores);
    let _ = writeln!(
        page,
        "<section><h2>Schedules <small>the same {} events around the middle of the critical path, on {cores} cores</small></h2>{}</section>",
        schedules[0].len(),
        gantt_charts(&schedules, cores).map(|chart| chart.svg(GANTT_WIDTH)).concat(),
    );
    if !report.offers.is_empty() {
        let _ = writeln!(
            page,
            "<section><h2>Machines <small>efficiency is the shortest runtime over the product of runtime and cost</small></h2>{}</section>",
            table("names", tables::offers(&report.offers)),
        );
    }
    page + html::END
}

/// A list of sentences, in which backticks enclose code.
fn list(sentences: impl IntoIterator<Item = String>) -> String {
    let part =
        |(at, part): (usize, &str)| if at % 2 == 1 { format!("<code>{}</code>", escaped(part)) } else { escaped(part) };
    let item = |sentence: String| format!("<li>{}</li>", String::from_iter(sentence.split('`').enumerate().map(part)));
    format!("<ul>{}</ul>", String::from_iter(sentences.into_iter().map(item)))
}

fn table(class: &str, rows: Rows) -> String {
    let rows = rows.into_iter().enumerate().map(|(at, cells)| row(if at == 0 { "th" } else { "td" }, cells));
    format!("<table class=\"{class}\">{}</table>", String::from_iter(rows))
}

/// The speed-up as the model is, and with each change.
fn curves(report: &Report<'_>) -> [Plot; 2] {
    let line = |name: &str, figure: fn(&Speedup) -> Option<f64>| {
        let point = |it: &Speedup| Some(Point { x: it.cores as f64, y: figure(it)?, error: 0.0 });
        let points: Vec<Point> = report.speedups.iter().map(point).collect::<Option<_>>()?;
        Some(Line {
            name: name.to_owned(),
            points: [Point { x: 1.0, y: 1.0, error: 0.0 }].into_iter().chain(points).collect(),
        })
    };
    let plot = |title: &str, lines: Vec<Option<Line>>| Plot {
        title: title.to_owned(),
        x_label: "cores".to_owned(),
        y_label: "speed-up".to_owned(),
        shape: Shape::Marks { lines: lines.into_iter().flatten().collect(), names: Vec::new() },
    };
    let predicted = || line("predicted", |it| Some(it.predicted));
    let changes: Vec<Option<Line>> = vec![
        predicted(),
        line("10 x lookahead", |it| it.with_lookahead),
        line("with a duration", |it| it.with_duration),
        line("--speculate, at most", |it| it.with_speculation),
    ];
    let optimal: Option<Line> = line("best conservative, at most", |it| Some(it.optimal_at_most));
    [plot("As the model is", vec![predicted(), optimal]), plot("With a change", changes)]
}

/// The two schedules, on one scale and with one colour for each method.
fn gantt_charts(schedules: &[Vec<Bar>; 2], cores: usize) -> [Gantt; 2] {
    let mut methods: Vec<((&str, &str), f64)> = Vec::new();
    for bar in &schedules[0] {
        let name: (&str, &str) = (bar.entity_type, bar.method);
        match methods.iter_mut().find(|(known, _)| *known == name) {
            Some((_, work)) => *work += bar.end - bar.start,
            None => methods.push((name, bar.end - bar.start)),
        }
    }
    ges_core::sort::sort_by(&mut methods, |(_, first), (_, second)| second.total_cmp(first));
    let end_of = |bars: &[Bar]| bars.iter().map(|bar| bar.end).fold(0.0, f64::max) / 1e9;
    let span = |bar: &Bar| Span {
        row: bar.core,
        time: bar.start / 1e9..bar.end / 1e9,
        kind: methods.iter().position(|(name, _)| *name == (bar.entity_type, bar.method)).unwrap_or(usize::MAX),
        is_marked: bar.is_critical,
    };
    let chart = |title: &str, bars: &[Bar]| Gantt {
        title: format!("{title}: {:.1?}", std::time::Duration::from_secs_f64(end_of(bars))),
        rows: cores,
        end: end_of(&schedules[0]).max(end_of(&schedules[1])),
        kinds: methods.iter().map(|((owner, method), _)| format!("{owner}.{method}")).collect(),
        mark: "on the critical path".to_owned(),
        spans: bars.iter().map(span).collect(),
    };
    [chart("Predicted for GES", &schedules[0]), chart("The best conservative schedule found", &schedules[1])]
}
