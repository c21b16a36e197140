//! Replays a job log in the Standard Workload Format on a cluster with a batch scheduler.
//!
//! ```text
//! User ── submit ──> Scheduler ──── run ────> Cluster        every call takes `latency`
//!                              <── finished ──
//! ```
//!
//! With no `trace`, it makes up a log. `starts=FILE` writes each job's start time as CSV.

mod lines;
mod scheduler;
mod swf;

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use scheduler::{Policy, Scheduler, SchedulerProxy};
use serde::{Deserialize, Serialize};
use swf::{Job, Log};

#[entity]
struct User {
    scheduler: SchedulerProxy,
    /// The next is at the end.
    jobs: Vec<Job>,
}

#[entity]
impl User {
    #[process]
    fn work(&mut self) {
        while let Some(job) = self.jobs.pop() {
            self.wait(job.submit);
            self.scheduler.submit(job);
        }
    }
}

#[entity]
#[derive(Default)]
struct Cluster {
    in_use: u32,
    /// The rank, number and start of each job.
    starts: Vec<(usize, i64, Time)>,
}

#[entity]
impl Cluster {
    #[async_network_method]
    fn run(&mut self, job: Job, scheduler: SchedulerProxy) {
        self.starts.push((job.rank, job.number, now()));
        sample("wait_s", (now() - job.submit).as_secs_f64());
        self.in_use += job.processors;
        gauge("processors_in_use", self.in_use.into());
        self.proxy().after(job.run_time).finish(job, scheduler);
    }

    #[async_network_method]
    fn finish(&mut self, job: Job, scheduler: SchedulerProxy) {
        self.in_use -= job.processors;
        gauge("processors_in_use", self.in_use.into());
        scheduler.finished(job.rank);
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Batch {
    trace: Option<PathBuf>,
    policy: Policy,
    latency: Duration,
    /// The size of the machine, if it is not the log's `MaxProcs`.
    processors: Option<u32>,
    /// Where to write the start times.
    starts: Option<PathBuf>,
}

impl Model for Batch {
    const ABOUT: &'static str = "Replays a job log on a cluster, under the policy fcfs or easy";
    type Handles = ClusterProxy;

    fn config(&self) -> ges::Result<Config> {
        Ok(Config::default().network(ConstantDelay::new(self.latency)))
    }

    fn setup(&self) -> ges::Result<ClusterProxy> {
        if self.processors == Some(0) {
            return Err(ges::Error::input("`processors` must be at least 1"));
        }
        let log = match &self.trace {
            Some(path) => Log::read(path, self.processors)?,
            None => Log::invent(self.processors.unwrap_or(128)),
        };
        count("jobs_skipped", log.skipped);
        let cluster = spawn(Cluster::default());
        let scheduler = spawn(Scheduler::new(self.policy, log.processors, cluster));
        let mut by_user = BTreeMap::<i64, Vec<Job>>::new();
        for job in log.jobs.into_iter().rev() {
            by_user.entry(job.user).or_default().push(job);
        }
        for jobs in by_user.into_values() {
            spawn(User { scheduler, jobs }).work();
        }
        Ok(cluster)
    }

    fn report(&self, outcome: &Outcome, &cluster: &ClusterProxy, _: &mut dyn Write) -> io::Result<()> {
        let Some(path) = &self.starts else { return Ok(()) };
        let mut starts = outcome.entity(cluster).starts.clone();
        starts.sort_unstable();
        let mut csv = "job,start_s\n".to_owned();
        for (_, number, start) in starts {
            let _ = writeln!(csv, "{number},{}", start.as_secs_f64());
        }
        std::fs::write(path, csv).map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))
    }
}

fn main() -> ExitCode {
    ges::main::<Batch>()
}
