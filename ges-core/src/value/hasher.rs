//! Hashes a value through serde. Each number is folded in as one word, and no bytes are produced.

use std::any::type_name;
use std::cell::Cell;

use serde::ser::{self, Serialize};

use super::fault::Fault;
use super::format;
use super::purpose::Purpose;
use crate::{Error, Result, hash};

/// The name of the newtype that marks an unordered field.
const UNORDERED: &str = "$ges::unordered";

/// Serialises a field marked `#[entity(unordered)]`. All serialisers but the hasher ignore the wrapper.
pub fn serialize_unordered<T: Serialize, S: ser::Serializer>(field: &T, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_newtype_struct(UNORDERED, field)
}

#[inline]
pub(crate) fn hash<T: Serialize + ?Sized>(value: &T) -> Result<u64> {
    let state = Cell::new(0);
    match Purpose::Measure.during(|| value.serialize(Hasher { state: &state, unordered: false })) {
        Ok(()) => Ok(state.get()),
        Err(cause) => Err(explain(&|out, format| format.write(value, out), cause, type_name::<T>())),
    }
}

/// Makes the error for a value that could not be hashed. Postcard's error has no message, so the value is written again
/// in the named format, which keeps one.
#[cold]
fn explain(write: &dyn format::Write, cause: postcard::Error, name: &'static str) -> Error {
    let written = Purpose::Measure.during(|| format::write_named(&mut Vec::new(), 0, write));
    written.err().unwrap_or_else(|| Fault::from(cause).of_type(name).on_write())
}

thread_local! {
    static HASH_TABLES: Cell<u64> = const { Cell::new(0) };
}

/// The number of hash tables with a random order that this thread has hashed. Checkpoints of format 1 hashed such
/// tables in their iteration order, which no later run can reproduce.
#[must_use]
pub fn hash_tables_seen() -> u64 {
    HASH_TABLES.get()
}

/// Exchanges that number with one that a run in lock step has kept.
pub(crate) fn swap_hash_tables_seen(kept: &mut u64) {
    *kept = HASH_TABLES.replace(*kept);
}

pub(super) fn note_hash_table() {
    HASH_TABLES.set(HASH_TABLES.get() + 1);
}

/// Whether `I` is a `HashMap` or a `HashSet` whose order differs from one instance to the next.
#[inline]
fn has_random_order<I>() -> bool {
    let name = type_name::<I>();
    (name.starts_with("&std::collections::hash::") || name.starts_with("&hashbrown::")) && has_random_hasher(name)
}

/// Whether the hash table with this type name has a random hasher. The name leaves out a default hasher, which is
/// random. A model may rely on the order under any other hasher.
fn has_random_hasher(name: &str) -> bool {
    let Some((table, arguments)) = name.split_once('<') else { return false };
    let mut depth: i32 = 0;
    let is_separator = |letter: char| {
        depth += i32::from("<([".contains(letter)) - i32::from(">)]".contains(letter));
        letter == ',' && depth == 0
    };
    let hasher = arguments.split(is_separator).nth(if table.ends_with("Map") { 2 } else { 1 });
    hasher.is_none_or(|hasher| hasher.contains("RandomState") || hasher.contains("DefaultHashBuilder"))
}

type Done = postcard::Result<()>;

#[derive(Clone, Copy)]
struct Hasher<'a> {
    state: &'a Cell<u64>,
    /// Whether the items of lists and maps are added up, instead of chained.
    unordered: bool,
}

impl<'a> Hasher<'a> {
    #[inline]
    fn word(self, word: u64) -> Done {
        self.state.set(hash::fold(self.state.get(), word));
        Ok(())
    }

    #[inline]
    fn collection(self) -> Collection<'a> {
        Collection { outer: self, item: Cell::new(0), sum: 0, unordered: self.unordered }
    }

    /// Begins the collection for the items of an `I`, of which there are at least `len`. A single item has only one
    /// order.
    #[inline]
    fn collection_of<I>(self, len: usize) -> Collection<'a> {
        if self.unordered || len < 2 || !has_random_order::<I>() {
            return self.collection();
        }
        note_hash_table();
        Collection { unordered: true, ..self.collection() }
    }
}

macro_rules! numbers {
    ($($method:ident $ty:ty),*) => {$(
        #[inline]
        fn $method(self, value: $ty) -> Done {
            self.word(value as u64)
        }
    )*};
}

impl<'a> ser::Serializer for Hasher<'a> {
    type Ok = ();
    type Error = postcard::Error;
    type SerializeSeq = Collection<'a>;
    type SerializeMap = Collection<'a>;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    numbers!(serialize_bool bool, serialize_char char);
    numbers!(serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64);
    numbers!(serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64);

    fn serialize_i128(self, value: i128) -> Done {
        self.serialize_u128(value as u128)
    }

    fn serialize_u128(self, value: u128) -> Done {
        self.word(value as u64)?;
        self.word((value >> 64) as u64)
    }

    #[inline]
    fn serialize_f32(self, value: f32) -> Done {
        self.word(value.to_bits().into())
    }

    #[inline]
    fn serialize_f64(self, value: f64) -> Done {
        self.word(value.to_bits())
    }

    fn serialize_str(self, value: &str) -> Done {
        self.serialize_bytes(value.as_bytes())
    }

    fn serialize_bytes(self, value: &[u8]) -> Done {
        self.word(hash::fold_bytes(0, value))
    }

    #[inline]
    fn serialize_none(self) -> Done {
        self.word(0)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        self.word(1)?;
        value.serialize(self)
    }

    #[inline]
    fn serialize_unit(self) -> Done {
        Ok(())
    }

    #[inline]
    fn serialize_unit_struct(self, _: &'static str) -> Done {
        Ok(())
    }

