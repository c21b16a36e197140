//! The compact format: postcard's, which has no names and no types.
//!
//! Postcard silently leaves out a field whose `skip_serializing_if` holds, and cannot read the result. The serialiser
//! here passes everything on to postcard, but reports such a field.

use postcard::Result;
use serde::Deserialize;
use serde::ser::{self, Serialize, Serializer};

use super::fault::Fault;
use crate::words::append_words;

/// Appends to a `Vec` that has other content already.
pub(super) struct Append<'a>(pub &'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> Result<()> {
        // Most slices are the few bytes of one number, for which a call to `memcpy` would be most of the work.
        match *bytes {
            [a] => self.0.push(a),
            [a, b] => self.0.extend_from_slice(&[a, b]),
            [a, b, c] => self.0.extend_from_slice(&[a, b, c]),
            [a, b, c, d] => self.0.extend_from_slice(&[a, b, c, d]),
            [a, b, c, d, e] => self.0.extend_from_slice(&[a, b, c, d, e]),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> Result<()> {
        Ok(())
    }
}

/// Appends a number as postcard does: seven bits to a byte, with the high bit set in all bytes but the last. Ids, times
/// and random states need many bytes, and postcard's own loop over those would be most of the cost of a journal.
#[inline(never)]
fn push_varint(value: u64, out: &mut Vec<u8>) {
    // Growing the buffer in a tail call keeps this function from saving any register.
    if out.capacity() - out.len() < 16 {
        return grow_and_push_varint(value, out);
    } else if value < 0x80 {
        return out.push(value as u8);
    }
    // Three steps spread the low 56 bits over eight bytes.
    let mut low: u64 = value & 0x0fff_ffff | (value & 0x00ff_ffff_f000_0000) << 4;
    low = low & 0x0000_3fff_0000_3fff | (low & 0x0fff_c000_0fff_c000) << 2;
    low = low & 0x007f_007f_007f_007f | (low & 0x3f80_3f80_3f80_3f80) << 1;
    let length: usize = value.ilog2() as usize / 7 + 1;
    let end: usize = out.len() + length;
    // The ninth byte has the next seven bits, and its high bit is the one that the tenth byte has.
    let high: u64 = value >> 56 | (value >> 63) << 8;
    append_words(out, [low | CONTINUATIONS[length], high]);
    out.truncate(end);
}

/// The high bits of the first eight bytes of a number, by its length in bytes.
const CONTINUATIONS: [u64; 11] = {
    let mut all = [u64::MAX / 0xff * 0x80; 11];
    let mut length: usize = 1;
    while length < 9 {
        all[length] &= (1 << (8 * (length - 1))) - 1;
        length += 1;
    }
    all
};

#[cold]
#[inline(never)]
fn grow_and_push_varint(value: u64, out: &mut Vec<u8>) {
    out.reserve(64);
    push_varint(value, out);
}

/// Appends a value. A field that is left out is an error, unless the value `may_omit` fields.
#[inline]
pub(super) fn write<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>, may_omit: bool) -> Result<()> {
    value.serialize(&mut Writer { postcard: postcard::Serializer { output: Append(out) }, may_omit })
}

/// Reads a value off the front of `bytes`.
pub(super) fn read<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> std::result::Result<T, Fault> {
    let (value, rest) = postcard::take_from_bytes(bytes)?;
    *bytes = rest;
    Ok(value)
}

struct Writer<'a> {
    postcard: postcard::Serializer<Append<'a>>,
    may_omit: bool,
}

macro_rules! leaves {
    ($($method:ident($($argument:ident: $ty:ty),*);)*) => {$(
        #[inline]
        fn $method(self, $($argument: $ty),*) -> Result<()> {
            self.postcard.$method($($argument),*)
        }
    )*};
}

/// Postcard writes the length or the variant, and the items then come back to the [`Writer`].
macro_rules! containers {
    ($($method:ident($($argument:ident: $ty:ty),*) -> $kind:ident;)*) => {$(
        type $kind = Self;

        #[inline]
        fn $method(self, $($argument: $ty),*) -> Result<Self> {
            self.postcard.$method($($argument),*)?;
            Ok(self)
        }
    )*};
}

type Name = &'static str;

