//! The two stored forms of an event: the short one of journals, and the whole one of checkpoints and the wire.

#![allow(unsafe_code)]

use std::any::TypeId;

use super::{BROKEN, DROPPED, Event, HAS_TOKEN, HAS_VALUE, IS_COPY, IS_POOLED, Key, Kind, NETWORKED, value_type};
use crate::types::registry;
use crate::types::schema::Numbering;
use crate::value::{self, Purpose, format};
use crate::wire::{self, Portable};
use crate::words::append_words;
use crate::{EntityId, Error, ErrorKind, Result, Time};

/// The kinds that can be delivered, indexed by their numbers.
const KINDS: [Kind; 8] =
    [Kind::Call, Kind::Round, Kind::Start, Kind::Restart, Kind::Timer, Kind::Reply, Kind::Wake, Kind::Crash];

impl Event {
    /// Appends what a replay needs of the event. The caller takes the attachments.
    #[inline(always)]
    pub(crate) fn encode(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.encode_header(out);
        self.encode_value(out)
    }

    #[inline(always)]
    fn encode_value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.has_value() { self.encode_present_value(out) } else { Ok(()) }
    }

    #[inline(never)]
    fn encode_present_value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let is_reply: bool = self.kind == Kind::Reply;
        let Some((method, write)) = self.writer() else { return Ok(()) };
        format::store(Purpose::Store, method.profile(is_reply), out, write)
    }

    /// Appends the part before the value, which is the whole of an event that has no value.
    #[inline(always)]
    pub(crate) fn encode_header(&self, out: &mut Vec<u8>) {
        encode_header(self.key(), self.token(), self.kind, self.method, out);
    }

    /// Reads what [`encode`](Self::encode) wrote off the front of `bytes`.
    pub(crate) fn decode(target: EntityId, bytes: &mut &[u8]) -> Result<Self> {
        let [time, last, rest] = take_words(bytes).ok_or_else(garbled)?;
        let (generation, method, kind, flags) = unpack(rest).ok_or_else(garbled)?;
        let mut word = || take_words(bytes).map(|[word]| word).ok_or_else(garbled);
        let sender = if kind <= Kind::Timer { EntityId::from_u64(word()?) } else { target };
        let token = if kind == Kind::Reply { Some(last) } else { (flags != 0).then(word).transpose()? };
        let key = Key { time: Time::from_nanos(time), generation, sender, counter: last };
        Self::assemble(key, target, kind, method, token, bytes)
    }

    /// Builds an event. If its kind and its method have a value, that is read off the front of `bytes`.
    fn assemble(
        key: Key,
        target: EntityId,
        kind: Kind,
        method: u16,
        token: Option<u64>,
        bytes: &mut &[u8],
    ) -> Result<Self> {
        let lacks_token: bool = matches!(kind, Kind::Timer | Kind::Round) && token.is_none();
        let has_no_period: bool = matches!(kind, Kind::Round | Kind::Restart) && token == Some(0);
        if lacks_token || has_no_period {
            return Err(wire::malformed());
        }
        let mut event = Self::spent();
        event.set_token(token);
        if let Some(ty) = value_type(kind, method) {
            event.flags |= if ty.id == TypeId::of::<()>() { 0 } else { HAS_VALUE };
            let mut reserve = || event.reserve(ty.layout);
            // SAFETY: `reserve` gives room for this layout.
            format::load(Purpose::Store, bytes, |bytes, format| unsafe { (ty.read)(bytes, format, &mut reserve) })?;
        }
        let has_copy_args: bool = registry::rows().get(usize::from(method)).is_some_and(|row| row.method.has_copy_args);
        if kind <= Kind::Timer && token.is_none() && has_copy_args {
            event.flags |= IS_COPY;
        }
        event.time = key.time;
        event.generation = key.generation;
        event.sender = key.sender;
        event.counter = key.counter;
        event.kind = kind;
        event.method = method;
        event.target = target;
        Ok(event)
    }
}

