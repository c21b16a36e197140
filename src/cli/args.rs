//! The flags.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, Resettable, TypedValueParser};
use clap::error::ErrorKind::MissingRequiredArgument;
use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use ges_runtime::ConfigInternals;

use super::backup::is_checkpoint;
use super::changes::Change;
use super::dashboard::DashboardArgs;
use super::model::Instance;
use super::monitor::MonitorArgs;
use super::network::NetworkArgs;
use super::notes::Notes;
use super::parameters;
use super::sweep::{JobArgs, SweepArgs};
use super::trace::TraceArgs;
use super::values::{parse_duration, parse_time};
use crate::{Config, Error, Placement, Protocol, Result, Time};

/// The flags with one value that a scenario can give, by their keys there. The first [`DECISIVE`] can change a result.
pub(super) const SETTINGS: [&str; 14] = [
    "seed",
    "until",
    "warm_up",
    "platform",
    "network",
    "delay",
    "routing",
    "unlocated_delay",
    "ties",
    "cores",
    "protocol",
    "speculate",
    "null_timeout",
    "placement",
];
pub(super) const DECISIVE: usize = 9;

/// Those of the [`SETTINGS`] that were given, as they were written.
pub(super) type Given = BTreeMap<&'static str, String>;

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
    Check(Box<CheckArgs>),
    /// Run a grid of parameters with several seeds each, and write tables and a report
    Sweep(Box<SweepArgs>),
    /// One run of a sweep
    #[command(hide = true)]
    SweepJob(Box<JobArgs>),
}

// The flags that all commands share. A doc comment here would replace their help text.
#[derive(Args, Clone)]
pub(super) struct Experiment {
    /// Take flags and parameters from a TOML file, or from the JSON result of a run; flags override them
    #[arg(long, value_name = "FILE")]
    pub scenario: Option<PathBuf>,
    /// The number of event cores, on each rank; it never changes the result
    #[arg(long, value_name = "N", value_parser = parse_cores)]
    pub cores: Option<usize>,
    /// The seed of all random streams
    #[arg(long, value_name = "N", value_parser = parse_seed)]
    pub seed: Option<u64>,
    /// End the run at this simulated time, such as 100s or 1.5h
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub until: Option<Time>,
    /// Leave out of the metrics what happens before this simulated time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    warm_up: Option<Time>,
    /// Change a parameter of the model; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Change a live parameter at a simulated time, as in 90s:rate=2; may be repeated
    #[arg(long, value_name = "TIME:KEY=VALUE")]
    pub change: Vec<Change>,
    /// How cores keep each other's time
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Protocol::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Protocol>()))]
    protocol: Option<Protocol>,
    /// Let the protocol auto run events optimistically where there is little lookahead; a method may then run twice
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    speculate: Option<bool>,
    /// The real time for which the protocols timeout and hybrid leave a core without word, such as 20us
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    null_timeout: Option<Duration>,
    #[command(flatten)]
    network: NetworkArgs,
    #[arg(skip)]
    pub given: Given,
}

// And those that `check` chooses for itself.
#[derive(Args, Clone)]
pub(super) struct Manner {
    /// Whether entities move: never, when the model asks, also by themselves, or at random to test the model
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Placement::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Placement>()))]
    pub placement: Option<Placement>,
    /// Order the senders of simultaneous events by this seed, instead of by their ids
    #[arg(long, value_name = "SEED", value_parser = parse_seed)]
    ties: Option<u64>,
}

#[derive(Args, Clone)]
#[command(args_override_self = true)]
pub(super) struct RunArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    #[command(flatten)]
    pub manner: Manner,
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
    #[command(flatten)]
    pub dashboard: DashboardArgs,
    #[command(flatten)]
    pub monitor: MonitorArgs,
    #[command(flatten)]
    pub trace: TraceArgs,
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(super) struct CheckArgs {
    #[command(flatten)]
    pub experiment: Experiment,
    /// Also reorder simultaneous events by this seed, and expect the same states and metrics at the end
    #[arg(long, value_name = "SEED", value_parser = parse_seed)]
    pub ties: Option<u64>,
}

impl Command {
    pub fn experiment(&mut self) -> &mut Experiment {
        match self {
            Self::Run(args) => &mut args.experiment,
            Self::Check(args) => &mut args.experiment,
            Self::Sweep(args) => &mut args.experiment,
            Self::SweepJob(args) => &mut args.experiment,
        }
    }
}

fn parse_seed(text: &str) -> Result<u64, String> {
    text.parse().map_err(|_| format!("write a whole number from 0 to {}", u64::MAX))
}

pub(super) fn parse_cores(text: &str) -> Result<usize, String> {
    let cores = text.trim().parse().map_err(|_| "write a whole number")?;
    Config::default().cores(cores).validate().map(|()| cores).map_err(|error| error.to_string())
}

/// As in `--warm-up=5s`, for the key `warm_up`.
pub(super) fn flag(key: &str, value: impl std::fmt::Display) -> String {
    format!("--{}={value}", key.replace('_', "-"))
}

