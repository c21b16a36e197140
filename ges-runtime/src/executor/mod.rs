//! Executors, which decide which thread runs which shard, and when.
//!
//! A protocol says how far a shard may run, and a transport carries its messages. Neither knows its executor. Only
//! executors start threads and wait at barriers. A new one implements [`Executor`] in a file of its own, and gets a
//! variant of [`ExecutorKind`] and a line in [`start`].

pub(crate) mod calibration;
mod interface;
mod pool;
pub(crate) mod pool_worker;
mod shard_set;
mod single;
pub(crate) mod task_threads;
mod threads;
mod worker;

use ges_core::Result;
pub(crate) use interface::{Executor, ShardFactory};
pub(crate) use shard_set::ShardSet;

use crate::choices::ExecutorKind;
use crate::pool::PoolSettings;

/// Starts an executor for the shards of this rank. `ranks` is the number of ranks that share the simulation.
pub(crate) fn start(
    kind: ExecutorKind,
    factories: Vec<ShardFactory>,
    ranks: usize,
    pool: Option<&PoolSettings>,
) -> Result<Box<dyn Executor>> {
    Ok(match (kind, pool.filter(|pool| pool.regroups)) {
        (ExecutorKind::Threads, Some(settings)) => Box::new(pool::Pool::start(factories, settings)?),
        (ExecutorKind::Threads, None) => Box::new(threads::ThreadPerShard::start(factories)?),
        (ExecutorKind::Single, _) => Box::new(single::SingleThread::start(factories, ranks)?),
    })
}
