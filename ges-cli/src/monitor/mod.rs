//! The monitor: the figures of a run, now and then, to the log, to files and to Prometheus.

mod help;
mod prometheus;
mod readings;
mod sinks;
#[cfg(feature = "sqlite")]
mod sqlite;
mod writer;

use std::cell::Cell;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::{Error, Result};
use ges_runtime::rank;
use ges_runtime::watch::PausedRun;
use readings::SampleBuilder;
use sinks::{Csv, Log, Sink};
use writer::{Loss, Writer};

use super::args::{MONITOR_LOG, MonitorArgs};
use super::diagnostics::warn;
use super::signals;
use super::steering::SamplingBudget;

/// At the end of the program, all sinks together get this long to write the samples that still wait.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);
/// Once its sinks are open, the monitor neither holds up a run nor fails it. A sample that is lost gives a warning.
pub(super) struct Monitor {
    every: Duration,
    /// A writer for each sink. Only rank 0 has any.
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
        let writers = sinks.into_iter().map(|(name, sink)| Writer::start(name, sink).map_err(Error::no_thread));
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
            builder: SampleBuilder::new(self.runs.get()),
            budget: SamplingBudget::new(100),
        }
    }
}

impl Drop for Monitor {
    /// The last samples are written after a failed run too, as they may be those that explain it.
    fn drop(&mut self) {
        for writer in &self.writers {
            writer.close();
        }
        let deadline = Instant::now() + FLUSH_TIMEOUT;
        let losses: Vec<(&str, Loss)> =
            self.writers.iter().filter_map(|writer| Some((&*writer.name, writer.wait(deadline)?))).collect();
        // If nobody reads standard error, a warning would wait there for ever.
        if losses.iter().any(|(name, loss)| *name == MONITOR_LOG && loss.is_stalled) {
            return;
        }
        for (name, Loss { lost, offered, cause, .. }) in losses {
            warn(format_args!("the monitor has lost {lost} of {offered} samples for {name}: {cause}"));
        }
    }
}

/// Opens the sinks, and returns each with its name.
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
        sinks.push((path.display().to_string(), open_sink(path).map_err(refuse)?));
    }
    Ok(sinks)
}

fn open_sink(path: &Path) -> io::Result<Box<dyn Sink>> {
    match &*path.extension().unwrap_or_default().to_string_lossy().to_lowercase() {
        _ if path == MONITOR_LOG => Ok(Box::new(Log)),
        "csv" => Ok(Box::new(Csv::open(path)?)),
        #[cfg(feature = "sqlite")]
        "sqlite" | "sqlite3" | "db" => sqlite::open(path),
        #[cfg(not(feature = "sqlite"))]
        "sqlite" | "sqlite3" | "db" => {
            Err(io::Error::other("this build has no SQLite; turn on the feature `sqlite` of GES"))
        }
        _ => Err(io::Error::other("write `log`, or a file that ends in .csv or .sqlite")),
    }
}

/// The monitor's part in one run.
pub(super) struct Sampler {
    every: Duration,
    due: Instant,
    writers: Vec<Arc<Writer>>,
    builder: SampleBuilder,
    budget: SamplingBudget,
}

impl Sampler {
    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn visit(&mut self, paused: &mut PausedRun<'_>) -> Result<()> {
        let start = Instant::now();
        if start >= self.due || paused.is_last() {
            let sample = Arc::new(self.builder.read(&paused.sample()?));
            for writer in &self.writers {
                writer.offer(Arc::clone(&sample));
            }
            self.due = self.budget.due(start, self.every);
        }
        Ok(())
    }
}
