//! Follows flows from their beginning to their end.

use std::collections::BTreeSet;

use ges_core::fabric::{LinkChange, LinkStates, Solver};
use ges_core::{Host, Result, Time, wire};
use serde::{Deserialize, Serialize};

use super::arena::Arena;
use super::demand::Demand;
use super::lone::{LoneFlow, Pace, Paces};
use super::progress::Progress;
use super::sharing::{FlowId, Sharing};
use crate::routing::LinkId;
use crate::varying::Exposure;
use crate::{FlowModel, Topology};

#[derive(Serialize, Deserialize)]
struct Flow {
    ticket: u32,
    ends: [Host; 2],
    route: Vec<LinkId>,
    back: Vec<LinkId>,
    /// The work of one byte: a level times nanoseconds.
    per_byte: f64,
    /// The work that the flow has left, until the flow is solved for and `Progress` keeps track of it.
    unsolved: Option<f64>,
    /// When a profile next changes a link or a host of the flow. This follows from the time, so it is not stored.
    #[serde(skip)]
    next_change: Option<Time>,
}

impl Flow {
    fn exposure<'a>(&'a self, topology: &'a Topology) -> Exposure<'a> {
        Exposure { topology, ends: self.ends, links: [&self.route, &self.back] }
    }
}

/// A flow that was taken out before its end.
struct Remainder {
    ticket: u32,
    ends: [Host; 2],
    bytes: f64,
}

pub(super) struct FlowSolver {
    topology: Topology,
    model: FlowModel,
    states: LinkStates,
    now: f64,
    /// The flows are not keyed by ticket, since tickets depend on when the cores happened to send the flows, and so
    /// must not decide the order of any sum.
    flows: Arena<Flow>,
    /// The tickets of the flows that nothing limits, which end at once.
    unlimited: Vec<u32>,
    sharing: Sharing,
    progress: Progress,
    /// The time by which profiles are read, if the topology has any.
    time: Option<Time>,
    /// The flows that a profile is going to change, by the time of that.
    changing: BTreeSet<(Time, FlowId)>,
    /// The only flow, while it stays out of the sharing.
    lone: Option<LoneFlow>,
    paces: Paces,
}

impl FlowSolver {
    pub fn new(topology: Topology, model: FlowModel) -> Self {
        Self {
            time: topology.varies().then_some(Time::ZERO),
            changing: BTreeSet::new(),
            lone: None,
            paces: Paces::new(topology.hosts().len()),
            topology,
            model,
            states: LinkStates::default(),
            now: 0.0,
            flows: Arena::default(),
            unlimited: Vec::new(),
            sharing: Sharing::default(),
            progress: Progress::default(),
        }
    }

    /// Adds a flow. Returns false if it has no route, or a link or a host that it needs is down.
    fn add(&mut self, ticket: u32, ends: [Host; 2], bytes: f64) -> bool {
        let demand = Demand::new(&self.model, &self.topology, ends, self.topology.conditions(&self.states, self.time));
        let Some(demand) = demand.filter(|demand| !demand.route.iter().any(|&link| self.states.is_down(link))) else {
            return false;
        };
        let exposure = Exposure { topology: &self.topology, ends, links: [&demand.route, &demand.back] };
        if self.time.is_some_and(|time| exposure.has_outage(time..=time)) {
            return false;
        }
        if demand.most_alone().is_infinite() {
            self.unlimited.push(ticket);
            return true;
        }
        self.sharing.add(self.flows.vacant_key() as FlowId, &demand);
        let per_byte: f64 = self.per_byte(&demand);
        let unsolved = Some(bytes * per_byte);
        let id: usize = self.flows.insert(Flow {
            ticket,
            ends,
            route: demand.route,
            back: demand.back,
            per_byte,
            unsolved,
            next_change: None,
        });
        self.watch(id as FlowId);
        true
    }

    /// The pace of a new flow, if that can stay out of the sharing. The answer never depends on what the cache holds.
    fn lone_pace(&mut self, ends: [Host; 2]) -> Option<Pace> {
        let is_idle: bool = self.flows.len() == 0 && self.unlimited.is_empty() && self.sharing.is_settled();
        if !is_idle || self.time.is_some() {
            return None;
        }
        self.paces.get(ends, &self.states).or_else(|| {
            let demand = Demand::new(&self.model, &self.topology, ends, self.topology.conditions(&self.states, None))?;
            if demand.route.iter().any(|&link| self.states.is_down(link)) {
                return None;
            }
            let pace = Pace { per_byte: self.per_byte(&demand), level: self.sharing.level_alone(&demand)? };
            self.paces.set(ends, &self.states, pace);
            Some(pace)
        })
    }

