//! Weighted max-min sharing, kept up to date as flows come and go.
//!
//! A *limit* is a shared link, or the private cap of one flow. Each flow is in the *group* of the limit that holds it
//! back, and gets the group's *level* over its own penalty. The solver works on groups and not on flows: a *cell* sums
//! up what one group's flows put on one limit, so the load of a limit is Σ weight × level over its cells.
//!
//! Most limits are far from full, and are kept out of the solving. Each group has a *ceiling* a little above its level.
//! A limit that could bear all its groups at their ceilings is *cold*, and is not examined until one of them outgrows
//! its ceiling. A change therefore reaches only the groups that are tied to it through *hot* limits.
//!
//! The hot limits are solved exactly, by progressive filling: all levels rise together, and the flows of each limit are
//! fixed as it fills. Flows are touched one by one only when they change groups.

mod consistency;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::arena::Arena;
use super::demand::Demand;
use crate::routing::LinkId;

pub(super) type FlowId = u32;
/// The id of a limit, which is also the id of the limit's group.
pub(super) type LimitId = u32;
type CellId = u32;

/// A new ceiling is the level times this factor. A ceiling is lowered when it exceeds the level by the factor squared.
const HEADROOM: f64 = 1.2;
/// A hot limit that holds back no flow turns cold when its groups at their ceilings take less than this share of it.
const COOL: f64 = 0.95;
/// Of two limits that fill together, the one that has flows keeps them. This factor outweighs the rounding error.
const TIE: f64 = 1.0 + 1e-12;
/// The indices into [`Limit::footprint`], which are the values of `hot` as numbers.
const ON_COLD: usize = 0;
const ON_HOT: usize = 1;

#[derive(Default, Serialize, Deserialize)]
struct Limit {
    capacity: f64,
    cells: Vec<CellId>,
    /// Whether the limit takes part in the solving. Every limit whose group has members is hot.
    hot: bool,
    /// The load of a cold limit with every group at its ceiling.
    bound: f64,
    /// The last pass that reached this limit.
    pass: u64,

    members: usize,
    level: f64,
    ceiling: f64,
    /// Whether the level is final, during a pass.
    fixed: bool,
    /// The cells of this limit's group, in one list for the cold limits and one for the hot limits.
    footprint: [Vec<CellId>; 2],
}

#[derive(Serialize, Deserialize)]
struct Cell {
    limit: LimitId,
    group: LimitId,
    weight: f64,
    /// The rounding error of `weight`, which is carried along so that it does not accumulate.
    lost: f64,
    /// The flows, each with the number of its step.
    flows: Vec<(FlowId, u32)>,
    /// This cell's positions in the limit's cells and in the group's footprint.
    in_limit: u32,
    in_group: u32,
}

impl Cell {
    fn add(&mut self, weight: f64) {
        let two_sum = |a: f64, b: f64| (a + b, (a - (a + b - (a + b - a))) + (b - (a + b - a)));
        let (sum, error) = two_sum(self.weight, weight);
        (self.weight, self.lost) = two_sum(sum, self.lost + error);
    }
}

/// A flow on one of its limits.
#[derive(Serialize, Deserialize)]
struct Step {
    limit: LimitId,
    weight: f64,
    cell: CellId,
    in_cell: u32,
}

#[derive(Default, Serialize, Deserialize)]
struct Flow {
    group: LimitId,
    /// The flow's limits. The list is empty if no flow has this id.
    steps: Vec<Step>,
    cap: Option<LimitId>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sharing {
    limits: Arena<Limit>,
    of_link: FxHashMap<LinkId, LimitId>,
    cells: Arena<Cell>,
    /// The id of each cell, by its limit and its group.
    cell_ids: FxHashMap<[LimitId; 2], CellId>,
    flows: Vec<Flow>,
    /// The limits whose load has changed. Some of them may have been removed since.
    changed: Vec<LimitId>,
    /// The cold limits that may be overloaded. Some of them may have been removed since.
    warming: Vec<LimitId>,
    pass: u64,
    /// The limits that the passes of the last solving reached.
    reached: Vec<LimitId>,
    /// The flows that are new, or in a new group.
    regrouped: Vec<FlowId>,
}

impl Sharing {
    fn limit(&mut self, id: LimitId) -> &mut Limit {
        &mut self.limits[id as usize]
    }

