//! A scenario file as a tree whose keys know their lines.

use std::path::Path;

use ges_core::sort;
use ges_core::{Error, Result};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use toml::de::{DeTable, DeValue};

use super::duplicates;
use crate::diagnostics::warn;
use crate::{json_errors, values};

/// A scenario is written by hand, so it is small. A result may have long series, which the reader skips.
const MOST_SCENARIO_BYTES: u64 = 4 << 20;
const MOST_RESULT_BYTES: u64 = 1 << 30;
/// Depth and keys are limited because each entry has a copy of its key, and of all values below it.
const MOST_DEPTH: usize = 32;
const LONGEST_KEY: usize = 1000;

/// A key and its value.
#[derive(Clone)]
pub(super) struct Entry {
    pub key: String,
    /// The line of the key in a TOML file. An entry of a JSON file has none.
    pub line: Option<usize>,
    pub value: Value,
    /// The entries of a table, or the items of a list, in the order of the file.
    pub inner: Vec<Entry>,
}

pub(super) struct Document {
    pub entries: Vec<Entry>,
    /// The `versions` and `inputs`, if the file is the result of a run.
    pub result: Option<Value>,
}

/// The parts of a result that a scenario needs.
#[derive(Deserialize)]
struct Record {
    scenario: Option<Value>,
    versions: Option<Value>,
    inputs: Option<Value>,
}

fn is_json(text: &str) -> bool {
    text.trim_start().starts_with('{')
}

pub(super) fn read(path: &Path) -> Result<Document> {
    let most = |start: &str| if is_json(start) { MOST_RESULT_BYTES } else { MOST_SCENARIO_BYTES };
    let text = ges_net::read_text_within(path, most)?;
    let document = parse(&text).map_err(|cause| Error::input(format_args!("{}{cause}", path.display())))?;
    // Only hand-written JSON is searched for duplicate keys: GES wrote a result itself, and TOML refuses them.
    if is_json(&text)
        && document.result.is_none()
        && let Some(key) = duplicates::first(&text)
    {
        warn(format_args!("{} has the key {key:?} twice in one object, and only the last counts", path.display()));
    }
    Ok(document)
}

/// Parses TOML or JSON. The text of an error is made to follow the name of the file.
pub(super) fn parse(text: &str) -> Result<Document, String> {
    if text.trim().is_empty() {
        return Err(": it is empty".to_owned());
    } else if is_json(text) {
        return parse_json(text);
    } else if text.trim_start().strip_prefix('[').is_some_and(is_json) {
        return Err(
            ": it is a list in JSON, such as a sweep's table; a scenario is TOML or one JSON object, such as a \
                    sweep's sweep.json or a line of its runs.jsonl"
                .to_owned(),
        );
    }
    let lines = Lines(text.match_indices('\n').map(|(at, _)| at).collect());
    let table = DeTable::parse(text).map_err(|error| {
        let line = lines.of(error.span().map_or(0, |span| span.start));
        let written: String = text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(80).collect();
        format!(":{line}: {}, in {written:?}{}", error.message(), hint(&written))
    })?;
    Ok(Document { entries: lines.entry("", 0, 0, &DeValue::Table(table.into_inner()))?.inner, result: None })
}

fn parse_json(text: &str) -> Result<Document, String> {
    let located = |error: serde_json::Error| {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
        format!(":{}: {}", error.line(), json_errors::in_line(&error, line))
    };
    let Record { scenario, versions, inputs } = serde_json::from_str(text).map_err(located)?;
    let (scenario, result) = match scenario {
        Some(scenario) => (scenario, Some(json!({ "versions": versions, "inputs": inputs }))),
        None if text.len() as u64 > MOST_SCENARIO_BYTES => {
            return Err(format!(": it is no result, and larger than the limit of {} MiB", MOST_SCENARIO_BYTES >> 20));
        }
        None => (serde_json::from_str(text).map_err(located)?, None),
    };
    if !scenario.is_object() {
        return Err(format!(
            ": its `scenario` is {}, and must be an object with flags and parameters, as `--json` writes it",
            values::shortened(&scenario.to_string())
        ));
    }
    Ok(Document { entries: of_json("", 0, &scenario).map_err(|cause| format!(": {cause}"))?.inner, result })
}

