//! How the workers of a pool of machines have spent their time on a run.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The leases of a run on a pool of machines. The four times are those of Aurora, added up over the workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaseUsage {
    /// The time between two leases of one worker, with any wait for the last upload.
    pub waiting: Duration,
    /// The time for fetching and loading states and messages.
    pub import: Duration,
    /// The time for events.
    pub model: Duration,
    /// The time for writing states and messages.
    pub finalise: Duration,
    /// The number of leases that were committed, with those that were later computed again.
    pub leases: u64,
    /// The number of those whose worker had the unit in its cache.
    pub cache_hits: u64,
    /// The bytes of the states that those leases have written.
    pub state_bytes: u64,
    /// The number of leases that were offered again, since a worker or a server had lost them.
    pub reissued: u64,
    /// The number of slow leases that a second worker was given too.
    pub raced: u64,
    /// How often the run went back to an earlier generation, since a value was lost.
    pub recoveries: u64,
    /// The rollbacks of optimistic leases.
    pub rollbacks: LeaseRollbacks,
    /// The number of generations that were completed.
    pub generations: u64,
    /// The most workers that were present at one time.
    pub workers: usize,
}

/// What stragglers have done to optimistic leases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaseRollbacks {
    /// How often they came before the lease had got to their time.
    pub intercepted: u64,
    /// How often a lease had to begin again, before its commit.
    pub soft: u64,
    /// How often a committed lease had to be leased again.
    pub hard: u64,
}

impl LeaseUsage {
    /// The share of the workers' time that went to events.
    #[must_use]
    pub fn efficiency(&self) -> f64 {
        let total: Duration = self.waiting + self.import + self.model + self.finalise;
        if total.is_zero() { 0.0 } else { self.model.div_duration_f64(total) }
    }

    /// Adds the figures that a worker gives for one lease.
    pub(crate) fn add(&mut self, lease: &Self) {
        self.waiting += lease.waiting;
        self.import += lease.import;
        self.model += lease.model;
        self.finalise += lease.finalise;
        self.leases += lease.leases;
        self.cache_hits += lease.cache_hits;
        self.state_bytes += lease.state_bytes;
        self.rollbacks.intercepted += lease.rollbacks.intercepted;
        self.rollbacks.soft += lease.rollbacks.soft;
    }
}
