//! The settings that must be the same on all ranks, or before and after a checkpoint, as names with their values.

use ges_core::{Host, Network, wire};

use crate::Config;

pub(crate) type Facts = Vec<(String, String)>;

/// The routes from this many hosts stand for all.
const ROUTES: usize = 64;

fn owned<const N: usize>(facts: [(&str, String); N]) -> Facts {
    facts.map(|(name, value)| (name.to_owned(), value)).into()
}

fn optional(value: Option<String>) -> String {
    value.unwrap_or_else(|| "not set".to_owned())
}

fn seconds(nanoseconds: u128) -> String {
    let digits = format!("{}.{:09}", nanoseconds / 1_000_000_000, nanoseconds % 1_000_000_000);
    format!("{} s", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// Those that decide a result. Checkpoints store them, so their wording is part of that format.
pub(crate) fn of_experiment(config: &Config) -> Facts {
    owned([
        ("the seed", config.seed.to_string()),
        ("the network", optional(config.network.as_deref().map(describe))),
        ("the lookahead", seconds(config.lookahead().delay().as_nanos())),
        ("the warm-up", seconds(config.warm_up.as_nanos().into())),
        ("the loss", config.loss.to_string()),
        ("the jitter", seconds(config.jitter.as_nanos())),
        ("the seed of ties", optional(config.ties.map(|seed| seed.to_string()))),
    ])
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

fn describe(network: &dyn Network) -> String {
    let delay = seconds(network.lookahead().delay().as_nanos());
    let kind = if network.is_uniform() { "a constant" } else { "at least" };
    let Some(hosts) = network.hosts() else { return format!("{kind} {delay}") };

    let (mut bytes, all) = (Vec::new(), Vec::<Host>::from_iter(hosts.iter()));
    for host in all.iter().map(|&host| &hosts[host]) {
        let texts = std::iter::once(host.name()).chain(host.properties().flat_map(<[_; 2]>::from));
        texts.for_each(|text| bytes.extend(text.bytes().chain([0])));
        bytes.extend([host.speed(), host.cores().into()].map(f64::to_le_bytes).as_flattened());
    }
    if let Some(fabric) = network.fabric() {
        let links = fabric.map().all_links().iter().flat_map(|link| [link.latency, link.bandwidth, link.shared.into()]);
        bytes.extend(links.chain(fabric.parameters()).flat_map(f64::to_le_bytes));
        for at in (0..all.len()).step_by(all.len().div_ceil(ROUTES).max(1)) {
            let route = fabric.map().link_ids(all[at], all[(at + all.len() / 2) % all.len()]);
            bytes.extend(route.into_iter().flatten().flat_map(u32::to_le_bytes));
        }
    }
    format!("{kind} {delay}, on {} hosts (hash {:016x})", all.len(), wire::checksum(&bytes))
}
