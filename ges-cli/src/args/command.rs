//! The subcommands, and the parser of the whole command line.

use std::ffi::OsString;
use std::path::Path;

use clap::builder::Resettable;
use clap::error::ErrorKind::{InvalidSubcommand, MissingRequiredArgument};
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use super::analyse::AnalyseArgs;
use super::experiment::Experiment;
use super::explore::ExploreArgs;
use super::help;
use super::notes::Notes;
use super::pool::{PoolArgs, WorkerArgs};
use super::run::{CheckArgs, RunArgs};
use super::settings::{Given, SETTINGS, flag};
use super::sweep::{JobArgs, SweepArgs};
use crate::model::Instance;
use crate::parameters;

#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: RunArgs,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run the model (the default)
    Run(Box<RunArgs>),
    /// Run the model in several ways, and name the first entity and event that differ
    Check(Box<CheckArgs>),
    /// Run a grid of parameters with several seeds each, and write tables and a report
    Sweep(Box<SweepArgs>),
    /// Search for seeds and faults under which the model fails, and report the smallest such run
    Explore(Box<ExploreArgs>),
    /// Run the model once, and say what more cores would give it and what limits it
    #[command(visible_alias = "analyze")]
    Analyse(Box<AnalyseArgs>),
    /// Do the runs and the leases of a pool of machines, until stopped
    Worker(Box<WorkerArgs>),
    /// List the jobs and the workers of a pool of machines, or cancel a job
    Pool(Box<PoolArgs>),
    /// One process of `worker`
    #[command(hide = true)]
    WorkerSlot,
    /// One run of a sweep
    #[command(hide = true)]
    SweepJob(Box<JobArgs>),
    /// The runs of a sweep that are in lock step on one CPU
    #[command(hide = true)]
    SweepGroup,
}

impl Command {
    /// Whether the command works with a pool of machines.
    pub fn needs_pool(&self) -> bool {
        match self {
            Self::Run(args) => args.lease.submit.pool.is_some(),
            Self::Sweep(args) => args.submit.pool.is_some(),
            Self::Explore(args) => args.submit.pool.is_some(),
            Self::Worker(_) | Self::Pool(_) | Self::WorkerSlot => true,
            Self::Check(_) | Self::Analyse(_) | Self::SweepJob(_) | Self::SweepGroup => false,
        }
    }

    /// `None` for a command that runs no model of its own choice.
    pub fn experiment(&mut self) -> Option<&mut Experiment> {
        Some(match self {
            Self::Run(args) => &mut args.experiment,
            Self::Check(args) => &mut args.experiment,
            Self::Sweep(args) => &mut args.experiment,
            Self::Explore(args) => &mut args.experiment,
            Self::Analyse(args) => &mut args.experiment,
            Self::SweepJob(args) => &mut args.experiment,
            Self::Worker(_) | Self::Pool(_) | Self::WorkerSlot | Self::SweepGroup => return None,
        })
    }
}

/// Parses the program's arguments, after the flags that a checkpoint has kept and the flags of a scenario. While those
/// are not yet `known`, a flag may lack another flag that it needs. `--help` counts as an error.
pub(crate) fn parse(defaults: &dyn Instance, known: Option<(Notes, &[String])>) -> Result<Command, clap::Error> {
    let is_whole = known.is_some();
    let (stored, scenario) = known.unwrap_or_default();
    let mut words = Vec::from_iter(std::env::args_os());
    let parameters: String = parameters::describe(defaults);
    let adapt = |command: clap::Command| {
        help::arrange(command, &parameters).mut_args(|arg| if is_whole { arg } else { arg.requires(Resettable::Reset) })
    };
    let mut command: clap::Command = adapt(Cli::command().about(defaults.about())).mut_subcommands(adapt);
    let is_named = words.get(1).is_some_and(|word| command.find_subcommand(word).is_some());
    if let Some(file) = words.get(1).map(Path::new).filter(|word| !is_named && word.is_file()) {
        let remedy = "give it after `--scenario`, `--platform` or `--restore`, or as `--set KEY=FILE`";
        return Err(command.error(InvalidSubcommand, format_args!("{file:?} is a file, and no command; {remedy}")));
    }
    let first = words.len().min(1 + usize::from(is_named));
    words.splice(first..first, stored.flags.iter().chain(scenario).map(OsString::from));

    let matches = command.try_get_matches_from(words)?;
    let cli = Cli::from_arg_matches(&matches)?;
    let mut command = cli.command.unwrap_or(Command::Run(cli.run.into()));
    let matches = matches.subcommand().map_or(&matches, |(_, matches)| matches);
    let Some(experiment) = command.experiment() else { return Ok(command) };
    experiment.given = given(matches);
    if experiment.until.is_none()
        && let Some(until) = stored.until
    {
        experiment.end_at(until);
    }
    if let Command::Run(run) = &mut command {
        run.notes = stored;
    }
    Ok(command)
}

/// Parses the flags of a task from a pool, or of a run in lock step.
pub(crate) fn parse_job(flags: &[String]) -> Result<JobArgs, clap::Error> {
    let command = <JobArgs as clap::Args>::augment_args(clap::Command::new("task").no_binary_name(true));
    JobArgs::from_arg_matches(&command.try_get_matches_from(flags)?)
}

fn given(matches: &ArgMatches) -> Given {
    SETTINGS.into_iter().filter_map(|key| Some((key, raw(matches, key).pop()?))).collect()
}

fn raw(matches: &ArgMatches, key: &str) -> Vec<String> {
    let values = matches.try_get_raw(key).ok().flatten().into_iter().flatten();
    values.map(|value| value.to_string_lossy().into_owned()).collect()
}

/// Why a flag would refuse a value, if it does. This asks `sweep`, which has every flag that a scenario can give.
pub(crate) fn refusal(key: &str, value: &str) -> Option<String> {
    let error = Cli::command().try_get_matches_from(["", "sweep", &flag(key, value)]).err()?;
    let allowed = error.get(clap::error::ContextKind::ValidValue).map(|names| format!("it is one of {names}"));
    let cause = std::error::Error::source(&error).map(ToString::to_string).or(allowed);
    (error.kind() != MissingRequiredArgument).then(|| cause.unwrap_or_else(|| error.kind().to_string()))
}
