//! The first statement on each subject of `agree`.
//!
//! A run may have millions, and reads one again only for an error. So the table that each statement searches has only hashes and
//! positions, and the rest is appended to two lists.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::statement::agreement_text;
use crate::error::Site;
use crate::{Error, Result};

/// Checkpoints store this.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Agreements {
    /// For each subject: the hash of its value, and its position in `origins`.
    values: FxHashMap<u64, (u64, usize)>,
    /// Where each was stated, and where its bytes begin in `shown`.
    origins: Vec<(Site, usize)>,
    shown: Vec<u8>,
}

impl Agreements {
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// Notes a statement, or returns the violation if it contradicts an earlier one.
    pub fn state(&mut self, subject: u64, value: u64, site: Site, shown: &[u8]) -> Result<()> {
        match self.values.entry(subject) {
            Entry::Occupied(first) if first.get().0 == value => Ok(()),
            Entry::Occupied(first) => {
                let (_, position) = *first.get();
                Err(self.contradiction(position, shown).unwrap_or_else(crate::wire::unreadable))
            }
            Entry::Vacant(place) => {
                place.insert((value, self.origins.len()));
                self.origins.push((site, self.shown.len()));
                self.shown.extend_from_slice(shown);
                Ok(())
            }
        }
    }

    /// Returns `None` if a damaged checkpoint has given a wrong position.
    fn contradiction(&self, position: usize, shown: &[u8]) -> Option<Error> {
        let (site, start) = self.origins.get(position)?;
        let end: usize = self.origins.get(position + 1).map_or(self.shown.len(), |(_, next)| *next);
        let [.., earlier] = agreement_text(self.shown.get(*start..end)?);
        let [name, key, value] = agreement_text(shown);
        let (place, time) = (site.place(), site.time);
        Some(Error::violation(format_args!(
            "{name:?} for {key} is {value} here, but {place} has stated {earlier} at {time}"
        )))
    }
}
