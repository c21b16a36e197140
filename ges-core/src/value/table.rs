//! The contents of all [`Shared`](crate::Shared) values of this process, by id.
//!
//! A *table* is the content of a `Shared`. A stored value has only the id of a content, which is a hash of the
//! content's bytes. So equal contents have one id in every process and every checkpoint, and a process keeps one copy
//! however often it receives that content. The index holds no content alive. The `Shared` values and the
//! [attachments](super::attachments) of stored bytes do that.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::encoding::{decode, encode, malformed};
use crate::{Result, hash};

/// A 128-bit hash of a content's stored bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct TableId(u64, u64);

impl TableId {
    pub(super) fn of(bytes: &[u8]) -> Self {
        Self(hash::finish(hash::fold_bytes(1, bytes)), hash::finish(hash::checksum(bytes)))
    }
}

/// A content, either as a value or as the bytes that have come from another process.
pub(super) trait Source: Any + Send + Sync {
    /// The stored bytes of the content, and the tables that those bytes refer to.
    fn bytes(&self) -> Result<(Vec<u8>, TableSet)>;

    /// The number of the stored bytes.
    fn size(&self) -> usize;

    /// Checks that another process can read the stored bytes back as the same value.
    fn verify(&self) -> Result<()>;
}

/// A handle that keeps a content alive.
#[derive(Clone)]
pub struct Table {
    id: TableId,
    source: Arc<dyn Source>,
}

impl Table {
    pub(super) fn new(id: TableId, source: Arc<dyn Source>) -> Self {
        Self { id, source }
    }

    /// The stored bytes of the content, and the tables that those bytes refer to.
    pub(super) fn bytes(&self) -> Result<(Vec<u8>, TableSet)> {
        self.source.bytes()
    }

    /// If the content came from another process as bytes, replaces them with `decoded`, so that only one copy is kept.
    pub(super) fn replace_received_bytes(&self, decoded: Arc<dyn Source>) {
        if let Some(received) = (&*self.source as &dyn Any).downcast_ref::<Received>() {
            // The old form is dropped after the lock has been released.
            let old: Form = std::mem::replace(&mut *lock(&received.form), Form::Decoded(decoded));
            drop(old);
        }
    }

    /// The size of the content in bytes, divided by the number of handles that keep it alive.
    pub(crate) fn share_of_size(&self) -> usize {
        self.source.size() / Arc::strong_count(&self.source)
    }

    /// Checks that another process can read the content back. The check runs only once for each content.
    pub(crate) fn verify(&self) -> Result<()> {
        self.source.verify()
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

/// The tables that some stored bytes refer to, each listed once.
#[derive(Clone, Debug, Default)]
pub(super) struct TableSet(FxHashMap<TableId, Table>);

impl TableSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, table: &Table) -> bool {
        self.0.contains_key(&table.id)
    }

    pub fn insert(&mut self, table: Table) {
        self.0.insert(table.id, table);
    }

    pub fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Table> {
        self.0.values()
    }

    /// Appends the ids of the tables. Their contents are sent separately, by a [`TableWriter`].
    pub fn write_ids(&self, out: &mut Vec<u8>) -> Result<()> {
        encode(&Vec::from_iter(self.0.keys()), out)
    }

    /// Reads the ids that [`write_ids`](Self::write_ids) wrote, and looks their tables up in the index.
    pub fn read_ids(bytes: &mut &[u8]) -> Result<Self> {
        let ids: Vec<TableId> = decode(bytes)?;
        let look_up = |id: TableId| Ok((id, find(id).ok_or_else(malformed)?));
        ids.into_iter().map(look_up).collect::<Result<_>>().map(Self)
    }
}

/// One id may have several sources: equal values that were made apart, or values of different types with equal bytes.
static INDEX: Mutex<BTreeMap<TableId, Vec<Weak<dyn Source>>>> = Mutex::new(BTreeMap::new());

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn register(id: TableId, source: Arc<dyn Source>) -> Table {
    lock(&INDEX).entry(id).or_default().push(Arc::downgrade(&source));
    Table { id, source }
}

/// Forgets the sources of an id that have been dropped.
pub(super) fn unregister(id: TableId) {
    let mut index = lock(&INDEX);
    let Some(sources) = index.get_mut(&id) else { return };
    sources.retain(|source| source.strong_count() > 0);
    if sources.is_empty() {
        index.remove(&id);
    }
}

/// The live sources of an id, the oldest first. They are upgraded outside the lock, because dropping a source takes
/// that lock.
pub(super) fn sources(id: TableId) -> impl Iterator<Item = Arc<dyn Source>> {
    let known = lock(&INDEX).get(&id).cloned().unwrap_or_default();
    known.into_iter().filter_map(|source| source.upgrade())
}

