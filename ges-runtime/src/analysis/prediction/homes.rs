//! Where the groups of a model end up once its pool has spread.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ges_core::sort;

use crate::analysis::layout::Layout;

/// A pool evens out the work if its busiest core has this many times the mean.
const UNEVEN: f64 = 1.05;

/// The events of a group, or of an entity, in a whole trace.
#[derive(Clone, Copy, Default)]
pub(in crate::analysis) struct GroupTotal {
    pub events: u32,
    /// The number of events before or after which the entity had a stack.
    pub with_stack: u32,
    pub work: f64,
}

impl GroupTotal {
    /// Whether a stack ties the group to one thread for nearly the whole run.
    pub fn is_bound(&self) -> bool {
        f64::from(self.with_stack) > 0.9 * f64::from(self.events)
    }
}

/// Adds up the totals of the `entities` by group.
pub(in crate::analysis) fn group_totals(entities: &[GroupTotal], layout: &Layout) -> Vec<GroupTotal> {
    let mut groups: Vec<GroupTotal> = vec![GroupTotal::default(); layout.homes.len()];
    for (entity, &group) in entities.iter().zip(&layout.groups) {
        let group: &mut GroupTotal = &mut groups[group as usize];
        group.events += entity.events;
        group.with_stack += entity.with_stack;
        group.work += entity.work;
    }
    groups
}

/// Changes the homes of a layout to where a pool of so many `cores` runs the groups. Unless it `scatters_processes`, those
/// with a lasting stack stay on core 0.
pub(in crate::analysis) fn place(layout: &mut Layout, groups: &[GroupTotal], cores: usize, scatters_processes: bool) {
    let mut loads: Vec<f64> = vec![0.0; cores];
    for (home, group) in layout.homes.iter_mut().zip(groups) {
        *home = if group.is_bound() && !scatters_processes { 0 } else { *home };
        loads[usize::from(*home)] += group.work;
    }
    let mean: f64 = loads.iter().sum::<f64>() / cores as f64;
    if loads.iter().all(|&load| load <= UNEVEN * mean) {
        return;
    }
    let mut movable: Vec<Movable> = Vec::new();
    for (at, group) in groups.iter().enumerate().filter(|(_, group)| !group.is_bound()) {
        let core: usize = layout.homes[at].into();
        loads[core] -= group.work;
        movable.push(Movable { group: at, core, work: group.work });
    }
    even_out(&mut loads, &mut movable);
    for moved in movable {
        layout.homes[moved.group] = moved.core as u16;
    }
}

/// A group that may run on another core than its own.
#[derive(Clone, Copy, Debug)]
pub(super) struct Movable {
    pub group: usize,
    pub core: usize,
    pub work: f64,
}

/// Gives each movable group a core, and adds its work to the `loads`. A group keeps its core while that has no more than
/// the mean. The others go to the least busy core, the costliest first.
pub(super) fn even_out(loads: &mut [f64], movable: &mut [Movable]) {
    let all: f64 = loads.iter().sum::<f64>() + movable.iter().map(|group| group.work).sum::<f64>();
    let mean: f64 = all / loads.len() as f64;
    sort::sort_by(movable, |first, second| second.work.total_cmp(&first.work));
    let mut leaving: Vec<&mut Movable> = Vec::new();
    for group in movable {
        if loads[group.core] + group.work <= mean {
            loads[group.core] += group.work;
        } else {
            leaving.push(group);
        }
    }
    // The bits of positive floats are in the order of their values.
    let mut cores: BinaryHeap<Reverse<(u64, usize)>> =
        loads.iter().enumerate().map(|(core, load)| Reverse((load.max(0.0).to_bits(), core))).collect();
    for group in leaving {
        let Some(mut least) = cores.peek_mut() else { return };
        let Reverse((_, core)) = *least;
        group.core = core;
        loads[core] += group.work;
        *least = Reverse((loads[core].max(0.0).to_bits(), core));
    }
}
