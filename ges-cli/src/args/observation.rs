//! The flags of the dashboard, the monitor and the trace.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgGroup, Args};
use ges_core::{EntityId, Error, Result, Time};
use ges_runtime::watch::{TraceFilter, entity_names};

use crate::parameters;
use crate::values::{parse_duration, parse_time};

/// The value of `--monitor` that stands for standard error.
pub(crate) const MONITOR_LOG: &str = "log";

#[derive(Args, Clone)]
pub(crate) struct DashboardArgs {
    /// Serve a page that shows and steers the run, on this port or host:port [default: 127.0.0.1:8470]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "")]
    pub dashboard: Option<String>,
    /// Wait for the dashboard before the first event
    #[arg(long, requires = "dashboard")]
    pub paused: bool,
    /// Run no more than this many simulated seconds in a real one
    #[arg(long, value_name = "FACTOR", requires = "dashboard", value_parser = parse_pace)]
    pub pace: Option<f64>,
}

pub(crate) fn parse_pace(text: &str) -> Result<f64, &'static str> {
    let pace = text.trim().parse().ok().filter(|pace| (1e-9..=1e12).contains(pace));
    pace.ok_or("a pace is a number from 1e-9 to 1e12")
}

#[derive(Args, Clone)]
#[command(group = ArgGroup::new("sinks").multiple(true))]
pub(crate) struct MonitorArgs {
    /// Record the figures of each core and channel: to "log", FILE.csv or FILE.sqlite; may be repeated
    #[arg(long, value_name = "WHERE", group = "sinks")]
    pub monitor: Vec<PathBuf>,
    /// Serve those figures at /metrics, on this port or host:port [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "", group = "sinks")]
    pub prometheus: Option<String>,
    /// The real time between two samples [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, requires = "sinks")]
    pub monitor_every: Option<Duration>,
}

impl MonitorArgs {
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.monitor.iter().map(PathBuf::as_path).filter(|&path| path != MONITOR_LOG)
    }
}

#[derive(Args, Clone)]
pub(crate) struct TraceArgs {
    /// Write the calls, waits and processes to this file, for ui.perfetto.dev
    #[arg(long = "trace", value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// Trace only these entities: names of structs, or ids such as 12, with commas between
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "file")]
    trace_entity: Vec<String>,
    /// Trace from this simulated time on
    #[arg(long, value_name = "TIME", value_parser = parse_time, requires = "file")]
    trace_from: Option<Time>,
    /// Trace up to this simulated time
    #[arg(long, value_name = "TIME", value_parser = parse_time, requires = "file")]
    trace_until: Option<Time>,
}

impl TraceArgs {
    pub fn filter(&self) -> Result<TraceFilter> {
        let times = self.trace_from.unwrap_or(Time::ZERO)..self.trace_until.unwrap_or(Time::MAX);
        if times.is_empty() {
            return Err(Error::input("`--trace-until` must be later than `--trace-from`"));
        }
        let mut filter = TraceFilter { types: Vec::new(), entities: Vec::new(), times };
        for word in self.trace_entity.iter().map(|word| word.trim()) {
            let alike: Vec<_> =
                entity_names().filter(|name| name.eq_ignore_ascii_case(word)).map(str::to_owned).collect();
            match word.rsplit('#').next().and_then(EntityId::parse) {
                _ if !alike.is_empty() => filter.types.extend(alike),
                Some(id) => filter.entities.push(id),
                None => {
                    let advice = parameters::advice(word, entity_names());
                    return Err(Error::input(format_args!("the model has no entity `{word}` to trace; {advice}")));
                }
            }
        }
        Ok(filter)
    }
}
