//! Which run is next, and which runs count.
//!
//! A configuration gets the least number of replications whose interval is narrow enough. Further ones may have been
//! run to keep the cores busy, and do not count. So the tables do not depend on the order in which runs end.

use std::collections::{HashMap, HashSet, VecDeque};

use super::figures::{Figures, is_met};
use super::grid::Key;
use crate::args::{Precision, SweepArgs};

/// The figures of a run, or why it has failed.
pub(super) type Run = Result<Figures, String>;

#[derive(Clone)]
struct Replications {
    /// All replications before this one have ended.
    ended: usize,
    /// All replications before this one have been queued.
    asked: usize,
    /// Whether it is known how many replications count.
    is_settled: bool,
}

pub(super) struct Schedule<'a> {
    args: &'a SweepArgs,
    runs: HashMap<Key, Run>,
    replications: Vec<Replications>,
    queue: VecDeque<Key>,
    running: HashSet<Key>,
    /// The number of configurations that are not settled.
    open: usize,
    /// The number of runs that can be under way at once.
    pub slots: usize,
}

impl<'a> Schedule<'a> {
    pub fn new(args: &'a SweepArgs, configurations: usize, stored: HashMap<Key, Figures>, slots: usize) -> Self {
        let least = args.replications as usize;
        // The queue goes round by round, so that a sweep which is cut short has runs of every configuration.
        let queue = (0..least).flat_map(|replication| (0..configurations).map(move |at| (at, replication)));
        let mut schedule = Self {
            args,
            queue: queue.filter(|key| !stored.contains_key(key)).collect(),
            runs: stored.into_iter().map(|(key, figures)| (key, Ok(figures))).collect(),
            replications: vec![Replications { ended: 0, asked: least, is_settled: false }; configurations],
            running: HashSet::new(),
            open: configurations,
            slots,
        };
        for at in 0..configurations {
            schedule.advance(at);
        }
        schedule
    }

    pub fn next(&mut self) -> Option<Key> {
        while let Some(key @ (at, _)) = self.queue.pop_front() {
            if !self.replications[at].is_settled {
                self.running.insert(key);
                return Some(key);
            }
        }
        None
    }

    pub fn add(&mut self, key: Key, run: Run) {
        self.running.remove(&key);
        self.runs.insert(key, run);
        let (at, _) = key;
        self.advance(at);
    }

    /// The number of runs that are known to be left.
    pub fn left(&self) -> usize {
        self.queue.len() + self.running.len()
    }

    pub fn is_done(&self) -> bool {
        self.open == 0
    }

    fn advance(&mut self, at: usize) {
        let least = self.args.replications as usize;
        let most = self.args.most_replications();
        while !self.replications[at].is_settled && self.runs.contains_key(&(at, self.replications[at].ended)) {
            self.replications[at].ended += 1;
            let ended = self.replications[at].ended;
            if ended >= least && (ended >= most || self.unmet(at).next().is_none() || self.counted(at).all(Run::is_err))
            {
                self.replications[at].is_settled = true;
                self.open -= 1;
            }
        }
        let replications = &mut self.replications[at];
        if !replications.is_settled && replications.ended >= least {
            let wanted = most.min(replications.ended + self.slots.div_ceil(self.open));
            self.queue
                .extend((replications.asked..wanted).map(|it| (at, it)).filter(|key| !self.runs.contains_key(key)));
            replications.asked = replications.asked.max(wanted);
        }
    }

    /// The precisions that a configuration misses, each with whether any of its runs has the figure.
    pub fn unmet(&self, at: usize) -> impl Iterator<Item = (&'a Precision, bool)> {
        let runs: Vec<_> = self.counted(at).flatten().collect();
        let verdicts = self.args.precision.iter().map(move |precision| (precision, is_met(precision, &runs)));
        verdicts.filter(|(_, is_met)| *is_met != Some(true)).map(|(precision, is_met)| (precision, is_met.is_some()))
    }

    /// The name of a figure that has a precision, and that none of the first runs of an unsettled configuration has
    /// had.
    pub fn missing(&self, at: usize) -> Option<&'a str> {
        let replications = &self.replications[at];
        let is_due = !replications.is_settled && replications.ended >= self.args.replications as usize;
        if !is_due {
            return None;
        }
        let (precision, _) = self.unmet(at).find(|(_, has_figure)| !has_figure)?;
        Some(&precision.name)
    }

    pub fn counted(&self, at: usize) -> impl Iterator<Item = &Run> {
        (0..self.replications[at].ended).map(move |replication| &self.runs[&(at, replication)])
    }
}
