//! A value as a person reads it: its fields by name, with proxies and times as they print, and large parts cut short.

use std::cell::Cell;
use std::fmt;
use std::time::Duration;

use serde::ser::{self, Serializer};
use serde::{Deserialize, Serialize};

use crate::{EntityId, Time};

/// An outline has about this many parts at most.
const MAX_PARTS: usize = 1000;
/// A list or a map shows at most this many items.
const MAX_ITEMS: usize = 50;
/// A text is cut off after this many characters.
const MAX_CHARACTERS: usize = 500;
const MAX_DEPTH: usize = 16;

/// A value with the structure of JSON, in a form that can be sent to another rank.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Outline {
    /// `None` or `()`.
    Nothing,
    /// A truth value.
    Bool(bool),
    /// An integer.
    Whole(i128),
    /// A float.
    Real(f64),
    /// A text, or what prints as one.
    Text(String),
    /// A sequence or a tuple.
    List(Vec<Outline>),
    /// A struct, a map, or a variant with its content.
    Fields(Vec<(String, Outline)>),
}

impl Outline {
    pub(crate) fn of(value: &impl Serialize) -> Self {
        Outliner { parts: &Cell::new(0), depth: 0 }.of(value)
    }

    /// The path to the first field in which two outlines differ, or `None` if they are equal.
    pub(crate) fn first_difference<'a>(&'a self, other: &Self) -> Option<Vec<&'a str>> {
        // A NaN is not equal to itself, but prints as itself.
        if self.to_string() == other.to_string() {
            return None;
        }
        let (Self::Fields(own), Self::Fields(theirs)) = (self, other) else { return Some(Vec::new()) };
        let same_keys = own.iter().zip(theirs).take_while(|((name, _), (other, _))| name == other);
        let mut paths = same_keys.filter_map(|((name, own), (_, theirs))| {
            Some(std::iter::once(name.as_str()).chain(own.first_difference(theirs)?).collect())
        });
        Some(paths.next().unwrap_or_default())
    }

    fn text(text: impl fmt::Display) -> Done {
        Ok(Self::Text(text.to_string()))
    }
}

/// Prints the outline on one line, as is needed for the key of a map.
impl fmt::Display for Outline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |parts: &mut dyn Iterator<Item = String>| Vec::from_iter(parts).join(", ");
        match self {
            Self::Nothing => f.write_str("none"),
            Self::Bool(it) => it.fmt(f),
            Self::Whole(it) => it.fmt(f),
            Self::Real(it) => it.fmt(f),
            Self::Text(it) => it.fmt(f),
            Self::List(items) => write!(f, "({})", joined(&mut items.iter().map(Self::to_string))),
            Self::Fields(all)
                if let [(variant, inner)] = &all[..]
                    && ["Ok", "Err"].contains(&variant.as_str()) =>
            {
                if *inner == Self::Nothing {
                    f.write_str(variant)
                } else {
                    write!(f, "{variant}({inner})")
                }
            }
            Self::Fields(all) => write!(f, "{{{}}}", joined(&mut all.iter().map(|(key, it)| format!("{key}: {it}")))),
        }
    }
}

type Done<T = Outline> = Result<T, serde::de::value::Error>;

/// The serialiser that makes an [`Outline`].
#[derive(Clone, Copy)]
struct Outliner<'a> {
    /// The number of parts in the whole outline so far.
    parts: &'a Cell<usize>,
    depth: usize,
}

impl<'a> Outliner<'a> {
    fn of<T: Serialize + ?Sized>(self, value: &T) -> Outline {
        self.parts.set(self.parts.get() + 1);
        if self.depth >= MAX_DEPTH {
            return Outline::Text("…".to_owned());
        }
        let outline: Done = value.serialize(Self { depth: self.depth + 1, ..self });
        outline.unwrap_or_else(|cause| Outline::Text(format!("cannot be shown: {cause}")))
    }

    fn open(self, name: &'static str, variant: Option<&'static str>) -> Done<Parts<'a>> {
        Ok(Parts { outliner: self, name, variant, keys: Vec::new(), values: Vec::new(), left_out: 0 })
    }
}

/// A list, a map or a struct that is being outlined.
struct Parts<'a> {
    outliner: Outliner<'a>,
    name: &'static str,
    variant: Option<&'static str>,
    keys: Vec<String>,
    values: Vec<Outline>,
    left_out: usize,
}

impl Parts<'_> {
    fn is_full(&self) -> bool {
        self.left_out > 0 || self.values.len() >= MAX_ITEMS || self.outliner.parts.get() >= MAX_PARTS
    }

    fn item<T: Serialize + ?Sized>(&mut self, value: &T) -> Done<()> {
        if self.is_full() && self.keys.len() <= self.values.len() {
            self.left_out += 1;
        } else {
            self.values.push(self.outliner.of(value));
        }
        Ok(())
    }

    fn field<T: Serialize + ?Sized>(&mut self, key: &str, value: &T) -> Done<()> {
        self.keys.push(key.to_owned());
        self.item(value)
    }

    fn close(mut self, has_keys: bool) -> Done {
        if self.left_out > 0 {
            self.keys.push("…".to_owned());
            self.values.push(Outline::Text(format!("{} more", self.left_out)));
        }
        let content = match (self.name, &self.values[..]) {
            ("Duration", &[Outline::Whole(secs), Outline::Whole(nanos @ 0..1_000_000_000)]) => {
                Outline::Text(format!("{:?}", Duration::new(secs as u64, nanos as u32)))
            }
            ("Roster", [first, len, _]) => Outline::Text(format!("{len} entities from {first}")),
            _ if has_keys => Outline::Fields(self.keys.into_iter().zip(self.values).collect()),
            _ => Outline::List(self.values),
        };
        Ok(match self.variant {
            Some(name) => Outline::Fields(vec![(name.to_owned(), content)]),
            None => content,
        })
    }
}

