//! The result of a run, for people and as JSON.

use std::io::{self, Write};

use indicatif::HumanCount;
use serde_json::{Map, Value, json};

use crate::{Ending, Metric, Outcome};

/// Raised when a key of the JSON object changes its meaning or goes away. New keys do not raise it.
const JSON_FORMAT: u32 = 1;

pub(super) fn json(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    let metric = |metric: &Metric| match metric {
        Metric::Counter(total) => json!(total),
        Metric::Samples(s) => json!({
            "count": s.count(), "mean": s.mean(), "min": s.min(), "max": s.max(), "sum": s.sum(), "std_dev": s.std_dev(),
        }),
        _ => Value::Null,
    };
    let metrics: Map<_, _> = outcome.metrics().iter().map(|(name, value)| (name.to_owned(), metric(value))).collect();
    let object = json!({
        "format": JSON_FORMAT,
        "digest": format!("{:016x}", outcome.digest()),
        "events": outcome.events(),
        "entities": outcome.entity_count(),
        "end_time_s": outcome.end_time().as_secs_f64(),
        "wall_s": outcome.wall_time().as_secs_f64(),
        "lookahead_s": outcome.lookahead().delay().as_secs_f64(),
        "events_per_core": outcome.events_per_core(),
        "remote_events": outcome.remote_events(),
        "migrations": outcome.migrations(),
        "migrated_stacks": outcome.migrated_stacks(),
        // Every protocol is conservative.
        "rollbacks": 0,
        "metrics": metrics,
        "warnings": outcome.warnings(),
    });
    writeln!(out, "{object}")
}

pub(super) fn text(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    metrics(outcome, out)?;
    let why = match outcome.ending() {
        Ending::Until => "the time limit",
        Ending::Stopped => "stopped by the model",
        _ => "no event left",
    };
    let (events, wall) = (outcome.events(), outcome.wall_time());
    let rate = events as f64 / wall.as_secs_f64() / 1e6;
    writeln!(out, "end time    {} ({why})", outcome.end_time())?;
    writeln!(out, "entities    {}", HumanCount(outcome.entity_count() as u64))?;
    writeln!(out, "events      {} in {wall:.2?} ({} M/s)", HumanCount(events), number(rate, 3))?;
    let cores = outcome.events_per_core();
    if let (2.., Some(&busiest)) = (cores.len(), cores.iter().max()) {
        let percent = |part: u64| (100.0 * part as f64 / events.max(1) as f64).round();
        let (busiest, remote) = (percent(busiest), percent(outcome.remote_events()));
        writeln!(
            out,
            "cores       {}; the busiest ran {busiest}% of the events, and {remote}% changed cores",
            cores.len()
        )?;
    }
    if outcome.migrations() > 0 {
        let (moves, stacks) = (HumanCount(outcome.migrations()), HumanCount(outcome.migrated_stacks()));
        writeln!(out, "migrations  {moves} (suspended calls taken along: {stacks})")?;
    }
    writeln!(out, "lookahead   {}", outcome.lookahead())?;
    writeln!(out, "digest      {:016x}", outcome.digest())
}

fn metrics(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    // A name could hold control characters, which a terminal would obey.
    let printable = |name: &str| name.replace(char::is_control, "\u{fffd}");
    let width = outcome.metrics().iter().map(|(name, _)| name.chars().count()).max();
    let Some(width) = width.map(|width| width.max(10)) else { return Ok(()) };
    for (name, metric) in outcome.metrics().iter() {
        let value = match metric {
            Metric::Counter(total) => HumanCount(*total).to_string(),
            Metric::Samples(s) => {
                let [mean, deviation, min, max] = [s.mean(), s.std_dev(), s.min(), s.max()].map(|x| number(x, 6));
                format!("mean {mean}, deviation {deviation}, min {min}, max {max}, count {}", HumanCount(s.count()))
            }
            _ => continue,
        };
        writeln!(out, "{:width$}  {value}", printable(name))?;
    }
    writeln!(out)
}

/// `value` with about `digits` significant digits, and no needless zeros.
fn number(value: f64, digits: i32) -> String {
    let magnitude = if value == 0.0 { 0 } else { value.abs().log10().floor() as i32 };
    if !(-6..15).contains(&magnitude) {
        return format!("{value:.*e}", digits as usize - 1);
    }
    let text = format!("{value:.*}", (digits - 1 - magnitude).max(0) as usize);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}
