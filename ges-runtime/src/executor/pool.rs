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
use std::time::{Duration, Instant};

use ges_core::{Result, usage};

use super::interface::{Command, Executor, PendingAnswer, ShardFactory, ask};
use super::worker::{self, Worker};
use crate::pool::PoolSettings;
use crate::shard::{Halt, PoolChange, RunLimits, Shard};

/// The machine counts as busy if this many looks, with this much time between them, all find too few idle CPUs.
const LOOKS_AT_CPUS: u32 = 4;
const BETWEEN_LOOKS: Duration = Duration::from_micros(40);

#[derive(Debug)]
pub(super) struct Pool {
    workers: Vec<Worker>,
    shards: usize,
    /// Whether the pool spreads only while the machine has idle CPUs.
    minds_cpus: bool,
    /// Only the driver uses this. It is atomic because an executor is `Sync`.
    is_gathered: AtomicBool,
}

impl Pool {
    /// Starts a gathered pool.
    pub fn start(mut factories: Vec<ShardFactory>, settings: &PoolSettings) -> Result<Self> {
        let workers: usize = settings.cores.len();
        let minds_cpus: bool = settings.minds_cpus;
        let mut pool =
            Self { workers: Vec::new(), shards: factories.len(), minds_cpus, is_gathered: AtomicBool::new(false) };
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

    /// Spreads the pool, unless other programs leave it too few CPUs. A trial would show that too, but the stacks that
    /// began in it could not be gathered again.
    fn spread_if_idle(&self) -> Result<()> {
        let start = Instant::now();
        for _ in 0..LOOKS_AT_CPUS {
            if !self.minds_cpus || usage::idle_cpus().is_none_or(|idle| is_enough(idle, self.workers.len())) {
                return self.spread();
            }
            // The workers may have yet to fall asleep, and another program may be about to.
            std::thread::sleep(BETWEEN_LOOKS);
        }
        let took: Duration = start.elapsed();
        self.workers[0].submit(0, Box::new(move |shard| shard.stay_gathered(took)));
        Ok(())
    }

    /// Runs shard 0, while the other workers take its loans.
    fn run_with_help(&self, limits: RunLimits) -> Result<Halt> {
        let run = self.workers[0].begin_run(1, RunLimits { is_helped: true, ..limits });
        let helping: Vec<PendingAnswer<()>> =
            (1..self.workers.len()).map(|helper| ask(self, helper, move |shard| shard.help(limits.is_timed))).collect();
        let halt: Result<Halt> = run.wait()?;
        for helper in helping {
            helper.wait()?;
        }
        halt
    }
}

/// Whether so many `workers` would gain on so many `idle` CPUs. A worker that shares its CPU holds up all others, which
/// halves their speed or worse.
fn is_enough(idle: i64, workers: usize) -> bool {
    idle >= (workers as i64).min(3)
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
        let spreading = Arc::new(ask(self, 0, Shard::end_gathered).wait()?);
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
                PoolChange::TrySpread => self.spread_if_idle()?,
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
