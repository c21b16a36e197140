//! The functions that write metrics and the log. A replay repeats neither. Values before the end of the warm-up are
//! left out, and a value that is not finite ends the run with an error.

use std::fmt;

use super::attempt::attempt;
use crate::engine::with_core;
use crate::metrics::Reading;
use crate::{Error, Time};

#[inline]
#[track_caller]
fn measure(name: &str, value: f64, reading: fn(f64) -> Reading) {
    attempt(|core| {
        if !value.is_finite() {
            let cause = format_args!("the metric {name:?} was given {value}");
            return Err(Error::misuse(cause, "measure only finite values; look for a division by zero"));
        }
        core.measure(name, reading(value))
    });
}

/// Adds to a counter.
#[inline]
#[track_caller]
pub fn count(name: &str, amount: u64) {
    attempt(|core| core.measure(name, Reading::Count(amount)));
}

/// Adds to a counter as [`count`] does, but also during the warm-up. It is for facts about the input, such as the lines
/// of a file that set-up has skipped.
#[track_caller]
pub fn count_always(name: &str, amount: u64) {
    attempt(|core| core.measure_after(Time::ZERO, name, Reading::Count(amount)));
}

/// Adds a finite value to a sampled metric, which keeps the count, mean, variance, minimum and maximum.
#[inline]
#[track_caller]
pub fn sample(name: &str, value: f64) {
    measure(name, value, Reading::Sample);
}

/// Adds a value as [`sample`] does, to a metric that also has quantiles.
#[inline]
#[track_caller]
pub fn histogram(name: &str, value: f64) {
    measure(name, value, Reading::Histogram);
}

/// Sets this entity's level of a time-weighted metric, such as the length of its queue.
#[inline]
#[track_caller]
pub fn gauge(name: &str, level: f64) {
    measure(name, level, Reading::Gauge);
}

/// Adds a point to a time series. Every point is kept.
#[inline]
#[track_caller]
pub fn record(name: &str, value: f64) {
    measure(name, value, Reading::Series);
}

/// Gives a warning, which is printed and kept in the outcome. The same text is given only once in a run.
///
/// A warning is for what a user must know about a result, such as a part of an input file that the model does not use.
/// Use `log!` for things that happen repeatedly.
#[track_caller]
pub fn warn(warning: impl fmt::Display) {
    let warning = warning.to_string();
    with_core(|core| core.warn(warning));
}

/// What `log!` expands to.
#[track_caller]
pub fn log(text: fmt::Arguments<'_>) {
    if with_core(|core| core.wants_log()) == Some(true) {
        let text = text.to_string();
        with_core(|core| core.log(text));
    }
}
