//! Values that can travel, and their serialised form.

#![allow(unsafe_code)]

mod hasher;
mod outline;
mod shape;

use std::alloc::Layout;
use std::any::{Any, TypeId, type_name};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::hasher::serialize_unordered;
pub use self::outline::Outline;
use crate::{Error, ErrorKind, Result, context, hook};

/// What an argument, a return value or an entity must be: owned, serialisable, and free to change threads.
///
/// Every such type has this trait already.
pub trait Value: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Value for T {}

/// Cannot be named outside this crate, so neither can a trait be implemented that has it in a signature.
#[derive(Debug)]
pub struct Seal(());

/// How to write and read values of a type, which is `Send`.
pub trait Codec: 'static {
    /// The type.
    type Type: 'static;

    #[doc(hidden)]
    fn encode(value: &Self::Type, out: &mut Vec<u8>, seal: &Seal) -> Result<()>;
    #[doc(hidden)]
    fn decode(bytes: &mut &[u8], seal: &Seal) -> Result<Self::Type>;
    #[doc(hidden)]
    fn hash(value: &Self::Type) -> Result<u64>;
    #[doc(hidden)]
    fn shape(lines: &mut Vec<String>);
}

/// The same types as [`Value`]. It has no supertraits, for each of which the compiler would give an error of its own.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot travel in a call",
    label = "not an owned, serialisable value",
    note = "arguments and return values must be `Serialize + Deserialize + Send + 'static`",
    note = "add `#[derive(Serialize, Deserialize)]` to the type, or pass a proxy instead of shared state"
)]
pub trait Travels: Sized + 'static {
    #[doc(hidden)]
    fn encode(&self, out: &mut Vec<u8>, seal: &Seal) -> Result<()>;
    #[doc(hidden)]
    fn decode(bytes: &mut &[u8], seal: &Seal) -> Result<Self>;
    #[doc(hidden)]
    fn hash(&self) -> Result<u64>;
    #[doc(hidden)]
    fn shape(lines: &mut Vec<String>);
}

#[diagnostic::do_not_recommend]
impl<T: Value> Travels for T {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>, _: &Seal) -> Result<()> {
        encode(self, out)
    }

    fn decode(bytes: &mut &[u8], _: &Seal) -> Result<Self> {
        decode(bytes)
    }

    #[inline]
    fn hash(&self) -> Result<u64> {
        hasher::hash(self)
    }

    fn shape(lines: &mut Vec<String>) {
        shape::describe::<T>(lines);
    }
}

/// The codec of one value.
pub(crate) struct One<T>(PhantomData<T>);

impl<T: Travels> Codec for One<T> {
    type Type = T;

    #[inline]
    fn encode(value: &T, out: &mut Vec<u8>, seal: &Seal) -> Result<()> {
        value.encode(out, seal)
    }

    fn decode(bytes: &mut &[u8], seal: &Seal) -> Result<T> {
        T::decode(bytes, seal)
    }

    #[inline]
    fn hash(value: &T) -> Result<u64> {
        value.hash()
    }

    fn shape(lines: &mut Vec<String>) {
        T::shape(lines);
    }
}

/// One parameter or result. Each has an impl of its own, so an unfit type gives one error, at that type.
pub trait Argument: 'static {
    /// The type that the user wrote.
    type Type: Travels;
}

