//! Checks an axis of a sweep against the model and the flags.

use ges_core::{Error, Result};
use serde_json::Value;

use super::axis::Axis;
use super::command::refusal;
use super::settings::SETTINGS;
use crate::model::Shared;
use crate::parameters;
use crate::values::{self, parse_duration};

/// An axis whose key and values the model or a flag accepts.
pub(crate) struct Dimension {
    /// The axis, with its key as the model spells it.
    pub axis: Axis,
    /// The key of the flag, if the axis varies a flag and not a parameter.
    pub setting: Option<&'static str>,
    /// The values for a table, where a duration is in seconds.
    pub cells: Vec<Value>,
    pub is_duration: bool,
    /// The values for a label, as the user wrote them.
    pub names: Vec<String>,
}

impl Dimension {
    /// Tries each value of the axis. If a parameter and a flag have the same name, the key means the parameter.
    pub fn new(axis: &Axis, model: &Shared) -> Result<Self> {
        let plain = axis.key.to_lowercase().replace('-', "_");
        let (key, setting) =
            match (parameters::find(&**model, &axis.key), SETTINGS.into_iter().find(|key| *key == plain)) {
                (Ok(parameter), _) => (parameter.key, None),
                (_, Some("seed")) => {
                    let error = Error::input("the seed cannot be varied");
                    return Err(error.with_remedy("give `--seed` and `--replications`"));
                }
                (_, Some(setting)) => (plain, Some(setting)),
                (Err(error), None) => return Err(error),
            };
        let typed = |text: &String| match setting {
            None => Ok(parameters::find(&*parameters::set(&**model, &key, text)?, &key)?.value),
            Some(_) if let Some(cause) = refusal(&key, text) => {
                Err(Error::input(format_args!("`{key}` cannot be {text:?}: {cause}")))
            }
            Some("cores" | "ties") => Ok(text.parse::<u64>().map_or(Value::Null, Value::from)),
            Some("platform") => Ok(text.clone().into()),
            Some(_) => Ok(parse_duration(text).map_or(text.to_lowercase().into(), |it| serde_json::json!(it))),
        };
        let typed = axis.values.iter().map(typed).collect::<Result<Vec<_>>>()?;
        let mut seen = std::collections::BTreeSet::new();
        let repeated: Option<usize> = typed.iter().position(|value| !seen.insert(value.to_string()));
        match repeated {
            Some(at) => return Err(Error::input(format_args!("`{key}` is to be {} twice", axis.values[at]))),
            None if typed.is_empty() => return Err(Error::input(format_args!("`{key}` has no values to take"))),
            None => {}
        }
        let cell = |value: &Value| match values::as_duration(value) {
            Some(duration) => duration.as_secs_f64().into(),
            None if value.is_array() || value.is_object() => values::text(value).into(),
            None => value.clone(),
        };
        Ok(Self {
            axis: Axis { key, values: axis.values.clone() },
            setting,
            names: axis.values.iter().map(|text| serde_json::from_str(text).unwrap_or_else(|_| text.clone())).collect(),
            cells: typed.iter().map(cell).collect(),
            is_duration: typed.iter().any(|value| values::as_duration(value).is_some()),
        })
    }

    /// The name of this dimension's column in the tables.
    pub fn column(&self) -> String {
        format!("{}{}", self.axis.key, if self.is_duration { "_s" } else { "" })
    }
}
