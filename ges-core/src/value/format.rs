//! Chooses the format in which a model's value is written, and recognises that format when the value is read.
//!
//! A value is in the [compact](super::compact) format unless it cannot be read back from that. One in the
//! [named](super::named) format begins with a marker, so a reader needs to know nothing of the writer's choice.

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fault::Fault;
use super::profile::Profile;
use super::purpose::Purpose;
use super::{attachments, compact, named};
use crate::Result;

/// These random bytes begin a value in the named format. Checkpoints store them.
const NAMED: [u8; 8] = [0xf3, 0x9d, 0xc4, 0xe7, 0x8b, 0xa6, 0xd1, 0x5e];

/// How a value is laid out. It cannot be named outside this crate, so no trait with it in a signature can be
/// implemented there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Postcard's encoding.
    Compact,
    /// Postcard's encoding of a value that is not read back, and so may leave out fields.
    Sparse,
    /// An encoding with the names of fields and variants.
    Named,
}

impl Format {
    #[inline]
    pub(crate) fn write<T: Serialize + ?Sized>(self, value: &T, out: &mut Vec<u8>) -> Result<(), Fault> {
        let written = match self {
            Self::Named => named::write(value, out),
            _ => compact::write(value, out, self == Self::Sparse).map_err(Fault::from),
        };
        written.map_err(|fault| fault.of_type(type_name::<T>()))
    }

    /// Reads a value off the front of `bytes`.
    pub(crate) fn read<T: DeserializeOwned>(self, bytes: &mut &[u8]) -> Result<T, Fault> {
        let value = match self {
            Self::Named => named::read(bytes),
            _ => compact::read(bytes),
        };
        value.map_err(|fault| fault.of_type(type_name::<T>()))
    }
}

/// A closure that writes one value in the format that it is given.
pub(crate) trait Write: Fn(&mut Vec<u8>, Format) -> Result<(), Fault> {}

impl<F: Fn(&mut Vec<u8>, Format) -> Result<(), Fault>> Write for F {}

/// Appends a value that is to be read back. The caller then [takes](attachments::take) what is attached to the bytes.
#[inline(always)]
pub(crate) fn store(purpose: Purpose, profile: &'static Profile, out: &mut Vec<u8>, write: impl Write) -> Result<()> {
    if !profile.hazards.is_empty() {
        attachments::attach_profile(profile);
    }
    let start = out.len();
    purpose.during(|| {
        if profile.needs_names {
            return write_named(out, start, &write);
        }
        write(out, Format::Compact).or_else(|_| write_named(out, start, &write))
    })
}

/// Appends the bytes that a value occupies on the simulated network.
#[inline]
pub(crate) fn measure(out: &mut Vec<u8>, write: impl Write) -> Result<()> {
    let start = out.len();
    Purpose::Measure.during(|| write(out, Format::Sparse).or_else(|_| write_named(out, start, &write)))
}

/// Replaces the bytes after `start` with the value in the named format. Only that format can say which field caused an
/// error.
#[inline(never)]
pub(crate) fn write_named(out: &mut Vec<u8>, start: usize, write: &dyn Write) -> Result<()> {
    out.truncate(start);
    out.extend_from_slice(&NAMED);
    write(out, Format::Named).map_err(Fault::on_write)
}

/// Reads what [`store`] has written off the front of `bytes`.
#[inline]
pub(crate) fn load<R>(
    purpose: Purpose,
    bytes: &mut &[u8],
    read: impl FnOnce(&mut &[u8], Format) -> Result<R, Fault>,
) -> Result<R> {
    let mut format = Format::Compact;
    if let Some(rest) = bytes.strip_prefix(&NAMED) {
        *bytes = rest;
        format = Format::Named;
    }
    purpose.during(|| read(bytes, format)).map_err(Fault::on_read)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;
    use crate::value::codec::{load_value, store_value};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Job {
        size: u8,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        deadline: Option<u8>,
    }

    #[test]
    fn only_a_value_that_omits_a_field_is_stored_with_names() {
        let jobs = [Job { size: 7, deadline: Some(9) }, Job { size: 7, deadline: None }];
        let mut bytes = Vec::new();
        jobs.iter().for_each(|job| store_value(job, &mut bytes).unwrap());
        assert_eq!(bytes[..3], [7, 1, 9]);
        assert!(bytes[3..].starts_with(&NAMED));

        let mut rest = &bytes[..];
        assert_eq!([(); 2].map(|()| load_value::<Job>(&mut rest).unwrap()), jobs);
        assert!(rest.is_empty());
    }

    #[test]
    fn an_omitted_field_takes_no_bytes_on_the_network() {
        let job = Job { size: 7, deadline: None };
        let mut bytes = Vec::new();
        measure(&mut bytes, |out: &mut Vec<u8>, format: Format| format.write(&job, out)).unwrap();
        assert_eq!(bytes, [7]);
    }
}
