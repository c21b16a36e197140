//! GES simulates distributed systems. Entities are plain structs, their methods are called as usual, and the calls
//! cost simulated network delay. A model gives the same result on one core or many, with entities moving live.
//!
//! # A first model
//!
//! ```
//! use ges::prelude::*;
//!
//! #[entity]
//! struct Server {
//!     served: u32,
//! }
//!
//! #[entity]
//! impl Server {
//!     #[sync_network_method]
//!     fn square(&mut self, x: u32) -> u32 {
//!         busy(millis(5)); // one request at a time
//!         self.served += 1;
//!         x * x
//!     }
//! }
//!
//! #[entity]
//! struct Client {
//!     sum: u32,
//! }
//!
//! #[entity]
//! impl Client {
//!     #[process]
//!     fn work(&mut self, server: ServerProxy) {
//!         for x in 1..=3 {
//!             self.sum += server.square(x); // 10 ms there, 5 ms of service, 10 ms back
//!         }
//!     }
//! }
//!
//! let mut sim = Simulation::new(Config::default().network(ConstantDelay::new(millis(10))).cores(2))?;
//! let client = sim.setup(|| {
//!     let client = spawn(Client { sum: 0 });
//!     client.work(spawn(Server { served: 0 }));
//!     client
//! })?;
//! let outcome = sim.run()?;
//! assert_eq!(outcome.entity(client).sum, 14);
//! assert_eq!(outcome.end_time(), Time::ZERO + millis(75));
//! # Ok::<(), ges::Error>(())
//! ```
//!
//! [`macro@entity`] describes the attributes, and [`Simulation`] the driver. With the feature `cli`, on by default,
//! `ges::main` gives a model a command line.
//!
//! # Who has the entity
//!
//! Rust's borrowing holds in simulated time. A `&mut self` method has its entity to itself, and `&self` methods share
//! it. A suspension that takes `self` ([`self.delay`](Delay::delay), [`self.wait`](Wait::wait)) lets go of the entity.
//! One that does not ([`busy`], a plain synchronous call) keeps it. Calls and resumptions that find the entity taken
//! wait in the order of their arrival, and a `&self` call starts whenever no `&mut self` method has it.
//!
//! # The order of events
//!
//! Events run in the order of time, then zero-delay generation, then sender id, then the sender's counter. So an
//! effect follows its cause, two calls from one sender with the same delay arrive in the order of sending, and nothing
//! depends on a core. A model keeps this promise by using only its entities, its arguments, [`now`] and [`rng`]: no
//! global state, no wall clock, and no order of a `HashMap`.

#![forbid(unsafe_code)]

#[cfg(feature = "cli")]
mod model;

