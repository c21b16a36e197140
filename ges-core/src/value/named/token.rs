//! The tokens of the named format.

use serde::{Deserialize, Serialize};

use crate::value::compact::{self, Append};
use crate::value::fault::Fault;

/// A value is written as a series of tokens, each in postcard's encoding. Checkpoints store tokens, so the order of the
/// variants is fixed.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(in crate::value) enum Token<'a> {
    Unit,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    WideUnsigned(u128),
    WideSigned(i128),
    Single(f32),
    Double(f64),
    Char(char),
    Text(&'a str),
    Bytes(&'a [u8]),
    None,
    /// A value follows.
    Some,
    /// Items follow, up to an `End`.
    List,
    /// Keys and values alternate, up to an `End`.
    Map,
    End,
}

impl<'a> Token<'a> {
    pub fn write(self, out: &mut Vec<u8>) -> Result<(), Fault> {
        Ok(postcard::serialize_with_flavor(&self, Append(out))?)
    }

    pub(super) fn read(bytes: &mut &'a [u8]) -> Result<Self, Fault> {
        compact::read(bytes)
    }

    /// Takes this token off the front of `bytes`, and returns whether it was there.
    pub(super) fn take(self, bytes: &mut &'a [u8]) -> Result<bool, Fault> {
        let mut rest = *bytes;
        let is_there = Self::read(&mut rest)? == self;
        if is_there {
            *bytes = rest;
        }
        Ok(is_there)
    }

    /// Takes this token off the front of `bytes`, and fails if it is not there.
    pub fn expect(self, bytes: &mut &'a [u8]) -> Result<(), Fault> {
        if self.take(bytes)? { Ok(()) } else { Err(Fault::new("its `Deserialize` reads less than was written")) }
    }
}
