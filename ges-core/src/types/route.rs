//! The inside of a proxy: its target, and the mode in which it makes its next call.

use std::time::Duration;

use crate::EntityId;

/// The default mode of a proxy: a synchronous call returns its result, and any other call returns nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Direct(pub(crate) ());

/// The mode after [`Proxy::deferred`](crate::Proxy::deferred): a synchronous call returns a [`Reply`](crate::Reply).
#[derive(Clone, Copy, Debug)]
pub struct Deferred(pub(crate) Duration);

/// The mode after [`Proxy::after`](crate::Proxy::after): the call leaves later.
#[derive(Clone, Copy, Debug)]
pub struct After(pub(crate) Duration);

/// The mode after [`Proxy::timer`](crate::Proxy::timer): the call leaves later, and returns a [`Timer`](crate::Timer).
#[derive(Clone, Copy, Debug)]
pub struct Cancellable(pub(crate) Duration);

/// The mode after [`Proxy::every`](crate::Proxy::every): the call repeats.
#[derive(Clone, Copy, Debug)]
pub struct Every {
    pub(crate) period: Duration,
    pub(crate) delay: Duration,
    /// Whether the first call restarts its entity.
    pub(crate) restarts: bool,
}

/// The mode after [`Proxy::restarted`](crate::Proxy::restarted): the call restarts its entity.
#[derive(Clone, Copy, Debug)]
pub struct Restart(pub(crate) Duration);

/// The mode after [`start`](crate::start): the call returns a [`Process`](crate::Process).
#[derive(Clone, Copy, Debug)]
pub struct Tracked(pub(crate) ());

/// The content of a proxy: its target and its mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route<Mode> {
    pub(crate) target: EntityId,
    pub(crate) mode: Mode,
}

/// Gives access to a proxy's [`Route`], for the methods that other modules add to proxies.
pub trait Routed<Mode> {
    /// The type of this proxy in another mode.
    type In<Other>;

    /// The route of the proxy.
    fn route(self) -> Route<Mode>;

    /// Makes a proxy of this kind from a route.
    fn reroute<Other>(route: Route<Other>) -> Self::In<Other>;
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
}
