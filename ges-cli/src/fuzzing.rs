//! The entries by which `fuzz/` reaches the private parsers.

use std::path::Path;

use crate::args::{self, Axis, Command, Dimension, Precision, SETTINGS};
use crate::changes::Change;
use crate::model::Shared;
use crate::{analyse, parameters, scenario, values};

/// Gives a text to every parser of a flag's value.
pub fn read_value(model: &Shared, text: &str) {
    if let Ok(duration) = values::parse_duration(text) {
        assert_eq!(values::parse_duration(&values::duration_text(duration)), Ok(duration));
    }
    drop(text.parse::<Axis>().map(|axis| Dimension::new(&axis, model)));
    drop(text.parse::<Precision>());
    drop(text.parse::<Change>());
    drop(parameters::apply(model, &[text.to_owned()]));
    if let Some((key, value)) = text.split_once('=').filter(|(key, _)| SETTINGS.contains(key)) {
        drop(args::refusal(key, value));
    }
}

/// Reads a file as a scenario, and as a table of machines.
pub fn read_file(model: &Shared, path: &Path) {
    drop(scenario::read(path, model, &Command::SweepGroup));
    drop(analyse::machines::read(path));
}
