//! Executors, which decide which thread runs which shard, and when.
//!
//! A protocol says how far a shard may run, and a transport carries its messages. Neither knows its executor. Only
//! executors start threads and wait at barriers. A new one implements [`Executor`] in a file of its own, and gets a
//! variant of [`ExecutorKind`] and a line in [`start`].

mod interface;
mod pool;
mod shard_set;
mod single;
mod threads;
mod worker;

use ges_core::Result;
pub(crate) use interface::{Executor, ShardFactory};
pub(crate) use shard_set::ShardSet;

use crate::choices::ExecutorKind;

/// Starts an executor for the shards of this rank. `ranks` is the number of ranks that share the simulation. With
/// `pool_workers`, the shards are a pool that can gather.
pub(crate) fn start(
    kind: ExecutorKind,
    factories: Vec<ShardFactory>,
    ranks: usize,
    pool_workers: Option<usize>,
) -> Result<Box<dyn Executor>> {
    Ok(match (kind, pool_workers) {
        (ExecutorKind::Threads, Some(workers)) => Box::new(pool::Pool::start(factories, workers)?),
        (ExecutorKind::Threads, None) => Box::new(threads::ThreadPerShard::start(factories)?),
        (ExecutorKind::Single, _) => Box::new(single::SingleThread::start(factories, ranks)?),
    })
}