fn check_limits(key: &str, depth: usize) -> Result<(), String> {
    if key.len() > LONGEST_KEY {
        Err(format!("a key can have at most {LONGEST_KEY} bytes"))
    } else if depth > MOST_DEPTH {
        Err(format!("`{key}` is nested more than {MOST_DEPTH} deep"))
    } else {
        Ok(())
    }
}

/// A hint for a line of TOML with a common mistake, such as the curly quotes of a word processor.
fn hint(line: &str) -> &'static str {
    match line.split_once('=').map(|(_, value)| value.trim().as_bytes()) {
        _ if line.contains(['“', '”', '„', '‘', '’']) => "; use straight quotes",
        _ if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => "; use plain spaces",
        None if !line.starts_with(['[', '"', '\'', '#']) => {
            "; write `key = value`, and `#` before a title or a comment"
        }
        Some([.., b';']) => "; leave out the semicolon",
        Some(value) if value.contains(&b',') && value.iter().all(|c| b"0123456789,".contains(c)) => {
            "; write a number with a decimal point, and a list in brackets"
        }
        Some([b'0'..=b'9', .., b'a'..=b'z' | b'B' | b'%']) => "; a value with a unit goes in quotes, as in \"25ms\"",
        Some(value) if value.contains(&b'\\') => "; put a path with backslashes in single quotes",
        Some([first, ..]) if first.is_ascii_alphabetic() => "; a text goes in quotes",
        _ => "",
    }
}

fn of_json(key: &str, depth: usize, value: &Value) -> Result<Entry, String> {
    check_limits(key, depth)?;
    let inner = match value {
        Value::Object(fields) => fields.iter().map(|(key, field)| of_json(key, depth + 1, field)).collect(),
        Value::Array(items) => items.iter().map(|item| of_json(key, depth + 1, item)).collect(),
        _ => Ok(Vec::new()),
    };
    Ok(Entry { key: key.to_owned(), line: None, inner: inner?, value: value.clone() })
}

/// The offsets at which the lines of a text end.
struct Lines(Vec<usize>);

impl Lines {
    fn of(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }

    fn entry(&self, key: &str, offset: usize, depth: usize, value: &DeValue<'_>) -> Result<Entry, String> {
        let line = self.of(offset);
        let mut inner: Vec<Entry> = Vec::new();
        check_limits(key, depth).map_err(|cause| format!(":{line}: {cause}"))?;
        let value = match value {
            DeValue::String(text) if matches!(text.as_bytes(), [b'A'..=b'z', b':', ..b' ', ..]) => {
                return Err(format!(":{line}: put a path with backslashes in single quotes"));
            }
            DeValue::String(text) => Value::from(&**text),
            DeValue::Boolean(truth) => Value::from(*truth),
            DeValue::Datetime(date) => Value::from(date.to_string()),
            DeValue::Integer(it) => i128::from_str_radix(it.as_str(), it.radix())
                .ok()
                .and_then(serde_json::Number::from_i128)
                .ok_or_else(|| format!(":{line}: this number does not fit into 64 bits"))?
                .into(),
            DeValue::Float(it) => (it.as_str().parse().ok().and_then(serde_json::Number::from_f64))
                .ok_or_else(|| format!(":{line}: this number is not finite"))?
                .into(),
            DeValue::Array(items) => {
                inner = items
                    .iter()
                    .map(|it| self.entry(key, it.span().start, depth + 1, it.get_ref()))
                    .collect::<Result<_, _>>()?;
                inner.iter().map(|item| item.value.clone()).collect()
            }
            DeValue::Table(table) => {
                let mut fields = Vec::from_iter(table.iter());
                sort::sort_by_key(&mut fields, |(key, _)| key.span().start);
                for (key, field) in fields {
                    inner.push(self.entry(key.get_ref(), key.span().start, depth + 1, field.get_ref())?);
                }
                inner.iter().map(|field| (field.key.clone(), field.value.clone())).collect::<Map<_, _>>().into()
            }
        };
        Ok(Entry { key: key.to_owned(), line: Some(line), value, inner })
    }
}
