//! The form in which things go from one process to another.
//!
//! Both run the same executable, so methods and entity types travel as their places in the registry. Checkpoints use
//! the same forms, with a [`Schema`](crate::engine::Schema) that says what those places mean. Reading checks every
//! index and length, so no bytes can make a value of the wrong type.

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use crate::hash::checksum;
pub use crate::value::attachments::{Attachments, take as take_attachments};
pub use crate::value::encoding::malformed;
pub use crate::value::table::{Table, TableWriter, read_tables};
use crate::{Error, Result, value};

/// What holds values of the model's, and so cannot simply be `Serialize`.
pub trait Portable: Sized {
    /// Appends it. The caller then [takes](take_attachments) what is attached to the bytes.
    ///
    /// # Errors
    ///
    /// If a value of the model's cannot be serialised.
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()>;

    /// Reads one off the front of `bytes`.
    ///
    /// # Errors
    ///
    /// If they are not what [`write`](Self::write) makes.
    fn read(bytes: &mut &[u8]) -> Result<Self>;
}

/// Appends the first of `items` as a list, up to the one that makes `out` this `full`. Returns how many those are.
///
/// # Errors
///
/// If one cannot be written.
pub fn write_some<T: Portable>(items: &mut [T], out: &mut Vec<u8>, full: usize) -> Result<usize> {
    let (start, mut count) = (out.len(), 0);
    out.extend(0_u64.to_le_bytes());
    while count < items.len() && (count == 0 || out.len() < full) {
        items[count].write(out)?;
        count += 1;
    }
    out[start..start + 8].copy_from_slice(&(count as u64).to_le_bytes());
    Ok(count)
}

impl<T: Portable> Portable for Vec<T> {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        write_some(self, out, usize::MAX).map(drop)
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        let count = u64::from_le_bytes(read(bytes)?) as usize;
        // The count may be wrong, and must not take all memory.
        let mut items = Self::with_capacity(count.min(bytes.len() / 32));
        (0..count).try_for_each(|_| T::read(bytes).map(|item| items.push(item))).map(|()| items)
    }
}

/// Appends a value of the engine's own.
///
/// # Errors
///
/// If it cannot be serialised.
pub fn write<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    value::encode(value, out)
}

/// Reads a value off the front of `bytes`.
///
/// # Errors
///
/// If they hold none.
pub fn read<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    value::decode(bytes)
}

/// Runs `work`, which may call the model's `Serialize` or `Deserialize`, and makes a panic of that an error.
///
/// # Errors
///
/// That of `work`, or its panic.
pub fn guard<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    Error::catch(work)
}

/// The same, for those of a checkpoint.
#[cold]
#[must_use]
pub fn unreadable() -> Error {
    Error::input("it is damaged: its parts do not fit together")
}
