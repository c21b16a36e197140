//! Simulated time.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The panic message of an overflowing `Time + Duration`. The core reports it as a clock overflow.
pub(crate) const OVERFLOW: &str = "the simulated clock would pass its end, 584 years after the start";

/// A moment of simulated time, in whole nanoseconds since the start of the run.
///
/// Arithmetic is checked. An overflow inside a method ends the run with
/// [`ErrorKind::ClockOverflow`](crate::ErrorKind::ClockOverflow).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(u64);

impl Time {
    /// The start of every run.
    pub const ZERO: Self = Self(0);
    /// The end of the clock, after about 584 years. No event can happen at this time.
    pub const MAX: Self = Self(u64::MAX);

    /// The time `nanos` nanoseconds after the start.
    #[inline]
    #[must_use]
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the start.
    #[inline]
    #[must_use]
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// Seconds since the start.
    #[inline]
    #[must_use]
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// Returns `self + duration`, or `None` if that is past [`Time::MAX`].
    #[inline]
    #[must_use]
    pub fn checked_add(self, duration: Duration) -> Option<Self> {
        let nanos = duration.as_secs().checked_mul(1_000_000_000)?.checked_add(duration.subsec_nanos().into())?;
        self.0.checked_add(nanos).map(Self)
    }

    /// Returns `self + duration`, or [`Time::MAX`] if the sum is past that.
    #[inline]
    #[must_use]
    pub fn saturating_add(self, duration: Duration) -> Self {
        self.checked_add(duration).unwrap_or(Self::MAX)
    }

    /// The time since `earlier`, or zero if `earlier` is after `self`.
    #[inline]
    #[must_use]
    pub const fn saturating_since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// The time that is so long after the start. Beyond the end of the clock, that is [`Time::MAX`].
impl From<Duration> for Time {
    fn from(since_start: Duration) -> Self {
        Self(ticks(since_start))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    #[track_caller]
    fn add(self, duration: Duration) -> Self {
        match self.checked_add(duration) {
            Some(time) => time,
            None => std::panic::panic_any(OVERFLOW),
        }
    }
}

impl AddAssign<Duration> for Time {
    #[inline]
    #[track_caller]
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl Sub for Time {
    type Output = Duration;

    #[inline]
    #[track_caller]
    fn sub(self, earlier: Self) -> Duration {
        assert!(earlier <= self, "cannot subtract {earlier} from {self}: a duration is never negative");
        self.saturating_since(earlier)
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    #[inline]
    #[track_caller]
    fn sub(self, duration: Duration) -> Self {
        let nanos = u64::try_from(duration.as_nanos()).ok().and_then(|nanos| self.0.checked_sub(nanos));
        match nanos {
            Some(nanos) => Self(nanos),
            None => panic!("cannot subtract {duration:?} from {self}: that is before the start of the run"),
        }
    }
}

/// Prints seconds without trailing zeros, as in `121.05 s`. A precision such as `{:.1}` rounds.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = match f.precision() {
            Some(precision) => format!("{:.precision$}", self.as_secs_f64()),
            None => {
                let all = format!("{}.{:09}", self.0 / 1_000_000_000, self.0 % 1_000_000_000);
                all.trim_end_matches('0').trim_end_matches('.').to_owned()
            }
        };
        f.pad_integral(true, "", &format!("{digits} s"))
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A duration in nanoseconds, or `u64::MAX` if it is longer than the clock.
#[inline]
pub(crate) fn ticks(duration: Duration) -> u64 {
    // In this form the compiler sees that `ticks(nanos(n))` is `n`.
    match duration.as_secs() {
        secs @ ..18_446_744_073 => secs * 1_000_000_000 + u64::from(duration.subsec_nanos()),
        _ => u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX),
    }
}

/// A duration in hours.
#[inline]
#[must_use]
pub const fn hours(hours: u64) -> Duration {
    Duration::from_hours(hours)
}

/// A duration in minutes.
#[inline]
#[must_use]
pub const fn minutes(minutes: u64) -> Duration {
    Duration::from_mins(minutes)
}

/// A duration in whole seconds. For a fraction, write `secs(1).mul_f64(1.5)` or `Duration::from_secs_f64(1.5)`.
#[inline]
#[must_use]
pub const fn secs(secs: u64) -> Duration {
    Duration::from_secs(secs)
}

/// A duration in milliseconds.
#[inline]
#[must_use]
pub const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A duration in microseconds.
#[inline]
#[must_use]
pub const fn micros(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

/// A duration in nanoseconds.
#[inline]
#[must_use]
pub const fn nanos(nanos: u64) -> Duration {
    Duration::from_nanos(nanos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn displays_exact_seconds() {
        assert_eq!(Time::ZERO.to_string(), "0 s");
        assert_eq!((Time::ZERO + secs(100)).to_string(), "100 s");
        assert_eq!((Time::ZERO + millis(121_050)).to_string(), "121.05 s");
        assert_eq!((Time::ZERO + nanos(1)).to_string(), "0.000000001 s");
        assert_eq!(format!("{:>8.1}", Time::ZERO + millis(1_260)), "   1.3 s");
    }

    #[test]
    fn a_duration_converts_to_the_time_since_the_start() {
        assert_eq!(Time::from(hours(2) + minutes(3)).as_nanos(), 7380 * 1_000_000_000);
        assert_eq!(Time::from(Duration::MAX), Time::MAX);
    }

    #[test]
    fn addition_is_checked() {
        assert_eq!(Time::ZERO.checked_add(nanos(u64::MAX)), Some(Time::MAX));
        assert_eq!(Time::from_nanos(1).checked_add(nanos(u64::MAX)), None);
        assert_eq!(Time::ZERO.checked_add(Duration::MAX), None);
    }
}
