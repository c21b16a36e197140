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
        "More cores would gain little as the model is. A `sweep` can use them for several seeds at once.".to_owned()
    } else {
        format!("Use up to {cores} cores, for about {} times the speed of one. More gain little.", number(predicted, 2))
    }];
    let gain = |figure: fn(&Speedup) -> Option<f64>| {
        Some(enough(&report.speedups, figure)).filter(|&(_, speedup)| speedup >= WORTH_A_CHANGE * predicted).map(times)
    };
    if let Some(gain) = gain(|it| it.with_lookahead) {
        all.push(format!(
            "Ten times the lookahead would give {gain}. It is set by {}.",
            report.analysis.outcome.lookahead().link()
        ));
    }
    if let (Some(gain), Some(it)) = (gain(|it| it.with_duration), &report.duration) {
        all.push(format!(
            "A duration of {} on `{}` would give {gain}, if that suits the model.",
            duration_text(it.duration),
            it.method
        ));
    }
    if let Some(gain) = gain(|it| it.with_speculation) {
        all.push(format!("`--speculate` may give up to {gain}, if little is rolled back."));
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
