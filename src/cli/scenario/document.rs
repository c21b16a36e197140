//! A scenario file as a tree whose keys know their lines.

use std::path::Path;

use serde_json::{Map, Value};
use toml::de::{DeTable, DeValue};

use crate::{Error, Result};

/// Scenarios are written by hand, and results hold little else than their series.
const MOST_TOML: usize = 16 << 20;

/// A key and its value.
#[derive(Clone)]
pub(super) struct Entry {
    pub key: String,
    /// JSON has none.
    pub line: Option<usize>,
    pub value: Value,
    /// The entries of a table, or the items of a list, in the order of the file.
    pub inner: Vec<Entry>,
}

pub(super) struct Document {
    pub entries: Vec<Entry>,
    /// If it is a result: all of that.
    pub result: Option<Value>,
}

pub(super) fn read(path: &Path) -> Result<Document> {
    parse(&crate::read_text(path)?).map_err(|cause| Error::input(format_args!("{}{cause}", path.display())))
}

/// An error completes the name of the file.
pub(super) fn parse(text: &str) -> Result<Document, String> {
    if text.trim_start().starts_with('{') {
        let whole: Value = serde_json::from_str(text).map_err(|cause| format!(": {cause}"))?;
        let scenario = whole.get("scenario").unwrap_or(&whole);
        if !scenario.is_object() {
            return Err(": its `scenario` is not an object".to_owned());
        }
        return Ok(Document {
            entries: of_json("", scenario).inner,
            result: whole.get("scenario").map(|_| whole.clone()),
        });
    } else if text.len() > MOST_TOML {
        return Err(": a scenario can have at most 16 MiB".to_owned());
    }
    let lines = Lines(text.match_indices('\n').map(|(at, _)| at).collect());
    let table = DeTable::parse(text).map_err(|error| {
        let line = lines.of(error.span().map_or(0, |span| span.start));
        let written: String = text.lines().nth(line - 1).unwrap_or_default().trim().chars().take(80).collect();
        format!(":{line}: {}, in {written:?}{}", error.message(), hint(&written))
    })?;
    Ok(Document { entries: lines.entry("", 0, &DeValue::Table(table.into_inner()))?.inner, result: None })
}

/// For the slips that a word processor or a habit makes.
fn hint(line: &str) -> &'static str {
    match line.split_once('=').map(|(_, value)| value.trim().as_bytes()) {
        _ if line.contains(['“', '”', '„', '‘', '’']) => "; use straight quotes",
        Some(value) if value.contains(&b',') && value.iter().all(|c| b"0123456789,".contains(c)) => {
            "; write a number with a decimal point, and a list in brackets"
        }
        Some([b'0'..=b'9', .., b'a'..=b'z' | b'B' | b'%']) => "; a value with a unit goes in quotes, as in \"25ms\"",
        Some(value) if value.contains(&b'\\') => "; put a path with backslashes in single quotes",
        _ => "",
    }
}

fn of_json(key: &str, value: &Value) -> Entry {
    let inner = match value {
        Value::Object(fields) => fields.iter().map(|(key, field)| of_json(key, field)).collect(),
        Value::Array(items) => items.iter().map(|item| of_json(key, item)).collect(),
        _ => Vec::new(),
    };
    Entry { key: key.to_owned(), line: None, value: value.clone(), inner }
}

/// Where the lines end.
struct Lines(Vec<usize>);

impl Lines {
    fn of(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }

    fn entry(&self, key: &str, offset: usize, value: &DeValue<'_>) -> Result<Entry, String> {
        let (line, mut inner) = (self.of(offset), Vec::new());
        let value = match value {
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
                inner =
                    items.iter().map(|it| self.entry(key, it.span().start, it.get_ref())).collect::<Result<_, _>>()?;
                inner.iter().map(|item| item.value.clone()).collect()
            }
            DeValue::Table(table) => {
                let mut fields = Vec::from_iter(table.iter());
                fields.sort_by_key(|(key, _)| key.span().start);
                for (key, field) in fields {
                    inner.push(self.entry(key.get_ref(), key.span().start, field.get_ref())?);
                }
                inner.iter().map(|field| (field.key.clone(), field.value.clone())).collect::<Map<_, _>>().into()
            }
        };
        Ok(Entry { key: key.to_owned(), line: Some(line), value, inner })
    }
}
