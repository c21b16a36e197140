//! Where the time of the cores went, and what keeps more of them from being faster.

use std::io::{self, Write};
use std::time::Duration;

use ges_runtime::{Obstacle, Outcome, TimeSplit};

use super::pool;

/// With this share of the time on events, nothing is named as a limit.
const GOOD: f64 = 0.9;
/// With fewer events than this for each core between two barriers, the barriers are the main cost.
const THIN: u64 = 500;
/// Speculation pays only if an event takes at least this long.
const SPECULATION_LEAST_EVENT_TIME: Duration = Duration::from_micros(2);
/// Speculation pays only if a core has fewer events than this between two barriers.
const SPECULATION_WINDOW_EVENTS: u64 = 2;
/// A run of fewer events than this says little about what one event costs.
const ADVICE_LEAST_EVENTS: u64 = 1000;
/// With fewer entities than this for each core, there is little to do in parallel.
const ADVICE_LEAST_ENTITIES_PER_CORE: usize = 4;

pub(crate) fn parts(time: &TimeSplit) -> [(&'static str, Duration); 5] {
    [
        ("events", time.events),
        ("waiting", time.waiting),
        ("communication", time.communication),
        ("rollbacks", time.rollbacks),
        ("moves", time.moves),
    ]
}

/// The share of all cores' time in each of the [`parts`].
fn shares(times: &[TimeSplit]) -> [(&'static str, f64); 5] {
    let total = times.iter().map(TimeSplit::total).sum::<Duration>().max(Duration::from_nanos(1));
    let sum = |at: usize| times.iter().map(|time| parts(time)[at].1).sum::<Duration>();
    std::array::from_fn(|at| (parts(&TimeSplit::default())[at].0, sum(at).div_duration_f64(total)))
}

/// The times of the cores that could run events. A pool has no more of those than CPUs.
fn times_of_threads(outcome: &Outcome) -> &[TimeSplit] {
    let all: &[TimeSplit] = outcome.time_per_core();
    &all[..outcome.pool().map_or(all.len(), |pool| pool.workers)]
}

/// The name of the largest loss, and the words for it. A single core has none.
pub(super) fn limit(outcome: &Outcome) -> Option<(&'static str, String)> {
    if let Some(limit) = pool::limit(outcome) {
        return Some(limit);
    }
    let times = Some(times_of_threads(outcome)).filter(|times| times.len() > 1)?;
    let cores = times.len();
    let events: u64 = outcome.events_per_core().iter().sum();
    let [used, waiting, communication, rollbacks, moves] = shares(times).map(|(_, share)| share);
    let own = |time: &TimeSplit| (time.total() - time.waiting).as_secs_f64();
    let (busiest, most) = times.iter().map(own).enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
    // Even with no barrier at all, the other cores would wait this long for the busiest.
    let all = times.iter().map(|time| time.total().as_secs_f64()).sum::<f64>().max(1e-9);
    let imbalance = times.iter().map(|time| most - own(time)).sum::<f64>() / all;
    let losses = [
        ("imbalance", imbalance),
        ("lookahead", waiting - imbalance),
        ("communication", communication),
        ("rollbacks", rollbacks),
        ("moves", moves),
    ];
    let per_rank = cores / outcome.ranks();
    let cpus = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
    let between = events / outcome.windows().max(1);
    let (largest, _) = losses.into_iter().max_by(|(_, a), (_, b)| a.total_cmp(b))?;
    let name = match largest {
        _ if per_rank > cpus => "cpus",
        _ if used >= GOOD => "none",
        "communication"
            if outcome.remote_events() < 10 * outcome.windows()
                && (between < THIN * cores as u64 || 100 * outcome.remote_events() < events) =>
        {
            "lookahead"
        }
        largest => largest,
    };
    let words = match name {
        "none" => "nothing much: the cores were busy with events".to_owned(),
        "cpus" => format!("the CPUs: {per_rank} cores take turns on {cpus}; use fewer cores"),
        "imbalance" => format!(
            "imbalance: core {busiest} had {:.0}% of the work; spread the entities, or try `--placement dynamic`",
            100.0 * most / times.iter().map(own).sum::<f64>()
        ),
        "lookahead" if between < THIN * cores as u64 => format!(
            "the lookahead: the cores need a barrier every {between} events; lengthen the shortest delay, or make the model larger"
        ),
        "lookahead" => {
            "uneven work: the cores wait for each other in turn, as the load shifts or other programs run".to_owned()
        }
        "communication" => format!(
            "communication: {:.0}% of the events changed cores; `colocate` entities that call each other, or try `--placement dynamic`",
            100.0 * outcome.remote_events() as f64 / events.max(1) as f64
        ),
        "rollbacks" => {
            "rollbacks: give the model more lookahead, or keep entities that call each other on one core".to_owned()
        }
        _ => "moves: the run stands still for each; move less often".to_owned(),
    };
    Some((name, words))
}

/// Recommends `--speculate` to a run on several cores whose events are heavy, and whose lookahead keeps the cores idle.
pub(super) fn advice(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    let Some(cores) = outcome.cores_without_speculation().filter(|&cores| cores > 1) else { return Ok(()) };
    let events: u64 = outcome.events_per_core().iter().sum();
    if events < ADVICE_LEAST_EVENTS || outcome.entity_count() < ADVICE_LEAST_ENTITIES_PER_CORE * cores {
        return Ok(());
    }
    let each = outcome.time_per_core().iter().map(|time| time.events).sum::<Duration>().div_f64(events as f64);
    let is_thin: bool = match outcome.pool() {
        Some(pool) => pool::limit(outcome).is_some() && pool.obstacle() == Some(Obstacle::ThinWindows),
        None => {
            outcome.lookahead().delay().is_zero()
                || events < SPECULATION_WINDOW_EVENTS * cores as u64 * outcome.windows()
        }
    };
    if !is_thin || each < SPECULATION_LEAST_EVENT_TIME {
        return Ok(());
    }
    writeln!(
        out,
        "advice      an event takes {each:.1?} and there is little lookahead, so `--speculate` would probably be faster"
    )
}

pub(super) fn text(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    let Some((_, limit)) = limit(outcome) else { return Ok(()) };
    let shares = shares(times_of_threads(outcome));
    let listed = shares.iter().enumerate().filter(|(at, (_, share))| *at < 3 || *share >= 0.005);
    let listed: Vec<_> = listed.map(|(_, (name, share))| format!("{:.0}% {name}", 100.0 * share)).collect();
    let cores = times_of_threads(outcome).len();
    let [(_, on_events), ..] = shares;
    writeln!(
        out,
        "time        {}: as if {:.1} of {cores} cores ran events",
        listed.join(", "),
        on_events * cores as f64
    )?;
    writeln!(out, "limited by  {limit}")
}
