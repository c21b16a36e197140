//! Predicts the time that GES takes, by following the [pool](crate::pool) through the events of a trace.
//!
//! The events are taken in *chunks* of a few milliseconds. Each chunk runs gathered, and also spread if its windows are
//! thick, and the faster counts. Several machines never gather, and are taken not to lend.

mod costs;
mod homes;
#[cfg(test)]
mod tests;
mod window;

use std::ops::Range;

pub(super) use costs::Costs;
use ges_core::engine::{CostTrace, TracedEvent};
pub(super) use homes::{GroupTotal, group_totals, place};
use window::Cores;

use super::findings::Slot;
use super::layout::Layout;
use super::sample::work_of;
use crate::pool::thresholds::{LEAST_BUSY, MARGIN, thick_events, thick_work};

/// A chunk has at least this much work, and spans at least this many lookaheads.
const CHUNK_WORK: f64 = 2e6;
const CHUNK_WINDOWS: u64 = 8;
/// A gathered pool is followed through up to this many light events at once.
const LIGHT_RUN: usize = 256;

/// What a prediction rests on.
#[derive(Clone, Copy)]
pub(super) struct Scenario<'a> {
    pub trace: &'a CostTrace,
    /// The layout, with the cores at which the groups are once the pool has spread.
    pub layout: &'a Layout,
    pub costs: &'a Costs,
    /// For each method, whether its events are worth lending.
    pub is_heavy: &'a [bool],
    /// A method, and the duration that its events have at least.
    pub duration: Option<(u16, u64)>,
}

impl Scenario<'_> {
    /// The first time at which an event can have any effect on another group.
    fn reach(&self, event: &TracedEvent) -> u64 {
        let least: u64 = self.duration.filter(|&(method, _)| method == event.method).map_or(0, |(_, nanos)| nanos);
        event.time.as_nanos().saturating_add(event.duration.max(least)).saturating_add(self.layout.lookahead)
    }

    /// The end of the window that starts at the first of these `events`, and is so many nanoseconds wide.
    fn window_end(&self, events: Range<usize>, width: u64) -> usize {
        let end: u64 = self.trace.events[events.start].time.as_nanos().saturating_add(width);
        (events.start + 1..events.end).find(|&at| self.trace.events[at].time.as_nanos() >= end).unwrap_or(events.end)
    }
}

/// The time that some events take.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Prediction {
    pub time: f64,
    /// Whether any of them ran while the pool was spread.
    pub is_spread: bool,
}

pub(super) struct Predictor<'a> {
    scenario: Scenario<'a>,
    cores: Cores<'a>,
}

impl<'a> Predictor<'a> {
    pub fn new(scenario: Scenario<'a>) -> Self {
        Self { scenario, cores: Cores::new(scenario.trace, scenario.layout, scenario.costs, scenario.is_heavy) }
    }

    /// Predicts the time for some `events`, and adds their schedule to the `slots` if there are any.
    pub fn run(&mut self, events: Range<usize>, mut slots: Option<&mut Vec<Slot>>) -> Prediction {
        let mut prediction = Prediction::default();
        let mut start: usize = events.start;
        while start < events.end {
            self.cores.restart(slots.is_some());
            let end: usize =
                if self.scenario.costs.may_gather() { self.run_gathered(start..events.end) } else { events.end };
            let (mut time, mut schedule) = self.cores.finish();
            if !self.scenario.costs.may_gather() || self.is_thick(start..end) {
                self.cores.restart(slots.is_some());
                self.run_spread(start..end);
                let (spread_time, spread_schedule) = self.cores.finish();
                if !self.scenario.costs.may_gather() || spread_time < MARGIN * time {
                    (time, schedule) = (spread_time, spread_schedule);
                    prediction.is_spread = true;
                }
            }
            if let Some(slots) = &mut slots {
                slots.extend(schedule.into_iter().map(|slot| Slot { start: prediction.time + slot.start, ..slot }));
            }
            prediction.time += time;
            start = end;
        }
        prediction
    }

    /// Runs one chunk from the start of these `events` on core 0, with loans. Returns the end of that chunk.
    fn run_gathered(&mut self, events: Range<usize>) -> usize {
        let Scenario { trace, layout, is_heavy, .. } = self.scenario;
        let first: u64 = trace.events[events.start].time.as_nanos();
        let least_end: u64 = first.saturating_add(layout.lookahead.saturating_mul(CHUNK_WINDOWS));
        let mut work: f64 = 0.0;
        let mut start: usize = events.start;
        // The events of one instant come in the order of their senders, so a part of them may be all on one core.
        let may_end_before = |next: &TracedEvent| next.begins_generation && next.time.as_nanos() >= least_end;
        while start < events.end && (work < CHUNK_WORK || !may_end_before(&trace.events[start])) {
            // A light event runs at once, so only a heavy one opens a window, or narrows it.
            let mut end: usize = start + 1;
            let is_set_aside = |event: &TracedEvent| is_heavy[usize::from(event.method)];
            let opens_window: bool = is_set_aside(&trace.events[start]);
            if !opens_window {
                end += trace.events[end..events.end]
                    .iter()
                    .take(LIGHT_RUN)
                    .take_while(|event| !is_set_aside(event) && (work < CHUNK_WORK || !may_end_before(event)))
                    .count();
            } else {
                let mut reach: u64 = self.scenario.reach(&trace.events[start]);
                while let Some(event) =
                    trace.events[..events.end].get(end).filter(|event| event.time.as_nanos() < reach)
                {
                    reach = if is_set_aside(event) { reach.min(self.scenario.reach(event)) } else { reach };
                    end += 1;
                }
            }
            work += self.cores.run_gathered(start..end, opens_window);
            start = end;
        }
        start
    }

    fn run_spread(&mut self, events: Range<usize>) {
        let Scenario { layout, costs, .. } = self.scenario;
        let mut start: usize = events.start;
        let mut overlaps: bool = false;
        while start < events.end {
            let width: u64 = if overlaps { layout.lookahead / 2 } else { layout.lookahead };
            let end: usize = self.scenario.window_end(start..events.end, width);
            let next: Option<&TracedEvent> = self.scenario.trace.events.get(end);
            let span = next.map(|next| next.time.saturating_since(self.scenario.trace.events[start].time).as_nanos());
            // Windows that are a whole lookahead apart cannot overlap.
            let lets_next_start: bool = overlaps && span.is_some_and(|span| span < layout.lookahead.into());
            let (work, has_lent) = self.cores.run_spread(start..end, lets_next_start);
            overlaps = costs.may_overlap() && !has_lent && work >= (LEAST_BUSY * costs.cores() as u64) as f64;
            start = end;
        }
    }

    /// Whether the windows of these `events` are thick enough, on average, for the pool to spread.
    fn is_thick(&self, events: Range<usize>) -> bool {
        let Scenario { trace, layout, costs, .. } = self.scenario;
        let windows: f64 = count_windows(&trace.events[events.clone()], layout.lookahead) as f64;
        let workers: f64 = costs.cores() as f64;
        layout.lookahead > 0
            && events.len() as f64 >= windows * thick_events(workers)
            && work_of(&trace.events[events]) >= windows * thick_work(workers)
    }
}

/// The number of windows that some consecutive events fill.
pub(super) fn count_windows(events: &[TracedEvent], lookahead: u64) -> usize {
    let mut end: u64 = 0;
    let begins_window = |event: &&TracedEvent| {
        let begins: bool = event.time.as_nanos() >= end;
        end = if begins { event.time.as_nanos().saturating_add(lookahead) } else { end };
        begins
    };
    events.iter().filter(begins_window).count()
}
