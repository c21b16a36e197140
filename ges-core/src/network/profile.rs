//! Values that change with simulated time by a table. A profile is a function of time, so it needs no events.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use crate::time::ticks;
use crate::{Error, Result, Time, hash};

/// A table of times and values, for the speed or the state of a host or for a link. Each value holds until the next.
///
/// Before the first entry, the host or the link is on, and as it was declared. In a profile of states, 0 is off and 1 is on.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    entries: Arc<[(Time, f64)]>,
    /// The period in nanoseconds, or 0 if the last value holds for ever.
    period: u64,
}

fn seconds(from: Time, to: Time) -> f64 {
    (to.as_nanos() - from.as_nanos()) as f64 / 1e9
}

impl Profile {
    /// The profile with these entries. Of several at one time, the last counts.
    ///
    /// # Errors
    ///
    /// If a time is before the one ahead of it, or a value is negative or not finite.
    pub fn new(entries: impl IntoIterator<Item = (Time, f64)>) -> Result<Self> {
        let mut kept: Vec<(Time, f64)> = Vec::new();
        for (time, value) in entries {
            if !(0.0..=f64::MAX).contains(&value) {
                return Err(Error::input(format_args!(
                    "a profile has the value {value} at {time}, but needs 0 or more"
                )));
            }
            if let Some((before, _)) = kept.last().filter(|(before, _)| *before > time) {
                return Err(Error::input(format_args!("a profile has {time} after {before}, but its times must rise")));
            }
            kept.pop_if(|(before, _)| *before == time);
            kept.push((time, value));
        }
        Ok(Self { entries: kept.into(), period: 0 })
    }

    /// Repeats each entry after every `period`.
    ///
    /// # Errors
    ///
    /// If the period is zero, or shorter than the time from the first entry to the last.
    pub fn repeating(self, period: Duration) -> Result<Self> {
        let span: Duration = self.entries.first().zip(self.entries.last()).map_or(Duration::ZERO, |(a, b)| b.0 - a.0);
        if period.is_zero() || period < span {
            let cause =
                format_args!("a profile has a period of {period:?}, but needs one above 0 for entries over {span:?}");
            return Err(Error::input(cause));
        }
        Ok(Self { period: if self.entries.is_empty() { 0 } else { ticks(period) }, ..self })
    }

    /// The value at a time, or `None` before the first entry.
    #[must_use]
    pub fn at(&self, time: Time) -> Option<f64> {
        self.step(time).0
    }
}

#[doc(hidden)]
impl Profile {
    /// The value at a time, and the time of the next entry, or [`Time::MAX`].
    #[must_use]
    pub fn step(&self, time: Time) -> (Option<f64>, Time) {
        let Some(&(first, _)) = self.entries.first().filter(|(first, _)| *first <= time) else {
            return (None, self.entries.first().map_or(Time::MAX, |(first, _)| *first));
        };
        let rounds: u64 = (time.as_nanos() - first.as_nanos()).checked_div(self.period).unwrap_or(0);
        let shift: u64 = rounds * self.period;
        let after: usize = self.entries.partition_point(|(at, _)| at.as_nanos() <= time.as_nanos() - shift);
        let next: u64 = match self.entries.get(after) {
            Some((next, _)) => next.as_nanos(),
            None if self.period > 0 => first.as_nanos().saturating_add(self.period),
            None => u64::MAX,
        };
        (Some(self.entries[after - 1].1), Time::from_nanos(next.saturating_add(shift)))
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.entries.iter().map(|(_, value)| *value)
    }

    /// When a round has passed that began at `time`, or with the first entry if that is later.
    fn end_of_round(&self, time: Time) -> Time {
        let start: Time = self.entries.first().map_or(time, |(first, _)| time.max(*first));
        if self.period == 0 { Time::MAX } else { start.saturating_add(Duration::from_nanos(self.period)) }
    }

    /// The integral of a function of the value over seconds. The value is 1 before the first entry.
    pub fn integral(&self, mut from: Time, to: Time, of_value: &dyn Fn(f64) -> f64) -> f64 {
        let mut sum: f64 = 0.0;
        while from < to {
            let (value, next) = self.step(from);
            let rounds: u64 = (to.as_nanos() - from.as_nanos()).checked_div(self.period).unwrap_or(0);
            if rounds > 1 && value.is_some() {
                sum += rounds as f64 * self.integral(from, self.end_of_round(from), of_value);
                from = Time::from_nanos(from.as_nanos() + rounds * self.period);
            } else {
                sum += of_value(value.unwrap_or(1.0)) * seconds(from, next.min(to));
                from = next;
            }
        }
        sum
    }

