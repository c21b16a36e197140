//! The tree that XML and GML are both read into.

use std::fmt;

use ges_core::{Error, Result, suggestion};

/// Deeper nesting is refused, so that nothing that walks a tree can run out of stack.
pub(super) const MOST_DEPTH: usize = 100;
/// The limit on a name, in bytes. Names are copied for each host of a cluster, and compared letter by letter for a
/// suggestion.
const LONGEST_NAME: usize = 1000;

#[derive(Debug, Default)]
pub(super) struct Element {
    pub name: Box<str>,
    pub line: usize,
    pub attributes: Vec<(Box<str>, Box<str>)>,
    pub children: Vec<Element>,
    pub text: String,
}

pub(super) fn error_at(line: usize, cause: impl fmt::Display) -> Error {
    Error::input(format_args!("line {line}: {cause}"))
}

impl Element {
    pub fn error(&self, cause: impl fmt::Display) -> Error {
        error_at(self.line, cause)
    }

    /// Adds this element's line to an error.
    pub fn blame<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.error(error))
    }

    /// The error for an unsupported feature that would change the timing. `what` is the subject of its sentence.
    pub fn unsupported(&self, what: impl fmt::Display) -> Error {
        self.error(format_args!("{what} is not supported, and the timing would be wrong without it"))
    }

    /// The value of an attribute. An empty one counts as none.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.attributes.iter().find(|(name, value)| **name == *key && !value.is_empty()).map(|(_, value)| &**value)
    }

    /// The value of an attribute that names something, which must not be too long.
    pub fn name_in(&self, key: &str) -> Result<Option<&str>> {
        match self.get(key) {
            Some(name) if name.len() > LONGEST_NAME => {
                Err(self.error(format_args!("`{key}` has {} bytes, and a name at most {LONGEST_NAME}", name.len())))
            }
            name => Ok(name),
        }
    }

    /// The value of a required attribute that names something.
    pub fn need(&self, key: &str) -> Result<&str> {
        self.name_in(key)?.ok_or_else(|| self.lacks(key))
    }

    fn lacks(&self, key: &str) -> Error {
        self.error(format_args!("this `{}` has no `{key}`", self.name))
    }

    /// The first of `keys` that this element has in any letter case, as the file spells it.
    pub fn key_among(&self, keys: &[&str]) -> Result<Option<&str>> {
        for wanted in keys {
            let mut found =
                self.attributes.iter().filter(|(key, value)| key.eq_ignore_ascii_case(wanted) && !value.is_empty());
            let Some((key, value)) = found.next() else { continue };
            return match found.find(|(_, other)| other != value) {
                Some((_, other)) => Err(self.error(format_args!("`{key}` is both {value:?} and {other:?}"))),
                None => Ok(Some(key)),
            };
        }
        Ok(None)
    }

    /// Reads an attribute with `parse`, whose error says what was expected.
    pub fn parse<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T, &'static str>) -> Result<Option<T>> {
        let Some(text) = self.get(key) else { return Ok(None) };
        parse(text.trim())
            .map(Some)
            .map_err(|wanted| self.error(format_args!("`{key}` is {text:?}, but must be {wanted}")))
    }

    pub fn parse_needed<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T, &'static str>) -> Result<T> {
        self.parse(key, parse)?.ok_or_else(|| self.lacks(key))
    }

    /// Refuses any attribute that is not among the words of `known`: a misspelt one would silently get its default.
    pub fn allow(&self, known: &str) -> Result<()> {
        let is_known = |key: &str| key.contains(':') || key == "xmlns" || known.split(' ').any(|known| known == key);
        match self.attributes.iter().find(|(key, _)| !is_known(key)) {
            Some((key, _)) => {
                let hint = suggestion(key, known.split(' '));
                Err(self.error(format_args!("a `{}` has no attribute `{key}`{hint}", self.name)))
            }
            None => Ok(()),
        }
    }

    /// Refuses any child whose name is not among the words of `known`: a misspelt one would silently be missing.
    pub fn allow_children(&self, known: &str) -> Result<()> {
        match self.children.iter().find(|child| !known.split(' ').any(|known| *known == *child.name)) {
            Some(child) => {
                let hint = suggestion(&child.name, known.split_whitespace());
                Err(child.error(format_args!("a `{}` has no `{}` inside it{hint}", self.name, child.name)))
            }
            None => Ok(()),
        }
    }

    pub fn children_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| *child.name == *name)
    }
}

/// Builds a tree from the openings and closings of its elements.
pub(super) struct TreeBuilder<'a> {
    text: &'a str,
    /// The lines of the text have been counted up to this position.
    counted: usize,
    /// The line of that position.
    line: usize,
    /// The elements that are open, from the outermost in. The first stands for the whole file.
    open: Vec<Element>,
}

impl<'a> TreeBuilder<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, counted: 0, line: 1, open: vec![Element { line: 1, ..Element::default() }] }
    }

    /// The line of a position, which must be no earlier than the last position asked for.
    pub fn line(&mut self, position: usize) -> usize {
        let between = self.text.as_bytes().get(self.counted..position.min(self.text.len())).unwrap_or_default();
        self.counted += between.len();
        self.line += between.iter().filter(|&&b| b == b'\n').count();
        self.line
    }

    pub fn current(&mut self) -> &mut Element {
        self.open.last_mut().expect("the file is never closed")
    }

    pub fn open(&mut self, name: &str, line: usize) -> Result<()> {
        if self.open.len() > MOST_DEPTH {
            return Err(error_at(line, format_args!("`{name}` is nested more than {MOST_DEPTH} deep")));
        }
        self.open.push(Element { name: name.into(), line, ..Element::default() });
        Ok(())
    }

    pub fn close(&mut self, line: usize) -> Result<()> {
        let is_open = self.open.len() > 1;
        let mut closed = self.open.pop_if(|_| is_open).ok_or_else(|| error_at(line, "this closes nothing"))?;
        closed.attributes.shrink_to_fit();
        closed.children.shrink_to_fit();
        self.current().children.push(closed);
        Ok(())
    }

    /// Returns an element for the whole file, whose children are the top-level elements.
    pub fn finish(mut self) -> Result<Element> {
        let last = std::mem::take(self.current());
        if self.open.len() > 1 {
            return Err(last.error(format_args!("the file ends before this `{}` does; is it cut off?", last.name)));
        }
        Ok(last)
    }
}
