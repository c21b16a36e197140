//! The network in which a message has its route to itself.

use std::sync::Arc;
use std::time::Duration;

use ges_core::fabric::{Fabric, FirstReading, Layout, LinkStates, Map, RouteCache, RouteCost, Solver};
use ges_core::{Host, Hosts, Lookahead, Message, Network, Time};

use crate::Topology;
use crate::pairs::{Pairs, Summary, nanoseconds};
use crate::varying::{self, Timed};

/// A network in which a message takes the latency of its route, plus its size over the narrowest link.
///
/// Messages do not slow each other down. The lookahead is that of the best cut of the topology in two.
#[derive(Clone, Debug)]
pub struct Routed(Topology);

impl Routed {
    /// The network on a topology.
    #[must_use]
    pub fn new(topology: Topology) -> Self {
        Self(topology)
    }

    /// The topology of this network.
    #[must_use]
    pub fn topology(&self) -> &Topology {
        &self.0
    }
}

#[inline]
fn delay(route: Summary, bytes: u64) -> u64 {
    nanoseconds(route.latency + bytes as f64 / route.bandwidth)
}

impl Network for Routed {
    fn delay(&self, message: &Message) -> Option<Duration> {
        let route = Summary::of(&self.0, [message.from, message.to], &LinkStates::default(), None)?;
        Some(Duration::from_nanos(delay(route, message.bytes)))
    }

    fn lookahead(&self) -> Lookahead {
        let gaps = self.0.layout().gaps.iter().filter(|gap| gap.width < u64::MAX);
        match gaps.min_by_key(|gap| std::cmp::Reverse(gap.width)) {
            Some(widest) => widest.lookahead(self),
            None => Lookahead::new(Duration::ZERO, "a topology in which no two hosts are linked"),
        }
    }

    fn hosts(&self) -> Option<&Hosts> {
        Some(self.0.hosts())
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings_under(None)
    }

    fn fabric(&self) -> Option<&dyn Fabric> {
        Some(self)
    }

    fn first_reading(&self) -> Option<FirstReading<Arc<dyn Network>>> {
        Some(self.0.first_reading()?.map(|topology| Arc::new(Self(topology)) as Arc<dyn Network>))
    }
}

impl Fabric for Routed {
    fn map(&self) -> &dyn Map {
        &self.0
    }

    fn layout(&self) -> Option<&Layout> {
        Some(self.0.layout())
    }

    fn route_cache(&self) -> Box<dyn RouteCache> {
        varying::route_cache(&self.0, Pairs::new(&self.0))
    }

    fn solver(&self) -> Option<Box<dyn Solver>> {
        None
    }

    fn has_solver(&self) -> bool {
        false
    }

    fn parameters(&self) -> Vec<f64> {
        Vec::new()
    }
}

impl RouteCache for Pairs {
    fn cost(&mut self, from: Host, to: Host, bytes: u64, links: &LinkStates) -> Option<(RouteCost, f64)> {
        let route = self.get(from, to, links)?;
        Some((RouteCost::Direct(delay(route, bytes)), route.loss))
    }

    fn is_cut(&mut self, from: Host, to: Host, links: &LinkStates) -> bool {
        Self::is_cut(self, from, to, links)
    }
}

impl Timed for Pairs {
    fn cost_by_profiles(&self, ends: [Host; 2], bytes: u64, links: &LinkStates, time: Time) -> Option<RouteCost> {
        Some(RouteCost::Direct(delay(Summary::of(&self.topology, ends, links, Some(time))?, bytes)))
    }

    fn uses_route_back(&self) -> bool {
        false
    }
}
