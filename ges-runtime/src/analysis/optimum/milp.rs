//! Horizon's mixed integer linear program for the best schedule of a piece.
//!
//! Beside its constraints, the events of a group keep their order here, and an event waits for one that reaches it exactly.

use std::ops::Range;
use std::time::{Duration, Instant};

use good_lp::{
    Expression, ProblemVariables, Solution, SolutionStatus, SolverModel, Variable, WithTimeLimit, microlp, variable,
};

use super::problem::Task;
use crate::analysis::findings::Slot;

/// A larger piece would take the solver too long.
const MOST_TASKS: usize = 9;

/// Returns the shortest time for a piece, which is known to be within `bounds`, and replaces the `slots` with that
/// schedule. Returns `None` if the piece is too large, or if the solver needs more than the `patience` that is left.
pub(super) fn solve(
    piece: &[Task],
    cores: usize,
    bounds: Range<f64>,
    patience: &mut Duration,
    slots: &mut Vec<Slot>,
) -> Option<f64> {
    if piece.len() > MOST_TASKS || patience.is_zero() {
        return None;
    }
    let began = Instant::now();
    // All times are shares of the upper bound. So 1 is large enough to turn a constraint off.
    let unit: f64 = bounds.end;
    let cost = |task: usize| piece[task].cost / unit;
    let mut variables = ProblemVariables::new();
    let end: Variable = variables.add(variable().min(bounds.start / unit).max(1.0 + 1e-6));
    let starts: Vec<Variable> = variables.add_vector(variable().min(0.0).max(1.0), piece.len());
    // The cores are alike, so the first task can go to the first core, the second to one of the first two, and so on.
    let on_core: Vec<Vec<Variable>> =
        (1..=piece.len()).map(|count| variables.add_vector(variable().binary(), count.min(cores))).collect();
    let mut constraints = Vec::new();
    for later in 0..piece.len() {
        constraints.push(on_core[later].iter().sum::<Expression>().eq(1));
        constraints.push((starts[later] + cost(later)).leq(end));
        for (earlier, task) in piece[..later].iter().enumerate() {
            if task.reach as usize <= later || task.next_of_group as usize == later {
                constraints.push((starts[earlier] + cost(earlier)).leq(starts[later]));
                continue;
            }
            let is_in_order: Variable = variables.add(variable().binary());
            for (&first, &second) in on_core[earlier].iter().zip(&on_core[later]) {
                let apart: Expression = 2 - first - second;
                constraints
                    .push((starts[earlier] + cost(earlier)).leq(starts[later] + apart.clone() + 1 - is_in_order));
                constraints.push((starts[later] + cost(later)).leq(starts[earlier] + apart + is_in_order));
            }
        }
    }
    // The first relaxation follows from the rest, but cuts the search short.
    for core in 0..cores.min(piece.len()) {
        let load: Expression =
            on_core.iter().enumerate().filter_map(|(task, is_on)| Some(cost(task) * *is_on.get(core)?)).sum();
        constraints.push(load.leq(end));
    }

    let problem = variables.minimise(end).using(microlp).with_time_limit(patience.as_secs_f64());
    let solution = problem.with_all(constraints).solve();
    *patience = patience.saturating_sub(began.elapsed());
    let solution = solution.ok().filter(|solution| matches!(solution.status(), SolutionStatus::Optimal))?;
    let slot = |task: usize| Slot {
        event: task,
        core: on_core[task].iter().position(|&is_on| solution.value(is_on) > 0.5).unwrap_or(0),
        start: solution.value(starts[task]) * unit,
    };
    *slots = (0..piece.len()).map(slot).collect();
    Some((solution.value(end) * unit).clamp(bounds.start, bounds.end))
}