impl Portable for Event {
    #[inline]
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let rest = pack(self.generation, self.method, self.kind, self.flags & !(IS_COPY | IS_POOLED));
        append_words(out, [self.time.as_nanos(), self.sender.as_u64(), self.counter, self.target.as_u64(), rest]);
        if let Some(token) = self.token() {
            append_words(out, [token]);
        }
        self.encode_value(out)
    }

    #[inline]
    fn read(bytes: &mut &[u8]) -> Result<Self> {
        Self::read_with(bytes, Some)
    }
}

impl Event {
    /// Reads an event that another build has [written](Portable::write).
    pub(crate) fn read_stored(bytes: &mut &[u8], numbering: &Numbering) -> Result<Self> {
        Self::read_with(bytes, |rest| renumbered(rest, numbering))
    }

    #[inline]
    fn read_with(bytes: &mut &[u8], adjust: impl FnOnce(u64) -> Option<u64>) -> Result<Self> {
        let [time, sender, counter, target, rest] = take_words(bytes).ok_or_else(wire::malformed)?;
        let (generation, method, kind, flags) = adjust(rest).and_then(unpack).ok_or_else(wire::malformed)?;
        let token = (flags & HAS_TOKEN != 0).then(|| take_words(bytes).ok_or_else(wire::malformed)).transpose()?;
        let key = Key { time: Time::from_nanos(time), generation, sender: EntityId::from_u64(sender), counter };
        let mut event =
            Self::assemble(key, EntityId::from_u64(target), kind, method, token.map(|[token]| token), bytes)?;
        event.flags |= flags & (NETWORKED | BROKEN | DROPPED);
        Ok(event)
    }
}

#[inline(always)]
fn pack(generation: u32, method: u16, kind: Kind, flags: u8) -> u64 {
    u64::from(generation) | u64::from(method) << 32 | (kind as u64) << 48 | u64::from(flags) << 56
}

fn renumbered(word: u64, numbering: &Numbering) -> Option<u64> {
    Some(word & !(0xffff << 32) | u64::from(numbering.method((word >> 32) as u16)?) << 32)
}

/// Translates the method's index in the header at the front of `bytes`, which another build has
/// [encoded](Event::encode), to the index in this build.
pub(crate) fn renumber(bytes: &mut [u8], numbering: &Numbering) -> Result<()> {
    let word = bytes.as_chunks_mut().0.get_mut(2).ok_or_else(garbled)?;
    *word = renumbered(u64::from_le_bytes(*word), numbering).ok_or_else(garbled)?.to_le_bytes();
    Ok(())
}

/// Splits a word into generation, method, kind and flags. Returns `None` if there is no such method or kind.
#[inline]
fn unpack(word: u64) -> Option<(u32, u16, Kind, u8)> {
    let method = Some((word >> 32) as u16).filter(|&method| usize::from(method) < registry::rows().len())?;
    Some((word as u32, method, *KINDS.get((word >> 48) as u8 as usize)?, (word >> 56) as u8))
}

/// Appends the part of an event that comes before its value. It is written as whole words, which is fast, since a
/// journal gets a header for every event.
#[inline(always)]
pub(crate) fn encode_header(key: Key, token: Option<u64>, kind: Kind, method: u16, out: &mut Vec<u8>) {
    let rest = pack(key.generation, method, kind, token.is_some().into());
    if kind > Kind::Timer {
        // An entity cannot tell who sent a reply or a wake-up, so only the token or the counter is stored.
        return append_words(out, [key.time.as_nanos(), token.unwrap_or(key.counter), rest]);
    }
    append_words(out, [key.time.as_nanos(), key.counter, rest, key.sender.as_u64()]);
    if let Some(token) = token {
        append_words(out, [token]);
    }
}

#[inline]
fn take_words<const N: usize>(bytes: &mut &[u8]) -> Option<[u64; N]> {
    let head = bytes.split_off(..8 * N)?;
    Some(std::array::from_fn(|at| u64::from_le_bytes(head.as_chunks().0[at])))
}

#[cold]
pub(crate) fn garbled() -> Error {
    Error::new(ErrorKind::Serialization, "a journal does not read back as it was written").with_remedy(value::SYMMETRY)
}
