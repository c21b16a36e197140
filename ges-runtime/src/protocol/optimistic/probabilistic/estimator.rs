//! Horizon's three heuristics, behind one interface.

use ges_core::engine::PendingEvent;

use super::arrival::ArrivalPatterns;
use super::successors::{ClassId, Successors};
use super::trees::SuccessorTrees;
use crate::choices::Heuristic;
use crate::transport::Observation;

/// A heuristic, with what it has learnt.
pub(super) enum Estimator {
    Arrival(ArrivalPatterns),
    Global(Successors),
    Local(Successors, SuccessorTrees),
}

impl Estimator {
    pub fn new(heuristic: Heuristic) -> Self {
        match heuristic {
            Heuristic::Arrival => Self::Arrival(ArrivalPatterns::default()),
            Heuristic::Global => Self::Global(Successors::default()),
            Heuristic::Local => Self::Local(Successors::default(), SuccessorTrees::new()),
        }
    }

    /// Learns from an event of this core. Returns whether the other cores are to learn from it too.
    pub fn learn_own(&mut self, observation: &Observation) -> bool {
        match self {
            Self::Arrival(patterns) => {
                patterns.learn(&observation.parent);
                false
            }
            Self::Global(successors) | Self::Local(successors, _) => {
                let is_wanted: bool = successors.wants(&observation.parent);
                if is_wanted {
                    successors.learn(observation);
                }
                is_wanted
            }
        }
    }

    /// Learns from an event of another core.
    pub fn learn(&mut self, observation: &Observation) {
        if let Self::Global(successors) | Self::Local(successors, _) = self {
            successors.learn(observation);
        }
    }

    /// Whether the risk that the `earlier` events lead to a conflict with this one is no more than the threshold.
    pub fn approves<'a>(
        &mut self,
        event: &PendingEvent,
        earlier: impl Iterator<Item = &'a PendingEvent>,
        threshold: f64,
    ) -> bool {
        let gap = |other: &PendingEvent| event.time.as_nanos() - other.time.as_nanos();
        match self {
            Self::Arrival(patterns) => patterns.risk(event) <= threshold,
            Self::Global(successors) => {
                let chance = |other: &PendingEvent| {
                    let class: ClassId = successors.class_of(other);
                    successors.chance_of_child(class, gap(other))
                };
                is_unlikely(earlier.map(chance), threshold)
            }
            Self::Local(successors, trees) => {
                let chance = |other: &PendingEvent| {
                    let class: ClassId = successors.class_of(other);
                    trees.chance_of_arrival(successors, class, event.entity, gap(other))
                };
                is_unlikely(earlier.map(chance), threshold)
            }
        }
    }
}

/// Whether the probability that any of some independent things happens is no more than the threshold.
fn is_unlikely(mut chances: impl Iterator<Item = f64>, threshold: f64) -> bool {
    let mut chance_of_none: f64 = 1.0;
    chances.all(|chance| {
        chance_of_none *= 1.0 - chance;
        1.0 - chance_of_none <= threshold
    })
}
