//! Which leases are due, and which cut their reports add up to. It touches no store, so it is the same on any.
//!
//! In an optimistic generation, a unit runs with the events that the others have sent it in their latest leases, which
//! their receipts list. When those change, its lease is amended if it is under way, and otherwise leased again. The generation
//! is complete when every unit has run with just what the others have sent. Each event then has its cause, so that is the
//! one result.

use std::collections::VecDeque;

use ges_core::Time;
use ges_core::deadlock::WaitGraph;

use super::cut::Cut;
use super::messages::{Order, Report, StoredBatch, StoredUnit, WaitRecord};
use super::pace::{Pace, Reach};
use crate::jobs::servers::Value;
use crate::lease_usage::LeaseUsage;
use crate::shard::deadlock_check_after;

/// An idle unit gets a lease when it has this many batches to take in, beside one from each other unit.
const MOST_IDLE_BATCHES: usize = 64;
/// An optimistic generation is given up when one unit has been leased this often in it.
const MOST_ATTEMPTS: u32 = 12;

/// One unit in one generation.
#[derive(Debug, Default)]
struct Lease {
    /// The number of batches that the unit takes from its inbox, after those of the generation before. `None` until it is
    /// known whether the unit needs a lease.
    taken: Option<usize>,
    /// The task that is under way, with its order.
    active: Option<(u64, Order)>,
    report: Option<Report>,
    attempts: u32,
}

#[derive(Debug)]
struct Generation {
    reach: Reach,
    first_check: Time,
    leases: Vec<Lease>,
    usage: LeaseUsage,
}

impl Generation {
    /// What the other units have sent to one within the generation, in their latest leases.
    fn guesses(&self, unit: usize) -> Vec<StoredBatch> {
        let receipts = self.leases.iter().flat_map(|lease| &lease.report).flat_map(|report| &report.receipts);
        receipts.filter(|(receiver, _)| *receiver == unit).map(|(_, batch)| batch.clone()).collect()
    }

    fn check_after(&self) -> Time {
        if self.first_check <= self.reach.end { deadlock_check_after(self.reach.end) } else { self.first_check }
    }

    /// Whether the units have waited for each other in a cycle, at any of the looks for deadlocks.
    fn has_deadlock(&self) -> bool {
        let of_units = || self.leases.iter().flat_map(|lease| &lease.report).map(|report| &report.waits);
        let mut times: Vec<Time> = of_units().flatten().map(|record| record.time).collect();
        times.sort_unstable();
        times.dedup();
        times.into_iter().any(|time| {
            let records: Vec<&WaitRecord> =
                of_units().filter_map(|own| own.iter().rfind(|it| it.time <= time)).collect();
            records.iter().any(|record| record.has_waiters)
                && WaitGraph::new(records.iter().map(|record| record.waits.clone()).collect()).deadlock().is_some()
        })
    }
}

fn checksums(batches: &[StoredBatch]) -> Vec<u64> {
    batches.iter().map(|batch| batch.value.checksum).collect()
}

/// What is to happen next.
#[derive(Debug)]
pub(super) enum Step {
    /// These tasks are to be offered, or amended. There may be none.
    Offer(Vec<(u64, Order)>),
    /// A generation is complete, with these reports, and the plan has a new cut.
    Completed(Vec<Report>),
    /// All tasks are to be withdrawn, since their generation was given up.
    Withdraw,
    /// No event is left before the limit.
    Reached,
    /// The driver is to run from the cut to this time by itself.
    HandBack(Time),
}

#[derive(Debug)]
pub(super) struct Plan {
    pub cut: Cut,
    open: VecDeque<Generation>,
    spec: Value,
    limit: Time,
    /// The number of the next task.
    next_task: u64,
}

impl Plan {
    pub fn new(cut: Cut, spec: Value, limit: Time, first_task: u64) -> Self {
        Self { cut, open: VecDeque::new(), spec, limit, next_task: first_task }
    }

    pub fn next_task(&self) -> u64 {
        self.next_task
    }

