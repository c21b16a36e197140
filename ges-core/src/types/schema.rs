//! What a checkpoint records of the program that wrote it, and how another build of that program maps the checkpoint to
//! its own methods and types.
//!
//! Stored events and entities name their methods and types by index. The indices differ from build to build, so the
//! schema says what each index meant.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::types::method::Style;
use crate::types::registry::{self, Row};
use crate::types::state::{Access, EntityType};
use crate::value::{Profile, ValueType};
use crate::{Error, Result, context, hook};

/// A method or an entity type.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Entry {
    name: String,
    /// The id of a method, which covers its types as they are written. It is 0 for an entity type.
    id: u64,
    /// The description of the types, which must not change between builds.
    lines: Vec<String>,
    /// The names of the parameters. They may be renamed, but must not change places.
    parameters: Vec<String>,
    /// The handlers of a method. An interface may gain more of them.
    handlers: Vec<String>,
}

/// The methods and entity types of a program, by index.
#[derive(Debug, Serialize, Deserialize)]
pub struct Schema {
    methods: Vec<Entry>,
    types: Vec<Entry>,
}

/// Every part of the types of a [`Schema`]'s entries, under the same indices. Checkpoints have this from format 2 on.
///
/// The lines of a schema end at the first part that refuses a made-up value, such as a `Uuid`. The lines here also
/// cover the parts after it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Parts {
    methods: Vec<Vec<String>>,
    types: Vec<Vec<String>>,
}

impl Parts {
    /// The parts of this program's types.
    #[must_use]
    pub fn current() -> Self {
        let lines = |profiles: &[&Profile]| profiles.iter().flat_map(|profile| profile.lines.clone()).collect();
        let of_method = |row: &Row| lines(&[row.method.profile(false), row.method.profile(true)]);
        Self {
            methods: registry::rows().iter().map(of_method).collect(),
            types: registry::entity_types().map(|ty| lines(&[ty.profile()])).collect(),
        }
    }
}

/// Maps each index of a stored [`Schema`] to the index of the same method or type in this program.
#[derive(Clone, Debug, Default)]
pub struct Numbering {
    methods: Vec<u16>,
    types: Vec<usize>,
    is_format_1: bool,
}

impl Numbering {
    /// The numbering of what this program has stored itself.
    pub(crate) fn of_this_program() -> Self {
        let methods = (0..=u16::MAX).take(registry::rows().len());
        Self { methods: methods.collect(), types: (0..registry::entity_types().count()).collect(), is_format_1: false }
    }

    /// Whether the checkpoint is of the first format.
    pub(crate) fn is_format_1(&self) -> bool {
        self.is_format_1
    }

    pub(crate) fn method(&self, stored: u16) -> Option<u16> {
        self.methods.get(usize::from(stored)).copied()
    }

    pub(crate) fn entity_type(&self, stored: usize) -> Option<usize> {
        self.types.get(stored).copied()
    }
}

fn add_shape(ty: &ValueType, lines: &mut Vec<String>) {
    // A `Deserialize` that panics at a made-up value leaves its type undescribed.
    let describe = || {
        context::muted(|| (ty.shape)(lines));
        Ok(())
    };
    let _ = hook::quietly(|| Error::catch(describe));
}

fn of_method(row: &Row) -> Entry {
    let method = row.method;
    let style = match method.style {
        Style::Sync => "sync",
        Style::Async => "async",
        Style::Process => "process",
    };
    let mut lines = vec![format!("{style} {}", method.types)];
    let delays = method.delays.iter().flatten();
    lines.extend(delays.map(|delay| format!("a delay of {} ns", delay.as_nanos())));
    let receiver = |access: Access| if access == Access::Shared { "&self" } else { "&mut self" };
    let mut handlers: Vec<_> =
        row.handlers().map(|it| format!("{} in {}", receiver(it.access), it.entity.name)).collect();
    handlers.sort_unstable();
    let parameters = method.parameters.iter().map(|name| name.trim_start_matches('_').to_owned()).collect();
    add_shape(&method.args, &mut lines);
    add_shape(&method.output, &mut lines);
    Entry { name: format!("{}::{}", method.owner, method.name), id: method.id, lines, parameters, handlers }
}

fn of_type(ty: &EntityType) -> Entry {
    let mut lines = Vec::new();
    add_shape(&ty.value, &mut lines);
    Entry { name: ty.name.to_owned(), lines, ..Entry::default() }
}

impl Schema {
    /// The schema of this program.
    #[must_use]
    pub fn current() -> Self {
        Self {
            methods: registry::rows().iter().map(of_method).collect(),
            types: registry::entity_types().map(of_type).collect(),
        }
    }