    /// Adds a flow that has at least one limit. All flows on a link must agree on its bandwidth.
    pub fn add(&mut self, id: FlowId, demand: &Demand) {
        let mut steps = Vec::with_capacity(demand.uses.len() + 1);
        let mut step = |limits: &mut Arena<Limit>, limit: LimitId, capacity: f64, factor: f64| {
            limits[limit as usize].capacity = capacity;
            steps.push(Step { limit, weight: factor / demand.penalty, cell: 0, in_cell: 0 });
        };
        for used in &demand.uses {
            let limit =
                *self.of_link.entry(used.link).or_insert_with(|| self.limits.insert(Limit::default()) as LimitId);
            step(&mut self.limits, limit, used.bandwidth, used.factor);
        }
        let cap = demand.cap_can_bind().then(|| self.limits.insert(Limit::default()) as LimitId);
        if let Some(cap) = cap {
            step(&mut self.limits, cap, demand.cap, 1.0);
        }

        // A good guess at the flow's group saves moving it later.
        let guess = |step: &Step| match &self.limits[step.limit as usize] {
            Limit { members: 0, capacity, .. } => (capacity / step.weight, step.limit),
            limit => (limit.level, step.limit),
        };
        let lower =
            |a @ (level_a, _): (f64, LimitId), b @ (level_b, _): (f64, LimitId)| if level_b < level_a { b } else { a };
        let (level, group) = steps.iter().map(guess).reduce(lower).expect("the flow has a limit");
        self.flows.resize_with(self.flows.len().max(id as usize + 1), Flow::default);
        self.flows[id as usize] = Flow { group, steps, cap };
        self.heat(group);
        self.join(id, group, level);
        self.note_change(id);
    }

    /// Whether a solving would find nothing to do.
    pub fn is_settled(&self) -> bool {
        self.changed.is_empty() && self.warming.is_empty() && self.regrouped.is_empty()
    }

    /// The level that a flow would get as the only one. It is `None` if nothing limits the flow, or if [`add`](Self::add) would make
    /// a lasting limit for it. The ids of limits break ties, so they are given out in one order with and without this shortcut.
    pub fn level_alone(&self, demand: &Demand) -> Option<f64> {
        let is_known: bool = demand.uses.iter().all(|used| self.of_link.contains_key(&used.link));
        let of_links = demand.uses.iter().map(|used| used.bandwidth / (used.factor / demand.penalty));
        let of_cap: Option<f64> = demand.cap_can_bind().then(|| demand.cap / (1.0 / demand.penalty));
        of_links.chain(of_cap).reduce(f64::min).filter(|level| is_known && level.is_finite())
    }

    pub fn remove(&mut self, id: FlowId) {
        self.note_change(id);
        self.leave(id);
        if let Some(cap) = std::mem::take(&mut self.flows[id as usize]).cap {
            self.limits.remove(cap as usize);
        }
    }

    fn note_change(&mut self, id: FlowId) {
        let limits = self.flows[id as usize].steps.iter().map(|step| step.limit);
        self.changed.extend(limits.filter(|&limit| self.limits[limit as usize].hot));
    }

    /// Puts a flow into a group, which starts at `level` if it is empty.
    fn join(&mut self, id: FlowId, group: LimitId, level: f64) {
        let home = self.limit(group);
        if home.members == 0 {
            home.level = level;
            home.ceiling = level * HEADROOM;
        }
        home.members += 1;
        let ceiling = home.ceiling;
        self.flows[id as usize].group = group;
        self.regrouped.push(id);
        for at in 0..self.flows[id as usize].steps.len() {
            let Step { limit, weight, .. } = self.flows[id as usize].steps[at];
            let cell_id = self.cell(limit, group);
            let cell = &mut self.cells[cell_id as usize];
            let step = &mut self.flows[id as usize].steps[at];
            step.cell = cell_id;
            step.in_cell = cell.flows.len() as u32;
            cell.flows.push((id, at as u32));
            cell.add(weight);
            self.shift_bound(limit, weight * ceiling);
        }
    }

    fn leave(&mut self, id: FlowId) {
        let home = self.limit(self.flows[id as usize].group);
        home.members -= 1;
        let ceiling = home.ceiling;
        for at in 0..self.flows[id as usize].steps.len() {
            let Step { limit, weight, cell: cell_id, in_cell } = self.flows[id as usize].steps[at];
            self.shift_bound(limit, -weight * ceiling);
            let cell = &mut self.cells[cell_id as usize];
            cell.add(-weight);
            if let Some((other, step)) = swap_out(&mut cell.flows, in_cell) {
                self.flows[other as usize].steps[step as usize].in_cell = in_cell;
            } else if cell.flows.is_empty() {
                self.drop_cell(cell_id);
            }
        }
    }

