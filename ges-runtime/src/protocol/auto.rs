//! Chooses a protocol by trying them.
//!
//! Which is fastest depends on the model, the machine and the transport, and no choice can change a result. So core 0
//! times short spells of each candidate in turn, and the best then runs for a longer spell, which doubles for as long
//! as it keeps winning. The cores change protocols at a barrier.
//!
//! The optimistic protocols need journals, and run a method more than once. So they are candidates only if the user
//! allows that: where windows have long been too thin to be of use, and as the only ones where there is no lookahead.

use std::ops::Range;
use std::time::{Duration, Instant};

use ges_core::engine::SpeculationCost;
use ges_core::{Result, Time};

use super::blocking::Blocking;
use super::channels::NullMessages;
use super::optimistic::{Btb, Optimistic, TimeWarp};
use super::single_core::SingleCore;
use super::standard::Standard;
use super::synchronizer::{EpochMode, Port, ProtocolContext, Synchronizer};
use super::window::Window;
use crate::status::{SpeculationVote, Status};

/// The places of the candidates. The first is `window`.
const CONSERVATIVE: Range<usize> = 0..3;
const OPTIMISTIC: Range<usize> = 3..5;
const SINGLE_CORE: usize = 5;
/// A trial lasts at least this long, and for a multiple of so many steps of core 0.
const TRIAL: (Duration, u32) = (Duration::from_millis(1), 16);
/// An optimistic protocol needs this many times as long, to find its stride.
const WARMING: u32 = 5;
/// Each candidate gets this many trials in a contest, so that one noisy moment does not decide it.
const ROUNDS: usize = 3;
/// A challenger must be this many times as fast as the last winner.
const MARGIN: f64 = 1.05;
/// A winner's spell, in lengths of the contest that it won: at first, and at most.
const REIGN: [u32; 2] = [8, 128];
/// Windows are thin when they hold fewer events than this for each core, once so many events have run.
const THIN: (u64, u64) = (2, 20_000);
/// Of a speculative event's time, about this many seconds are for its record, but no more than half.
const PER_RECORD: f64 = 1e-7;

/// The choosing, apart from any clock.
struct Contest {
    candidates: Range<usize>,
    /// The events per second of each trial so far. The candidates take turns.
    rates: Vec<f64>,
    spent: Duration,
    winner: usize,
    reign: u32,
}

impl Contest {
    fn new(candidates: Range<usize>) -> Self {
        Self { winner: candidates.start, candidates, rates: Vec::new(), spent: Duration::ZERO, reign: 0 }
    }

    fn is_decided(&self) -> bool {
        self.rates.len() == ROUNDS * self.candidates.len()
    }

    fn next_trial(&self) -> (usize, Duration) {
        let candidate = self.candidates.start + self.rates.len() % self.candidates.len();
        (candidate, TRIAL.0 * if OPTIMISTIC.contains(&candidate) { WARMING } else { 1 })
    }

    /// Takes a spell that has ended. Returns who runs next, and for how long at least. A new contest is among
    /// `candidates`.
    fn next(&mut self, events: u64, took: Duration, candidates: Range<usize>) -> (usize, Duration) {
        if self.is_decided() {
            (self.candidates, self.rates, self.spent) = (candidates, Vec::new(), Duration::ZERO);
            return self.next_trial();
        }
        self.rates.push(events as f64 / took.as_secs_f64());
        self.spent += took;
        if !self.is_decided() {
            return self.next_trial();
        }
        let score = |candidate: usize| {
            let own = |round: usize| self.rates[round * self.candidates.len() + candidate - self.candidates.start];
            let mut rates: [f64; ROUNDS] = std::array::from_fn(own);
            rates.sort_by(f64::total_cmp);
            rates[ROUNDS / 2] * if candidate == self.winner { MARGIN } else { 1.0 }
        };
        let winner = self.candidates.clone().max_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(self.winner);
        self.reign = if winner == self.winner { 2 * self.reign } else { 0 }.clamp(REIGN[0], REIGN[1]);
        self.winner = winner;
        (winner, self.spent * self.reign)
    }
}

/// Core 0's part.
struct Judge {
    contest: Contest,
    /// Those of the next contest.
    candidates: Range<usize>,
    /// The number of cores, if the optimistic protocols may join them.
    cores: Option<u64>,
    /// Whether it may leave the model to core 0 alone, and what speculation has cost that.
    may_retreat: bool,
    speculation_cost: SpeculationCost,
    /// Who is to run, from the next barrier on.
    choice: usize,
    /// When its spell began, and the events of all cores by then.
    began: Option<(Instant, u64)>,
    length: Duration,
    steps: u32,
    epochs: u64,
    /// Whether the spell is to end at the next barrier.
    is_over: bool,
}

