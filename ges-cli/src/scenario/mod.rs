//! `--scenario FILE`. A scenario becomes flags, which go before those of the command line. Each flag is tried on its
//! own first, so that an error can name its line.

mod document;
mod duplicates;
pub(super) mod record;
pub(super) mod writer;

use std::path::Path;

use document::{Document, Entry};
use ges_core::sort;
use ges_core::{Error, ErrorKind, Result};
use record::FORMAT;
use serde_json::Value;

use super::args::{self, Axis, Command, Dimension, SETTINGS, flag};
use super::changes::{self, Change};
use super::model::Shared;
use super::{memory, parameters, values};

const SECTIONS: [&str; 4] = ["format", "parameters", "change", "sweep"];
const OF_SWEEP: [&str; 6] = ["vary", "replications", "precision", "max_replications", "timeout", "timing"];

/// The flags of a scenario, for the command that names it.
pub(super) fn read(path: &Path, defaults: &Shared, command: &Command) -> Result<Vec<String>> {
    memory::reading(path, || {
        let document = document::read(path)?;
        let flags = Reader::new(path, defaults, command, &document).flags_of(&document)?;
        if let Some(result) = &document.result {
            record::warn_of_differences(path, result);
        }
        Ok(flags)
    })
}

struct Reader<'a> {
    path: &'a Path,
    /// The model with the parameters that have been read so far.
    model: Shared,
    /// Whether the file is a result. A result has each parameter whole, so a map does not keep the keys of its default.
    is_result: bool,
    is_check: bool,
    is_search: bool,
    /// For a sweep: the keys that the command line fixes, which are then not varied.
    fixed: Option<Vec<String>>,
    flags: Vec<String>,
}

impl<'a> Reader<'a> {
    fn new(path: &'a Path, defaults: &Shared, command: &Command, document: &Document) -> Self {
        let is_check = matches!(command, Command::Check(_));
        let fixed = if let Command::Sweep(sweep) = command { Some(sweep.fixed()) } else { None };
        Self {
            path,
            model: defaults.clone(),
            is_result: document.result.is_some(),
            is_check,
            is_search: matches!(command, Command::Explore(_)),
            fixed,
            flags: Vec::new(),
        }
    }

    fn flags_of(mut self, document: &Document) -> Result<Vec<String>> {
        // The format is checked before the keys, since a later format may have any keys.
        if let Some(entry) =
            document.entries.iter().find(|it| it.key.eq_ignore_ascii_case("format") && it.value != FORMAT)
        {
            return Err(self.blame(
                entry,
                format_args!(
                    "this has format {}, and this GES reads format {FORMAT}; write `format = {FORMAT}`, or use the \
                     release of GES that it was made for",
                    entry.value
                ),
            ));
        }
        let mut entries = self.named(&document.entries, &[&SECTIONS[..], &SETTINGS].concat(), "a scenario")?;
        sort::sort_by_key(&mut entries, |(key, _)| *key != "parameters");
        for (key, entry) in entries {
            match key {
                "format" => {}
                "parameters" => self.table(entry)?.iter().try_for_each(|it| self.parameter(it))?,
                "change" if entry.value.is_array() => entry.inner.iter().try_for_each(|it| self.change(it))?,
                "change" => self.change(entry)?,
                "sweep" => self.sweep(entry)?,
                _ => self.setting(key, entry)?,
            }
        }
        Ok(self.flags)
    }

    fn place(&self, entry: &Entry) -> String {
        format!("{}{}", self.path.display(), entry.line.map(|line| format!(":{line}")).unwrap_or_default())
    }

    fn blame(&self, entry: &Entry, cause: impl std::fmt::Display) -> Error {
        self.at(entry)(Error::input(cause))
    }

    fn at(&self, entry: &Entry) -> impl Fn(Error) -> Error + use<> {
        let place = self.place(entry);
        move |error| error.during(ErrorKind::Input, &place)
    }

