//! The flags.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::{Config, Placement, Protocol, Time};

#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: RunArgs,
}

#[derive(Subcommand)]
enum Command {
    /// Run the model (the default)
    Run(RunArgs),
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(super) struct RunArgs {
    /// The number of event cores; it never changes the result
    #[arg(long, value_name = "N")]
    cores: Option<usize>,
    /// The seed of all random streams
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// End the run at this simulated time, such as 100s or 1.5h
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Time>,
    /// Change a parameter of the model; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// How cores keep each other's time
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Protocol::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Protocol>()))]
    protocol: Option<Protocol>,
    /// Whether entities move: never, when the model asks, or at random to test it
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Placement::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Placement>()))]
    placement: Option<Placement>,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

/// Reads the program's arguments. On a mistake or `--help` it prints, and ends the process.
pub(super) fn parse(about: &'static str, parameters: &str) -> RunArgs {
    let command = Cli::command().about(about).after_help(parameters.to_owned());
    let matches = command.mut_subcommands(|command| command.after_help(parameters.to_owned())).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    match cli.command {
        Some(Command::Run(args)) => args,
        None => cli.run,
    }
}

impl RunArgs {
    /// The model's configuration, with the flags that were given.
    pub fn apply(&self, config: Config) -> Config {
        let config = self.cores.into_iter().fold(config, Config::cores);
        let config = self.seed.into_iter().fold(config, Config::seed);
        let config = self.until.into_iter().fold(config, Config::until);
        let config = self.protocol.into_iter().fold(config, Config::protocol);
        self.placement.into_iter().fold(config, Config::placement)
    }
}

pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text.trim())
        .map_err(|cause| format!("{cause}; write a duration with its unit, such as 25ms, 1.5s or 2h"))
}

fn parse_time(text: &str) -> Result<Time, String> {
    Time::ZERO.checked_add(parse_duration(text)?).ok_or_else(|| "the simulated clock ends after 584 years".to_owned())
}
