//! Turns `--set key=value` into the model's own struct, and that struct back into text.
//!
//! The defaults are serialised to a tree, a value is put into it, and serde says whether the model takes that. Text
//! has no type, so each way to read it is tried in turn.

#[cfg(test)]
mod tests;

use std::fmt::Write;
use std::path::Path;

use ges_core::{Error, Result};
use ges_runtime::{Config, ConfigInternals};
use serde_json::Value;

use super::mismatch::Mismatch;
use super::model::{Instance, Shared};
use super::values::{self, as_duration};

/// Each `none` in a value costs one reading of all parameters.
const MOST_NONES: usize = 1000;

/// A parameter, or a struct of them.
pub(super) struct Parameter {
    /// The key of a field in a nested struct is `outer.inner`.
    pub key: String,
    pub value: Value,
    pub is_leaf: bool,
    path: Vec<String>,
}

impl Parameter {
    fn place_in<'a>(&self, whole: &'a mut Value) -> &'a mut Value {
        self.path.iter().fold(whole, |node, part| &mut node[part])
    }
}

/// Lists the parameters in a tree. A struct comes before its own fields.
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

/// Finds a parameter by its key. Letter case counts only where it tells two parameters apart.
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

/// Suggests what was meant by a `key` that is not among the `known` keys.
pub(super) fn advice<'a>(key: &str, known: impl Iterator<Item = &'a str>) -> String {
    let names = Vec::from_iter(known);
    let key = String::from_iter(key.to_lowercase().chars().take(100));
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

/// Returns the model with each `key=value` of the `settings` applied.
pub(super) fn apply(model: &Shared, settings: &[String]) -> Result<Shared> {
    settings
        .iter()
        .try_fold(model.clone(), |model, setting| split(setting).and_then(|(key, text)| set(&*model, key, text)))
}

pub(super) fn set(model: &dyn Instance, key: &str, text: &str) -> Result<Shared> {
    let old = find(model, key)?;
    let mut whole = model.tree()?;
    refuse_unreadable(model, &whole)?;
    let mut readings = values::readings(text, &old.value);
    if means_no_path(model, &old, text) {
        readings.insert(0, Value::Null);
    } else if values::is_none(&text.into()) {
        readings.push(Value::Null);
    }

    // The word `none` is tried as `None` last, so that a text or a variant of that name keeps its meaning. The second
    // round finds it inside lists and tables.
    let mut mismatches = Vec::new();
    let mut is_too_large = false;
    for most_nones in [0, MOST_NONES] {
        for reading in &readings {
            *old.place_in(&mut whole) = reading.clone();
            match read_with_nones(model, &mut whole, most_nones) {
                // JSON writes a float that has become infinite as `null`.
                Ok(changed) if changed.with_tree(&tree(&*changed)).is_err() => is_too_large = true,
                Ok(changed) => return refuse_dropped(&*changed, &whole).map(|()| changed),
                Err(mismatch) => mismatches.push(mismatch),
            }
        }
    }

    let cause = match Mismatch::most_telling(mismatches, old.path.len()) {
        Some(mismatch) if !is_too_large => {
            let is_optional = with_value(model, &old, Value::Null).is_ok();
            mismatch.explain(old.path.len(), is_optional)
        }
        _ => "it is too large for the parameter's type; write a smaller number".to_owned(),
    };
    Err(Error::input(format_args!("`{}` cannot be {:?}: {cause}", old.key, values::shortened(text))))
}

fn with_value(model: &dyn Instance, parameter: &Parameter, value: Value) -> Result<Shared, Mismatch> {
    let mut whole = tree(model);
    *parameter.place_in(&mut whole) = value;
    model.with_tree(&whole)
}

/// Whether `text` is `none` for an optional path, and does not name a file that exists or that the model has already.
fn means_no_path(model: &dyn Instance, old: &Parameter, text: &str) -> bool {
    values::is_none(&text.into())
        && old.value != text
        && !Path::new(text).exists()
        && with_value(model, old, true.into()).is_err_and(|mismatch| mismatch.wants_path())
}

/// The model with the parameters of `whole`. Where it refuses the word `none`, it gets `null`, up to `most` times.
fn read_with_nones(model: &dyn Instance, whole: &mut Value, most: usize) -> Result<Shared, Mismatch> {
    for _ in 0..most {
        let mismatch = match model.with_tree(whole) {
            Ok(changed) => return Ok(changed),
            Err(mismatch) => mismatch,
        };
        match mismatch.place_in(whole).filter(|given| values::is_none(given)) {
            Some(given) => *given = Value::Null,
            None => return Err(mismatch),
        }
    }
    model.with_tree(whole)
}

/// No parameter can be set if serde does not take back what it has written.
fn refuse_unreadable(model: &dyn Instance, own: &Value) -> Result<()> {
    let Err(mismatch) = model.with_tree(own) else { return Ok(()) };
    let cause = mismatch.explain(0, false);
    let error =
        Error::input(format_args!("no parameter can be set, as the model does not take its own defaults: {cause}"));
    let blank = Vec::from_iter(all(own).into_iter().filter(|it| it.value.is_null()).map(|it| format!("`{}`", it.key)));
    Err(if blank.is_empty() {
        error.with_remedy("let the model's `Deserialize` read all that its `Serialize` writes")
    } else {
        error.with_remedy(format!("if {} is an infinite float, make it an `Option`, or `f64::MAX`", blank.join(" or ")))
    })
}

/// Refuses a `given` field that the model has not kept, since serde silently skips a field that it does not know.
fn refuse_dropped(model: &dyn Instance, given: &Value) -> Result<()> {
    let kept: std::collections::BTreeSet<_> = all(&tree(model)).into_iter().map(|it| it.key).collect();
    let dropped = all(given).into_iter().find(|it| it.path.len() > 1 && !it.value.is_null() && !kept.contains(&it.key));
    dropped.map_or(Ok(()), |parameter| find(model, &parameter.key).map(drop))
}

/// The model with the `stored` parameters in place of its own, if it takes those.
pub(super) fn restore(model: &Shared, stored: &Value) -> Shared {
    let mut base = tree(&**model);
    if let Some(base) = base.as_object_mut()
        && let Some(stored) = stored.as_object()
    {
        base.extend(stored.clone());
    }
    model.with_tree(&base).unwrap_or_else(|_| model.clone())
}

/// Has all ranks make sure that they were given the same parameters.
pub(super) fn agree(model: &dyn Instance, config: Config) -> Config {
    leaves(model)
        .fold(config, |config, it| config.agree_on(format!("the parameter `{}`", it.key), values::text(&it.value)))
}

/// Describes the first of the `stored` parameters that has another value in the model.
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
    if help.is_empty() { help } else { format!(". The parameters and their defaults:{help}") }
}
