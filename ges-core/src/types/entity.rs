//! The traits that `#[entity]` implements.

use std::fmt::Debug;
use std::hash::Hash;
use std::time::Duration;

use crate::types::route::{After, Cancellable, Deferred, Direct, Every, Restart, Route};
use crate::value::FieldNotes;
use crate::{EntityId, Value};

/// A struct marked `#[entity]`. The attribute is the only supported way to implement this.
#[diagnostic::on_unimplemented(message = "`{Self}` is not an entity", note = "put `#[entity]` on its struct")]
pub trait Entity: Value {
    /// The generated `NameProxy`.
    type Proxy: EntityProxy<Entity = Self>;
    /// The name of the struct.
    const NAME: &'static str;

    #[doc(hidden)]
    type OwnDelay;
    #[doc(hidden)]
    type OwnWait;
    #[doc(hidden)]
    type OwnWaitUntil;
    #[doc(hidden)]
    type OwnProxy;

    /// The fields that serde may leave out, and those that are marked `lossy`.
    #[doc(hidden)]
    const __GES_FIELD_NOTES: &'static [FieldNotes] = &[];

    /// Copies the entity, if all its fields are `Copy`.
    #[doc(hidden)]
    const __GES_COPY: Option<fn(&Self) -> Self> = None;

    /// Resets the fields that a crash wipes.
    #[doc(hidden)]
    fn __ges_crash(&mut self) {}
}

/// What every generated `NameProxy`, of an entity or of an interface, can do besides calling its methods.
///
/// If the entity has a method with one of these names, that method takes precedence. The method of this trait is then
/// written `Proxy::after(proxy, d)`. Modes [combine](crate::Combine), as in `proxy.after(d).restarted()`.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a proxy", note = "`spawn` and `self.proxy()` give proxies")]
pub trait Proxy: Copy + Eq + Ord + Hash + Debug + Value {
    /// The type of this proxy when it makes its calls in another mode.
    type With<Mode>;

    #[doc(hidden)]
    const __GES_NAME: &'static str;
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
        Self::__ges_with(Route::new(self.id(), Deferred(Duration::ZERO)))
    }

    /// Makes the next asynchronous call, or process start, leave `delay` later.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn after(self, delay: Duration) -> Self::With<After> {
        Self::__ges_with(Route::new(self.id(), After(delay)))
    }

    /// Delays the next asynchronous call as [`after`](Self::after) does, and makes it return a [`Timer`](crate::Timer).
    /// The timer can cancel or postpone the call until it leaves. The call waits at its sender, so a crash of the
    /// sender cancels it too.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn timer(self, delay: Duration) -> Self::With<Cancellable> {
        Self::__ges_with(Route::new(self.id(), Cancellable(delay)))
    }

    /// Makes the next asynchronous call, or process start, repeat: once on arrival, and then once every `period`.
    ///
    /// The call holds no stack between rounds. If a round is still suspended when later rounds are due, those are
    /// skipped. [`next_round`](crate::next_round) and [`last_round`](crate::last_round) control the repetition from
    /// inside a round. A period of zero ends the run with an error.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn every(self, period: Duration) -> Self::With<Every> {
        self.every_after(period, Duration::ZERO)
    }

    /// Makes the next call repeat as [`every`](Self::every) does, but the first call leaves `delay` later.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn every_after(self, period: Duration, delay: Duration) -> Self::With<Every> {
        Self::__ges_with(Route::new(self.id(), Every { period, delay, restarts: false }))
    }

    /// Makes the next asynchronous call, or process start, [`restart`](crate::restart) the entity as it arrives.
    /// If the entity is not down, the call is dropped.
    #[inline]
    #[must_use = "this only chooses how the next call is made"]
    fn restarted(self) -> Self::With<Restart> {
        Self::__ges_with(Route::new(self.id(), Restart(Duration::ZERO)))
    }
}

impl<P: Proxy> From<P> for EntityId {
    fn from(proxy: P) -> Self {
        proxy.id()
    }
}

/// The proxy of one type of entity, and not of an interface.
#[diagnostic::on_unimplemented(message = "`{Self}` is not the proxy of an entity's struct")]
pub trait EntityProxy: Proxy {
    /// The type of entity that the proxy points to.
    type Entity: Entity<Proxy = Self>;
}

/// The proxy of type `P` for an id.
#[inline]
pub fn proxy_to<P: Proxy>(id: EntityId) -> P {
    P::__ges_new(Route::new(id, Direct(())))
}

/// Reads a proxy as its id under the proxy's name, so that a checkpoint can tell one kind of proxy from another.
///
/// # Errors
///
/// If the deserialiser fails.
#[inline]
pub fn deserialize_proxy<'de, P: Proxy, D: serde::Deserializer<'de>>(from: D) -> Result<P, D::Error> {
    struct Id;
    impl<'de> serde::de::Visitor<'de> for Id {
        type Value = EntityId;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("the id of an entity")
        }

        #[inline]
        fn visit_newtype_struct<D: serde::Deserializer<'de>>(self, from: D) -> Result<EntityId, D::Error> {
            serde::Deserialize::deserialize(from)
        }
    }
    from.deserialize_newtype_struct(P::__GES_NAME, Id).map(proxy_to)
}

/// Marks a generic struct that `#[entity]` has rejected already, so that its `impl` blocks do not give a second error.
#[diagnostic::on_unimplemented(
    message = "an entity cannot be generic",
    note = "use a concrete struct marked `#[entity]`, with an enum for the cases"
)]
pub trait ReportedAsGeneric {}

/// Compiles only for a struct that implements [`ReportedAsGeneric`].
pub const fn reported_as_generic<T: ReportedAsGeneric>() {}