    #[inline]
    fn serialize_unit_variant(self, _: &'static str, variant: u32, _: &'static str) -> Done {
        self.word(variant.into())
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Done {
        value.serialize(Self { unordered: self.unordered || name == UNORDERED, ..self })
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(self, _: &str, variant: u32, _: &str, value: &T) -> Done {
        self.word(variant.into())?;
        value.serialize(self)
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> postcard::Result<Collection<'a>> {
        Ok(self.collection())
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> postcard::Result<Collection<'a>> {
        Ok(self.collection())
    }

    #[inline]
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Done {
        let mut items = items.into_iter();
        let mut collection = self.collection_of::<I>(items.size_hint().0);
        items.try_for_each(|item| ser::SerializeSeq::serialize_element(&mut collection, &item))?;
        ser::SerializeSeq::end(collection)
    }

    #[inline]
    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(self, entries: I) -> Done {
        let mut entries = entries.into_iter();
        let mut collection = self.collection_of::<I>(entries.size_hint().0);
        entries.try_for_each(|(key, value)| ser::SerializeMap::serialize_entry(&mut collection, &key, &value))?;
        ser::SerializeMap::end(collection)
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> postcard::Result<Self> {
        Ok(self)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> postcard::Result<Self> {
        Ok(self)
    }

    #[inline]
    fn serialize_tuple_variant(self, _: &str, variant: u32, _: &str, _: usize) -> postcard::Result<Self> {
        self.word(variant.into()).map(|()| self)
    }

    #[inline]
    fn serialize_struct(self, _: &'static str, _: usize) -> postcard::Result<Self> {
        Ok(self)
    }

    #[inline]
    fn serialize_struct_variant(self, _: &str, variant: u32, _: &str, _: usize) -> postcard::Result<Self> {
        self.word(variant.into()).map(|()| self)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! products {
    ($($kind:ident $method:ident $($name:ty)?),*) => {$(
        impl ser::$kind for Hasher<'_> {
            type Ok = ();
            type Error = postcard::Error;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? value: &T) -> Done {
                value.serialize(*self)
            }

            #[inline]
            fn end(self) -> Done {
                Ok(())
            }
        }
    )*};
}

products!(
    SerializeTuple serialize_element,
    SerializeTupleStruct serialize_field,
    SerializeTupleVariant serialize_field,
    SerializeStruct serialize_field &'static str,
    SerializeStructVariant serialize_field &'static str
);

/// A list or a map. Each item is hashed on its own.
struct Collection<'a> {
    outer: Hasher<'a>,
    item: Cell<u64>,
    sum: u64,
    /// Whether its own items are added up, instead of chained.
    unordered: bool,
}

impl ser::SerializeSeq for Collection<'_> {
    type Ok = ();
    type Error = postcard::Error;

    #[inline]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        value.serialize(Hasher { state: &self.item, ..self.outer })?;
        let item = self.item.take();
        self.sum = if self.unordered { self.sum.wrapping_add(hash::finish(item)) } else { hash::fold(self.sum, item) };
        Ok(())
    }

    #[inline]
    fn end(self) -> Done {
        self.outer.word(self.sum)
    }
}

impl ser::SerializeMap for Collection<'_> {
    type Ok = ();
    type Error = postcard::Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
        key.serialize(Hasher { state: &self.item, ..self.outer })
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        ser::SerializeSeq::serialize_element(self, value)
    }

    fn end(self) -> Done {
        ser::SerializeSeq::end(self)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[derive(serde::Serialize)]
    struct Unordered(#[serde(serialize_with = "serialize_unordered")] Vec<(u8, u8)>, Vec<u8>);

    #[test]
    fn the_order_of_a_randomly_seeded_table_does_not_count() {
        use std::collections::{BTreeMap, HashMap, HashSet};
        let map = |last: [u8; 2]| {
            HashMap::<_, _>::from_iter((0..50).map(|key| ((key, 0), vec![1, 2])).chain([((99, 0), last.to_vec())]))
        };
        assert_eq!(hash(&map([1, 2])).unwrap(), hash(&map([1, 2])).unwrap());
        assert_ne!(hash(&map([1, 2])).unwrap(), hash(&map([2, 1])).unwrap());
        let set = || HashSet::<u8>::from_iter(0..50);
        assert_eq!(hash(&set()).unwrap(), hash(&set()).unwrap());
        // Digests that did not depend on chance stay as they are.
        assert_eq!(hash(&HashMap::from([(1, 2)])).unwrap(), hash(&BTreeMap::from([(1, 2)])).unwrap());
        let fixed = rustc_hash::FxHashSet::<u8>::from_iter(0..50);
        assert_eq!(hash(&fixed).unwrap(), hash(&Vec::from_iter(&fixed)).unwrap());
    }

    #[test]
    fn order_and_grouping_count_except_in_an_unordered_field() {
        let lists: [&[&[u8]]; 6] = [&[], &[&[]], &[&[], &[]], &[&[1, 2]], &[&[2, 1]], &[&[1], &[2]]];
        assert_eq!(lists.iter().map(|list| hash(list).unwrap()).collect::<BTreeSet<_>>().len(), lists.len());

        let of = |pairs: [(u8, u8); 2], rest: [u8; 2]| hash(&Unordered(pairs.into(), rest.into())).unwrap();
        assert_eq!(of([(1, 2), (3, 4)], [5, 6]), of([(3, 4), (1, 2)], [5, 6]));
        assert_ne!(of([(1, 2), (3, 4)], [5, 6]), of([(1, 4), (3, 2)], [5, 6]));
        assert_ne!(of([(1, 2), (3, 4)], [5, 6]), of([(1, 2), (3, 4)], [6, 5]));
    }
}
