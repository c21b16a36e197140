//! The contents of all [`Shared`](crate::Shared) values of this process, by id.
//!
//! A stored value has only the id of a content, which is a hash of the content's bytes. So equal contents have one id in
//! every process and every checkpoint, and a process keeps one copy however often it is sent that. The index holds no
//! content alive: that is the job of the `Shared` values and of the [attachments](super::attachments) of stored bytes.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::attachments::{self, Attachments};
use super::payload::AnyValue;
use super::purpose::Purpose;
use super::{SYMMETRY, Value, hasher};
use crate::{Error, ErrorKind, Result, hash, wire};

/// A 128-bit hash of a content's stored bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct TableId(u64, u64);

impl TableId {
    fn of(bytes: &[u8]) -> Self {
        Self(hash::finish(hash::fold_bytes(1, bytes)), hash::finish(wire::checksum(bytes)))
    }
}

/// A content, either as a value or as the bytes that have come from another process.
trait Source: Any + Send + Sync {
    /// The stored bytes, and their attachments.
    fn bytes(&self) -> Result<(Vec<u8>, Attachments)>;

    /// The number of those bytes.
    fn size(&self) -> usize;

    /// Makes sure that another process can read those bytes back as the same value.
    fn verify(&self) -> Result<()>;
}

/// Keeps a content alive.
#[derive(Clone)]
pub struct Table {
    id: TableId,
    source: Arc<dyn Source>,
}

impl Table {
    /// The bytes of the content, divided among all that keep it alive.
    pub(crate) fn share_of_size(&self) -> usize {
        self.source.size() / Arc::strong_count(&self.source)
    }