    fn shift_bound(&mut self, id: LimitId, by: f64) {
        let limit = &mut self.limits[id as usize];
        limit.bound += by;
        if !limit.hot && limit.bound > limit.capacity {
            self.warming.push(id);
        }
    }

    /// The cell of a group on a limit, which is made if need be.
    fn cell(&mut self, limit: LimitId, group: LimitId) -> CellId {
        let fresh = self.cells.vacant_key() as CellId;
        let id = *self.cell_ids.entry([limit, group]).or_insert(fresh);
        if id == fresh {
            let &mut Limit { ref mut cells, hot, .. } = self.limit(limit);
            let in_limit = cells.len() as u32;
            cells.push(id);
            self.cells.insert(Cell { limit, group, weight: 0.0, lost: 0.0, flows: Vec::new(), in_limit, in_group: 0 });
            self.list_in_group(id, hot);
        }
        id
    }

    fn drop_cell(&mut self, id: CellId) {
        let Cell { limit, group, in_limit, .. } = self.cells[id as usize];
        self.unlist_in_group(id, self.limits[limit as usize].hot);
        self.cell_ids.remove(&[limit, group]);
        self.cells.remove(id as usize);
        let limit = &mut self.limits[limit as usize];
        if let Some(other) = swap_out(&mut limit.cells, in_limit) {
            self.cells[other as usize].in_limit = in_limit;
        } else if limit.cells.is_empty() {
            limit.bound = 0.0;
        }
    }

    fn list_in_group(&mut self, id: CellId, hot: bool) {
        let cell = &mut self.cells[id as usize];
        let list = &mut self.limits[cell.group as usize].footprint[usize::from(hot)];
        cell.in_group = list.len() as u32;
        list.push(id);
    }

    fn unlist_in_group(&mut self, id: CellId, hot: bool) {
        let Cell { group, in_group, .. } = self.cells[id as usize];
        if let Some(other) = swap_out(&mut self.limit(group).footprint[usize::from(hot)], in_group) {
            self.cells[other as usize].in_group = in_group;
        }
    }

    fn set_hot(&mut self, id: LimitId, hot: bool) {
        self.limit(id).hot = hot;
        for at in 0..self.limit(id).cells.len() {
            let cell = self.limit(id).cells[at];
            self.unlist_in_group(cell, !hot);
            self.list_in_group(cell, hot);
        }
    }

    fn heat(&mut self, id: LimitId) {
        if self.limits.get(id as usize).is_some_and(|limit| !limit.hot) {
            self.set_hot(id, true);
            self.changed.push(id);
        }
    }

    /// The cells of a limit, each with its group.
    fn load(&self, id: LimitId) -> impl Iterator<Item = (&Cell, &Limit)> {
        let cells = self.limits[id as usize].cells.iter().map(|&cell| &self.cells[cell as usize]);
        cells.map(|cell| (cell, &self.limits[cell.group as usize]))
    }

    fn renew_ceiling(&mut self, id: LimitId) {
        let group = self.limit(id);
        let rise = group.level * HEADROOM - group.ceiling;
        group.ceiling = group.level * HEADROOM;
        for at in 0..group.footprint[ON_COLD].len() {
            let Cell { limit, weight, .. } = self.cells[self.limits[id as usize].footprint[ON_COLD][at] as usize];
            self.shift_bound(limit, weight * rise);
        }
    }

    /// Brings the levels and the groups up to date.
    pub fn solve(&mut self) {
        self.reached.clear();
        loop {
            while let Some(limit) = self.warming.pop() {
                self.heat(limit);
            }
            if self.changed.is_empty() {
                break;
            }
            let first = self.reached.len();
            self.reach();
            self.fill(first);
            for at in first..self.reached.len() {
                let id = self.reached[at];
                if self.limit(id).members > 0 && self.limit(id).level > self.limit(id).ceiling {
                    self.renew_ceiling(id);
                }
            }
        }
        for at in 0..self.reached.len() {
            self.relax(self.reached[at]);
        }
    }

