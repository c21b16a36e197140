//! The calls that a driver has made on its simulation, and their answers.
//!
//! The driver's journal works like an entity's. A program that resumes from a checkpoint runs from its start, and gets
//! the recorded answers until it is where it was.

use std::fmt;

use ges_core::engine::Snapshot;
use ges_core::{EntityId, Error, Result, Time, wire};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The calls whose answers follow from the model. Moves and cores are left out, since they may differ from run to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Call {
    Setup,
    RunUntil(Time),
    Step,
    Inspect(EntityId),
    Run,
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setup => f.write_str("a set-up"),
            Self::RunUntil(time) => write!(f, "a run until {time}"),
            Self::Step => f.write_str("a step"),
            Self::Inspect(entity) => write!(f, "an inspection of {entity}"),
            Self::Run => f.write_str("the run to the end"),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Entry {
    call: Call,
    /// The driver's clock after the call.
    now: Time,
    answer: Vec<u8>,
}

impl Entry {
    /// Format 1 has the entity of an inspection itself behind the `Ok`, where format 2 has a list of its bytes.
    pub fn upgrade_from_format_1(&mut self) -> Result<()> {
        if let (Call::Inspect(_), [0, entity @ ..]) = (self.call, &self.answer[..]) {
            let answer: Result<Snapshot> = Ok(Snapshot(entity.to_vec()));
            self.answer.clear();
            wire::write(&answer, &mut self.answer)?;
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(crate) struct DriverJournal {
    /// The calls in order, or `None` if any call has not been recorded.
    entries: Option<Vec<Entry>>,
    /// The number of calls that the driver has made.
    next: usize,
    /// Whether new calls are recorded, because a later checkpoint will need them.
    records: bool,
}

impl DriverJournal {
    pub fn new(records: bool) -> Self {
        Self::stored(records.then(Vec::new), records)
    }

    pub(super) fn stored(entries: Option<Vec<Entry>>, records: bool) -> Self {
        Self { next: entries.as_ref().map_or(0, Vec::len), entries, records }
    }

    pub(super) fn entries(&self) -> Option<Vec<Entry>> {
        self.entries.clone()
    }

    /// Has the driver make all its calls again. Returns false if they have not been recorded.
    pub fn rewind(&mut self) -> bool {
        self.next = 0;
        self.entries.is_some()
    }

    /// Whether the driver has calls left to repeat.
    pub fn is_behind(&self) -> bool {
        self.entries.as_ref().is_some_and(|entries| self.next < entries.len())
    }

    /// The answer to a call that was made before, and the time after it.
    pub fn recorded_answer<T: DeserializeOwned>(&mut self, call: Call) -> Result<Option<(T, Time)>> {
        let Some(entry) = self.entries.as_ref().and_then(|entries| entries.get(self.next)) else { return Ok(None) };
        if entry.call != call {
            return Err(diverged(format_args!("{call}, where it made {}", entry.call)));
        }
        self.next += 1;
        Ok(Some((wire::guard(|| wire::read(&mut &entry.answer[..]))?, entry.now)))
    }

    pub fn note(&mut self, call: Call, now: Time, answer: &impl Serialize) {
        if !self.records {
            self.entries = None;
        }
        let Some(entries) = &mut self.entries else { return };
        let mut bytes = Vec::new();
        match wire::guard(|| wire::write(answer, &mut bytes)) {
            Ok(()) => entries.push(Entry { call, now, answer: bytes }),
            Err(_) => self.entries = None,
        }
        self.next += 1;
    }
}

/// The error for a resumed program that differs from the first. `how` completes "the program now makes".
pub(crate) fn diverged(how: impl fmt::Display) -> Error {
    Error::input(format_args!("cannot go on from the checkpoint: the program now makes {how}"))
        .with_remedy("resume with the same program, parameters and input files")
}
