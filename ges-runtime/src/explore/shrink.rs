//! Makes a failing plan as small and as plain as it can, while it still fails in the same way.
//!
//! To leave a fault out shifts all that follows, so a run may need a fault only for its timing. Such a fault can often go if the
//! others move a little, or under another seed.

use std::time::Duration;

use ges_core::faults::Action;
use ges_core::{Error, Fault, Result, Time};
use rand::{RngExt, SeedableRng};

use super::generate::{Dice, EARLIEST, rounded};
use super::planner::Planner;
use super::queue::RunQueue;
use super::trial::Plan;

/// Random variations are tried while a plan has more faults than this.
const FEW_FAULTS: usize = 3;
/// The variations that are tried in a row without success, for each fault beyond the few.
const TRIES_PER_FAULT: usize = 250;
/// A variation that keeps only the last faults keeps at most so many.
const LONGEST_TAIL: usize = 10;
/// So many runs are under way at once.
const AT_ONCE: usize = 64;
/// A failure that keeps more faults than this is hard to follow, so the search goes on for a shorter one.
const READABLE_FAULTS: usize = 6;
/// The search for a shorter failure ends after so many runs, or after so many failures.
const FURTHER_RUNS: usize = 5000;
const FURTHER_FAILURES: usize = 6;

pub(super) struct Shrinker<'a, 'b> {
    pub plan: Plan,
    pub error: Error,
    queue: &'a mut RunQueue<'b>,
    dice: Dice,
}

/// Whether two errors are the same but for the entities, the times and the values.
fn is_alike(first: &Error, second: &Error) -> bool {
    let wording = |error: &Error| -> String {
        error.cause().chars().take_while(|letter| !letter.is_ascii_digit() && !"#({[".contains(*letter)).collect()
    };
    first.kind() == second.kind() && wording(first) == wording(second)
}

/// Simpler forms of a fault, the simplest first.
fn simplifications(fault: &Fault) -> Vec<Fault> {
    let mut all: Vec<Fault> = Vec::new();
    let with = |at: Time, lasts: Option<Duration>| Fault::new(fault.action.clone(), at, lasts);
    if let Some(nanos) = fault.lasts.and_then(|lasts| u64::try_from(lasts.as_nanos()).ok()) {
        // The shortest that a fault gets is a microsecond.
        let shorter = [rounded(nanos / 8, 1), rounded(nanos / 2, 1), rounded(nanos, 2)].into_iter();
        let shorter = shorter.filter(|other| (1000..nanos).contains(other));
        all.extend(shorter.map(|other| with(fault.at, Some(Duration::from_nanos(other)))));
    }
    let rounder = (2..7).map(|digits| Time::from_nanos(rounded(fault.at.as_nanos(), digits)));
    all.extend(rounder.take_while(|&at| at != fault.at).map(|at| with(at, fault.lasts)));
    if let Action::Partition { sides, both_ways } = &fault.action {
        for (side, at) in (0..2).flat_map(|side| (0..sides[side].len()).map(move |at| (side, at))) {
            let mut fewer = sides.clone();
            fewer[side].remove(at);
            let action = Action::Partition { sides: fewer, both_ways: *both_ways };
            all.extend((sides[side].len() > 1).then(|| Fault::new(action, fault.at, fault.lasts)));
        }
    }
    all
}

impl<'a, 'b> Shrinker<'a, 'b> {
    pub fn new(plan: Plan, error: Error, queue: &'a mut RunQueue<'b>) -> Self {
        Self { dice: Dice::seed_from_u64(plan.seed), plan, error, queue }
    }

    /// Shrinks the plan. If it stays long, a shorter one that fails in the same way takes its place, if the planner comes upon one.
    pub fn shorten(&mut self, planner: &mut Planner<'_>) -> Result<()> {
        self.shrink()?;
        let mut runs_left: usize = FURTHER_RUNS;
        for _ in 0..FURTHER_FAILURES {
            if self.plan.faults.len() <= READABLE_FAULTS {
                break;
            }
            let Some((plan, error)) = self.next_failure(planner, &mut runs_left)? else { break };
            let mut other = Shrinker::new(plan, error, self.queue);
            other.shrink()?;
            if other.plan.faults.len() < self.plan.faults.len() {
                (self.plan, self.error) = (other.plan, other.error);
            }
        }
        Ok(())
    }

    /// Goes on with the search until a plan fails as the present one does, or until no runs are left.
    fn next_failure(&mut self, planner: &mut Planner<'_>, runs_left: &mut usize) -> Result<Option<(Plan, Error)>> {
        loop {
            while *runs_left > 0 && self.queue.len() < AT_ONCE {
                self.queue.push(planner.next());
                *runs_left -= 1;
            }
            let Some((plan, trial)) = self.queue.pop()? else { return Ok(None) };
            if let Some(error) = trial.finding().filter(|error| is_alike(error, &self.error)) {
                self.queue.clear();
                return Ok(Some((plan, error.clone())));
            } else if trial.error.is_none() {
                planner.learn(plan, &trial.features);
            }
        }
    }

