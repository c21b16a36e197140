//! What a core counts and measures, in the form in which the runtime gets it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::metrics::{MetricSummary, Totals};
use crate::name::Name;
use crate::{EntityId, Time};

/// What a core has done so far.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Stats {
    /// The events delivered.
    pub events: u64,
    /// The events sent to other cores.
    pub remote_events: u64,
    /// The calls and replies that a fault has kept from their entity.
    pub lost: u64,
    /// The entities that have moved in.
    pub migrations: u64,
    /// The suspended calls and processes that were rebuilt for those entities.
    pub rebuilt_stacks: u64,
    /// How often an entity was rolled back.
    pub rollbacks: u64,
    /// The events that rollbacks have undone.
    pub undone: u64,
    /// The suspended calls and processes that rollbacks have rebuilt.
    pub replayed_stacks: u64,
    /// The time of the last event.
    pub last_event: Time,
}

/// What speculation has cost a core so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpeculationCost {
    /// The events that ran speculatively.
    pub events: u64,
    /// The speculative events that were rolled back.
    pub undone: u64,
    /// The real time that the speculative events took.
    pub running: Duration,
    /// The real time that the rollbacks took.
    pub rollback_time: Duration,
    /// The real time that the commits took.
    pub commit_time: Duration,
}

/// How the calls of one method had to wait for their entity.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contention {
    /// The name of the entities' struct.
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub entity_type: Name,
    /// The name of the method.
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub method: Name,
    /// The number of calls that found their entity taken.
    pub calls: u64,
    /// The time that those calls waited in all, not counting the calls that still waited at the end.
    pub total: Duration,
    /// The longest wait.
    pub longest: Duration,
    /// The entity that had the longest wait.
    pub worst: EntityId,
}

impl Contention {
    /// Adds more waits of the same method. Of two entities with equally long waits, the lower id is the worst.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.calls += other.calls;
        self.total = self.total.saturating_add(other.total);
        if other.longest > self.longest || other.longest == self.longest && other.worst < self.worst {
            self.longest = other.longest;
            self.worst = other.worst;
        }
    }
}

/// What one core has measured. Checkpoints store this.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct CoreMetrics {
    pub(crate) totals: Totals,
    pub(crate) contention: Vec<Contention>,
    pub(crate) digest: u64,
}

impl CoreMetrics {
    /// A summary of each of the model's metrics.
    #[must_use]
    pub fn metric_summaries(&self) -> BTreeMap<String, MetricSummary> {
        MetricSummary::gather(&self.totals, std::iter::empty())
    }

    /// Whether some entity has retired, or has had its gauges ended by a crash.
    #[must_use]
    pub fn has_ended_entities(&self) -> bool {
        self.digest != 0 || self.metric_summaries().values().any(|it| matches!(it, MetricSummary::Levels(..)))
    }

    /// Adds the metrics of another core, in a way that placement cannot show in.
    pub fn merge(&mut self, other: Self) {
        self.digest = self.digest.wrapping_add(other.digest);
        self.totals.merge(other.totals);
        let mut by_method: BTreeMap<(Name, Name), Contention> = BTreeMap::new();
        for more in self.contention.drain(..).chain(other.contention) {
            by_method.entry((more.entity_type, more.method)).and_modify(|known| known.merge(&more)).or_insert(more);
        }
        self.contention.extend(by_method.into_values());
    }
}