impl Serializer for &mut Writer<'_> {
    type Ok = ();
    type Error = postcard::Error;

    #[inline]
    fn serialize_u32(self, value: u32) -> Result<()> {
        self.serialize_u64(value.into())
    }

    #[inline]
    fn serialize_u64(self, value: u64) -> Result<()> {
        push_varint(value, self.postcard.output.0);
        Ok(())
    }

    leaves! {
        serialize_bool(value: bool);
        serialize_i8(value: i8);
        serialize_i16(value: i16);
        serialize_i32(value: i32);
        serialize_i64(value: i64);
        serialize_i128(value: i128);
        serialize_u8(value: u8);
        serialize_u16(value: u16);
        serialize_u128(value: u128);
        serialize_f32(value: f32);
        serialize_f64(value: f64);
        serialize_char(value: char);
        serialize_str(value: &str);
        serialize_bytes(value: &[u8]);
        serialize_none();
        serialize_unit();
        serialize_unit_struct(name: Name);
        serialize_unit_variant(name: Name, index: u32, variant: Name);
    }

    containers! {
        serialize_seq(len: Option<usize>) -> SerializeSeq;
        serialize_map(len: Option<usize>) -> SerializeMap;
        serialize_tuple(len: usize) -> SerializeTuple;
        serialize_tuple_struct(name: Name, len: usize) -> SerializeTupleStruct;
        serialize_tuple_variant(name: Name, index: u32, variant: Name, len: usize) -> SerializeTupleVariant;
        serialize_struct(name: Name, len: usize) -> SerializeStruct;
        serialize_struct_variant(name: Name, index: u32, variant: Name, len: usize) -> SerializeStructVariant;
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<()> {
        self.postcard.serialize_some(&())?;
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Result<()> {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        index: u32,
        variant: Name,
        value: &T,
    ) -> Result<()> {
        self.postcard.serialize_unit_variant(name, index, variant)?;
        value.serialize(self)
    }

    #[inline]
    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! items {
    ($($kind:ident: $($method:ident)*;)*) => {$(
        impl ser::$kind for &mut Writer<'_> {
            type Ok = ();
            type Error = postcard::Error;

            $(
                #[inline]
                fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                    value.serialize(&mut **self)
                }
            )*

            #[inline]
            fn end(self) -> Result<()> {
                Ok(())
            }
        }
    )*};
}

items! {
    SerializeSeq: serialize_element;
    SerializeTuple: serialize_element;
    SerializeTupleStruct: serialize_field;
    SerializeTupleVariant: serialize_field;
    SerializeMap: serialize_key serialize_value;
}

macro_rules! fields {
    ($($kind:ident)*) => {$(
        impl ser::$kind for &mut Writer<'_> {
            type Ok = ();
            type Error = postcard::Error;

            #[inline]
            fn serialize_field<T: Serialize + ?Sized>(&mut self, _: Name, value: &T) -> Result<()> {
                value.serialize(&mut **self)
            }

            #[inline]
            fn skip_field(&mut self, _: Name) -> Result<()> {
                if self.may_omit { Ok(()) } else { Err(postcard::Error::WontImplement) }
            }

            #[inline]
            fn end(self) -> Result<()> {
                Ok(())
            }
        }
    )*};
}

fields!(SerializeStruct SerializeStructVariant);

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::time::Duration;

    use super::*;

    #[derive(serde::Serialize)]
    struct Sparse {
        #[serde(skip_serializing_if = "Option::is_none")]
        note: Option<char>,
    }

    #[test]
    fn the_bytes_are_those_of_postcard() {
        let results: [std::result::Result<i128, String>; 2] = [Ok(-5), Err("no".to_owned())];
        let map = BTreeMap::from([(300_u16, Some(Duration::from_millis(1500))), (7, None)]);
        let value = (results, map, vec![1.5_f32], Sparse { note: Some('ä') }, format_args!("{}", 12));
        let mut bytes = Vec::new();
        write(&value, &mut bytes, false).unwrap();
        assert_eq!(bytes, postcard::to_stdvec(&value).unwrap());
    }

    #[test]
    fn a_field_that_is_left_out_is_an_error_unless_it_is_allowed() {
        let value = vec![Sparse { note: None }];
        assert!(write(&value, &mut Vec::new(), false).is_err());
        assert!(write(&value, &mut Vec::new(), true).is_ok());
    }

    #[test]
    fn a_number_of_any_length_has_the_bytes_that_postcard_gives_it() {
        for shift in 0..64 {
            for value in [u64::MAX, 1 << 63, 0xa5c3_96f0_1e78_d2b4, (1 << 63) - 1].map(|value| value >> shift) {
                let mut bytes = vec![9];
                write(&(value, value as u32), &mut bytes, false).unwrap();
                assert_eq!(bytes, postcard::to_stdvec(&(9_u8, value, value as u32)).unwrap());
            }
        }
    }
}