    /// Shrinks the plan until no single fault can go.
    fn shrink(&mut self) -> Result<()> {
        let end: Time = self.error.time().unwrap_or(Time::MAX);
        let earlier: Vec<Fault> = self.plan.faults.iter().filter(|fault| fault.at <= end).cloned().collect();
        self.adopt_first(vec![self.plan.with_faults(Vec::new()), self.plan.with_faults(earlier)])?;
        self.remove_faults()?;
        while self.plan.faults.len() > FEW_FAULTS && self.vary()? {
            self.remove_faults()?;
        }
        self.adopt_first(vec![Plan { ties: None, ..self.plan.clone() }])?;
        while self.simplify()? {}
        self.remove_faults()
    }

    /// Takes the first of these plans that fails as the present one does, and returns whether there is one.
    fn adopt_first(&mut self, candidates: Vec<Plan>) -> Result<bool> {
        let mut candidates = candidates.into_iter();
        loop {
            candidates.by_ref().take(AT_ONCE - self.queue.len()).for_each(|plan| self.queue.push(plan));
            let Some((plan, trial)) = self.queue.pop()? else { return Ok(false) };
            if let Some(error) = trial.finding().filter(|error| is_alike(error, &self.error)) {
                self.error = error.clone();
                self.plan = plan;
                self.queue.clear();
                return Ok(true);
            }
        }
    }

    fn without(&self, first: usize, second: usize) -> Plan {
        let kept = self.plan.faults.iter().enumerate().filter(|(at, _)| *at != first && *at != second);
        self.plan.with_faults(kept.map(|(_, fault)| fault.clone()).collect())
    }

    /// Leaves out single faults, and pairs of the last ones, for as long as any can go.
    fn remove_faults(&mut self) -> Result<()> {
        loop {
            let count: usize = self.plan.faults.len();
            let singles = (0..count).rev().map(|at| (at, at));
            let pairs = (count.saturating_sub(16)..count)
                .flat_map(|first| (first + 1..count).map(move |second| (first, second)));
            let candidates: Vec<Plan> =
                singles.chain(pairs).map(|(first, second)| self.without(first, second)).collect();
            let has_shrunk: bool = self.adopt_first(candidates)?;
            if !has_shrunk {
                return Ok(());
            }
        }
    }

    /// Tries plans that have fewer faults, and differ a little otherwise.
    fn vary(&mut self) -> Result<bool> {
        let tries: usize = TRIES_PER_FAULT * (self.plan.faults.len() - FEW_FAULTS).min(10);
        let variation =
            |attempt: usize| if attempt.is_multiple_of(2) { self.without_one() } else { self.last_faults() };
        let candidates: Vec<Plan> = (0..tries).map(variation).collect();
        self.adopt_first(candidates)
    }

    /// The last faults alone, at an earlier time and under another seed. Those before have often only led to a state that many runs
    /// come to anyway.
    fn last_faults(&mut self) -> Plan {
        let count: usize = self.plan.faults.len();
        let first: usize = count - self.dice.random_range(FEW_FAULTS..count.min(LONGEST_TAIL + 1));
        let mut faults: Vec<Fault> = self.plan.faults[first..].to_vec();
        let shift: u64 = self.dice.random_range(0..=faults[0].at.as_nanos().saturating_sub(EARLIEST));
        faults.iter_mut().for_each(|fault| fault.at = Time::from_nanos(fault.at.as_nanos() - shift));
        Plan { seed: self.dice.random::<u32>().into(), ..self.plan.with_faults(faults) }
    }

    /// The plan without one fault, and with another moved or under another seed.
    fn without_one(&mut self) -> Plan {
        let gone: usize = self.dice.random_range(0..self.plan.faults.len());
        let mut plan: Plan = self.without(gone, gone);
        if self.dice.random_ratio(1, 4) {
            plan.seed = self.dice.random::<u32>().into();
        }
        let chosen: usize = self.dice.random_range(0..plan.faults.len());
        let fault: &mut Fault = &mut plan.faults[chosen];
        // The fault stays within its old end, so that the run keeps its quiet time.
        if let Some(nanos) = fault.lasts.map(|lasts| lasts.as_nanos() as u64) {
            let end: u64 =
                fault.end().as_nanos() - self.dice.random_range(0..=nanos / 2) * u64::from(self.dice.random::<bool>());
            let at: u64 = end.saturating_sub(self.dice.random_range(nanos.div_ceil(2)..=nanos.saturating_mul(2)));
            let at: u64 = at.max(EARLIEST).min(end);
            fault.at = Time::from_nanos(at);
            fault.lasts = Some(Duration::from_nanos(end - at));
        }
        plan.with_faults(plan.faults.clone())
    }

    /// Makes one fault simpler, and returns whether any could be.
    fn simplify(&mut self) -> Result<bool> {
        let replaced = |at: usize, simpler: Fault| {
            let mut faults: Vec<Fault> = self.plan.faults.clone();
            faults[at] = simpler;
            self.plan.with_faults(faults)
        };
        let faults = self.plan.faults.iter().enumerate();
        let candidates =
            faults.flat_map(|(at, fault)| simplifications(fault).into_iter().map(move |it| replaced(at, it)));
        self.adopt_first(candidates.collect())
    }
}
