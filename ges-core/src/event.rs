//! Events, with their arguments inside.

#![allow(unsafe_code)]

use std::alloc::Layout;
use std::any::TypeId;
use std::fmt;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;

use serde::{Deserialize, Serialize};

use crate::method::{Args, Method, Output, Signature};
use crate::value::{self, ValueType};
use crate::{EntityId, Error, ErrorKind, Result, Time, pool};

/// Room for a value, or for a pointer to a pooled block that holds a larger one.
///
/// The bytes are always moved as a whole and never looked at, which keeps the provenance of pointers among them.
type Inline = MaybeUninit<[u64; 3]>;

#[inline]
const fn fits_inline(layout: Layout) -> bool {
    layout.size() <= size_of::<Inline>() && layout.align() <= align_of::<Inline>()
}

/// The order of events. No two events of a run have the same key, and no part of it depends on a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key {
    pub(crate) time: Time,
    /// The length of the chain of zero-delay causes that led here.
    pub(crate) generation: u32,
    pub(crate) sender: EntityId,
    /// The number of events and entities that the sender had made before.
    pub(crate) counter: u64,
}

impl Key {
    pub(crate) const fn first_at(time: Time) -> Self {
        Self { time, generation: 0, sender: EntityId::SETUP, counter: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// Starts the method, and carries its arguments.
    Call,
    /// Carries the method's result back.
    Reply,
    /// Ends a `delay` or `busy` in the method, and carries nothing.
    Wake,
}

/// A call, a reply or a wake-up on its way to an entity.
///
/// It is `Send`, and so is every [`Value`](crate::Value) that it can carry.
pub struct Event {
    pub(crate) time: Time,
    pub(crate) generation: u32,
    pub(crate) sender: EntityId,
    pub(crate) counter: u64,
    pub(crate) target: EntityId,
    /// In a reply: the counter of the call that it answers.
    pub(crate) token: u64,
    // Invariant: `data` holds a value of the type that `kind` and `method` name.
    kind: Kind,
    method: &'static Method,
    data: Inline,
    /// The value need not be `Sync`.
    not_sync: std::marker::PhantomData<std::cell::Cell<()>>,
}

impl Event {
    /// The core fills in the key when it sends the event.
    #[inline]
    fn new(kind: Kind, method: &'static Method, target: EntityId, token: u64, data: Inline) -> Self {
        let Key { time, generation, sender, counter } = Key::first_at(Time::ZERO);
        Self { time, generation, sender, counter, target, token, kind, method, data, not_sync: Default::default() }
    }

    #[inline]
    pub(crate) fn call<S: Signature>(target: EntityId, args: Args<S>) -> Self {
        Self::new(Kind::Call, S::registered().method(), target, 0, store(args))
    }

    #[inline]
    pub(crate) fn reply<S: Signature>(target: EntityId, token: u64, result: Output<S>) -> Self {
        Self::new(Kind::Reply, S::registered().method(), target, token, store(result))
    }

    #[inline]
    pub(crate) fn wake(target: EntityId, method: &'static Method) -> Self {
        Self::new(Kind::Wake, method, target, 0, Inline::uninit())
    }

    /// When it arrives.
    #[inline]
    #[must_use]
    pub fn time(&self) -> Time {
        self.time
    }

    /// The entity that it goes to.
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

    #[inline]
    pub(crate) fn method(&self) -> &'static Method {
        self.method
    }

    /// The value inside, if it is a `T`.
    #[inline]
    pub(crate) fn into_value<T: 'static>(self) -> Option<T> {
        if value_type(self.kind, self.method)?.id != TypeId::of::<T>() {
            return None;
        }
        let data = ManuallyDrop::new(self).data;
        let layout = Layout::new::<T>();
        // SAFETY: `data` holds a `T`, and the event will not drop it.
        unsafe {
            let place = locate(NonNull::from(&data), layout);
            let value = place.cast::<T>().read();
            if !fits_inline(layout) {
                pool::free(place, layout);
            }
            Some(value)
        }
    }

