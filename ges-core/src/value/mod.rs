//! The values of a model, which travel in calls and are stored in journals, and their serialised form.

pub(crate) mod attachments;
mod codec;
mod compact;
mod content;
pub(crate) mod encoding;
mod erased;
mod fault;
pub(crate) mod format;
mod hasher;
mod hazard;
pub(crate) mod links;
mod named;
mod outline;
mod payload;
mod probe;
mod profile;
mod purpose;
mod shape;
pub(crate) mod show;
pub(crate) mod table;

pub use self::attachments::Attachments;
pub use self::codec::{Codec, Value};
pub(crate) use self::codec::{One, load_value, profile_of, store_value};
pub(crate) use self::content::Content;
pub(crate) use self::encoding::{decode, encode};
pub(crate) use self::erased::{Destination, Panic, ValueType, discard};
pub(crate) use self::fault::{Fault, SYMMETRY, place};
pub(crate) use self::format::Format;
pub(crate) use self::hasher::{hash as hash_of, swap_hash_tables_seen};
pub use self::hasher::{hash_tables_seen, serialize_unordered};
pub(crate) use self::hazard::Hazard;
use self::named::Token;
pub use self::outline::Outline;
pub(crate) use self::payload::{AnyValue, Payload};
use self::probe::Root;
pub use self::profile::FieldNotes;
pub(crate) use self::profile::Profile;
pub(crate) use self::purpose::Purpose;
pub(crate) use self::table::TableId;
use crate::{Error, Result, hook};

/// Holds for the same types as [`Value`]. It has no supertraits, because the compiler would give a separate error for
/// each of them.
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

impl Travels for Payload {
    fn write_as(&self, out: &mut Vec<u8>, format: Format) -> Result<(), Fault> {
        self.write(out, format)
    }

    fn read_as(bytes: &mut &[u8], format: Format) -> Result<Self, Fault> {
        Self::read(bytes, format)
    }

    fn hash(&self) -> Result<u64> {
        self.hash_content()
    }

    fn shape(lines: &mut Vec<String>) {
        <Box<[u8]>>::shape(lines);
    }

    fn root() -> Root {
        <Box<[u8]>>::root()
    }
}

impl Payload {
    /// Returns the value, which is a `T` unless the resumer is from another simulation.
    pub fn open<T: Travels>(self) -> Result<T> {
        self.open_with(|bytes| load(Purpose::Store, bytes))
    }
}

/// Implemented by a marker type for one parameter or result. Each has an impl of its own, so an unsuitable type gives a
/// single error, which points at that type.
pub trait Argument: 'static {
    /// The type that the user wrote.
    type Type: Travels;
}

/// Makes a tuple of [`Argument`] markers the codec of the tuple of their types, in the form that serde would give that
/// tuple.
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

/// Reads a stored value of the model off the front of `bytes`.
pub(crate) fn load<T: Travels>(purpose: Purpose, bytes: &mut &[u8]) -> Result<T> {
    format::load(purpose, bytes, T::read_as)
}

/// Makes up a value of type `T`, for a call whose result nobody will see: zero, `false`, `None`, empty or the like.
pub(crate) fn blank<T: Travels>() -> Option<T> {
    // A `Deserialize` may panic at bytes that no `Serialize` has written, and the caller is a `Drop` that must not
    // panic.
    let read = |byte| Error::catch(|| load(Purpose::Foreign, &mut &vec![byte; 4 * size_of::<T>() + 256][..])).ok();
    hook::quietly(|| [0, 1].into_iter().find_map(read))
}
