//! The flags of `explore`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ges_core::{FaultKind, Result};

use super::experiment::{ExecutionArgs, Experiment, hide_tuning};
use super::pool::SubmitArgs;
use crate::values::parse_duration;

/// A list of kinds. The alias keeps `clap` from taking it for a flag that may be repeated.
type Kinds = Vec<FaultKind>;

#[derive(Args)]
#[command(args_override_self = true, mut_args(hide_tuning), mut_arg("cores", |cores| cores.help("The number of runs at a time [default: one for each CPU]")),
    mut_arg("seed", |seed| seed.help("The seed of the first run, and of the search")))]
pub(crate) struct ExploreArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    #[command(flatten)]
    pub execution: ExecutionArgs,
    /// The most runs [default: 5000, or with --for as many as fit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub runs: Option<u64>,
    /// The real time after which the search ends; --until is the simulated time of each run
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration)]
    pub time_limit: Option<Duration>,
    /// Some of crash,partition,loss,delay,duplication,pause,skew,host,link, or none [default: all that the model has a place for]
    #[arg(long, value_name = "KINDS", value_parser = parse_kinds)]
    pub faults: Option<Kinds>,
    /// A type of entity that faults may hit; may be repeated [default: all, but only those marked on_restart crash]
    #[arg(long, value_name = "TYPE", value_delimiter = ',')]
    pub target: Vec<String>,
    /// The folder for failure.toml and failure.html
    #[arg(long, value_name = "FOLDER", default_value = "explore")]
    pub out: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Draws every schedule anew, for the benchmark.
    #[arg(long, hide = true)]
    pub unguided: bool,
    #[command(flatten)]
    pub submit: SubmitArgs,
}

fn parse_kinds(text: &str) -> Result<Kinds> {
    match text.trim().to_lowercase().as_str() {
        "none" => Ok(Vec::new()),
        list => list.split(',').map(str::parse).collect(),
    }
}
