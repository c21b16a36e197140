//! Large read-only data that many entities use.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::Value;
use crate::value::{Content, Purpose, TableId};

/// Large read-only data, such as a routing table or a trace, that any number of entities and calls can hold.
///
/// A process keeps one copy of the data and a checkpoint stores one, under any protocol and placement. A plain `Arc`
/// would be copied for each entity that moves or is saved. A clone costs as much as that of an `Arc`, and in a call it
/// counts as 8 bytes on the simulated network; state a `size` if the call stands for a transfer of the data.
///
/// The data must not change, so it must hold no `Mutex` and no atomic. To any serialiser of your own, a `Shared<T>` is
/// a plain `T`.
///
/// ```
/// # use ges_core::Shared;
/// let table = Shared::new(vec![7_u8; 1 << 20]);
/// let same = table.clone();
/// assert_eq!(same[5], 7);
/// ```
pub struct Shared<T>(Arc<Content<T>>);

impl<T> Shared<T> {
    /// Wraps the data.
    #[must_use]
    pub fn new(value: T) -> Self {
        Self(Content::new(value))
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> AsRef<T> for Shared<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T> Clone for Shared<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> From<T> for Shared<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for Shared<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: fmt::Debug> fmt::Debug for Shared<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

// Comparisons are by value, since whether two equal contents are one copy depends on migrations and restores.

impl<T: PartialEq> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        T::eq(self, other)
    }
}

impl<T: Eq> Eq for Shared<T> {}

impl<T: PartialOrd> PartialOrd for Shared<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        T::partial_cmp(self, other)
    }
}

impl<T: Ord> Ord for Shared<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        T::cmp(self, other)
    }
}

impl<T: Hash> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        T::hash(self, state);
    }
}

const NAME: &str = "Shared";

impl<T: Value + Sync> Serialize for Shared<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fail = |error: crate::Error| ser::Error::custom(error.cause());
        match Purpose::current() {
            Purpose::Foreign => serializer.serialize_newtype_struct(NAME, &self.0.value),
            Purpose::Show => serializer.serialize_str("shared data"),
            Purpose::Measure => self.0.hash().map_err(fail)?.to_le_bytes().serialize(serializer),
            Purpose::Store | Purpose::Link | Purpose::View => self.0.refer().map_err(fail)?.serialize(serializer),
        }
    }
}

impl<'de, T: Value + Sync> Deserialize<'de> for Shared<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if Purpose::current() == Purpose::Foreign {
            return deserializer.deserialize_newtype_struct(NAME, WholeContent(PhantomData)).map(Self::new);
        }
        let id = TableId::deserialize(deserializer)?;
        Content::resolve(id).map(Self).map_err(|error| de::Error::custom(error.cause()))
    }
}

/// Reads the data itself, as a foreign serialiser has written it.
struct WholeContent<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> de::Visitor<'de> for WholeContent<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the data of a `Shared`")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        T::deserialize(deserializer)
    }
}
