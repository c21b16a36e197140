//! The best schedule that a conservative protocol could find, after Horizon's analyser.
//!
//! The events are [cut](problem) into pieces that must run one after another. Each piece has a lower bound from two
//! relaxations, and an upper bound from a [list schedule](list). If those do not meet, a small piece goes to the MILP.

mod list;
#[cfg(feature = "milp")]
mod milp;
mod problem;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

use ges_core::engine::CostTrace;
use list::ListScheduler;
use problem::Task;

use super::findings::Slot;
use super::layout::Layout;

/// Two bounds that are within this share of each other count as one.
const GAP: f64 = 0.001;

/// What is known of the shortest time for some events.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bounds {
    /// No schedule is shorter.
    pub lower: f64,
    /// Some schedule takes this long.
    pub upper: f64,
    /// The lower bound with any number of cores.
    pub path: f64,
    /// The work of the pieces whose bounds meet, and the part of that which took the MILP.
    pub exact_work: f64,
    pub milp_work: f64,
}

impl Bounds {
    /// Adds the bounds of events that run after these, times a `weight`.
    pub fn add(&mut self, other: Self, weight: f64) {
        self.lower += weight * other.lower;
        self.upper += weight * other.upper;
        self.path += weight * other.path;
        self.exact_work += weight * other.exact_work;
        self.milp_work += weight * other.milp_work;
    }
}

pub(super) struct Solver {
    cores: usize,
    list: ListScheduler,
    /// The real time that the MILP may yet take.
    #[cfg_attr(not(feature = "milp"), expect(dead_code))]
    patience: Duration,
    /// The best schedule of the last piece.
    slots: Vec<Slot>,
}

impl Solver {
    pub fn new(cores: usize, patience: Duration) -> Self {
        Self { cores, list: ListScheduler::default(), patience, slots: Vec::new() }
    }

    /// Bounds the time for some `events` of a trace, and gives each slot of the best schedule found to `place`.
    pub fn solve(
        &mut self,
        trace: &CostTrace,
        layout: &Layout,
        events: Range<usize>,
        mut place: impl FnMut(Slot),
    ) -> Bounds {
        let mut tasks: Vec<Task> = problem::tasks(&trace.events[events.clone()], layout);
        let mut bounds = Bounds::default();
        let mut first: usize = events.start;
        for piece in problem::split(&mut tasks) {
            let of_piece: Bounds = self.solve_piece(piece);
            for slot in &self.slots {
                place(Slot { event: first + slot.event, core: slot.core, start: bounds.upper + slot.start });
            }
            bounds.add(of_piece, 1.0);
            first += piece.len();
        }
        bounds
    }

    fn solve_piece(&mut self, piece: &[Task]) -> Bounds {
        let work: f64 = piece.iter().map(|task| task.cost).sum();
        let path: f64 = problem::longest_path(piece);
        let lower: f64 = path.max(problem::load_bound(piece, self.cores));
        let upper: f64 = self.list.run(piece, self.cores, &mut self.slots);
        let exact = |time: f64, milp_work: f64| Bounds { lower: time, upper: time, path, exact_work: work, milp_work };
        if upper <= lower * (1.0 + GAP) {
            return exact(upper, 0.0);
        }
        #[cfg(feature = "milp")]
        if let Some(time) = milp::solve(piece, self.cores, lower..upper, &mut self.patience, &mut self.slots) {
            return exact(time, work);
        }
        Bounds { lower, upper, path, exact_work: 0.0, milp_work: 0.0 }
    }
}
