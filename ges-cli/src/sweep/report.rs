//! `report.html`: one page with no script, which loads nothing.

use std::collections::BTreeMap;
use std::fmt::Write;

use ges_core::sort;
use serde_json::Value;

use super::figures::{Estimate, Figure, OF_RUN};
use super::tables::{Results, mean_text};
use crate::html::{self, escaped, row};
use crate::parameters;
use crate::plot::{Line, MOST_LINES, Plot, Point, Quartiles, Shape};
use crate::values::{self, number};

/// These limits keep the page small enough to open. The CSV files beside it have everything.
const MOST_FIGURES: usize = 60;
const MOST_PLOT_ROWS: usize = 6;
const MOST_ROWS: usize = 300;
const MOST_BOXES: usize = 24;
const MOST_PROBLEMS: usize = 20;

/// A page with this many figures begins with links to them.
const LEAST_FOR_CONTENTS: usize = 6;

/// The size of a plot, in pixels.
const PLOT_WIDTH: u32 = 560;
const PLOT_HEIGHT: u32 = 330;

pub(super) fn html(about: &str, results: &Results<'_>, manifest: &Value, warnings: &[String]) -> String {
    let grid = results.grid;
    let mut page: String = html::begin(&values::text(&manifest["versions"]["model"]), "sweep", about);
    let runs: usize = results.runs.iter().map(Vec::len).sum();
    let failed = results.failures().count();
    let counts = [("configurations", grid.configurations.len()), ("runs", runs), ("failed", failed)];
    let axes = grid.dimensions.iter().map(|it| match &it.names[..] {
        [first, second, _, _, _, _, _, .., last] => (&*it.axis.key, format!("{first}, {second}, … {last}")),
        values => (&*it.axis.key, values.join(", ")),
    });
    page.push_str(&html::facts(counts.map(|(name, count)| (name, count.to_string())).into_iter().chain(axes)));
    write_problems(&mut page, results, warnings);

    let drawn: Vec<_> = results
        .in_reading_order()
        .into_iter()
        .map(|which| (which, &results.figures[which]))
        .filter(|(_, it)| it.is_shown())
        .collect();
    if drawn.len() >= LEAST_FOR_CONTENTS {
        let link = |(which, figure): &(usize, &Figure)| {
            format!("<a href=\"#figure-{which}\">{}</a>", escaped(&figure.to_string()))
        };
        let _ = writeln!(
            page,
            "<nav class=\"facts\">{}</nav>",
            String::from_iter(drawn.iter().take(MOST_FIGURES).map(link))
        );
    }
    for &(which, figure) in drawn.iter().take(MOST_FIGURES) {
        write_figure(&mut page, results, which, figure);
    }
    if drawn.len() > MOST_FIGURES {
        let _ = write!(page, "<p>{} further figures are in summary.csv.</p>", drawn.len() - MOST_FIGURES);
    }
    write_scenario(&mut page, results, manifest);
    page + html::END
}

fn write_problems(page: &mut String, results: &Results<'_>, warnings: &[String]) {
    let failures = results.failures().map(|(at, replication, error)| {
        format!("The run with {} has failed, and is left out: {error}", results.grid.name_of((at, replication)))
    });
    let mut problems = String::new();
    for list in [failures.collect(), warnings.to_vec()] {
        let more =
            list.len().checked_sub(MOST_PROBLEMS).filter(|&more| more > 0).map(|more| format!("And {more} more."));
        problems
            .extend(list.into_iter().take(MOST_PROBLEMS).chain(more).map(|it| format!("<li>{}</li>", escaped(&it))));
    }
    if !problems.is_empty() {
        let _ = writeln!(page, "<section class=\"trouble\"><ul>{problems}</ul></section>");
    }
}

fn write_figure(page: &mut String, results: &Results<'_>, which: usize, figure: &Figure) {
    let of = if figure.statistic == OF_RUN {
        "of the simulation".to_owned()
    } else {
        format!("{} of each run", figure.statistic)
    };
    let _ = write!(
        page,
        "<section id=\"figure-{which}\"><h2>{} <small>{}</small></h2>",
        escaped(&figure.metric),
        escaped(&of)
    );
    let configurations = 0..results.runs.len();
    let all: usize = configurations.clone().map(|at| results.successes(at)).sum();
    let with_figure: usize = configurations.filter_map(|at| results.estimates.get(&(at, which))).map(|it| it.n).sum();
    if with_figure < all {
        let _ =
            write!(page, "<p>This is from only {with_figure} of the {all} runs. The others have no value for it.</p>");
    }
    page.push_str("<div class=\"plots\">");
    for plot in plots(results, which, figure) {
        page.push_str(&plot.svg(PLOT_WIDTH, PLOT_HEIGHT));
    }

    let grid = results.grid;
    let names = ["runs", "mean", "95% from", "to", "deviation", "variance", "min", "median", "max"];
    let steps = grid.dimensions.iter().map(|it| it.cells.len()).max().unwrap_or(1);
    page.push_str("</div>");
    if grid.configurations.len() / steps > MOST_LINES * MOST_PLOT_ROWS {
        let shown = MOST_LINES * MOST_PLOT_ROWS;
        let all = grid.configurations.len() / steps;
        let _ = write!(page, "<p>These are the first {shown} of {all} lines.</p>");
    }
    if steps > MOST_BOXES {
        let _ = write!(page, "<p>One value in {} has a box.</p>", steps.div_ceil(MOST_BOXES));
    }
    page.push_str("<details><summary>Table</summary><table>");
    page.push_str(&row("th", grid.dimensions.iter().map(|it| &*it.axis.key).chain(names).map(str::to_owned)));
    for (at, configuration) in grid.configurations.iter().enumerate().take(MOST_ROWS) {
        let Some(it) = results.estimates.get(&(at, which)) else { continue };
        let values = grid.dimensions.iter().zip(&configuration.position).map(|(it, &at)| it.names[at].clone());
        let [min, _, median, _, max] = it.quartiles;
        let numbers = [it.mean - it.error, it.mean + it.error, it.variance.sqrt(), it.variance, min, median, max];
        let numbers = numbers.map(|value| if value.is_finite() { number(value, 5) } else { String::new() });
        page.push_str(&row("td", values.chain([it.n.to_string(), mean_text(it)]).chain(numbers)));
    }
    let rest = if grid.configurations.len() > MOST_ROWS { "<p>The further rows are in summary.csv.</p>" } else { "" };
    let _ = writeln!(page, "</table>{rest}</details></section>");
}

