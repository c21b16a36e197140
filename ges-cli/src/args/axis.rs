//! `--vary key=a,b,c`: one dimension of a sweep's grid.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde_json::Value;

use crate::values::{self, amount, duration_text, parse_duration};

/// The most configurations of a sweep, and so the most values of one axis.
pub(crate) const MOST_CONFIGURATIONS: usize = 100_000;

/// A key and the values that it takes in a sweep. It prints in the form in which it is parsed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Axis {
    pub key: String,
    /// Each value as it would follow `--set key=`, or the flag of that key.
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    fn from_str(flag: &str) -> Result<Self, String> {
        let (key, list) =
            flag.split_once('=').ok_or("write a key and its values, as in load=0.5,0.7 or nodes=10..50:10")?;
        let mut values = Vec::new();
        for item in items(list).into_iter().map(str::trim) {
            match (serde_json::from_str::<String>(item), range(item)) {
                _ if item.is_empty() => return Err("a value is missing; write an empty text as \"\"".to_owned()),
                (Ok(text), _) => values.push(text),
                (_, Some(steps)) => values.extend(steps?),
                _ => values.push(item.to_owned()),
            }
            if values.len() > MOST_CONFIGURATIONS {
                return Err(format!("a sweep can have at most {MOST_CONFIGURATIONS} configurations"));
            }
        }
        Ok(Self { key: key.trim().to_owned(), values })
    }
}

impl fmt::Display for Axis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = |text: &str| {
            !text.is_empty()
                && !text.contains("..")
                && text.chars().all(|c| c.is_alphanumeric() || "._-+%/".contains(c))
        };
        let item = |text: &String| if is_plain(text) { text.clone() } else { Value::from(&**text).to_string() };
        write!(f, "{}={}", self.key, Vec::from_iter(self.values.iter().map(item)).join(","))
    }
}

/// Splits at the commas outside of brackets and quotes.
fn items(list: &str) -> Vec<&str> {
    let mut depth: usize = 0;
    let mut is_quoted = false;
    let mut is_escaped = false;
    let is_cut = |c: char| {
        match c {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            '[' | '{' if !is_quoted => depth += 1,
            ']' | '}' if !is_quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        c == ',' && depth == 0 && !is_quoted
    };
    list.split(is_cut).collect()
}

/// The values of `from..to:step`, with both ends. `None` if the text is no range.
fn range(item: &str) -> Option<Result<Vec<String>, String>> {
    let (from, rest) = item.split_once("..")?;
    let (to, step) = rest.trim_start_matches('=').split_once(':').unwrap_or((rest.trim_start_matches('='), ""));
    let is_duration = amount(to).is_none();
    let read = |text: &str| {
        if is_duration { parse_duration(text).ok().map(|it| it.as_nanos() as f64) } else { amount(text)?.as_f64() }
    };
    let from = read(from)?;
    let to = read(to)?;
    let is_whole = item.split("..").all(|end| end.trim_matches(['=', ' ']).parse::<i64>().is_ok());
    let Some(step) = read(step).or((is_whole && step.is_empty()).then_some(1.0)).filter(|&step| step > 0.0) else {
        return Some(Err(format!("`{item}` needs a step above zero, as in 0.1..0.9:0.2 or 5ms..25ms:10ms")));
    };
    let steps = ((to - from) / step + 1e-9).floor();
    let text = |value: f64| {
        if is_duration {
            duration_text(Duration::from_nanos_u128((value as u128).min(Duration::MAX.as_nanos())))
        } else {
            // A sum such as -0.3 + 3 × 0.1 misses zero by a little.
            values::number(if value.abs() < step * 1e-9 { 0.0 } else { value }, 12)
        }
    };
    Some(match steps {
        ..0.0 => Err(format!("`{item}` ends before it begins")),
        _ => Ok((0..=(steps as usize).min(MOST_CONFIGURATIONS)).map(|at| text(from + at as f64 * step)).collect()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(list: &str) -> Result<Vec<String>, String> {
        format!("key={list}").parse::<Axis>().map(|axis| axis.values)
    }

    #[test]
    fn lists_and_ranges_give_their_values() {
        for (list, expected) in [
            ("a, b", &["a", "b"][..]),
            ("1..3,10", &["1", "2", "3", "10"]),
            ("-0.3..=0.1:0.1", &["-0.3", "-0.2", "-0.1", "0", "0.1"]),
            ("5ms..30ms:10ms", &["5ms", "15ms", "25ms"]),
            ("20000000000s..40000000000s:20000000000s", &["20000000000s", "40000000000s"]),
            ("1kB..2kB:500B", &["1000", "1500", "2000"]),
            (r#"[1,2],{"a":"],"},"x,\"y""#, &["[1,2]", r#"{"a":"],"}"#, "x,\"y"]),
            ("../a.xml,../b.xml", &["../a.xml", "../b.xml"]),
        ] {
            assert_eq!(values(list).unwrap(), expected, "{list}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (list, cause) in [
            ("1,,2", "missing"),
            ("0.1..0.9", "step"),
            ("1..5:0", "step"),
            ("1kB..4kB", "step"),
            ("5..1", "before"),
            ("1..1e15:1", "at most"),
        ] {
            assert!(values(list).unwrap_err().contains(cause), "{list}");
        }
    }

    #[test]
    fn any_values_are_read_back_from_their_text() {
        let values = ["", " a", "1..3", "x,y", "\"q\"", "[", "\\", "25ms"].map(str::to_owned).to_vec();
        let axis = Axis { key: "key".to_owned(), values };
        assert_eq!(axis.to_string().parse(), Ok(axis));
    }
}
