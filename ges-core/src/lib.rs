//! One event core of GES: time, entities, their calls and processes, and the journal that moves them.
//!
//! Models depend on `ges-sim`, which re-exports the supported part of this crate. The rest, [`engine`] above all,
//! is for `ges-runtime` and may change in any release. This crate starts no threads.

pub mod bits;
mod context;
pub mod deadlock;
pub mod engine;
mod error;
pub mod faults;
mod fiber;
mod hash;
mod hook;
mod id;
mod kernel;
mod log;
mod losses;
pub mod math;
mod memory;
mod metrics;
mod model;
mod name;
mod network;
pub mod out_of_memory;
mod pool;
mod properties;
mod queue;
mod residents;
mod running;
mod schedule;
pub mod sort;
mod time;
mod trace;
mod types;
pub mod usage;
mod value;
pub mod wire;
mod words;
mod world;

pub use engine::ProcessState;
pub use error::{Error, ErrorKind, Result};
pub use faults::{Fault, FaultKind};
pub use id::EntityId;
pub use kernel::{Completion, Kernel};
pub use log::LogLine;
pub use metrics::{EntityMetric, EntityMetrics, Gauge, Histogram, Metric, Metrics, Point, Samples, TypeMetric};
#[doc(hidden)]
pub use model::agent;
pub use model::combine::Combine;
pub use model::faults::{Partition, crash, partition, partition_one_way, repair_all, restart, set_loss};
pub use model::hosts::{HostAt, ToHost, host, host_of, hosts, spawn_many_on, spawn_on, this_host};
pub use model::links::{Link, link, route};
pub use model::live::live;
pub use model::measure::{count, count_always, gauge, histogram, record, sample, warn};
pub use model::mode::{AsyncMode, SyncMode};
pub use model::names::{group, join_group, leave_group, lookup, register};
pub use model::process::{Process, Timer, last_round, next_round, start, this_process};
pub use model::properties::{agree, emit, sometimes};
pub use model::queue::{Pop, Put, Queue};
pub use model::random::{EntityRng, RandomStream, exponential, rng};
pub use model::receiver::{Delay, OwnProxy, Wait, WaitUntil};
pub use model::reply::{Gather, Replies, Reply, Resumer, suspension};
pub use model::resources::{Claim, Container, PopFirst, PriorityQueue, Request, Resource, Transfer};
pub use model::roster::{Roster, RosterIter, spawn_many};
pub use model::semaphore::{Acquire, Permit, Semaphore};
pub use model::shared::Shared;
pub use model::wait::{Limited, Until, WaitError, Waitable, WaitableIn, busy, delay, until, wait};
pub use model::{colocate, extend, migrate, now, proxy_of, retire, spawn, spawn_child, stop, true_now};
pub use network::{DiskInfo, Host, HostInfo, Hosts, Lookahead, Message, Network, Power, Profile, fabric, suggestion};
pub use properties::Fact;
pub use time::{Time, hours, micros, millis, minutes, nanos, secs};
pub use types::entity::{Entity, EntityProxy, Proxy};
pub use types::route::{After, Cancellable, Deferred, Direct, Every, Restart, Tracked};
pub use value::Value;

/// The runs that share a thread, for `ges-runtime`.
#[doc(hidden)]
pub mod lock_step {
    pub use crate::kernel::run_group::{RunGroup, give_way, is_in_lock_step, stand_by};
}

/// The path by which the generated code names the modes, for the entities of `ges-hosts`.
#[doc(hidden)]
pub mod mode {
    pub use crate::{After, AsyncMode, Cancellable, Deferred, Direct, Every, Restart, SyncMode, Tracked};
}

/// What the generated code needs. Safe to call, but not an API.
#[doc(hidden)]
pub mod __private {
    pub use crate::model::dispatch::{Arguments, NotClone, Volatile, WipeToDefault};
    pub use crate::model::hints::{Field, MissingDeferred};
    pub use crate::model::loop_head::{LoopHead, is_snapshot_due, loop_head};
    pub use crate::model::measure::log;
    pub use crate::model::mode::start_process;
    pub use crate::model::receiver::{Flag, FrameworkNames};
    pub use crate::types::copy_proof::{CopyProof, NotCopy, Probe};
    pub use crate::types::entity::{ReportedAsGeneric, deserialize_proxy, proxy_to, reported_as_generic};
    pub use crate::types::method::{Args, CallDuration, CallSize, ReplySize, stated_size};
    pub use crate::types::method::{
        Binding, Body, Handler, Implementation, InterfaceMethod, Registered, Signature, Style,
    };
    pub use crate::types::registry::EntityDeclaration;
    pub use crate::types::route::{Route, Routed};
    pub use crate::value::{Argument, FieldNotes, serialize_unordered};
    pub use {inventory, libm, serde};
}
