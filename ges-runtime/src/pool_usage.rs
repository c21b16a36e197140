//! How much use a run has made of its pool.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What has kept a stretch of a run on one thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Obstacle {
    /// A window had about one event, or a few.
    ThinWindows,
    /// A window had many events, but they took too little time to be worth a barrier.
    LightWindows,
    /// Most of the work was in entities with a suspended call, which cannot change threads.
    Stacks,
    /// More threads were tried, and were no faster.
    NoGain,
    /// The windows were not thick for long enough to be worth moving the entities.
    ShortStretches,
    /// The process may use only one CPU.
    OneCpu,
    /// Other programs kept the CPUs busy.
    BusyCpus,
    /// The entities were spread, but one thread had nearly all the work of a window.
    Uneven,
}

const OBSTACLES: [Obstacle; 8] = [
    Obstacle::ThinWindows,
    Obstacle::LightWindows,
    Obstacle::Stacks,
    Obstacle::NoGain,
    Obstacle::ShortStretches,
    Obstacle::OneCpu,
    Obstacle::BusyCpus,
    Obstacle::Uneven,
];

/// How much use a run has made of its shared pool, from [`Outcome::pool`](crate::Outcome::pool).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PoolUsage {
    /// The number of threads that could run events, on all ranks together.
    pub workers: usize,
    /// The number of events that a thread has run for another.
    pub lent_events: u64,
    /// How often the entities were spread over the threads, or gathered on the first.
    pub regroupings: u64,
    /// How often busy threads have handed entities to less busy ones.
    pub balancings: u64,
    /// The nanoseconds of work that have run while other threads had work too.
    pub(crate) spread: f64,
    /// The nanoseconds of work that each of the [`OBSTACLES`] has kept on one thread.
    pub(crate) alone: [f64; OBSTACLES.len()],
    /// The events and the work of a window, each summed over the work that ran on one thread.
    pub(crate) windows: [f64; 2],
}

impl PoolUsage {
    /// The share of the work that was in windows on several threads, from 0 to 1.
    #[must_use]
    pub fn spread_share(&self) -> f64 {
        self.spread / (self.spread + self.alone.iter().sum::<f64>()).max(1.0)
    }

    /// What has kept the most work on one thread, if any was.
    #[must_use]
    pub fn obstacle(&self) -> Option<Obstacle> {
        let all = OBSTACLES.into_iter().zip(self.alone).filter(|&(_, nanos)| nanos > 0.0);
        all.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(obstacle, _)| obstacle)
    }

    /// About how many events a window had while one thread ran them, and how long those took.
    #[must_use]
    pub fn window_on_one_thread(&self) -> (f64, Duration) {
        let [events, nanos] = self.windows.map(|sum| sum / self.alone.iter().sum::<f64>().max(1.0));
        (events, Duration::from_nanos(nanos as u64))
    }

    /// Notes so many `nanos` of work on one thread, in windows of so many `events` that each `cost` so much.
    pub(crate) fn add_alone(&mut self, obstacle: Obstacle, nanos: f64, events: f64, cost: f64) {
        self.alone[obstacle as usize] += nanos;
        self.windows[0] += nanos * events;
        self.windows[1] += nanos * events * cost;
    }

    /// Adds the figures of another shard, or of another part of the run.
    pub(crate) fn merge(self, other: &Self) -> Self {
        Self {
            workers: self.workers + other.workers,
            lent_events: self.lent_events + other.lent_events,
            regroupings: self.regroupings + other.regroupings,
            balancings: self.balancings + other.balancings,
            spread: self.spread + other.spread,
            alone: std::array::from_fn(|at| self.alone[at] + other.alone[at]),
            windows: std::array::from_fn(|at| self.windows[at] + other.windows[at]),
        }
    }
}
