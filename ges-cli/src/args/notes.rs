//! What the command line keeps in a checkpoint, so that `--restore FILE` needs no other flag.

use std::path::Path;

use ges_core::{Error, Result, Time};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::experiment::Experiment;
use super::settings::{DECISIVE, SETTINGS, flag};
use crate::changes::Change;
use crate::log_file::LogPosition;

/// A checkpoint stores this as JSON. A field that is added needs a default, so that older checkpoints can be read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Notes {
    /// The flags that decide the result, each as `--name=value`.
    pub flags: Vec<String>,
    /// The time of `--until`. It is `None` if the run had come to its end.
    pub until: Option<Time>,
    pub parameters: Value,
    pub log: Option<LogPosition>,
    /// The time of the checkpoint.
    #[serde(skip)]
    pub now: Time,
}

impl Notes {
    pub fn read(checkpoint: &Path) -> Result<Self> {
        let (now, text) = ges_runtime::read_notes(checkpoint)?;
        let notes = if text.is_empty() { Ok(Self::default()) } else { serde_json::from_str(&text) };
        let damaged =
            |_| Error::input(format_args!("cannot restore {}: the flags in it are damaged", checkpoint.display()));
        let notes = notes.map_err(damaged)?;
        // Only flags that decide the result are accepted. Any other flag could name a file to write.
        let keys = || SETTINGS[..DECISIVE].iter().chain(&["set", "change"]);
        if let Some(other) = notes.flags.iter().find(|it| !keys().any(|key| it.starts_with(&flag(key, "")))) {
            let path = checkpoint.display();
            return Err(Error::input(format_args!(
                "cannot restore {path}: no checkpoint keeps a flag such as {other:?}"
            )));
        }
        Ok(Self { until: notes.until.filter(|&until| now < until), now, ..notes })
    }

    /// The flags that a checkpoint keeps: all that decide the result, except `--until`.
    pub fn flags_of(experiment: &Experiment, changes: &[Change]) -> Vec<String> {
        let kept = experiment.given.iter().filter(|(key, _)| **key != "until" && SETTINGS[..DECISIVE].contains(key));
        let sets = &experiment.set;
        let last = sets.iter().enumerate().filter(|(at, setting)| !sets[at + 1..].contains(setting));
        let flags = kept.map(|(key, value)| flag(key, value)).chain(last.map(|(_, setting)| flag("set", setting)));
        flags.chain(changes.iter().map(|change| flag("change", change))).collect()
    }

    pub fn text(&self) -> String {
        serde_json::to_string(self).expect("it has no map with other keys than text")
    }
}