#[doc(hidden)]
pub use ges_core::__private;
pub use ges_core::engine::{Contention, Step};
#[doc(inline)]
pub use ges_core::math;
pub use ges_core::{Claim, Container, PriorityQueue, Resource};
pub use ges_core::{Combine, Delay, OwnProxy, Wait, WaitUntil};
pub use ges_core::{Completion, Kernel};
pub use ges_core::{
    Entity, EntityId, EntityMetric, EntityMetrics, EntityProxy, EntityRng, Error, ErrorKind, Gauge, Histogram, Host,
    LogLine, Lookahead, Metric, Metrics, Network, Partition, Permit, Point, Process, ProcessState, Proxy, Queue,
    Replies, Reply, Result, Resumer, Roster, RosterIter, Samples, Semaphore, Shared, Time, Timer, TypeMetric, Value,
    WaitError, Waitable,
};
pub use ges_core::{Fact, Fault, FaultKind, agree, emit, sometimes};
pub use ges_core::{RandomStream, count_always, exponential, extend, hours, minutes, true_now, warn};
pub use ges_core::{
    busy, colocate, count, crash, delay, gauge, group, histogram, host, host_of, hosts, join_group, last_round,
    leave_group, live, lookup, micros, migrate, millis, nanos, next_round, now, partition, partition_one_way, proxy_of,
    record, register, repair_all, restart, retire, rng, sample, secs, set_loss, spawn, spawn_child, spawn_many,
    spawn_many_on, spawn_on, start, stop, suspension, this_host, this_process, until, wait,
};
pub use ges_hosts::{Disk, Energy, Work, compute, disk, set_pstate};
/// As [`macro@async_network_method`], with a delay of its own instead of the network's:
/// `#[async_method(delay = millis(5))]`.
///
/// The delay is a constant expression. The smallest in the program counts in the lookahead. Loss, jitter and
/// partitions do not touch such a call, and to oneself, within a family or from set-up it has no delay, like any other.
///
/// The method may state a `duration` too: `#[async_method(delay = millis(5), duration = micros(bytes))]`.
pub use ges_macros::async_method;
/// In an `#[entity] impl`: the caller goes on, and the method runs when the call arrives.
///
/// The method returns nothing. `proxy.after(d).method(..)` lets the call leave later. On `self` it is a plain Rust
/// call.
///
/// On a network with bandwidths, a call is as large as its serialised arguments. `size = ..` states another number of
/// bytes, as an integer expression over the parameters: `#[async_network_method(size = 40 + 4096 * pages)]`.
///
/// # Expanded events
///
/// `duration = ..` says that a call spans that much simulated time. It is a `Duration` over the parameters, and
/// [`extend`] lengthens it from inside. [`now`] stays at the start, and all that the method sends leaves at the end, as
/// if each call had `.after(duration)`. The method does not keep its entity meanwhile, and to suspend in it is an
/// error. Durations count as lookahead, so calls that overlap can run in parallel.
///
/// ```
/// # use ges::prelude::*;
/// # #[entity]
/// # struct Radio;
/// #[entity]
/// impl Radio {
///     #[async_network_method(duration = micros(8 * bytes))]
///     fn transmit(&mut self, to: RadioProxy, bytes: u64) {
///         to.receive(); // leaves when the last byte has been sent
///     }
///
///     #[async_network_method]
///     fn receive(&mut self) {}
/// }
/// ```
pub use ges_macros::async_network_method;
/// Makes a struct an entity or a trait an interface, or lets an `impl` block of an entity have annotated methods.
///
/// # On a struct
///
/// The struct becomes serialisable, so its fields must be [`Value`]s. `NameProxy` is generated beside it, with the
/// same visibility: a [`Proxy`] that is `Copy`, ordered and serialisable, and stays valid wherever the entity moves.
///
/// A `HashMap` or `HashSet` field is refused, because its order differs from run to run. Use a `BTreeMap` or a
/// `BTreeSet`, or mark the field `#[entity(unordered)]` if the model never depends on its order. A field marked
/// `#[entity(volatile)]` gets its `Default` in a [`crash`]. One marked `#[entity(lossy)]` may come back changed from a
/// move, a rollback or a checkpoint with no warning: it is for a cache, on which no result depends. Large read-only
/// data goes in a [`Shared`].
///
/// # On an `impl` block
///
/// Each method marked [`macro@sync_network_method`], [`macro@async_network_method`] or [`macro@process`] gets a twin
/// on the proxy, with its docs, visibility and `cfg`. It takes `&self` or `&mut self` and up to 16 [`Value`]s, and may
/// suspend anywhere. Other methods stay plain Rust, and may use all of GES when an annotated method calls them.
///
/// An entity may have several blocks, in several modules. Each needs `NameProxy` in scope beside `Name`.
///
/// A method named `delay`, `wait`, `wait_until` or `proxy` in such a block takes the place of the framework's, which
/// remains as [`ges::delay(self, d)`](delay), [`ges::wait(self, what)`](wait) and [`ges::proxy_of(self)`](proxy_of).
///
/// # On a trait
///
/// The trait becomes an interface, and `NameProxy` can call its annotated methods on any entity that implements it.
/// Each `impl Name for Entity` is marked `#[entity]` too, and the entity's own proxy then turns `into` a `NameProxy`.
/// Sizes, delays and durations are stated on the trait.
pub use ges_macros::entity;
/// In an `#[entity] impl`: a call starts the method as a process, and returns at once.
///
/// On `self`, the process starts at the same simulated time, once the entity is free. Through another entity's proxy
/// the call travels like an asynchronous one, and may state a `size` too. A process cannot have a `duration`.
///
/// `#[process(on_restart)]` marks a process with no arguments to start when its entity restarts, as it does when its host comes
/// back. It does not start by itself when the entity is spawned, so call it in set-up too. An asynchronous method can have that
/// mark too, and an entity has at most one.
///
/// # Endless processes
///
/// An entity that may move, or be saved or rolled back, has a journal of what its suspended calls have been through.
/// The journal stays small if each endless process is started with [`every`](Proxy::every), or has a loop whose head
/// is a *safe point*. A loop with which the body begins is one, as a rule. Mark any other loop `#[safe_point]`:
///
/// ```
/// # use ges::prelude::*;
/// # #[entity]
/// # struct Node;
/// #[entity]
/// impl Node {
///     #[process]
///     fn beat(&mut self) {
///         let mut pause = millis(1);
///         #[safe_point]
///         loop {
///             self.delay(pause);
///             pause = secs(1).min(2 * pause);
///         }
///     }
/// }
/// ```
///
/// That loop stands directly in the body. The arguments and the variables from before it must be [`Value`]s that have
/// not been moved, and a `for` goes over a range. There can be 15 such variables, and none may hide another.
pub use ges_macros::process;
/// As [`macro@sync_network_method`], with delays of its own instead of the network's:
/// `#[sync_method(delay = millis(5))]`, and `reply = ..` if the way back differs. It may state a `duration` too. See
/// [`macro@async_method`].
pub use ges_macros::sync_method;
/// In an `#[entity] impl`: the caller is suspended for the trip out, the method and the trip back, and gets the result.
///
/// The caller keeps its own entity meanwhile. `self.wait(proxy.deferred().method(..))` lets go of it. On `self` it is
/// a plain Rust call.
///
/// It may state a `size` as [`macro@async_network_method`] does, and a `reply_size` in place of that of the serialised
/// result: over the parameters, `reply_size = bytes`, or as a closure over the result,
/// `reply_size = |rows| 100 * rows.len()`.
///
/// With a [`duration`](macro@async_network_method#expanded-events), the reply leaves at the end of the call.
pub use ges_macros::sync_network_method;
pub use ges_net::ConstantDelay;
#[cfg(feature = "readers")]
pub use ges_net::read_text;
pub use ges_runtime::{
    Check, Checked, Config, Decisions, Ending, Explore, Explored, Heuristic, LeaseRollbacks, LeaseUsage, Obstacle,
    Outcome, Placement, PoolUsage, Progress, Protocol, Rebalancing, Simulation, Spread, TimeSplit, Violation, rank,
};
#[cfg(fuzzing)]
#[doc(hidden)]
pub use model::defaults;
#[cfg(feature = "cli")]
pub use model::{Model, main, simulate};
/// The version of `rand` that [`rng`] works with.
pub use rand;
/// The version of `rand_distr` that [`rng`] works with. Its distributions can be fields and arguments, except for
/// `Zipf`, `Zeta` and `Dirichlet`, which it cannot serialise.
#[cfg(feature = "distributions")]
pub use rand_distr;