macro_rules! plain {
    ($variant:ident: $($method:ident $ty:ty),*) => {$(
        fn $method(self, value: $ty) -> Done {
            Ok(Outline::$variant(value.into()))
        }
    )*};
}

impl<'a> Serializer for Outliner<'a> {
    type Ok = Outline;
    type Error = serde::de::value::Error;
    type SerializeSeq = Parts<'a>;
    type SerializeMap = Parts<'a>;
    type SerializeTuple = Parts<'a>;
    type SerializeTupleStruct = Parts<'a>;
    type SerializeTupleVariant = Parts<'a>;
    type SerializeStruct = Parts<'a>;
    type SerializeStructVariant = Parts<'a>;

    plain!(Bool: serialize_bool bool);
    plain!(Whole: serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128);
    plain!(Whole: serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64);
    plain!(Real: serialize_f32 f32, serialize_f64 f64);
    plain!(Text: serialize_char char);

    fn serialize_u128(self, value: u128) -> Done {
        i128::try_from(value).map_or_else(|_| Outline::text(value), |value| Ok(Outline::Whole(value)))
    }

    fn serialize_str(self, text: &str) -> Done {
        match text.char_indices().nth(MAX_CHARACTERS) {
            Some((cut, _)) => Outline::text(format_args!("{}…", &text[..cut])),
            None => Outline::text(text),
        }
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Done {
        self.collect_seq(bytes)
    }

    fn serialize_none(self) -> Done {
        Ok(Outline::Nothing)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        Ok(self.of(value))
    }

    fn serialize_unit(self) -> Done {
        Ok(Outline::Nothing)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        Ok(Outline::Fields(Vec::new()))
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Done {
        Outline::text(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Done {
        match (name, name.strip_suffix("Proxy"), self.of(value)) {
            ("Time", _, Outline::Whole(nanos)) => Outline::text(Time::from_nanos(nanos as u64)),
            ("EntityId", _, Outline::Whole(id)) => Outline::text(EntityId::from_u64(id as u64)),
            (_, Some(ty), Outline::Text(id)) if id.starts_with('#') => Outline::text(format_args!("{ty}{id}")),
            (.., content) => Ok(content),
        }
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(self, _: &str, _: u32, variant: &str, value: &T) -> Done {
        Ok(Outline::Fields(vec![(variant.to_owned(), self.of(value))]))
    }

    fn serialize_seq(self, _: Option<usize>) -> Done<Parts<'a>> {
        self.open("", None)
    }

    fn serialize_tuple(self, _: usize) -> Done<Parts<'a>> {
        self.open("", None)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Done<Parts<'a>> {
        self.open("", None)
    }

    fn serialize_tuple_variant(self, _: &'static str, _: u32, variant: &'static str, _: usize) -> Done<Parts<'a>> {
        self.open("", Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Done<Parts<'a>> {
        self.open("", None)
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Done<Parts<'a>> {
        self.open(name, None)
    }

    fn serialize_struct_variant(self, _: &'static str, _: u32, variant: &'static str, _: usize) -> Done<Parts<'a>> {
        self.open("", Some(variant))
    }

    /// A model's `Serialize` has been written for the form that is not human-readable, and tested with that form.
    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! parts {
    ($($kind:ident $method:ident($($key:ident)?) $add:ident $has_keys:literal;)*) => {$(
        impl ser::$kind for Parts<'_> {
            type Ok = Outline;
            type Error = serde::de::value::Error;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Done<()> {
                self.$add($($key,)? value)
            }

            fn end(self) -> Done {
                self.close($has_keys)
            }
        }
    )*};
}

parts! {
    SerializeSeq serialize_element() item false;
    SerializeTuple serialize_element() item false;
    SerializeTupleStruct serialize_field() item false;
    SerializeTupleVariant serialize_field() item false;
    SerializeStruct serialize_field(key) field true;
    SerializeStructVariant serialize_field(key) field true;
}

impl ser::SerializeMap for Parts<'_> {
    type Ok = Outline;
    type Error = serde::de::value::Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done<()> {
        if !self.is_full() {
            self.keys.push(self.outliner.of(key).to_string());
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done<()> {
        self.item(value)
    }

    fn end(self) -> Done {
        self.close(true)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[derive(Serialize)]
    enum Phase {
        Idle,
        Until(Time),
        Retry { after: Duration },
    }

    #[test]
    fn times_ids_and_variants_read_as_they_print() {
        let phases = [Phase::Idle, Phase::Until(Time::from_nanos(1500)), Phase::Retry { after: crate::millis(25) }];
        let value = BTreeMap::from([((EntityId::from_u64(7), true), phases)]);
        assert_eq!(
            Outline::of(&value).to_string(),
            "{(#7, true): (Idle, {Until: 0.0000015 s}, {Retry: {after: 25ms}})}"
        );
    }

    #[test]
    fn a_large_value_is_cut_short_and_says_so() {
        let map: BTreeMap<_, _> = (0..1000).map(|key| (key, vec![0_u8; 1000])).collect();
        let text = Outline::of(&map).to_string();
        assert!(text.len() < 10 * MAX_PARTS && text.contains("0, 950 more)") && text.ends_with(" more}"), "{text}");
    }
}
