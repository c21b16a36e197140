//! The traits that `#[entity]` implements.

use std::fmt::Debug;
use std::hash::Hash;
use std::time::Duration;

use crate::model::call::Route;
use crate::value::ValueType;
use crate::{After, Deferred, Direct, EntityId, Value};

/// A struct marked `#[entity]`. The attribute is the only supported way to implement this.
#[diagnostic::on_unimplemented(message = "`{Self}` is not an entity", note = "put `#[entity]` on its struct")]
pub trait Entity: Value {
    /// The generated `NameProxy`.
    type Proxy: Proxy<Entity = Self>;
    /// The name of the struct.
    const NAME: &'static str;

    #[doc(hidden)]
    type OwnDelay;
    #[doc(hidden)]
    type OwnWait;
    #[doc(hidden)]
    type OwnProxy;
}

/// What every generated `NameProxy` can do beside calling the entity's methods.
///
/// A method of the entity with one of these names wins. The one here is then written `Proxy::after(proxy, d)`.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a proxy", note = "`spawn` and `self.proxy()` give proxies")]
pub trait Proxy: Copy + Eq + Ord + Hash + Debug + Value {
    /// The entity that it points to.
    type Entity: Entity<Proxy = Self>;
    /// The same proxy, making its calls in another mode.
    type With<Mode>;

    #[doc(hidden)]
    fn __ges_with<Mode>(route: Route<Mode>) -> Self::With<Mode>;
    #[doc(hidden)]
    fn __ges_new(route: Route<Direct>) -> Self;

    /// The id of the entity.
    fn id(self) -> EntityId;

    /// Makes the next synchronous call return a [`Reply`](crate::Reply) at once, for `self.wait`.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn deferred(self) -> Self::With<Deferred> {
        Self::__ges_with(Route::new(self.id(), Deferred(())))
    }

    /// Makes the next asynchronous call, or process start, leave `delay` later.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn after(self, delay: Duration) -> Self::With<After> {
        Self::__ges_with(Route::new(self.id(), After(delay)))
    }
}

#[inline]
pub(crate) fn proxy_to<P: Proxy>(id: EntityId) -> P {
    P::__ges_new(Route::new(id, Direct(())))
}

/// A generic struct on which `#[entity]` has given its error, so that its `impl` blocks need not give another.
#[diagnostic::on_unimplemented(
    message = "an entity cannot be generic",
    note = "use a concrete struct marked `#[entity]`, with an enum for the cases"
)]
pub trait ReportedAsGeneric {}

/// Compiles only for such a struct.
pub const fn reported_as_generic<T: ReportedAsGeneric>() {}

/// An [`Entity`] type, erased.
pub(crate) struct EntityType {
    pub name: &'static str,
    pub value: ValueType,
}

impl EntityType {
    pub const fn of<E: Entity>() -> &'static Self {
        const { &Self { name: E::NAME, value: ValueType::of::<E>() } }
    }
}
