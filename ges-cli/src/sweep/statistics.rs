//! The mean, the variance and Student's t, with the same result on every CPU.
//!
//! They decide how many replications a sweep runs. The `statrs` crate has them too, but calls the platform's `ln` and
//! `exp` as soon as any crate in the program turns on the feature `std` of `thiserror`.

use std::f64::consts::FRAC_2_PI;

use ges_core::math;

/// The 97.5th percentile of the standard normal distribution.
const NORMAL_QUANTILE: f64 = 1.959_963_984_540_054;

/// From this many degrees of freedom on, the expansion in their inverse is within 1e-12 of Student's t.
const MANY_DEGREES: usize = 300;

/// The running mean and the sum of squared deviations from it, by Welford's method.
#[derive(Default)]
pub(super) struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut moments = Self::default();
        for value in values {
            let deviation = value - moments.mean;
            moments.count += 1.0;
            moments.mean += deviation / moments.count;
            moments.squares += deviation * (value - moments.mean);
        }
        moments
    }

    /// The mean of no values is NaN.
    pub fn mean(&self) -> f64 {
        if self.count < 1.0 { f64::NAN } else { self.mean }
    }

    /// The variance of a sample, which is NaN for fewer than two values.
    pub fn variance(&self) -> f64 {
        if self.count < 2.0 { f64::NAN } else { self.squares / (self.count - 1.0) }
    }
}

/// The `t` such that 95% of Student's distribution lies between `-t` and `t`. It is NaN without degrees of freedom.
pub(super) fn students_t_95(degrees: usize) -> f64 {
    match degrees {
        0 => f64::NAN,
        1..MANY_DEGREES => by_bisection(degrees),
        _ => by_expansion(degrees),
    }
}

fn by_bisection(degrees: usize) -> f64 {
    let mut low = NORMAL_QUANTILE;
    // The quantile is largest for one degree of freedom, where it is 12.7.
    let mut high: f64 = 13.0;
    loop {
        let middle = low.midpoint(high);
        if middle == low || middle == high {
            return middle;
        }
        if share_within(middle, degrees) < 0.95 { low = middle } else { high = middle }
    }
}

/// The share of Student's distribution between `-t` and `t`, as a finite series in the cosine of `atan(t / √degrees)`.
fn share_within(t: f64, degrees: usize) -> f64 {
    let angle = math::atan(t / (degrees as f64).sqrt());
    let (sine, cosine) = math::sin_cos(angle);
    let is_even = degrees.is_multiple_of(2);
    let mut term: f64 = if is_even { 1.0 } else { cosine };
    let mut sum: f64 = 0.0;
    for power in (degrees % 2..degrees - 1).step_by(2) {
        sum += term;
        term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
    }
    if is_even { sine * sum } else { FRAC_2_PI * (angle + sine * sum) }
}

/// Fisher's expansion around the normal quantile, to the fourth power of `1 / degrees`.
fn by_expansion(degrees: usize) -> f64 {
    let z = NORMAL_QUANTILE;
    let square = z * z;
    let coefficients: [f64; 5] = [
        1.0,
        (square + 1.0) / 4.0,
        ((5.0 * square + 16.0) * square + 3.0) / 96.0,
        (((3.0 * square + 19.0) * square + 17.0) * square - 15.0) / 384.0,
        ((((79.0 * square + 776.0) * square + 1482.0) * square - 1920.0) * square - 945.0) / 92160.0,
    ];
    z * coefficients.iter().rev().fold(0.0, |sum, coefficient| sum / degrees as f64 + coefficient)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn students_t_agrees_with_its_closed_forms() {
        let cauchy = (0.475 * std::f64::consts::PI).tan();
        let two_degrees = 0.95 * (2.0_f64 / (1.0 - 0.95 * 0.95)).sqrt();
        assert!((students_t_95(1) - cauchy).abs() < 1e-12);
        assert!((students_t_95(2) - two_degrees).abs() < 1e-13);
    }

    #[test]
    fn the_series_and_the_expansion_agree_where_one_takes_over() {
        for degrees in [MANY_DEGREES, MANY_DEGREES + 1, 1000] {
            assert!((by_bisection(degrees) - by_expansion(degrees)).abs() < 1e-12, "{degrees}");
        }
    }

    #[test]
    fn a_large_offset_does_not_swamp_the_variance() {
        let moments = Moments::of([4.0, 7.0, 13.0, 16.0].into_iter().map(|value| value + 1e9));
        assert_eq!((moments.mean(), moments.variance()), (1e9 + 10.0, 30.0));
        assert!(Moments::of(std::iter::empty()).mean().is_nan());
    }
}