impl Judge {
    /// `current` runs in the epoch that begins.
    fn open(&mut self, current: usize, events: u64) {
        if let Some((began, before)) = self.began.take_if(|_| self.is_over) {
            let own = events.saturating_sub(before);
            if let Some(cores) = self.cores.filter(|_| self.choice == CONSERVATIVE.start) {
                let is_thin = own < THIN.0 * cores * self.epochs && events >= THIN.1;
                self.candidates.end = if is_thin { OPTIMISTIC.end } else { CONSERVATIVE.end };
            }
            (self.choice, self.length) = match self.contest.is_decided() && self.is_in_vain(own, began.elapsed()) {
                true => (SINGLE_CORE, Duration::MAX),
                false => self.contest.next(own, began.elapsed(), self.candidates.clone()),
            };
            self.is_over = false;
        }
        if self.began.is_none() && current == self.choice {
            (self.began, self.steps, self.epochs) = (Some((Instant::now(), events)), 0, 0);
        }
        self.epochs += 1;
    }

    /// Whether one core would have run these events in less time, going by what they take on core 0.
    fn is_in_vain(&self, events: u64, took: Duration) -> bool {
        let each = self.speculation_cost.running.as_secs_f64() / self.speculation_cost.events as f64;
        self.may_retreat
            && self.speculation_cost.events > 0
            && events as f64 * (each - PER_RECORD.min(each / 2.0)) < took.as_secs_f64()
    }

    /// Whether it needs a barrier.
    fn step(&mut self) -> bool {
        let Some((began, _)) = self.began else { return true };
        self.steps = self.steps.wrapping_add(1);
        self.is_over |= self.steps.is_multiple_of(TRIAL.1) && began.elapsed() >= self.length;
        self.is_over
    }
}

pub(super) struct Auto {
    candidates: [Box<dyn Synchronizer>; SINGLE_CORE + 1],
    /// The first that can run this model.
    first: usize,
    current: usize,
    judge: Option<Judge>,
}

impl Auto {
    pub fn new(context: &ProtocolContext, may_speculate: bool, may_gather: bool) -> Self {
        let candidates: [Box<dyn Synchronizer>; SINGLE_CORE + 1] = [
            Box::new(Window::new(context)),
            Box::new(NullMessages::new(context, Blocking)),
            Box::new(NullMessages::new(context, Standard)),
            Box::new(Optimistic::<TimeWarp>::new(context)),
            Box::new(Optimistic::<Btb>::new(context)),
            Box::new(SingleCore::new()),
        ];
        let contest = Contest::new(if context.lookaheads.is_none() { OPTIMISTIC } else { CONSERVATIVE });
        let (first, length) = contest.next_trial();

        let judge = Judge {
            candidates: contest.candidates.clone(),
            contest,
            cores: may_speculate.then_some(context.cores as u64),
            may_retreat: may_gather && context.lookaheads.is_none(),
            speculation_cost: SpeculationCost::default(),
            choice: first,
            began: None,
            length,
            steps: 0,
            epochs: 0,
            is_over: false,
        };
        Self { candidates, first, current: first, judge: (context.core == 0).then_some(judge) }
    }

    fn chosen(&self, status: &Status) -> usize {
        usize::from(status.choice).clamp(self.first, SINGLE_CORE)
    }
}

impl Synchronizer for Auto {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.current = self.chosen(status);
        self.judge.iter_mut().for_each(|judge| judge.open(self.current, status.events));
        self.candidates[self.current].open(status, horizon)
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        // An optimistic epoch soon ends by itself.
        if self.judge.as_mut().is_some_and(Judge::step) && self.sends_early() && self.mode() == EpochMode::Safe {
            port.request_barrier();
            return None;
        }
        self.candidates[self.current].advance(port)
    }

    fn sends_early(&self) -> bool {
        self.candidates[self.current].sends_early()
    }

    fn choice(&mut self) -> u8 {
        self.judge.as_ref().map_or(0, |judge| judge.choice as u8)
    }

    fn mode(&self) -> EpochMode {
        self.candidates[self.current].mode()
    }

    fn vote(&mut self, port: &mut dyn Port) -> SpeculationVote {
        self.judge.iter_mut().for_each(|judge| judge.speculation_cost = port.speculation_cost());
        self.candidates[self.current].vote(port)
    }

    fn keeps_speculating(&self, status: &Status) -> bool {
        self.chosen(status) == self.current && self.candidates[self.current].keeps_speculating(status)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fastest_gets_nearly_all_the_time_despite_noise_and_after_a_change() {
        let (mut contest, mut spell) = (Contest::new(CONSERVATIVE), (0, TRIAL.0));
        for (rates, best) in [([5e6, 8e6, 6e6], 1), ([9e6, 8e6, 6e6], 0)] {
            let mut times = [0.0; CONSERVATIVE.end];
            for at in 0..100 {
                // Every tenth spell is disturbed.
                let rate = rates[spell.0] / if at % 10 == 4 { 5.0 } else { 1.0 };
                times[spell.0] += if at > 10 { spell.1.as_secs_f64() } else { 0.0 };
                spell = contest.next((rate * spell.1.as_secs_f64()) as u64, spell.1, CONSERVATIVE);
            }
            assert!(times[best] > 0.95 * times.iter().sum::<f64>(), "{times:?}");
        }
    }
}
