//! Events, with their arguments inside.

#![allow(unsafe_code)]

use std::alloc::Layout;
use std::any::TypeId;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use serde::{Deserialize, Serialize};

use crate::types::method::{Args, Method, Output, Signature};
use crate::types::registry;
use crate::types::schema::Numbering;
use crate::value::{self, Format, Profile, Purpose, ValueType, format};
use crate::wire::{self, Portable};
use crate::words::append_words;
use crate::{EntityId, Error, ErrorKind, Result, Time, hash, pool};

/// The order of events. No two events of a run have the same key, and no part of it depends on a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key {
    pub(crate) time: Time,
    /// The length of the chain of zero-delay causes that led here.
    pub(crate) generation: u32,
    pub(crate) sender: EntityId,
    /// The number of events, tokens and entities that the sender had made before.
    pub(crate) counter: u64,
}

impl Key {
    pub(crate) const fn first_at(time: Time) -> Self {
        Self { time, generation: 0, sender: EntityId::SETUP, counter: 0 }
    }

    /// Returns a key that sorts the senders of one instant in a random order, with `ties` as the seed. Set-up stays
    /// first.
    #[inline]
    pub(crate) fn reordered(self, ties: Option<u64>) -> Self {
        let Some(seed) = ties else { return self };
        let permute = |id: EntityId| hash::finish(hash::fold(hash::fold(seed, self.time.as_nanos()), id.as_u64()));
        Self { sender: EntityId::from_u64(permute(self.sender) ^ permute(EntityId::SETUP)), ..self }
    }

    /// The time of the event.
    #[must_use]
    pub fn time(&self) -> Time {
        self.time
    }
}

/// What an event does. The kinds up to `Timer` carry the arguments of their method. The numbers of the kinds are part
/// of the digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(crate) enum Kind {
    Call,
    /// A call that repeats. The token is its period.
    Round,
    /// A call to oneself that has a `Process` handle.
    Start,
    /// A call that restarts its target. If it has a token, it then repeats with that period.
    Restart,
    /// A call that waits at its sender. The token is its real target.
    Timer,
    /// A reply, which carries the result of its method. The token is the counter of the call.
    Reply,
    /// A wake-up, which ends a delay or a timeout in its method.
    Wake,
    Crash,
    /// The event has been taken or cancelled, or was never filled.
    Spent,
}

/// The kinds that can be delivered, indexed by their numbers.
const KINDS: [Kind; 8] =
    [Kind::Call, Kind::Round, Kind::Start, Kind::Restart, Kind::Timer, Kind::Reply, Kind::Wake, Kind::Crash];

const WORDS: usize = 3;

/// A call, a reply or a wake-up on its way to an entity, in one cache line.
///
/// An event is `Send`, and so is every [`Value`](crate::Value) that it can carry.
#[repr(C, align(64))]
pub struct Event {
    pub(crate) time: Time,
    pub(crate) sender: EntityId,
    pub(crate) counter: u64,
    pub(crate) target: EntityId,
    pub(crate) generation: u32,
    // Invariant: `data` holds the token, if `flags` says so, and then a value of the type that `kind` and `method`
    // name, or a pointer to a pooled block with that value if it does not fit.
    method: u16,
    kind: Kind,
    flags: u8,
    data: MaybeUninit<[u64; WORDS]>,
    /// Makes the event `!Sync`, since its value need not be `Sync`.
    not_sync: PhantomData<Cell<()>>,
}

const _: () = assert!(size_of::<Event>() == 64);

const HAS_TOKEN: u8 = 1;
const NETWORKED: u8 = 2;
const HAS_VALUE: u8 = 4;
const BROKEN: u8 = 8;
const DROPPED: u8 = 16;

impl Event {
    pub(crate) const fn spent() -> Self {
        Self {
            time: Time::ZERO,
            sender: EntityId::SETUP,
            counter: 0,
            target: EntityId::SETUP,
            generation: 0,
            method: 0,
            kind: Kind::Spent,
            flags: 0,
            data: MaybeUninit::uninit(),
            not_sync: PhantomData,
        }
    }

    // The `set_` methods must be called on a spent event, since they would leak a value that it still had. The core
    // fills in the key.

