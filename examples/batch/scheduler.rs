//! Decides which jobs start.

use std::collections::BTreeMap;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

use crate::ClusterProxy;
use crate::log::Job;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// First come, first served: no job starts before an earlier one.
    #[default]
    #[serde(alias = "FCFS")]
    Fcfs,
    /// EASY backfilling: a job may pass others if, by the estimates, that does not delay the first of them.
    #[serde(alias = "EASY")]
    Easy,
}

#[entity]
pub struct Scheduler {
    policy: Policy,
    cluster: ClusterProxy,
    free: u32,
    /// The waiting jobs, by rank.
    queue: BTreeMap<usize, Job>,
    /// The estimated end and the processors of each running job, by rank.
    running: BTreeMap<usize, (Time, u32)>,
    about_to_decide: bool,
}

#[entity]
impl Scheduler {
    pub fn new(policy: Policy, free: u32, cluster: ClusterProxy) -> Self {
        Self { policy, cluster, free, queue: BTreeMap::new(), running: BTreeMap::new(), about_to_decide: false }
    }

    #[async_network_method]
    pub fn submit(&mut self, job: Job) {
        self.queue.insert(job.rank, job);
        self.decide_soon();
    }

    #[async_network_method]
    pub fn finished(&mut self, rank: usize) {
        self.free += self.running.remove(&rank).map_or(0, |(_, processors)| processors);
        self.decide_soon();
    }

    /// A process starts after the other calls that arrive with this one, so a decision sees all of them.
    fn decide_soon(&mut self) {
        if !self.about_to_decide {
            self.about_to_decide = true;
            self.decide();
        }
    }

    #[process]
    fn decide(&mut self) {
        self.about_to_decide = false;
        while let Some(&first) = self.queue.values().next() {
            if first.processors <= self.free {
                self.launch(first);
                continue;
            }
            if self.policy == Policy::Easy {
                self.backfill(first);
            }
            break;
        }
        gauge("queue_length", self.queue.len() as f64);
    }

    fn backfill(&mut self, first: Job) {
        // This finds when the first job can start at the latest, and how many processors it will leave free then.
        let mut ends: Vec<_> = self.running.values().map(|&(end, processors)| (end.max(now()), processors)).collect();
        ends.sort_unstable();
        let mut reservation = now();
        let mut free_then = self.free;
        for (end, processors) in ends {
            if free_then >= first.processors && end > reservation {
                break;
            }
            reservation = end;
            free_then += processors;
        }
        let mut spare = free_then - first.processors;

        for job in self.queue.values().copied().skip(1).collect::<Vec<_>>() {
            let in_time = now().saturating_add(job.estimate) <= reservation;
            if job.processors <= self.free && (in_time || job.processors <= spare) {
                spare -= if in_time { 0 } else { job.processors };
                count("jobs_backfilled", 1);
                self.launch(job);
            }
        }
    }

    fn launch(&mut self, job: Job) {
        self.queue.remove(&job.rank);
        self.free -= job.processors;
        self.running.insert(job.rank, (now().saturating_add(job.estimate), job.processors));
        self.cluster.run(job, self.proxy());
    }
}
