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
/// The smallest step of an adjustment, as a share of the timeout, and the shape of their distribution.
const STEP: (f64, f64) = (0.1, 1.5);
/// How long a timeout is tried at first.
const FIRST_SAMPLE: Duration = Duration::from_millis(2);
/// A trial with fewer events says nothing. The trials are then made longer, up to a limit, and start again.
const FEW_EVENTS: u64 = 500;
const LONGEST_SAMPLE: Duration = Duration::from_secs(2);

/// The search, apart from any clock.
struct Tuner {
    /// The ends of the range, and the three candidates between them.
    timeouts: [f64; 5],
    discovering: bool,
    /// Those of the candidates that have been tried.
    rates: Vec<f64>,
    rng: Xoshiro256PlusPlus,
}

impl Tuner {
    fn new() -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(0);
        Self { timeouts: divide(RANGE), discovering: true, rates: Vec::new(), rng }
    }

    fn restart(&mut self) {
        (self.timeouts, self.discovering) = (divide(RANGE), true);
        self.rates.clear();
    }

    fn candidate(&self) -> Duration {
        Duration::from_secs_f64(self.timeouts[1 + self.rates.len()])
    }

    /// Takes the rate that the candidate gave.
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
        let mut factor = || 1.0 + STEP.0 / (1.0 - self.rng.random::<f64>()).powf(1.0 / STEP.1);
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
    /// Only core 0 has one.
    tuner: Option<Tuner>,
    /// By core: the events that it has told us of.
    events: Vec<u64>,
    /// When the trial began, and the events of all cores by then.
    trial: (Instant, u64),
    sample: Duration,
}

impl Adaptive {
    pub fn new(context: &ProtocolContext) -> Self {
        let tuner = Tuner::new();
        let (hybrid, tuner) = (Hybrid::new(context, tuner.candidate()), (context.core == 0).then_some(tuner));
        Self { hybrid, tuner, events: vec![0; context.cores], trial: (Instant::now(), 0), sample: FIRST_SAMPLE }
    }

    fn tune(&mut self, channels: &mut Channels, port: &dyn Port) {
        let Some(tuner) = &mut self.tuner else { return };
        let (began, before) = self.trial;
        let took = began.elapsed();
        if took >= self.sample {
            self.events[0] = port.events();
            let events: u64 = self.events.iter().sum();
            if events.saturating_sub(before) >= FEW_EVENTS {
                tuner.record((events - before) as f64 / took.as_secs_f64());
            } else {
                self.sample = (2 * self.sample).min(LONGEST_SAMPLE);
                tuner.restart();
            }
            (self.trial, self.hybrid.0.timeout) = ((began + took, events), tuner.candidate());
        }
        channels.timeout = self.hybrid.0.timeout;
    }
}

impl Policy for Adaptive {
    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port) {
        self.hybrid.running(channels, port);
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        // The promises go first, since others wait for them.
        let deadline = self.hybrid.blocked(channels, port);
        self.tune(channels, port);
        deadline
    }

    fn observe(&mut self, from: usize, signal: &Signal) {
        if let Signal::Promise(promise) = signal {
            self.events[from] = promise.events;
            if from == 0 && promise.timeout > 0 {
                self.hybrid.0.timeout = Duration::from_nanos(promise.timeout.into());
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
