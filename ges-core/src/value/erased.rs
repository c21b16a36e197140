//! A value's type with its generics erased, so that the engine can handle any value through a pointer.

#![allow(unsafe_code)]

use std::alloc::Layout;
use std::any::{Any, TypeId};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::codec::Codec;
use super::fault::Fault;
use super::format::Format;
use super::probe::Root;
use super::profile::{self, FieldNotes, Profile};
use crate::{Result, context};

/// Gives the address at which a new value is to be written.
pub(crate) type Destination<'a> = &'a mut dyn FnMut() -> NonNull<u8>;

type Write = unsafe fn(NonNull<u8>, &mut Vec<u8>, Format) -> Result<(), Fault>;
type Read = unsafe fn(&mut &[u8], Format, Destination<'_>) -> Result<(), Fault>;

/// A [`Value`](crate::Value) type, erased. Only [`ValueType::of`] makes one, so the functions always match the layout
/// and the id.
pub(crate) struct ValueType {
    pub id: TypeId,
    pub layout: Layout,
    /// Drops the value at the pointer. Call it through [`discard`].
    pub drop: Option<unsafe fn(NonNull<u8>)>,
    /// Appends the value at the pointer.
    pub write: Write,
    /// Hashes the value at the pointer.
    pub hash: unsafe fn(NonNull<u8>) -> Result<u64>,
    /// Reads a value off the front of the bytes, and only then asks where to write it.
    pub read: Read,
    /// Adds the lines that describe the type.
    pub shape: fn(&mut Vec<String>),
    /// The id of the type's codec. A list of arguments and a tuple are one type, but have different profiles.
    codec: TypeId,
    roots: fn() -> Vec<Root>,
}

impl ValueType {
    pub const fn of<C: Codec>() -> Self {
        Self {
            id: TypeId::of::<C::Type>(),
            layout: Layout::new::<C::Type>(),
            drop: if std::mem::needs_drop::<C::Type>() {
                // SAFETY: the caller passes a value that it owns.
                Some(|value| unsafe { value.cast::<C::Type>().drop_in_place() })
            } else {
                None
            },
            // SAFETY: the caller passes a value that it may read.
            write: |value, out, format| C::write(unsafe { value.cast().as_ref() }, out, format),
            // SAFETY: the caller passes a value that it may read.
            hash: |value| C::hash(unsafe { value.cast().as_ref() }),
            read: |bytes, format, place| {
                let value = C::read(bytes, format)?;
                // SAFETY: the caller's closure gives room for a value.
                unsafe { place().cast::<C::Type>().write(value) };
                Ok(())
            },
            shape: C::shape,
            codec: TypeId::of::<C>(),
            roots: C::roots,
        }
    }

    pub fn profile(&self) -> &'static Profile {
        profile::cached(self.codec, false, &|| Profile::of(&(self.roots)(), &[]))
    }

    /// The profile of the type as the struct of an entity, whose fields have these notes.
    pub fn profile_as_entity(&self, notes: &[FieldNotes]) -> &'static Profile {
        profile::cached(self.codec, true, &|| Profile::of(&(self.roots)(), notes))
    }
}

/// Drops a value with no effect on the simulation, and returns the panic of its `Drop` if there was one.
///
/// Which values the engine drops depends on migrations and rollbacks, so such a panic must not affect the run. A second
/// panic while one collection is dropped would also abort the process.
///
/// # Safety
///
/// `drop` is the [`ValueType::drop`] of `value`, which the caller gives up.
#[inline(never)]
pub(crate) unsafe fn discard(drop: unsafe fn(NonNull<u8>), value: NonNull<u8>) -> Option<Panic> {
    // SAFETY: the caller owns the value, and `drop` belongs to its type.
    let dropped = context::muted(|| std::panic::catch_unwind(|| unsafe { drop(value) }));
    dropped.err().map(ManuallyDrop::new)
}

/// The payload of a panic. It is leaked, because dropping it could panic again.
pub(crate) type Panic = ManuallyDrop<Box<dyn Any + Send>>;
