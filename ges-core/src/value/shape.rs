//! Describes a type by what its `Deserialize` asks for, so that a checkpoint can tell that a field has changed.
//!
//! A *shape* is a few lines of text: the type, and then each struct and each variant that it can hold. Shapes are
//! stored, so their wording is part of the format of checkpoints. A pass makes up one value, and passes repeat until
//! every variant of every enum has been visited. Where a `Deserialize` refuses a made-up value, the line ends with only
//! the names of the remaining fields.

use std::any::type_name;
use std::collections::BTreeMap;
use std::fmt::Write;

use serde::de::value::Error;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

const MAX_PASSES: usize = 10_000;
const MAX_DEPTH: usize = 128;

/// Adds the lines for `T`.
pub(crate) fn describe<T: DeserializeOwned>(lines: &mut Vec<String>) {
    describe_with(|tracer| T::deserialize(tracer).map(drop), lines);
}

fn describe_with(pass: fn(&mut Tracer) -> Result<(), Error>, lines: &mut Vec<String>) {
    let mut tracer = Tracer::default();
    for _ in 0..MAX_PASSES {
        let before = tracer.finished;
        // A refusal only ends the pass.
        let _ = pass(&mut tracer);
        let whole = std::mem::take(&mut tracer.text);
        tracer.keep(whole);
        if tracer.finished == before {
            break;
        }
    }
    lines.append(&mut tracer.lines);
}

/// Which variants of an enum have been visited.
#[derive(Clone, Copy, Default)]
struct EnumProgress {
    next: usize,
    /// A variant of which a value could be made.
    good: Option<usize>,
}

#[derive(Default)]
struct Tracer {
    /// The line that is being written.
    text: String,
    lines: Vec<String>,
    /// The types whose values are being made. Their names tell them apart within this process, and are not stored.
    open: Vec<&'static str>,
    /// Whether the pass is in a recursive occurrence of a type. There, values are as small as possible and no text is
    /// written.
    is_repeat: bool,
    enums: BTreeMap<&'static str, EnumProgress>,
    /// The number of variants that have been visited completely.
    finished: usize,
}

impl Tracer {
    fn append(&mut self, words: &str) {
        if !self.is_repeat {
            self.text.push_str(words);
        }
    }

    fn keep(&mut self, line: String) {
        if !self.is_repeat && !self.lines.contains(&line) {
            self.lines.push(line);
        }
    }

    fn inside<T, R>(&mut self, make: impl FnOnce(&mut Self) -> Result<R, Error>) -> Result<R, Error> {
        if self.open.len() >= MAX_DEPTH {
            return Err(refusal());
        }
        let was_repeat = self.is_repeat;
        self.is_repeat |= self.open.contains(&type_name::<T>());
        self.open.push(type_name::<T>());
        let made = make(self);
        self.open.pop();
        self.is_repeat = was_repeat;
        made
    }

    /// Gives a struct or a variant a line of its own.
    fn define<R>(&mut self, name: &str, make: impl FnOnce(&mut Self) -> Result<R, Error>) -> Result<R, Error> {
        let outer = std::mem::replace(&mut self.text, name.to_owned());
        let made = make(self);
        let line = std::mem::replace(&mut self.text, outer);
        self.keep(line);
        made
    }

    /// Presents `count` items to the visitor, and writes them in brackets. The first items are labelled with
    /// `names`.
    fn items<'de, V: Visitor<'de>>(
        &mut self,
        [open, close]: [&str; 2],
        count: usize,
        names: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.append(open);
        let mut items = Items { tracer: self, count, names, done: 0, last: 0..0 };
        let made = visitor.visit_seq(&mut items);
        let Items { done, .. } = items;
        for name in names.iter().skip(done) {
            self.append(&format!(", {name}"));
        }
        self.append(close);
        made
    }
}

fn refusal() -> Error {
    de::Error::custom("no such value is made up")
}