    fn per_byte(&self, demand: &Demand) -> f64 {
        demand.penalty * 1e9 / self.model.bandwidth_factor
    }

    /// Has the lone flow join the sharing, as it would have when it began. Then sets the clock.
    fn share_from(&mut self, now: f64) {
        if let Some(flow) = self.lone.take() {
            self.now = flow.began;
            self.add(flow.ticket, flow.ends, flow.bytes);
            if flow.is_solved {
                self.solve();
            }
        }
        self.now = now;
    }

    /// Notes when a profile next changes a flow.
    fn watch(&mut self, id: FlowId) {
        let Some(time) = self.time else { return };
        let flow: &mut Flow = &mut self.flows[id as usize];
        flow.next_change = Some(flow.exposure(&self.topology).next_change(time)).filter(|next| *next < Time::MAX);
        self.changing.extend(flow.next_change.map(|next| (next, id)));
    }

    fn take(&mut self, id: FlowId) -> Flow {
        let flow: Flow = self.flows.remove(id as usize);
        self.sharing.remove(id);
        if let Some(next) = flow.next_change {
            self.changing.remove(&(next, id));
        }
        flow
    }

    /// Has flows begin anew with what they have left, since a bandwidth and a latency are part of a flow's penalty. Appends the
    /// tickets of those that cannot to `broken`.
    fn renew(&mut self, flows: Vec<FlowId>, broken: &mut Vec<u32>) {
        let remainders: Vec<Remainder> = flows.into_iter().map(|id| self.remove(id)).collect();
        for Remainder { ticket, ends, bytes } in remainders {
            let gets_through: bool = self.add(ticket, ends, bytes);
            if !gets_through {
                broken.push(ticket);
            }
        }
    }

    fn find(&self, is_wanted: impl Fn(&Flow) -> bool) -> Vec<FlowId> {
        self.flows.iter().filter(|(_, flow)| is_wanted(flow)).map(|(id, _)| id as FlowId).collect()
    }

    fn remove(&mut self, id: FlowId) -> Remainder {
        let flow: Flow = self.take(id);
        let work: f64 = flow.unsolved.unwrap_or_else(|| self.progress.remove(self.now, id));
        Remainder { ticket: flow.ticket, ends: flow.ends, bytes: work / flow.per_byte }
    }

    /// Whether a stored state fits the topology, and its parts agree with each other.
    fn is_consistent(&self) -> bool {
        let flows = || self.flows.iter().map(|(id, flow)| (id as FlowId, flow));
        self.flows.is_consistent()
            && flows().all(|(_, flow)| flow.ends.iter().all(|host| host.index() < self.topology.hosts().len()))
            && self.sharing.is_consistent(flows().map(|(id, _)| id))
            && self.progress.is_consistent(flows().filter(|(_, flow)| flow.unsolved.is_none()).map(|(id, _)| id))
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
    fn set_time(&mut self, time: Time) {
        self.time = self.time.and(Some(time));
    }

    fn begin(&mut self, now: f64, ticket: u32, from: Host, to: Host, bytes: u64) -> bool {
        self.share_from(now);
        self.lone = self.lone_pace([from, to]).map(|pace| LoneFlow::new(now, ticket, [from, to], bytes as f64, pace));
        self.lone.is_some() || self.add(ticket, [from, to], bytes as f64)
    }

    fn next_end(&mut self) -> Option<f64> {
        if let Some(flow) = &mut self.lone {
            flow.is_solved = true;
            return Some(flow.end);
        }
        if !self.unlimited.is_empty() {
            return Some(self.now);
        }
        self.solve();
        self.progress.next_end().map(|end| end.max(self.now))
    }

    fn end(&mut self, ended: &mut Vec<u32>) {
        if let Some(flow) = self.lone.take() {
            self.now = flow.end;
            return ended.push(flow.ticket);
        }
        if !self.unlimited.is_empty() {
            return ended.append(&mut self.unlimited);
        }
        self.now = self.next_end().unwrap_or(self.now);
        while let Some(id) = self.progress.take_ended(self.now) {
            ended.push(self.take(id).ticket);
        }
    }

    fn change(&mut self, now: f64, link: u32, change: LinkChange, broken: &mut Vec<u32>) {
        self.share_from(now);
        self.states.apply(link, change);
        let is_touched = |flow: &Flow| match change {
            LinkChange::Down(down) => down && flow.route.contains(&link),
            LinkChange::Bandwidth(_) => flow.route.contains(&link) || flow.back.contains(&link),
        };
        self.renew(self.find(is_touched), broken);
    }

    fn next_profile_change(&self) -> Time {
        self.changing.first().map_or(Time::MAX, |(time, _)| *time)
    }

    fn follow_profiles(&mut self, now: f64, broken: &mut Vec<u32>) {
        self.now = now;
        let due = self.changing.iter().take_while(|(time, _)| Some(*time) <= self.time);
        self.renew(due.map(|(_, id)| *id).collect(), broken);
    }

    fn fail_host(&mut self, now: f64, host: Host, broken: &mut Vec<u32>) {
        self.share_from(now);
        for id in self.find(|flow| flow.ends.contains(&host)) {
            broken.push(self.remove(id).ticket);
        }
    }

    fn save(&self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&(&self.states, self.now, &self.flows, &self.unlimited, &self.sharing, &self.progress), out)
    }

