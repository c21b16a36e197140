//! Checks the consistency of a stored state, whose parts refer to each other by index.

use super::{Cell, CellId, FlowId, Sharing};

impl Sharing {
    /// Whether this holds exactly the `flows`, which must be sorted, and each reference has its counterpart.
    pub fn is_consistent(&self, flows: impl Iterator<Item = FlowId>) -> bool {
        let live = || (0..).zip(&self.flows).filter(|(_, flow)| !flow.steps.is_empty());
        let limits = || self.limits.iter().map(|(_, limit)| limit);
        let mut groups = Vec::from_iter(live().map(|(_, flow)| flow.group as usize));
        groups.sort_unstable();
        let members = self.limits.iter().flat_map(|(id, limit)| std::iter::repeat_n(id, limit.members));
        // Each cell is checked to be at the position that it records, so with equal counts these lists hold nothing
        // else.
        let listed = [
            limits().map(|limit| limit.cells.len()).sum(),
            limits().flat_map(|limit| &limit.footprint).map(Vec::len).sum(),
            self.cell_ids.len(),
        ];
        let steps: usize = live().map(|(_, flow)| flow.steps.len()).sum();
        // A limit belongs to one link, or is the cap of one flow.
        let caps = live().filter_map(|(_, flow)| flow.cap);
        let mut owned = Vec::from_iter(self.of_link.values().copied().chain(caps).map(|id| id as usize));
        owned.sort_unstable();
        self.limits.is_consistent()
            && self.cells.is_consistent()
            && flows.eq(live().map(|(id, _)| id))
            && members.eq(groups)
            && listed == [self.cells.len(); 3]
            && steps == self.cells.iter().map(|(_, cell)| cell.flows.len()).sum()
            && self.cells.iter().all(|(id, cell)| self.is_in_place(id as CellId, cell) == Some(true))
            && self.limits.iter().map(|(id, _)| id).eq(owned)
            && live().all(|(_, flow)| flow.cap.is_none_or(|cap| flow.steps.iter().any(|step| step.limit == cap)))
            && self.regrouped.iter().all(|&flow| (flow as usize) < self.flows.len())
    }

    fn is_in_place(&self, id: CellId, cell: &Cell) -> Option<bool> {
        let limit = self.limits.get(cell.limit as usize)?;
        let group = self.limits.get(cell.group as usize)?;
        let listed = [
            limit.cells.get(cell.in_limit as usize),
            group.footprint[usize::from(limit.hot)].get(cell.in_group as usize),
            self.cell_ids.get(&[cell.limit, cell.group]),
        ];
        let refers_back = |(at, &(flow, step)): (u32, &(FlowId, u32))| {
            let flow = self.flows.get(flow as usize).filter(|flow| flow.group == cell.group);
            let step = flow.and_then(|flow| flow.steps.get(step as usize));
            step.is_some_and(|step| (step.limit, step.cell, step.in_cell) == (cell.limit, id, at))
        };
        Some(listed == [Some(&id); 3] && !cell.flows.is_empty() && (0..).zip(&cell.flows).all(refers_back))
    }
}