    /// The time at which the [integral](Self::integral) of the value from `from` on reaches `amount`, or [`Time::MAX`].
    #[must_use]
    pub fn time_of_integral(&self, mut from: Time, mut amount: f64) -> Time {
        let mut skips_from: Time = self.end_of_round(from);
        while amount > 0.0 && from < Time::MAX {
            if from >= skips_from {
                skips_from = Time::MAX;
                let per_round: f64 = self.integral(from, self.end_of_round(from), &|value| value);
                let rounds: f64 = ((amount / per_round).floor() - 1.0).max(0.0);
                from = from.saturating_add(Duration::from_nanos((rounds as u64).saturating_mul(self.period)));
                amount -= if from < Time::MAX { rounds * per_round } else { 0.0 };
                continue;
            }
            let (value, next) = self.step(from);
            let value: f64 = value.unwrap_or(1.0);
            // An amount that is short by a rounding error must not wait out a value of 0.
            if value * (seconds(from, next) + 0.5e-9) >= amount {
                return from.saturating_add(Duration::from_nanos((amount / value * 1e9).round() as u64)).min(next);
            }
            amount -= value * seconds(from, next);
            from = next;
        }
        from
    }

    /// The first time after this one at which a profile of states goes from on to off or back, or [`Time::MAX`].
    #[must_use]
    pub fn next_switch(&self, time: Time) -> Time {
        let (value, mut next) = self.step(time);
        let last: Time = self.end_of_round(time);
        while next <= last && next < Time::MAX {
            let (later, after) = self.step(next);
            if (later == Some(0.0)) != (value == Some(0.0)) {
                return next;
            }
            next = after;
        }
        Time::MAX
    }

    /// The first of these times at which the value is 0.
    #[must_use]
    pub fn first_zero(&self, times: RangeInclusive<Time>) -> Option<Time> {
        let (mut time, last) = times.into_inner();
        let last: Time = last.min(self.end_of_round(time));
        while time <= last && time < Time::MAX {
            let (value, next) = self.step(time);
            if value == Some(0.0) {
                return Some(time);
            }
            time = next;
        }
        None
    }

    #[must_use]
    pub fn fingerprint(&self) -> u64 {
        self.entries
            .iter()
            .fold(self.period, |sum, (time, value)| hash::fold_pair(sum, time.as_nanos(), value.to_bits()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secs;

    fn at(seconds: u64) -> Time {
        Time::ZERO + secs(seconds)
    }

    /// 1 until 2 s. From then on, each 5 s have 3 s of 0.5 and 2 s of 0.
    fn periodic() -> Profile {
        Profile::new([(at(2), 7.0), (at(2), 0.5), (at(5), 0.0)]).unwrap().repeating(secs(5)).unwrap()
    }

    #[test]
    fn a_value_holds_until_the_next_entry_of_this_round_or_the_next() {
        let steps = [1, 2, 6, 7, 1000].map(|time| periodic().step(at(time)));
        assert_eq!(
            steps,
            [(None, at(2)), (Some(0.5), at(5)), (Some(0.0), at(7)), (Some(0.5), at(10)), (Some(0.0), at(1002))]
        );
        assert_eq!(Profile::new([(at(2), 3.0)]).unwrap().step(at(9)), (Some(3.0), Time::MAX));
        assert_eq!([4, 5].map(|last| periodic().first_zero(at(0)..=at(last))), [None, Some(at(5))]);
        assert_eq!(
            Profile::new([(at(0), 1.0)]).unwrap().repeating(secs(1)).unwrap().first_zero(at(0)..=Time::MAX),
            None
        );
    }

    #[test]
    fn an_integral_over_a_billion_rounds_and_its_inverse_take_no_steps_through_them() {
        let [end, amount] = [2 + 5 * 1_000_000_000 + 1, 2 + 1_500_000_000];
        assert_eq!(periodic().integral(at(0), at(end), &|value| value), amount as f64 + 0.5);
        assert_eq!(periodic().time_of_integral(at(0), amount as f64 + 0.5), at(end));
        let stopped = Profile::new([(at(1), 0.0)]).unwrap();
        for profile in [stopped.clone(), stopped.repeating(secs(1)).unwrap()] {
            assert_eq!([1.0, 1.5].map(|amount| profile.time_of_integral(at(0), amount)), [at(1), Time::MAX]);
        }
    }

    #[test]
    fn an_integral_that_is_complete_but_for_rounding_ends_before_a_pause() {
        assert_eq!(Profile::new([(at(0), 0.7), (at(3), 0.0)]).unwrap().time_of_integral(at(0), 2.1), at(3));
    }

    #[test]
    fn entries_that_keep_the_state_are_no_switches() {
        assert_eq!([0, 5, 7].map(|time| periodic().next_switch(at(time))), [at(5), at(7), at(10)]);
        let always_on = Profile::new([(at(0), 1.0)]).unwrap().repeating(crate::nanos(1)).unwrap();
        assert_eq!(always_on.next_switch(at(0)), Time::MAX);
    }

    #[test]
    fn falling_times_negative_values_and_short_periods_are_refused() {
        assert!(Profile::new([(at(2), 1.0), (at(1), 1.0)]).is_err());
        assert!([-1.0, f64::NAN, f64::INFINITY].into_iter().all(|value| Profile::new([(at(0), value)]).is_err()));
        assert!([0, 2].into_iter().all(|period| periodic().repeating(secs(period)).is_err()));
    }
}
