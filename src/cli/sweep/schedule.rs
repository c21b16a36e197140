//! Which run is next, and which runs count.
//!
//! A configuration gets the least number of replications whose interval is narrow enough. Further ones may have been
//! run to keep the cores busy, and do not count. So the tables do not depend on the order in which runs end.

use std::collections::{HashMap, HashSet, VecDeque};

use super::figures::{Figures, is_met};
use super::grid::Key;
use crate::cli::args::{Precision, SweepArgs};

/// Its figures, or why it has failed.
pub(super) type Run = Result<Figures, String>;

#[derive(Clone)]
struct Standing {
    /// The replications before this have ended.
    ended: usize,
    /// And those before this have been put in line.
    asked: usize,
    /// Once it is known how many count.
    is_settled: bool,
}

pub(super) struct Schedule<'a> {
    args: &'a SweepArgs,
    runs: HashMap<Key, Run>,
    standings: Vec<Standing>,
    line: VecDeque<Key>,
    running: HashSet<Key>,
    /// The configurations that are not settled.
    open: usize,
    /// The runs that can be under way at once.
    slots: usize,
}

impl<'a> Schedule<'a> {
    pub fn new(args: &'a SweepArgs, configurations: usize, stored: HashMap<Key, Figures>, slots: usize) -> Self {
        let least = args.replications as usize;
        // Round by round, so that a sweep which is cut short has runs of every configuration.
        let line = (0..least).flat_map(|replication| (0..configurations).map(move |at| (at, replication)));
        let mut schedule = Self {
            args,
            line: line.filter(|key| !stored.contains_key(key)).collect(),
            runs: stored.into_iter().map(|(key, figures)| (key, Ok(figures))).collect(),
            standings: vec![Standing { ended: 0, asked: least, is_settled: false }; configurations],
            running: HashSet::new(),
            open: configurations,
            slots,
        };
        (0..configurations).for_each(|at| schedule.advance(at));
        schedule
    }

    pub fn next(&mut self) -> Option<Key> {
        let key = std::iter::from_fn(|| self.line.pop_front()).find(|key| !self.standings[key.0].is_settled)?;
        self.running.insert(key);
        Some(key)
    }

    pub fn add(&mut self, key: Key, run: Run) {
        self.running.remove(&key);
        self.runs.insert(key, run);
        self.advance(key.0);
    }

    /// The runs that are known to be left.
    pub fn left(&self) -> usize {
        self.line.len() + self.running.len()
    }

    pub fn is_done(&self) -> bool {
        self.open == 0
    }

    fn advance(&mut self, at: usize) {
        let (least, most) = (self.args.replications as usize, self.args.most_replications());
        while !self.standings[at].is_settled && self.runs.contains_key(&(at, self.standings[at].ended)) {
            self.standings[at].ended += 1;
            let ended = self.standings[at].ended;
            if ended >= least && (ended >= most || self.unmet(at).next().is_none() || self.counted(at).all(Run::is_err))
            {
                self.standings[at].is_settled = true;
                self.open -= 1;
            }
        }
        let standing = &mut self.standings[at];
        if !standing.is_settled && standing.ended >= least {
            let wanted = most.min(standing.ended + self.slots.div_ceil(self.open));
            self.line.extend((standing.asked..wanted).map(|it| (at, it)).filter(|key| !self.runs.contains_key(key)));
            standing.asked = standing.asked.max(wanted);
        }
    }

    /// The precisions that a configuration misses, each with whether any of its runs has the figure.
    pub fn unmet(&self, at: usize) -> impl Iterator<Item = (&'a Precision, bool)> {
        let runs: Vec<_> = self.counted(at).flatten().collect();
        let verdicts = self.args.precision.iter().map(move |precision| (precision, is_met(precision, &runs)));
        verdicts.filter(|(_, is_met)| *is_met != Some(true)).map(|(precision, is_met)| (precision, is_met.is_some()))
    }

    /// A figure that an open configuration is to make precise, and has not had in its first runs.
    pub fn missing(&self, at: usize) -> Option<&'a str> {
        let standing = &self.standings[at];
        let is_due = !standing.is_settled && standing.ended >= self.args.replications as usize;
        is_due
            .then(|| self.unmet(at).find(|(_, has_figure)| !has_figure))
            .flatten()
            .map(|(precision, _)| &*precision.name)
    }

    pub fn counted(&self, at: usize) -> impl Iterator<Item = &Run> {
        (0..self.standings[at].ended).map(move |replication| &self.runs[&(at, replication)])
    }
}
