//! Turns `--set key=value` into the model's own struct.
//!
//! The defaults are serialised to a tree, a value is put into it, and serde says whether the model takes that. Text
//! has no type, so each way to read it is tried in turn.

use std::fmt::Write;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::args::parse_duration;
use crate::{Config, Error, Result};

pub(super) fn build<M: Default + Serialize + DeserializeOwned>(settings: &[String]) -> Result<M> {
    build_on(M::default(), settings)
}

/// Likewise, with the `stored` parameters in place of the defaults, if the model takes those.
pub(super) fn rebuild<M: Default + Serialize + DeserializeOwned>(stored: &Value, settings: &[String]) -> Result<M> {
    let mut base = tree(&M::default());
    base.as_object_mut().into_iter().zip(stored.as_object()).for_each(|(base, stored)| base.extend(stored.clone()));
    build_on(M::deserialize(base).unwrap_or_default(), settings)
}

fn build_on<M: Serialize + DeserializeOwned>(mut model: M, settings: &[String]) -> Result<M> {
    for setting in settings {
        let Some((key, text)) = setting.split_once('=') else {
            return Err(Error::input(format_args!("`--set {setting}` has no value; write `--set key=value`")));
        };
        model = change(&model, key.trim(), text)?;
    }
    Ok(model)
}

/// Has all ranks make sure that they were given the same parameters.
pub(super) fn agree(model: &impl Serialize, config: Config) -> Config {
    let add =
        |config: Config, (key, value): (String, Value)| config.agree_on(format!("the parameter `{key}`"), show(&value));
    leaves(&tree(model)).into_iter().fold(config, add)
}

pub(super) fn tree(model: &impl Serialize) -> Value {
    serde_json::to_value(model).unwrap_or_default()
}

fn show(value: &Value) -> String {
    as_duration(value).map_or(value.to_string(), |time| format!("{time:?}"))
}

/// The first of the `stored` parameters that is not as the model has it.
pub(super) fn difference(stored: &Value, model: &impl Serialize) -> Option<String> {
    let current = leaves(&tree(model));
    leaves(stored).into_iter().find_map(|(key, was)| {
        let is = current.iter().find(|(name, _)| *name == key).map(|(_, value)| value);
        let now = || is.map_or("gone".to_owned(), show);
        (is != Some(&was)).then(|| format!("the parameter `{key}` was {}, and is now {}", show(&was), now()))
    })
}

fn change<M: Serialize + DeserializeOwned>(model: &M, key: &str, text: &str) -> Result<M> {
    let mut tree = serde_json::to_value(model)
        .map_err(|cause| Error::input(format_args!("the model's parameters cannot be set: {cause}")))?;
    let known = leaves(&tree);
    let Some((_, old)) = known.iter().find(|(name, _)| name == key) else { return Err(unknown(key, &known)) };
    let invalid = |cause: String| Error::input(format_args!("`{key}` cannot be {text:?}: {cause}"));

    let mut complaint = None;
    for reading in readings(text, old).map_err(invalid)? {
        *key.split('.').fold(&mut tree, |node, part| &mut node[part]) = reading;
        match M::deserialize(&tree) {
            Ok(model) => return Ok(model),
            Err(cause) => complaint.get_or_insert(cause.to_string()),
        };
    }
    Err(invalid(complaint.unwrap_or_default()))
}

/// What `text` may mean for a parameter whose value was `old`, the likeliest first.
fn readings(text: &str, old: &Value) -> Result<Vec<Value>, String> {
    let duration = parse_duration(text).map(|duration| serde_json::json!(duration));
    let number = || text.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    let json = serde_json::from_str(text).ok().or_else(|| number().map(Value::from));
    // 1e6 is a whole number too, as far as a float can tell.
    let whole = number().filter(|number| number.fract() == 0.0 && number.abs() < 2_f64.powi(53));
    let plain = [json, whole.map(|number| Value::from(number as i64))].into_iter().flatten();
    let verbatim = Value::from(text);
    let mut readings = Vec::new();
    if as_duration(old).is_some() && text != "null" {
        readings.push(duration?);
    } else if old.is_string() {
        readings.push(verbatim);
        readings.extend(plain);
    } else {
        readings.extend(plain.chain(duration).chain(bare_list(text)).chain([verbatim]));
    }
    Ok(readings)
}

/// A list whose items are durations, or words without quotes.
fn bare_list(text: &str) -> Option<Value> {
    let items = text.trim().strip_prefix('[')?.strip_suffix(']')?.split(',').map(|item| item.trim().trim_matches('"'));
    Some(
        items
            .map(|item| parse_duration(item).map_or_else(|_| item.into(), |duration| serde_json::json!(duration)))
            .collect(),
    )
}