macro_rules! plain {
    ($($method:ident $visit:ident $name:literal $($value:expr)?),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.append($name);
            visitor.$visit($($value)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Tracer {
    type Error = Error;

    // The made-up numbers are 1, which more types accept than 0.
    plain!(
        deserialize_bool visit_bool "bool" false, deserialize_char visit_char "char" '1',
        deserialize_unit visit_unit "()",
        deserialize_i8 visit_i8 "i8" 1, deserialize_i16 visit_i16 "i16" 1, deserialize_i32 visit_i32 "i32" 1,
        deserialize_i64 visit_i64 "i64" 1, deserialize_i128 visit_i128 "i128" 1,
        deserialize_u8 visit_u8 "u8" 1, deserialize_u16 visit_u16 "u16" 1, deserialize_u32 visit_u32 "u32" 1,
        deserialize_u64 visit_u64 "u64" 1, deserialize_u128 visit_u128 "u128" 1,
        deserialize_f32 visit_f32 "f32" 1.0, deserialize_f64 visit_f64 "f64" 1.0,
        deserialize_str visit_str "String" "1", deserialize_string visit_str "String" "1",
        deserialize_bytes visit_bytes "bytes" &[1], deserialize_byte_buf visit_bytes "bytes" &[1]
    );

    serde::forward_to_deserialize_any!(identifier ignored_any);

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(refusal())
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.append("Option<");
        let made = self
            .inside::<V::Value, _>(|this| if this.is_repeat { visitor.visit_none() } else { visitor.visit_some(this) });
        self.append(">");
        made
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.inside::<V::Value, _>(|this| this.items(["[", "]"], (!this.is_repeat).into(), &[], visitor))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.append("{");
        let made = self.inside::<V::Value, _>(|tracer| {
            let count = 2 * usize::from(!tracer.is_repeat);
            visitor.visit_map(&mut Items { tracer, count, names: &[], done: 0, last: 0..0 })
        });
        self.append("}");
        made
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, count: usize, visitor: V) -> Result<V::Value, Error> {
        self.items(["(", ")"], count, &[], visitor)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value, Error> {
        self.append(name);
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value, Error> {
        self.append(name);
        self.inside::<V::Value, _>(|this| {
            this.define(name, |this| {
                this.append("(");
                let made = visitor.visit_newtype_struct(&mut *this);
                this.append(")");
                made
            })
        })
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        count: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.append(name);
        self.inside::<V::Value, _>(|this| this.define(name, |this| this.items(["(", ")"], count, &[], visitor)))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.append(name);
        self.inside::<V::Value, _>(|this| {
            this.define(name, |this| this.items([" { ", " }"], fields.len(), fields, visitor))
        })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.append(name);
        self.keep(format!("enum {name} {{ {} }}", variants.join(", ")));
        self.inside::<V::Value, _>(|this| {
            let key: &str = type_name::<V::Value>();
            let before: usize = this.finished;
            let progress = this.enums.get(key).copied().unwrap_or_default();
            let is_new = progress.next < variants.len() && !this.is_repeat;
            let at = if is_new { progress.next } else { progress.good.ok_or_else(refusal)? };
            let made = this.define(&format!("{name}::{}", variants[at]), |this| {
                visitor.visit_enum(Variant { tracer: this, index: at })
            });
            // A variant is visited again in each pass until the enums inside it have been visited completely.
            let is_done = is_new && this.finished == before;
            this.finished += usize::from(is_done);
            let good = progress.good.or(made.is_ok().then_some(at));
            // The variants before the first good one are visited again, since they may have ended early for lack of a
            // value to hold.
            let next = if good != progress.good && at > 0 { 0 } else { progress.next + usize::from(is_done) };
            this.enums.insert(key, EnumProgress { next, good });
            made
        })
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

struct Items<'a> {
    tracer: &'a mut Tracer,
    count: usize,
    names: &'a [&'a str],
    done: usize,
    /// The range of the last item in the text.
    last: std::ops::Range<usize>,
}

impl Items<'_> {
    /// Writes the separator and the label of the next item, and returns where the item's own text begins.
    fn begin(&mut self) -> usize {
        if self.done > 0 {
            self.tracer.append(", ");
        }
        if let Some(name) = self.names.get(self.done) {
            self.tracer.append(&format!("{name}: "));
        }
        self.done += 1;
        self.tracer.text.len()
    }

    /// Ends an item. Equal items of a long array are collapsed into "up to N".
    fn end(&mut self, start: usize) {
        let text = &mut self.tracer.text;
        if self.count > 4 && self.names.is_empty() && self.done > 1 && text[start..] == text[self.last.clone()] {
            text.truncate(self.last.end);
            let _ = write!(text, " up to {}", self.done);
        } else {
            self.last = start..text.len();
        }
    }
}

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Error> {
        if self.done == self.count {
            return Ok(None);
        }
        let start = self.begin();
        let made = seed.deserialize(&mut *self.tracer)?;
        if !self.tracer.is_repeat {
            self.end(start);
        }
        Ok(Some(made))
    }
}

impl<'de> de::MapAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        de::SeqAccess::next_element_seed(self, seed)?.ok_or_else(refusal)
    }
}

