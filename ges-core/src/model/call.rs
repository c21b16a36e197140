//! Calls through a proxy, in each of its modes.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use serde::Serialize;

use super::{attempt, proxy_of, suspend};
use crate::event::Event;
use crate::method::{Args, Output, Signature};
use crate::{Entity, EntityId, Proxy, context};

/// The mode of a proxy as it comes: a synchronous call returns its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Direct(pub(crate) ());

/// The mode after [`Proxy::deferred`]: a synchronous call returns a [`Reply`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Deferred(pub(crate) ());

/// The mode after [`Proxy::after`]: an asynchronous call or process start leaves later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct After(pub(crate) Duration);

/// The inside of a proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route<Mode> {
    target: EntityId,
    mode: Mode,
}

/// Opens a proxy for the methods that other modules add to it.
pub trait Routed<Mode> {
    /// Its inside.
    fn route(self) -> Route<Mode>;
}

impl<Mode> Route<Mode> {
    #[inline]
    pub(crate) fn new(target: EntityId, mode: Mode) -> Self {
        Self { target, mode }
    }

    /// The entity that calls go to.
    #[inline]
    pub fn target(&self) -> EntityId {
        self.target
    }

    /// Makes a synchronous call.
    #[inline]
    #[track_caller]
    pub fn call<S: Signature>(self, args: Args<S>) -> Mode::Output<Output<S>>
    where
        Mode: SyncMode,
    {
        Mode::call::<S>(self.target, args)
    }

    /// Makes an asynchronous call, or starts a process.
    #[inline]
    #[track_caller]
    pub fn send<S: Signature>(self, args: Args<S>)
    where
        Mode: AsyncMode,
    {
        let (call, after) = (Event::call::<S>(self.target, args), self.mode.after());
        context::with_core(|core| core.send(call, after));
    }
}

impl Route<Direct> {
    /// For `Deserialize`.
    #[inline]
    pub fn to(target: EntityId) -> Self {
        Self::new(target, Direct(()))
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Direct {}
    impl Sealed for super::Deferred {}
    impl Sealed for super::After {}
}

/// The modes in which a proxy can call a `#[sync_network_method]`.
#[diagnostic::on_unimplemented(
    message = "`after` cannot delay a synchronous call",
    label = "this is a `#[sync_network_method]`",
    note = "wait first, with `self.delay(d)` or `busy(d)`, and then make the call"
)]
pub trait SyncMode: sealed::Sealed {
    /// What a method that returns `T` gives its caller: `T`, or a `Reply<T>` after `deferred()`.
    type Output<T>;

    #[doc(hidden)]
    fn call<S: Signature>(target: EntityId, args: Args<S>) -> Self::Output<Output<S>>;
}

impl SyncMode for Direct {
    type Output<T> = T;

    #[inline]
    #[track_caller]
    fn call<S: Signature>(target: EntityId, args: Args<S>) -> Output<S> {
        suspend::call(Event::call::<S>(target, args))
    }
}

impl SyncMode for Deferred {
    type Output<T> = Reply<T>;

    #[inline]
    #[track_caller]
    fn call<S: Signature>(target: EntityId, args: Args<S>) -> Reply<Output<S>> {
        let call = Event::call::<S>(target, args);
        let sent = attempt(|core| Ok((core.entity(), core.request(call)?)));
        let (owner, token) = sent.unwrap_or((EntityId::SETUP, 0));
        Reply { owner, token, result: PhantomData }
    }
}

/// The modes in which a proxy can call an `#[async_network_method]` or start a `#[process]`.
#[diagnostic::on_unimplemented(
    message = "`deferred` is for synchronous calls",
    label = "this call has no reply",
    note = "drop `.deferred()`: an asynchronous call or a process start returns at once anyway"
)]
pub trait AsyncMode: sealed::Sealed {
    #[doc(hidden)]
    fn after(self) -> Duration;
}

impl AsyncMode for Direct {
    #[inline]
    fn after(self) -> Duration {
        Duration::ZERO
    }
}

impl AsyncMode for After {
    #[inline]
    fn after(self) -> Duration {
        self.0
    }
}

/// The result of a [deferred](Proxy::deferred) call, which `self.wait` turns into a `T`.
///
/// It lives in the method that made the call: it cannot be stored in an entity or sent. Dropping it lets the call
/// run and discards the result.
///
/// ```compile_fail,E0277
/// fn sendable<T: Send>() {}
/// sendable::<ges_core::Reply<u32>>();
/// ```
#[must_use = "pass it to `self.wait` to get the result"]
pub struct Reply<T> {
    owner: EntityId,
    token: u64,
    result: PhantomData<*mut T>,
}

impl<T> Reply<T> {
    #[inline]
    pub(super) fn into_parts(self) -> (EntityId, u64) {
        let this = std::mem::ManuallyDrop::new(self);
        (this.owner, this.token)
    }
}

impl<T> Drop for Reply<T> {
    fn drop(&mut self) {
        context::try_with_core(|core| core.forget_reply(self.owner, self.token));
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reply(call {} of {})", self.token, self.owner)
    }
}

/// `self.name(..)` for a `#[process]`.
#[inline]
#[track_caller]
pub fn start_process<S: Signature>(entity: &S::Entity, args: Args<S>) {
    Route::to(proxy_of(entity).id()).send::<S>(args);
}

/// Marks the head of a process's loop, where nothing but the arguments is on its stack.
#[inline]
pub fn loop_head<E: Entity>(entity: &E, args: &impl Serialize) {
    attempt(|core| core.at_loop_head(entity, args));
}
