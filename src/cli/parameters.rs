//! Turns `--set key=value` into the model's own struct, and that struct back into text.
//!
//! The defaults are serialised to a tree, a value is put into it, and serde says whether the model takes that. Text
//! has no type, so each way to read it is tried in turn.

use std::fmt::Write;

use ges_runtime::ConfigInternals;
use serde_json::Value;

use super::model::{Instance, Shared};
use super::values::{self, as_duration};
use crate::{Config, Error, Result};

/// A parameter, or a struct of them.
pub(super) struct Parameter {
    /// That of a nested struct's field is `outer.inner`.
    pub key: String,
    pub value: Value,
    pub is_leaf: bool,
    path: Vec<String>,
}

/// Each comes before its own fields.
pub(super) fn all(tree: &Value) -> Vec<Parameter> {
    fn visit(tree: &Value, outer: &[String], all: &mut Vec<Parameter>) {
        for (name, value) in tree.as_object().into_iter().flatten() {
            let path = [outer, std::slice::from_ref(name)].concat();
            let is_leaf = as_duration(value).is_some() || value.as_object().is_none_or(|fields| fields.is_empty());
            all.push(Parameter { key: path.join("."), value: value.clone(), is_leaf, path: path.clone() });
            if !is_leaf {
                visit(value, &path, all);
            }
        }
    }
    let mut all = Vec::new();
    visit(tree, &[], &mut all);
    all
}

pub(super) fn leaves(model: &dyn Instance) -> impl Iterator<Item = Parameter> + use<> {
    all(&tree(model)).into_iter().filter(|parameter| parameter.is_leaf)
}

pub(super) fn tree(model: &dyn Instance) -> Value {
    model.tree().unwrap_or_default()
}

/// Letter case counts only where it tells two parameters apart.
pub(super) fn find(model: &dyn Instance, key: &str) -> Result<Parameter> {
    let mut known = all(&model.tree()?);
    let alike: Vec<_> = (0..known.len()).filter(|&at| known[at].key.eq_ignore_ascii_case(key)).collect();
    match alike.iter().find(|&&at| known[at].key == key || alike.len() == 1) {
        Some(&at) => Ok(known.swap_remove(at)),
        None => {
            let names = known.iter().filter(|it| it.is_leaf).map(|it| it.key.as_str());
            Err(Error::input(format_args!("the model has no parameter `{key}`; {}", advice(key, names))))
        }
    }
}

/// For a `key` that is not among the `known`.
pub(super) fn advice<'a>(key: &str, known: impl Iterator<Item = &'a str>) -> String {
    let (names, key) = (Vec::from_iter(known), String::from_iter(key.to_lowercase().chars().take(100)));
    let likeness = |name: &&str| {
        let ends = [name, name.rsplit('.').next().unwrap_or(name)];
        ends.map(|end| strsim::jaro_winkler(&key, &end.to_lowercase())).into_iter().fold(0.0, f64::max)
    };
    match names.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(name) if likeness(&name) > 0.8 => format!("did you mean `{name}`?"),
        Some(_) => format!("it has {}", names.join(", ")),
        None => "it has none".to_owned(),
    }
}

pub(super) fn split(setting: &str) -> Result<(&str, &str)> {
    let lacking = || Error::input(format_args!("`{setting}` has no value; write `key=value`"));
    setting.split_once('=').map(|(key, text)| (key.trim(), text)).ok_or_else(lacking)
}

/// The model with each `key=value`.
pub(super) fn apply(model: &Shared, settings: &[String]) -> Result<Shared> {
    settings
        .iter()
        .try_fold(model.clone(), |model, setting| split(setting).and_then(|(key, text)| set(&*model, key, text)))
}

pub(super) fn set(model: &dyn Instance, key: &str, text: &str) -> Result<Shared> {
    let (old, mut whole) = (find(model, key)?, model.tree()?);
    let invalid = |cause: String| Error::input(format_args!("`{}` cannot be {text:?}: {cause}", old.key));
    let mut complaint = None;
    refuse_unreadable(model, &whole)?;
    for reading in values::readings(text, &old.value).map_err(invalid)? {
        *old.path.iter().fold(&mut whole, |node, part| &mut node[part]) = reading;
        match model.with_tree(&whole) {
            Ok(changed) if changed.with_tree(&tree(&*changed)).is_err() => {
                complaint.insert("it is too large".to_owned())
            }
            Ok(changed) => return refuse_dropped(&*changed, &whole).map(|()| changed),
            Err(cause) => complaint.get_or_insert(cause),
        };
    }
    Err(invalid(complaint.unwrap_or_default().replace("struct Duration", "a duration with its unit, such as 25ms")))
}

/// No parameter can be set if serde does not take back what it has written.
fn refuse_unreadable(model: &dyn Instance, own: &Value) -> Result<()> {
    let Err(cause) = model.with_tree(own) else { return Ok(()) };
    let error = Error::input(format_args!("the model's defaults cannot be read back from JSON: {cause}"));
    let blank = Vec::from_iter(all(own).into_iter().filter(|it| it.value.is_null()).map(|it| format!("`{}`", it.key)));
    Err(match blank.is_empty() {
        true => error,
        false => error
            .with_remedy(format!("if {} is an infinite float, make it an `Option`, or `f64::MAX`", blank.join(" or "))),
    })
}

/// Serde passes over a field that it does not know.
fn refuse_dropped(model: &dyn Instance, given: &Value) -> Result<()> {
    let kept: std::collections::BTreeSet<_> = all(&tree(model)).into_iter().map(|it| it.key).collect();
    let dropped = all(given).into_iter().find(|it| it.path.len() > 1 && !it.value.is_null() && !kept.contains(&it.key));
    dropped.map_or(Ok(()), |parameter| find(model, &parameter.key).map(drop))
}

