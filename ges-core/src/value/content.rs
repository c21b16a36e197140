//! The typed content behind a [`Shared`](crate::Shared), which is entered into the [table index](super::table) when it
//! is first stored.

use std::any::Any;
use std::sync::{Arc, Mutex, OnceLock};

use serde::Serialize;

use super::codec::{self, Value};
use super::fault::{SYMMETRY, short_name};
use super::table::{self, Source, Table, TableId, TableSet, lock};
use super::{attachments, hasher};
use crate::{Error, ErrorKind, Result};

/// What a `Shared<T>` points to. Its hash and its id are computed once, when they are first needed.
pub(crate) struct Content<T> {
    pub value: T,
    hash: OnceLock<CachedHash>,
    registration: OnceLock<Registration>,
    /// The result of reading the value back, which is tried only once.
    verified: OnceLock<Result<()>>,
}

#[derive(Clone, Copy)]
struct CachedHash {
    hash: u64,
    /// Whether the value holds a hash table with a random order.
    has_hash_table: bool,
}

/// The entry of a content in the table index.
#[derive(Clone, Copy)]
struct Registration {
    id: TableId,
    /// The number of stored bytes.
    size: usize,
}

impl<T> Content<T> {
    pub fn new(value: T) -> Arc<Self> {
        Arc::new(Self { value, hash: OnceLock::new(), registration: OnceLock::new(), verified: OnceLock::new() })
    }
}

impl<T: Serialize> Content<T> {
    pub fn hash(&self) -> Result<u64> {
        if let Some(&CachedHash { hash, has_hash_table }) = self.hash.get() {
            // The count of hash tables must not depend on whether the hash was cached.
            if has_hash_table {
                hasher::note_hash_table();
            }
            return Ok(hash);
        }
        let tables_before = hasher::hash_tables_seen();
        let hash = hasher::hash(&self.value)?;
        let has_hash_table: bool = hasher::hash_tables_seen() > tables_before;
        Ok(self.hash.get_or_init(|| CachedHash { hash, has_hash_table }).hash)
    }
}

impl<T: Value + Sync> Content<T> {
    /// Returns the id to store, and attaches the content to the bytes that are being written.
    pub fn refer(self: &Arc<Self>) -> Result<TableId> {
        let id = match self.registration.get() {
            Some(registration) => registration.id,
            None => {
                let (bytes, _) = self.bytes()?;
                self.register_as(TableId::of(&bytes), bytes.len())
            }
        };
        attachments::attach_table(Table::new(id, self.clone()));
        Ok(id)
    }

    fn register_as(self: &Arc<Self>, id: TableId, size: usize) -> TableId {
        let register = || {
            table::register(id, self.clone());
            Registration { id, size }
        };
        self.registration.get_or_init(register).id
    }

    /// Returns the content with a stored id. It is decoded only if this process does not have it as a `T` yet.
    pub fn resolve(id: TableId) -> Result<Arc<Self>> {
        /// Keeps two cores that receive one content at the same time from both decoding it. A nested content is decoded
        /// without locking, since its own thread holds the lock already.
        static DECODING: Mutex<()> = Mutex::new(());
        thread_local! {
            static IS_DECODING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
        }
        let typed =
            || table::sources(id).find_map(|source| (source as Arc<dyn Any + Send + Sync>).downcast::<Self>().ok());
        if let Some(content) = typed() {
            return Ok(content);
        }
        let is_nested = IS_DECODING.replace(true);
        let _guard = (!is_nested).then(|| lock(&DECODING));
        // Another core may have decoded the content while this one waited for the lock.
        let content: Result<Arc<Self>> = match typed() {
            Some(content) => Ok(content),
            None => Error::catch(|| Self::decode(id)),
        };
        IS_DECODING.set(is_nested);
        content
    }

    fn decode(id: TableId) -> Result<Arc<Self>> {
        let lost = || Error::new(ErrorKind::Serialization, "the content of a `Shared` is missing");
        let table = table::find(id).ok_or_else(lost)?;
        let (bytes, _nested) = table.bytes()?;
        let content = Self::new(codec::load_value::<T>(&mut &bytes[..])?);
        content.register_as(id, bytes.len());
        table.replace_received_bytes(content.clone());
        Ok(content)
    }

    /// Checks that the content reads back from its stored bytes as the same value.
    fn read_back(&self) -> Result<()> {
        let (bytes, nested) = self.bytes()?;
        nested.iter().try_for_each(Table::verify)?;
        let mut rest = &bytes[..];
        let copy: T = codec::load_value(&mut rest)?;
        if rest.is_empty() && hasher::hash(&copy)? == self.hash()? {
            return Ok(());
        }
        let name = short_name(std::any::type_name::<T>());
        let cause = format_args!("a `Shared<{name}>` comes back from serde with another value, or in another order");
        Err(Error::new(ErrorKind::Serialization, cause)
            .with_remedy(format_args!("use a `BTreeMap` in place of a hash table, and {SYMMETRY}")))
    }
}

impl<T: Value + Sync> Source for Content<T> {
    fn bytes(&self) -> Result<(Vec<u8>, TableSet)> {
        let mut bytes = Vec::new();
        let (stored, attachments) = attachments::of(|| codec::store_value(&self.value, &mut bytes));
        stored.map(|()| (bytes, attachments.into_tables()))
    }

    fn size(&self) -> usize {
        self.registration.get().map_or(0, |registration| registration.size)
    }

    fn verify(&self) -> Result<()> {
        self.verified.get_or_init(|| self.read_back()).clone()
    }
}

impl<T> Drop for Content<T> {
    fn drop(&mut self) {
        if let Some(registration) = self.registration.get() {
            table::unregister(registration.id);
        }
    }
}
