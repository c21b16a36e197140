//! Chooses the plan of each run, from what the earlier runs have reached.
//!
//! A run that has reached something rare is built on in two ways. Its kinds of faults and their scale are drawn more often. And it
//! repeats exactly until its schedule differs, so a further fault can be put right beside the rare event, such as a vote.

use std::rc::Rc;

use ges_core::engine::{Feature, Occasion};
use ges_core::{Fault, Time};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use super::generate::{Dice, MOST_FAULTS, Mix};
use super::scope::Scope;
use super::trial::Plan;

/// The share of the runs that repeat the start of an earlier one.
const CONTINUED: f64 = 0.5;
/// The share of the runs that have the mix of an earlier one.
const IMITATED: f64 = 0.7;
/// The share of the goals that are conditions of the model's, if it has any. The others are pairs of methods.
const OF_CONDITIONS: f64 = 0.85;
/// The rarest of so many random goals is built on.
const RIVALS: usize = 6;
/// What is rare may only have set the scene. So this share of the faults follows one of so many next conditions instead.
const AT_A_LATER_CONDITION: (f64, usize) = (0.3, 6);
/// Counts from two to the power of this on are not told apart.
const HIGHEST_LEVEL: u32 = 4;
/// A model that ends by itself may never do so after a fault. It gets so many times as long as its first run, and these nanoseconds.
const PATIENCE: (u64, u64) = (100, 60_000_000_000);

/// A run that may be built on.
struct Example {
    plan: Plan,
    /// An occasion of each condition that has held in the run, in order.
    conditions: Vec<Occasion>,
}

/// A feature at one order of magnitude of its count.
#[derive(Clone)]
struct Goal {
    /// The number of runs that have reached it.
    runs: u64,
    /// One of those, and where it has had the feature.
    example: Rc<Example>,
    occasion: Occasion,
}

pub(super) struct Planner<'a> {
    scope: &'a Scope,
    /// The plan of the first run, with the end of all others.
    base: Plan,
    dice: Dice,
    is_guided: bool,
    /// The goals of pairs of methods, and those of conditions.
    goals: [Vec<Goal>; 2],
    /// The position of each goal in its list, by its feature and its level.
    positions: FxHashMap<(u64, u32), usize>,
}

impl<'a> Planner<'a> {
    pub fn new(scope: &'a Scope, mut base: Plan, is_guided: bool) -> Self {
        let (factor, more) = PATIENCE;
        base.until
            .get_or_insert(Time::from_nanos(scope.span.saturating_mul(factor).saturating_add(more).min(u64::MAX - 1)));
        let dice = Dice::seed_from_u64(base.seed);
        Self { scope, base, dice, is_guided, goals: Default::default(), positions: FxHashMap::default() }
    }

    /// Takes note of a run. The order of these calls and of those of [`next`](Self::next) decides all further plans.
    pub fn learn(&mut self, plan: Plan, features: &[Feature]) {
        if !self.is_guided {
            return;
        }
        let mut conditions: Vec<Occasion> = features.iter().filter(|it| it.is_condition).map(|it| it.sample).collect();
        conditions.sort_by_key(|occasion| occasion.time);
        let example = Rc::new(Example { plan, conditions });
        for &Feature { id, is_condition, count, sample } in features {
            let new = Goal { runs: 1, example: Rc::clone(&example), occasion: sample };
            let goals: &mut Vec<Goal> = &mut self.goals[usize::from(is_condition)];
            let position: usize = *self.positions.entry((id, count.ilog2().min(HIGHEST_LEVEL))).or_insert(goals.len());
            let Some(goal) = goals.get_mut(position) else {
                goals.push(new);
                continue;
            };
            goal.runs += 1;
            // A run of another seed takes over, so that the search does not stay with one run and those that repeat it.
            let is_other: bool = example.plan.seed != goal.example.plan.seed || self.dice.random_ratio(1, 10);
            let faults_before: usize = example.plan.faults.partition_point(|fault| fault.at <= sample.time);
            if is_other && faults_before < MOST_FAULTS + self.base.faults.len() {
                *goal = Goal { runs: goal.runs, ..new };
            }
        }
    }

    /// The number of different things that the runs so far have reached.
    pub fn goals(&self) -> usize {
        self.positions.len()
    }

    pub fn next(&mut self) -> Plan {
        // A person can copy a seed of 32 bits.
        let [seed, ties] = [(); 2].map(|()| u64::from(self.dice.random::<u32>()));
        let fresh = Plan { seed, ties: Some(ties), ..self.base.clone() };
        if self.scope.kinds.is_empty() {
            return fresh;
        }
        let mut mix = Mix::new(self.scope, &mut self.dice);
        let goal: Option<Goal> = self.rare_goal();
        if let Some(goal) = goal.as_ref().filter(|_| self.dice.random_bool(IMITATED)) {
            mix = mix.like(&goal.example.plan.faults, &mut self.dice);
        }
        let (start, faults): (Plan, Vec<Fault>) = match goal.filter(|_| self.dice.random_bool(CONTINUED)) {
            Some(goal) => {
                (Plan { until: self.base.until, ..goal.example.plan.clone() }, self.continuation(&goal, &mix))
            }
            None => (fresh, mix.schedule(&mut self.dice)),
        };
        start.with_faults([self.base.faults.clone(), faults].concat())
    }

    fn rare_goal(&mut self) -> Option<Goal> {
        let is_of_conditions: bool = !self.goals[1].is_empty() && self.dice.random_bool(OF_CONDITIONS);
        let goals: &[Goal] = &self.goals[usize::from(is_of_conditions)];
        let rivals = (0..RIVALS).filter_map(|_| goals.choose(&mut self.dice));
        rivals.min_by_key(|goal| goal.runs).cloned()
    }

    /// The faults of a goal's example, with a few more around its occasion.
    fn continuation(&mut self, goal: &Goal, mix: &Mix<'_>) -> Vec<Fault> {
        let Example { plan, conditions } = &*goal.example;
        let (share, most) = AT_A_LATER_CONDITION;
        let later: &[Occasion] = &conditions[conditions.partition_point(|other| other.time <= goal.occasion.time)..];
        let other: Option<&Occasion> = later[..later.len().min(most)].choose(&mut self.dice);
        let occasion: Occasion = *other.filter(|_| self.dice.random_bool(share)).unwrap_or(&goal.occasion);

        let keeps_later: bool = self.dice.random();
        let is_kept = |fault: &&Fault| (keeps_later || fault.at <= occasion.time) && !self.base.faults.contains(fault);
        let kept = plan.faults.iter().filter(is_kept).take(MOST_FAULTS).cloned();
        kept.chain(mix.around(&mut self.dice, occasion)).collect()
    }
}
