//! How long the profiles of a workload take. Only delays, and sequences of them, take a time that needs no platform.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::{not_negative, whole_number, wrong};

/// The names of the two types, in the versions of Batsim from the oldest on.
const DELAY: [&str; 2] = ["delay", "DelayProfile"];
const SEQUENCE: [&str; 3] = ["composed", "sequential_composition", "SequentialCompositionProfile"];
const MOST_DEPTH: usize = 100;

/// A profile is checked when a job needs it, so the others may be of any type.
#[derive(Default)]
pub struct Profiles {
    written: BTreeMap<String, Value>,
    known: BTreeMap<String, Execution>,
}

#[derive(Clone, Copy)]
struct Execution {
    length_s: f64,
    /// Whether it returns a code other than 0, which ends any sequence that it is in.
    fails: bool,
}

impl Profiles {
    pub fn length_s(&mut self, name: &str) -> Result<f64, String> {
        self.execution(name, 0).map(|execution| execution.length_s)
    }

    fn execution(&mut self, name: &str, depth: usize) -> Result<Execution, String> {
        if let Some(&known) = self.known.get(name) {
            return Ok(known);
        }
        let profile = self.written.get(name).ok_or_else(|| format!("`profiles` has no {name:?}"))?.clone();
        let in_profile = |cause: String| format!("profile {name:?}: {cause}");
        let mut execution = match profile["type"].as_str() {
            Some(kind) if DELAY.contains(&kind) => {
                Execution { length_s: not_negative("delay", &profile["delay"]).map_err(in_profile)?, fails: false }
            }
            Some(kind) if SEQUENCE.contains(&kind) && depth < MOST_DEPTH => {
                let (steps, repeats) = steps_of(&profile).map_err(in_profile)?;
                self.sequence(&steps, repeats, depth + 1)?
            }
            Some(kind) if SEQUENCE.contains(&kind) => {
                return Err(in_profile(format!("it contains itself, or is nested more than {MOST_DEPTH} deep")));
            }
            Some(kind) => {
                return Err(in_profile(format!(
                    "the type {kind:?} is not supported; only `delay`, `DelayProfile` and sequences of those take a \
                     time that needs no platform"
                )));
            }
            None => return Err(in_profile(wrong("type", &profile["type"], "\"delay\" or \"DelayProfile\""))),
        };
        execution.fails |= !profile["ret"].is_null() && profile["ret"].as_f64() != Some(0.0);
        self.known.insert(name.to_owned(), execution);
        Ok(execution)
    }

    fn sequence(&mut self, steps: &[&str], repeats: u32, depth: usize) -> Result<Execution, String> {
        let mut length_s = 0.0;
        for step in steps {
            let execution = self.execution(step, depth)?;
            length_s += execution.length_s;
            if execution.fails {
                return Ok(Execution { length_s, fails: true });
            }
        }
        Ok(Execution { length_s: length_s * f64::from(repeats), fails: false })
    }
}

/// The profiles of a sequence, and how often it is run. Early versions of Batsim call the number of repeats `nb`.
fn steps_of(profile: &Value) -> Result<(Vec<&str>, u32), String> {
    let steps = profile["seq"].as_array().and_then(|steps| steps.iter().map(Value::as_str).collect());
    let steps = steps.ok_or_else(|| wrong("seq", &profile["seq"], "a list of the names of profiles"))?;
    let Some(key) = ["repeat", "nb"].into_iter().find(|&key| !profile[key].is_null()) else { return Ok((steps, 1)) };
    let repeats = whole_number(&profile[key]).filter(|&repeats| repeats > 0);
    Ok((steps, repeats.ok_or_else(|| wrong(key, &profile[key], "a whole number above 0"))?))
}

/// This refuses two profiles with one name, of which a plain map would silently keep the last.
impl<'de> Deserialize<'de> for Profiles {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Profiles {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("profiles by their names")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((name, profile)) = entries.next_entry()? {
            let earlier = self.written.insert(name, profile);
            if earlier.is_some() {
                return Err(A::Error::custom("two profiles have one name"));
            }
        }
        Ok(self)
    }
}