    /// Pairs each entry with its key among the `known` keys. Letter case does not count, nor does `-` against `_`.
    fn named<'e>(
        &self,
        entries: &'e [Entry],
        known: &[&'static str],
        of: &str,
    ) -> Result<Vec<(&'static str, &'e Entry)>> {
        let mut named = Vec::new();
        for entry in entries {
            let key = &entry.key;
            let plain = key.to_lowercase().replace('-', "_");
            match known.iter().find(|known| **known == plain) {
                Some(known) if named.iter().any(|(earlier, _)| earlier == known) => {
                    return Err(self.blame(entry, format_args!("`{known}` is given twice")));
                }
                Some(known) => named.push((*known, entry)),
                None => {
                    let advice = match parameters::find(&*self.model, key) {
                        Ok(_) => "it is a parameter, so put it under `[parameters]`".to_owned(),
                        Err(_) if SETTINGS.contains(&&*plain) => "put it above the first `[section]`".to_owned(),
                        Err(_) if OF_SWEEP.contains(&&*plain) => "put it under `[sweep]`".to_owned(),
                        Err(_) => parameters::advice(key, known.iter().copied()),
                    };
                    return Err(self.blame(entry, format_args!("{of} has no key `{key}`; {advice}")));
                }
            }
        }
        Ok(named)
    }