    fn save_lone_flow(&self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&self.lone, out)
    }

    fn load_lone_flow(&mut self, bytes: &mut &[u8]) -> Result<()> {
        self.lone = wire::read(bytes)?;
        Ok(())
    }

    fn load(&mut self, bytes: &mut &[u8]) -> Result<()> {
        (self.states, self.now, self.flows, self.unlimited, self.sharing, self.progress) =
            wire::read(bytes).map_err(|_| wire::unreadable())?;
        if !self.is_consistent() {
            return Err(wire::unreadable());
        }
        self.changing.clear();
        self.find(|_| true).into_iter().for_each(|id| self.watch(id));
        Ok(())
    }

    fn has_just(&self, tickets: &[u32]) -> bool {
        let mut own = Vec::from_iter(self.flows.iter().map(|(_, flow)| flow.ticket).chain(self.unlimited.clone()));
        own.extend(self.lone.map(|flow| flow.ticket));
        own.sort_unstable();
        let is_sound =
            |flow: LoneFlow| own.len() == 1 && flow.ends.iter().all(|host| host.index() < self.topology.hosts().len());
        own == tickets && self.lone.is_none_or(is_sound)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::LinkSpec;

    /// The ends of 2,000 flows, of which about half have the network to themselves for a while, and the number of lone ones.
    fn ends(allows_lone: bool) -> (Vec<(u32, u64)>, usize) {
        let link = LinkSpec::new(ges_core::millis(3)).bandwidth(7e8);
        let topology = Topology::torus(&[3, 3], link).unwrap();
        let mut solver = FlowSolver::new(topology, FlowModel::LV08);
        let mut rng = rand_xoshiro::Xoroshiro128PlusPlus::seed_from_u64(1);
        let (mut now, mut found, mut lone) = (0.0, Vec::new(), 0);
        for ticket in 0..2000 {
            now += rng.random_range(0.0..5e6);
            while let Some(end) = solver.next_end().filter(|end| *end <= now) {
                let mut ended = Vec::new();
                solver.end(&mut ended);
                found.extend(ended.into_iter().map(|ticket| (ticket, end.to_bits())));
            }
            let from = rng.random_range(0..9);
            let [from, to] = [from, (from + rng.random_range(1..9)) % 9].map(Host::from_index);
            assert!(solver.begin(now, ticket, from, to, rng.random_range(1..1_000_000)));
            lone += usize::from(solver.lone.is_some());
            if !allows_lone {
                solver.share_from(now);
            }
        }
        (found, lone)
    }

    #[test]
    fn a_lone_flow_ends_at_the_very_time_that_the_sharing_gives_it() {
        let ((quick, lone), (shared, _)) = (ends(true), ends(false));
        assert!((200..1800).contains(&lone) && quick.len() > 1990, "{lone} of {}", quick.len());
        assert_eq!(quick, shared);
    }
}
