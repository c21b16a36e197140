//! The settings that must be the same on all ranks, or before and after a checkpoint, as names with their values.

use crate::{Config, network_facts};

pub(crate) type Facts = Vec<(String, String)>;

fn owned<const N: usize>(facts: [(&str, String); N]) -> Facts {
    facts.map(|(name, value)| (name.to_owned(), value)).into()
}

pub(crate) fn optional(value: Option<String>) -> String {
    value.unwrap_or_else(|| "not set".to_owned())
}

pub(crate) fn seconds(nanoseconds: u128) -> String {
    let digits = format!("{}.{:09}", nanoseconds / 1_000_000_000, nanoseconds % 1_000_000_000);
    format!("{} s", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// Those that decide a result. Checkpoints store them, so their wording is part of that format.
pub(crate) fn of_experiment(config: &Config) -> Facts {
    let own = owned([
        ("the seed", config.seed.to_string()),
        (network_facts::NETWORK, optional(config.network.as_deref().map(network_facts::describe))),
        ("the lookahead", seconds(config.lookahead().delay().as_nanos())),
        ("the warm-up", seconds(config.warm_up.as_nanos().into())),
        ("the loss", config.loss.to_string()),
        ("the jitter", seconds(config.jitter.as_nanos())),
        ("the seed of ties", optional(config.ties.map(|seed| seed.to_string()))),
    ]);
    [own, network_facts::further(config.network.as_deref())].concat()
}

/// All that the ranks of a simulation must agree on.
pub(crate) fn of_run(config: &Config) -> Facts {
    let switch = |is_on: bool| if is_on { "on" } else { "off" }.to_owned();
    let own = owned([
        ("the number of cores", config.cores.to_string()),
        ("the protocol", config.protocol.to_string()),
        ("the placement", config.placement.to_string()),
        ("the end", optional(config.until.map(|time| time.to_string()))),
        ("the log", switch(config.log.is_some())),
        ("the trace", optional(config.marks.as_ref().map(|(selection, _)| format!("{selection:?}")))),
        ("the monitor", switch(config.watch.is_some())),
        ("checkpointing", switch(config.may_save())),
        ("the zero-delay limit", config.zero_delay_limit.to_string()),
        ("the outcome budget", config.outcome_budget.to_string()),
    ]);
    [config.facts.clone(), of_experiment(config), own].concat()
}
