//! The settings that must be the same on all ranks, or before and after a checkpoint, as names with their values.

mod last_bits;
pub(crate) mod network;
pub(crate) mod platform_maths;
mod wording;

pub(crate) use wording::Facts;
use wording::{optional, seconds};

use crate::config::Config;

fn owned<const N: usize>(facts: [(&str, String); N]) -> Facts {
    facts.map(|(name, value)| (name.to_owned(), value)).into()
}

/// The settings that decide a result. Checkpoints store them, so their wording is part of that format.
pub(crate) fn of_experiment(config: &Config) -> Facts {
    let own = owned([
        ("the seed", config.experiment.seed.to_string()),
        (network::NETWORK, optional(config.experiment.network.as_deref().map(network::describe))),
        ("the lookahead", seconds(config.lookahead().delay().as_nanos())),
        ("the warm-up", seconds(config.experiment.warm_up.as_nanos().into())),
        ("the loss", config.experiment.loss.to_string()),
        ("the jitter", seconds(config.experiment.jitter.as_nanos())),
        ("the seed of ties", optional(config.experiment.ties.map(|seed| seed.to_string()))),
    ]);
    [own, of_faults(config), network::further(config.experiment.network.as_deref())].concat()
}

/// The part of those settings that a checkpoint of format 1 lacks.
pub(crate) fn of_faults(config: &Config) -> Facts {
    let faults: Vec<String> = config.experiment.faults.iter().map(ToString::to_string).collect();
    owned([
        ("the schedule of faults", optional((!faults.is_empty()).then(|| faults.join("; ")))),
        ("ordered delivery", switch(config.experiment.is_ordered)),
    ])
}

fn switch(is_on: bool) -> String {
    if is_on { "on" } else { "off" }.to_owned()
}

/// All settings that the ranks of a simulation must agree on.
pub(crate) fn of_run(config: &Config) -> Facts {
    let own = owned([
        ("the protocol", config.protocol.to_string()),
        ("the placement", config.placement.to_string()),
        ("the end", optional(config.experiment.until.map(|time| time.to_string()))),
        ("the log", switch(config.output.log.is_some())),
        ("the trace", optional(config.output.trace.as_ref().map(|(selection, _)| format!("{selection:?}")))),
        ("the monitor", switch(config.output.watch.is_some())),
        ("keeping metrics by entity", switch(config.output.entity_metrics)),
        ("checkpointing", switch(config.may_save())),
        ("the zero-delay limit", config.limits.zero_delay_limit.to_string()),
        ("the outcome budget", config.limits.outcome_budget.to_string()),
    ]);
    [config.cluster.facts.clone(), of_experiment(config), own].concat()
}
