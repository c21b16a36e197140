//! One pass of a probe: a deserialiser that leads a type's `Deserialize` to one part of the type, and notes what that
//! part asks for.
//!
//! A field of a struct is reached by giving its name first, so no other field is touched. An item of a tuple can be
//! reached only after the items before it, for which the cursor makes up values.

use std::any::type_name;

use rustc_hash::FxHashMap;
use serde::de::value::{StrDeserializer, U32Deserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use crate::value::fault::Fault;

type Result<T> = std::result::Result<T, Fault>;
type Name = &'static str;

/// The probe gives up on a type that has refused this many made-up values.
pub(super) const ATTEMPTS: usize = 12;
/// A made-up value is nested no deeper than this, which ends a recursive type.
const MAX_DEPTH: usize = 12;

// These are the values that the attempts offer in turn. Well-known types accept these texts and lengths.
const NUMBERS: [u8; ATTEMPTS] = [1, 0, 2, 3, 4, 8, 10, 16, 32, 64, 100, 127];
const LENGTHS: [usize; ATTEMPTS] = [0, 1, 16, 2, 4, 6, 8, 12, 20, 32, 48, 64];
const TEXTS: [&str; ATTEMPTS] = [
    "1",
    "a",
    "",
    "1.0.0",
    "127.0.0.1",
    "127.0.0.1:1",
    "http://localhost/",
    "2000-01-01",
    "00:00:00",
    "2000-01-01T00:00:00",
    "2000-01-01T00:00:00Z",
    "00000000-0000-0000-0000-000000000000",
];

/// A Rust type. Its name distinguishes it from other types within this process, and is never stored.
#[derive(Clone, Copy)]
pub(in crate::value) struct Type {
    pub name: Name,
    pub size: usize,
    pub align: usize,
}

impl Type {
    pub fn of<T>() -> Self {
        Self { name: type_name::<T>(), size: size_of::<T>(), align: align_of::<T>() }
    }
}

/// What a `Deserialize` asks for. A variant's content has an empty name.
#[derive(Clone, Copy)]
pub(in crate::value) enum Request {
    Leaf(Name),
    /// The `Deserialize` wants the format to say what comes next.
    Any,
    Option,
    List,
    Map,
    Tuple(usize),
    Newtype(Name),
    TupleStruct(Name, usize),
    Struct(Name, &'static [Name]),
    Enum(Name, &'static [Name]),
}

/// One step from a container to one of its parts.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub index: usize,
    /// Whether to present the container as the compact format does, for a hand-written visitor that knows no other way.
    pub is_compact: bool,
}

/// What a pass has found, and what the passes before it have learnt about making up values.
#[derive(Default)]
pub(super) struct Pass {
    /// The request of the part at the end of the path, and the type that its visitor makes.
    pub found: Option<(Request, Type)>,
    /// The type of the part at the end of the path as its container declares it, with any `Box` or `Arc`.
    pub declared: Option<Type>,
    /// The type that has refused a made-up value, and has attempts left.
    pub refuser: Option<Name>,
    /// How many made-up values each type has refused.
    pub refusals: FxHashMap<Name, usize>,
}

#[derive(Clone, Copy)]
enum Goal<'a> {
    /// The cursor follows these steps, and stops at the part that they lead to.
    Reach(&'a [Step]),
    /// The cursor makes up a value.
    Fill { attempt: usize, depth: usize },
}

/// The deserialiser of a probe.
pub struct Cursor<'a> {
    pass: &'a mut Pass,
    goal: Goal<'a>,
}

impl std::fmt::Debug for Cursor<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Cursor")
    }
}

/// The error that ends a pass.
fn stop() -> Fault {
    Fault::new("")
}

impl<'a> Cursor<'a> {
    pub(super) fn new(pass: &'a mut Pass, path: &'a [Step]) -> Self {
        Self { pass, goal: Goal::Reach(path) }
    }

