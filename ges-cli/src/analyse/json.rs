//! An analysis as JSON.

use ges_runtime::analysis::{Blocker, Speedup};
use serde_json::{Map, Value, json};

use super::packings::Offer;
use super::report::Report;
use super::{advice, tables};

/// The version of the JSON object. It is raised when a key changes its meaning or goes away, but not for a new key.
const FORMAT: u32 = 1;

pub(super) fn of(report: &Report<'_>) -> Value {
    let analysis = report.analysis;
    let by_cores = |figure: fn(&Speedup) -> Value| {
        Value::from(report.speedups.iter().map(|it| (it.cores.to_string(), figure(it))).collect::<Map<_, _>>())
    };
    let blockers = |all: &[Blocker]| {
        all.iter().map(|it| json!({ "entity": it.entity, "method": it.method, "share": it.share })).collect::<Value>()
    };
    let first: &Speedup = &report.speedups[0];
    let (path, on_path) = analysis.critical_path();
    json!({
        "format": FORMAT,
        "digest": format!("{:016x}", analysis.outcome.digest()),
        "events": analysis.outcome.events(),
        "traced_events": analysis.traced_events(),
        "sampled_share": analysis.sampled_share(),
        "work_s": analysis.work().as_secs_f64(),
        "stalls_s": analysis.stalls().as_secs_f64(),
        "setup_s": analysis.setup_time.as_secs_f64(),
        "critical_path_s": path.as_secs_f64(),
        "critical_path_events": on_path,
        "blocking": blockers(&report.blocking_entities),
        "blocking_types": blockers(&report.blocking_types),
        "lookahead_s": report.lookahead.as_secs_f64(),
        "events_per_window": report.events_per_window,
        "optimal_speedup": by_cores(|it| it.optimal_at_most.into()),
        "optimal_speedup_at_least": by_cores(|it| it.optimal_at_least.into()),
        "optimal_method": by_cores(|it| tables::method_of(it).into()),
        "optimal_exact_share": by_cores(|it| it.exact_share.into()),
        "predicted_speedup": by_cores(|it| it.predicted.into()),
        "what_if": {
            "lookahead": first.with_lookahead.map(|_| json!({
                "lookahead_s": 10.0 * report.lookahead.as_secs_f64(),
                "predicted_speedup": by_cores(|it| it.with_lookahead.into()),
            })),
            "duration": report.duration.as_ref().map(|it| json!({
                "method": it.method,
                "duration_s": it.duration.as_secs_f64(),
                "predicted_speedup": by_cores(|it| it.with_duration.into()),
            })),
            "horizon": first.with_horizon.map(|_| json!({ "predicted_speedup": by_cores(|it| it.with_horizon.into()) })),
            "no_fixed_delays": first.without_fixed_delays.map(|_| json!({
                "predicted_speedup": by_cores(|it| it.without_fixed_delays.into()),
            })),
            "speculate": first.with_speculation.map(|_| json!({
                "predicted_speedup": by_cores(|it| it.with_speculation.into()),
            })),
        },
        "machine": {
            "barrier_s": analysis.machine.barrier / 1e9,
            "message_s": analysis.machine.message / 1e9,
            "crowding": analysis.machine.crowding,
            "measured": analysis.machine.is_measured,
        },
        "packings": report.offers.iter().map(offer).collect::<Value>(),
        "advice": advice::sentences(report),
        "warnings": analysis.outcome.warnings(),
    })
}

fn offer(offer: &Offer) -> Value {
    json!({
        "machine": offer.machine,
        "packing": offer.packing(),
        "cores": offer.cores,
        "runtime_s": offer.runtime.as_secs_f64(),
        "cost": offer.cost,
        "efficiency": offer.efficiency,
        "marks": offer.marks,
    })
}
