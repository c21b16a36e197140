//! What the submitter of a run and its workers tell each other.

use ges_core::deadlock::Waits;
use ges_core::engine::{Records, Stats, TraceFilter};
use ges_core::{Result, Time, wire};
use serde::{Deserialize, Serialize};

use crate::facts::Facts;
use crate::jobs::servers::Value;
use crate::lease_usage::LeaseUsage;

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes: Vec<u8> = Vec::new();
    wire::write(value, &mut bytes)?;
    Ok(bytes)
}

/// What a worker needs to make the cores of a run.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RunSpec {
    /// What the worker makes its `Config` from.
    pub notes: Vec<u8>,
    /// The facts that that `Config` must have.
    pub facts: Facts,
    /// The fingerprint of the submitter's maths.
    pub maths: u64,
    pub units: usize,
    pub logging: bool,
    pub trace: Option<TraceFilter>,
}

/// A batch in the store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StoredBatch {
    pub value: Value,
    /// The first time at which the batch gives its receiver work.
    pub earliest: Time,
}

/// The task of one lease.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Order {
    /// The [`RunSpec`].
    pub spec: Value,
    pub unit: usize,
    pub image: Value,
    /// The batches of earlier generations that the unit has yet to take in, in their order.
    pub inbox: Vec<Value>,
    /// In an optimistic generation: the events within it that the other units have sent in their latest leases.
    pub guesses: Option<Vec<StoredBatch>>,
    /// The first time at which a look for deadlocks is due.
    pub first_check: Time,
    /// The events before this time are to run.
    pub end: Time,
}

/// A unit between two leases.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoredUnit {
    pub image: Value,
    /// A time that is no later than the unit's next event.
    pub next: Time,
    /// Whether any call or process is suspended in the unit.
    pub has_tasks: bool,
}

/// The waits of a unit at one look for deadlocks, and at the later ones until its next such record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct WaitRecord {
    pub time: Time,
    /// Whether any call waits for a taken entity.
    pub has_waiters: bool,
    pub waits: Waits,
}

/// The result of one lease.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Report {
    /// `None` if the unit has failed, or could not be loaded or stored.
    pub unit: Option<StoredUnit>,
    /// The batches for later generations, each with its receiver, or `None` for all other units.
    pub sent: Vec<(Option<usize>, StoredBatch)>,
    /// The *receipts* of an optimistic lease: its batches of events within the generation, each with its receiver.
    pub receipts: Vec<(usize, StoredBatch)>,
    /// The checksums of the guesses that the lease has run with.
    pub guessed: Vec<u64>,
    /// Whether the lease has done something that an optimistic generation cannot pass on in time.
    pub is_irreversible: bool,
    pub stop: Option<Time>,
    pub stats: Stats,
    pub waits: Vec<WaitRecord>,
    pub records: Records,
    pub warnings: Vec<String>,
    pub usage: LeaseUsage,
}

impl Report {
    /// The values that the lease has written, each once for every part of it.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        let batches = self.sent.iter().map(|(_, batch)| batch).chain(self.receipts.iter().map(|(_, batch)| batch));
        self.unit.iter().map(|unit| &unit.image).chain(batches.map(|batch| &batch.value))
    }
}
