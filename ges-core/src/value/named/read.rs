//! Reads a value from [`Token`]s.

use serde::de::{self, DeserializeSeed, Deserializer, Unexpected, Visitor};

use super::token::Token;
use crate::value::fault::Fault;

type Result<T> = std::result::Result<T, Fault>;
type Name = &'static str;

pub(super) struct Reader<'a, 'de>(pub &'a mut &'de [u8]);

impl<'a, 'de> Reader<'a, 'de> {
    /// Lets `visit` read the items of a list or a map that begins with `start`.
    fn container<R>(
        self,
        start: Token<'de>,
        wanted: &str,
        visit: impl FnOnce(&mut Items<'a, 'de>) -> Result<R>,
    ) -> Result<R> {
        let has_started: bool = start.take(self.0)?;
        if !has_started {
            return Err(de::Error::invalid_type(Unexpected::Other("something else"), &wanted));
        }
        self.items(visit)
    }

    /// Lets `visit` read the items of a list or a map whose first token has been taken.
    fn items<R>(self, visit: impl FnOnce(&mut Items<'a, 'de>) -> Result<R>) -> Result<R> {
        let mut items = Items { bytes: self.0, key: None };
        let value = visit(&mut items)?;
        Token::End.expect(items.bytes)?;
        Ok(value)
    }
}

impl<'de> Deserializer<'de> for Reader<'_, 'de> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match Token::read(self.0)? {
            Token::Unit => visitor.visit_unit(),
            Token::Bool(value) => visitor.visit_bool(value),
            Token::Unsigned(value) => visitor.visit_u64(value),
            Token::Signed(value) => visitor.visit_i64(value),
            Token::WideUnsigned(value) => visitor.visit_u128(value),
            Token::WideSigned(value) => visitor.visit_i128(value),
            Token::Single(value) => visitor.visit_f32(value),
            Token::Double(value) => visitor.visit_f64(value),
            Token::Char(value) => visitor.visit_char(value),
            Token::Text(value) => visitor.visit_borrowed_str(value),
            Token::Bytes(value) => visitor.visit_borrowed_bytes(value),
            Token::None => visitor.visit_none(),
            Token::Some => visitor.visit_some(self),
            Token::List => self.items(|items| visitor.visit_seq(items)),
            Token::Map => self.items(|items| visitor.visit_map(items)),
            Token::End => Err(postcard::Error::DeserializeUnexpectedEnd.into()),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit unit_struct
        identifier ignored_any
    }

    // The methods below could forward to `deserialize_any` too. Each handles only its own case, so that less code is
    // generated for every type.

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_none: bool = Token::None.take(self.0)?;
        if is_none {
            return visitor.visit_none();
        }
        Token::Some.take(self.0)?;
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: Name, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.container(Token::List, "a list", |items| visitor.visit_seq(items))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: Name, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.container(Token::Map, "a map or a struct", |items| visitor.visit_map(items))
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: Name, _: &'static [Name], visitor: V) -> Result<V::Value> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: Name, _: &'static [Name], visitor: V) -> Result<V::Value> {
        // A variant with content is a map with one key. A unit variant is only its name.
        let has_content = Token::Map.take(self.0)?;
        let name = next_text(self.0);
        let value = visitor.visit_enum(Reader(self.0)).map_err(|fault| locate(fault, name))?;
        if has_content {
            Token::End.expect(self.0)?;
        }
        Ok(value)
    }
}

/// Adds the field or the variant to the path of a fault, if its name is known.
fn locate(fault: Fault, name: Option<&str>) -> Fault {
    match name {
        Some(name) => fault.within(name),
        None => fault,
    }
}

/// The text token that `bytes` begin with, if there is one.
fn next_text(mut bytes: &[u8]) -> Option<&str> {
    if let Ok(Token::Text(text)) = Token::read(&mut bytes) { Some(text) } else { None }
}

struct Items<'a, 'de> {
    bytes: &'a mut &'de [u8],
    /// The last key of a map, if it was a text.
    key: Option<&'de str>,
}

impl Items<'_, '_> {
    fn is_at_end(&self) -> Result<bool> {
        Token::End.take(&mut &**self.bytes)
    }
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        if self.is_at_end()? { Ok(None) } else { seed.deserialize(Reader(self.bytes)).map(Some) }
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, 'de> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.key = next_text(self.bytes);
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        seed.deserialize(Reader(self.bytes)).map_err(|fault| locate(fault, self.key))
    }
}

impl<'de> de::EnumAccess<'de> for Reader<'_, 'de> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self)> {
        Ok((seed.deserialize(Reader(self.0))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Reader<'_, 'de> {
    type Error = Fault;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &'static [Name], visitor: V) -> Result<V::Value> {
        self.deserialize_map(visitor)
    }
}
