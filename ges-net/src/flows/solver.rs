//! Follows flows from their beginning to their end.

use ges_core::fabric::{LinkChange, LinkStates, Solver};
use ges_core::{Host, Result, wire};
use serde::{Deserialize, Serialize};

use super::arena::Arena;
use super::demand::Demand;
use super::progress::Progress;
use super::sharing::{FlowId, Sharing};
use crate::routing::LinkId;
use crate::{FlowModel, Topology};

#[derive(Serialize, Deserialize)]
struct Flow {
    ticket: u32,
    ends: [Host; 2],
    route: Vec<LinkId>,
    back: Vec<LinkId>,
    /// The work of one byte: a level times nanoseconds.
    per_byte: f64,
    /// The work that it has left, until it is solved for and `Progress` has it.
    unsolved: Option<f64>,
}

pub(super) struct FlowSolver {
    topology: Topology,
    model: FlowModel,
    states: LinkStates,
    now: f64,
    /// Not by ticket: those depend on when the cores happened to send the flows, and must not order any sum.
    flows: Arena<Flow>,
    /// The tickets of the flows that nothing limits, which end at once.
    unlimited: Vec<u32>,
    sharing: Sharing,
    progress: Progress,
}

impl FlowSolver {
    pub fn new(topology: Topology, model: FlowModel) -> Self {
        let (states, flows, unlimited, sharing, progress) = Default::default();
        Self { topology, model, states, now: 0.0, flows, unlimited, sharing, progress }
    }

    /// False if it cannot get through.
    fn add(&mut self, ticket: u32, [from, to]: [Host; 2], bytes: f64) -> bool {
        let demand = Demand::new(&self.model, &self.topology, from, to, &self.states);
        let Some(demand) = demand.filter(|demand| !demand.route.iter().any(|&link| self.states.is_down(link))) else {
            return false;
        };
        if demand.most_alone().is_infinite() {
            self.unlimited.push(ticket);
            return true;
        }
        self.sharing.add(self.flows.vacant_key() as FlowId, &demand);
        let per_byte = demand.penalty * 1e9 / self.model.bandwidth_factor;
        let (route, back, unsolved) = (demand.route, demand.back, Some(bytes * per_byte));
        self.flows.insert(Flow { ticket, ends: [from, to], route, back, per_byte, unsolved });
        true
    }

    /// Returns its ticket, its ends, and the bytes that it had left.
    fn remove(&mut self, id: FlowId) -> (u32, [Host; 2], f64) {
        let flow = self.flows.remove(id as usize);
        self.sharing.remove(id);
        (flow.ticket, flow.ends, flow.unsolved.unwrap_or_else(|| self.progress.remove(self.now, id)) / flow.per_byte)
    }

    /// Whether a stored state fits the topology, and its parts each other.
    fn is_whole(&self) -> bool {
        let flows = || self.flows.iter().map(|(id, flow)| (id as FlowId, flow));
        self.flows.is_whole()
            && flows().all(|(_, flow)| flow.ends.iter().all(|host| host.index() < self.topology.hosts().len()))
            && self.sharing.is_whole(flows().map(|(id, _)| id))
            && self.progress.is_whole(flows().filter(|(_, flow)| flow.unsolved.is_none()).map(|(id, _)| id))
    }

    fn solve(&mut self) {
        self.sharing.solve();
        for (group, level) in self.sharing.new_levels() {
            self.progress.set_level(self.now, group, level);
        }
        for (id, group) in self.sharing.new_groups() {
            let work = self.flows[id as usize].unsolved.take().unwrap_or_else(|| self.progress.remove(self.now, id));
            self.progress.insert(self.now, id, group, work);
        }
    }
}

impl Solver for FlowSolver {
    fn begin(&mut self, now: f64, ticket: u32, from: Host, to: Host, bytes: u64) -> bool {
        self.now = now;
        self.add(ticket, [from, to], bytes as f64)
    }

    fn next_end(&mut self) -> Option<f64> {
        if !self.unlimited.is_empty() {
            return Some(self.now);
        }
        self.solve();
        self.progress.next_end().map(|end| end.max(self.now))
    }

    fn end(&mut self, ended: &mut Vec<u32>) {
        if !self.unlimited.is_empty() {
            return ended.append(&mut self.unlimited);
        }
        self.now = self.next_end().unwrap_or(self.now);
        while let Some(id) = self.progress.take_ended(self.now) {
            self.sharing.remove(id);
            ended.push(self.flows.remove(id as usize).ticket);
        }
    }

    fn change(&mut self, now: f64, link: u32, change: LinkChange, broken: &mut Vec<u32>) {
        self.now = now;
        self.states.apply(link, change);
        let is_touched = |flow: &Flow| match change {
            LinkChange::Down(down) => down && flow.route.contains(&link),
            LinkChange::Bandwidth(_) => flow.route.contains(&link) || flow.back.contains(&link),
        };
        let touched: Vec<_> = self.flows.iter().filter(|(_, flow)| is_touched(flow)).map(|(id, _)| id).collect();
        // A bandwidth is part of a flow's penalty, so the flows begin anew with what they have left.
        let rests: Vec<_> = touched.into_iter().map(|id| self.remove(id as FlowId)).collect();
        broken.extend(
            rests.into_iter().filter(|&(ticket, ends, bytes)| !self.add(ticket, ends, bytes)).map(|rest| rest.0),
        );
    }

    fn save(&self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&(&self.states, self.now, &self.flows, &self.unlimited, &self.sharing, &self.progress), out)
    }

    fn load(&mut self, bytes: &mut &[u8], tickets: &[u32]) -> Result<()> {
        (self.states, self.now, self.flows, self.unlimited, self.sharing, self.progress) =
            wire::read(bytes).map_err(|_| wire::unreadable())?;
        let mut own = Vec::from_iter(self.flows.iter().map(|(_, flow)| flow.ticket).chain(self.unlimited.clone()));
        own.sort_unstable();
        if own == tickets && self.is_whole() { Ok(()) } else { Err(wire::unreadable()) }
    }
}
