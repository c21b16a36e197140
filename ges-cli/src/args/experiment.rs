//! The flags that several commands share.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, Args};
use ges_core::{Result, Time};
use ges_runtime::{Config, ConfigInternals, Heuristic, Placement, Protocol};

use super::network::NetworkArgs;
use super::settings::Given;
use crate::changes::Change;
use crate::diagnostics::warn;
use crate::values::{amount, parse_duration, parse_time, time_text};

/// The flags that say how the cores work together. A scenario may give them to a command that has no use for them.
const TUNING: [&str; 6] = ["protocol", "speculate", "null_timeout", "placement", "heuristic", "risk"];

/// Keeps those flags out of the help of such a command.
pub(super) fn hide_tuning(arg: Arg) -> Arg {
    if TUNING.contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg }
}

// The flags that all commands share. A doc comment here would replace their help text.
#[derive(Args, Clone)]
pub(crate) struct Experiment {
    /// Take flags and parameters from a TOML file, or from the JSON result of a run; flags override them
    #[arg(long, value_name = "FILE")]
    pub scenario: Option<PathBuf>,
    /// Use up to so many CPUs, or "auto" for all; the result is the same [default: 1]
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
    /// How the cores synchronise
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Protocol::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Protocol>()))]
    protocol: Option<Protocol>,
    /// Let the protocol auto run events optimistically where there is little lookahead; a method may then run twice
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    speculate: Option<bool>,
    /// The real time for which the protocols timeout and hybrid send a core no null message, such as 20us
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    null_timeout: Option<Duration>,
    /// How the protocol probabilistic estimates the risk of a rollback
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Heuristic::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Heuristic>()))]
    heuristic: Option<Heuristic>,
    /// The greatest risk of a rollback at which the protocol probabilistic runs an event; 5% by default
    #[arg(long, value_name = "SHARE", value_parser = parse_risk)]
    risk: Option<f64>,
    #[command(flatten)]
    pub network: NetworkArgs,
    #[arg(skip)]
    pub given: Given,
}

// The flags that `check` chooses for itself, and that the other commands take from the user.
#[derive(Args, Clone)]
pub(crate) struct ExecutionArgs {
    /// Whether entities move: never, when the model asks, also by themselves, or at random to test the model
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = PossibleValuesParser::new(
        Placement::ALL.iter().map(|choice| choice.name())
    ).try_map(|name| name.parse::<Placement>()))]
    pub placement: Option<Placement>,
    /// Order the senders of simultaneous events by this seed, instead of by their ids
    #[arg(long, value_name = "SEED", value_parser = parse_seed)]
    ties: Option<u64>,
}

pub(crate) fn parse_seed(text: &str) -> Result<u64, String> {
    text.parse().map_err(|_| format!("write a whole number from 0 to {}", u64::MAX))
}

fn parse_risk(text: &str) -> Result<f64, &'static str> {
    let risk: Option<f64> = amount(text.trim()).and_then(|risk| risk.as_f64());
    risk.filter(|risk| (0.0..=1.0).contains(risk)).ok_or("write a share from 0% to 100%, such as 5% or 0.05")
}

pub(crate) fn parse_cores(text: &str) -> Result<usize, String> {
    if text.trim().eq_ignore_ascii_case("auto") {
        return Ok(Config::default().auto_cores().own_cores());
    }
    let cores = text.trim().parse().map_err(|_| "write a whole number, or auto")?;
    Config::default().cores(cores).validate().map(|()| cores).map_err(|error| error.to_string())
}

impl Experiment {
    pub fn end_at(&mut self, until: Time) {
        self.until = Some(until);
        self.given.insert("until", time_text(until));
    }

    /// Warns that each flag which says how the cores work together has no effect, for this `reason`.
    pub fn warn_of_tuning(&self, reason: &str) {
        for key in TUNING.into_iter().filter(|key| self.given.contains_key(key)) {
            warn(format_args!("`--{}` has no effect, since {reason}", key.replace('_', "-")));
        }
    }

    /// Returns the model's configuration, with the flags that were given applied on top.
    pub fn apply(&self, mut config: Config) -> Result<Config> {
        if let Some(cores) = self.cores {
            config = config.cores(cores);
        }
        if let Some(seed) = self.seed {
            config = config.seed(seed);
        }
        if let Some(until) = self.until {
            config = config.until(until);
        }
        if let Some(warm_up) = self.warm_up {
            config = config.warm_up(warm_up);
        }
        if let Some(speculate) = self.speculate {
            config = config.speculate(speculate);
        }
        if let Some(timeout) = self.null_timeout {
            config = config.null_timeout(timeout);
        }
        if let Some(heuristic) = self.heuristic {
            config = config.heuristic(heuristic);
        }
        if let Some(risk) = self.risk {
            config = config.risk(risk);
        }
        if let Some(protocol) = self.protocol {
            config = config.protocol(protocol);
        }
        self.network.apply(config)
    }
}

impl ExecutionArgs {
    pub fn apply(&self, mut config: Config) -> Config {
        if let Some(placement) = self.placement {
            config = config.placement(placement);
        }
        if let Some(seed) = self.ties {
            config = config.reorder_ties(seed);
        }
        config
    }
}