/// Logs a line, formatted as by `format!` and stamped with the simulated time and the entity.
///
/// The lines of a run come in event order on any number of cores, and a replay never repeats one. They go to standard
/// error, unless [`Config::log`] or `--log` says otherwise.
#[macro_export]
macro_rules! log {
    ($($format:tt)+) => { $crate::__private::log(::core::format_args!($($format)+)) };
}

/// How a proxy makes its next call: the type parameter of every `NameProxy`.
pub mod mode {
    pub use ges_core::{After, AsyncMode, Cancellable, Deferred, Direct, Every, Restart, SyncMode, Tracked};
}

/// Networks with hosts and links.
///
/// A [`Topology`](net::Topology) comes from a file or from code, and [`Routed`](net::Routed) or [`Flows`](net::Flows)
/// makes a network of it. A model then places entities with [`spawn_on`], and changes links through
/// [`link`](net::link).
///
/// ```
/// use ges::prelude::*;
///
/// #[entity]
/// struct Store;
///
/// #[entity]
/// impl Store {
///     #[sync_network_method(reply_size = bytes)]
///     fn read(&self, bytes: u64) {}
///
///     #[process]
///     fn copy_from(&mut self, other: StoreProxy) {
///         other.read(1_000_000_000);
///     }
/// }
///
/// let topology = Topology::star(2, LinkSpec::new(millis(5)).bandwidth(1e9))?;
/// let mut sim = Simulation::new(Config::default().network(Routed::new(topology)))?;
/// sim.setup(|| spawn_on("h0", Store).copy_from(spawn_on("h1", Store)))?;
/// // Two links each way, 5 bytes there, and a second for the gigabyte back.
/// assert_eq!(sim.run()?.end_time(), Time::ZERO + millis(20) + nanos(5) + secs(1));
/// # Ok::<(), ges::Error>(())
/// ```
pub mod net {
    pub use ges_core::fabric::LinkInfo;
    pub use ges_core::{DiskInfo, HostAt, HostInfo, Hosts, Link, Message, Power, Profile, ToHost, link, route};
    #[cfg(feature = "readers")]
    pub use ges_net::Reader;
    pub use ges_net::{FlowModel, Flows, Graph, LinkProfile, LinkSpec, Route, Routed, Routing, Sharing, Topology};
}

