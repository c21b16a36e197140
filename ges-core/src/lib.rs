//! One event core of GES: time, entities, their calls and processes, and the journal that moves them.
//!
//! Models depend on `ges-sim`, which re-exports the supported part of this crate. The rest, [`engine`] above all,
//! is for `ges-runtime` and may change in any release. This crate starts no threads.

mod context;
pub mod deadlock;
pub mod engine;
mod entity;
mod error;
mod event;
mod fiber;
mod hash;
mod hook;
mod id;
mod log;
mod losses;
pub mod math;
mod memory;
mod method;
mod metrics;
mod model;
mod network;
pub mod out_of_memory;
mod pool;
mod queue;
mod registry;
mod residents;
mod schema;
mod state;
mod time;
pub mod usage;
mod value;
pub mod wire;
mod world;

pub use entity::{Entity, EntityProxy, Proxy};
pub use error::{Error, ErrorKind, Result};
pub use id::EntityId;
pub use log::LogLine;
pub use metrics::{Gauge, Histogram, Metric, Metrics, Point, Samples};
pub use model::combine::Combine;
pub use model::faults::{Partition, crash, partition, partition_one_way, repair_all, restart, set_loss};
pub use model::hosts::{ToHost, host, host_of, hosts, spawn_many_on, spawn_on, this_host};
pub use model::links::{Link, link, route};
pub use model::live::live;
pub use model::measure::{count, count_always, gauge, histogram, record, sample, warn};
pub use model::mode::{After, AsyncMode, Cancellable, Deferred, Direct, Every, Restart, SyncMode, Tracked};
pub use model::names::{group, join_group, leave_group, lookup, register};
pub use model::process::{Process, ProcessState, Timer, last_round, next_round, start, this_process};
pub use model::queue::{Pop, Put, Queue};
pub use model::random::{EntityRng, rng};
pub use model::receiver::{Delay, OwnProxy, Wait, WaitUntil};
pub use model::reply::{Gather, Replies, Reply, Resumer, suspension};
pub use model::roster::{Roster, RosterIter, spawn_many};
pub use model::semaphore::{Acquire, Permit, Semaphore};
pub use model::shared::Shared;
pub use model::wait::{Limited, Until, WaitError, Waitable, WaitableIn, busy, delay, until, wait};
pub use model::{colocate, migrate, now, proxy_of, retire, spawn, spawn_child, stop};
pub use network::{Host, HostInfo, Hosts, Lookahead, Message, Network, fabric, suggestion};
pub use time::{Time, micros, millis, nanos, secs};
pub use value::Value;

/// What the generated code needs. Safe to call, but not an API.
#[doc(hidden)]
pub mod __private {
    pub use crate::entity::{ReportedAsGeneric, deserialize_proxy, proxy_to, reported_as_generic};
    pub use crate::method::{Args, CallSize, ReplySize, stated_size};
    pub use crate::method::{Binding, Body, Handler, Implementation, InterfaceMethod, Registered, Signature, Style};
    pub use crate::model::dispatch::{Arguments, NotClone, Volatile, WipeToDefault};
    pub use crate::model::hints::{Field, MissingDeferred};
    pub use crate::model::measure::log;
    pub use crate::model::mode::{Route, Routed, loop_head, start_process};
    pub use crate::model::receiver::{Flag, FrameworkNames};
    pub use crate::registry::EntityDeclaration;
    pub use crate::value::{Argument, FieldNotes, serialize_unordered};
    pub use {inventory, libm, serde};
}
