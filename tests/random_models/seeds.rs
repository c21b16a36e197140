//! Which models a test runs, and the proof that they were worth running.

use std::collections::BTreeMap;
use std::ops::Range;

use ges::rand::{RngExt, SeedableRng};

pub type Dice = rand_xoshiro::Xoshiro256PlusPlus;

pub fn dice(seed: u64) -> Dice {
    Dice::seed_from_u64(seed)
}

pub fn pick<T: Copy>(dice: &mut impl RngExt, choices: &[T]) -> T {
    choices[dice.random_range(0..choices.len())]
}

/// Folds `input` into `state`, so that any change of value or order shows.
pub fn mix(state: u64, input: u64) -> u64 {
    (state.rotate_left(23) ^ input).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The first `usual` seeds, unless `GES_RANDOM_MODELS` gives a number or a range.
pub fn seeds(usual: u64) -> Range<u64> {
    let Ok(setting) = std::env::var("GES_RANDOM_MODELS") else { return 0..usual };
    let (from, to) = setting.split_once("..").unwrap_or(("0", &setting));
    let number = |text: &str| text.parse().expect("GES_RANDOM_MODELS should be a number, or a range such as 17..18");
    number(from)..number(to)
}

/// How often each thing of interest happened.
#[derive(Debug, Default)]
pub struct Tally(BTreeMap<String, u64>);

impl Tally {
    pub fn add(&mut self, what: &str, times: u64) {
        *self.0.entry(what.to_owned()).or_default() += times;
    }

    pub fn merge(&mut self, other: &Self) {
        for (what, &times) in &other.0 {
            self.add(what, times);
        }
    }

    pub fn get(&self, what: &str) -> u64 {
        self.0.get(what).copied().unwrap_or(0)
    }

    #[track_caller]
    pub fn require(&self, what: &str, least: u64) {
        assert!(least > 0, "a floor of 0 for {what:?} can never fail");
        assert!(self.get(what) >= least, "the models are too tame: fewer than {least} of {what:?} in {self:#?}");
    }
}
