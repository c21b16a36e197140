//! Chooses a protocol by trying them, for cores that cannot gather: those of several ranks, those whose entities migrate,
//! and those that may speculate.
//!
//! Which protocol is fastest depends on the model, the machine and the transport, and no choice can change a result. So
//! core 0 times short trials of each candidate in turn. The best then runs for a longer period, which doubles for as
//! long as it stays the best. The cores change protocols at a barrier.
//!
//! The optimistic protocols need journals, and run a method more than once. So they are candidates only if the user
//! allows that: where windows have long been too thin to be of use, and as the only ones where there is no lookahead.

use std::ops::Range;
use std::time::{Duration, Instant};

use ges_core::engine::SpeculationCost;
use ges_core::sort;
use ges_core::{Result, Time};

use super::blocking::Blocking;
use super::channels::NullMessages;
use super::horizon::Horizon;
use super::optimistic::{Btb, Optimistic, Probabilistic, RiskRule, TimeWarp};
use super::single_core::SingleCore;
use super::standard::Standard;
use super::synchronizer::{EpochMode, Port, ProtocolContext, Synchronizer, WindowBounds};
use crate::status::{SpeculationVote, Status};
use crate::watch::ProtocolSample;

/// The positions of the candidates in [`Auto::candidates`]. The first has windows.
const CONSERVATIVE: Range<usize> = 0..3;
const OPTIMISTIC: Range<usize> = 3..6;
const PROBABILISTIC: usize = 5;
const SINGLE_CORE: usize = 6;
/// `probabilistic` takes some microseconds to decide on an event, so it is tried only if one takes this many seconds.
const COSTLY_EVENT: f64 = 1e-5;
/// A trial lasts at least this long.
const TRIAL_LENGTH: Duration = Duration::from_millis(1);
/// Core 0 reads the clock once in this many steps, so a period lasts for a multiple of them.
const STEPS_PER_READING: u32 = 16;
/// The trial of an optimistic protocol is this many times as long, since its throttle must adapt first.
const OPTIMISTIC_TRIAL_FACTOR: u32 = 5;
/// It also lasts for about this many events, within this time. A process can be rolled back only once it has a journal, so the
/// first events after a change of protocol are no faster than before it.
const OPTIMISTIC_TRIAL_EVENTS: f64 = 3000.0;
const LONGEST_TRIAL: Duration = Duration::from_millis(100);
/// Each candidate gets this many trials in a comparison, so that one noisy moment does not decide it.
const ROUNDS: usize = 3;
/// Another candidate must be this many times as fast as the last winner to replace it.
const MARGIN: f64 = 1.05;
/// The bounds of a winner's period, as multiples of the time that its comparison took.
const PERIOD_FACTORS: [u32; 2] = [8, 128];
/// Windows are thin when they hold fewer events than this for each core.
const THIN_WINDOW: u64 = 2;
/// Windows count as thin only once this many events have run, or the periods have taken this long.
const WARM_UP_EVENTS: u64 = 20_000;
const WARM_UP_TIME: Duration = Duration::from_millis(100);
/// Of a speculative event's time, about this many seconds are for its record, but no more than half.
const PER_RECORD: f64 = 1e-7;

/// Compares the candidates by their trials. It reads no clock, so that it can be tested.
struct Comparison {
    candidates: Range<usize>,
    /// The events per second of each trial so far. The candidates take turns.
    rates: Vec<f64>,
    spent: Duration,
    winner: usize,
    period_factor: u32,
}

impl Comparison {
    fn new(candidates: Range<usize>) -> Self {
        Self { winner: candidates.start, candidates, rates: Vec::new(), spent: Duration::ZERO, period_factor: 0 }
    }

    fn is_decided(&self) -> bool {
        self.rates.len() == ROUNDS * self.candidates.len()
    }

    fn next_trial(&self) -> (usize, Duration) {
        let candidate = self.candidates.start + self.rates.len() % self.candidates.len();
        if !OPTIMISTIC.contains(&candidate) {
            return (candidate, TRIAL_LENGTH);
        }
        let fastest: Option<f64> = self.rates.iter().copied().reduce(f64::max).filter(|&rate| rate > 0.0);
        let for_events: f64 =
            fastest.map_or(0.0, |rate| (OPTIMISTIC_TRIAL_EVENTS / rate).min(LONGEST_TRIAL.as_secs_f64()));
        (candidate, Duration::from_secs_f64(for_events).max(TRIAL_LENGTH * OPTIMISTIC_TRIAL_FACTOR))
    }

