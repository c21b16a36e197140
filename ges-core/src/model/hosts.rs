//! Hosts, as a model sees them.

use super::attempt::attempt;
use super::clock::true_now;
use super::entities::new_state;
use super::roster::spawn_roster;
use crate::engine::{Core, Origin, with_core};
use crate::types::entity::proxy_to;
use crate::world::Change;
use crate::{Entity, EntityId, Host, HostInfo, Proxy, Result, Roster, Time};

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

    /// The speed of each of the host's cores in its first power state, in floating-point operations per second.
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

    /// The speed of each core in each power state.
    #[must_use]
    #[track_caller]
    pub fn speeds(self) -> Vec<f64> {
        self.read(|info| info.speeds().to_vec())
    }

    /// Whether the host is up now. The look-up takes no simulated time.
    #[must_use]
    #[track_caller]
    pub fn is_up(self) -> bool {
        let now: Time = true_now();
        let read = |core: &mut Core| {
            let info: HostInfo = core.hosts()?[core.check_host(self)?].clone();
            core.consult(|world| Ok(world.outages().of(self, Some(&info)).is_up(now)))
        };
        attempt(read).unwrap_or(true)
    }

    /// Takes the host down, as soon as every core is sure to know: one lookahead from now, or two under a flow model. From the
    /// first set-up, it takes effect at once.
    ///
    /// The host's entities [`crash`](crate::crash). Its computations and the operations on its disks end, and the calls and
    /// replies from it and to it are lost. It draws the power of a host that is off, so this also powers a host down.
    #[track_caller]
    pub fn fail(self) {
        self.change(true, None);
    }

    /// Brings the host up again, as soon as [`fail`](Self::fail) would take it down, unless its profile has it off.
    ///
    /// All its entities restart, and each runs its method that is marked `on_restart`, if it has one.
    #[track_caller]
    pub fn repair(self) {
        self.change(false, None);
    }

    /// Returns a handle on this host whose changes take effect at `time`: `host.at(time).fail()`.
    ///
    /// A time that is too soon for every core to receive the change ends the run with an error.
    #[must_use]
    pub fn at(self, time: Time) -> HostAt {
        HostAt(self, time)
    }

    #[track_caller]
    fn change(self, is_failure: bool, time: Option<Time>) {
        attempt(|core| core.change_network(Change::Host(core.check_host(self)?, is_failure), time));
    }
}

/// A host, and the time for a change to it. [`Host::at`] makes this.
#[derive(Clone, Copy, Debug)]
pub struct HostAt(Host, Time);

impl HostAt {
    /// Does what [`Host::fail`] does, at this time.
    #[track_caller]
    pub fn fail(self) {
        self.0.change(true, Some(self.1));
    }

    /// Does what [`Host::repair`] does, at this time.
    #[track_caller]
    pub fn repair(self) {
        self.0.change(false, Some(self.1));
    }
}