/// The types of the [`Waitable`]s that a model passes on without naming them.
pub mod waits {
    pub use ges_core::{Acquire, Gather, Limited, Pop, PopFirst, Put, Request, Transfer, Until, WaitableIn};
}

/// All that most models need.
///
/// The prelude gains no names, since one could clash with a model's own. So import the others from `ges` itself, such as
/// [`Resource`], [`compute`], [`agree`] and [`minutes`].
pub mod prelude {
    pub use rand::RngExt as _;

    #[cfg(feature = "cli")]
    pub use crate::Model;
    pub use crate::net::{Flows, LinkSpec, Routed, Topology};
    pub use crate::{
        Config, ConstantDelay, Entity, EntityId, Host, Outcome, Partition, Permit, Placement, Process, ProcessState,
        Protocol, Proxy, Queue, Replies, Reply, Resumer, Roster, Semaphore, Simulation, Time, Timer, WaitError,
    };
    // Unnamed, so that they work in a model that has a `Proxy` or a `Wait` of its own.
    #[doc(hidden)]
    pub use crate::__private::MissingDeferred as _;
    pub use crate::{Combine as _, Delay as _, OwnProxy as _, Proxy as _, Wait as _, WaitUntil as _, Waitable as _};
    pub use crate::{async_method, async_network_method, entity, log, process, sync_method, sync_network_method};
    pub use crate::{
        busy, colocate, count, crash, gauge, group, histogram, host, host_of, hosts, join_group, last_round,
        leave_group, live, lookup, micros, migrate, millis, nanos, next_round, now, partition, partition_one_way,
        record, register, repair_all, restart, retire, rng, sample, secs, set_loss, spawn, spawn_child, spawn_many,
        spawn_many_on, spawn_on, start, stop, suspension, this_host, this_process, until,
    };
}

/// Compiles and runs the code in the manual.
#[cfg(all(doctest, feature = "cli"))]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/tutorial.md")]
    struct Tutorial;
    #[doc = include_str!("../docs/guides/porting.md")]
    struct Porting;
    #[doc = include_str!("../docs/guides/studies.md")]
    struct Studies;
    #[doc = include_str!("../docs/guides/bugs.md")]
    struct Bugs;
    #[doc = include_str!("../docs/guides/speed.md")]
    struct Speed;
    #[doc = include_str!("../docs/reference/modelling.md")]
    struct Modelling;
    #[doc = include_str!("../docs/reference/determinism.md")]
    struct Determinism;
    #[doc = include_str!("../docs/reference/checkpoints.md")]
    struct Checkpoints;
    #[doc = include_str!("../docs/reference/networks.md")]
    struct Networks;
    #[doc = include_str!("../docs/reference/topologies.md")]
    struct Topologies;
    #[doc = include_str!("../docs/reference/sweeps.md")]
    struct Sweeps;
}
