//! The metrics by entity and by type, as text, as JSON and as CSV.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use ges_core::{EntityMetric, EntityMetrics, Error, Metric, Result, TypeMetric};
use serde_json::{Map, Value, json};

use crate::metric_json::metric_json;
use crate::table::{self, Table, figure};
use crate::values::number;

/// The version of the CSV file. It is raised when a column changes its meaning or goes away.
const FORMAT: u32 = 1;

const COLUMNS: [&str; 18] = [
    "format",
    "scope",
    "type",
    "entity",
    "metric",
    "kind",
    "value",
    "count",
    "min",
    "max",
    "entities",
    "spread_mean",
    "spread_std_dev",
    "spread_min",
    "spread_q1",
    "spread_median",
    "spread_q3",
    "spread_max",
];

fn kind(metric: &Metric) -> &'static str {
    match metric {
        Metric::Counter(_) => "counter",
        Metric::Gauge(_) => "gauge",
        _ => "samples",
    }
}

/// An object with a key for each struct, and in that one for each metric.
pub(crate) fn json_by_type(metrics: &EntityMetrics) -> Value {
    let mut types = json!({});
    for TypeMetric { entity_type, name, metric, spread, quartiles: [q1, median, q3], .. } in metrics.by_type() {
        types[entity_type][&**name] = json!({
            "kind": kind(metric),
            "all": metric_json(metric),
            "spread": {
                "entities": spread.count(), "mean": spread.mean(), "std_dev": spread.std_dev(),
                "min": spread.min(), "q1": q1, "median": median, "q3": q3, "max": spread.max(),
            },
        });
    }
    types
}

/// A list with an object for each entity that has measured anything.
pub(crate) fn json_by_entity(metrics: &EntityMetrics) -> Value {
    let of_entity = |rows: &[EntityMetric]| {
        let own: Map<String, Value> = rows.iter().map(|row| (row.name.to_string(), metric_json(&row.metric))).collect();
        json!({ "entity": rows[0].entity.to_string(), "type": rows[0].entity_type, "metrics": own })
    };
    metrics.by_entity().chunk_by(|first, second| first.entity == second.entity).map(of_entity).collect()
}

/// The spread of each metric over the entities of each struct.
pub(crate) fn write_text(metrics: &EntityMetrics, out: &mut dyn Write) -> io::Result<()> {
    if metrics.by_type().is_empty() {
        return writeln!(out, "No entity has a counter, a sampled metric or a gauge.\n");
    }
    let head = ["struct", "metric", "entities", "mean", "deviation", "min", "q1", "median", "q3", "max"];
    let mut rows: Vec<Vec<String>> = vec![head.map(str::to_owned).to_vec()];
    for TypeMetric { entity_type, name, spread, quartiles: [q1, median, q3], .. } in metrics.by_type() {
        let figures = [spread.mean(), spread.std_dev(), spread.min(), *q1, *median, *q3, spread.max()];
        let labels = [(*entity_type).to_owned(), name.to_string(), spread.count().to_string()];
        rows.push(labels.into_iter().chain(figures.map(|figure| number(figure, 4))).collect());
    }
    table::write_aligned(&rows, out)?;
    writeln!(out)
}

/// The cells from `metric` to `max`.
fn metric_cells(name: &str, metric: &Metric) -> [Value; 6] {
    let all: Value = metric_json(metric);
    let value: Value = if all.is_number() { all.clone() } else { metric.value().map_or(Value::Null, figure) };
    let of = |key: &str| all.get(key).and_then(Value::as_f64).map_or(Value::Null, figure);
    [name.into(), kind(metric).into(), value, of("count"), of("min"), of("max")]
}

/// A row for each metric of each struct, and then one for each metric of each entity.
pub(crate) fn csv(metrics: &EntityMetrics) -> String {
    let mut rows: Vec<Vec<Value>> = Vec::new();
    for TypeMetric { entity_type, name, metric, spread, quartiles: [q1, median, q3], .. } in metrics.by_type() {
        let labels: [Value; 4] = [FORMAT.into(), "type".into(), (*entity_type).into(), Value::Null];
        let figures =
            [spread.count() as f64, spread.mean(), spread.std_dev(), spread.min(), *q1, *median, *q3, spread.max()];
        rows.push([&labels[..], &metric_cells(name, metric), &figures.map(figure)].concat());
    }
    for EntityMetric { entity, entity_type, name, metric, .. } in metrics.by_entity() {
        let labels: [Value; 4] = [FORMAT.into(), "entity".into(), (*entity_type).into(), entity.to_string().into()];
        let mut row: Vec<Value> = [&labels[..], &metric_cells(name, metric)].concat();
        row.resize(COLUMNS.len(), Value::Null);
        rows.push(row);
    }
    Table { columns: COLUMNS.map(str::to_owned).to_vec(), rows }.csv()
}

/// Checks that the CSV file can be written, and that it would replace nothing but an earlier one of its kind.
pub(crate) fn probe(path: &Path) -> Result<()> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::input(format_args!("cannot write the metrics to {}: {cause}", path.display()))
    };
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv")) {
        return Err(refuse(&"its name must end in .csv"));
    }
    if path.exists() {
        let mut start: Vec<u8> = Vec::new();
        if path.is_file() {
            let file = std::fs::File::open(path).map_err(|cause| refuse(&cause))?;
            BufReader::new(file.take(1024)).read_until(b'\n', &mut start).map_err(|cause| refuse(&cause))?;
        }
        let own_start: String = COLUMNS[..5].iter().map(|name| format!("\"{name}\",")).collect();
        if !path.is_file() || !start.is_empty() && !start.starts_with(own_start.as_bytes()) {
            return Err(refuse(&"something else has that name"));
        }
    }
    crate::files::probe(path).map_err(|cause| refuse(&cause))
}
