//! Writes a value as [`Token`]s.

use serde::ser::{self, Serialize, Serializer};

use super::token::Token;
use crate::value::fault::Fault;

type Result<T = ()> = std::result::Result<T, Fault>;
type Name = &'static str;

pub(super) struct Writer<'a>(pub &'a mut Vec<u8>);

impl<'a> Writer<'a> {
    /// Begins a list or a map. The content of a variant is wrapped in a map whose one key is the variant's name.
    fn open(self, variant: Option<Name>, start: Token<'_>) -> Result<Items<'a>> {
        if let Some(variant) = variant {
            Token::Map.write(self.0)?;
            Token::Text(variant).write(self.0)?;
        }
        start.write(self.0)?;
        Ok(Items { out: self.0, variant, tuple_struct: None })
    }
}

macro_rules! leaves {
    ($($method:ident($ty:ty) => $token:ident;)*) => {$(
        fn $method(self, value: $ty) -> Result {
            Token::$token(value.into()).write(self.0)
        }
    )*};
}

impl<'a> Serializer for Writer<'a> {
    type Ok = ();
    type Error = Fault;
    type SerializeSeq = Items<'a>;
    type SerializeMap = Items<'a>;
    type SerializeTuple = Items<'a>;
    type SerializeTupleStruct = Items<'a>;
    type SerializeTupleVariant = Items<'a>;
    type SerializeStruct = Items<'a>;
    type SerializeStructVariant = Items<'a>;

    leaves! {
        serialize_bool(bool) => Bool;
        serialize_i8(i8) => Signed;
        serialize_i16(i16) => Signed;
        serialize_i32(i32) => Signed;
        serialize_i64(i64) => Signed;
        serialize_i128(i128) => WideSigned;
        serialize_u8(u8) => Unsigned;
        serialize_u16(u16) => Unsigned;
        serialize_u32(u32) => Unsigned;
        serialize_u64(u64) => Unsigned;
        serialize_u128(u128) => WideUnsigned;
        serialize_f32(f32) => Single;
        serialize_f64(f64) => Double;
        serialize_char(char) => Char;
        serialize_str(&str) => Text;
        serialize_bytes(&[u8]) => Bytes;
    }

    fn serialize_none(self) -> Result {
        Token::None.write(self.0)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        Token::Some.write(self.0)?;
        value.serialize(self)
    }

    fn serialize_unit(self) -> Result {
        Token::Unit.write(self.0)
    }

    fn serialize_unit_struct(self, _: Name) -> Result {
        Token::Unit.write(self.0)
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Result {
        Token::Text(variant).write(self.0)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: Name, value: &T) -> Result {
        let start: usize = self.0.len();
        value.serialize(Writer(self.0))?;
        super::readable::reword(name, start, self.0)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(self, _: Name, _: u32, variant: Name, value: &T) -> Result {
        let mut map = self.open(None, Token::Map)?;
        map.field(variant, value)?;
        map.close()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Items<'a>> {
        self.open(None, Token::List)
    }

    fn serialize_tuple(self, _: usize) -> Result<Items<'a>> {
        self.open(None, Token::List)
    }

    fn serialize_tuple_struct(self, name: Name, _: usize) -> Result<Items<'a>> {
        let tuple_struct: Option<(Name, usize)> = Some((name, self.0.len()));
        Ok(Items { tuple_struct, ..self.open(None, Token::List)? })
    }

    fn serialize_tuple_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Result<Items<'a>> {
        self.open(Some(variant), Token::List)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Items<'a>> {
        self.open(None, Token::Map)
    }

    fn serialize_struct(self, _: Name, _: usize) -> Result<Items<'a>> {
        self.open(None, Token::Map)
    }

    fn serialize_struct_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Result<Items<'a>> {
        self.open(Some(variant), Token::Map)
    }
}

/// A list or a map that has been begun.
pub(super) struct Items<'a> {
    out: &'a mut Vec<u8>,
    variant: Option<Name>,
    /// For a tuple struct, its name and where it begins.
    tuple_struct: Option<(Name, usize)>,
}

impl Items<'_> {
    fn item<T: Serialize + ?Sized>(&mut self, value: &T) -> Result {
        value.serialize(Writer(self.out)).map_err(|fault| self.locate(fault, None))
    }

    fn field<T: Serialize + ?Sized>(&mut self, name: Name, value: &T) -> Result {
        Token::Text(name).write(self.out)?;
        value.serialize(Writer(self.out)).map_err(|fault| self.locate(fault, Some(name)))
    }

    /// Adds the field and the variant that were being written to the path of a fault.
    #[cold]
    fn locate(&self, fault: Fault, field: Option<Name>) -> Fault {
        field.into_iter().chain(self.variant).fold(fault, Fault::within)
    }

    fn close(self) -> Result {
        if self.variant.is_some() {
            Token::End.write(self.out)?;
        }
        Token::End.write(self.out)?;
        self.tuple_struct.map_or(Ok(()), |(name, start)| super::readable::reword(name, start, self.out))
    }
}

macro_rules! items {
    ($($kind:ident: $($method:ident($($name:ident)?) => $add:ident),*;)*) => {$(
        impl ser::$kind for Items<'_> {
            type Ok = ();
            type Error = Fault;

            $(
                fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? value: &T) -> Result {
                    self.$add($($name,)? value)
                }
            )*

            fn end(self) -> Result {
                self.close()
            }
        }
    )*};
}

items! {
    SerializeSeq: serialize_element() => item;
    SerializeTuple: serialize_element() => item;
    SerializeTupleStruct: serialize_field() => item;
    SerializeTupleVariant: serialize_field() => item;
    SerializeMap: serialize_key() => item, serialize_value() => item;
    SerializeStruct: serialize_field(name) => field;
    SerializeStructVariant: serialize_field(name) => field;
}