    /// Makes sure that another process can read the content back. That is tried only once for each.
    pub(crate) fn verify(&self) -> Result<()> {
        self.source.verify()
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

/// One id may have several sources: equal values that were made apart, or values of different types with equal bytes.
static INDEX: Mutex<BTreeMap<TableId, Vec<Weak<dyn Source>>>> = Mutex::new(BTreeMap::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn register(id: TableId, source: Arc<dyn Source>) -> Table {
    lock(&INDEX).entry(id).or_default().push(Arc::downgrade(&source));
    Table { id, source }
}

/// Forgets the sources of an id that have been dropped.
fn unregister(id: TableId) {
    let mut index = lock(&INDEX);
    let Some(sources) = index.get_mut(&id) else { return };
    sources.retain(|source| source.strong_count() > 0);
    if sources.is_empty() {
        index.remove(&id);
    }
}

/// The live sources of an id, the oldest first. They are upgraded outside the lock, which the drop of one takes.
fn sources(id: TableId) -> impl Iterator<Item = Arc<dyn Source>> {
    let known = lock(&INDEX).get(&id).cloned().unwrap_or_default();
    known.into_iter().filter_map(|source| source.upgrade())
}

pub(super) fn find(id: TableId) -> Option<Table> {
    sources(id).next().map(|source| Table { id, source })
}

/// What a `Shared<T>` points to. Its hash and its id are worked out once, when they are first needed.
pub(crate) struct Content<T> {
    pub value: T,
    /// Its hash, and whether that has met a hash table of a random order.
    hash: OnceLock<(u64, bool)>,
    /// Its id, and the number of its stored bytes.
    id: OnceLock<(TableId, usize)>,
    verified: OnceLock<Result<()>>,
}

impl<T> Content<T> {
    pub fn new(value: T) -> Arc<Self> {
        Arc::new(Self { value, hash: OnceLock::new(), id: OnceLock::new(), verified: OnceLock::new() })
    }
}

impl<T: Serialize> Content<T> {
    pub fn hash(&self) -> Result<u64> {
        if let Some(&(hash, has_hash_table)) = self.hash.get() {
            // A caller that counts hash tables must not be able to tell that the hash was known.
            if has_hash_table {
                hasher::note_hash_table();
            }
            return Ok(hash);
        }
        let tables_before = hasher::hash_tables_seen();
        let hash = hasher::hash(&self.value)?;
        Ok(self.hash.get_or_init(|| (hash, hasher::hash_tables_seen() > tables_before)).0)
    }
}

impl<T: Value + Sync> Content<T> {
    /// Returns the id to store, and attaches the content to the bytes that are being written.
    pub fn refer(self: &Arc<Self>) -> Result<TableId> {
        let id = match self.id.get() {
            Some(&(id, _)) => id,
            None => {
                let (bytes, _) = self.bytes()?;
                self.register_as(TableId::of(&bytes), bytes.len())
            }
        };
        attachments::attach_table(id, Table { id, source: self.clone() });
        Ok(id)
    }

    fn register_as(self: &Arc<Self>, id: TableId, size: usize) -> TableId {
        self.id.get_or_init(|| (register(id, self.clone()).id, size)).0
    }

    /// The content with a stored id. It is decoded only if this process does not have it as a `T` yet.
    pub fn resolve(id: TableId) -> Result<Arc<Self>> {
        /// Two cores that get one content at the same time must not both decode it. A nested content finds the lock
        /// taken by its own thread, and goes on without it.
        static DECODING: Mutex<()> = Mutex::new(());
        thread_local! {
            static IS_DECODING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
        }
        let typed = || sources(id).find_map(|source| (source as Arc<dyn Any + Send + Sync>).downcast::<Self>().ok());
        if let Some(content) = typed() {
            return Ok(content);
        }
        let is_nested = IS_DECODING.replace(true);
        let _guard = (!is_nested).then(|| lock(&DECODING));
        let content = typed().map_or_else(|| Error::catch(|| Self::decode(id)), Ok);
        IS_DECODING.set(is_nested);
        content
    }

    fn decode(id: TableId) -> Result<Arc<Self>> {
        let lost = || Error::new(ErrorKind::Serialization, "the content of a `Shared` is missing");
        let table = find(id).ok_or_else(lost)?;
        let (bytes, _nested) = table.source.bytes()?;
        let content = Self::new(super::load::<T>(Purpose::Store, &mut &bytes[..])?);
        content.register_as(id, bytes.len());
        // The bytes that came from elsewhere give way to the value, so that the process has one copy.
        if let Some(received) = (&*table.source as &dyn Any).downcast_ref::<Received>() {
            let bytes = std::mem::replace(&mut *lock(&received.form), Form::Decoded(content.clone()));
            drop(bytes);
        }
        Ok(content)
    }

    fn read_back(&self) -> Result<()> {
        let (bytes, nested) = self.bytes()?;
        nested.tables().try_for_each(Table::verify)?;
        let mut rest = &bytes[..];
        let copy: T = super::load(Purpose::Store, &mut rest)?;
        if rest.is_empty() && hasher::hash(&copy)? == self.hash()? {
            return Ok(());
        }
        let name = super::fault::short_name(std::any::type_name::<T>());
        let cause = format_args!("a `Shared<{name}>` comes back from serde with another value, or in another order");
        Err(Error::new(ErrorKind::Serialization, cause)
            .with_remedy(format_args!("use a `BTreeMap` in place of a hash table, and {SYMMETRY}")))
    }
}

impl<T: Value + Sync> Source for Content<T> {
    fn bytes(&self) -> Result<(Vec<u8>, Attachments)> {
        let mut bytes = Vec::new();
        let (stored, attachments) = attachments::of(|| AnyValue::store(&self.value, &mut bytes));
        stored.map(|()| (bytes, attachments))
    }

    fn size(&self) -> usize {
        self.id.get().map_or(0, |&(_, size)| size)
    }

    fn verify(&self) -> Result<()> {
        self.verified.get_or_init(|| self.read_back()).clone()
    }
}

impl<T> Drop for Content<T> {
    fn drop(&mut self) {
        self.id.get().into_iter().for_each(|&(id, _)| unregister(id));
    }
}

/// A content from another process. Its type is unknown until a value that refers to it is read.
struct Received {
    id: TableId,
    form: Mutex<Form>,
}

#[derive(Clone)]
enum Form {
    Bytes(Vec<u8>, Attachments),
    Decoded(Arc<dyn Source>),
}

impl Source for Received {
    fn bytes(&self) -> Result<(Vec<u8>, Attachments)> {
        let form = lock(&self.form).clone();
        match form {
            Form::Bytes(bytes, attachments) => Ok((bytes, attachments)),
            Form::Decoded(source) => source.bytes(),
        }
    }

    fn size(&self) -> usize {
        match &*lock(&self.form) {
            Form::Bytes(bytes, _) => bytes.len(),
            Form::Decoded(source) => source.size(),
        }
    }

    /// It has been read back already, or was verified by the checkpoint that it comes from.
    fn verify(&self) -> Result<()> {
        Ok(())
    }
}

impl Drop for Received {
    fn drop(&mut self) {
        unregister(self.id);
    }
}

/// Writes contents for one reader, each only once.
#[derive(Debug, Default)]
pub struct TableWriter {
    written: FxHashSet<TableId>,
    bytes: usize,
}

impl TableWriter {
    /// Whether the reader has this content already.
    #[must_use]
    pub fn has_written(&self, table: &Table) -> bool {
        self.written.contains(&table.id)
    }

    /// The number of the contents that it has written.
    #[must_use]
    pub fn count(&self) -> usize {
        self.written.len()
    }

    /// The bytes that they have taken.
    #[must_use]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Appends a list of those `tables` that are new to the reader.
    ///
    /// # Errors
    ///
    /// If a content cannot be serialised.
    pub fn write<'a>(&mut self, tables: impl IntoIterator<Item = &'a Table>, out: &mut Vec<u8>) -> Result<()> {
        tables.into_iter().try_for_each(|table| self.write_one(table, out))?;
        wire::write(&None::<TableId>, out)
    }

    /// A content comes after those that it refers to.
    fn write_one(&mut self, table: &Table, out: &mut Vec<u8>) -> Result<()> {
        if self.has_written(table) {
            return Ok(());
        }
        let (bytes, nested) = table.source.bytes()?;
        nested.tables().try_for_each(|table| self.write_one(table, out))?;
        wire::write(&Some(table.id), out)?;
        nested.write_ids(out)?;
        wire::write(&bytes.len(), out)?;
        out.extend_from_slice(&bytes);
        self.written.insert(table.id);
        self.bytes += bytes.len();
        Ok(())
    }
}

/// Reads a list that a [`TableWriter`] has written. Its contents can be found for as long as the caller keeps it.
///
/// # Errors
///
/// If `bytes` do not begin with such a list.
pub fn read_tables(bytes: &mut &[u8]) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    while let Some(id) = wire::read::<Option<TableId>>(bytes)? {
        let nested = Attachments::read_ids(bytes)?;
        let length: usize = wire::read(bytes)?;
        let content = bytes.split_off(..length).ok_or_else(wire::malformed)?;
        let receive = || register(id, Arc::new(Received { id, form: Form::Bytes(content.to_vec(), nested).into() }));
        tables.push(find(id).unwrap_or_else(receive));
    }
    Ok(tables)
}
