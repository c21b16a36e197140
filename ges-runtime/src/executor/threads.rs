//! The executor `threads`, which gives each shard a thread of its own. It can run every protocol.

use ges_core::Result;

use super::interface::{Command, Executor, ShardFactory};
use super::worker::{PendingRun, Worker};
use crate::shard::{Halt, RunLimits};

#[derive(Debug)]
pub(super) struct ThreadPerShard {
    /// One for each shard, in order.
    workers: Vec<Worker>,
}

impl ThreadPerShard {
    pub fn start(factories: Vec<ShardFactory>) -> Result<Self> {
        let mut executor = Self { workers: Vec::new() };
        for (index, factory) in factories.into_iter().enumerate() {
            executor.workers.push(Worker::spawn(index, vec![factory])?);
        }
        Ok(executor)
    }
}

impl Executor for ThreadPerShard {
    fn shards(&self) -> usize {
        self.workers.len()
    }

    fn run(&self, limits: RunLimits) -> Result<Halt> {
        // The workers wait for each other at the barriers, so all must have begun before the driver waits for any.
        let runs: Vec<PendingRun> = self.workers.iter().map(|worker| worker.begin_run(limits)).collect();
        // A crash takes precedence over the errors that it causes on the other workers.
        let answers: Vec<Result<Halt>> = runs.into_iter().map(PendingRun::wait).collect::<Result<_>>()?;
        let halts: Vec<Halt> = answers.into_iter().collect::<Result<_>>()?;
        debug_assert!(halts.iter().all(|halt| *halt == halts[0]), "all shards halt together");
        Ok(halts[0])
    }

    fn submit(&self, shard: usize, command: Command) {
        self.workers[shard].submit(0, command);
    }
}

impl Drop for ThreadPerShard {
    /// Tells all workers to shut down before it waits for any, so that they dismantle their shards side by side.
    fn drop(&mut self) {
        for worker in &mut self.workers {
            worker.begin_shutdown();
        }
    }
}
