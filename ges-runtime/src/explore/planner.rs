//! Chooses the plan of each run, from what the earlier runs have reached.
//!
//! A run repeats exactly until its schedule differs. So a fault can be put just after an event that few runs have had, such as a
//! vote, into the very run that has had it.

use std::rc::Rc;

use ges_core::engine::{Feature, Occasion};
use ges_core::{Fault, Time};
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use super::generate::{Dice, MOST_FAULTS, Mix};
use super::scope::Scope;
use super::trial::Plan;

/// The share of the runs that build on an earlier one.
const GUIDED: f64 = 0.6;
/// The rarest of so many random goals is built on.
const RIVALS: usize = 6;
/// Counts from two to the power of this on are not told apart.
const HIGHEST_LEVEL: u32 = 4;
/// A model that ends by itself may never do so after a fault. It gets so many times as long as its first run, and these nanoseconds.
const PATIENCE: (u64, u64) = (100, 60_000_000_000);

/// A feature at one order of magnitude of its count.
struct Goal {
    /// The number of runs that have reached it.
    runs: u64,
    /// One of those, and where it has had the feature.
    holder: Rc<Plan>,
    occasion: Occasion,
}

pub(super) struct Planner<'a> {
    scope: &'a Scope,
    /// The plan of the first run, with the end of all others.
    base: Plan,
    dice: Dice,
    is_guided: bool,
    goals: Vec<Goal>,
    positions: FxHashMap<(u64, u32), usize>,
}

impl<'a> Planner<'a> {
    pub fn new(scope: &'a Scope, mut base: Plan, is_guided: bool) -> Self {
        base.until.get_or_insert(Time::from_nanos(scope.span.saturating_mul(PATIENCE.0).saturating_add(PATIENCE.1)));
        let dice = Dice::seed_from_u64(base.seed);
        Self { scope, base, dice, is_guided, goals: Vec::new(), positions: FxHashMap::default() }
    }

    /// Takes note of a run. The order of these calls and of those of [`next`](Self::next) decides all further plans.
    pub fn learn(&mut self, plan: Plan, features: &[Feature]) {
        let plan: Rc<Plan> = Rc::new(plan);
        for &Feature { id, count, sample } in features.iter().filter(|_| self.is_guided) {
            let new = Goal { runs: 1, holder: Rc::clone(&plan), occasion: sample };
            let position: usize =
                *self.positions.entry((id, count.ilog2().min(HIGHEST_LEVEL))).or_insert(self.goals.len());
            let Some(goal) = self.goals.get_mut(position) else {
                self.goals.push(new);
                continue;
            };
            goal.runs += 1;
            // Holders change, so that the search does not stay with one run. Those with few faults leave room for more.
            if plan.faults.len() <= goal.holder.faults.len() || self.dice.random_ratio(1, 4) {
                *goal = Goal { runs: goal.runs, ..new };
            }
        }
    }

    pub fn next(&mut self) -> Plan {
        // A scenario file holds any seed below 2^63, and a person can copy one of 32 bits.
        let [seed, ties] = [(); 2].map(|()| u64::from(self.dice.random::<u32>()));
        let fresh = Plan { seed, ties: Some(ties), ..self.base.clone() };
        if self.scope.kinds.is_empty() {
            return fresh;
        }
        let mix = Mix::new(self.scope, &mut self.dice);
        if !self.goals.is_empty() && self.dice.random_bool(GUIDED) {
            return self.build_on_a_goal(&mix);
        }
        fresh.with_faults([self.base.faults.clone(), mix.schedule(&mut self.dice)].concat())
    }

    fn build_on_a_goal(&mut self, mix: &Mix<'_>) -> Plan {
        let rivals = (0..RIVALS).map(|_| &self.goals[self.dice.random_range(0..self.goals.len())]);
        let Goal { holder, occasion, .. } = rivals.min_by_key(|goal| goal.runs).expect("there are rivals");
        let keeps_later: bool = self.dice.random();
        let is_kept = |fault: &&Fault| (keeps_later || fault.at <= occasion.time) && !self.base.faults.contains(fault);
        let mut faults: Vec<Fault> = holder.faults.iter().filter(is_kept).cloned().collect();
        faults.extend(mix.around(&mut self.dice, *occasion));
        faults.sort_by_key(|fault| fault.at);
        faults.truncate(MOST_FAULTS);
        Plan { until: self.base.until, ..holder.with_faults([self.base.faults.clone(), faults].concat()) }
    }
}