fn as_duration(value: &Value) -> Option<Duration> {
    value.as_object().filter(|fields| fields.len() == 2).and_then(|_| serde_json::from_value(value.clone()).ok())
}

/// Every parameter and its value. Those of a nested struct are named `outer.inner`.
fn leaves(tree: &Value) -> Vec<(String, Value)> {
    let fields = tree.as_object().into_iter().flatten();
    let expand = |(name, value): (&String, &Value)| {
        let inner = if as_duration(value).is_some() { Vec::new() } else { leaves(value) };
        if inner.is_empty() {
            return vec![(name.clone(), value.clone())];
        }
        inner.into_iter().map(|(inner, value)| (format!("{name}.{inner}"), value)).collect()
    };
    fields.flat_map(expand).collect()
}

fn unknown(key: &str, known: &[(String, Value)]) -> Error {
    let names: Vec<_> = known.iter().map(|(name, _)| name.as_str()).collect();
    let likeness = |name: &&str| {
        let ends = [name, name.rsplit('.').next().unwrap_or(name)];
        ends.map(|end| strsim::jaro_winkler(&key.to_lowercase(), end)).into_iter().fold(0.0, f64::max)
    };
    let nearest = names.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let advice = match nearest {
        Some(name) if likeness(&name) > 0.8 => format!("did you mean `{name}`?"),
        Some(_) => format!("it has {}", names.join(", ")),
        None => "it has none".to_owned(),
    };
    Error::input(format_args!("the model has no parameter `{key}`; {advice}"))
}

/// The parameters and their defaults, for `--help`.
pub(super) fn describe<M: Default + Serialize>() -> String {
    let known = serde_json::to_value(M::default()).map(|tree| leaves(&tree)).unwrap_or_default();
    let mut help = if known.is_empty() { "" } else { "Parameters for --set, with their defaults:" }.to_owned();
    for (name, value) in known {
        let _ = match (as_duration(&value), value) {
            (Some(duration), _) => write!(help, "\n  {name}={}", humantime::format_duration(duration)),
            (_, Value::String(text)) => write!(help, "\n  {name}={text}"),
            (_, Value::Null) => write!(help, "\n  {name} (not set)"),
            (_, value) => write!(help, "\n  {name}={value}"),
        };
    }
    help
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Link {
        delay: Duration,
    }

    #[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
    struct Parameters {
        nodes: u32,
        share: f64,
        name: String,
        file: Option<String>,
        timeout: Option<Duration>,
        sizes: Vec<u8>,
        pauses: Vec<Duration>,
        link: Link,
    }

    fn set(settings: &[&str]) -> Result<Parameters> {
        build(&settings.iter().map(|&setting| setting.to_owned()).collect::<Vec<_>>())
    }

    #[test]
    fn text_is_read_as_the_type_of_its_field() {
        let all = [
            "nodes=1e3",
            "share=.5",
            "name=007=x",
            "file=12",
            "timeout=1.5s",
            "sizes=[1,2]",
            "pauses=[1s, 2ms]",
            "link.delay=25ms",
        ];
        let expected = Parameters {
            nodes: 1000,
            share: 0.5,
            name: "007=x".into(),
            file: Some("12".into()),
            timeout: Some(Duration::from_millis(1500)),
            sizes: vec![1, 2],
            pauses: vec![Duration::from_secs(1), Duration::from_millis(2)],
            link: Link { delay: Duration::from_millis(25) },
        };
        assert_eq!(set(&all).unwrap(), expected);
        assert_eq!(set(&["name=\"a\"", "nodes=1", "nodes=2"]).map(|p| (p.name, p.nodes)).unwrap(), ("\"a\"".into(), 2));
    }

    #[test]
    fn stored_parameters_outrank_the_defaults() {
        let rebuilt: Parameters =
            rebuild(&serde_json::json!({ "nodes": 7, "share": 0.5 }), &["share=2".into()]).unwrap();
        assert_eq!(rebuilt, Parameters { nodes: 7, share: 2.0, ..Parameters::default() });
    }

    #[test]
    fn mistakes_name_the_key_and_the_cause() {
        for (setting, message) in [
            ("nodes", "write `--set key=value`"),
            ("node=3", "did you mean `nodes`?"),
            ("delay=1s", "did you mean `link.delay`?"),
            ("zzz=3", "link.delay"),
            ("nodes=-1", "`nodes` cannot be \"-1\""),
            ("nodes=1.5", "expected u32"),
            ("share=0,5", "expected f64"),
            ("share=nan", "expected f64"),
            ("link.delay=25", "with its unit"),
        ] {
            let error = set(&[setting]).unwrap_err().to_string();
            assert!(error.contains(message), "{setting}: {error}");
        }
    }
}