/// The model with the `stored` parameters in place of its own, if it takes those.
pub(super) fn restore(model: &Shared, stored: &Value) -> Shared {
    let mut base = tree(&**model);
    base.as_object_mut().into_iter().zip(stored.as_object()).for_each(|(base, stored)| base.extend(stored.clone()));
    model.with_tree(&base).unwrap_or_else(|_| model.clone())
}

/// Has all ranks make sure that they were given the same parameters.
pub(super) fn agree(model: &dyn Instance, config: Config) -> Config {
    leaves(model)
        .fold(config, |config, it| config.agree_on(format!("the parameter `{}`", it.key), values::text(&it.value)))
}

/// The first of the `stored` parameters that is not as the model has it.
pub(super) fn difference(stored: &Value, model: &dyn Instance) -> Option<String> {
    let current: Vec<_> = leaves(model).collect();
    all(stored).into_iter().filter(|was| was.is_leaf).find_map(|Parameter { key, value: was, .. }| {
        let is = current.iter().find(|it| it.key == key).map(|it| &it.value);
        let now = || is.map_or("gone".to_owned(), values::text);
        (is != Some(&was)).then(|| format!("the parameter `{key}` was {}, and is now {}", values::text(&was), now()))
    })
}

/// Whether two keys name one parameter, or one of them a field of the other.
pub(super) fn overlap(a: &str, b: &str) -> bool {
    a.split('.').zip(b.split('.')).all(|(a, b)| a.eq_ignore_ascii_case(b))
}

/// Whether a parameter, or a struct that it is in, is marked as live.
pub(super) fn is_live(model: &dyn Instance, key: &str) -> bool {
    model
        .live_keys()
        .iter()
        .any(|live| key.strip_prefix(live).is_some_and(|rest| rest.is_empty() || rest.starts_with('.')))
}

/// The parameters and their defaults, for `--help`.
pub(super) fn describe(model: &dyn Instance) -> String {
    let mut help = String::new();
    for Parameter { key, value, .. } in leaves(model) {
        let value = if value.is_null() { " (not set)".to_owned() } else { format!("={}", values::text(&value)) };
        let _ = write!(help, "\n  {key}{value}{}", if is_live(model, &key) { " (live)" } else { "" });
    }
    if help.is_empty() { help } else { format!("Parameters for --set, with their defaults:{help}") }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use serde::{Deserialize, Serialize};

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
        service: Option<Service>,
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Service {
        Fixed { time: Duration, label: Option<String> },
    }

    impl crate::Model for Parameters {
        type Handles = ();

        fn setup(&self) -> Result<()> {
            Ok(())
        }
    }

    fn set_on(model: Shared, settings: &[&str]) -> Result<Parameters> {
        let model = apply(&model, &settings.iter().map(|&setting| setting.to_owned()).collect::<Vec<_>>())?;
        Ok(serde_json::from_value(model.tree()?).unwrap())
    }

    fn set(settings: &[&str]) -> Result<Parameters> {
        set_on(Arc::new(Parameters::default()), settings)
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
            "Link.Delay=25ms",
            r#"service={"Fixed": {"time": "3s"}}"#,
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
            service: Some(Service::Fixed { time: Duration::from_secs(3), label: None }),
        };
        assert_eq!(set(&all).unwrap(), expected);
        assert_eq!(set(&["name=\"a\"", "nodes=1", "nodes=2"]).map(|p| (p.name, p.nodes)).unwrap(), ("\"a\"".into(), 2));
    }

    #[test]
    fn amounts_are_in_bytes_and_seconds() {
        for (text, share) in [("1Gbps", 1.25e8), ("10 MBps", 1e7), ("4KiB", 4096.0), ("2.5Gf", 2.5e9), ("25%", 0.25)] {
            assert_eq!(set(&[&format!("share={text}")]).unwrap().share, share, "{text}");
        }
        assert_eq!(set(&["nodes=2kB", "sizes=[1B, 2B]"]).map(|it| (it.nodes, it.sizes)).unwrap(), (2000, vec![1, 2]));
    }

    #[test]
    fn an_infinite_default_is_named() {
        let error =
            set_on(Arc::new(Parameters { share: f64::INFINITY, ..Parameters::default() }), &["nodes=1"]).unwrap_err();
        assert!(error.remedy().is_some_and(|remedy| remedy.contains("`share`")), "{error}");
    }

    #[test]
    fn stored_parameters_outrank_the_defaults() {
        let stored = serde_json::json!({ "nodes": 7, "share": 0.5 });
        let rebuilt = set_on(restore(&(Arc::new(Parameters::default()) as Shared), &stored), &["share=2"]).unwrap();
        assert_eq!(rebuilt, Parameters { nodes: 7, share: 2.0, ..Parameters::default() });
    }

    #[test]
    fn mistakes_name_the_key_and_the_cause() {
        for (setting, message) in [
            ("nodes", "write `key=value`"),
            ("node=3", "did you mean `nodes`?"),
            ("delay=1s", "did you mean `link.delay`?"),
            ("zzz=3", "link.delay"),
            ("nodes=-1", "`nodes` cannot be \"-1\""),
            ("nodes=1.5", "expected u32"),
            ("share=0,5", "expected f64"),
            ("share=nan", "expected f64"),
            ("share=25ms", "expected f64"),
            ("share=1Gb", "expected f64"),
            (r#"service={"Fixed": {"time": "3s", "lable": "x"}}"#, "did you mean `service.Fixed.label`?"),
            ("link.delay=25", "with its unit"),
        ] {
            let error = set(&[setting]).unwrap_err().to_string();
            assert!(error.contains(message), "{setting}: {error}");
        }
    }
}