/// A tuple of markers is the codec of the tuple of their types, in the form that serde would give it.
macro_rules! tuples_of_arguments {
    ($($all:ident)*) => {
        #[allow(non_snake_case, unused_variables)]
        impl<$($all: Argument),*> Codec for ($($all,)*) {
            type Type = ($($all::Type,)*);

            #[inline]
            fn encode(($($all,)*): &Self::Type, out: &mut Vec<u8>, seal: &Seal) -> Result<()> {
                $($all.encode(out, seal)?;)*
                Ok(())
            }

            fn decode(bytes: &mut &[u8], seal: &Seal) -> Result<Self::Type> {
                Ok(($(<$all::Type as Travels>::decode(bytes, seal)?,)*))
            }

            #[inline]
            fn hash(($($all,)*): &Self::Type) -> Result<u64> {
                Ok([$($all.hash()?),*].into_iter().fold(0, crate::hash::fold))
            }

            fn shape(lines: &mut Vec<String>) {
                $(<$all::Type as Travels>::shape(lines);)*
            }
        }
        tuples_of_arguments!(@shorter $($all)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($rest:ident)*) => { tuples_of_arguments!($($rest)*); };
}
tuples_of_arguments!(A B C D E F G H I J K L M N O P);

/// Reads a value off the front of `bytes`.
pub(crate) fn read<T: Travels>(bytes: &mut &[u8]) -> Result<T> {
    T::decode(bytes, &Seal(()))
}

type Destination<'a> = &'a mut dyn FnMut() -> NonNull<u8>;

/// A [`Value`] type, erased. Only [`ValueType::of`] makes one, so the functions always fit the layout and the id.
pub(crate) struct ValueType {
    pub id: TypeId,
    pub layout: Layout,
    /// Drops the value at the pointer. It is for [`discard`].
    pub drop: Option<unsafe fn(NonNull<u8>)>,
    /// Appends the value at the pointer.
    pub encode: unsafe fn(NonNull<u8>, &mut Vec<u8>) -> Result<()>,
    /// Hashes the value at the pointer.
    pub hash: unsafe fn(NonNull<u8>) -> Result<u64>,
    /// Reads a value off the front of the bytes, and only then asks where to write it.
    pub decode: unsafe fn(&mut &[u8], Destination<'_>) -> Result<()>,
    /// Adds the lines that describe the type.
    pub shape: fn(&mut Vec<String>),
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
            encode: |value, out| C::encode(unsafe { value.cast().as_ref() }, out, &Seal(())),
            // SAFETY: likewise.
            hash: |value| C::hash(unsafe { value.cast().as_ref() }),
            decode: |bytes, place| {
                let value = C::decode(bytes, &Seal(()))?;
                // SAFETY: the caller's closure gives room for a value.
                unsafe { place().cast::<C::Type>().write(value) };
                Ok(())
            },
            shape: C::shape,
        }
    }
}

/// Drops a value with no effect on the simulation, and returns the panic of its `Drop` if there was one.
///
/// Which values the engine drops depends on moves and rollbacks, so such a panic must not reach the run. It would also
/// abort the process if it were the second in one collection.
///
/// # Safety
///
/// `drop` is the [`ValueType::drop`] of `value`, which the caller gives up.
#[inline(never)]
pub(crate) unsafe fn discard(drop: unsafe fn(NonNull<u8>), value: NonNull<u8>) -> Option<Panic> {
    // SAFETY: as the caller promises.
    let dropped = context::muted(|| std::panic::catch_unwind(|| unsafe { drop(value) }));
    dropped.err().map(ManuallyDrop::new)
}

/// The payload of a panic. Dropping it could panic again.
pub(crate) type Panic = ManuallyDrop<Box<dyn Any + Send>>;

struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        // Most are the few bytes of one number, for which a call to `memcpy` would be most of the work.
        match *bytes {
            [a] => self.0.push(a),
            [a, b] => self.0.extend_from_slice(&[a, b]),
            [a, b, c] => self.0.extend_from_slice(&[a, b, c]),
            [a, b, c, d] => self.0.extend_from_slice(&[a, b, c, d]),
            [a, b, c, d, e] => self.0.extend_from_slice(&[a, b, c, d, e]),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

#[inline]
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    postcard::serialize_with_flavor(value, Append(out)).map_err(|cause| failure("written", type_name::<T>(), &cause))
}

/// Reads a value off the front of `bytes`.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    let (value, rest) =
        postcard::take_from_bytes(bytes).map_err(|cause| failure("read back", type_name::<T>(), &cause))?;
    *bytes = rest;
    Ok(value)
}

#[cold]
fn failure(verb: &str, name: &str, cause: &postcard::Error) -> Error {
    // `postcard` keeps no message of a type's own.
    if *cause == postcard::Error::SerdeSerCustom {
        let cause = format_args!("`{name}` could not be {verb}: a `Serialize` in it gave an error");
        return Error::new(ErrorKind::Serialization, cause).with_remedy(
            "look for a skipped variant or a poisoned lock; a call that is ended while it holds a lock poisons that",
        );
    }
    Error::new(ErrorKind::Serialization, format_args!("`{name}` could not be {verb}: {cause}")).with_remedy(
        "the format carries no field names, so avoid serde's `flatten`, `untagged`, `tag` and `skip_serializing_if`",
    )
}

/// Some value of type `T`, for a call whose result nobody will see: zero, `false`, `None`, empty or the like.
pub(crate) fn blank<T: Travels>() -> Option<T> {
    // A `Deserialize` may panic at bytes that no `Serialize` has written, and the caller is a `Drop` that must not.
    let read = |byte| Error::catch(|| read(&mut &vec![byte; 4 * size_of::<T>() + 256][..])).ok();
    hook::quietly(|| [0, 1].into_iter().find_map(read))
}
