//! Values as people write them, with units, and as serde has them.

use std::time::Duration;

use ges_core::Time;
use humantime::DurationError;
use serde_json::{Value, json};

pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    const USAGE: &str = "write a duration with its unit, such as 25ms, 1.5s or 2h";
    const OUT_OF_RANGE: &str = "it is too large or too fine; a duration is a whole number of nanoseconds below 2^64 s";
    // The parts are added up here, since `humantime` panics where they come to exactly 2^64 seconds.
    let mut sum = Duration::ZERO;
    for part in duration_parts(text.trim()) {
        let duration = humantime::parse_duration(part).map_err(|cause| match cause {
            DurationError::NumberOverflow => OUT_OF_RANGE.to_owned(),
            DurationError::UnknownUnit { unit, .. } if !unit.is_empty() => {
                format!("{unit:?} is no unit of time; {USAGE}")
            }
            _ => USAGE.to_owned(),
        })?;
        sum = sum.checked_add(duration).ok_or(OUT_OF_RANGE)?;
    }
    Ok(sum)
}

/// Splits a text such as `1h 30min` before each number that follows a unit.
fn duration_parts(text: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut has_unit = false;
    for (at, character) in text.char_indices() {
        if has_unit && character.is_ascii_digit() {
            parts.push(&text[start..at]);
            start = at;
            has_unit = false;
        }
        has_unit |= character.is_alphabetic();
    }
    parts.push(&text[start..]);
    parts
}

pub(super) fn parse_time(text: &str) -> Result<Time, String> {
    Time::ZERO.checked_add(parse_duration(text)?).ok_or_else(|| "the simulated clock ends after 584 years".to_owned())
}

/// Writes a duration as one word, which [`parse_duration`] reads back exactly.
pub(super) fn duration_text(duration: Duration) -> String {
    match (duration.as_secs(), duration.subsec_nanos()) {
        (secs, 0) => format!("{secs}s"),
        (0, _) => format!("{duration:?}").replace('µ', "u"),
        (secs, nanos) => format!("{secs}.{}s", format!("{nanos:09}").trim_end_matches('0')),
    }
}

pub(super) fn time_text(time: Time) -> String {
    duration_text(time - Time::ZERO)
}

pub(super) fn as_duration(value: &Value) -> Option<Duration> {
    value.as_object().filter(|fields| fields.len() == 2).and_then(|_| serde_json::from_value(value.clone()).ok())
}

/// Returns a copy of `value` that has each duration as text.
pub(super) fn readable(value: &Value) -> Value {
    match value {
        _ if let Some(duration) = as_duration(value) => duration_text(duration).into(),
        Value::Array(items) => items.iter().map(readable).collect(),
        Value::Object(fields) => fields.iter().map(|(name, field)| (name.clone(), readable(field))).collect(),
        other => other.clone(),
    }
}

