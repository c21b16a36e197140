//! Replays a job log on a cluster with a batch scheduler. The log is in the Standard Workload Format, or is a workload
//! of Batsim.
//!
//! ```text
//! User ── submit ──> Scheduler ──── run ────> Cluster        every call takes `latency`
//!                              <── finished ──
//! ```
//!
//! If some jobs wait for the end of others, one `Workflow` takes the place of the users.
//!
//! With no `trace`, it makes up a log. `starts=FILE` writes each job's start time as CSV.

mod batsim;
mod lines;
mod log;
mod scheduler;
mod swf;
mod workflow;

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use log::{Job, Log};
use scheduler::{Policy, Scheduler, SchedulerProxy};
use serde::{Deserialize, Serialize};
use workflow::{Workflow, WorkflowProxy};

#[entity]
struct User {
    scheduler: SchedulerProxy,
    /// The jobs to submit, with the next one at the end.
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
        if let Some(workflow) = lookup::<WorkflowProxy>(Workflow::NAME_IN_LOOKUP) {
            workflow.job_ended(job.rank, now());
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Batch {
    trace: Option<PathBuf>,
    policy: Policy,
    latency: Duration,
    /// The size of the machine, if it is not the one that the log gives.
    processors: Option<u32>,
    /// Where to write the start times.
    starts: Option<PathBuf>,
}

struct Handles {
    cluster: ClusterProxy,
    /// The [`Log::ids`].
    ids: Vec<String>,
}

/// Gives each user the jobs that are theirs, and starts them.
fn spawn_users(mut jobs: Vec<Job>, scheduler: SchedulerProxy) {
    jobs.sort_unstable_by_key(|job| (job.submit, job.rank));
    let mut by_user = BTreeMap::<i64, Vec<Job>>::new();
    for (rank, job) in jobs.into_iter().enumerate().rev() {
        by_user.entry(job.user).or_default().push(Job { rank, ..job });
    }
    for jobs in by_user.into_values() {
        spawn(User { scheduler, jobs }).work();
    }
}

/// An id as a field of CSV. One that a spreadsheet would run as a formula gets an apostrophe in front.
fn csv_field(id: &str) -> String {
    if id.chars().all(|c| c.is_alphanumeric() || c == '_') {
        return id.to_owned();
    }
    let is_formula = id.trim_start().starts_with(['=', '+', '-', '@']) && id.parse::<i64>().is_err();
    format!("\"{}{}\"", if is_formula { "'" } else { "" }, id.replace('"', "\"\""))
}

impl Model for Batch {
    const ABOUT: &'static str = "Replays a job log on a cluster, under the policy fcfs or easy";
    type Handles = Handles;

    fn config(&self) -> ges::Result<Config> {
        Ok(Config::default().network(ConstantDelay::new(self.latency)))
    }

    fn setup(&self) -> ges::Result<Handles> {
        if self.processors == Some(0) {
            return Err(ges::Error::input("`processors` must be at least 1"));
        }
        let log = match &self.trace {
            Some(path) => Log::read(path, self.processors)?,
            None => Log::invent(self.processors.unwrap_or(128)),
        };
        for warning in &log.warnings {
            ges::warn(warning);
        }
        ges::count_always("jobs_skipped", log.skipped);
        let cluster = spawn(Cluster::default());
        let scheduler = spawn(Scheduler::new(self.policy, log.processors, cluster));
        if log.successors.is_empty() {
            spawn_users(log.jobs, scheduler);
        } else {
            Workflow::launch(log.jobs, log.successors, scheduler);
        }
        Ok(Handles { cluster, ids: log.ids })
    }

    fn report(&self, outcome: &Outcome, handles: &Handles, _: &mut dyn Write) -> io::Result<()> {
        let Some(path) = &self.starts else { return Ok(()) };
        let mut starts = outcome.entity(handles.cluster).starts.clone();
        starts.sort_unstable();
        let mut csv = "job,start_s\n".to_owned();
        for (_, number, start) in starts {
            let id = usize::try_from(number).ok().and_then(|index| handles.ids.get(index));
            let job = id.map_or_else(|| number.to_string(), |id| csv_field(id));
            let _ = writeln!(csv, "{job},{}", start.as_secs_f64());
        }
        std::fs::write(path, csv).map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))
    }
}

// With this line, the draws of `rand_distr` are the same on every CPU.
ges::math::replace_platform_functions!();

fn main() -> ExitCode {
    ges::main::<Batch>()
}
