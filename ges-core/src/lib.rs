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
mod id;
mod method;
mod metrics;
mod model;
mod network;
mod pool;
mod queue;
mod state;
mod time;
mod value;

pub use entity::{Entity, Proxy};
pub use error::{Error, ErrorKind, Result};
pub use id::EntityId;
pub use metrics::{Metric, Metrics, Samples};
pub use model::call::{After, AsyncMode, Deferred, Direct, Reply, SyncMode};
pub use model::random::{EntityRng, rng};
pub use model::receiver::{Delay, OwnProxy, Wait};
pub use model::roster::{Roster, RosterIter, spawn_many};
pub use model::suspend::{busy, delay, wait};
pub use model::{colocate, count, migrate, now, proxy_of, sample, spawn, spawn_child, stop};
pub use network::{Lookahead, Network};
pub use time::{Time, micros, millis, nanos, secs};
pub use value::Value;

/// What the generated code needs. Safe to call, but not an API.
#[doc(hidden)]
pub mod __private {
    pub use crate::entity::{ReportedAsGeneric, reported_as_generic};
    pub use crate::method::{Argument, Body, Registered, Registration, Signature, Style};
    pub use crate::model::call::{Route, Routed, loop_head, start_process};
    pub use crate::model::receiver::{Flag, FrameworkNames};
    pub use crate::value::serialize_unordered;
    pub use {inventory, serde};
}
