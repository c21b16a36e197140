//! A job that alternates between serial stretches and parallel bursts. By default, half of its work is serial.
//!
//! ```text
//!               ┌─> Worker ─┐
//! Coordinator ──┼─> Worker ─┼──> Worker ──> Worker ──> ..      each round: one deferred call to every Worker,
//!               └─> Worker ─┘                                  then `serial` blocking calls, one at a time
//! ```
//!
//! With `bursts=false` the model makes one blocking call at a time, and has nothing to run in parallel.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

#[entity]
struct Worker {
    served: u64,
}

#[entity]
impl Worker {
    #[sync_network_method]
    fn compute(&mut self, work: u32) {
        // Each round has two operations, and each operation depends on the one before.
        let mut x: f64 = 1.0;
        for _ in 0..work / 2 {
            x = black_box(x * 0.999 + 0.5);
        }
        self.served += 1;
    }
}

#[entity]
struct Coordinator {
    workers: Roster<WorkerProxy>,
    model: Bursts,
}

#[entity]
impl Coordinator {
    #[process]
    fn conduct(&mut self) {
        for _ in 0..self.model.rounds {
            if self.model.bursts {
                self.burst();
            }
            self.serial_stretch();
        }
    }

    /// Calls all workers at once, and waits for all.
    fn burst(&mut self) {
        let replies: Vec<Reply<()>> =
            self.workers.iter().map(|worker| worker.deferred().compute(self.model.work)).collect();
        self.wait(replies);
        count("burst_calls", self.workers.len() as u64);
    }

    /// Calls random workers, each after the one before has answered.
    fn serial_stretch(&self) {
        for _ in 0..self.model.serial {
            self.workers.choose().compute(self.model.serial_work);
        }
        count("serial_calls", self.model.serial);
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Bursts {
    workers: usize,
    rounds: u64,
    /// Whether a round has a burst.
    bursts: bool,
    /// Floating-point operations per call of a burst.
    work: u32,
    /// Blocking calls per round.
    serial: u64,
    /// Floating-point operations per blocking call.
    serial_work: u32,
    /// The delay of a call, and of a reply.
    latency: Duration,
}

impl Default for Bursts {
    fn default() -> Self {
        Self {
            workers: 16,
            rounds: 600,
            bursts: true,
            work: 50_000,
            serial: 16,
            serial_work: 50_000,
            latency: millis(1),
        }
    }
}

impl Model for Bursts {
    const ABOUT: &'static str = "A job that alternates between serial stretches and parallel bursts";
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        if self.workers == 0 {
            return Err(ges::Error::input("`workers` must be at least 1"));
        } else if !self.bursts && self.serial == 0 {
            return Err(ges::Error::input("with no `bursts`, `serial` must be at least 1"));
        }
        Ok(Config::default().network(ConstantDelay::new(self.latency)))
    }

    fn setup(&self) -> ges::Result<()> {
        let workers: Roster<WorkerProxy> = spawn_many(self.workers, |_, _| Worker { served: 0 });
        spawn(Coordinator { workers, model: *self }).conduct();
        Ok(())
    }
}

fn main() -> ExitCode {
    ges::main::<Bursts>()
}