    /// Lowers a ceiling, or cools a limit, if it has room to spare.
    fn relax(&mut self, id: LimitId) {
        let limit = &self.limits[id as usize];
        if limit.members > 0 && limit.ceiling > limit.level * HEADROOM * HEADROOM {
            self.renew_ceiling(id);
        } else if limit.members == 0 && limit.hot {
            let bound = self.load(id).map(|(cell, group)| cell.weight * group.ceiling).sum();
            if bound < limit.capacity * COOL {
                self.limit(id).bound = bound;
                self.set_hot(id, false);
            }
        }
    }

    /// Adds to `reached` the changed limits, and all the hot ones that groups tie to them.
    fn reach(&mut self) {
        self.pass += 1;
        let pass = self.pass;
        let mut next = self.reached.len();
        loop {
            for id in self.changed.drain(..) {
                if let Some(limit) = self.limits.get_mut(id as usize).filter(|limit| limit.hot && limit.pass != pass) {
                    limit.pass = pass;
                    limit.fixed = false;
                    self.reached.push(id);
                }
            }
            let Some(limit) = self.reached.get(next).map(|&id| &self.limits[id as usize]) else { return };
            self.changed.extend(limit.cells.iter().map(|&cell| self.cells[cell as usize].group));
            self.changed.extend(limit.footprint[ON_HOT].iter().map(|&cell| self.cells[cell as usize].limit));
            next += 1;
        }
    }

    /// The level at which a limit fills, and its priority in the heap. Returns `None` if all the limit's flows are
    /// fixed.
    fn filling(&self, id: LimitId, at_least: f64) -> Option<(f64, u64)> {
        let limit = &self.limits[id as usize];
        let mut left: f64 = limit.capacity;
        let mut weight: f64 = 0.0;
        for (cell, group) in self.load(id) {
            left -= if group.fixed { cell.weight * group.level } else { 0.0 };
            weight += if group.fixed { 0.0 } else { cell.weight };
        }
        let level = (weight > 0.0).then(|| (left / weight).max(at_least))?;
        Some((level, (if limit.members > 0 { level } else { level * TIE }).to_bits()))
    }

    /// Solves the reached limits from `first` on. Fixing flows only raises the level at which other limits fill, so a
    /// limit's priority is checked again only when it comes to the top of the heap.
    fn fill(&mut self, first: usize) {
        let ranked =
            self.reached[first..].iter().filter_map(|&id| self.filling(id, 0.0).map(|(_, rank)| Reverse((rank, id))));
        let mut heap: BinaryHeap<Reverse<(u64, LimitId)>> = ranked.collect();
        let mut risen_to: f64 = 0.0;
        while let Some(Reverse((_, id))) = heap.pop() {
            let Some((level, rank)) = self.filling(id, risen_to) else { continue };
            if heap.peek().is_some_and(|&Reverse((next_rank, _))| next_rank < rank) {
                heap.push(Reverse((rank, id)));
                continue;
            }
            let others = self.load(id).filter(|(cell, group)| !group.fixed && cell.group != id);
            let joining: Vec<FlowId> = others.flat_map(|(cell, _)| &cell.flows).map(|&(flow, _)| flow).collect();
            for flow in joining {
                self.leave(flow);
                self.join(flow, id, level);
            }
            let limit = self.limit(id);
            limit.level = level;
            limit.fixed = true;
            risen_to = level;
        }
    }

    /// The groups that the last solving may have changed, and their levels.
    pub fn new_levels(&self) -> impl Iterator<Item = (LimitId, f64)> {
        let limits = self.reached.iter().map(|&id| (id, &self.limits[id as usize]));
        limits.filter(|(_, limit)| limit.members > 0).map(|(id, limit)| (id, limit.level))
    }

    /// The flows that are new or in a new group since the last call, and their groups.
    pub fn new_groups(&mut self) -> impl Iterator<Item = (FlowId, LimitId)> {
        let flows = self.regrouped.drain(..).map(|id| (id, &self.flows[id as usize]));
        flows.filter(|(_, flow)| !flow.steps.is_empty()).map(|(id, flow)| (id, flow.group))
    }
}

/// Removes an item, and returns the one that has taken its place.
fn swap_out<T: Copy>(list: &mut Vec<T>, at: u32) -> Option<T> {
    list.swap_remove(at as usize);
    list.get(at as usize).copied()
}

#[cfg(test)]
mod tests;