    /// Notes a request, and ends the pass if this is the end of the path. Otherwise returns the parts to present.
    fn ask(self, request: Request, made: Type) -> Result<Parts<'a>> {
        let mut wanted: Option<Step> = None;
        let mut attempt: usize = 0;
        let goal: Goal<'a> = match self.goal {
            Goal::Reach([]) => {
                self.pass.found = Some((request, made));
                return Err(stop());
            }
            Goal::Reach([step, rest @ ..]) => {
                wanted = Some(*step);
                Goal::Reach(rest)
            }
            Goal::Fill { depth: MAX_DEPTH.., .. } => return Err(stop()),
            Goal::Fill { attempt: current, depth } => {
                attempt = current;
                Goal::Fill { attempt, depth: depth + 1 }
            }
        };
        let count = match request {
            _ if wanted.is_some() => usize::MAX,
            Request::List => LENGTHS[attempt],
            Request::Newtype(_) => 1,
            Request::Tuple(count) | Request::TupleStruct(_, count) => count,
            Request::Struct(_, fields) => fields.len(),
            _ => 0,
        };
        Ok(Parts { pass: self.pass, wanted, goal, attempt, count, next: 0, field: None })
    }

    /// Notes a request for a value without parts, and returns the number of the attempt.
    fn leaf(self, name: Name) -> Result<usize> {
        self.ask(Request::Leaf(name), Type::of::<()>()).map(|parts| parts.attempt)
    }
}

/// The parts of one container.
struct Parts<'a> {
    pass: &'a mut Pass,
    /// The part on the path. There is none in a made-up value.
    wanted: Option<Step>,
    /// The goal for the wanted part, or for every part of a made-up value.
    goal: Goal<'a>,
    attempt: usize,
    count: usize,
    next: usize,
    /// The name to give as the one key of a struct.
    field: Option<Name>,
}

impl Parts<'_> {
    fn inner(&mut self) -> Cursor<'_> {
        Cursor { pass: self.pass, goal: self.goal }
    }

    /// The cursor for the next part, which is of this type.
    fn begin(&mut self, ty: Type) -> Cursor<'_> {
        let is_wanted = self.wanted.is_some_and(|step| step.index == self.next);
        self.next += 1;
        let attempt = self.pass.refusals.get(ty.name).copied().unwrap_or(0).min(ATTEMPTS - 1);
        let goal = match self.goal {
            Goal::Reach(rest) if is_wanted => {
                self.pass.declared = Some(ty).filter(|_| rest.is_empty());
                self.goal
            }
            Goal::Reach(_) => Goal::Fill { attempt, depth: 0 },
            Goal::Fill { depth, .. } => Goal::Fill { attempt, depth },
        };
        Cursor { pass: self.pass, goal }
    }

    /// Records the innermost made-up value that has attempts left as the one that was refused.
    fn note_failure(&mut self, name: Name) {
        let was_made_up = self.wanted.is_none_or(|step| self.next <= step.index);
        if was_made_up && self.pass.refusals.get(name).copied().unwrap_or(0) + 1 < ATTEMPTS {
            self.pass.refuser.get_or_insert(name);
        }
    }

    fn part<'de, T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value> {
        let ty = Type::of::<T::Value>();
        seed.deserialize(self.begin(ty)).inspect_err(|_| self.note_failure(ty.name))
    }

    fn is_compact(&self) -> bool {
        self.wanted.is_none_or(|step| step.is_compact)
    }
}

macro_rules! numbers {
    ($($method:ident $visit:ident $ty:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            visitor.$visit(NUMBERS[self.leaf(stringify!($ty))?] as $ty)
        }
    )*};
}

