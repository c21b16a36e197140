//! Metrics in the middle of a run, for a display. Their sums are not exact, so their last bits may depend on placement.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The value of one metric so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum MetricSummary {
    /// The total of a counter.
    Counter(f64),
    /// The number and the sum of the values of a sampled metric, a histogram or a series.
    Values(f64, f64),
    /// The number of entities that have a level, and the sum of their levels.
    Levels(f64, f64),
}

impl MetricSummary {
    /// Adds another part of the same metric. A part of another kind is ignored here, and gives an error at the end of
    /// the run.
    pub fn add(&mut self, other: Self) {
        match (self, other) {
            (Self::Counter(total), Self::Counter(more)) => *total += more,
            (Self::Values(count, sum), Self::Values(more, their_sum))
            | (Self::Levels(count, sum), Self::Levels(more, their_sum)) => {
                *count += more;
                *sum += their_sum;
            }
            _ => {}
        }
    }

    /// Adds up parts by their names.
    pub fn merge(parts: impl IntoIterator<Item = (String, Self)>) -> BTreeMap<String, Self> {
        let mut all = BTreeMap::<_, Self>::new();
        for (name, part) in parts {
            all.entry(name).and_modify(|known| known.add(part)).or_insert(part);
        }
        all
    }
}
