//! Values that can travel, and their serialised form.

#![allow(unsafe_code)]

pub(crate) mod attachments;
mod compact;
mod fault;
pub(crate) mod format;
mod hasher;
mod hazard;
mod named;
mod outline;
mod payload;
mod probe;
mod profile;
mod purpose;
mod shape;
pub(crate) mod table;

use std::alloc::Layout;
use std::any::{Any, TypeId, type_name};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::attachments::Attachments;
pub(crate) use self::fault::{Fault, SYMMETRY, place};
pub(crate) use self::format::Format;
pub use self::hasher::{hash_tables_seen, serialize_unordered};
use self::named::Token;
pub use self::outline::Outline;
pub(crate) use self::payload::Payload;
use self::probe::Root;
pub use self::profile::FieldNotes;
pub(crate) use self::profile::{Hazard, Profile};
pub(crate) use self::purpose::Purpose;
pub(crate) use self::table::{Content, TableId};
use crate::{Error, Result, context, hook};

/// What an argument, a return value or an entity must be: owned, serialisable, and free to change threads.
///
/// Every such type has this trait already.
pub trait Value: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Value for T {}

/// How to write and read values of a type, which is `Send`.
pub trait Codec: 'static {
    /// The type.
    type Type: 'static;

    #[doc(hidden)]
    fn write(value: &Self::Type, out: &mut Vec<u8>, format: Format) -> Result<(), Fault>;
    #[doc(hidden)]
    fn read(bytes: &mut &[u8], format: Format) -> Result<Self::Type, Fault>;
    #[doc(hidden)]
    fn hash(value: &Self::Type) -> Result<u64>;
    #[doc(hidden)]
    fn shape(lines: &mut Vec<String>);
    #[doc(hidden)]
    fn roots() -> Vec<Root>;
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
    fn write_as(&self, out: &mut Vec<u8>, format: Format) -> Result<(), Fault>;
    #[doc(hidden)]
    fn read_as(bytes: &mut &[u8], format: Format) -> Result<Self, Fault>;
    #[doc(hidden)]
    fn hash(&self) -> Result<u64>;
    #[doc(hidden)]
    fn shape(lines: &mut Vec<String>);
    #[doc(hidden)]
    fn root() -> Root;
}

#[diagnostic::do_not_recommend]
impl<T: Value> Travels for T {
    #[inline]
    fn write_as(&self, out: &mut Vec<u8>, format: Format) -> Result<(), Fault> {
        format.write(self, out)
    }

    fn read_as(bytes: &mut &[u8], format: Format) -> Result<Self, Fault> {
        format.read(bytes)
    }

    #[inline]
    fn hash(&self) -> Result<u64> {
        hasher::hash(self)
    }

    fn shape(lines: &mut Vec<String>) {
        shape::describe::<T>(lines);
    }

    fn root() -> Root {
        Root::of::<T>()
    }
}

/// The codec of one value.
pub(crate) struct One<T>(PhantomData<T>);

impl<T: Travels> Codec for One<T> {
    type Type = T;

    #[inline]
    fn write(value: &T, out: &mut Vec<u8>, format: Format) -> Result<(), Fault> {
        value.write_as(out, format)
    }

    fn read(bytes: &mut &[u8], format: Format) -> Result<T, Fault> {
        T::read_as(bytes, format)
    }

    #[inline]
    fn hash(value: &T) -> Result<u64> {
        value.hash()
    }

    fn shape(lines: &mut Vec<String>) {
        T::shape(lines);
    }

