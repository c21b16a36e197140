//! The flags of `sweep`, and of the process that does one of its runs.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ges_core::{Error, Result};

use super::axis::Axis;
use super::experiment::{ExecutionArgs, Experiment, parse_cores};
use super::pool::SubmitArgs;
use super::precision::Precision;
use crate::parameters;
use crate::values::parse_duration;

#[derive(Args)]
#[command(args_override_self = true, mut_arg("cores", |cores| cores.help(
    "The cores to keep busy with runs, on each rank [default: all; under MPI or with --timing, those of one run]"
)))]
pub(crate) struct SweepArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    #[command(flatten)]
    _execution: ExecutionArgs,
    /// A parameter or a flag and its values, as in load=0.5,0.7 or delay=5ms..25ms:10ms; may be repeated
    #[arg(long, value_name = "KEY=VALUES")]
    pub vary: Vec<Axis>,
    /// The runs of each configuration, with the seeds from --seed on
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = parse_runs::<1>)]
    pub replications: u32,
    /// Add runs until half the 95% interval of a metric is this narrow, as in wait=5% or wait.p99=0.01; may be repeated
    #[arg(long, value_name = "METRIC=BOUND")]
    pub precision: Vec<Precision>,
    /// The metrics to print, as in left,wait.p99 [default: the first five]
    #[arg(long, value_name = "METRICS", value_delimiter = ',')]
    pub show: Vec<String>,
    /// The most runs that --precision gives a configuration
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = parse_runs::<0>)]
    pub max_replications: u32,
    /// The real time after which a run counts as failed
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub timeout: Option<Duration>,
    /// The event cores of each run [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_cores)]
    pub cores_per_run: Option<usize>,
    /// Keep so many runs on one thread of each CPU, and compute their calls of kernels in batches
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub lock_step: Option<u16>,
    /// Add wall time, null messages, remote events and rollbacks to the tables, and tell runs apart by their cores, protocol and placement
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", default_value_t = false, hide_default_value = true, action = clap::ArgAction::Set)]
    pub timing: bool,
    /// The folder for the results; the runs that it has already are not done again
    #[arg(long, value_name = "FOLDER", default_value = "sweep")]
    pub out: PathBuf,
    /// Count the folder's runs even if another build of the model has made them
    #[arg(long)]
    pub reuse: bool,
    #[command(flatten)]
    pub submit: SubmitArgs,
}

fn parse_runs<const LEAST: u32>(text: &str) -> Result<u32, String> {
    let runs = text.parse().ok().filter(|&runs| runs >= LEAST);
    runs.ok_or_else(|| format!("write a whole number from {LEAST} to {}", u32::MAX))
}

impl SweepArgs {
    pub fn most_replications(&self) -> usize {
        self.replications.max(self.max_replications) as usize
    }

    /// The keys that these flags fix at one value, in lower case. The cores of a run come from `--cores-per-run`, and
    /// not from `--cores`.
    pub fn fixed(&self) -> Vec<String> {
        let set = self.experiment.set.iter().filter_map(|setting| Some(parameters::split(setting).ok()?.0));
        let given = self.experiment.given.keys().copied().filter(|&key| key != "cores");
        set.chain(given).chain(self.cores_per_run.map(|_| "cores")).map(str::to_lowercase).collect()
    }

    /// Refuses what `--lock-step` cannot go with. `cores_per_run` is the most that any run has.
    pub fn refuse_with_lock_step(&self, cores_per_run: usize) -> Result<()> {
        let obstacle: &str = match self.lock_step {
            Some(_) if self.submit.pool.is_some() => "`--pool`, whose workers take one run at a time",
            Some(_) if self.timing => "`--timing`, since runs that share a thread have no time of their own",
            Some(_) if cores_per_run > 1 => "several cores for a run, since the runs share one thread",
            _ => return Ok(()),
        };
        Err(Error::input(format_args!("`--lock-step` cannot go with {obstacle}")))
    }

    /// Refuses to vary a key that is `fixed`, or that has a fixed field, since the varied value would replace the fixed
    /// one.
    pub fn refuse_to_vary(&self, fixed: &[String]) -> Result<()> {
        for varied in self.vary.iter().map(|axis| axis.key.to_lowercase().replace('-', "_")) {
            if let Some(key) = fixed.iter().find(|key| **key == varied || key.starts_with(&format!("{varied}."))) {
                return Err(Error::input(format_args!("`{key}` cannot be given one value while `{varied}` is varied")));
            }
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(crate) struct JobArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    #[command(flatten)]
    pub execution: ExecutionArgs,
    #[arg(long, value_parser = parse_duration)]
    pub timeout: Option<Duration>,
    /// The folder with a worker's copies of the input files.
    #[arg(long)]
    pub copies: Option<PathBuf>,
    /// The runs of a search, each as JSON, which take the place of the one run.
    #[arg(long)]
    pub plan: Vec<String>,
}
