//! The serialised form in which events and entities go from one process to another.
//!
//! Both processes run the same executable, so methods and entity types travel as their indices in the registry.
//! Checkpoints use the same form, with a [`Schema`](crate::engine::Schema) that says what those indices mean. Reading
//! checks every index and length, so no bytes can make a value of the wrong type.

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use crate::hash::checksum;
pub use crate::value::attachments::{Attachments, take as take_attachments};
pub use crate::value::encoding::malformed;
pub use crate::value::table::{Table, TableWriter, read_tables};
use crate::{Error, Result, value};

/// A type that holds values of the model, and so cannot simply implement `Serialize`.
pub trait Portable: Sized {
    /// Appends `self` to `out`. The caller then [takes](take_attachments) what is attached to the bytes.
    ///
    /// # Errors
    ///
    /// If a value of the model cannot be serialised.
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()>;

    /// Reads a value off the front of `bytes`.
    ///
    /// # Errors
    ///
    /// If `bytes` do not begin with what [`write`](Self::write) makes.
    fn read(bytes: &mut &[u8]) -> Result<Self>;
}

/// Appends a prefix of `items` as a list, and returns the length of that prefix. The prefix ends with the item that
/// makes `out` at least `full` bytes long.
///
/// # Errors
///
/// If an item cannot be written.
pub fn write_some<T: Portable>(items: &mut [T], out: &mut Vec<u8>, full: usize) -> Result<usize> {
    let start: usize = out.len();
    let mut count: usize = 0;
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
        // The count may be corrupt, so it alone must not decide how much memory is reserved.
        let mut items = Self::with_capacity(count.min(bytes.len() / 32));
        for _ in 0..count {
            items.push(T::read(bytes)?);
        }
        Ok(items)
    }
}

/// Appends a value of one of the engine's own types.
///
/// # Errors
///
/// If the value cannot be serialised.
pub fn write<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    value::encode(value, out)
}

/// Reads a value off the front of `bytes`.
///
/// # Errors
///
/// If `bytes` do not begin with such a value.
pub fn read<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    value::decode(bytes)
}

/// Runs `work`, which may call the model's `Serialize` or `Deserialize`, and turns a panic into an error.
///
/// # Errors
///
/// If `work` fails or panics.
pub fn guard<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    Error::catch(work)
}

/// The error for a checkpoint whose bytes are malformed.
#[cold]
#[must_use]
pub fn unreadable() -> Error {
    Error::input("it is damaged: its parts do not fit together")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq)]
    struct Byte(u8);

    impl Portable for Byte {
        fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
            write(&self.0, out)
        }

        fn read(bytes: &mut &[u8]) -> Result<Self> {
            read(bytes).map(Self)
        }
    }

    #[test]
    fn a_list_ends_with_the_item_that_fills_the_buffer() {
        // The count takes eight bytes, and the first item is written even into a full buffer.
        for (full, count) in [(0, 1), (10, 2), (100, 3)] {
            let mut items = [Byte(1), Byte(2), Byte(3)];
            let mut out = Vec::new();
            assert_eq!(write_some(&mut items, &mut out, full), Ok(count));
            assert_eq!(<Vec<Byte> as Portable>::read(&mut &out[..]).unwrap(), items[..count]);
        }
    }

    #[test]
    fn a_count_beyond_the_bytes_is_an_error() {
        assert!(<Vec<Byte> as Portable>::read(&mut &[0xff; 12][..]).is_err());
    }
}
