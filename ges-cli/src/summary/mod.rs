//! The result of a run, for people.

mod ending;
mod json;
mod leases;
mod pool;
mod speed;

use std::any::Any;
use std::io::{self, Write};

use ending::ending;
use ges_core::Metric;
use ges_core::engine::Contention;
use ges_hosts::Energy;
use ges_net::{FlowModel, Flows, Routed};
use ges_runtime::{Checked, Config, ConfigInternals, Outcome, Spread};
use indicatif::HumanCount;
pub(super) use json::json;
pub(super) use speed::parts;

use super::changes::Change;
use super::values::{number, printable};

/// How many places of contention, and how many hosts, the text lists.
const PLACES_SHOWN: usize = 5;

/// The name of the network, if it is one of those with a topology. Those differ in ways that a user may not expect.
pub(super) fn network_name(config: &Config) -> Option<&'static str> {
    let network = config.own_network()?;
    let network: &dyn Any = &*network;
    match network.downcast_ref::<Flows>().map(Flows::model) {
        Some(FlowModel::LV08) => Some("lv08"),
        Some(FlowModel::CM02) => Some("cm02"),
        Some(_) => Some("flows, with a calibration of their own"),
        None => network
            .is::<Routed>()
            .then_some("routed, so messages do not share bandwidth; SimGrid's default is `--network lv08`"),
    }
}

pub(super) fn text(
    outcome: &Outcome,
    network: Option<&str>,
    changes: &[Change],
    out: &mut dyn Write,
) -> io::Result<()> {
    metrics(outcome, out)?;
    if let Some(by_entity) = outcome.entity_metrics() {
        super::entity_metrics::write_text(by_entity, out)?;
    }
    // A restored run counts only its own events in what it says of speed and of cores.
    let events: u64 = outcome.events_per_core().iter().sum();
    let wall = outcome.wall_time();
    let rate = events as f64 / wall.as_secs_f64() / 1e6;
    writeln!(out, "end time    {} ({})", outcome.end_time(), ending(outcome).words)?;
    for (method, count) in outcome.still_waiting() {
        writeln!(out, "waiting     {} in {method}", HumanCount(*count))?;
    }
    writeln!(out, "entities    {}", HumanCount(outcome.entity_count() as u64))?;
    let earlier =
        (outcome.events() > events).then(|| format!("{}, and since the checkpoint ", HumanCount(outcome.events())));
    writeln!(
        out,
        "events      {}{} in {wall:.2?} ({} M/s)",
        earlier.unwrap_or_default(),
        HumanCount(events),
        number(rate, 3)
    )?;
    if outcome.lost_messages() > 0 {
        writeln!(out, "lost        {} calls and replies", HumanCount(outcome.lost_messages()))?;
    }
    energy(outcome.energy(), out)?;
    contention(outcome, out)?;
    match outcome.leases() {
        Some(usage) => leases::text(usage, outcome.events_per_core().len(), out)?,
        None => cores(outcome, events, out)?,
    }
    if let Some(name) = network {
        writeln!(out, "network     {name}")?;
    }
    writeln!(out, "lookahead   {}", outcome.lookahead())?;
    for change in changes {
        writeln!(out, "change      {}", printable(&change.to_string()))?;
    }
    writeln!(out, "seed        {}, with GES {}", outcome.seed(), env!("CARGO_PKG_VERSION"))?;
    writeln!(out, "digest      {:016x}", outcome.digest())
}

fn energy(energy: &Energy, out: &mut dyn Write) -> io::Result<()> {
    let mut hosts: Vec<(&str, f64)> = energy.by_host().filter(|_| energy.is_reported()).collect();
    if hosts.is_empty() {
        return Ok(());
    }
    hosts.sort_by(|(_, one), (_, other)| other.total_cmp(one));
    let most =
        hosts.iter().take(PLACES_SHOWN).map(|(name, joules)| format!("{} {}", printable(name), number(*joules, 6)));
    let (total, count) = (number(energy.total(), 6), HumanCount(hosts.len() as u64));
    writeln!(out, "energy      {total} J on {count} hosts; the most on {}", Vec::from_iter(most).join(", "))
}