    /// The values that the leases of the open generations have written.
    pub fn values_in_use(&self) -> impl Iterator<Item = &Value> {
        let leases = self.open.iter().flat_map(|generation| &generation.leases);
        leases.flat_map(|lease| &lease.report).flat_map(Report::values)
    }

    /// Whether a task is one of this plan that is under way.
    pub fn has_task(&self, task: u64) -> bool {
        let leases = self.open.iter().flat_map(|generation| &generation.leases);
        leases.flat_map(|lease| &lease.active).any(|(active, _)| *active == task)
    }

    /// Takes the report of a task. Returns whether that was one of this plan.
    pub fn take(&mut self, task: u64, report: Report) -> bool {
        for generation in &mut self.open {
            let is_its_lease = |lease: &&mut Lease| lease.active.as_ref().is_some_and(|(active, _)| *active == task);
            if let Some(lease) = generation.leases.iter_mut().find(is_its_lease) {
                generation.usage.add(&report.usage);
                lease.active = None;
                lease.report = Some(report);
                return true;
            }
        }
        false
    }

    /// Decides on the next step. `hard_rollbacks` counts the units that are leased again.
    pub fn step(&mut self, pace: &mut Pace, hard_rollbacks: &mut u64) -> Step {
        let limit: Time = self.limit.min(self.cut.stop);
        let next: Time = self.cut.next();
        if self.open.is_empty() && next >= limit {
            return Step::Reached;
        }
        while self.open.len() < 2 && self.open_generation(pace, next, limit) {}
        let mut orders: Vec<(u64, Order)> = Vec::new();
        for position in 0..self.open.len() {
            for unit in 0..self.cut.units.len() {
                orders.extend(self.order_for(position, unit, hard_rollbacks));
            }
        }

        let first: &Generation = &self.open[0];
        let end: Time = first.reach.end;
        let reports = || first.leases.iter().flat_map(|lease| &lease.report);
        let is_futile: bool = first.leases.iter().any(|lease| lease.attempts > MOST_ATTEMPTS);
        if first.reach.is_optimistic && (is_futile || reports().any(|report| report.is_irreversible)) {
            self.open.clear();
            return if pace.retreat() {
                Step::Withdraw
            } else {
                Step::HandBack(pace.end_of_own_stretch(end).min(limit))
            };
        }
        if !orders.is_empty() || first.leases.iter().any(|lease| lease.active.is_some()) {
            return Step::Offer(orders);
        }
        if reports().any(|report| report.unit.is_none()) || first.has_deadlock() {
            return Step::HandBack(end);
        }
        Step::Completed(self.complete_first(pace))
    }

    /// Opens a further generation, if one can be. `next` is the time of the cut's earliest event.
    fn open_generation(&mut self, pace: &Pace, next: Time, limit: Time) -> bool {
        let last: Option<&Generation> = self.open.back();
        let after: Time = last.map_or(self.cut.end, |last| last.reach.end);
        let first_check: Time = last.map_or(self.cut.first_check, Generation::check_after);
        let is_possible: bool = last.is_none_or(|last| !last.reach.is_optimistic && after < limit);
        let Some(reach) = pace.reach(next, after, last.is_some()).filter(|_| is_possible) else { return false };
        self.open.push_back(Generation {
            reach: Reach { end: reach.end.min(limit), ..reach },
            first_check,
            leases: self.cut.units.iter().map(|_| Lease::default()).collect(),
            usage: LeaseUsage::default(),
        });
        true
    }

    /// The state of a unit before the open generation at a position, and the number of batches that it has taken by then.
    /// `None` until that is known.
    fn state_before(&self, position: usize, unit: usize) -> Option<(&StoredUnit, usize)> {
        let Some(earlier) = position.checked_sub(1).map(|before| &self.open[before].leases[unit]) else {
            return Some((&self.cut.units[unit], 0));
        };
        let taken: usize = earlier.taken.filter(|_| earlier.active.is_none())?;
        earlier
            .report
            .as_ref()
            .map_or(Some(&self.cut.units[unit]), |report| report.unit.as_ref())
            .map(|state| (state, taken))
    }

