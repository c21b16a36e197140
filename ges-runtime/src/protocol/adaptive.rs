//! The hybrid protocol, with a timeout that tunes itself to the highest rate of events.
//!
//! Core 0 tries three timeouts in turn, and its promises tell the others which to use. In *discovery* the three divide
//! a range geometrically, and the range narrows to the neighbours of the best. In *adjustment* they are the best and a
//! random step to each side. Those steps have a Pareto distribution, and a rare one that leaves the allowed range
//! *restarts* the discovery, so the search cannot stay in a local optimum for ever.

use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::channels::{Channels, Policy};
use super::hybrid::Hybrid;
use super::synchronizer::{Port, ProtocolContext};
use crate::transport::Signal;

/// The allowed timeouts, in seconds.
const RANGE: [f64; 2] = [2e-6, 2e-3];
/// Discovery ends when its range is this share of the best timeout.
const NARROW: f64 = 0.2;
/// The smallest step of an adjustment, as a share of the timeout.
const LEAST_STEP: f64 = 0.1;
/// The shape of the distribution of those steps.
const PARETO_SHAPE: f64 = 1.5;
/// How long a timeout is tried at first.
const FIRST_TRIAL: Duration = Duration::from_millis(2);
/// A trial with fewer events than this says nothing. The trials are then made longer, up to a limit, and start again.
const FEW_EVENTS: u64 = 500;
const LONGEST_TRIAL: Duration = Duration::from_secs(2);

/// The search for the best timeout. It reads no clock, so that it can be tested.
struct Tuner {
    /// The ends of the range, and the three candidates between them.
    timeouts: [f64; 5],
    discovering: bool,
    /// The event rates of the candidates that have been tried in this round.
    rates: Vec<f64>,
    rng: Xoshiro256PlusPlus,
}

impl Tuner {
    fn new() -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(0);
        Self { timeouts: divide(RANGE), discovering: true, rates: Vec::new(), rng }
    }

    fn restart(&mut self) {
        self.timeouts = divide(RANGE);
        self.discovering = true;
        self.rates.clear();
    }

    fn candidate(&self) -> Duration {
        Duration::from_secs_f64(self.timeouts[1 + self.rates.len()])
    }

    /// Records the event rate that the current candidate has given.
    fn record(&mut self, rate: f64) {
        self.rates.push(rate);
        if self.rates.len() < 3 {
            return;
        }
        let at = 1 + (0..3).max_by(|&a, &b| self.rates[a].total_cmp(&self.rates[b])).unwrap_or(1);
        let [below, best, above] = [at - 1, at, at + 1].map(|at| self.timeouts[at]);
        self.rates.clear();
        self.discovering &= above - below >= NARROW * best;
        if self.discovering {
            self.timeouts = divide([below, above]);
            return;
        }
        let mut factor = || 1.0 + LEAST_STEP / (1.0 - self.rng.random::<f64>()).powf(1.0 / PARETO_SHAPE);
        self.timeouts = [RANGE[0], best / factor(), best, best * factor(), RANGE[1]];
        if self.timeouts[1] < 0.9 * RANGE[0] || self.timeouts[3] > 1.1 * RANGE[1] {
            self.restart();
        }
    }
}

fn divide([low, high]: [f64; 2]) -> [f64; 5] {
    std::array::from_fn(|at| low * (high / low).powf(at as f64 / 4.0))
}

pub(super) struct Adaptive {
    hybrid: Hybrid,
    /// Only core 0 has a tuner.
    tuner: Option<Tuner>,
    /// For each core, the number of events that it has reported in its last promise.
    events: Vec<u64>,
    /// When the current trial began.
    trial_start: Instant,
    /// The number of events of all cores when the current trial began.
    events_before: u64,
    trial_length: Duration,
}

impl Adaptive {
    pub fn new(context: &ProtocolContext) -> Self {
        let tuner = Tuner::new();
        let hybrid = Hybrid::new(context, tuner.candidate());
        let tuner: Option<Tuner> = (context.core == 0).then_some(tuner);
        Self {
            hybrid,
            tuner,
            events: vec![0; context.cores],
            trial_start: Instant::now(),
            events_before: 0,
            trial_length: FIRST_TRIAL,
        }
    }

    fn tune(&mut self, channels: &mut Channels, port: &dyn Port) {
        let Some(tuner) = &mut self.tuner else { return };
        let before: u64 = self.events_before;
        let took: Duration = self.trial_start.elapsed();
        if took >= self.trial_length {
            self.events[0] = port.events();
            let events: u64 = self.events.iter().sum();
            if events.saturating_sub(before) >= FEW_EVENTS {
                tuner.record((events - before) as f64 / took.as_secs_f64());
            } else {
                self.trial_length = (2 * self.trial_length).min(LONGEST_TRIAL);
                tuner.restart();
            }
            self.trial_start += took;
            self.events_before = events;
            self.hybrid.while_running.timeout = tuner.candidate();
        }
        channels.timeout = self.hybrid.while_running.timeout;
    }
}

impl Policy for Adaptive {
    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port) {
        self.hybrid.running(channels, port);
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        // The promises are sent before any tuning, since other cores wait for them.
        let deadline = self.hybrid.blocked(channels, port);
        self.tune(channels, port);
        deadline
    }

    fn observe(&mut self, from: usize, signal: &Signal) {
        if let Signal::Promise(promise) = signal {
            self.events[from] = promise.events;
            if from == 0 && promise.timeout > 0 {
                self.hybrid.while_running.timeout = Duration::from_nanos(promise.timeout.into());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds the tuner a rate that peaks at one timeout. Returns the candidates.
    fn tune(tuner: &mut Tuner, peak: f64, trials: usize) -> Vec<f64> {
        let trial = |_| {
            let timeout = tuner.candidate().as_secs_f64();
            tuner.record(-(timeout / peak).ln().abs());
            timeout
        };
        (0..trials).map(trial).collect()
    }

    #[test]
    fn discovery_finds_a_peak_and_adjustment_follows_it() {
        let near = |tried: &[f64], peak: f64| tried.iter().filter(|&timeout| (timeout / peak).ln().abs() < 0.4).count();
        for peak in [5e-6, 4e-5, 7e-4] {
            // Each round of three halves the logarithm of the range, from 6.9 to below 0.2.
            let mut tuner = Tuner::new();
            tune(&mut tuner, peak, 3 * 6);
            assert!(!tuner.discovering && (tuner.timeouts[2] / peak).ln().abs() < 0.1, "{:?}", tuner.timeouts);
            assert!(near(&tune(&mut tuner, 1e-4, 600)[300..], 1e-4) > 200);
        }
    }

    #[test]
    fn a_step_out_of_the_range_restarts_the_discovery() {
        let tried = tune(&mut Tuner::new(), RANGE[1], 300);
        let first = divide(RANGE)[1];
        assert!(tried.iter().filter(|&timeout| (timeout / first - 1.0).abs() < 1e-3).count() > 2);
        assert!(tried.iter().all(|timeout| (0.9 * RANGE[0]..=1.1 * RANGE[1]).contains(timeout)));
    }
}