    /// Records a period that has ended. Returns the candidate that runs next, and for how long at least. If a new
    /// comparison begins, it is among `candidates`.
    fn next(&mut self, events: u64, took: Duration, candidates: Range<usize>) -> (usize, Duration) {
        if self.is_decided() {
            self.candidates = candidates;
            self.rates = Vec::new();
            self.spent = Duration::ZERO;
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
            sort::sort_by(&mut rates, f64::total_cmp);
            rates[ROUNDS / 2] * if candidate == self.winner { MARGIN } else { 1.0 }
        };
        let winner = self.candidates.clone().max_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(self.winner);
        self.period_factor =
            if winner == self.winner { 2 * self.period_factor } else { 0 }.clamp(PERIOD_FACTORS[0], PERIOD_FACTORS[1]);
        self.winner = winner;
        (winner, self.spent * self.period_factor)
    }
}

/// Times the periods on core 0, and chooses the protocol of each.
struct Selector {
    comparison: Comparison,
    /// The candidates of the next comparison.
    candidates: Range<usize>,
    /// The number of cores, if the optimistic protocols may become candidates.
    cores: Option<u64>,
    /// Whether all entities may be gathered on core 0.
    may_gather: bool,
    /// What speculation has cost core 0 so far.
    speculation_cost: SpeculationCost,
    /// The candidate that is to run from the next barrier on.
    choice: usize,
    /// When the chosen candidate's period began, and the number of events of all cores by then.
    began: Option<(Instant, u64)>,
    /// The least length of the current period.
    length: Duration,
    /// The length of all periods that have ended.
    spent: Duration,
    steps: u32,
    epochs: u64,
    /// Whether the period is to end at the next barrier.
    is_over: bool,
}

impl Selector {
    /// Notes the start of an epoch under the `current` candidate, after all cores together have run this many `events`.
    fn open(&mut self, current: usize, events: u64) {
        if self.is_over
            && let Some((began, before)) = self.began
        {
            self.began = None;
            let own = events.saturating_sub(before);
            self.spent += began.elapsed();
            if let Some(cores) = self.cores.filter(|_| self.choice == CONSERVATIVE.start) {
                let is_warm: bool = events >= WARM_UP_EVENTS || self.spent >= WARM_UP_TIME;
                let is_thin: bool = own < THIN_WINDOW * cores * self.epochs && is_warm;
                self.candidates.end = if is_thin { OPTIMISTIC.end } else { CONSERVATIVE.end };
            }
            if self.comparison.is_decided() && self.is_slower_than_one_core(own, began.elapsed()) {
                self.choice = SINGLE_CORE;
                self.length = Duration::MAX;
            } else {
                (self.choice, self.length) = self.comparison.next(own, began.elapsed(), self.candidates.clone());
            }
            if self.choice == PROBABILISTIC && !self.comparison.is_decided() && self.event_time() < COSTLY_EVENT {
                (self.choice, self.length) = self.comparison.next(0, Duration::from_nanos(1), self.candidates.clone());
            }
            self.is_over = false;
        }
        if self.began.is_none() && current == self.choice {
            self.began = Some((Instant::now(), events));
            self.steps = 0;
            self.epochs = 0;
        }
        self.epochs += 1;
    }

    /// The seconds that a speculative event has taken on core 0.
    fn event_time(&self) -> f64 {
        self.speculation_cost.running.as_secs_f64() / self.speculation_cost.events.max(1) as f64
    }

    /// Whether one core would have run these events in less time, going by what they take on core 0.
    fn is_slower_than_one_core(&self, events: u64, took: Duration) -> bool {
        let each: f64 = self.event_time();
        self.may_gather
            && self.speculation_cost.events > 0
            && events as f64 * (each - PER_RECORD.min(each / 2.0)) < took.as_secs_f64()
    }

    /// Counts one step of core 0. Returns whether a barrier is needed, to begin or to end a period.
    fn step(&mut self) -> bool {
        let Some((began, _)) = self.began else { return true };
        self.steps = self.steps.wrapping_add(1);
        self.is_over |= self.steps.is_multiple_of(STEPS_PER_READING) && began.elapsed() >= self.length;
        self.is_over
    }
}

