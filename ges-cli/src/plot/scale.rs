//! The axes of a plot.

use std::ops::Range;

use ges_core::math;
use ges_core::sort;

use crate::values::number;

/// A difference of values beyond this bound may overflow, and one of values below its inverse may vanish.
const LARGEST: f64 = 1e290;

pub(super) struct Scale {
    pub range: Range<f64>,
    is_log: bool,
    pub ticks: Vec<(f64, String)>,
}

/// The least and the greatest of the finite values.
fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let values = values.filter(|value| value.is_finite()).map(|value| value.clamp(-LARGEST, LARGEST));
    values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0))
}

/// Writes a value briefly, as in `2.5M`, with the prefix that suits `largest`.
pub(super) fn short(value: f64, largest: f64, digits: i32) -> String {
    let prefixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1e-6, "µ"), (1e-9, "n")];
    match prefixes.into_iter().find(|&(factor, _)| (factor..factor * 1e3).contains(&largest)) {
        _ if value == 0.0 => "0".to_owned(),
        _ if (1e-3..1e4).contains(&largest) => number(value, digits),
        Some((factor, prefix)) => format!("{}{prefix}", number(value / factor, digits)),
        None => format!("{value:.2e}"),
    }
}

/// The multiples of a step that lie in the range. The step is 1, 2 or 5 times a power of ten, and is the smallest such
/// number that gives at most `most` multiples.
fn round_numbers(range: &Range<f64>, most: usize) -> Vec<f64> {
    let unit = math::powf(10.0, math::log10(range.end - range.start).floor());
    let multiples = |step: f64| {
        // A multiple at an end of the range must not be lost to rounding.
        let first = (range.start / step - 1e-9).ceil() as i64;
        let last = (range.end / step + 1e-9).floor() as i64;
        (first..=last).map(move |count| count as f64 * step)
    };
    let steps = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0].map(|factor: f64| factor * unit);
    let step = steps.into_iter().find(|&step| multiples(step).nth(most).is_none()).unwrap_or(10.0 * unit);
    multiples(step).collect()
}

impl Scale {
    /// A linear scale that holds the `values`, with a `margin` as a share of their span. The lower margin does not take
    /// values of zero or more below zero.
    pub fn linear(values: impl Iterator<Item = f64>, margin: f64, most_ticks: usize) -> Self {
        let (least, most) = extremes(values);
        let size = least.abs().max(most.abs());
        let margin = match most - least {
            _ if size < 1.0 / LARGEST => 1.0,
            span if span <= size * 1e-8 => size / 10.0,
            span => span * margin,
        };
        let range = if least >= 0.0 { (least - margin).max(0.0) } else { least - margin }..most + margin;
        let ticks = round_numbers(&range, most_ticks).into_iter().map(|at| (at, short(at, size + margin, 10)));
        Self { ticks: ticks.collect(), range, is_log: false }
    }

    /// A scale for the values of a parameter, which is logarithmic if they grow by factors.
    pub fn of_steps(values: impl Iterator<Item = f64>) -> Self {
        let mut steps: Vec<_> = values.collect();
        sort::sort_by(&mut steps, f64::total_cmp);
        steps.dedup();
        let (least, most) = extremes(steps.iter().copied());
        if steps.len() < 3 || least < 1.0 / LARGEST || most / least < 16.0 || steps[steps.len() / 2] > most / 3.0 {
            let scale = Self::linear(steps.iter().copied(), 0.05, 8);
            let are_apart = steps.windows(2).all(|pair| pair[1] - pair[0] >= (most - least) / 10.0);
            let ticks = steps.iter().map(|&at| (at, short(at, most.max(-least), 10)));
            return if are_apart { Self { ticks: ticks.collect(), ..scale } } else { scale };
        }
        let margin = math::exp((math::ln(most) - math::ln(least)) * 0.02);
        let ticks = steps.iter().step_by(steps.len().div_ceil(8)).map(|&at| (at, short(at, at, 4))).collect();
        Self { range: least / margin..most * margin, is_log: true, ticks }
    }

    /// A scale for `count` named categories, at the whole numbers from 0.
    pub fn of_names(count: usize, most_ticks: usize, name: impl Fn(usize) -> String) -> Self {
        let ticks = (0..count).step_by(count.div_ceil(most_ticks).max(1)).map(|at| (at as f64, name(at))).collect();
        Self { range: -0.5..count.max(1) as f64 - 0.5, is_log: false, ticks }
    }

    /// The coordinate of a value on an axis that runs `from` one coordinate `to` another.
    pub fn map(&self, value: f64, from: i32, to: i32) -> i32 {
        let [start, end, value] =
            [self.range.start, self.range.end, value].map(|it| if self.is_log { math::ln(it) } else { it });
        from + (((value - start) / (end - start)).clamp(0.0, 1.0) * f64::from(to - from)).round() as i32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_get_a_range_with_distinct_labels() {
        let odd = [0.0, -0.0, 1.0, 1.0 + 1e-7, -3.0, 2.5e6, 1e-7, 5e-324, f64::MAX, f64::MIN, f64::INFINITY, f64::NAN];
        for (a, b) in odd.iter().flat_map(|&a| odd.map(|b| (a, b))) {
            let Scale { range, mut ticks, .. } = Scale::linear([a, b].into_iter(), 0.05, 6);
            let count = ticks.len();
            ticks.dedup_by(|a, b| a.1 == b.1);
            assert!(range.start < range.end && (1..=7).contains(&count) && ticks.len() == count, "{a} {b}: {ticks:?}");
        }
    }

    #[test]
    fn ticks_are_the_closest_round_numbers_that_fit() {
        let labels = |least: f64, most: f64, most_ticks| {
            let ticks = Scale::linear([least, most].into_iter(), 0.0, most_ticks).ticks;
            Vec::from_iter(ticks.into_iter().map(|(_, label)| label)).join(" ")
        };
        assert_eq!(labels(0.0, 100.0, 6), "0 20 40 60 80 100");
        assert_eq!(labels(0.0, 100.0, 5), "0 50 100");
        assert_eq!(labels(-0.1, 0.3, 6), "-0.1 0 0.1 0.2 0.3");
        assert_eq!(labels(1.2e6, 2.9e6, 3), "1.5M 2M 2.5M");
    }

    #[test]
    fn steps_that_double_are_evenly_spaced() {
        let scale = Scale::of_steps([1.0, 2.0, 4.0, 8.0, 16.0].into_iter());
        assert_eq!(scale.map(4.0, 0, 1000), 500);
        assert_eq!(Scale::of_steps([1.0, 11.0, 21.0].into_iter()).map(11.0, 0, 1000), 500);
    }
}