    /// Appends the value alone.
    #[inline]
    pub(crate) fn encode_value(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let Some(ty) = value_type(self.kind, self.method) else { return Ok(()) };
        // SAFETY: `data` holds a value of this type. The pointer may write, as `Serialize` may do to a `Cell`.
        unsafe { (ty.encode)(locate(NonNull::from(&mut self.data), ty.layout), out) }
    }

    /// Appends everything but the target.
    #[inline]
    pub(crate) fn encode(&mut self, out: &mut Vec<u8>) -> Result<()> {
        encode_header(self.key(), self.token, self.kind, self.method, out)?;
        self.encode_value(out)
    }

    /// Reads what [`encode`](Self::encode) wrote off the front of `bytes`.
    pub(crate) fn decode(target: EntityId, bytes: &mut &[u8]) -> Result<Self> {
        let (key, token, kind, index): (Key, u64, Kind, u32) = value::decode(bytes)?;
        let method = Method::from_index(index).ok_or_else(|| {
            Error::new(ErrorKind::Serialization, "a journal does not read back as it was written")
                .with_remedy("make the `Deserialize` of every argument read exactly what its `Serialize` writes")
        })?;
        let mut data = Inline::uninit();
        if let Some(ty) = value_type(kind, method) {
            let inline = NonNull::from(&mut data);
            // SAFETY: `reserve` gives room for this layout, and `data` does not move meanwhile.
            unsafe { (ty.decode)(bytes, &mut || reserve(inline, ty.layout))? };
        }
        let mut event = Self::new(kind, method, target, token, data);
        Key { time: event.time, generation: event.generation, sender: event.sender, counter: event.counter } = key;
        Ok(event)
    }
}

/// Appends the part of an event that comes before its value.
#[inline]
pub(crate) fn encode_header(key: Key, token: u64, kind: Kind, method: &Method, out: &mut Vec<u8>) -> Result<()> {
    value::encode(&(key, token, kind, method.index()), out)
}

#[inline]
fn value_type(kind: Kind, method: &Method) -> Option<&ValueType> {
    match kind {
        Kind::Call => Some(&method.args),
        Kind::Reply => Some(&method.output),
        Kind::Wake => None,
    }
}

#[inline]
fn store<T>(value: T) -> Inline {
    let mut data = Inline::uninit();
    // SAFETY: `data` may be written, and `reserve` gives room for a `T`.
    unsafe { reserve(NonNull::from(&mut data), Layout::new::<T>()).cast::<T>().write(value) };
    data
}

/// Makes room for a value in `data`, or behind it.
///
/// # Safety
///
/// `data` may be written.
#[inline]
unsafe fn reserve(data: NonNull<Inline>, layout: Layout) -> NonNull<u8> {
    if fits_inline(layout) {
        return data.cast();
    }
    let block = pool::allocate(layout);
    // SAFETY: a pointer fits inline.
    unsafe { data.cast().write(block) };
    block
}

/// Finds the value that `data` holds.
///
/// # Safety
///
/// `data` may be read, and was filled through [`reserve`] with this layout.
#[inline]
unsafe fn locate(data: NonNull<Inline>, layout: Layout) -> NonNull<u8> {
    // SAFETY: `reserve` left a pointer here for a value that does not fit.
    if fits_inline(layout) { data.cast() } else { unsafe { data.cast().read() } }
}

impl Drop for Event {
    fn drop(&mut self) {
        let Some(ty) = value_type(self.kind, self.method) else { return };
        // SAFETY: `data` holds a value of this type, which nothing uses after this.
        unsafe {
            let place = locate(NonNull::from(&mut self.data), ty.layout);
            if let Some(drop) = ty.drop {
                drop(place);
            }
            if !fits_inline(ty.layout) {
                pool::free(place, ty.layout);
            }
        }
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {:?} from {} to {} at {}", self.kind, self.method, self.sender, self.target, self.time)
    }
}
