//! A pool of machines in memory, whose stores and workers fail at random.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use ges::Config;
use ges_runtime::ConfigInternals;
use ges_runtime::jobs::{
    self, Claim, Completion, JobInfo, LeaseRunner, Leasing, MemoryStore, Performed, Performer, Servers, Store,
    StoreResult, Submitter, Timing, WorkerInfo,
};
use rand::RngExt;

use crate::seeds::{Dice, dice, pick};

const JOB: &str = "job";

struct Worker {
    runner: LeaseRunner,
    config: Config,
    dice: Dice,
    faults_left: u32,
}

impl Performer for Worker {
    fn cached(&self) -> Vec<&str> {
        self.runner.cached()
    }

    fn perform(&mut self, claim: &Claim, payload: &[u8], servers: &Servers) -> StoreResult<Performed> {
        let performed = self.runner.perform(claim, &payload[1..], servers, &mut |_| Ok(Ok(self.config.clone())))?;
        if self.faults_left == 0 || !self.dice.random_ratio(1, 20) {
            return Ok(performed);
        }
        self.faults_left -= 1;
        Ok(match self.dice.random_range(0..3) {
            0 => Completion::Released.into(),
            1 => Completion::Failed("a planned crash".to_owned()).into(),
            // The lease is raced meanwhile, if another worker is free.
            _ => {
                thread::sleep(Duration::from_millis(10));
                performed
            }
        })
    }

    fn rest(&mut self) {}
}

pub struct Workers {
    stores: Vec<Arc<MemoryStore>>,
    submitter: Arc<Mutex<Submitter>>,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    /// Starts workers for a model with this `config`.
    pub fn start(config: &Config, seed: u64) -> Self {
        let choices = &mut dice(seed);
        let stores: Vec<Arc<MemoryStore>> =
            (0..choices.random_range(1..3)).map(|_| Arc::new(MemoryStore::new(choices.random()))).collect();
        let servers = Servers(stores.iter().map(|store| Arc::clone(store) as Arc<dyn Store>).collect());
        let job = JobInfo {
            id: JOB.to_owned(),
            executable: String::new(),
            title: String::new(),
            stores: (1..stores.len()).map(|position| position.to_string()).collect(),
            owner: "owner".to_owned(),
        };
        let timing = Timing {
            race_after: Some(Duration::from_millis(3)),
            survey_every: Duration::from_millis(2),
            keep_for: pick(choices, &[Duration::ZERO, Duration::from_millis(5), Duration::MAX]),
            ..Timing::default()
        };
        let submitter = Arc::new(Mutex::new(Submitter::open(servers.clone(), job, timing).unwrap()));
        for store in &stores {
            store.fail(pick(choices, &[20, 100, 400]), choices.random_range(0..8));
        }
        let stop = Arc::new(AtomicBool::new(false));
        let start_worker = |number: usize| {
            let (servers, stop, config) = (servers.clone(), Arc::clone(&stop), config.clone());
            let dice = dice(choices.random());
            let cache = pick(choices, &[0, 1, 8, 8]);
            thread::spawn(move || {
                let info = WorkerInfo { id: format!("w{number}"), executable: String::new(), name: String::new() };
                let connect = |position: &str| Ok(Arc::clone(&servers.0[position.parse::<usize>().unwrap()]));
                let make = || Worker { runner: LeaseRunner::new(cache), config, dice, faults_left: 1 };
                jobs::serve(&servers.0[0], &connect, &info, &stop, make).unwrap();
            })
        };
        let threads = (0..=seed as usize % 3).map(start_worker).collect();
        Self { stores, submitter, stop, threads }
    }

    pub fn lease(&self, config: Config, units: usize) -> Config {
        config.lease(Leasing { submitter: Arc::clone(&self.submitter), notes: Arc::new(Vec::new), tag: 0 }, units)
    }

    /// Ends the job and the workers, and checks that nothing is left in the stores.
    pub fn finish(self) {
        self.stores.iter().for_each(|store| store.fail(1, 0));
        self.stop.store(true, SeqCst);
        self.submitter.lock().unwrap().close().unwrap();
        self.stores.iter().for_each(|store| store.end_waits());
        self.threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert!(self.stores.iter().all(|store| store.entries() == 0));
    }
}
