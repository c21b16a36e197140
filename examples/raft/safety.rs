//! The property of Raft that `agree` cannot state: a leader has every entry that was committed in an earlier term.

use std::collections::BTreeMap;

use ges::{Error, Fact};
use serde::{Deserialize, Serialize};

use crate::node::Entry;

#[derive(Serialize, Deserialize)]
pub enum Milestone {
    /// The leader of a term has committed its log up to and with this entry, which makes it so long.
    Committed {
        term: u64,
        length: usize,
        entry: Entry,
    },
    Elected {
        term: u64,
        log: Vec<Entry>,
    },
}

/// For each term, the length of the log that its leader has committed, and the last entry of that.
pub type Committed = BTreeMap<u64, (usize, Entry)>;

pub fn check(committed: &mut Committed, fact: Fact<'_, Milestone>) -> ges::Result<()> {
    match fact.value {
        Milestone::Committed { term, length, entry } => drop(committed.insert(*term, (*length, *entry))),
        Milestone::Elected { term, log } => {
            if let Some((earlier, (length, entry))) =
                committed.range(..term).find(|(_, (length, it))| log.get(length - 1) != Some(it))
            {
                let index: usize = length - 1;
                return Err(Error::violation(format_args!(
                    "the leader of term {term} lacks log[{index}] = {{term: {}, command: {}}}, which term {earlier} has committed",
                    entry.term, entry.command
                )));
            }
        }
    }
    Ok(())
}
