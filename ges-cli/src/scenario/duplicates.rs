//! Finds a key that stands twice in one object of a JSON text. `serde_json` silently keeps only the last.

use std::collections::BTreeSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// The first duplicate key in a text that is valid JSON.
pub(super) fn first(text: &str) -> Option<String> {
    serde_json::from_str(text).ok().and_then(|Duplicate(key)| key)
}

/// The first duplicate key in one JSON value. This type is its own visitor.
struct Duplicate(Option<String>);

impl<'de> Deserialize<'de> for Duplicate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(None))
    }
}

macro_rules! without_keys {
    ($($method:ident($($ty:ty)?)),*) => {$(
        fn $method<E: Error>(self, $(_: $ty)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for Duplicate {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    without_keys!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        let mut first = None;
        while let Some(Self(inner)) = items.next_element()? {
            first = first.or(inner);
        }
        Ok(Self(first))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        let mut first = None;
        let mut keys: BTreeSet<String> = BTreeSet::new();
        while let Some((key, Self(inner))) = entries.next_entry()? {
            let earlier = keys.replace(key);
            first = first.or(earlier).or(inner);
        }
        Ok(Self(first))
    }
}
