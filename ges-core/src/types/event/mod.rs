//! Events, with their arguments inside.

#![allow(unsafe_code)]

mod encoding;

use std::alloc::Layout;
use std::any::TypeId;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

pub(crate) use encoding::{encode_header, garbled, renumber};
use serde::{Deserialize, Serialize};

use crate::types::method::{Args, Method, Output, Signature};
use crate::types::registry;
use crate::value::{self, Format, Outline, Profile, ValueType, format, show};
use crate::{EntityId, Error, Result, Time, hash, hook, pool, time};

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
    #[inline(always)]
    pub(crate) fn reordered(self, ties: Option<u64>) -> Self {
        #[inline(never)]
        fn permuted(sender: EntityId, time: Time, seed: u64) -> EntityId {
            let permute = |id: EntityId| hash::finish(hash::fold(hash::fold(seed, time.as_nanos()), id.as_u64()));
            EntityId::from_u64(permute(sender) ^ permute(EntityId::SETUP))
        }
        Self { sender: ties.map_or(self.sender, |seed| permuted(self.sender, self.time, seed)), ..self }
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

const WORDS: usize = 3;

/// This bit is set in the counter of an event that a schedule of faults has made: a crash or a restart, whose sender is set-up, or
/// the duplicate of a call.
pub(crate) const OF_SCHEDULE: u64 = 1 << 61;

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
/// This flag is set if the value is in a pooled block. It is never stored.
const IS_POOLED: u8 = 64;
/// This flag marks a call that has no token, and for whose method [`has_copy_args`] holds. It is never stored.
const IS_COPY: u8 = 32;

/// Whether the arguments of `S` are `Copy`, and lie inline in a call that has no token.
pub(crate) const fn has_copy_args<S: Signature>() -> bool {
    S::ARGS_PROOF.is_some() && size_of::<Args<S>>() <= 8 * WORDS && align_of::<Args<S>>() <= align_of::<u64>()
}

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
        if const { has_copy_args::<S>() } && token.is_none() {
            self.flags |= IS_COPY;
        }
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
        self.flags |= IS_POOLED;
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

    /// Finds a value whose layout is not known when this is compiled.
    ///
    /// # Safety
    ///
    /// Room was reserved for a value.
    #[inline(always)]
    unsafe fn value_address(&mut self) -> NonNull<u8> {
        let is_pooled: bool = self.flags & IS_POOLED != 0;
        let (room, _) = self.room(Layout::new::<()>());
        // SAFETY: with this flag, `reserve` left a pointer here.
        if is_pooled { unsafe { room.cast().read() } } else { room }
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
        unsafe { (ty.hash)(self.value_address()) }
    }

    /// The size in bytes that the method of a call states, or else the size of the serialised value.
    pub(crate) fn size(&mut self, scratch: &mut Vec<u8>) -> Result<u64> {
        if self.value_type().is_none() {
            return Ok(0);
        }
        // SAFETY: there is a value.
        let value = unsafe { self.value_address() };
        if let Some(stated) = self.method().options.size.filter(|_| self.kind != Kind::Reply) {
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

    /// The nanoseconds that the method of a call states as its duration. It is 0 for any other event.
    pub(crate) fn stated_duration(&mut self) -> u64 {
        // A timer only leaves its sender when it is due, and the method runs later.
        let stated = (self.kind < Kind::Timer).then(|| self.method().options.duration).flatten();
        let Some(stated) = stated else { return 0 };
        // SAFETY: a call has the arguments of its method.
        let evaluate = || Ok(unsafe { stated(self.locate(self.method().args.layout).0) });
        // An expression that panics will do so again when the call starts, which reports that.
        hook::quietly(|| Error::catch(evaluate)).map_or(0, time::ticks)
    }

    /// Returns the event's method and a closure that writes the value, or `None` if the value is sure to have no bytes.
    #[inline(always)]
    fn writer(&mut self) -> Option<(&'static Method, impl format::Write + use<'_>)> {
        let (method, ty) = self.has_value().then(|| method_and_type(self.kind, self.method)).flatten()?;
        // SAFETY: there is a value of this type.
        let value = unsafe { self.value_address() };
        // SAFETY: the value stays where it is while the event is borrowed. The pointer may write, as `Serialize` may do
        // to a `Cell`.
        Some((method, move |out: &mut Vec<u8>, format: Format| unsafe { (ty.write)(value, out, format) }))
    }

    /// Appends the bytes that the value occupies on the simulated network.
    pub(crate) fn measure_value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.writer().map_or(Ok(()), |(_, write)| format::measure(out, write))
    }

    /// The value as a person reads it, if the event has one.
    pub(crate) fn outline(&mut self) -> Option<Outline> {
        self.writer().map(|(_, write)| show::read(&show::bytes(&write)))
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

    /// Whether the event has a value that may have bytes. An empty list of arguments has none.
    #[inline]
    pub(crate) fn has_value(&self) -> bool {
        self.flags & HAS_VALUE != 0
    }

    /// Whether the event is a call whose arguments are `Copy` and lie inline.
    #[inline(always)]
    pub(crate) fn is_copy(&self) -> bool {
        self.flags & IS_COPY != 0
    }

    /// Makes this event a copy of `call`, if that [can be copied](Self::is_copy). Otherwise this event is
    /// spent. It must not have a value of any other kind, since that would be leaked.
    #[inline(always)]
    pub(crate) fn copy_from(&mut self, call: &Self) -> bool {
        let is_copy: bool = call.is_copy();
        if is_copy {
            // SAFETY: with this flag the event owns no block, and its value, if it still has one, is `Copy`.
            unsafe { std::ptr::copy_nonoverlapping(call, self, 1) };
        } else {
            self.kind = Kind::Spent;
        }
        is_copy
    }
}

/// The type of an event's value. A method that is not in the registry has no types, so its values are leaked, and never
/// misread.
#[inline]
fn value_type(kind: Kind, method: u16) -> Option<&'static ValueType> {
    method_and_type(kind, method).map(|(_, ty)| ty)
}

#[inline(always)]
fn method_and_type(kind: Kind, method: u16) -> Option<(&'static Method, &'static ValueType)> {
    if kind > Kind::Reply {
        return None;
    }
    let method: &Method = registry::rows().get(usize::from(method))?.method;
    Some((method, if kind == Kind::Reply { &method.output } else { &method.args }))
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