/// Reads the program's arguments, after the flags that a checkpoint has kept and those of a scenario. Until those are
/// `known`, a flag may lack another that it needs. `--help` counts as an error.
pub(super) fn parse(defaults: &dyn Instance, known: Option<(Notes, &[String])>) -> Result<Command, clap::Error> {
    let (is_whole, (stored, scenario)) = (known.is_some(), known.unwrap_or_default());
    let (mut words, help) = (Vec::from_iter(std::env::args_os()), parameters::describe(defaults));
    let command = Cli::command().about(defaults.about()).after_help(help.clone());
    let lenient =
        |command: clap::Command| command.mut_args(|arg| if is_whole { arg } else { arg.requires(Resettable::Reset) });
    let command = lenient(command).mut_subcommands(|command| lenient(command).after_help(help.clone()));
    let is_named = words.get(1).is_some_and(|word| command.find_subcommand(word).is_some());
    let first = words.len().min(1 + usize::from(is_named));
    words.splice(first..first, stored.flags.iter().chain(scenario).map(OsString::from));

    let matches = command.try_get_matches_from(words)?;
    let cli = Cli::from_arg_matches(&matches)?;
    let mut command = cli.command.unwrap_or(Command::Run(cli.run.into()));
    let matches = matches.subcommand().map_or(&matches, |(_, matches)| matches);
    let experiment = command.experiment();
    experiment.given = SETTINGS.into_iter().filter_map(|key| Some((key, raw(matches, key).pop()?))).collect();
    if let (None, Some(until)) = (experiment.until, stored.until) {
        experiment.end_at(until);
    }
    if let Command::Run(run) = &mut command {
        run.notes = stored;
    }
    Ok(command)
}

fn raw(matches: &ArgMatches, key: &str) -> Vec<String> {
    let values = matches.try_get_raw(key).ok().flatten().into_iter().flatten();
    values.map(|value| value.to_string_lossy().into_owned()).collect()
}

/// Why a flag of `sweep`, which has all that a scenario can give, would refuse a value.
pub(super) fn refusal(key: &str, value: &str) -> Option<String> {
    let error = Cli::command().try_get_matches_from(["", "sweep", &flag(key, value)]).err()?;
    let allowed = error.get(clap::error::ContextKind::ValidValue).map(|names| format!("it is one of {names}"));
    let cause = std::error::Error::source(&error).map(ToString::to_string).or(allowed);
    (error.kind() != MissingRequiredArgument).then(|| cause.unwrap_or_else(|| error.kind().to_string()))
}

impl Experiment {
    pub fn end_at(&mut self, until: Time) {
        self.until = Some(until);
        self.given.insert("until", super::values::time_text(until));
    }

    /// The model's configuration, with the flags that were given.
    pub fn apply(&self, config: Config) -> Result<Config> {
        let config = self.cores.into_iter().fold(config, Config::cores);
        let config = self.seed.into_iter().fold(config, Config::seed);
        let config = self.until.into_iter().fold(config, Config::until);
        let config = self.warm_up.into_iter().fold(config, Config::warm_up);
        let config = self.speculate.into_iter().fold(config, Config::speculate);
        let config = self.null_timeout.into_iter().fold(config, Config::null_timeout);
        self.network.apply(self.protocol.into_iter().fold(config, Config::protocol))
    }
}

impl Manner {
    pub fn apply(&self, config: Config) -> Config {
        self.ties.into_iter().fold(self.placement.into_iter().fold(config, Config::placement), Config::reorder_ties)
    }
}

impl RunArgs {
    /// No file may be written for two purposes, or over a checkpoint or an input.
    pub fn refuse_clashes(&self, inputs: &[PathBuf]) -> Result<()> {
        let whole = |path: &Path| std::fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
        let log = self.log.as_deref().filter(|&path| path != "-" && path != "off");
        let written = [("the log", log), ("the trace", self.trace.file.as_deref())].into_iter();
        let written: Vec<_> =
            written.chain(self.monitor.files().map(|path| ("the monitor's file", Some(path)))).collect();
        let others = [
            ("a checkpoint", self.checkpoint.as_deref()),
            ("a checkpoint", self.restore.as_deref()),
            ("the scenario", self.experiment.scenario.as_deref()),
        ];
        let inputs = inputs.iter().filter(|path| path.is_file()).map(|path| ("an input", Some(path.as_path())));
        let others = Vec::from_iter(others.into_iter().chain(inputs));
        for (at, (what, path)) in written.iter().enumerate().filter_map(|(at, &(what, path))| Some((at, (what, path?))))
        {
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
        let config = self.manner.apply(self.experiment.apply(config.end_no_sooner_than(self.notes.now))?);
        let config = self.checkpoint.iter().fold(config, Config::checkpoint);
        Ok(self.checkpoint_every.into_iter().fold(config, Config::checkpoint_every))
    }
}
