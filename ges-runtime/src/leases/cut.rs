//! A consistent state of all units, between two generations.

use ges_core::Time;
use serde::{Deserialize, Serialize};

use super::messages::{StoredBatch, StoredUnit};
use crate::jobs::servers::Value;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cut {
    /// A hash of the run's settings and of the set-ups so far. A later submitter can use only a cut of its own phase.
    pub phase: u64,
    /// All events before this time have run.
    pub end: Time,
    /// The first time at which a look for deadlocks is due.
    pub first_check: Time,
    /// The time from which the model wants no event to run or a host changes, or [`Time::MAX`].
    pub stop: Time,
    pub units: Vec<StoredUnit>,
    /// For each unit, the batches that it has yet to take in, in their order.
    pub inboxes: Vec<Vec<StoredBatch>>,
}

impl Cut {
    /// A time that is no later than any event, in a unit or in a batch.
    pub fn next(&self) -> Time {
        let in_batches = self.inboxes.iter().flatten().map(|batch| batch.earliest);
        self.units.iter().map(|unit| unit.next).chain(in_batches).min().unwrap_or(Time::MAX)
    }

    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.units.iter().map(|unit| &unit.image).chain(self.inboxes.iter().flatten().map(|batch| &batch.value))
    }
}