/// Writes how the cores have run so many `events`.
fn cores(outcome: &Outcome, events: u64, out: &mut dyn Write) -> io::Result<()> {
    let cores = outcome.events_per_core();
    if cores.len() > 1
        && let Some(&busiest) = cores.iter().max()
    {
        let percent = |part: u64| (100.0 * part as f64 / events.max(1) as f64).round();
        let busiest = percent(busiest);
        let remote = percent(outcome.remote_events());
        writeln!(
            out,
            "cores       {}{}; the busiest ran {busiest}% of the events, and {remote}% changed cores",
            cores.len(),
            if outcome.ranks() > 1 { format!(" on {} ranks", outcome.ranks()) } else { String::new() },
        )?;
    }
    // A gathered pool has no barriers to speak of.
    if cores.len() > 1 && (outcome.pool().is_none() || outcome.remote_events() > 0) {
        let barriers = HumanCount(outcome.windows());
        let nulls = HumanCount(outcome.null_messages());
        let between = HumanCount(events / outcome.windows().max(1));
        writeln!(out, "barriers    {barriers}, with {between} events between two on average; {nulls} null messages")?;
    }
    if outcome.rollbacks() > 0 {
        let rollbacks = HumanCount(outcome.rollbacks());
        let stacks = HumanCount(outcome.rolled_back_stacks());
        let share = number(100.0 * outcome.committed_share(), 3);
        writeln!(
            out,
            "rollbacks   {rollbacks} (suspended calls rebuilt: {stacks}); {share}% of the work was committed"
        )?;
    }
    if let Some(decisions) = outcome.decisions() {
        let queries = HumanCount(decisions.queries);
        let [of_all, of_conflicts] =
            [decisions.approval_rate(), decisions.false_approval_rate()].map(|it| number(100.0 * it, 3));
        writeln!(out, "approved    {of_all}% of {queries} queries, and {of_conflicts}% of those that had a conflict")?;
    }
    moves(outcome, out)?;
    pool::text(outcome, out)?;
    speed::text(outcome, out)?;
    speed::advice(outcome, out)
}

fn moves(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    if outcome.migrations() > 0 {
        let moves = HumanCount(outcome.migrations());
        let stacks = HumanCount(outcome.migrated_stacks());
        writeln!(
            out,
            "migrations  {moves} (suspended calls taken along: {stacks}), in {:.2?}",
            outcome.migration_time()
        )?;
        let types: Vec<_> =
            outcome.migrations_by_type().map(|(name, count)| format!("{} {name}", HumanCount(count))).collect();
        writeln!(out, "            {}", types.join(", "))?;
    }
    let Some(it) = outcome.rebalancing() else { return Ok(()) };
    if it.rounds == 0 {
        return writeln!(out, "placement   no move was found to be worth its cost");
    }
    let compared = |share: fn(&Spread) -> f64| {
        format!("{:.0}% (unmoved, about {:.0}%)", 100.0 * share(&it.actual), 100.0 * share(&it.unmoved))
    };
    writeln!(out, "placement   rounds of moves: {}", HumanCount(it.rounds))?;
    writeln!(out, "            events that changed cores: {}", compared(Spread::remote_share))?;
    writeln!(out, "            the busiest core's share of the work: {}", compared(Spread::busiest_share))
}

fn contention(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    let places = outcome.contention();
    if !places.is_empty() {
        let calls = HumanCount(places.iter().map(|place| place.calls).sum());
        writeln!(out, "contention  {calls} calls waited for a taken entity")?;
    }
    for place in places.iter().take(PLACES_SHOWN) {
        let Contention { entity_type: ty, method, total, longest, worst, .. } = place;
        let calls = HumanCount(place.calls);
        writeln!(
            out,
            "            {calls} at {ty}.{method}: {total:.3?} in all, and up to {longest:.3?} at {ty}{worst}"
        )?;
    }
    Ok(())
}

pub(super) fn checked(checked: &Checked, out: &mut dyn Write) -> io::Result<()> {
    let events = HumanCount(checked.outcome.events());
    let digest = checked.outcome.digest();
    writeln!(out, "On one core the model runs {events} events, with digest {digest:016x}. It does the same")?;
    checked.runs.iter().try_for_each(|how| writeln!(out, "  {how}"))
}

fn metrics(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    let width = outcome.metrics().iter().map(|(name, _)| name.chars().count()).max();
    let Some(width) = width.map(|width| width.max(10)) else { return Ok(()) };
    for (name, metric) in outcome.metrics().iter() {
        let value = match metric {
            Metric::Counter(total) => HumanCount(*total).to_string(),
            Metric::Samples(s) => {
                let [mean, deviation, min, max] = [s.mean(), s.std_dev(), s.min(), s.max()].map(|x| number(x, 6));
                format!("mean {mean}, deviation {deviation}, min {min}, max {max}, count {}", HumanCount(s.count()))
            }
            Metric::Histogram(histogram) => {
                let q = |q| number(histogram.quantile(q), 3);
                let samples = histogram.samples();
                let mean = number(samples.mean(), 6);
                let max = number(samples.max(), 6);
                let count = HumanCount(samples.count());
                format!("mean {mean}, median {}, 95% {}, 99% {}, max {max}, count {count}", q(0.5), q(0.95), q(0.99))
            }
            Metric::Gauge(g) => {
                let [mean, total, min, max] = [g.mean(), g.mean_total(), g.min(), g.max()].map(|x| number(x, 6));
                let together: String =
                    if total == mean { String::new() } else { format!(" (all entities together {total})") };
                format!("mean over time {mean}{together}, min {min}, max {max}")
            }
            Metric::Series(points) => format!("{} points, which --json gives", HumanCount(points.len() as u64)),
            _ => continue,
        };
        writeln!(out, "{:width$}  {value}", printable(name))?;
    }
    writeln!(out)
}
