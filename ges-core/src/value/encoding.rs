//! Writes and reads the engine's own data, such as ids, lengths and journals.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::compact;
use super::fault::Fault;
use crate::{Error, ErrorKind, Result};

/// Appends a value of one of the engine's own types, always in the compact format.
#[inline]
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    compact::write(value, out, false).map_err(|cause| Fault::from(cause).of_type(type_name::<T>()).on_write())
}

/// Reads a value of one of the engine's own types off the front of `bytes`.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    compact::read(bytes).map_err(|fault| fault.of_type(type_name::<T>()).on_read())
}

/// The error for malformed bytes from another rank.
#[cold]
#[must_use]
pub fn malformed() -> Error {
    Error::new(ErrorKind::Cluster, "a message from another rank is malformed")
}
