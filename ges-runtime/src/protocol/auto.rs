//! Chooses a protocol by trying them.
//!
//! Which is fastest depends on the model, the machine and the transport, and no choice can change a result. So core 0
//! times short spells of each candidate in turn, and the best then runs for a longer spell, which doubles for as long as
//! it keeps winning. The cores change protocols at a meeting.

use std::time::{Duration, Instant};

use ges_core::{Result, Time};

use super::blocking::Blocking;
use super::channels::NullMessages;
use super::standard::Standard;
use super::window::Window;
use super::{Port, Setting, Synchronizer};
use crate::transport::Status;

const CANDIDATES: usize = 3;
/// A trial lasts at least this long, and for a multiple of so many steps of core 0.
const TRIAL: (Duration, u32) = (Duration::from_millis(1), 16);
/// Each candidate gets this many trials in a contest, so that one noisy moment does not decide it.
const ROUNDS: usize = 3;
/// A winner's spell, in lengths of the contest that it won: at first, and at most.
const REIGN: [u32; 2] = [4, 64];

/// The choosing, apart from any clock.
struct Contest {
    /// The events per second of each trial so far. The candidates take turns.
    rates: Vec<f64>,
    spent: Duration,
    winner: usize,
    reign: u32,
}

impl Contest {
    /// Takes a spell that has ended. Returns who runs next, and for how long at least.
    fn next(&mut self, events: u64, took: Duration) -> (usize, Duration) {
        if self.rates.len() == ROUNDS * CANDIDATES {
            (self.rates, self.spent) = (Vec::new(), Duration::ZERO);
            return (0, TRIAL.0);
        }
        self.rates.push(events as f64 / took.as_secs_f64());
        self.spent += took;
        if self.rates.len() < ROUNDS * CANDIDATES {
            return (self.rates.len() % CANDIDATES, TRIAL.0);
        }
        let median = |candidate: usize| {
            let mut rates: [f64; ROUNDS] = std::array::from_fn(|round| self.rates[round * CANDIDATES + candidate]);
            rates.sort_by(f64::total_cmp);
            rates[ROUNDS / 2]
        };
        let winner = (0..CANDIDATES).max_by(|&a, &b| median(a).total_cmp(&median(b))).unwrap_or(0);
        self.reign = if winner == self.winner { 2 * self.reign } else { 0 }.clamp(REIGN[0], REIGN[1]);
        self.winner = winner;
        (winner, self.spent * self.reign)
    }
}

/// Core 0's part.
struct Judge {
    contest: Contest,
    /// Who is to run, from the next meeting on.
    choice: usize,
    /// When its spell began, and the events of all cores by then.
    began: Option<(Instant, u64)>,
    length: Duration,
    steps: u32,
    /// Whether the spell is to end at the next meeting.
    is_over: bool,
}

impl Judge {
    /// `current` runs in the epoch that begins.
    fn open(&mut self, current: usize, events: u64) {
        if let Some((began, before)) = self.began.take_if(|_| self.is_over) {
            (self.choice, self.length) = self.contest.next(events.saturating_sub(before), began.elapsed());
            self.is_over = false;
        }
        if self.began.is_none() && current == self.choice {
            (self.began, self.steps) = (Some((Instant::now(), events)), 0);
        }
    }

    /// Whether it needs a meeting.
    fn step(&mut self) -> bool {
        let Some((began, _)) = self.began else { return true };
        self.steps = self.steps.wrapping_add(1);
        self.is_over |= self.steps.is_multiple_of(TRIAL.1) && began.elapsed() >= self.length;
        self.is_over
    }
}

pub(super) struct Auto {
    candidates: [Box<dyn Synchronizer>; CANDIDATES],
    current: usize,
    judge: Option<Judge>,
}

impl Auto {
    pub fn new(setting: &Setting) -> Self {
        let candidates: [Box<dyn Synchronizer>; CANDIDATES] = [
            Box::new(Window::new(setting)),
            Box::new(NullMessages::new(setting, Blocking)),
            Box::new(NullMessages::new(setting, Standard)),
        ];
        let contest = Contest { rates: Vec::new(), spent: Duration::ZERO, winner: 0, reign: 0 };
        let judge = Judge { contest, began: None, length: TRIAL.0, steps: 0, choice: 0, is_over: false };
        Self { candidates, current: 0, judge: (setting.core == 0).then_some(judge) }
    }
}

impl Synchronizer for Auto {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.current = usize::from(status.choice).min(CANDIDATES - 1);
        self.judge.iter_mut().for_each(|judge| judge.open(self.current, status.events));
        self.candidates[self.current].open(status, horizon)
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        if self.judge.as_mut().is_some_and(Judge::step) && self.sends_early() {
            port.summon();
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
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fastest_gets_nearly_all_the_time_despite_noise_and_after_a_change() {
        let (mut contest, mut spell) =
            (Contest { rates: Vec::new(), spent: Duration::ZERO, winner: 0, reign: 0 }, (0, TRIAL.0));
        for (rates, best) in [([5e6, 8e6, 6e6], 1), ([9e6, 8e6, 6e6], 0)] {
            let mut times = [0.0; CANDIDATES];
            for at in 0..100 {
                // Every tenth spell is disturbed.
                let rate = rates[spell.0] / if at % 10 == 4 { 5.0 } else { 1.0 };
                times[spell.0] += if at > 10 { spell.1.as_secs_f64() } else { 0.0 };
                spell = contest.next((rate * spell.1.as_secs_f64()) as u64, spell.1);
            }
            assert!(times[best] > 0.95 * times.iter().sum::<f64>(), "{times:?}");
        }
    }
}
