//! Says in plain words why a model does not take a value.
//!
//! Serde's errors are text, in a few fixed forms that `serde::de::Error` defines. Any other text was written by the
//! model's author, and is passed on as it is.

use ges_core::Error;
use serde_json::Value;
use serde_path_to_error::Segment;

use super::values::{self, parse_duration};

type Located = serde_path_to_error::Error<serde_json::Error>;

/// A value that the model's `Deserialize` has refused.
#[derive(Debug)]
pub struct Mismatch {
    /// The path from the model's struct to the value.
    path: Vec<Segment>,
    given: Option<Value>,
    /// The error in serde's words.
    message: String,
}

impl Mismatch {
    /// `tree` has the parameters that the model was given.
    pub(crate) fn new(error: &Located, tree: &Value) -> Self {
        let path: Vec<Segment> = error.path().iter().cloned().collect();
        let given = pointer(&path).and_then(|pointer| tree.pointer(&pointer)).cloned();
        Self { path, given, message: error.inner().to_string() }
    }

    /// The refused value in the tree that the model was given.
    pub(super) fn place_in<'a>(&self, tree: &'a mut Value) -> Option<&'a mut Value> {
        tree.pointer_mut(&pointer(&self.path)?)
    }

    pub(super) fn wants_path(&self) -> bool {
        self.message.ends_with("expected path string")
    }

    /// Picks among the mismatches of all readings of one text, for a parameter whose key has `depth` parts.
    ///
    /// A reading that got further says more. Inside a list or a table, the later readings have understood more of the
    /// units. Otherwise the first reading is the likeliest, unless another shows the model's choices.
    pub(super) fn most_telling(mismatches: Vec<Self>, depth: usize) -> Option<Self> {
        let rank = |(order, it): &(isize, Self)| {
            let is_inside = it.path.len() > depth;
            let is_of_type = it.message.starts_with("invalid type");
            (is_inside, is_inside || !is_of_type, if is_inside { *order } else { -order })
        };
        (0..).zip(mismatches).max_by_key(rank).map(|(_, mismatch)| mismatch)
    }

    /// Completes "`key` cannot be …:" for a parameter whose key has `depth` parts.
    pub(super) fn explain(&self, depth: usize, is_optional: bool) -> String {
        let advice = self.advice();
        if self.path.len() <= depth {
            let takes_none =
                is_optional && advice.starts_with("write") && !self.given.as_ref().is_some_and(values::is_none);
            return if takes_none { format!("{advice}, or none") } else { advice };
        }
        match &self.given {
            Some(given) => {
                let given = values::shortened(&values::readable(given).to_string());
                format!("`{}` is {given}; {advice}", key(&self.path))
            }
            None => format!("at `{}`, {advice}", key(&self.path)),
        }
    }

    fn advice(&self) -> String {
        let message = &*self.message;
        let expected = message.rsplit_once(", expected ").map(|(_, expected)| expected);
        match (message.split([':', '`']).next().unwrap_or_default().trim_end(), expected) {
            ("invalid type" | "invalid value", Some("struct Duration")) => {
                let given = self.given.as_ref().map(values::text).unwrap_or_default();
                parse_duration(&given)
                    .err()
                    .unwrap_or_else(|| "write the duration as text, such as \"25ms\"".to_owned())
            }
            ("invalid type", Some("unit")) => "write the name of this choice alone, with no value".to_owned(),
            ("invalid type", Some("struct variant" | "tuple variant" | "newtype variant")) => {
                "this choice needs its values; write it as {\"Name\": values}".to_owned()
            }
            ("invalid type" | "invalid value", Some(expected)) => format!("write {}", plain(expected)),
            (start, Some(expected)) if start.starts_with("invalid length") => format!("write {}", plain(expected)),
            ("unknown variant", Some(choices)) => format!("write {choices}"),
            ("unknown field", Some(keys)) => format!("there is no such key; write {keys}"),
            ("unknown variant" | "unknown field", None) => "it takes no such name; leave it out".to_owned(),
            ("missing field", _) => format!("the key {} is missing; add it", &message["missing field ".len()..]),
            ("invalid value", None) if message.contains("expected key") => "write a whole number as a key".to_owned(),
            ("overflow deserializing Duration", _) => "write a duration below 2^64 s".to_owned(),
            _ if let Some(name) = message.strip_prefix("data did not match any variant of untagged enum ") => {
                format!("write one of the forms that the model's type `{name}` has")
            }
            _ => message.to_owned(),
        }
    }
}

