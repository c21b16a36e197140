//! What an analysis finds.

use std::time::Duration;

/// A method that lies on the critical path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Blocker {
    /// One entity, as in `Server#3`, or the name of a struct for all of its entities together.
    pub entity: String,
    /// The name of the method.
    pub method: &'static str,
    /// The method's share of the critical path, from 0 to 1.
    pub share: f64,
}

/// What one number of cores gives, as multiples of the speed of one core.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Speedup {
    /// The number of cores.
    pub cores: usize,
    /// No conservative schedule is faster than this.
    pub optimal_at_most: f64,
    /// Some conservative schedule is this fast.
    pub optimal_at_least: f64,
    /// The share of the work in pieces whose best schedule is known.
    pub exact_share: f64,
    /// The part of that share which took the MILP.
    pub milp_share: f64,
    /// What GES is predicted to reach with default settings.
    pub predicted: f64,
    /// The prediction with ten times the lookahead, if there is any.
    pub with_lookahead: Option<f64>,
    /// The prediction under `horizon`, which starts processes on all threads, if any process lasts for the whole run.
    pub with_horizon: Option<f64>,
    /// The same with the lookahead of the network, if a method with a fixed delay has a shorter one.
    pub without_fixed_delays: Option<f64>,
    /// The prediction with the [`SuggestedDuration`], if there is one.
    pub with_duration: Option<f64>,
    /// What optimistic execution reaches if it never rolls back, unless the network rules it out.
    pub with_speculation: Option<f64>,
}

impl Speedup {
    /// Whether the best schedule of every piece is known, so that the two bounds meet.
    #[must_use]
    pub fn is_exact(&self) -> bool {
        self.exact_share > 1.0 - 1e-9
    }
}

/// A duration for the method with the most work, among those that never suspend.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SuggestedDuration {
    /// The method, as in `Cell.fade`.
    pub method: String,
    /// A duration with which many of the method's events overlap.
    pub duration: Duration,
}

/// Some cores on some machines like this one.
#[derive(Clone, Debug, PartialEq)]
pub struct Packing {
    /// The number of cores on each machine.
    pub cores: Vec<usize>,
    /// The time that a message takes between two machines.
    pub latency: Duration,
}

impl Packing {
    /// So many cores on one machine.
    #[must_use]
    pub fn local(cores: usize) -> Self {
        Self { cores: vec![cores], latency: Duration::ZERO }
    }

    /// The number of all cores.
    #[must_use]
    pub fn total(&self) -> usize {
        self.cores.iter().sum()
    }
}

/// One event in a Gantt chart.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Bar {
    /// The core that runs the event.
    pub core: usize,
    /// When the event starts, in nanoseconds of real time from the start of the chart.
    pub start: f64,
    /// When the event ends.
    pub end: f64,
    /// The name of the entity's struct.
    pub entity_type: &'static str,
    /// The name of the method.
    pub method: &'static str,
    /// Whether the event lies on the critical path.
    pub is_critical: bool,
}

/// Where and when a schedule runs the event at a position of the trace.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Slot {
    pub event: usize,
    pub core: usize,
    pub start: f64,
}
