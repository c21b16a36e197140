//! A sum of floats with no rounding on the way, so that the order of its terms cannot matter.

use serde::{Deserialize, Serialize};

/// An exact sum, held as one of Shewchuk's expansions: floats whose bits do not overlap, smallest first, and which add
/// up to the sum.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct ExactSum(Vec<f64>);

/// Returns `a + b` rounded, and the rounding error.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

impl ExactSum {
    pub fn add(&mut self, mut term: f64) {
        self.0.retain_mut(|part| {
            let (sum, lost) = two_sum(term, *part);
            term = sum;
            *part = lost;
            *part != 0.0 && term.is_finite()
        });
        self.0.push(term);
    }

    pub fn add_product(&mut self, a: f64, b: f64) {
        self.add(a * b);
        self.add(a.mul_add(b, -(a * b)));
    }

    pub fn merge(&mut self, other: &Self) {
        for &part in &other.0 {
            self.add(part);
        }
    }

    /// The float nearest to the sum, with ties to even. It is not finite after an overflow.
    pub fn value(&self) -> f64 {
        let mut parts = self.0.iter().rev().copied().filter(|&part| part != 0.0);
        let mut sum = parts.next().unwrap_or(0.0);
        while let Some(part) = parts.next() {
            let (rounded, lost) = two_sum(sum, part);
            sum = rounded;
            if lost != 0.0 {
                // If `lost` is exactly half a unit in the last place, the rounding saw a tie, which the smaller parts
                // break.
                let beyond = sum + 2.0 * lost;
                let pushed = parts.next().is_some_and(|below| (below < 0.0) == (lost < 0.0));
                return if pushed && beyond - sum == 2.0 * lost { beyond } else { sum };
            }
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn equals_the_rounded_integer_sum_in_any_order() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for round in 0..2000 {
            // Small multiples of powers of two make many near ties.
            let most = if round % 2 == 0 { 3 } else { 1 << 50 };
            let mut terms: Vec<i128> =
                (0..8).map(|_| rng.random_range(-most..most) << rng.random_range(0..70)).collect();
            for _ in 0..3 {
                terms.shuffle(&mut rng);
                let (mut left, mut right) = (ExactSum::default(), ExactSum::default());
                terms[..3].iter().for_each(|&term| left.add(term as f64));
                terms[3..].iter().for_each(|&term| right.add(term as f64));
                left.merge(&right);
                assert_eq!(left.value(), terms.iter().sum::<i128>() as f64, "{terms:?}");
            }
        }
    }
}
