//! Says what more cores would give a model, from a cost trace of one run on one core.
//!
//! ```text
//!  cost trace ─> stalls ─┬─> critical path
//!                        └─> sample ─┬─> optimum: the best conservative schedule, from bounds and the MILP
//!  set-ups ───> layout ──────────────┴─> prediction: the pool's windows, loans and barriers, with this machine's costs
//! ```
//!
//! The critical path takes one pass over all events. A schedule takes too long for that, so schedules are made for a sample
//! of the run. All times are nanoseconds, unless they are a `Duration`. The command line is the only user of this module.

mod critical_path;
mod findings;
mod layout;
mod optimum;
mod prediction;
mod run;
mod sample;
mod stalls;
#[cfg(test)]
mod testing;

pub use findings::{Bar, Blocker, Packing, Speedup, SuggestedDuration};
pub use run::{Analysis, CORE_COUNTS, MOST_EVENTS};

pub use crate::executor::calibration::MachineCosts;
