//! Submits the jobs of a log in which some wait for the end of others.
//!
//! The order of submission then follows from the run, so one entity submits all jobs and gives each its rank.

use std::collections::BTreeMap;

use ges::prelude::*;

use crate::log::{Job, Successor};
use crate::scheduler::SchedulerProxy;

#[entity]
pub struct Workflow {
    scheduler: SchedulerProxy,
    /// The jobs whose submit time is known, by that time and their place in the file.
    planned: BTreeMap<(Time, usize), Job>,
    /// The other jobs, by the place in the file of the job that they wait for.
    successors: BTreeMap<usize, Vec<Successor>>,
    /// The place in the file of each job that has been submitted and has not ended, by its rank.
    places: BTreeMap<usize, usize>,
    submitted: usize,
}

#[entity]
impl Workflow {
    /// The cluster finds the workflow by this name, if there is one.
    pub const NAME_IN_LOOKUP: &str = "workflow";

    /// Spawns the workflow and starts it. The `rank` of each job is its place in the file.
    pub fn launch(jobs: Vec<Job>, successors: BTreeMap<usize, Vec<Successor>>, scheduler: SchedulerProxy) {
        let planned = jobs.iter().map(|&job| ((job.submit, job.rank), job)).collect();
        let workflow = spawn(Self { scheduler, planned, successors, places: BTreeMap::new(), submitted: 0 });
        register(Self::NAME_IN_LOOKUP, workflow);
        for job in jobs {
            workflow.after(job.submit - Time::ZERO).submit_due_jobs();
        }
    }

    #[async_network_method]
    pub fn job_ended(&mut self, rank: usize, end: Time) {
        let successors = self.places.remove(&rank).and_then(|place| self.successors.remove(&place));
        for Successor { job, think_time } in successors.unwrap_or_default() {
            // The call that tells of the end may have taken longer than the think time.
            let submit = end.saturating_add(think_time).max(job.submit).max(now());
            self.planned.insert((submit, job.rank), Job { submit, ..job });
            self.proxy().after(submit - now()).submit_due_jobs();
        }
    }

    #[async_network_method]
    fn submit_due_jobs(&mut self) {
        while let Some(first) = self.planned.first_entry().filter(|first| first.get().submit <= now()) {
            let job = first.remove();
            self.places.insert(self.submitted, job.rank);
            self.scheduler.submit(Job { rank: self.submitted, ..job });
            self.submitted += 1;
        }
    }
}