pub(super) fn find(id: TableId) -> Option<Table> {
    sources(id).next().map(|source| Table { id, source })
}

/// A content from another process. Its type is unknown until a value that refers to it is read.
struct Received {
    id: TableId,
    form: Mutex<Form>,
}

#[derive(Clone)]
enum Form {
    Bytes(Vec<u8>, TableSet),
    Decoded(Arc<dyn Source>),
}

impl Source for Received {
    fn bytes(&self) -> Result<(Vec<u8>, TableSet)> {
        let form = lock(&self.form).clone();
        match form {
            Form::Bytes(bytes, nested) => Ok((bytes, nested)),
            Form::Decoded(source) => source.bytes(),
        }
    }

    fn size(&self) -> usize {
        match &*lock(&self.form) {
            Form::Bytes(bytes, _) => bytes.len(),
            Form::Decoded(source) => source.size(),
        }
    }

    /// A received content has been read back already, or was verified by the checkpoint that it comes from.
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

    /// The number of contents that have been written.
    #[must_use]
    pub fn count(&self) -> usize {
        self.written.len()
    }

    /// The total size of the written contents, in bytes.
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
        for table in tables {
            self.write_one(table, out)?;
        }
        encode(&None::<TableId>, out)
    }

    /// Writes one content, after the contents that it refers to.
    fn write_one(&mut self, table: &Table, out: &mut Vec<u8>) -> Result<()> {
        if self.has_written(table) {
            return Ok(());
        }
        let (bytes, nested) = table.source.bytes()?;
        for inner in nested.iter() {
            self.write_one(inner, out)?;
        }
        encode(&Some(table.id), out)?;
        nested.write_ids(out)?;
        encode(&bytes.len(), out)?;
        out.extend_from_slice(&bytes);
        self.written.insert(table.id);
        self.bytes += bytes.len();
        Ok(())
    }
}

/// Reads a list that a [`TableWriter`] has written. The contents stay in the index for as long as the caller keeps the
/// list.
///
/// # Errors
///
/// If `bytes` do not begin with such a list.
pub fn read_tables(bytes: &mut &[u8]) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    while let Some(id) = decode::<Option<TableId>>(bytes)? {
        let nested = TableSet::read_ids(bytes)?;
        let length: usize = decode(bytes)?;
        let content = bytes.split_off(..length).ok_or_else(malformed)?;
        let receive = || register(id, Arc::new(Received { id, form: Form::Bytes(content.to_vec(), nested).into() }));
        tables.push(find(id).unwrap_or_else(receive));
    }
    Ok(tables)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Shared;
    use crate::value::{attachments, codec};

    // The index belongs to the process, so each test has contents of its own.

    fn shared(text: &str) -> Shared<String> {
        Shared::new(text.to_owned())
    }

    #[test]
    fn equal_contents_are_written_once_and_forgotten_with_their_last_holder() {
        let value = [shared("written once"), shared("written once")];
        let (stored, attached) = attachments::of(|| codec::store_value(&value, &mut Vec::new()));
        stored.unwrap();
        let mut writer = TableWriter::default();
        for _ in 0..2 {
            writer.write(attached.tables(), &mut Vec::new()).unwrap();
        }
        assert_eq!((writer.count(), writer.bytes()), (1, 1 + "written once".len()));

        let id = attached.tables().next().unwrap().id;
        drop(value);
        assert!(find(id).is_some());
        drop(attached);
        assert!(!lock(&INDEX).contains_key(&id));
    }

    #[test]
    fn sealed_bytes_bring_their_nested_contents_along() {
        let value = Shared::new(vec![shared("nested"), shared("nested")]);
        let (sealed, _) = attachments::seal(|out| codec::store_value(&value, out)).unwrap();
        drop(value);

        let mut rest = &sealed[..];
        let tables = attachments::unseal(&mut rest).unwrap();
        let copy: Shared<Vec<Shared<String>>> = codec::load_value(&mut rest).unwrap();
        assert_eq!((tables.len(), rest.len()), (2, 0));
        assert_eq!(*copy[0], "nested");
        assert!(std::ptr::eq(&*copy[0], &*copy[1]));
    }

    #[test]
    fn an_id_without_a_content_is_an_error() {
        let mut bytes = Vec::new();
        encode(&vec![TableId(1, 2)], &mut bytes).unwrap();
        assert_eq!(TableSet::read_ids(&mut &bytes[..]).unwrap_err(), malformed());
    }
}
