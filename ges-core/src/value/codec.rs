//! The [`Value`] bound, and the [`Codec`] through which the engine writes and reads a type.

use std::any::TypeId;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::fault::Fault;
use super::format::{self, Format};
use super::probe::Root;
use super::profile::{self, Profile};
use super::purpose::Purpose;
use crate::Result;

/// What an argument, a return value or an entity must be: owned, serialisable, and free to change threads.
///
/// Every such type implements this trait automatically.
#[diagnostic::on_unimplemented(
    message = "GES cannot store a `{Self}`",
    label = "not an owned, serialisable value",
    note = "add `#[derive(Serialize, Deserialize)]` to a type of your own"
)]
pub trait Value: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Value for T {}

/// Writes, reads, hashes and describes the values of one type, which must be `Send`.
pub trait Codec: 'static {
    /// The type of the values.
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

/// The codec of one value.
pub(crate) struct One<T>(PhantomData<T>);

/// The profile of the values of a codec.
pub(crate) fn profile_of<C: Codec>() -> &'static Profile {
    profile::cached(TypeId::of::<C>(), false, &|| Profile::of(&C::roots(), &[]))
}

/// Appends a value that is to be read back. The caller takes its attachments.
pub(crate) fn store_value<T: Value>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    // The key is the one that `profile_of::<One<T>>` uses, so a type has a single profile and warns only once.
    let profile: &Profile = profile::cached(TypeId::of::<One<T>>(), false, &|| Profile::of(&[Root::of::<T>()], &[]));
    format::store(Purpose::Store, profile, out, |out: &mut Vec<u8>, format: Format| format.write(value, out))
}

/// Reads what [`store_value`] has written off the front of `bytes`.
pub(crate) fn load_value<T: Value>(bytes: &mut &[u8]) -> Result<T> {
    format::load(Purpose::Store, bytes, |bytes, format| format.read(bytes))
}
