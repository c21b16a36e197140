//! The result of a run, as JSON.

use ges_runtime::{Decisions, Outcome, Spread};
use serde_json::{Map, Value, json};

use super::ending::ending;
use super::{leases, pool, speed};
use crate::entity_metrics;
use crate::metric_json::metric_json;

/// The version of the JSON object. It is raised when a key changes its meaning or goes away, but not for a new key.
const JSON_FORMAT: u32 = 1;

fn decisions_json(decisions: &Decisions) -> Value {
    json!({
        "queries": decisions.queries,
        "approvals": decisions.approvals,
        "conflicts": decisions.conflicts,
        "false_approvals": decisions.false_approvals,
        "approval_rate": decisions.approval_rate(),
        "false_approval_rate": decisions.false_approval_rate(),
    })
}

pub(crate) fn json(outcome: &Outcome) -> Value {
    let metrics: Map<_, _> =
        outcome.metrics().iter().map(|(name, metric)| (name.to_owned(), metric_json(metric))).collect();
    let contention = outcome.contention().iter().map(|place| {
        json!({
            "method": format!("{}.{}", place.entity_type, place.method),
            "calls": place.calls,
            "total_s": place.total.as_secs_f64(),
            "longest_s": place.longest.as_secs_f64(),
            "worst": place.worst.to_string(),
        })
    });
    let spread = |it: &Spread| json!({ "remote_share": it.remote_share(), "busiest_share": it.busiest_share() });
    let times = outcome.time_per_core().iter().map(|time| {
        speed::parts(time)
            .into_iter()
            .map(|(name, part)| (format!("{name}_s"), json!(part.as_secs_f64())))
            .collect::<Map<_, _>>()
    });
    let energy = outcome.energy();
    let cores: usize = outcome.events_per_core().len();
    let limit = outcome.leases().map_or_else(|| speed::limit(outcome), |usage| leases::limit(usage, cores));
    json!({
        "format": JSON_FORMAT,
        "digest": format!("{:016x}", outcome.digest()),
        "events": outcome.events(),
        "entities": outcome.entity_count(),
        "end_time_s": outcome.end_time().as_secs_f64(),
        "ending": ending(outcome).name,
        "lost_messages": outcome.lost_messages(),
        "energy_j": energy.is_reported().then(|| energy.by_host().map(|(name, joules)| (name.to_owned(), json!(joules))).collect::<Map<_, _>>()),
        "contention": contention.collect::<Value>(),
        "wall_s": outcome.wall_time().as_secs_f64(),
        "lookahead_s": outcome.lookahead().delay().as_secs_f64(),
        "events_per_core": outcome.events_per_core(),
        "time_per_core": times.collect::<Value>(),
        "limit": limit.map(|(name, _)| name),
        "leases": outcome.leases().map(|usage| leases::json(usage, cores)),
        "pool": outcome.pool().map(pool::json),
        "seed": outcome.seed(),
        "ranks": outcome.ranks(),
        "windows": outcome.windows(),
        "null_messages": outcome.null_messages(),
        "remote_events": outcome.remote_events(),
        "migrations": outcome.migrations(),
        "migrated_stacks": outcome.migrated_stacks(),
        "migrations_by_type": outcome.migrations_by_type().map(|(name, count)| (name.to_owned(), json!(count))).collect::<Map<_, _>>(),
        "migration_s": outcome.migration_time().as_secs_f64(),
        "rebalancing": outcome.rebalancing().map(|it| json!({ "rounds": it.rounds, "actual": spread(&it.actual), "unmoved": spread(&it.unmoved) })),
        "rollbacks": outcome.rollbacks(),
        "rolled_back_stacks": outcome.rolled_back_stacks(),
        "committed_share": outcome.committed_share(),
        "decisions": outcome.decisions().map(decisions_json),
        "metrics": metrics,
        "metrics_by_type": outcome.entity_metrics().map(entity_metrics::json_by_type),
        "metrics_by_entity": outcome.entity_metrics().map(entity_metrics::json_by_entity),
        "warnings": outcome.warnings(),
    })
}
