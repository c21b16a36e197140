//! The executor `threads`, which gives each shard a thread of its own. It can run every protocol.

use ges_core::Result;

use super::interface::{Command, Executor, ShardFactory};
use super::worker::{self, Worker};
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
        worker::run_side_by_side(&self.workers, limits)
    }

    fn submit(&self, shard: usize, command: Command) {
        self.workers[shard].submit(0, command);
    }
}

impl Drop for ThreadPerShard {
    fn drop(&mut self) {
        worker::begin_shutdown(&mut self.workers);
    }
}
