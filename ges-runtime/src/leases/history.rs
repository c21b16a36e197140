//! The cuts that a run keeps in the store, and the deletion of all other values.
//!
//! A server that restarts or fails over forgets its latest changes, and several servers forget different ones. So beside the
//! latest cut, two older ones stay, of which one is at least [`keep_for`](crate::jobs::Timing::keep_for) old.

use std::collections::BTreeSet;
use std::time::Instant;

use ges_core::{Result, Time, wire};

use super::cut::Cut;
use super::messages::encode;
use crate::jobs::servers::Value;
use crate::jobs::submitter::Submitter;

/// The name of the record that lists the kept cuts, for a later submitter.
const RECORD: &str = "cuts";
const OLDER_CUTS: usize = 2;

#[derive(Debug)]
pub(super) struct History {
    /// The kept cuts, the oldest first.
    cuts: Vec<Cut>,
    /// When the last cut was chosen to stay.
    chosen_at: Option<Instant>,
    /// Whether the last of the cuts stays when the next one comes.
    keeps_last: bool,
    /// The cuts of an earlier submitter, until this one has used or passed them.
    inherited: Vec<Cut>,
    /// The values in the store that this submitter knows of, each by its server and its name.
    known: BTreeSet<(usize, String)>,
}

fn key(value: &Value) -> (usize, String) {
    (value.server, value.name.clone())
}

impl History {
    /// Reads what an earlier submitter of the job has left.
    pub fn open(submitter: &mut Submitter) -> Result<Self> {
        let inherited: Vec<Cut> =
            submitter.record(RECORD)?.and_then(|bytes| wire::read(&mut &bytes[..]).ok()).unwrap_or_default();
        let known = inherited.iter().flat_map(Cut::values).map(key).collect();
        Ok(Self { cuts: Vec::new(), chosen_at: None, keeps_last: false, inherited, known })
    }

    /// Begins a stretch of the run from `from` to `limit`. Returns the latest cut of an earlier submitter that lies in it.
    pub fn begin(&mut self, phase: u64, from: Time, limit: Time) -> Option<Cut> {
        let is_within = |cut: &mut Cut| cut.phase == phase && from < cut.end && cut.end <= limit;
        self.cuts = self.inherited.extract_if(.., is_within).collect();
        self.chosen_at = None;
        self.keeps_last = true;
        self.cuts.last().cloned()
    }

    /// Notes values that are in the store, and that go once no kept cut and no lease needs them.
    pub fn note<'a>(&mut self, values: impl Iterator<Item = &'a Value>) {
        self.known.extend(values.map(key));
    }

    /// Keeps a new cut, and deletes the values that are neither in a kept one nor `in_use`.
    pub fn add<'a>(
        &mut self,
        cut: Cut,
        in_use: impl Iterator<Item = &'a Value>,
        submitter: &mut Submitter,
    ) -> Result<()> {
        self.inherited.retain(|earlier| earlier.end > cut.end);
        if !self.keeps_last {
            self.cuts.pop();
        }
        self.cuts.push(cut);
        self.cuts.drain(..self.cuts.len().saturating_sub(OLDER_CUTS + 1));
        self.keeps_last = self.chosen_at.is_none_or(|then| then.elapsed() >= submitter.timing().keep_for);
        if self.keeps_last {
            self.chosen_at = Some(Instant::now());
        }
        // The record changes first, so that a server which forgets later changes still has all that its record lists.
        if self.inherited.is_empty() {
            submitter.keep_record(RECORD, encode(&self.cuts)?)?;
        }
        let kept = self.cuts.iter().chain(&self.inherited).flat_map(Cut::values);
        let needed: BTreeSet<(usize, &str)> = kept
            .map(|value| (value.server, &*value.name))
            .chain(in_use.map(|value| (value.server, &*value.name)))
            .collect();
        let needless: Vec<(usize, String)> =
            self.known.extract_if(.., |(server, name)| !needed.contains(&(*server, &**name))).collect();
        submitter.persist(|servers, job| servers.delete(&job.id, &needless))
    }

    /// Forgets the cuts that have a value of this name, and returns the latest of the others.
    pub fn go_back(&mut self, lost: &str, submitter: &mut Submitter) -> Result<Option<Cut>> {
        let is_whole = |cut: &Cut| cut.values().all(|value| value.name != lost);
        self.cuts.retain(is_whole);
        self.keeps_last = true;
        if self.inherited.is_empty() {
            submitter.keep_record(RECORD, encode(&self.cuts)?)?;
        }
        Ok(self.cuts.last().cloned())
    }
}
