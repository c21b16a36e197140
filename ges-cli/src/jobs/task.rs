//! What a worker is told of a run. Only workers of the submitter's own executable read it.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::inputs::Inputs;

/// The first byte of a task's payload. A run of a sweep has a [`RunNotes`] after it, and a lease has its order.
pub(crate) const SWEEP_RUN: u8 = b's';
pub(crate) const LEASE: u8 = b'l';

#[derive(Serialize, Deserialize)]
pub(crate) struct RunNotes {
    /// The id of the job, so that a worker takes no run of one job for that of another.
    pub job: String,
    /// The flags of the command `sweep-job`.
    pub flags: Vec<String>,
    /// The parameters, in case they are those of a checkpoint and do not follow from the flags. Otherwise this is null.
    pub parameters: Value,
    pub inputs: Inputs,
}

impl RunNotes {
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("it has no map with other keys than text")
    }
}
