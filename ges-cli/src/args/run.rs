//! The flags of `run` and `check`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use ges_core::{Error, Result};
use ges_runtime::{Config, ConfigInternals};

use super::experiment::{ExecutionArgs, Experiment, parse_seed};
use super::notes::Notes;
use super::observation::{DashboardArgs, MonitorArgs, TraceArgs};
use super::pool::LeaseArgs;
use crate::backup::is_checkpoint;
use crate::values::parse_duration;

#[derive(Args, Clone)]
#[command(args_override_self = true)]
pub(crate) struct RunArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    #[command(flatten)]
    pub execution: ExecutionArgs,
    /// Write the model's log to this file instead of standard error, or turn it "off"
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// Save the run to this file: now and then, at SIGINT, SIGTERM or SIGUSR1, and at the end
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Option<PathBuf>,
    /// The real time between two checkpoints [default: 10min]
    #[arg(long, value_name = "TIME", requires = "checkpoint", value_parser = parse_duration)]
    checkpoint_every: Option<Duration>,
    /// Go on from this checkpoint, with its parameters, seed and network, on any number of cores
    #[arg(long, value_name = "FILE")]
    pub restore: Option<PathBuf>,
    /// What the restored checkpoint has kept of its command line. It is empty without `--restore`.
    #[arg(skip)]
    pub notes: Notes,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Also give the metrics of each entity, and their spread over each struct; with a file, write those there as CSV
    #[arg(long, value_name = "FILE.csv", num_args = 0..=1)]
    #[expect(clippy::option_option, reason = "this is how clap takes a flag whose value may be left out")]
    entity_metrics: Option<Option<PathBuf>>,
    #[command(flatten)]
    pub dashboard: DashboardArgs,
    #[command(flatten)]
    pub monitor: MonitorArgs,
    #[command(flatten)]
    pub trace: TraceArgs,
    #[command(flatten)]
    pub lease: LeaseArgs,
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    /// Also reorder simultaneous events by this seed, and expect the same states and metrics at the end
    #[arg(long, value_name = "SEED", value_parser = parse_seed)]
    pub ties: Option<u64>,
}

impl RunArgs {
    /// The file for the metrics by entity.
    pub fn metrics_file(&self) -> Option<&Path> {
        self.entity_metrics.as_ref()?.as_deref()
    }

    /// Refuses flags that would write one file for two purposes, or write over a checkpoint or an input.
    pub fn refuse_clashes(&self, inputs: &[PathBuf]) -> Result<()> {
        let whole = |path: &Path| std::fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
        let log = self.log.as_deref().filter(|&path| path != "-" && path != "off");
        let written =
            [("the log", log), ("the trace", self.trace.file.as_deref()), ("the metrics", self.metrics_file())]
                .into_iter();
        let written: Vec<_> =
            written.chain(self.monitor.files().map(|path| ("the monitor's file", Some(path)))).collect();
        let others = [
            ("a checkpoint", self.checkpoint.as_deref()),
            ("a checkpoint", self.restore.as_deref()),
            ("the scenario", self.experiment.scenario.as_deref()),
        ];
        let inputs = inputs.iter().filter(|path| path.is_file()).map(|path| ("an input", Some(path.as_path())));
        let others = Vec::from_iter(others.into_iter().chain(inputs));
        for (at, &(what, path)) in written.iter().enumerate() {
            let Some(path) = path else { continue };
            let same = written[at + 1..]
                .iter()
                .chain(&others)
                .find(|(_, other)| other.is_some_and(|it| whole(it) == whole(path)));
            if let Some(other) = same.map(|(other, _)| *other).or(is_checkpoint(path).then_some("a checkpoint")) {
                return Err(Error::input(format_args!("{} cannot be both {what} and {other}", path.display())));
            }
        }
        Ok(())
    }

    pub fn apply(&self, config: Config) -> Result<Config> {
        let config = self.experiment.apply(config.end_no_sooner_than(self.notes.now))?;
        let mut config = self.execution.apply(config);
        if self.entity_metrics.is_some() {
            config = config.entity_metrics(true);
        }
        if let Some(path) = &self.checkpoint {
            config = config.checkpoint(path);
        }
        if let Some(interval) = self.checkpoint_every {
            config = config.checkpoint_every(interval);
        }
        Ok(config)
    }
}