impl<'de> Deserializer<'de> for Cursor<'_> {
    type Error = Fault;

    numbers!(
        deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64, deserialize_i128 visit_i128 i128,
        deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64, deserialize_u128 visit_u128 u128,
        deserialize_f32 visit_f32 f32, deserialize_f64 visit_f64 f64, deserialize_char visit_char char
    );

    serde::forward_to_deserialize_any!(identifier ignored_any);

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
        self.ask(Request::Any, Type::of::<V::Value>())?;
        Err(stop())
    }

    fn deserialize_u8<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_u8(NUMBERS[self.leaf("u8")?])
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_bool(self.leaf("bool")? % 2 == 1)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_borrowed_str(TEXTS[self.leaf("String")?])
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_borrowed_bytes(&[1; 64][..LENGTHS[self.leaf("bytes")?]])
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_unit_struct("()", visitor)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, name: Name, visitor: V) -> Result<V::Value> {
        self.leaf(name)?;
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let mut parts = self.ask(Request::Option, Type::of::<V::Value>())?;
        if parts.wanted.is_some() { visitor.visit_some(parts.inner()) } else { visitor.visit_none() }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.ask(Request::List, Type::of::<V::Value>())?)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self.ask(Request::Map, Type::of::<V::Value>())?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, count: usize, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.ask(Request::Tuple(count), Type::of::<V::Value>())?)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: Name, visitor: V) -> Result<V::Value> {
        let mut parts = self.ask(Request::Newtype(name), Type::of::<V::Value>())?;
        // Only a sequence shows the declared type of the content.
        if parts.is_compact() { visitor.visit_newtype_struct(parts.inner()) } else { visitor.visit_seq(parts) }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, name: Name, count: usize, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.ask(Request::TupleStruct(name, count), Type::of::<V::Value>())?)
    }

    fn deserialize_struct<V: Visitor<'de>>(self, name: Name, fields: &'static [Name], visitor: V) -> Result<V::Value> {
        let mut parts = self.ask(Request::Struct(name, fields), Type::of::<V::Value>())?;
        let Some(step) = parts.wanted.filter(|step| !step.is_compact) else { return visitor.visit_seq(parts) };
        parts.field = fields.get(step.index).copied();
        parts.next = step.index;
        visitor.visit_map(parts)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, name: Name, variants: &'static [Name], visitor: V) -> Result<V::Value> {
        let mut parts = self.ask(Request::Enum(name, variants), Type::of::<V::Value>())?;
        let index = parts.wanted.map_or(parts.attempt % variants.len().max(1), |step| step.index);
        visitor.visit_enum(Variant { content: parts.inner(), index: index as u32 })
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

impl<'de> de::SeqAccess<'de> for Parts<'_> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        // A part on the path never gives a value, so a visitor that asks for more has ignored its error.
        let is_past = self.wanted.is_some_and(|step| self.next > step.index);
        if is_past || self.next >= self.count { Ok(None) } else { self.part(seed).map(Some) }
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        match self.field.take() {
            Some(name) => seed.deserialize(StrDeserializer::new(name)).map(Some),
            None => de::SeqAccess::next_element_seed(self, seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        self.part(seed)
    }
}

/// The variant with an index, and the cursor for its content.
struct Variant<'a> {
    content: Cursor<'a>,
    index: u32,
}

impl<'de, 'a> de::EnumAccess<'de> for Variant<'a> {
    type Error = Fault;
    type Variant = Cursor<'a>;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Cursor<'a>)> {
        Ok((seed.deserialize(U32Deserializer::<Fault>::new(self.index))?, self.content))
    }
}

impl<'de> de::VariantAccess<'de> for Cursor<'_> {
    type Error = Fault;

    fn unit_variant(self) -> Result<()> {
        self.ask(Request::TupleStruct("", 0), Type::of::<()>()).map(drop)
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        self.ask(Request::TupleStruct("", 1), Type::of::<()>())?.part(seed)
    }

    fn tuple_variant<V: Visitor<'de>>(self, count: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_tuple_struct("", count, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: &'static [Name], visitor: V) -> Result<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}
