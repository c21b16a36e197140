//! Says in words how many cores are worth having, and what would make them worth more.

use ges_runtime::analysis::Speedup;

use super::report::Report;
use crate::values::{duration_text, number};

/// More cores are worth having while they are predicted to be this many times as fast as fewer.
const WORTH_IT: f64 = 1.15;
/// A change is named if it gives this many times the best prediction without it.
const WORTH_A_CHANGE: f64 = 1.25;
/// An entity is named if it has this share of the work.
const LARGE_SHARE: f64 = 0.2;

/// The fewest cores that come close to the best `figure`, and their figure.
fn enough(speedups: &[Speedup], figure: impl Fn(&Speedup) -> Option<f64>) -> (usize, f64) {
    let all = [(1, 1.0)].into_iter().chain(speedups.iter().filter_map(|it| Some((it.cores, figure(it)?))));
    let best: f64 = all.clone().map(|(_, speedup)| speedup).fold(1.0, f64::max);
    all.into_iter().find(|(_, speedup)| speedup * WORTH_IT >= best).unwrap_or((1, 1.0))
}

fn times((cores, speedup): (usize, f64)) -> String {
    format!("{} times on {cores} cores", number(speedup, 2))
}

pub(super) fn sentences(report: &Report<'_>) -> Vec<String> {
    let (cores, predicted) = enough(&report.speedups, |it| Some(it.predicted));
    let mut all: Vec<String> = vec![if cores == 1 {
        "With default settings, more cores would gain little. A `sweep` can use them for several seeds at once."
            .to_owned()
    } else {
        format!(
            "Use up to {cores} cores, for about {} times the speed of one. More would gain little or nothing.",
            number(predicted, 2)
        )
    }];
    let gain = |figure: fn(&Speedup) -> Option<f64>| {
        Some(enough(&report.speedups, figure)).filter(|&(_, speedup)| speedup >= WORTH_A_CHANGE * predicted).map(times)
    };
    let horizon: Option<String> = gain(|it| it.with_horizon);
    if let Some(gain) = &horizon {
        all.push(format!(
            "`--protocol horizon` would give {gain}, with the same result. It starts the processes on all threads, which \
             they cannot leave later."
        ));
    }
    if let Some((method, share)) = report.analysis.costly_suspending_method().filter(|_| cores == 1) {
        all.push(format!(
            "`{method}` has {:.0}% of the work, but its entity has a suspended call, which ties it to one thread. Do that \
             work in an asynchronous method with a `duration`, on an entity with no process.",
            100.0 * share
        ));
    }
    let link: &str = report.analysis.outcome.lookahead().link();
    if let Some(gain) = gain(|it| it.without_fixed_delays) {
        let has_processes: bool = report.speedups.iter().any(|it| it.with_horizon.is_some());
        let flag: &str = if has_processes { ", under `--protocol horizon`" } else { "" };
        all.push(format!(
            "The lookahead is set by {link}. If no fixed delay were below the network's, the model would reach {gain}{flag}. \
             That changes its results."
        ));
    } else if let Some(gain) = gain(|it| it.with_lookahead) {
        all.push(format!("Ten times the lookahead would give {gain}, and other results. It is set by {link}."));
    }
    if let (Some(gain), Some(it)) = (gain(|it| it.with_duration), &report.duration) {
        all.push(format!(
            "A duration of {} on `{}` would give {gain}, if that suits the model.",
            duration_text(it.duration),
            it.method
        ));
    }
    if let Some(gain) = gain(|it| it.with_speculation) {
        all.push(format!("`--speculate` may give up to {gain}. That is a bound, without rollbacks and barriers."));
    }
    if let Some(first) = report.blocking_entities.first().filter(|it| it.share / report.parallelism() >= LARGE_SHARE) {
        all.push(format!(
            "`{}.{}` is {:.0}% of the critical path. No protocol can run one entity on two cores, so split it or make it cheaper.",
            first.entity,
            first.method,
            100.0 * first.share
        ));
    }
    all
}