/// The variant at a position.
struct Variant<'a> {
    tracer: &'a mut Tracer,
    index: usize,
}

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Error> {
        Ok((seed.deserialize((self.index as u32).into_deserializer())?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Error> {
        self.tracer.append("(");
        let made = seed.deserialize(&mut *self.tracer);
        self.tracer.append(")");
        made
    }

    fn tuple_variant<V: Visitor<'de>>(self, count: usize, visitor: V) -> Result<V::Value, Error> {
        self.tracer.items(["(", ")"], count, &[], visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: &'static [&'static str], visitor: V) -> Result<V::Value, Error> {
        self.tracer.items([" { ", " }"], fields.len(), fields, visitor)
    }
}

#[cfg(test)]
#[expect(dead_code, reason = "the types are only described")]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[track_caller]
    fn assert_has<T: DeserializeOwned>(wanted: &[&str]) {
        let mut lines = Vec::new();
        describe::<T>(&mut lines);
        wanted.iter().for_each(|line| assert!(lines.iter().any(|known| known == line), "{line} is not in {lines:#?}"));
    }

    #[test]
    fn every_variant_of_nested_and_recursive_types_is_reached() {
        #[derive(Deserialize)]
        enum Tree {
            Pair(Box<Tree>, Box<Tree>, u16),
            Leaf { colour: Colour },
            Many(Vec<Tree>, i8),
        }
        #[derive(Deserialize)]
        enum Colour {
            Black,
            Grey(Option<u8>),
        }
        #[derive(Deserialize)]
        struct Forest {
            trees: BTreeMap<String, Tree>,
            key: [u8; 32],
            next: Option<Box<Forest>>,
        }
        assert_has::<Forest>(&[
            "Forest { trees: {String, Tree}, key: (u8 up to 32), next: Option<Forest> }",
            "enum Tree { Pair, Leaf, Many }",
            "Tree::Pair(Tree, Tree, u16)",
            "Tree::Leaf { colour: Colour }",
            "Tree::Many([Tree], i8)",
            "Colour::Grey(Option<u8>)",
        ]);
    }

    #[test]
    fn the_fields_after_a_refusal_keep_their_names() {
        #[derive(Deserialize)]
        struct Picky {
            first: u16,
            pair: Even,
            last: f32,
        }
        struct Even;
        impl<'de> Deserialize<'de> for Even {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                if u8::deserialize(from)? % 2 == 0 { Ok(Self) } else { Err(de::Error::custom("odd")) }
            }
        }
        assert_has::<Picky>(&["Picky { first: u16, pair: u8, last }"]);
    }
}