    #[inline(always)]
    pub(crate) fn set_call<S: Signature>(&mut self, kind: Kind, target: EntityId, token: Option<u64>, args: Args<S>) {
        assert!(kind <= Kind::Timer);
        self.set(kind, S::registered().index(), target, token, args);
    }

    #[inline(always)]
    pub(crate) fn set_reply<S: Signature>(&mut self, target: EntityId, token: u64, result: Output<S>) {
        self.set(Kind::Reply, S::registered().index(), target, Some(token), result);
    }

    #[inline(always)]
    pub(crate) fn set_empty(&mut self, kind: Kind, method: u16, target: EntityId) {
        assert!(kind > Kind::Reply);
        self.set(kind, method, target, None, ());
    }

    /// Fills the event. `T` must be the type that `kind` and `method` name.
    #[inline(always)]
    fn set<T: 'static>(&mut self, kind: Kind, method: u16, target: EntityId, token: Option<u64>, value: T) {
        self.set_token(token);
        self.flags |= if TypeId::of::<T>() == TypeId::of::<()>() { 0 } else { HAS_VALUE };
        // SAFETY: `reserve` gives room for a `T`.
        unsafe { self.reserve(Layout::new::<T>()).cast::<T>().write(value) };
        self.kind = kind;
        self.method = method;
        self.target = target;
    }

    #[inline]
    fn set_token(&mut self, token: Option<u64>) {
        self.flags = if token.is_some() { HAS_TOKEN } else { 0 };
        if let Some(token) = token {
            // SAFETY: the first word of `data` is ours to write.
            unsafe { self.data.as_mut_ptr().cast::<u64>().write(token) };
        }
    }

    #[inline]
    pub(crate) fn token(&self) -> Option<u64> {
        // SAFETY: with this flag, the first word was written.
        (self.flags & HAS_TOKEN != 0).then(|| unsafe { self.data.as_ptr().cast::<u64>().read() })
    }

    /// Returns the address of the words after the token, and whether a value of this layout fits into them.
    #[inline]
    fn room(&mut self, layout: Layout) -> (NonNull<u8>, bool) {
        let taken = usize::from(self.flags & HAS_TOKEN);
        // SAFETY: at most one of the three words is skipped.
        let room = unsafe { NonNull::from(&mut self.data).cast::<u64>().add(taken) };
        (room.cast(), layout.size() <= 8 * (WORDS - taken) && layout.align() <= align_of::<u64>())
    }

    /// Makes room for a value, inline or in a pooled block.
    #[inline]
    fn reserve(&mut self, layout: Layout) -> NonNull<u8> {
        let (room, fits) = self.room(layout);
        if fits {
            return room;
        }
        let block = pool::allocate(layout);
        // SAFETY: a pointer fits into the room.
        unsafe { room.cast().write(block) };
        block
    }

    /// Finds the value, and says whether it is in a pooled block.
    ///
    /// # Safety
    ///
    /// Room was reserved with this layout.
    #[inline]
    unsafe fn locate(&mut self, layout: Layout) -> (NonNull<u8>, bool) {
        match self.room(layout) {
            (room, true) => (room, false),
            // SAFETY: `reserve` left a pointer here.
            (room, false) => (unsafe { room.cast().read() }, true),
        }
    }

    /// The time at which the event arrives.
    #[inline]
    #[must_use]
    pub fn time(&self) -> Time {
        self.time
    }

    /// The entity that receives the event.
    #[inline]
    #[must_use]
    pub fn target(&self) -> EntityId {
        self.target
    }

    #[inline]
    pub(crate) fn key(&self) -> Key {
        Key { time: self.time, generation: self.generation, sender: self.sender, counter: self.counter }
    }

    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// Changes the kind of a call to another kind of call.
    pub(crate) fn recast(&mut self, kind: Kind) {
        assert!(self.kind <= Kind::Timer && kind <= Kind::Timer);
        self.kind = kind;
    }

    /// The index of the event's method in the registry.
    #[inline]
    pub(crate) fn row(&self) -> u16 {
        self.method
    }

    pub(crate) fn method(&self) -> &'static Method {
        registry::rows()[usize::from(self.method)].method
    }

    /// Whether the event crosses the network, which can lose it.
    #[inline]
    pub(crate) fn is_networked(&self) -> bool {
        self.flags & NETWORKED != 0
    }

    #[inline]
    pub(crate) fn set_networked(&mut self, networked: bool) {
        self.flags = self.flags & !NETWORKED | if networked { NETWORKED } else { 0 };
    }

    /// Whether a link failed during the event's transfer. Such an event is lost when it is due.
    pub(crate) fn is_broken(&self) -> bool {
        self.flags & BROKEN != 0
    }

    pub(crate) fn set_broken(&mut self, broken: bool) {
        self.flags = self.flags & !BROKEN | if broken { BROKEN } else { 0 };
    }

    /// Whether the random packet loss of its route has hit the event. Such an event is lost when it is due.
    pub(crate) fn is_dropped(&self) -> bool {
        self.flags & DROPPED != 0
    }

    pub(crate) fn set_dropped(&mut self, dropped: bool) {
        self.flags = self.flags & !DROPPED | if dropped { DROPPED } else { 0 };
    }

    #[inline]
    fn value_type(&self) -> Option<&'static ValueType> {
        value_type(self.kind, self.method)
    }

    /// Takes the value out and spends the event, if the value is a `T`.
    #[inline]
    pub(crate) fn take<T: 'static>(&mut self) -> Option<T> {
        // SAFETY: the type was checked.
        (self.value_type()?.id == TypeId::of::<T>()).then(|| unsafe { self.take_unchecked() })
    }

    /// Takes the result out and spends the event, if the event is a reply of the method `S`.
    #[inline(always)]
    pub(crate) fn take_reply<S: Signature>(&mut self) -> Option<Output<S>> {
        let fits = self.kind == Kind::Reply && self.method == S::registered().index() && self.method != u16::MAX;
        // SAFETY: the registry gives that index to `S` alone, and the replies of `S` carry its result.
        fits.then(|| unsafe { self.take_unchecked() })
    }

    /// # Safety
    ///
    /// The event has a value of type `T`.
    #[inline]
    pub(crate) unsafe fn take_unchecked<T>(&mut self) -> T {
        let layout = Layout::new::<T>();
        // SAFETY: there is a `T`, which a spent event will not touch again.
        unsafe {
            let (place, pooled) = self.locate(layout);
            let value = place.cast::<T>().read();
            if pooled {
                pool::free(place, layout);
            }
            self.kind = Kind::Spent;
            value
        }
    }

    /// Drops the value, with no effect on the simulation. The key stays.
    #[inline]
    pub(crate) fn spend(&mut self) {
        let ty = self.value_type();
        self.kind = Kind::Spent;
        let Some(ty) = ty else { return };
        // SAFETY: there is a value of this type, which a spent event will not touch again.
        unsafe {
            let (place, pooled) = self.locate(ty.layout);
            if let Some(drop) = ty.drop {
                value::discard(drop, place);
            }
            if pooled {
                pool::free(place, ty.layout);
            }
        }
    }

    /// Moves the event out, and leaves a spent one with the same key.
    #[inline(always)]
    pub(crate) fn move_out(&mut self) -> Self {
        // SAFETY: the value now belongs to the copy, since a spent event will not touch it again.
        let moved = unsafe { std::ptr::read(self) };
        self.kind = Kind::Spent;
        moved
    }

    /// Hashes the value.
    #[inline]
    pub(crate) fn hash_value(&mut self) -> Result<u64> {
        let Some(ty) = self.value_type() else { return Ok(0) };
        // SAFETY: there is a value of this type. The pointer may write, as `Serialize` may do to a `Cell`.
        unsafe { (ty.hash)(self.locate(ty.layout).0) }
    }

    /// The size in bytes that the method of a call states, or else the size of the serialised value.
    pub(crate) fn size(&mut self, scratch: &mut Vec<u8>) -> Result<u64> {
        let Some(ty) = self.value_type() else { return Ok(0) };
        // SAFETY: there is a value of this type.
        let value = unsafe { self.locate(ty.layout).0 };
        if let Some(stated) = self.method().size.filter(|_| self.kind != Kind::Reply) {
            // SAFETY: every event with a value, except a reply, has the arguments of its method.
            let size = Error::catch(|| Ok(unsafe { stated(value) }));
            return size.map_err(|error| {
                error.with_remedy("let `size = ..` give a number of bytes from the parameters alone")
            });
        }
        scratch.clear();
        self.measure_value(scratch)?;
        Ok(scratch.len() as u64)
    }

    /// Returns a closure that writes the value, or `None` if the value is sure to have no bytes.
    #[inline(always)]
    fn writer(&mut self) -> Option<impl format::Write + use<'_>> {
        let ty = self.has_value().then(|| self.value_type()).flatten()?;
        // SAFETY: there is a value of this type.
        let value = unsafe { self.locate(ty.layout).0 };
        // SAFETY: the value stays where it is while the event is borrowed. The pointer may write, as `Serialize` may do
        // to a `Cell`.
        Some(move |out: &mut Vec<u8>, format: Format| unsafe { (ty.write)(value, out, format) })
    }

    /// Appends the bytes that the value occupies on the simulated network.
    pub(crate) fn measure_value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.writer().map_or(Ok(()), |write| format::measure(out, write))
    }

    /// The profile of the value, if the event has one.
    #[inline]
    pub(crate) fn profile(&self) -> Option<&'static Profile> {
        let row = registry::rows().get(usize::from(self.method))?;
        (self.has_value() && self.kind <= Kind::Reply).then(|| row.method.profile(self.kind == Kind::Reply))
    }

    /// A copy of a call, if its arguments are `Clone`.
    pub(crate) fn try_clone(&mut self) -> Option<Self> {
        assert!(self.kind <= Kind::Timer);
        let method = self.method();
        let mut copy = Self::spent();
        copy.set_token(self.token());
        let mut reserve = || copy.reserve(method.args.layout);
        // SAFETY: a call has the arguments of its method, and `reserve` gives room for their layout.
        if !unsafe { (method.clone_args)(self.locate(method.args.layout).0, &mut reserve) } {
            return None;
        }
        copy.flags = self.flags;
        copy.time = self.time;
        copy.generation = self.generation;
        copy.sender = self.sender;
        copy.counter = self.counter;
        copy.method = self.method;
        copy.target = self.target;
        copy.kind = self.kind;
        Some(copy)
    }

    /// Appends what a replay needs of the event. The caller takes the attachments.
    #[inline(always)]
    pub(crate) fn encode(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.encode_header(out);
        self.encode_value(out)
    }

    #[inline(always)]
    fn encode_value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if !self.has_value() {
            return Ok(());
        }
        let Some(row) = registry::rows().get(usize::from(self.method)).filter(|_| self.kind <= Kind::Reply) else {
            return Ok(());
        };
        let is_reply: bool = self.kind == Kind::Reply;
        let ty: &ValueType = if is_reply { &row.method.output } else { &row.method.args };
        // SAFETY: the event has a value, and `value_type` names its type in the same way.
        let value = unsafe { self.locate(ty.layout).0 };
        // SAFETY: the value stays where it is while the event is borrowed. The pointer may write, as `Serialize` may do
        // to a `Cell`.
        let write = move |out: &mut Vec<u8>, format: Format| unsafe { (ty.write)(value, out, format) };
        format::store(Purpose::Store, row.method.profile(is_reply), out, write)
    }

    /// Appends the part before the value, which is the whole of an event that has no value.
    #[inline(always)]
    pub(crate) fn encode_header(&self, out: &mut Vec<u8>) {
        encode_header(self.key(), self.token(), self.kind, self.method, out);
    }

    /// Whether the event has a value that may have bytes. An empty list of arguments has none.
    #[inline]
    pub(crate) fn has_value(&self) -> bool {
        self.flags & HAS_VALUE != 0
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
        if kind == Kind::Timer && token.is_none() {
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
        let rest = pack(self.generation, self.method, self.kind, self.flags);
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

/// The type of an event's value. A method that is not in the registry has no types, so its values are leaked, and never
/// misread.
#[inline]
fn value_type(kind: Kind, method: u16) -> Option<&'static ValueType> {
    if kind > Kind::Reply {
        return None;
    }
    let method = registry::rows().get(usize::from(method))?.method;
    Some(if kind == Kind::Reply { &method.output } else { &method.args })
}

impl Drop for Event {
    #[inline]
    fn drop(&mut self) {
        self.spend();
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {:?} from {} to {} at {}", self.kind, self.method(), self.sender, self.target, self.time)
    }
}
