//! How many events the coming windows of a core will hold.

use std::time::Duration;

use rustc_hash::FxHashSet;

use super::core::Core;
use super::parts::ids::MethodRow;
use crate::types::event::{Event, Kind};
use crate::types::method::Style;
use crate::{EntityId, Time};

/// Fewer pairs of events within a lookahead of each other than this may be a matter of chance.
const LEAST_PAIRS: usize = 6;

impl Core {
    /// About how many events are queued for the window that the next event begins. It may stop counting at `enough`.
    pub fn events_in_window(&mut self, lookahead: Duration, enough: usize) -> usize {
        let end: Time = self.events.next_time().saturating_add(lookahead);
        self.events.count_before(end, enough)
    }

    /// About how many events are queued for the window after that.
    pub fn events_in_next_window(&mut self, lookahead: Duration) -> usize {
        let in_both: usize = self.events_in_window(lookahead.saturating_mul(2), usize::MAX);
        in_both.saturating_sub(self.events_in_window(lookahead, usize::MAX))
    }

    /// The number of queued events and of entities, which is what a handover would have to go through.
    #[must_use]
    pub fn size(&self) -> usize {
        self.events.queued() + self.entities.len()
    }

    /// The number of stacks that the core has made.
    #[must_use]
    pub fn stacks(&self) -> usize {
        self.tasks.len()
    }

    /// Expects the processes that are about to start to behave like those that have just started. Returns the number of
    /// events that a window will then hold, or 0 if most have started already.
    ///
    /// A call counts as a process if another call of its method is suspended. A stack cannot change threads, so it would be too
    /// late to wait and see.
    pub fn forecast_for_processes(&mut self, lookahead: Duration) -> f64 {
        let end: Time = self.events.next_time().saturating_add(lookahead);
        let is_suspended =
            |event: &Event| self.entities.slot_of(event.sender).is_some_and(|at| self.entities[at].suspended() > 0);
        let suspending: FxHashSet<MethodRow> = self.tasks.methods_in_use().collect();
        let is_idle =
            |entity: EntityId| self.entities.slot_of(entity).is_some_and(|at| self.entities[at].suspended() == 0);
        let makes_stack = |event: &Event| {
            event.method().style == Style::Process || suspending.contains(&event.row()) && is_idle(event.target)
        };
        let mut starts: usize = 0;
        let mut next_steps: Vec<Time> = Vec::new();
        for (_, event) in self.events.stored() {
            if event.kind() < Kind::Timer && event.time < end && makes_stack(event) {
                starts += 1;
            } else if is_suspended(event) {
                next_steps.push(event.time);
            }
        }
        next_steps.sort_unstable();
        let started: usize = self.tasks.in_use();
        let pairs: usize = close_pairs(&next_steps, lookahead);
        if pairs < LEAST_PAIRS || starts < started {
            return 0.0;
        }
        let companions: f64 = 2.0 * pairs as f64 / next_steps.len() as f64;
        companions * (started + starts) as f64 / started as f64
    }
}

/// The number of pairs among the sorted `times` that are less than `gap` apart.
fn close_pairs(times: &[Time], gap: Duration) -> usize {
    let later = |(at, time): (usize, &Time)| times[at + 1..].partition_point(|&other| other < time.saturating_add(gap));
    times.iter().enumerate().map(later).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pairs_within_the_gap_count() {
        let times = [0, 0, 9, 10, 50].map(Time::from_nanos);
        assert_eq!(close_pairs(&times, Duration::from_nanos(10)), 4);
        assert_eq!(close_pairs(&times, Duration::ZERO), 0);
    }
}
