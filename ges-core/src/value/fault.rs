//! Why a value could not be written or read, and where in the value that was.

use std::fmt;

use serde::{de, ser};

use crate::{Error, ErrorKind};

/// The error of GES's own serialisers. It gathers the path to the field as it passes through the enclosing values.
#[derive(Debug)]
pub struct Fault(Box<Details>);

#[derive(Debug)]
struct Details {
    cause: String,
    /// The fields and variants that lead to the cause, the innermost first.
    path: Vec<String>,
    /// The full name of the outermost type.
    root: &'static str,
}

impl Fault {
    #[cold]
    pub(crate) fn new(cause: impl fmt::Display) -> Self {
        Self(Box::new(Details { cause: cause.to_string(), path: Vec::new(), root: "" }))
    }

    /// Records that the fault lies inside this field or variant.
    #[cold]
    pub(super) fn within(mut self, name: &str) -> Self {
        self.0.path.push(name.to_owned());
        self
    }

    /// Records which type was being written or read.
    #[cold]
    pub(crate) fn of_type(mut self, name: &'static str) -> Self {
        self.0.root = name;
        self
    }

    fn place(&self) -> String {
        place(&short_name(self.0.root), self.0.path.iter().rev())
    }

    /// The user's error for a value that could not be written.
    #[cold]
    pub(crate) fn on_write(self) -> Error {
        let cause = format_args!("`{}` could not be written: {}", self.place(), self.0.cause);
        Error::new(ErrorKind::Serialization, cause).with_remedy(
            "look for a skipped variant or a poisoned lock; a call that is ended while it holds a lock poisons that",
        )
    }

    /// The user's error for a value that could not be read back.
    #[cold]
    pub(crate) fn on_read(self) -> Error {
        let cause = format_args!("`{}` could not be read back: {}", self.place(), self.0.cause);
        Error::new(ErrorKind::Serialization, cause).with_remedy(SYMMETRY)
    }
}

/// The remedy for a value that does not read back as it was written.
pub(crate) const SYMMETRY: &str = "make the type's `Deserialize` read exactly what its `Serialize` writes; a field that \
    is left out needs `#[serde(skip)]`, or a `default` beside its `skip_serializing_if`";

/// Names a part of a value, as in `Node::peers.address`.
pub(crate) fn place(root: &str, path: impl IntoIterator<Item: AsRef<str>>) -> String {
    let mut text = root.to_owned();
    for (depth, name) in path.into_iter().enumerate() {
        text.push_str(if depth == 0 { "::" } else { "." });
        text.push_str(name.as_ref());
    }
    text
}

/// Takes the modules out of a type's name: `alloc::vec::Vec<model::Job>` becomes `Vec<Job>`.
pub(super) fn short_name(full: &str) -> String {
    let words = full.split_inclusive(|letter: char| "<>()[],;& ".contains(letter));
    words.map(|word| word.rsplit("::").next().unwrap_or(word)).collect()
}

impl From<postcard::Error> for Fault {
    #[cold]
    fn from(error: postcard::Error) -> Self {
        Self::new(match error {
            postcard::Error::DeserializeUnexpectedEnd => "its `Deserialize` reads more than its `Serialize` wrote",
            postcard::Error::WontImplement | postcard::Error::NotYetImplemented => {
                "a part of it reads by name, as `untagged`, `tag` and `flatten` do, but was stored without names"
            }
            postcard::Error::SerdeSerCustom => "a `Serialize` in it gave an error",
            postcard::Error::SerdeDeCustom => "a `Deserialize` in it refuses what was stored",
            _ => "the stored bytes are not those of such a value",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for Fault {}

impl ser::Error for Fault {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }
}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }

    fn invalid_type(found: de::Unexpected<'_>, wanted: &dyn de::Expected) -> Self {
        Self::new(format_args!("it was written as {found}, but is read as {wanted}"))
    }

    fn invalid_length(found: usize, wanted: &dyn de::Expected) -> Self {
        Self::new(format_args!("it was written with {found} items, but is read as {wanted}"))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new("this field was not written, and has no default").within(field)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_name_keeps_the_arguments_of_a_type() {
        assert_eq!(short_name("alloc::vec::Vec<(model::jobs::Job, [u8; 4])>"), "Vec<(Job, [u8; 4])>");
    }
}
