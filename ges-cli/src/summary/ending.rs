//! How a run has ended.

use ges_runtime::{Ending, Outcome};

pub(super) struct EndingText {
    /// The value of `ending` in JSON.
    pub name: &'static str,
    /// The words in the summary.
    pub words: &'static str,
}

pub(super) fn ending(outcome: &Outcome) -> EndingText {
    match outcome.ending() {
        Ending::Until => EndingText { name: "until", words: "the time limit" },
        Ending::Stopped => EndingText { name: "stopped", words: "stopped by the model" },
        Ending::Idle => {
            EndingText { name: "idle", words: "no event left; some processes still wait for work, as servers do" }
        }
        _ => EndingText { name: "finished", words: "finished" },
    }
}
