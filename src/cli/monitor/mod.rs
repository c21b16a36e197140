//! The monitor: the figures of a run, now and then, to the log, to files and to Prometheus.

mod prometheus;
mod readings;
mod sinks;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::time::{Duration, Instant};

use clap::{ArgGroup, Args};
use ges_runtime::watch::Desk;
use readings::{Gauger, Sample};
use sinks::Sink;

use super::observer::Thrift;
use super::values::parse_duration;
use super::warn;
use crate::{Error, ErrorKind, Result, rank};

/// The version of the CSV file and of the database. It is raised when a column or a figure changes its meaning.
const FORMAT: u32 = 1;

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
        self.monitor.iter().map(PathBuf::as_path).filter(|&path| path != "log")
    }
}

enum Task {
    Write(Sample),
    Flush(Sender<io::Result<()>>),
}

/// A thread of its own writes the samples, so that the run does not wait for a disk.
pub(super) struct Monitor {
    every: Duration,
    tasks: SyncSender<Task>,
}

impl Monitor {
    pub fn open(args: &MonitorArgs) -> Result<Option<Self>> {
        if args.monitor.is_empty() && args.prometheus.is_none() {
            return Ok(None);
        }
        let (tasks, queue) = mpsc::sync_channel(256);
        if rank() == 0 {
            let mut sinks = Vec::new();
            if let Some(address) = &args.prometheus {
                let refuse = |cause| Error::input(format_args!("cannot serve `--prometheus {address}`: {cause}"));
                sinks.push(("Prometheus".to_owned(), prometheus::open(address).map_err(refuse)?));
            }
            for path in &args.monitor {
                let refuse = |cause| Error::input(format_args!("cannot monitor to {}: {cause}", path.display()));
                sinks.push((path.display().to_string(), sinks::open(path).map_err(refuse)?));
            }
            let started = std::thread::Builder::new().name("ges-monitor".to_owned()).spawn(|| write(sinks, queue));
            started.map_err(|cause| Error::new(ErrorKind::Limit, format_args!("cannot start a thread: {cause}")))?;
        }
        Ok(Some(Self { every: args.monitor_every.unwrap_or(Duration::from_secs(1)), tasks }))
    }

    pub fn begin_run(&self) -> Sampler {
        let every = self.every.clamp(Duration::from_millis(1), Duration::from_secs(1 << 25));
        Sampler {
            every,
            due: Instant::now(),
            tasks: self.tasks.clone(),
            gauger: Gauger::new(),
            thrift: Thrift::new(100),
        }
    }

    /// Waits for the samples to be written, and tells of one that was not.
    pub fn flush(&self) -> io::Result<()> {
        let (done, wait) = mpsc::channel();
        let _ = self.tasks.send(Task::Flush(done));
        wait.recv().unwrap_or(Ok(()))
    }
}

impl Drop for Monitor {
    /// The last samples of a failed run may be those that explain it.
    fn drop(&mut self) {
        drop(self.flush());
    }
}

/// A sink that fails is tried again with the next sample.
fn write(mut sinks: Vec<(String, Box<dyn Sink>)>, queue: Receiver<Task>) {
    let mut failure = None;
    for task in queue {
        match task {
            Task::Flush(done) => drop(done.send(failure.take().map_or(Ok(()), Err))),
            Task::Write(sample) => sinks.iter_mut().for_each(|(name, sink)| {
                if let (Err(cause), None) = (sink.write(&sample), &failure) {
                    warn(format_args!("the monitor has lost a sample for {name}: {cause}"));
                    failure = Some(io::Error::other(format!("{name}: {cause}")));
                }
            }),
        }
    }
}

/// The monitor's part in one run.
pub(super) struct Sampler {
    every: Duration,
    due: Instant,
    tasks: SyncSender<Task>,
    gauger: Gauger,
    thrift: Thrift,
}

impl Sampler {
    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn visit(&mut self, desk: &mut Desk<'_>) -> Result<()> {
        let start = Instant::now();
        if start >= self.due || desk.is_last() {
            let look = desk.look()?;
            let _ = self.tasks.send(Task::Write(self.gauger.read(&look)));
            self.due = self.thrift.due(start, self.every);
        }
        Ok(())
    }
}
