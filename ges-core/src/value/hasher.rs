//! Hashes a value through serde, a word for each number, with no bytes in between.

use std::cell::Cell;

use serde::ser::{self, Serialize};

use crate::{Result, hash};

/// The name under which an unordered field announces itself.
const UNORDERED: &str = "$ges::unordered";

/// Serialises a field marked `#[entity(unordered)]`. Only the hasher minds the wrapper.
pub fn serialize_unordered<T: Serialize, S: ser::Serializer>(field: &T, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_newtype_struct(UNORDERED, field)
}

#[inline]
pub(crate) fn hash<T: Serialize + ?Sized>(value: &T) -> Result<u64> {
    let state = Cell::new(0);
    match value.serialize(Hasher { state: &state, unordered: false }) {
        Ok(()) => Ok(state.get()),
        Err(cause) => Err(super::failure("written", std::any::type_name::<T>(), &cause)),
    }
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
        Collection { outer: self, item: Cell::new(0), sum: 0 }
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

    numbers!(serialize_bool bool, serialize_char char, serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64);
    numbers!(serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64);

    fn serialize_i128(self, value: i128) -> Done {
        self.serialize_u128(value as u128)
    }

    fn serialize_u128(self, value: u128) -> Done {
        self.word(value as u64).and(self.word((value >> 64) as u64))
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
        self.word(1).and(value.serialize(self))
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
        self.word(variant.into()).and(value.serialize(self))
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
}

impl ser::SerializeSeq for Collection<'_> {
    type Ok = ();
    type Error = postcard::Error;

    #[inline]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        value.serialize(Hasher { state: &self.item, ..self.outer })?;
        let item = self.item.take();
        self.sum =
            if self.outer.unordered { self.sum.wrapping_add(hash::finish(item)) } else { hash::fold(self.sum, item) };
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
    fn order_and_grouping_count_except_in_an_unordered_field() {
        let lists: [&[&[u8]]; 6] = [&[], &[&[]], &[&[], &[]], &[&[1, 2]], &[&[2, 1]], &[&[1], &[2]]];
        assert_eq!(lists.iter().map(|list| hash(list).unwrap()).collect::<BTreeSet<_>>().len(), lists.len());

        let of = |pairs: [(u8, u8); 2], rest: [u8; 2]| hash(&Unordered(pairs.into(), rest.into())).unwrap();
        assert_eq!(of([(1, 2), (3, 4)], [5, 6]), of([(3, 4), (1, 2)], [5, 6]));
        assert_ne!(of([(1, 2), (3, 4)], [5, 6]), of([(1, 4), (3, 2)], [5, 6]));
        assert_ne!(of([(1, 2), (3, 4)], [5, 6]), of([(1, 2), (3, 4)], [6, 5]));
    }
}
