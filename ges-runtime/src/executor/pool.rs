//! The executor of a pool that can gather. It has a thread for each worker, and wakes only those that have work.
//!
//! | state | worker 0 | the other workers |
//! |---|---|---|
//! | gathered | runs shard 0 | sleep |
//! | gathered, with help | runs shard 0, and lends | take loans |
//! | spread | runs shard 0 | run their shards |
//!
//! The shards halt when they need another state, and this executor runs them again in that one. A run may have more cores
//! than workers. The shards of those stay empty, and only answer commands, on the thread of worker 0.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};

use ges_core::Result;

use super::interface::{Command, Executor, ShardFactory};
use super::worker::{self, Worker};
use crate::shard::{Halt, PoolChange, RunLimits, Shard};
use crate::status::crashed;

#[derive(Debug)]
pub(super) struct Pool {
    workers: Vec<Worker>,
    shards: usize,
    /// Only the driver uses this. It is atomic because an executor is `Sync`.
    is_gathered: AtomicBool,
}

impl Pool {
    /// Starts a gathered pool with so many `workers`.
    pub fn start(mut factories: Vec<ShardFactory>, workers: usize) -> Result<Self> {
        let mut pool = Self { workers: Vec::new(), shards: factories.len(), is_gathered: AtomicBool::new(false) };
        let others: Vec<ShardFactory> = factories.drain(1..workers).collect();
        pool.workers.push(Worker::spawn(0, factories)?);
        for (index, factory) in (1..).zip(others) {
            pool.workers.push(Worker::spawn(index, vec![factory])?);
        }
        pool.gather();
        Ok(pool)
    }

    fn gather(&self) {
        for worker in &self.workers {
            worker.submit(0, Box::new(Shard::begin_gathered));
        }
        self.is_gathered.store(true, Relaxed);
    }

    /// Runs shard 0, while the other workers take its loans.
    fn run_with_help(&self, limits: RunLimits) -> Result<Halt> {
        let run = self.workers[0].begin_run(1, RunLimits { is_helped: true, ..limits });
        let helping: Vec<Receiver<()>> =
            self.workers[1..].iter().map(|helper| ask(helper, move |shard| shard.help(limits.is_timed))).collect();
        let halt: Result<Halt> = run.wait()?;
        for helper in helping {
            helper.recv().map_err(|_| crashed())?;
        }
        halt
    }
}

/// Has a worker run a command on its first shard. If the worker crashes, no answer comes.
fn ask<R: Send + 'static>(worker: &Worker, command: impl FnOnce(&mut Shard) -> R + Send + 'static) -> Receiver<R> {
    let (answer, receiver) = mpsc::sync_channel(1);
    worker.submit(0, Box::new(move |shard| drop(answer.send(command(shard)))));
    receiver
}

impl Executor for Pool {
    fn shards(&self) -> usize {
        self.shards
    }

    fn active_shards(&self) -> usize {
        if self.is_gathered.load(Relaxed) { 1 } else { self.workers.len() }
    }

    fn regroups(&self) -> bool {
        true
    }

    fn spread(&self) -> Result<()> {
        if !self.is_gathered.swap(false, Relaxed) {
            return Ok(());
        }
        let spreading = Arc::new(ask(&self.workers[0], Shard::end_gathered).recv().map_err(|_| crashed())?);
        for worker in &self.workers[1..] {
            let spreading = Arc::clone(&spreading);
            worker.submit(0, Box::new(move |shard| shard.join_spread(&spreading)));
        }
        Ok(())
    }

    fn run(&self, limits: RunLimits) -> Result<Halt> {
        let mut wants_help: bool = false;
        loop {
            let halt: Halt = if wants_help {
                self.run_with_help(limits)?
            } else {
                worker::run_side_by_side(&self.workers[..self.active_shards()], limits)?
            };
            let Halt::Pool(change) = halt else { return Ok(halt) };
            wants_help = change == PoolChange::Help;
            match change {
                PoolChange::Help => {}
                PoolChange::Spread => self.spread()?,
                PoolChange::Gather => self.gather(),
            }
        }
    }

    fn submit(&self, shard: usize, command: Command) {
        match self.workers.get(shard) {
            Some(worker) => worker.submit(0, command),
            None => self.workers[0].submit(1 + shard - self.workers.len(), command),
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        worker::begin_shutdown(&mut self.workers);
    }
}
