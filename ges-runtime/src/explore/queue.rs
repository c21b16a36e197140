//! Gives the results of runs in the order in which those were started, wherever and whenever they end.

use std::collections::{BTreeMap, VecDeque};

use ges_core::Result;

use super::trial::{Plan, Runners, Trial};

pub(super) struct RunQueue<'a> {
    runners: &'a mut dyn Runners,
    /// The number of the next run.
    next: u64,
    under_way: VecDeque<(u64, Plan)>,
    ended: BTreeMap<u64, Trial>,
}

impl<'a> RunQueue<'a> {
    pub fn new(runners: &'a mut dyn Runners) -> Self {
        Self { runners, next: 0, under_way: VecDeque::new(), ended: BTreeMap::new() }
    }

    pub fn len(&self) -> usize {
        self.under_way.len()
    }

    pub fn push(&mut self, plan: Plan) {
        self.runners.start(self.next, plan.clone());
        self.under_way.push_back((self.next, plan));
        self.next += 1;
    }

    /// Waits for the oldest run, if there is one.
    pub fn pop(&mut self) -> Result<Option<(Plan, Trial)>> {
        let Some((number, plan)) = self.under_way.pop_front() else { return Ok(None) };
        loop {
            if let Some(trial) = self.ended.remove(&number) {
                return Ok(Some((plan, trial)));
            }
            self.ended.extend(self.runners.finished()?.into_iter().filter(|(other, _)| *other >= number));
        }
    }

    /// Gives up all runs.
    pub fn clear(&mut self) {
        self.runners.cancel();
        self.under_way.clear();
        self.ended.clear();
    }
}
