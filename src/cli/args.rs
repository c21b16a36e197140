//! The flags.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand};

use super::backup::is_checkpoint;
use super::network::NetworkArgs;
use super::notes::Notes;
use crate::{Config, Error, Placement, Protocol, Result, Time};

#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: RunArgs,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run the model (the default)
    Run(Box<RunArgs>),
    /// Run the model in several ways, and name the first entity and event that differ
    Check(CheckArgs),
}

// The flags that `run` and `check` share. A doc comment here would replace their help text.
#[derive(Args)]
pub(super) struct Experiment {
    /// The number of event cores, on each rank; it never changes the result
    #[arg(long, value_name = "N")]
    cores: Option<usize>,
    /// The seed of all random streams
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// End the run at this simulated time, such as 100s or 1.5h
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Time>,
    /// Leave out of the metrics what happens before this simulated time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    warm_up: Option<Time>,
    /// Change a parameter of the model; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// How cores keep each other's time
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Protocol::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Protocol>()))]
    protocol: Option<Protocol>,
    /// The real time for which the protocols timeout and hybrid leave a core without word, such as 20us
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    null_timeout: Option<Duration>,
    #[command(flatten)]
    network: NetworkArgs,
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(super) struct RunArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    /// Whether entities move: never, when the model asks, also by themselves, or at random to test the model
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Placement::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Placement>()))]
    placement: Option<Placement>,
    /// Order the senders of simultaneous events by this seed, instead of by their ids
    #[arg(long, value_name = "SEED")]
    ties: Option<u64>,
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
    /// The flags of the experiment, with those of the checkpoint that it goes on from.
    #[arg(skip)]
    pub notes: Notes,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(super) struct CheckArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    /// Also reorder simultaneous events by this seed, and expect the same states and metrics at the end
    #[arg(long, value_name = "SEED")]
    pub ties: Option<u64>,
}

/// The flags that a checkpoint keeps, beside `--until`.
const KEPT: [&str; 9] =
    ["seed", "warm-up", "set", "platform", "network", "delay", "routing", "unlocated-delay", "ties"];

/// Reads the program's arguments, after the flags that a checkpoint has kept. `--help` counts as an error.
pub(super) fn parse(about: &'static str, parameters: &str, stored: Notes) -> Result<Command, clap::Error> {
    let mut words: Vec<_> = std::env::args_os().collect();
    let first = words.len().min(if words.get(1).is_some_and(|word| word == "run") { 2 } else { 1 });
    words.splice(first..first, stored.flags.iter().map(OsString::from));

    let command = Cli::command().about(about).after_help(parameters.to_owned());
    let command = command.mut_subcommands(|command| command.after_help(parameters.to_owned()));
    let matches = command.try_get_matches_from(words)?;
    let cli = Cli::from_arg_matches(&matches)?;
    let mut command = cli.command.unwrap_or(Command::Run(cli.run.into()));
    if let Command::Run(run) = &mut command {
        run.experiment.until = run.experiment.until.or(stored.until);
        let flags = kept_flags(matches.subcommand_matches("run").unwrap_or(&matches));
        run.notes = Notes { flags, until: run.experiment.until, ..stored };
    }
    Ok(command)
}

fn kept_flags(matches: &ArgMatches) -> Vec<String> {
    let mut flags = Vec::new();
    for name in KEPT {
        for value in matches.get_raw(&name.replace('-', "_")).into_iter().flatten() {
            let flag = format!("--{name}={}", value.to_string_lossy());
            flags.retain(|earlier| *earlier != flag);
            flags.push(flag);
        }
    }
    flags
}

impl Experiment {
    /// The model's configuration, with the flags that were given.
    pub fn apply(&self, config: Config) -> Result<Config> {
        let config = self.cores.into_iter().fold(config, Config::cores);
        let config = self.seed.into_iter().fold(config, Config::seed);
        let config = self.until.into_iter().fold(config, Config::until);
        let config = self.warm_up.into_iter().fold(config, Config::warm_up);
        let config = self.null_timeout.into_iter().fold(config, Config::null_timeout);
        self.network.apply(self.protocol.into_iter().fold(config, Config::protocol))
    }
}

impl RunArgs {
    /// The log must not be written over a checkpoint.
    pub fn refuse_clashes(&self) -> Result<()> {
        let whole = |path: &PathBuf| std::fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
        let log = self.log.as_ref().and_then(whole);
        let named = self.checkpoint.iter().chain(&self.restore).find(|path| log.is_some() && whole(path) == log);
        match named.or(self.log.as_ref().filter(|path| is_checkpoint(path))) {
            Some(path) => Err(Error::input(format_args!("{} cannot be both the log and a checkpoint", path.display()))),
            None => Ok(()),
        }
    }

    pub fn apply(&self, config: Config) -> Result<Config> {
        let config = config.end_no_sooner_than(self.notes.now);
        let config = self.placement.into_iter().fold(self.experiment.apply(config)?, Config::placement);
        let config = self.checkpoint.iter().fold(config, Config::checkpoint);
        let config = self.checkpoint_every.into_iter().fold(config, Config::checkpoint_every);
        Ok(self.ties.into_iter().fold(config, Config::reorder_ties))
    }
}

pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text.trim())
        .map_err(|cause| format!("{cause}; write a duration with its unit, such as 25ms, 1.5s or 2h"))
}

fn parse_time(text: &str) -> Result<Time, String> {
    Time::ZERO.checked_add(parse_duration(text)?).ok_or_else(|| "the simulated clock ends after 584 years".to_owned())
}
