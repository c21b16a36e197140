//! What the driver needs from any executor.

use std::fmt::Debug;

use ges_core::Result;

use crate::shard::{Halt, RunLimits, Shard};

/// Makes a shard. A shard cannot change threads, so the executor calls this on the thread that is to run it.
pub(crate) type ShardFactory = Box<dyn FnOnce() -> Shard + Send>;

/// Work that the driver has a shard do between two runs. It never waits for another shard.
pub(crate) type Command = Box<dyn FnOnce(&mut Shard) + Send>;

/// Runs the shards of one rank, which it numbers from 0.
///
/// Dropping an executor shuts it down. That returns once every shard has been [dismantled](Shard::dismantle).
pub(crate) trait Executor: Debug + Send + Sync {
    /// The number of shards.
    fn shards(&self) -> usize;

    /// The number of shards that may have entities just now. They are the first ones.
    fn active_shards(&self) -> usize {
        self.shards()
    }

    /// Whether the shards are a pool that can gather.
    fn regroups(&self) -> bool {
        false
    }

    /// Ends the gathered state of a pool, so that all its workers may get entities.
    fn spread(&self) -> Result<()> {
        Ok(())
    }

    /// Runs all shards until they halt. An error means that a shard has crashed, or that the shards have lost touch.
    fn run(&self, limits: RunLimits) -> Result<Halt>;

    /// Has one shard run a command, after those that it was given before. This need not wait for the command.
    ///
    /// If the shard has crashed, the command is dropped without running.
    fn submit(&self, shard: usize, command: Command);
}