    /// A new or an amended task for a unit in the open generation at a position, if one is due.
    fn order_for(&mut self, position: usize, unit: usize, hard_rollbacks: &mut u64) -> Option<(u64, Order)> {
        let generation: &Generation = &self.open[position];
        let lease: &Lease = &generation.leases[unit];
        let Reach { end, is_optimistic } = generation.reach;
        if lease.taken.is_some() && !is_optimistic {
            return None;
        }
        let guesses: Vec<StoredBatch> = if is_optimistic { generation.guesses(unit) } else { Vec::new() };
        let guessed: Vec<u64> = match (&lease.active, &lease.report) {
            (Some((_, order)), _) => checksums(order.guesses.as_deref().unwrap_or_default()),
            (None, Some(report)) => report.guessed.clone(),
            (None, None) => Vec::new(),
        };
        if lease.taken.is_some() && guessed == checksums(&guesses) {
            return None;
        }

        let (state, taken_before) = self.state_before(position, unit)?;
        let inbox: &[StoredBatch] = &self.cut.inboxes[unit][taken_before..];
        let has_events: bool =
            state.next < end || inbox.iter().any(|batch| batch.earliest < end) || !guesses.is_empty();
        let is_checked: bool = state.has_tasks && generation.first_check <= end;
        let is_crowded: bool = inbox.len() >= MOST_IDLE_BATCHES + self.cut.units.len();
        if lease.attempts == 0 && !(has_events || is_checked || is_crowded) {
            self.open[position].leases[unit].taken = Some(0);
            return None;
        }
        let order = Order {
            spec: self.spec.clone(),
            unit,
            image: state.image.clone(),
            inbox: inbox.iter().map(|batch| batch.value.clone()).collect(),
            guesses: is_optimistic.then_some(guesses),
            first_check: generation.first_check,
            end,
        };

        let generation: &mut Generation = &mut self.open[position];
        let lease: &mut Lease = &mut generation.leases[unit];
        lease.taken = Some(order.inbox.len());
        if lease.active.is_none() {
            let is_repeated = u64::from(lease.attempts > 0);
            generation.usage.rollbacks.hard += is_repeated;
            *hard_rollbacks += is_repeated;
            lease.attempts += 1;
            self.next_task += 1;
        }
        let task: u64 = lease.active.as_ref().map_or(self.next_task - 1, |(task, _)| *task);
        lease.active = Some((task, order.clone()));
        Some((task, order))
    }

    /// Moves the cut to the end of the first open generation, and returns the reports of that.
    fn complete_first(&mut self, pace: &mut Pace) -> Vec<Report> {
        let mut generation: Generation = self.open.pop_front().expect("a generation is open");
        let stops = generation.leases.iter().filter_map(|lease| lease.report.as_ref()?.stop);
        self.cut.stop = stops.fold(self.cut.stop, Time::min);
        generation.reach.end = generation.reach.end.min(self.cut.stop);
        pace.observe(generation.reach.is_optimistic, &generation.usage);
        let cut: &mut Cut = &mut self.cut;
        cut.end = generation.reach.end;
        cut.first_check = generation.check_after();
        for (inbox, lease) in cut.inboxes.iter_mut().zip(&generation.leases) {
            inbox.drain(..lease.taken.unwrap_or(0));
        }
        let mut reports: Vec<Report> = Vec::new();
        for (sender, lease) in generation.leases.into_iter().enumerate() {
            // A unit that had no lease has an empty report, so that the reports are in the order of the units.
            let report: Report = lease.report.unwrap_or_default();
            if let Some(unit) = &report.unit {
                cut.units[sender] = unit.clone();
            }
            for (receiver, batch) in &report.sent {
                let gets_it = |unit: usize| receiver.map_or(unit != sender, |receiver| unit == receiver);
                let inboxes = cut.inboxes.iter_mut().enumerate().filter(|(unit, _)| gets_it(*unit));
                inboxes.for_each(|(_, inbox)| inbox.push(batch.clone()));
            }
            reports.push(report);
        }
        reports
    }
}
