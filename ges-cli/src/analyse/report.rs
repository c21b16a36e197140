//! The figures that all outputs of an analysis show.

use std::time::Duration;

use ges_runtime::analysis::{Analysis, Blocker, CORE_COUNTS, Speedup, SuggestedDuration};

use super::machines::Machine;
use super::packings::{self, Offer};

pub(super) struct Report<'a> {
    pub analysis: &'a Analysis,
    /// One for each of the [`CORE_COUNTS`].
    pub speedups: Vec<Speedup>,
    pub blocking_entities: Vec<Blocker>,
    pub blocking_types: Vec<Blocker>,
    /// The lookahead on two cores.
    pub lookahead: Duration,
    pub events_per_window: f64,
    pub duration: Option<SuggestedDuration>,
    /// The packings on each type of machine. There are none without `--machines`.
    pub offers: Vec<Offer>,
}

impl<'a> Report<'a> {
    /// With `cores`, each packing has that many.
    pub fn new(analysis: &'a Analysis, machines: &[Machine], cores: Option<usize>) -> Self {
        let [blocking_entities, blocking_types] = analysis.blockers();
        let (lookahead, events_per_window) = analysis.window(CORE_COUNTS[0]);
        Self {
            analysis,
            speedups: CORE_COUNTS.into_iter().map(|cores| analysis.speedup(cores)).collect(),
            blocking_entities,
            blocking_types,
            lookahead,
            events_per_window,
            duration: analysis.suggested_duration(),
            offers: packings::offers(machines, cores, |packing| analysis.runtime(packing)),
        }
    }

    /// How many times the critical path fits into the work. No protocol can have a greater speed-up.
    pub fn parallelism(&self) -> f64 {
        let (path, _) = self.analysis.critical_path();
        if path.is_zero() { 1.0 } else { self.analysis.work().div_duration_f64(path) }
    }

    /// The mean real time of an event.
    pub fn event_cost(&self) -> Duration {
        self.analysis.work().div_f64(self.analysis.traced_events().max(1) as f64)
    }
}