/// The error for parameters that serde cannot write as JSON.
pub(super) fn unwritable(error: Located) -> Error {
    let key = key(&Vec::from_iter(error.path().iter().cloned()));
    let message = error.inner().to_string();
    let (cause, remedy) = if message.contains("key must be") {
        ("it is a map whose keys are not texts or numbers", "make it a list of pairs")
    } else {
        (&*message, "give it a type that JSON can hold")
    };
    Error::input(format_args!("no parameter can be set, as `{key}` cannot be written as JSON: {cause}"))
        .with_remedy(format_args!("{remedy}, or mark it `#[serde(skip)]`"))
}

/// Writes a path as a key, such as `outer.sizes[2]`.
fn key(path: &[Segment]) -> String {
    let mut key = String::new();
    for segment in path {
        match segment {
            Segment::Seq { index } => key.push_str(&format!("[{index}]")),
            Segment::Map { key: name } | Segment::Enum { variant: name } => key.push_str(&format!(".{name}")),
            Segment::Unknown => {}
        }
    }
    values::printable(key.trim_start_matches('.'))
}

/// The JSON pointer of a path, if all of it is known.
fn pointer(path: &[Segment]) -> Option<String> {
    let step = |segment: &Segment| match segment {
        Segment::Seq { index } => Some(format!("/{index}")),
        Segment::Map { key: name } | Segment::Enum { variant: name } => {
            Some(format!("/{}", name.replace('~', "~0").replace('/', "~1")))
        }
        Segment::Unknown => None,
    };
    path.iter().map(step).collect()
}

/// Translates what serde says it has expected.
fn plain(expected: &str) -> String {
    let length = expected.split(' ').rev().find_map(|word| word.parse::<usize>().ok());
    let is_list = ["a tuple", "an array", "tuple "].iter().any(|start| expected.starts_with(start));
    let words = match expected {
        _ if let Some(range) = whole_numbers(expected) => return range,
        _ if let Some(length) = length.filter(|_| is_list) => return format!("a list of {length} values in brackets"),
        "f32" | "f64" => "a finite number, such as 0.5, 1e6, 30% or 10MB",
        "a boolean" => "true or false",
        "a character" => "one character",
        "a string" | "a borrowed string" => "a text",
        "path string" => "the path of a file",
        "a sequence" => "a list in brackets, such as [1,2]",
        "fewer elements in array" => "a list with fewer values",
        "string or map" | "map with a single key" | "variant identifier" => "the name of one choice",
        "unit" => "null",
        _ if expected.starts_with("internally tagged enum") || expected.starts_with("adjacently tagged enum") => {
            "keys and values in braces, with the key that names the choice"
        }
        _ if expected == "a map" || expected.starts_with("struct ") => "keys and values in braces, as in {\"key\": 1}",
        _ => expected,
    };
    words.to_owned()
}

/// The range of an integer type such as `u32` or `a nonzero i8`, in words.
fn whole_numbers(expected: &str) -> Option<String> {
    let name = expected.strip_prefix("a nonzero ").unwrap_or(expected);
    let is_nonzero = name != expected;
    let (sign, width) = name.split_at_checked(1)?;
    let bits =
        if width == "size" { usize::BITS } else { width.parse().ok().filter(|bits| (8..=128).contains(bits))? };
    // JSON's whole numbers have 64 bits.
    let greatest = u64::MAX >> (64 - bits.min(64));
    match sign {
        "u" => Some(format!("a whole number from {} to {greatest}", u8::from(is_nonzero))),
        "i" => {
            let but = if is_nonzero { ", other than 0" } else { "" };
            Some(format!("a whole number from -{} to {}{but}", greatest / 2 + 1, greatest / 2))
        }
        _ => None,
    }
}