    fn roots() -> Vec<Root> {
        vec![T::root()]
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
            fn write(($($all,)*): &Self::Type, out: &mut Vec<u8>, format: Format) -> Result<(), Fault> {
                write_bracket(Token::List, out, format)?;
                $($all.write_as(out, format)?;)*
                write_bracket(Token::End, out, format)
            }

            fn read(bytes: &mut &[u8], format: Format) -> Result<Self::Type, Fault> {
                read_bracket(Token::List, bytes, format)?;
                let arguments = ($(<$all::Type as Travels>::read_as(bytes, format)?,)*);
                read_bracket(Token::End, bytes, format).map(|()| arguments)
            }

            #[inline]
            fn hash(($($all,)*): &Self::Type) -> Result<u64> {
                Ok([$($all.hash()?),*].into_iter().fold(0, crate::hash::fold))
            }

            fn shape(lines: &mut Vec<String>) {
                $(<$all::Type as Travels>::shape(lines);)*
            }

            fn roots() -> Vec<Root> {
                vec![$(<$all::Type as Travels>::root()),*]
            }
        }
        tuples_of_arguments!(@shorter $($all)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($rest:ident)*) => { tuples_of_arguments!($($rest)*); };
}
tuples_of_arguments!(A B C D E F G H I J K L M N O P);

/// Writes the start or the end of a tuple, which only the named format marks.
#[inline]
fn write_bracket(token: Token<'_>, out: &mut Vec<u8>, format: Format) -> Result<(), Fault> {
    if format == Format::Named { token.write(out) } else { Ok(()) }
}

#[inline]
fn read_bracket<'a>(token: Token<'a>, bytes: &mut &'a [u8], format: Format) -> Result<(), Fault> {
    if format == Format::Named { token.expect(bytes) } else { Ok(()) }
}

/// Reads a stored value of the model's off the front of `bytes`.
pub(crate) fn load<T: Travels>(purpose: Purpose, bytes: &mut &[u8]) -> Result<T> {
    format::load(purpose, bytes, T::read_as)
}

/// The profile of the values of a codec.
pub(crate) fn profile_of<C: Codec>() -> &'static Profile {
    profile::cached(TypeId::of::<C>(), false, &|| Profile::of(&C::roots(), &[]))
}

pub(crate) type Destination<'a> = &'a mut dyn FnMut() -> NonNull<u8>;

type Write = unsafe fn(NonNull<u8>, &mut Vec<u8>, Format) -> Result<(), Fault>;
type Read = unsafe fn(&mut &[u8], Format, Destination<'_>) -> Result<(), Fault>;

/// A [`Value`] type, erased. Only [`ValueType::of`] makes one, so the functions always fit the layout and the id.
pub(crate) struct ValueType {
    pub id: TypeId,
    pub layout: Layout,
    /// Drops the value at the pointer. It is for [`discard`].
    pub drop: Option<unsafe fn(NonNull<u8>)>,
    /// Appends the value at the pointer.
    pub write: Write,
    /// Hashes the value at the pointer.
    pub hash: unsafe fn(NonNull<u8>) -> Result<u64>,
    /// Reads a value off the front of the bytes, and only then asks where to write it.
    pub read: Read,
    /// Adds the lines that describe the type.
    pub shape: fn(&mut Vec<String>),
    /// The id of its codec. A list of arguments and a tuple are one type, but have different profiles.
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
            // SAFETY: likewise.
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

    /// Its profile as the struct of an entity, whose fields have these notes.
    pub fn profile_as_entity(&self, notes: &[FieldNotes]) -> &'static Profile {
        profile::cached(self.codec, true, &|| Profile::of(&(self.roots)(), notes))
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

/// Appends a value of the engine's own, which is always in the compact format.
#[inline]
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    compact::write(value, out, false).map_err(|cause| Fault::from(cause).of_type(type_name::<T>()).on_write())
}

/// Reads a value of the engine's own off the front of `bytes`.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    format::read_compact(bytes).map_err(|fault| fault.of_type(type_name::<T>()).on_read())
}

/// Some value of type `T`, for a call whose result nobody will see: zero, `false`, `None`, empty or the like.
pub(crate) fn blank<T: Travels>() -> Option<T> {
    // A `Deserialize` may panic at bytes that no `Serialize` has written, and the caller is a `Drop` that must not.
    let read = |byte| Error::catch(|| load(Purpose::Foreign, &mut &vec![byte; 4 * size_of::<T>() + 256][..])).ok();
    hook::quietly(|| [0, 1].into_iter().find_map(read))
}
