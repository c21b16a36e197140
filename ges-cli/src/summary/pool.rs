//! How much of a run its pool has spread, why it has spread no more, and what would help.

use std::io::{self, Write};

use ges_runtime::{Obstacle, Outcome, PoolUsage};
use indicatif::HumanCount;
use serde_json::{Value, json};

use crate::values::number;

/// With less than this share of the work spread, the summary names what has kept the rest on one thread as the limit.
const LITTLE: f64 = 0.75;

/// The name of an obstacle in JSON.
fn name(obstacle: Obstacle) -> &'static str {
    match obstacle {
        Obstacle::ThinWindows => "thin windows",
        Obstacle::LightWindows => "light windows",
        Obstacle::Stacks => "stacks",
        Obstacle::NoGain => "no gain",
        Obstacle::ShortStretches => "short stretches",
        Obstacle::OneCpu => "one cpu",
        Obstacle::BusyCpus => "busy cpus",
        Obstacle::Uneven => "uneven",
        _ => "other",
    }
}

/// If little of the run was spread: the name of the limit, and words that give the cause and the remedy.
pub(super) fn limit(outcome: &Outcome) -> Option<(&'static str, String)> {
    let pool: &PoolUsage = outcome.pool().filter(|pool| pool.spread_share() < LITTLE)?;
    let (events, time) = pool.window_on_one_thread();
    let events: String = if events < 1.5 { "one event".to_owned() } else { format!("{} events", number(events, 2)) };
    Some(match pool.obstacle()? {
        Obstacle::ThinWindows => (
            "lookahead",
            format!(
                "the lookahead: a window has about {events}; `analyse` says what a longer delay or a `duration` would give"
            ),
        ),
        Obstacle::LightWindows => (
            "lookahead",
            format!(
                "the lookahead: the {events} of a window take {time:.1?}, too little for a barrier; lengthen the \
                 shortest delay, or run several seeds at once with `sweep`"
            ),
        ),
        Obstacle::Stacks => (
            "imbalance",
            "suspended calls, which stay on the thread where they began; `--protocol horizon` starts them on all threads"
                .to_owned(),
        ),
        Obstacle::Uneven => (
            "imbalance",
            "imbalance: one thread had nearly all the work of a window; `analyse` says whether one entity has it, or the windows are too small".to_owned(),
        ),
        Obstacle::NoGain => (
            "communication",
            "more threads, which were tried and were no faster; `colocate` entities that call each other".to_owned(),
        ),
        Obstacle::BusyCpus => ("cpus", "the CPUs: other programs kept them busy".to_owned()),
        Obstacle::OneCpu => ("cpus", "the CPUs: this process may use only one".to_owned()),
        _ => ("none", "the length of the run: moving its entities would have cost more than it saves".to_owned()),
    })
}

pub(super) fn text(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    let Some(pool) = outcome.pool() else { return Ok(()) };
    let threads: String = if pool.workers == 1 { "one thread".to_owned() } else { format!("{} threads", pool.workers) };
    writeln!(
        out,
        "spread      {:.0}% of the work, with {threads} at hand; {} events were lent to idle threads",
        100.0 * pool.spread_share(),
        HumanCount(pool.lent_events)
    )
}

pub(super) fn json(pool: &PoolUsage) -> Value {
    json!({
        "workers": pool.workers,
        "spread_share": pool.spread_share(),
        "lent_events": pool.lent_events,
        "regroupings": pool.regroupings,
        "balancings": pool.balancings,
        "obstacle": pool.obstacle().map(name),
    })
}
