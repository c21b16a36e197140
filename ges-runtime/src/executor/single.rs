//! The executor `single`, which runs all shards in turn on one thread. That thread is not the driver's.
//!
//! A shard that blocked between two barriers would wait for ever, since no other can run meanwhile. So this executor
//! needs a protocol that never calls `Port::wait`, which is checked when a simulation starts.

use ges_core::{Error, Result};

use super::interface::{Command, Executor, ShardFactory};
use super::lock_step::LockStep;
use super::worker::Worker;
use crate::shard::{Halt, RunLimits};

#[derive(Debug)]
pub(super) struct SingleThread {
    worker: Worker,
    shards: usize,
}

impl SingleThread {
    pub fn start(factories: Vec<ShardFactory>, ranks: usize) -> Result<Self> {
        let shards: usize = factories.len();
        // Between ranks, a shard blocks until its frames have been received, which takes a thread for each receiver.
        if ranks > 1 && shards > 1 {
            return Err(Error::input("the executor `single` cannot run several cores on each of several ranks")
                .with_remedy("choose the executor `threads`"));
        }
        Ok(Self { worker: Worker::spawn(0, factories)?, shards })
    }

    /// Runs one shard on a thread that other simulations use too.
    pub fn in_lock_step(factory: ShardFactory, thread: &LockStep) -> Self {
        Self { worker: Worker::share(thread, vec![factory]), shards: 1 }
    }
}

impl Executor for SingleThread {
    fn shards(&self) -> usize {
        self.shards
    }

    fn run(&self, limits: RunLimits) -> Result<Halt> {
        self.worker.begin_run(self.shards, limits).wait()?
    }

    fn submit(&self, shard: usize, command: Command) {
        self.worker.submit(shard, command);
    }
}