    /// Finds every method and type of this stored schema in the present program, which may have more. A checkpoint of
    /// format 1 has no `parts`.
    ///
    /// # Errors
    ///
    /// If a method or a type is gone or has changed.
    pub fn numbering(&self, parts: Option<&Parts>) -> Result<Numbering> {
        let current = Self::current();
        let types = match_entries("entity", &self.types, &current.types)?;
        let methods = match_entries("method", &self.methods, &current.methods)?;
        if let Some(stored) = parts {
            let present = Parts::current();
            for ((entry, old), &at) in self.types.iter().zip(&stored.types).zip(&types) {
                compare_parts("entity", &entry.name, old, &present.types[at])?;
            }
            for ((entry, old), &at) in self.methods.iter().zip(&stored.methods).zip(&methods) {
                compare_parts("method", &entry.name, old, &present.methods[at])?;
            }
        }
        let methods = methods.into_iter().map(|at| at as u16).collect();
        Ok(Numbering { methods, types, is_format_1: parts.is_none() })
    }
}

fn compare_parts(kind: &str, name: &str, old: &[String], new: &[String]) -> Result<()> {
    match first_different_line(old, new) {
        Some(difference) => Err(changed(format_args!("the {kind} `{name}` {difference}"))),
        None => Ok(()),
    }
}

/// Returns the index in `current` of each stored entry. Entries with the same name, from different modules, are matched
/// in their order.
fn match_entries(kind: &str, stored: &[Entry], current: &[Entry]) -> Result<Vec<usize>> {
    let mut unmatched = BTreeMap::<_, Vec<usize>>::new();
    for (at, entry) in current.iter().enumerate().rev() {
        unmatched.entry((entry.name.clone(), entry.id)).or_default().push(at);
    }
    let place = |old: &Entry| {
        let exact = unmatched.get_mut(&(old.name.clone(), old.id)).and_then(Vec::pop);
        let new = exact.map(|at| &current[at]).or_else(|| current.iter().find(|new| new.name == old.name));
        match (exact, new.and_then(|new| difference(old, new))) {
            (Some(at), None) => Ok(at),
            (_, Some(difference)) => Err(changed(format_args!("the {kind} `{}` {difference}", old.name))),
            (None, None) => Err(changed(format_args!("the {kind} `{}` is gone", old.name))),
        }
    };
    let indices = stored.iter().map(place).collect::<Result<Vec<_>>>()?;
    match stored.iter().find(|old| unmatched.get(&(old.name.clone(), old.id)).is_some_and(|left| !left.is_empty())) {
        Some(old) => Err(changed(format_args!("the {kind} `{}` has a new namesake, in another module", old.name))),
        None => Ok(indices),
    }
}

fn difference(old: &Entry, new: &Entry) -> Option<String> {
    let is_displaced = |(was, is): (&String, &String)| was != is && new.parameters.contains(was);
    let parameters = || {
        let [was, is] = [old, new].map(|entry| entry.parameters.join(", "));
        let any = old.parameters.iter().zip(&new.parameters).any(is_displaced);
        any.then(|| format!("had the parameters `{was}` where it now has `{is}`"))
    };
    let handlers = || {
        let gone = old.handlers.iter().find(|handler| !new.handlers.contains(handler))?;
        Some(format!("no longer takes `{gone}`"))
    };
    first_different_line(&old.lines, &new.lines).or_else(parameters).or_else(handlers)
}

fn first_different_line(old: &[String], new: &[String]) -> Option<String> {
    let at = (0..old.len().max(new.len())).find(|&at| old.get(at) != new.get(at))?;
    let [was, is] = [old, new].map(|lines| lines.get(at).map_or("nothing".to_owned(), |line| format!("`{line}`")));
    Some(format!("had {was} where it now has {is}"))
}

pub(crate) fn changed(how: impl std::fmt::Display) -> Error {
    Error::input(format_args!("the model has changed: {how}"))
        .with_remedy("restore it with the version of the model that wrote it")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn method(parameters: &[&str], handlers: &[&str]) -> Entry {
        let [parameters, handlers] =
            [parameters, handlers].map(|words| words.iter().map(|&word| word.to_owned()).collect());
        Entry { name: "Bank::pay".to_owned(), parameters, handlers, ..Entry::default() }
    }

    #[test]
    fn a_method_may_be_renamed_within_and_extended_but_not_reordered() {
        let stored = [method(&["from", "to"], &["&self in A"])];
        let new = Entry { name: "Bank::open".to_owned(), ..Entry::default() };
        assert_eq!(
            match_entries("method", &stored, &[new, method(&["payer", "to"], &["&self in A", "&self in B"])]),
            Ok(vec![1])
        );
        for (current, wanted) in [
            (vec![method(&["to", "from"], &["&self in A"])], "`from, to` where it now has `to, from`"),
            (vec![method(&["from", "to"], &["&mut self in A"])], "no longer takes `&self in A`"),
            ([(); 2].map(|()| method(&["from", "to"], &["&self in A"])).into(), "a new namesake"),
            (vec![], "is gone"),
        ] {
            let error = match_entries("method", &stored, &current).unwrap_err().to_string();
            assert!(error.contains(wanted), "{error}");
        }
    }
}
