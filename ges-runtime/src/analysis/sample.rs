//! Chooses the stretches of a long trace for which schedules are made.

use std::ops::Range;

use ges_core::engine::TracedEvent;

/// A sample has about this many events. A shorter trace is taken whole.
const EVENTS: usize = 240_000;
/// A stretch has at least this many events and this many lookaheads, so that its two ends count for little.
const LEAST_EVENTS: usize = 10_000;
const LEAST_WINDOWS: u64 = 4;

/// Some consecutive events of a trace.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Stretch {
    pub events: Range<usize>,
    /// How many times its own work the stretch stands for.
    pub weight: f64,
}

pub(super) fn work_of(events: &[TracedEvent]) -> f64 {
    events.iter().map(|event| f64::from(event.cost)).sum()
}

/// Stretches that each stand for an equal share of the `work`.
pub(super) fn choose(events: &[TracedEvent], work: f64, lookahead: u64) -> Vec<Stretch> {
    if events.len() <= EVENTS {
        return vec![Stretch { events: 0..events.len(), weight: 1.0 }];
    }
    let length: usize = with_windows(events, events.len() / 2, LEAST_WINDOWS, lookahead).clamp(LEAST_EVENTS, EVENTS);
    let count: usize = EVENTS / length;
    let share: f64 = work / count as f64;
    let mut stretches: Vec<Stretch> = Vec::new();
    let mut so_far: f64 = 0.0;
    for (at, event) in events.iter().enumerate() {
        so_far += f64::from(event.cost);
        // An event with several shares of the work is the middle of several stretches.
        while so_far > (stretches.len() as f64 + 0.5) * share && stretches.len() < count {
            let start: usize = at.saturating_sub(length / 2).min(events.len() - length);
            let range: Range<usize> = start..start + length;
            stretches.push(Stretch { weight: share / work_of(&events[range.clone()]), events: range });
        }
    }
    stretches
}

/// The number of events in so many `windows` from the one at `start` on.
pub(super) fn with_windows(events: &[TracedEvent], start: usize, windows: u64, lookahead: u64) -> usize {
    let Some(first) = events.get(start) else { return 0 };
    let end: u64 = first.time.as_nanos().saturating_add(lookahead.saturating_mul(windows));
    events[start..].partition_point(|event| event.time.as_nanos() < end)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::trace;

    #[test]
    fn stretches_lie_where_the_work_is_and_stand_for_all_of_it() {
        // The last quarter of the events has three quarters of the work.
        let trace = trace((0..1_000_000).map(|at| (at, 0, if at < 750_000 { 1.0 } else { 9.0 })));
        let stretches = choose(&trace.events, 3e6, 1);
        assert_eq!((stretches.len(), stretches.iter().filter(|it| it.events.end > 750_000).count()), (24, 18));
        let work: f64 = stretches.iter().map(|it| it.weight * work_of(&trace.events[it.events.clone()])).sum();
        assert!((work / 3e6 - 1.0).abs() < 1e-9, "{work}");
    }

    #[test]
    fn a_stretch_spans_several_windows() {
        let trace = trace((0..1_000_000).map(|at| (at, 0, 1.0)));
        assert_eq!(Vec::from_iter(choose(&trace.events, 1e6, 20_000).iter().map(|it| it.events.len())), [80_000; 3]);
    }
}