/// Writes a value as it would follow `--set key=`.
pub(super) fn text(value: &Value) -> String {
    match readable(value) {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

/// Reads a number, with or without a unit. A value such as 1e6 becomes an integer, as far as a float can tell.
pub(super) fn amount(text: &str) -> Option<Value> {
    let plain = |text: &str| text.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    let percent = || plain(&format!("{}e-2", text.trim().strip_suffix('%')?.trim_end()));
    let number = plain(text).or_else(percent).or_else(|| ges_net::read_amount(text.trim()))?;
    Some(if number.fract() == 0.0 && number.abs() < 2_f64.powi(53) { (number as i64).into() } else { number.into() })
}

/// Reads the texts in `value` that stand where `old` has a duration or a number. Where `old` has no value to show the
/// type, the texts are read only with `guess`.
fn with_units(value: &Value, old: &Value, guess: bool) -> Value {
    match value {
        Value::String(text) => {
            let duration = || parse_duration(text).ok().map(|duration| json!(duration));
            let read = match old {
                Value::Number(_) => amount(text),
                _ if as_duration(old).is_some() => duration(),
                Value::Null if guess => duration().or_else(|| amount(text)),
                _ => None,
            };
            read.unwrap_or_else(|| value.clone())
        }
        Value::Array(items) => {
            (items.iter().enumerate()).map(|(at, it)| with_units(it, old.get(at).unwrap_or(&old[0]), guess)).collect()
        }
        Value::Object(fields) => {
            fields.iter().map(|(key, it)| (key.clone(), with_units(it, &old[key], guess))).collect()
        }
        other => other.clone(),
    }
}

/// Whether a value is the word `none`, in any letter case.
pub(super) fn is_none(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case("none"))
}

/// What `text` may mean for a parameter whose value was `old`, the likeliest first.
pub(super) fn readings(text: &str, old: &Value) -> Vec<Value> {
    let verbatim = Value::from(text);
    if as_duration(old).is_some() && text != "null" && !is_none(&verbatim) {
        return vec![parse_duration(text).map_or(verbatim, |duration| json!(duration))];
    }
    let written = serde_json::from_str::<Value>(text).ok().or_else(|| bare_list(text));
    let mut readings = Vec::from_iter((old.is_string() && text != "null").then(|| verbatim.clone()));
    readings.extend(written.iter().flat_map(|value| [false, true].map(|guess| with_units(value, old, guess))));
    readings.extend(amount(text));
    readings.extend(parse_duration(text).ok().filter(|_| !old.is_number()).map(|duration| json!(duration)));
    readings.push(verbatim);
    // The text may be a variant or a truth value in another letter case.
    let lower = text.trim().to_lowercase();
    let capital: String = lower.chars().take(1).flat_map(char::to_uppercase).chain(lower.chars().skip(1)).collect();
    readings.extend(lower.parse::<bool>().ok().map(Value::from).into_iter().chain([lower.into(), capital.into()]));
    readings
}

/// Reads a list that is not JSON, because its items have units or are words without quotes.
fn bare_list(text: &str) -> Option<Value> {
    let items = text.trim().strip_prefix('[')?.strip_suffix(']')?.split(',');
    Some(items.map(|item| serde_json::from_str(item).unwrap_or_else(|_| Value::from(item.trim()))).collect())
}

/// `value` with about `digits` significant digits, and no needless zeros.
pub(super) fn number(value: f64, digits: i32) -> String {
    let magnitude = if value == 0.0 { 0 } else { ges_core::math::log10(value.abs()).floor() as i32 };
    if !(-6..15).contains(&magnitude) {
        return format!("{value:.*e}", digits as usize - 1);
    }
    let text = format!("{value:.*}", (digits - 1 - magnitude).max(0) as usize);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

/// The start of a text that may be too long for a message.
pub(super) fn shortened(text: &str) -> String {
    const MOST_CHARACTERS: usize = 200;
    text.char_indices().nth(MOST_CHARACTERS).map_or_else(|| text.to_owned(), |(at, _)| format!("{}…", &text[..at]))
}

/// Replaces the control characters in a name, which a terminal would obey and XML does not allow.
pub(super) fn printable(name: &str) -> String {
    name.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_just_beyond_the_longest_is_refused() {
        for text in ["18446744073709551615s 1000ms", "18446744073709551615.5s0.5s", "18446744073709551616s"] {
            assert!(parse_duration(text).unwrap_err().contains("too large"), "{text}");
        }
        assert_eq!(parse_duration("18446744073709551615s 999999999ns"), Ok(Duration::MAX));
        assert_eq!(parse_duration("1h 30 min1.5s 500 µs"), Ok(Duration::from_micros(5_401_500_500)));
    }

    #[test]
    fn every_duration_is_read_back_from_its_text() {
        let digits = (0..20).flat_map(|power| [1, 7, 123_456_789].map(|it| 10_u64.pow(power).saturating_mul(it)));
        for duration in digits.flat_map(|nanos| [nanos, nanos - 1, nanos / 3]).map(Duration::from_nanos) {
            assert_eq!(parse_duration(&duration_text(duration)), Ok(duration), "{}", duration_text(duration));
        }
    }
}
