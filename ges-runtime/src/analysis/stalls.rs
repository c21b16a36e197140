//! Takes the stalls of the machine out of the costs of single events.
//!
//! An interrupt, or a moment without the CPU, makes one event seem hundreds of times as costly as it is. The longest path
//! and the busiest core of each window would collect just those events.

use ges_core::engine::CostTrace;
use ges_core::sort;

/// An event is suspect if it costs this many times the mean of its method, and at least so many nanoseconds.
const FACTOR: f64 = 10.0;
const LEAST: f64 = 2_000.0;
/// The costliest suspect events of a method are taken for stalls, but no more than one in this many nanoseconds of the
/// method's time, and only if they have no more than this share of that time.
const BETWEEN_STALLS: f64 = 200_000.0;
const MOST_SHARE: f64 = 0.25;

#[derive(Clone, Copy, Default)]
pub(super) struct MethodTotal {
    pub events: u64,
    pub cost: f64,
    /// Whether the method has ever left a stack behind, or found one.
    pub has_stack: bool,
}

impl MethodTotal {
    pub fn mean(&self) -> f64 {
        self.cost / self.events.max(1) as f64
    }
}

/// The totals of each method of a trace.
pub(super) fn method_totals(trace: &CostTrace) -> Vec<MethodTotal> {
    let mut totals: Vec<MethodTotal> = vec![MethodTotal::default(); trace.methods.len()];
    for event in &trace.events {
        let total: &mut MethodTotal = &mut totals[usize::from(event.method)];
        total.events += 1;
        total.cost += f64::from(event.cost);
        total.has_stack |= event.has_stack;
    }
    totals
}

/// Shares the time of the stalls among all events of their methods, which leaves the `totals` as they are. Returns that time.
pub(super) fn smooth(trace: &mut CostTrace, totals: &[MethodTotal]) -> f64 {
    let least: Vec<f32> = totals.iter().map(|total| (FACTOR * total.mean()).max(LEAST) as f32).collect();
    let mut suspects: Vec<Vec<f32>> = vec![Vec::new(); totals.len()];
    for event in trace.events.iter().filter(|event| event.cost > least[usize::from(event.method)]) {
        suspects[usize::from(event.method)].push(event.cost);
    }
    let stalls: Vec<Stalls> = totals.iter().zip(suspects).map(|(total, costs)| Stalls::among(costs, total)).collect();
    for event in &mut trace.events {
        let Stalls { from, mean, factor, .. } = stalls[usize::from(event.method)];
        event.cost = factor * if event.cost >= from { mean } else { event.cost };
    }
    stalls.iter().map(|stalls| stalls.time).sum()
}

/// The stalls in the events of one method.
#[derive(Clone, Copy)]
struct Stalls {
    /// An event of this cost or more has had a stall, and is taken to have cost the `mean`.
    from: f32,
    mean: f32,
    time: f64,
    /// What the costs are then multiplied by, so that they have their old sum.
    factor: f32,
}

impl Stalls {
    fn among(mut suspects: Vec<f32>, total: &MethodTotal) -> Self {
        sort::sort_by(&mut suspects, |first, second| second.total_cmp(first));
        // Of events with one cost, all have had a stall or none.
        let highest_kept: f32 = suspects.get((total.cost / BETWEEN_STALLS) as usize).copied().unwrap_or(0.0);
        suspects.retain(|&cost| cost > highest_kept);
        let time: f64 = suspects.iter().map(|&cost| f64::from(cost) - total.mean()).sum();
        match suspects.last().filter(|_| time <= MOST_SHARE * total.cost) {
            Some(&from) => {
                Self { from, mean: total.mean() as f32, time, factor: (total.cost / (total.cost - time)) as f32 }
            }
            None => Self { from: f32::INFINITY, mean: 0.0, time: 0.0, factor: 1.0 },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::trace;

    /// The greatest cost and the sum after smoothing 100,000 events of 100 ns, of which so many have this other cost.
    fn smoothed(count: usize, cost: f32) -> (f32, f64) {
        let mut trace = trace((0..100_000).map(|at| (0, 0, if at < count { cost } else { 100.0 })));
        let totals = method_totals(&trace);
        smooth(&mut trace, &totals);
        let costs = trace.events.iter().map(|event| event.cost);
        (costs.clone().fold(0.0, f32::max), costs.map(f64::from).sum())
    }

    #[test]
    fn rare_stalls_are_shared_among_all_events_and_the_work_stays() {
        let (greatest, sum) = smoothed(10, 100_100.0);
        assert!(greatest < 125.0 && (sum / 11e6 - 1.0).abs() < 1e-5, "{greatest}, {sum}");
    }

    #[test]
    fn costly_events_stay_if_they_are_frequent_or_have_much_of_the_work() {
        assert_eq!([smoothed(100, 10_000.0).0, smoothed(1, 1e7).0], [10_000.0, 1e7]);
    }
}