    fn table<'e>(&self, entry: &'e Entry) -> Result<&'e [Entry]> {
        match entry.value {
            Value::Object(_) => Ok(&entry.inner),
            _ => Err(self.blame(entry, format_args!("`{0}` is a section; write `[{0}]` above its keys", entry.key))),
        }
    }

    /// The text of a value, if the flag of this key takes it.
    fn checked(&self, key: &str, entry: &Entry) -> Result<String> {
        let mut text = values::text(&entry.value);
        if entry.value.is_array() || entry.value.is_object() || entry.value.is_null() {
            return Err(self.blame(entry, format_args!("`{key}` takes one value, not {text}")));
        } else if key == "platform" {
            text = self.path.parent().unwrap_or(Path::new("")).join(text).to_string_lossy().into_owned();
        }
        match args::refusal(key, &text) {
            Some(cause) => Err(self.blame(entry, format_args!("`{key}` cannot be {text:?}: {cause}"))),
            None => Ok(text),
        }
    }

    fn setting(&mut self, key: &str, entry: &Entry) -> Result<()> {
        // A schedule is a list of faults, each of which is checked on its own line.
        let is_list: bool = key == "inject" && entry.value.is_array();
        let items: &[Entry] = if is_list { &entry.inner } else { std::slice::from_ref(entry) };
        let text: String = items.iter().map(|item| self.checked(key, item)).collect::<Result<Vec<_>>>()?.join("; ");
        match key {
            "ties" | "placement" if self.is_check => {}
            "cores" if self.is_search => {}
            "cores" if self.fixed.is_some() => self.flags.push(flag("cores_per_run", text)),
            _ => self.flags.push(flag(key, text)),
        }
        Ok(())
    }

    /// The parameters in an entry, each with its whole key. A table stands for its fields, unless it is a map or a
    /// variant with other keys than the model has now.
    fn spread<'e>(&self, key: String, entry: &'e Entry) -> Vec<(String, &'e Entry)> {
        let inner = |field: &Entry| format!("{key}.{}", field.key);
        let is_known = |field: &Entry| parameters::find(&*self.model, &inner(field)).is_ok();
        let fits_whole = || parameters::set(&*self.model, &key, &entry.value.to_string()).is_ok();
        let has_fields = parameters::find(&*self.model, &key).is_ok_and(|it| !it.is_leaf);
        if entry.value.is_object()
            && has_fields
            && !self.is_result
            && (!entry.inner.is_empty() && entry.inner.iter().all(is_known) || !fits_whole())
        {
            return entry.inner.iter().flat_map(|field| self.spread(inner(field), field)).collect();
        }
        vec![(key, entry)]
    }

    /// The text that would follow `--set key=` for this entry.
    fn text(&self, key: &str, entry: &Entry) -> Result<String> {
        let old = parameters::find(&*self.model, key).map_err(|error| {
            if SETTINGS.contains(&key) {
                self.blame(entry, format_args!("`{key}` is no parameter; put it above the first `[section]`"))
            } else {
                self.at(entry)(error)
            }
        })?;
        // Where nothing tells the type, the quotes keep a text from being read as a number or a list.
        let may_be_none = entry.value == "null" || (!self.is_result && values::is_none(&entry.value));
        Ok(if old.value.is_null() && !may_be_none { entry.value.to_string() } else { values::text(&entry.value) })
    }

    fn parameter(&mut self, entry: &Entry) -> Result<()> {
        for (key, entry) in self.spread(entry.key.clone(), entry) {
            let text = self.text(&key, entry)?;
            let setting = format!("{}={text}", parameters::find(&*self.model, &key)?.key);
            let start = flag("set", &setting[..setting.len() - text.len()]);
            if self.flags.iter().any(|earlier| earlier.starts_with(&start)) {
                return Err(self.blame(entry, format_args!("`{key}` is given twice")));
            }
            self.model = parameters::set(&*self.model, &key, &text).map_err(self.at(entry))?;
            self.flags.push(flag("set", setting));
        }
        Ok(())
    }

    /// Reads a change, which is a table in a scenario and the text of its flag in a result.
    fn change(&mut self, entry: &Entry) -> Result<()> {
        if let Value::String(_) = entry.value {
            self.flags.push(flag("change", self.checked("change", entry)?));
            return Ok(());
        }
        let fields = self.table(entry)?;
        let time = fields.iter().find(|field| field.key.eq_ignore_ascii_case("at"));
        let time = time.ok_or_else(|| self.blame(entry, "this change lacks its time, such as `at = \"90s\"`"))?;
        let at = values::parse_time(&values::text(&time.value))
            .map_err(|cause| self.blame(time, format_args!("`at` cannot be {}: {cause}", time.value)))?;
        for field in fields.iter().filter(|field| field.key != time.key) {
            for (key, entry) in self.spread(field.key.clone(), field) {
                let change = Change { at, text: self.text(&key, entry)?, key };
                changes::changed(&self.model, &change).map_err(self.at(entry))?;
                self.flags.push(flag("change", change));
            }
        }
        Ok(())
    }

    /// Reads the section `[sweep]`. Every command checks it, but only `sweep` takes its flags.
    fn sweep(&mut self, section: &Entry) -> Result<()> {
        let mut flags = Vec::new();
        for (key, entry) in self.named(self.table(section)?, &OF_SWEEP, "`[sweep]`")? {
            match (key, &entry.value) {
                ("vary", Value::Object(_)) => {
                    for axis in &entry.inner {
                        self.axis(axis.key.clone(), axis, &mut flags)?;
                    }
                }
                ("vary" | "precision", Value::Array(_)) => {
                    for item in &entry.inner {
                        flags.push(flag(key, self.checked(key, item)?));
                    }
                }
                _ => flags.push(flag(key, self.checked(key, entry)?)),
            }
        }
        if let Some(fixed) = &self.fixed {
            let is_fixed =
                |it: &String| fixed.iter().any(|key| it.to_lowercase().starts_with(&format!("--vary={key}=")));
            self.flags.extend(flags.into_iter().filter(|it| !is_fixed(it)));
        }
        Ok(())
    }

    fn axis(&self, key: String, entry: &Entry, flags: &mut Vec<String>) -> Result<()> {
        let is_setting = SETTINGS.contains(&&*key) && parameters::find(&*self.model, &key).is_err();
        let text = |item: &Entry| if is_setting { self.checked(&key, item) } else { self.text(&key, item) };
        let axis = match &entry.value {
            Value::Object(_) => {
                for inner in &entry.inner {
                    self.axis(format!("{key}.{}", inner.key), inner, flags)?;
                }
                return Ok(());
            }
            Value::Array(_) => Axis { values: entry.inner.iter().map(text).collect::<Result<_>>()?, key: key.clone() },
            one => format!("{key}={}", values::text(one))
                .parse()
                .map_err(|cause| self.blame(entry, format_args!("`{key}` cannot take the values {one}: {cause}")))?,
        };
        Dimension::new(&axis, &self.model).map_err(self.at(entry))?;
        flags.push(flag("vary", axis));
        Ok(())
    }
}
