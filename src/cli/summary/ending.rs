//! How a run has ended.

use crate::{Ending, Outcome};

/// The name of an ending in JSON, and the words for it.
pub(super) fn ending(outcome: &Outcome) -> (&'static str, &'static str) {
    match outcome.ending() {
        Ending::Until => ("until", "the time limit"),
        Ending::Stopped => ("stopped", "stopped by the model"),
        Ending::Idle => ("idle", "no event left, with processes still waiting"),
        _ => ("finished", "finished"),
    }
}
