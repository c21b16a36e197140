//! The monitor: the figures of a run, now and then, to the log, to files and to Prometheus.

mod help;
mod prometheus;
mod readings;
mod sinks;
#[cfg(feature = "sqlite")]
mod sqlite;
mod writer;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::{ArgGroup, Args};
use ges_runtime::watch::PausedRun;
use readings::Gauger;
use sinks::Sink;
use writer::{Loss, Writer};

use super::observer::Thrift;
use super::values::parse_duration;
use super::{signals, warn};
use crate::{Error, ErrorKind, Result, rank};

/// The version of the CSV file and of the database. It is raised when a column or a figure changes its meaning.
const FORMAT: u32 = 1;
/// At the end of the program, all sinks together get this long to write the samples that still wait.
const PATIENCE: Duration = Duration::from_secs(5);
/// What `--monitor` takes for standard error.
const LOG: &str = "log";

#[derive(Args, Clone)]
#[command(next_help_heading = "Monitor", group = ArgGroup::new("sinks").multiple(true))]
pub(super) struct MonitorArgs {
    /// Record the figures of each core and channel: to "log", FILE.csv or FILE.sqlite; may be repeated
    #[arg(long, value_name = "WHERE", group = "sinks")]
    monitor: Vec<PathBuf>,
    /// Serve those figures at /metrics, on this port or host:port [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "", group = "sinks")]
    prometheus: Option<String>,
    /// The real time between two samples [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, requires = "sinks")]
    monitor_every: Option<Duration>,
}

impl MonitorArgs {
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.monitor.iter().map(PathBuf::as_path).filter(|&path| path != LOG)
    }
}

/// Once its sinks are open, the monitor neither holds up a run nor fails it. A sample that is lost gives a warning.
pub(super) struct Monitor {
    every: Duration,
    /// One for each sink. Only rank 0 has any.
    writers: Vec<Arc<Writer>>,
    /// The number of runs that have begun. The dashboard can start further ones.
    runs: Cell<u32>,
}

impl Monitor {
    pub fn open(args: &MonitorArgs) -> Result<Option<Self>> {
        if args.monitor.is_empty() && args.prometheus.is_none() {
            return Ok(None);
        }
        let sinks = if rank() == 0 { open_sinks(args)? } else { Vec::new() };
        let refuse = |cause| Error::new(ErrorKind::Limit, format_args!("cannot start a thread: {cause}"));
        let writers = sinks.into_iter().map(|(name, sink)| Writer::start(name, sink).map_err(refuse));
        Ok(Some(Self {
            every: args.monitor_every.unwrap_or(Duration::from_secs(1)),
            writers: writers.collect::<Result<_>>()?,
            runs: Cell::new(0),
        }))
    }

    pub fn begin_run(&self) -> Sampler {
        self.runs.set(self.runs.get() + 1);
        Sampler {
            every: self.every.clamp(Duration::from_millis(1), Duration::from_secs(1 << 25)),
            due: Instant::now(),
            writers: self.writers.clone(),
            gauger: Gauger::new(self.runs.get()),
            thrift: Thrift::new(100),
        }
    }
}

impl Drop for Monitor {
    /// The last samples are written after a failed run too, as they may be those that explain it.
    fn drop(&mut self) {
        self.writers.iter().for_each(|writer| writer.close());
        let deadline = Instant::now() + PATIENCE;
        let losses: Vec<(&str, Loss)> =
            self.writers.iter().filter_map(|writer| Some((&*writer.name, writer.wait(deadline)?))).collect();
        // If nobody reads standard error, a warning would wait there for ever.
        if losses.iter().any(|(name, loss)| *name == LOG && loss.is_stalled) {
            return;
        }
        for (name, Loss { lost, offered, cause, .. }) in losses {
            warn(format_args!("the monitor has lost {lost} of {offered} samples for {name}: {cause}"));
        }
    }
}

/// Each sink with its name.
fn open_sinks(args: &MonitorArgs) -> Result<Vec<(String, Box<dyn Sink>)>> {
    let mut sinks = Vec::new();
    if let Some(address) = &args.prometheus {
        let refuse = |cause| Error::input(format_args!("cannot serve `--prometheus {address}`: {cause}"));
        sinks.push(("Prometheus".to_owned(), prometheus::open(address).map_err(refuse)?));
    }
    if args.files().next().is_some() {
        signals::survive_file_size_limit();
    }
    for path in &args.monitor {
        let refuse = |cause| Error::input(format_args!("cannot monitor to {}: {cause}", path.display()));
        sinks.push((path.display().to_string(), sinks::open(path).map_err(refuse)?));
    }
    Ok(sinks)
}

/// The monitor's part in one run.
pub(super) struct Sampler {
    every: Duration,
    due: Instant,
    writers: Vec<Arc<Writer>>,
    gauger: Gauger,
    thrift: Thrift,
}

impl Sampler {
    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn visit(&mut self, desk: &mut PausedRun<'_>) -> Result<()> {
        let start = Instant::now();
        if start >= self.due || desk.is_last() {
            let sample = Arc::new(self.gauger.read(&desk.sample()?));
            self.writers.iter().for_each(|writer| writer.offer(Arc::clone(&sample)));
            self.due = self.thrift.due(start, self.every);
        }
        Ok(())
    }
}