pub(super) struct Auto {
    candidates: [Box<dyn Synchronizer>; SINGLE_CORE + 1],
    /// The first candidate that can run this model.
    first: usize,
    current: usize,
    selector: Option<Selector>,
}

impl Auto {
    pub fn new(context: &ProtocolContext, may_speculate: bool, may_gather: bool, risk_rule: RiskRule) -> Self {
        let candidates: [Box<dyn Synchronizer>; SINGLE_CORE + 1] = [
            Box::new(Horizon::new(context)),
            Box::new(NullMessages::new(context, Blocking)),
            Box::new(NullMessages::new(context, Standard)),
            Box::new(Optimistic::new(context, TimeWarp::default())),
            Box::new(Optimistic::new(context, Btb)),
            Box::new(Optimistic::new(context, Probabilistic::new(context, risk_rule))),
            Box::new(SingleCore::new()),
        ];
        let comparison = Comparison::new(if context.lookaheads.is_zero() { OPTIMISTIC } else { CONSERVATIVE });
        let (first, length) = comparison.next_trial();

        let selector = Selector {
            candidates: comparison.candidates.clone(),
            comparison,
            cores: may_speculate.then_some(context.cores as u64),
            may_gather: may_gather && context.lookaheads.is_zero(),
            speculation_cost: SpeculationCost::default(),
            choice: first,
            began: None,
            length,
            spent: Duration::ZERO,
            steps: 0,
            epochs: 0,
            is_over: false,
        };
        Self { candidates, first, current: first, selector: (context.core == 0).then_some(selector) }
    }

    fn chosen(&self, status: &Status) -> usize {
        usize::from(status.choice).clamp(self.first, SINGLE_CORE)
    }
}

impl Synchronizer for Auto {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.current = self.chosen(status);
        if let Some(selector) = &mut self.selector {
            selector.open(self.current, status.events);
        }
        self.candidates[self.current].open(status, horizon)
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        let needs_barrier: bool = self.selector.as_mut().is_some_and(Selector::step);
        // Only a null-message protocol needs the request, since any other epoch ends once a second core has work.
        if needs_barrier && self.sends_early() && self.mode() == EpochMode::Safe {
            port.request_barrier();
            return None;
        }
        self.candidates[self.current].advance(port)
    }

    fn sends_early(&self) -> bool {
        self.candidates[self.current].sends_early()
    }

    fn window(&self) -> Option<WindowBounds> {
        self.candidates[self.current].window()
    }

    fn choice(&mut self) -> u8 {
        self.selector.as_ref().map_or(0, |selector| selector.choice as u8)
    }

    fn mode(&self) -> EpochMode {
        self.candidates[self.current].mode()
    }

    fn vote(&mut self, port: &mut dyn Port) -> SpeculationVote {
        if let Some(selector) = &mut self.selector {
            selector.speculation_cost = port.speculation_cost();
        }
        self.candidates[self.current].vote(port)
    }

    fn keeps_speculating(&self, status: &Status) -> bool {
        self.chosen(status) == self.current && self.candidates[self.current].keeps_speculating(status)
    }

    fn sample(&self) -> ProtocolSample {
        ProtocolSample {
            decisions: self.candidates[PROBABILISTIC].sample().decisions,
            ..self.candidates[self.current].sample()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fastest_gets_nearly_all_the_time_despite_noise_and_after_a_change() {
        let mut comparison = Comparison::new(CONSERVATIVE);
        let mut candidate = 0;
        let mut length = TRIAL_LENGTH;
        for (rates, best) in [([5e6, 8e6, 6e6], 1), ([9e6, 8e6, 6e6], 0)] {
            let mut times = [0.0; CONSERVATIVE.end];
            for at in 0..100 {
                // Every tenth period is disturbed.
                let rate = rates[candidate] / if at % 10 == 4 { 5.0 } else { 1.0 };
                times[candidate] += if at > 10 { length.as_secs_f64() } else { 0.0 };
                (candidate, length) = comparison.next((rate * length.as_secs_f64()) as u64, length, CONSERVATIVE);
            }
            assert!(times[best] > 0.95 * times.iter().sum::<f64>(), "{times:?}");
        }
    }
}
