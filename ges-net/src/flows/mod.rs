//! The networks in which messages share bandwidth.

mod arena;
mod demand;
mod lone;
mod progress;
mod sharing;
mod solver;
mod tournament;

use std::sync::Arc;
use std::time::Duration;

use demand::Demand;
use ges_core::fabric::{Fabric, FirstReading, Gap, Layout, LinkStates, Map, RouteCache, RouteCost, Solver};
use ges_core::{Host, Hosts, Lookahead, Message, Network, Result, Time};

use crate::pairs::{Pairs, Summary, nanoseconds};
use crate::routing::Walk;
use crate::varying::{self, Timed};
use crate::{FlowModel, Topology};

/// A network in which each message is a flow. It waits out its latency, and then shares its links with the other flows
/// by weighted max-min fairness.
///
/// The lookahead is half the shortest such wait. One core solves the sharing for all.
#[derive(Clone, Debug)]
pub struct Flows {
    topology: Topology,
    model: FlowModel,
    /// The pair of hosts with the least latency for a flow. Both ends may be one host.
    closest: Option<Gap>,
}

impl Flows {
    /// The network with [`FlowModel::CM02`].
    #[must_use]
    pub fn cm02(topology: Topology) -> Self {
        Self::unchecked(topology, FlowModel::CM02)
    }

    /// The network with [`FlowModel::LV08`].
    #[must_use]
    pub fn lv08(topology: Topology) -> Self {
        Self::unchecked(topology, FlowModel::LV08)
    }

    /// The network with a model of one's own calibration.
    ///
    /// # Errors
    ///
    /// If a parameter is out of its range.
    pub fn new(topology: Topology, model: FlowModel) -> Result<Self> {
        model.validate().map(|()| Self::unchecked(topology, model))
    }

    fn unchecked(topology: Topology, model: FlowModel) -> Self {
        let to_itself = topology.hosts().iter().filter_map(|host| {
            let Walk { links, latency } = topology.walk(host, host)?;
            let least: f64 = links.iter().fold(latency, |sum, &link| sum + topology.least_latency(link));
            let is_shared: bool = links.iter().any(|&link| topology.all_links()[link as usize].shared);
            is_shared.then_some(Gap { width: nanoseconds(least), ends: [host; 2] })
        });
        let gaps = topology.layout().gaps.iter().copied().filter(|gap| gap.width < u64::MAX);
        let closest = gaps.chain(to_itself).min_by_key(|gap| gap.width);
        Self { topology, model, closest }
    }

    /// The topology of this network.
    #[must_use]
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The flow model of this network.
    #[must_use]
    pub fn model(&self) -> FlowModel {
        self.model
    }

    /// The lookahead: half the least latency phase, in nanoseconds. A flow with no latency is given 2 ns, so this is
    /// never zero.
    fn lead(&self) -> u64 {
        (self.closest.map_or(0.0, |gap| gap.width as f64 * self.model.latency_factor / 2.0) as u64).max(1)
    }

    /// The nanoseconds that a flow takes with the network to itself.
    fn alone(&self, ends: [Host; 2], bytes: u64, states: &LinkStates, time: Option<Time>) -> Option<u64> {
        let demand = Demand::new(&self.model, &self.topology, ends, self.topology.conditions(states, time))?;
        let transfer = bytes as f64 / (self.model.bandwidth_factor * demand.most_alone());
        Some(nanoseconds(self.model.latency_factor * demand.latency + transfer))
    }

    /// The cost of a message on a route.
    #[inline]
    fn cost(
        &self,
        route: Summary,
        ends: [Host; 2],
        bytes: u64,
        states: &LinkStates,
        time: Option<Time>,
    ) -> Option<RouteCost> {
        if ends[0] == ends[1] && !route.is_shared {
            // A loopback touches no other flow, and as a flow it would leave the solver almost no lookahead.
            return self.alone(ends, bytes, states, time).map(RouteCost::Direct);
        }
        let latency: f64 = (self.model.latency_factor * route.latency * 1e9).max(2.0 * self.lead() as f64);
        Some(if bytes == 0 { RouteCost::Direct(latency.round() as u64) } else { RouteCost::Shared(latency) })
    }
}

impl Network for Flows {
    /// The time that the message takes if it is the only one.
    fn delay(&self, message: &Message) -> Option<Duration> {
        let least = if message.from == message.to { 0 } else { self.lead().saturating_mul(2) };
        let delay = self.alone([message.from, message.to], message.bytes, &LinkStates::default(), None)?;
        Some(Duration::from_nanos(delay.max(least)))
    }

    fn lookahead(&self) -> Lookahead {
        let cause = match self.closest {
            Some(gap) => format!("half the latency phase of a flow over {}", gap.lookahead(self).link()),
            None => "a topology in which no two hosts are linked".to_owned(),
        };
        Lookahead::new(Duration::from_nanos(self.lead()), cause)
    }

    fn hosts(&self) -> Option<&Hosts> {
        Some(self.topology.hosts())
    }

    fn warnings(&self) -> Vec<String> {
        let links = self.topology.links();
        let is_unlimited = !links.is_empty() && links.iter().all(|link| link.bandwidth.is_infinite());
        let own =
            is_unlimited.then(|| "no link has a known bandwidth, so flows do not slow each other down".to_owned());
        self.topology.warnings_under(Some(self.model)).into_iter().chain(own).collect()
    }

    fn fabric(&self) -> Option<&dyn Fabric> {
        Some(self)
    }

    fn first_reading(&self) -> Option<FirstReading<Arc<dyn Network>>> {
        Some(
            self.topology
                .first_reading()?
                .map(|topology| Arc::new(Self::unchecked(topology, self.model)) as Arc<dyn Network>),
        )
    }
}

impl Fabric for Flows {
    fn map(&self) -> &dyn Map {
        &self.topology
    }

    fn layout(&self) -> Option<&Layout> {
        None
    }

    fn route_cache(&self) -> Box<dyn RouteCache> {
        varying::route_cache(
            &self.topology,
            FlowRouteCache { network: self.clone(), pairs: Pairs::new(&self.topology) },
        )
    }

    fn solver(&self) -> Option<Box<dyn Solver>> {
        Some(Box::new(solver::FlowSolver::new(self.topology.clone(), self.model)))
    }

    fn has_solver(&self) -> bool {
        true
    }

    fn parameters(&self) -> Vec<f64> {
        let FlowModel { latency_factor, bandwidth_factor, weight_s, gamma, cross_traffic } = self.model;
        vec![latency_factor, bandwidth_factor, weight_s, gamma, cross_traffic]
    }
}

struct FlowRouteCache {
    network: Flows,
    pairs: Pairs,
}

impl RouteCache for FlowRouteCache {
    fn cost(&mut self, from: Host, to: Host, bytes: u64, links: &LinkStates) -> Option<(RouteCost, f64)> {
        let route = self.pairs.get(from, to, links)?;
        Some((self.network.cost(route, [from, to], bytes, links, None)?, route.loss))
    }

    fn is_cut(&mut self, from: Host, to: Host, links: &LinkStates) -> bool {
        self.pairs.is_cut(from, to, links)
    }
}

impl Timed for FlowRouteCache {
    fn cost_by_profiles(&self, ends: [Host; 2], bytes: u64, links: &LinkStates, time: Time) -> Option<RouteCost> {
        let route = Summary::of(&self.network.topology, ends, links, Some(time))?;
        self.network.cost(route, ends, bytes, links, Some(time))
    }

    fn uses_route_back(&self) -> bool {
        self.network.model.cross_traffic > 0.0
    }
}
