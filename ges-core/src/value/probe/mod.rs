//! Finds all the parts of a type, through its `Deserialize`.
//!
//! Each part gets a pass of its own with a [`Cursor`], so a part that refuses made-up values, such as a `Uuid`, does
//! not hide the parts after it. The result is a tree, from which the type's [`Profile`](super::profile::Profile) is
//! made.

mod cursor;

use std::panic::{self, AssertUnwindSafe};

pub use cursor::Cursor;
use cursor::{Pass, Step};
pub(super) use cursor::{Request, Type};
use rustc_hash::FxHashMap;
use serde::de::DeserializeOwned;

use super::purpose::Purpose;
use crate::{context, hook};

/// Parts that are nested deeper than this are not probed.
const MAX_DEPTH: usize = 48;
/// Only this many items of a tuple are probed. Only an array has more, and its items all have one type.
const MAX_ITEMS: usize = 32;

/// A type to probe.
#[derive(Clone, Copy)]
pub struct Root {
    ty: Type,
    pass: fn(Cursor<'_>),
}

impl Root {
    pub(super) fn of<T: DeserializeOwned>() -> Self {
        Self { ty: Type::of::<T>(), pass: |cursor| drop(T::deserialize(cursor)) }
    }
}

impl std::fmt::Debug for Root {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.ty.name)
    }
}

/// One part of a type.
pub(super) struct Part {
    /// The part's field, variant or position. The label is empty for the content of an option, a list or a newtype.
    pub label: String,
    /// The part's type as its container declares it, if the container has shown that.
    pub declared: Option<Type>,
    /// What the part's `Deserialize` asks for, and the type that its visitor makes. `None` if the part could not be
    /// reached.
    pub found: Option<(Request, Type)>,
    pub content: Content,
}

pub(super) enum Content {
    Parts(Vec<Part>),
    /// The part has the same type as an earlier part, which has this number in a pre-order walk of the tree.
    Repeat(usize),
}

/// Probes a type. No model code that this runs has an effect on the simulation.
pub(super) fn probe(root: Root) -> Part {
    let mut prober = Prober { root, pass: Pass::default(), path: Vec::new(), known: FxHashMap::default(), count: 0 };
    let part = Purpose::Foreign.during(|| context::muted(|| hook::quietly(|| prober.visit(String::new()))));
    Part { declared: Some(root.ty), ..part }
}

struct Prober {
    root: Root,
    pass: Pass,
    /// The path to the part that is being visited.
    path: Vec<Step>,
    /// The number of the part that stands for each struct and enum, and for each container on the path.
    known: FxHashMap<&'static str, usize>,
    /// The number of parts that have been visited.
    count: usize,
}

impl Prober {
    /// Runs passes until one reaches the end of the path, or no made-up value is left to try.
    fn reach(&mut self) {
        loop {
            self.pass.found = None;
            self.pass.declared = None;
            self.pass.refuser = None;
            let cursor = Cursor::new(&mut self.pass, &self.path);
            // A `Deserialize` may panic at a made-up value, and dropping the payload could panic again.
            if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| (self.root.pass)(cursor))) {
                std::mem::forget(payload);
            }
            if self.pass.found.is_some() {
                return;
            }
            if let Some(refuser) = self.pass.refuser {
                *self.pass.refusals.entry(refuser).or_default() += 1;
            } else if let Some(step) = self.path.last_mut()
                && !step.is_compact
            {
                step.is_compact = true;
            } else {
                return;
            }
        }
    }

    fn visit(&mut self, label: String) -> Part {
        let number = self.count;
        self.count += 1;
        self.reach();
        let found = self.pass.found.filter(|_| self.path.len() < MAX_DEPTH);
        let mut part = Part { label, declared: self.pass.declared, found, content: Content::Parts(Vec::new()) };
        let Some((request, made)) = found else { return part };

        // A variant has no type of its own, and the visitor of a newtype may make the type of its content.
        let has_own_type =
            !matches!(request, Request::TupleStruct("", _) | Request::Struct("", _) | Request::Newtype(_));
        let labels = labels(request);
        if has_own_type && !labels.is_empty() {
            if let Some(&first) = self.known.get(made.name) {
                part.content = Content::Repeat(first);
                return part;
            }
            self.known.insert(made.name, number);
        }
        let parts = labels.into_iter().enumerate().map(|(index, label)| self.visit_inside(index, label));
        part.content = Content::Parts(parts.collect());
        // An option, a list, a map or a tuple is probed again wherever it occurs, unless it contains itself.
        if matches!(request, Request::Option | Request::List | Request::Map | Request::Tuple(_)) {
            self.known.remove(made.name);
        }
        part
    }

    fn visit_inside(&mut self, index: usize, label: String) -> Part {
        self.path.push(Step { index, is_compact: false });
        let part = self.visit(label);
        self.path.pop();
        part
    }
}

/// The labels of the parts that a request is for.
fn labels(request: Request) -> Vec<String> {
    match request {
        Request::Leaf(_) | Request::Any => Vec::new(),
        Request::Option | Request::List | Request::Newtype(_) => vec![String::new()],
        Request::Map => vec!["key".to_owned(), "value".to_owned()],
        Request::Tuple(count) | Request::TupleStruct(_, count) => {
            (0..count.min(MAX_ITEMS)).map(|position| position.to_string()).collect()
        }
        Request::Struct(_, names) | Request::Enum(_, names) => names.iter().map(|&name| name.to_owned()).collect(),
    }
}
