//! Hosts, as a model sees them.

use super::attempt::attempt;
use super::entities::new_state;
use super::roster::spawn_roster;
use crate::engine::{Core, Origin, with_core};
use crate::types::entity::proxy_to;
use crate::{Entity, EntityId, Host, HostInfo, Proxy, Result, Roster};

/// A [`Host`], or the name of one.
pub trait ToHost: sealed::Sealed {}

mod sealed {
    use super::{Host, Result};

    pub trait Sealed {
        fn to_host(&self) -> Result<Host>;
    }

    impl Sealed for Host {
        fn to_host(&self) -> Result<Host> {
            crate::engine::with_core(|core| core.check_host(*self)).unwrap_or(Ok(*self))
        }
    }

    impl Sealed for str {
        fn to_host(&self) -> Result<Host> {
            super::host(self)
        }
    }

    impl Sealed for String {
        fn to_host(&self) -> Result<Host> {
            super::host(self)
        }
    }

    impl<T: Sealed + ?Sized> Sealed for &T {
        fn to_host(&self) -> Result<Host> {
            (**self).to_host()
        }
    }
}

impl<T: sealed::Sealed + ?Sized> ToHost for T {}

/// Finds the host, and ends the run with an error if there is none.
#[track_caller]
pub(super) fn resolve(host: &impl ToHost) -> Host {
    let found = host.to_host();
    attempt(|_| found).unwrap_or_default()
}

/// All hosts of the network, in the order in which they were read or added. The list is empty if the network has no
/// hosts.
#[must_use]
#[track_caller]
pub fn hosts() -> Vec<Host> {
    with_core(|core| Some(core.hosts().ok()?.iter().collect())).flatten().unwrap_or_default()
}

/// The host with a name.
///
/// # Errors
///
/// If there is no such host. The error suggests a name.
#[track_caller]
pub fn host(name: &str) -> Result<Host> {
    with_core(|core| core.hosts()?.find(name)).unwrap_or(Ok(Host::default()))
}

/// The host of the running entity.
#[must_use]
#[track_caller]
pub fn this_host() -> Host {
    attempt(|core| core.host_of(core.entity())).unwrap_or_default()
}

/// The host of an entity. The look-up takes no simulated time. An entity never changes hosts.
#[must_use]
#[track_caller]
pub fn host_of(entity: impl Proxy) -> Host {
    let entity = entity.id();
    attempt(|core| core.host_of(entity)).unwrap_or_default()
}

/// Makes an entity as [`spawn`](crate::spawn) does, on a given host: `spawn_on("Tremblay", Server::default())`.
///
/// Spawning takes no simulated time, even from another host. An unknown name ends the run with an error.
#[track_caller]
pub fn spawn_on<E: Entity>(host: impl ToHost, value: E) -> E::Proxy {
    let host: Host = resolve(&host);
    let state = new_state(value);
    proxy_to(attempt(|core| core.spawn(state, Origin::On(host))).unwrap_or(EntityId::SETUP))
}

/// Makes entities as [`spawn_many`](crate::spawn_many) does, one on each of `hosts`: `spawn_many_on(hosts(), |at, all|
/// ..)`.
#[track_caller]
pub fn spawn_many_on<E: Entity>(
    hosts: impl IntoIterator<Item: ToHost>,
    make: impl FnMut(usize, Roster<E::Proxy>) -> E,
) -> Roster<E::Proxy> {
    let hosts: Vec<_> = hosts.into_iter().map(|host| resolve(&host)).collect();
    spawn_roster(hosts.len(), |at| Origin::On(hosts[at]), make)
}

impl Host {
    #[track_caller]
    fn read<R: Default>(self, read: impl FnOnce(&HostInfo) -> R) -> R {
        attempt(|core: &mut Core| Ok(read(&core.hosts()?[core.check_host(self)?]))).unwrap_or_default()
    }

    /// The name of the host.
    #[must_use]
    #[track_caller]
    pub fn name(self) -> String {
        self.read(|info| info.name().to_owned())
    }

    /// The speed of each of the host's cores, in floating-point operations per second. Only the model gives it a
    /// meaning.
    #[must_use]
    #[track_caller]
    pub fn speed(self) -> f64 {
        // Muted code may divide by the speed, so its default is not zero.
        self.read(|info| Some(info.speed())).unwrap_or(1e9)
    }

    /// The number of the host's cores.
    #[must_use]
    #[track_caller]
    pub fn cores(self) -> u32 {
        self.read(|info| Some(info.cores())).unwrap_or(1)
    }

    /// The value of a property: a `<prop>` of a platform file, or an attribute of a graph's node.
    #[must_use]
    #[track_caller]
    pub fn property(self, key: &str) -> Option<String> {
        self.read(|info| info.property(key).map(str::to_owned))
    }
}
