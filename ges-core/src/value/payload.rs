//! The value that a [`Resumer`](crate::Resumer) sends, whose type no method's signature states.

use std::any::Any;

use super::attachments::{self, Attachments};
use super::codec::{self, Value};
use super::fault::{Fault, SYMMETRY};
use super::format::{self, Format};
use super::hasher::{self, hash_tables_seen};
use super::purpose::Purpose;
use crate::{Error, ErrorKind, Result};

/// These random bytes begin a stored payload that refers to shared data, whose ids follow. Checkpoints store them.
const REFERS: [u8; 8] = [0xc7, 0xfa, 0x91, 0xdb, 0xb4, 0xe2, 0x8d, 0x36];

/// The value of a `Resumer`. Between threads it travels as it is. Its stored form is the list of the bytes of its
/// value.
pub(crate) enum Payload {
    Value(Box<dyn AnyValue>),
    /// A value that was stored, and whose type only the receiver knows.
    Bytes(Box<[u8]>, Box<Attachments>),
}

/// A [`Value`] of any type.
pub(crate) trait AnyValue: Any + Send {
    fn store(&self, out: &mut Vec<u8>) -> Result<()>;
    fn measure(&self, out: &mut Vec<u8>) -> Result<()>;
    fn hash_value(&self) -> Result<u64>;
}

impl<T: Value> AnyValue for T {
    fn store(&self, out: &mut Vec<u8>) -> Result<()> {
        codec::store_value(self, out)
    }

    fn measure(&self, out: &mut Vec<u8>) -> Result<()> {
        format::measure(out, |out: &mut Vec<u8>, format: Format| format.write(self, out))
    }

    fn hash_value(&self) -> Result<u64> {
        hasher::hash(self)
    }
}

impl Payload {
    pub fn new<T: Value>(value: T) -> Self {
        Self::Value(Box::new(value))
    }

    /// Returns the value, which is a `T` unless the resumer is from another simulation. `load` reads a stored value.
    pub(super) fn open_with<T: 'static>(self, load: impl FnOnce(&mut &[u8]) -> Result<T>) -> Result<T> {
        let (bytes, _attachments) = match self {
            Self::Value(value) if (&*value as &dyn Any).is::<T>() => {
                return Ok(*(value as Box<dyn Any>).downcast().expect("it has that type"));
            }
            other => other.stored()?,
        };
        let mut rest = &bytes[..];
        take_ids(&mut rest)?;
        let value: T = load(&mut rest)?;
        if rest.is_empty() {
            return Ok(value);
        }
        let cause = "the value of a `Resumer` could not be read back: its `Deserialize` reads less than was written";
        Err(Error::new(ErrorKind::Serialization, cause).with_remedy(SYMMETRY))
    }

    /// The bytes from which the value can be read back, and their attachments.
    fn stored(&self) -> Result<(Vec<u8>, Attachments)> {
        let value = match self {
            Self::Bytes(bytes, attachments) => return Ok((bytes.to_vec(), (**attachments).clone())),
            Self::Value(value) => value,
        };
        let mut own = Vec::new();
        let (stored, attachments) = attachments::of(|| value.store(&mut own));
        stored?;
        let mut bytes = Vec::new();
        if attachments.tables().next().is_some() {
            bytes.extend(REFERS);
            attachments.write_ids(&mut bytes)?;
        }
        bytes.append(&mut own);
        Ok((bytes, attachments))
    }

    fn to_bytes(&self, purpose: Purpose) -> Result<Vec<u8>> {
        if let (Self::Value(value), Purpose::Measure) = (self, purpose) {
            let mut bytes = Vec::new();
            return value.measure(&mut bytes).map(|()| bytes);
        }
        let (bytes, attachments) = self.stored()?;
        if purpose != Purpose::Measure {
            attachments.attach();
        }
        Ok(bytes)
    }

    /// Appends the payload as a list of bytes.
    pub(super) fn write(&self, out: &mut Vec<u8>, format: Format) -> Result<(), Fault> {
        let bytes = self.to_bytes(Purpose::current());
        format.write(&bytes.map_err(|error| Fault::new(error.cause()).of_type("Resumer"))?, out)
    }

    /// Reads a list of bytes, and keeps the `Shared` contents that they refer to alive.
    pub(super) fn read(bytes: &mut &[u8], format: Format) -> Result<Self, Fault> {
        let stored: Box<[u8]> = format.read(bytes)?;
        let attachments = take_ids(&mut &stored[..]).map_err(|_| Fault::new("the content of a `Shared` is missing"))?;
        Ok(Self::Bytes(stored, Box::new(attachments)))
    }

    /// Hashes the serialised bytes, because checkpoints hold such hashes. If a hash table puts the bytes in a random
    /// order, the value itself is hashed instead.
    pub(super) fn hash_content(&self) -> Result<u64> {
        if let Self::Value(value) = self {
            let tables_before = hash_tables_seen();
            let hash = value.hash_value()?;
            if hash_tables_seen() > tables_before {
                return Ok(hash);
            }
        }
        hasher::hash(&self.to_bytes(Purpose::Measure)?)
    }
}

/// Takes the ids of shared data off the front of a stored payload, and finds that data.
fn take_ids(bytes: &mut &[u8]) -> Result<Attachments> {
    let Some(rest) = bytes.strip_prefix(&REFERS) else { return Ok(Attachments::default()) };
    *bytes = rest;
    Attachments::read_ids(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored(payload: &Payload) -> Payload {
        let mut bytes = Vec::new();
        Purpose::Store.during(|| payload.write(&mut bytes, Format::Compact)).unwrap();
        Payload::read(&mut &bytes[..], Format::Compact).unwrap()
    }

    #[test]
    fn storing_a_payload_changes_neither_its_value_nor_its_hash() {
        let payload = Payload::new((300_u32, 'x'));
        let copy = stored(&payload);
        assert_eq!(copy.hash_content(), payload.hash_content());
        assert_eq!(copy.open::<(u32, char)>(), Ok((300, 'x')));
        assert_eq!(payload.open::<(u32, char)>(), Ok((300, 'x')));
    }

    #[test]
    fn bytes_that_are_left_over_are_an_error() {
        let error = stored(&Payload::new((1_u8, 2_u8))).open::<u8>().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Serialization);
    }
}
