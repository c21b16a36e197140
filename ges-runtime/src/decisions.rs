//! How well the heuristic of the protocol `probabilistic` has decided.

use serde::{Deserialize, Serialize};

/// The decisions of a [`Heuristic`](crate::Heuristic), and how they turned out.
///
/// A *query* asks whether an event that is not known to be safe may run. An event that was refused is asked about again
/// when something has changed. A query has a *conflict* if the entity has later run an event that precedes this one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decisions {
    /// The number of queries.
    pub queries: u64,
    /// The number of queries that the heuristic approved.
    pub approvals: u64,
    /// The number of queries that had a conflict.
    pub conflicts: u64,
    /// The number of queries that had a conflict, and were approved.
    pub false_approvals: u64,
}

impl Decisions {
    /// The share of the queries that were approved. That is 0 for a conservative protocol, and 1 for Time Warp.
    #[must_use]
    pub fn approval_rate(&self) -> f64 {
        self.approvals as f64 / self.queries.max(1) as f64
    }

    /// The share of the queries with a conflict that were approved.
    #[must_use]
    pub fn false_approval_rate(&self) -> f64 {
        self.false_approvals as f64 / self.conflicts.max(1) as f64
    }

    pub(crate) fn merge(self, other: Self) -> Self {
        Self {
            queries: self.queries + other.queries,
            approvals: self.approvals + other.approvals,
            conflicts: self.conflicts + other.conflicts,
            false_approvals: self.false_approvals + other.false_approvals,
        }
    }
}