/// A line plot and a box plot for each group of lines. The dimension with the most values is the x axis.
fn plots(results: &Results<'_>, which: usize, figure: &Figure) -> Vec<Plot> {
    let grid = results.grid;
    let is_numeric = |at: usize| grid.dimensions[at].cells.iter().all(Value::is_number);
    let along = (0..grid.dimensions.len()).rev().max_by_key(|&at| (grid.dimensions[at].cells.len(), is_numeric(at)));
    let Some(along) = along else { return convergence(results, which, figure) };
    let dimension = &grid.dimensions[along];

    // There is one series for each combination of the other dimensions' values.
    let mut series = BTreeMap::<Vec<usize>, Vec<(usize, &Estimate)>>::new();
    for (at, configuration) in grid.configurations.iter().enumerate() {
        let mut others = configuration.position.clone();
        let step = std::mem::take(&mut others[along]);
        series.entry(others).or_default().extend(results.estimates.get(&(at, which)).map(|it| (step, it)));
    }
    let series = Vec::from_iter(series);
    let mut plots: Vec<Plot> = Vec::new();
    let names = &dimension.names;
    let stride = dimension.cells.len().div_ceil(MOST_BOXES);
    let x = |step: usize| dimension.cells[step].as_f64().filter(|_| is_numeric(along)).unwrap_or(step as f64);
    for group in series.chunks(MOST_LINES).take(MOST_PLOT_ROWS) {
        let mut lines: Vec<Line> = Vec::new();
        let mut boxes: Vec<Quartiles> = Vec::new();
        for (line, (position, steps)) in group.iter().enumerate() {
            let mut points =
                Vec::from_iter(steps.iter().map(|(step, it)| Point { x: x(*step), y: it.mean, error: it.error }));
            sort::sort_by(&mut points, |a, b| a.x.total_cmp(&b.x));
            lines.push(Line { name: grid.label(position, Some(along)), points });
            boxes.extend(steps.iter().filter(|(step, _)| step % stride == 0).map(|(step, it)| Quartiles {
                name: names[*step].clone(),
                slot: step / stride,
                line,
                values: it.quartiles,
            }));
        }
        let marks = Shape::Marks { lines, names: if is_numeric(along) { Vec::new() } else { names.clone() } };
        let unit = if dimension.is_duration && is_numeric(along) { " (s)" } else { "" };
        plots.extend(pair(figure, &dimension.axis.key, unit, marks, boxes));
    }
    plots
}

/// The plots for a sweep of a single configuration: the mean of its first `n` runs, against `n`.
fn convergence(results: &Results<'_>, which: usize, figure: &Figure) -> Vec<Plot> {
    let Some(all) = results.estimates.get(&(0, which)) else { return Vec::new() };
    let values: Vec<_> = results.runs[0].iter().copied().flatten().filter_map(|run| run.get(figure)).collect();
    let counts =
        (all.n.min(3)..=all.n).rev().step_by(all.n.div_ceil(30)).filter_map(|n| Estimate::of(values[..n].to_vec()));
    let points = counts.map(|it| Point { x: it.n as f64, y: it.mean, error: it.error }).collect();
    let marks = Shape::Marks { lines: vec![Line { name: String::new(), points }], names: Vec::new() };
    pair(
        figure,
        "runs",
        "",
        marks,
        vec![Quartiles { name: all.n.to_string(), slot: 0, line: 0, values: all.quartiles }],
    )
    .into()
}

fn pair(figure: &Figure, key: &str, unit: &str, marks: Shape, boxes: Vec<Quartiles>) -> [Plot; 2] {
    let plot = |title: &str, x_label: String, shape: Shape| Plot {
        title: title.to_owned(),
        x_label,
        y_label: figure.to_string(),
        shape,
    };
    [
        plot("Mean, with its 95% interval", format!("{key}{unit}"), marks),
        plot("Quartiles and range of the runs", key.to_owned(), Shape::Boxes(boxes)),
    ]
}

fn write_scenario(page: &mut String, results: &Results<'_>, manifest: &Value) {
    page.push_str(
        "<section><h2>Scenario <small>sweep --scenario sweep.json runs it again</small></h2><table class=\"keys\">",
    );
    let is_varied = |key: &str| results.grid.dimensions.iter().any(|it| it.axis.key == key);
    for part in ["scenario", "inputs", "versions"] {
        for it in parameters::all(&manifest[part]).into_iter().filter(|it| it.is_leaf && it.key != "format") {
            let text = match &it.value {
                Value::Array(items) if it.key.starts_with("sweep.") => {
                    Vec::from_iter(items.iter().map(values::text)).join("\n")
                }
                value => values::text(value),
            };
            if !is_varied(it.key.strip_prefix("parameters.").unwrap_or(&it.key)) && !text.is_empty() {
                page.push_str(&row("td", [it.key, text]));
            }
        }
    }
    page.push_str("</table></section>\n");
}
