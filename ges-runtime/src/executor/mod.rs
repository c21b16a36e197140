//! Executors, which decide which thread runs which shard, and when.
//!
//! A protocol says how far a shard may run, and a transport carries its messages. Neither knows its executor. Only
//! executors start threads and wait at barriers. A new one implements [`Executor`] in a file of its own, and gets a
//! variant of [`ExecutorKind`] and a line in [`start`].

#[cfg(feature = "cli")]
pub(crate) mod calibration;
mod interface;
pub(crate) mod lock_step;
mod pool;
#[cfg(feature = "pool")]
pub(crate) mod pool_worker;
mod shard_set;
mod single;
pub(crate) mod task_threads;
mod threads;
mod worker;

use ges_core::Result;
pub(crate) use interface::{Executor, ShardFactory};
use lock_step::LockStep;
pub(crate) use shard_set::ShardSet;

use crate::choices::ExecutorKind;
use crate::pool::PoolSettings;

/// Starts an executor for the shards of this rank. `ranks` is the number of ranks that share the simulation.
///
/// A simulation that has only one shard runs on the thread `lock_step`, if there is one.
pub(crate) fn start(
    kind: ExecutorKind,
    mut factories: Vec<ShardFactory>,
    ranks: usize,
    pool: Option<&PoolSettings>,
    lock_step: Option<&LockStep>,
) -> Result<Box<dyn Executor>> {
    if let Some(thread) = lock_step.filter(|_| ranks == 1 && factories.len() == 1) {
        return Ok(Box::new(single::SingleThread::in_lock_step(factories.remove(0), thread)));
    }
    Ok(match (kind, pool.filter(|pool| pool.regroups)) {
        (ExecutorKind::Threads, Some(settings)) => Box::new(pool::Pool::start(factories, settings)?),
        (ExecutorKind::Threads, None) => Box::new(threads::ThreadPerShard::start(factories)?),
        (ExecutorKind::Single, _) => Box::new(single::SingleThread::start(factories, ranks)?),
    })
}
