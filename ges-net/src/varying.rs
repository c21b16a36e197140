//! The routes of a topology that has profiles. One without them pays nothing for these.

use std::ops::RangeInclusive;

use ges_core::fabric::{LinkStates, Map, RouteCache, RouteCost};
use ges_core::{Host, Profile, Time, nanos};

use crate::Topology;
use crate::routing::LinkId;

/// The profiles that bear on a message.
pub(crate) struct Exposure<'a> {
    pub topology: &'a Topology,
    pub ends: [Host; 2],
    /// The links of the route, and those of the route back if the message puts traffic on it.
    pub links: [&'a [LinkId]; 2],
}

impl Exposure<'_> {
    fn of_hosts(&self) -> impl Iterator<Item = &Profile> {
        self.ends.iter().filter_map(|&host| self.topology.hosts()[host].state_profile())
    }

    fn all(&self) -> impl Iterator<Item = &Profile> {
        let of_links = self.links.iter().copied().flatten().flat_map(|&link| self.topology.profiles().of(link));
        of_links.chain(self.of_hosts())
    }

    /// Whether a link or a host is down at any of these times.
    pub fn has_outage(&self, times: RangeInclusive<Time>) -> bool {
        let of_links = self.links.iter().copied().flatten().filter_map(|&link| self.topology.profiles().state(link));
        of_links.chain(self.of_hosts()).any(|profile| profile.first_zero(times.clone()).is_some())
    }

    /// The first entry of any profile after a time, or [`Time::MAX`].
    pub fn next_change(&self, time: Time) -> Time {
        self.all().map(|profile| profile.step(time).1).min().unwrap_or(Time::MAX)
    }
}

/// What a network says of a message that leaves at some time.
pub(crate) trait Timed: RouteCache {
    /// The cost of the message if nothing is down.
    fn cost_by_profiles(&self, ends: [Host; 2], bytes: u64, links: &LinkStates, time: Time) -> Option<RouteCost>;

    /// Whether a message puts traffic on the route back.
    fn uses_route_back(&self) -> bool;
}

struct VaryingRoutes<C> {
    topology: Topology,
    steady: C,
}

/// The cache for a network on this topology, whose routes are `steady` if it has no profiles.
pub(crate) fn route_cache<C: Timed + 'static>(topology: &Topology, steady: C) -> Box<dyn RouteCache> {
    if topology.varies() { Box::new(VaryingRoutes { topology: topology.clone(), steady }) } else { Box::new(steady) }
}

impl<C: Timed> RouteCache for VaryingRoutes<C> {
    fn cost(&mut self, from: Host, to: Host, bytes: u64, links: &LinkStates) -> Option<(RouteCost, f64)> {
        let (cost, loss) = self.steady.cost(from, to, bytes, links)?;
        let mut of_hosts = [from, to].into_iter().filter_map(|host| self.topology.hosts()[host].state_profile());
        let may_vary: bool = !self.topology.profiles().is_empty() || of_hosts.next().is_some();
        Some((if may_vary { RouteCost::Varying } else { cost }, loss))
    }

    fn cost_at(
        &mut self,
        from: Host,
        to: Host,
        bytes: u64,
        links: &LinkStates,
        time: Time,
    ) -> Option<(RouteCost, f64)> {
        let (mut cost, loss) = self.steady.cost(from, to, bytes, links)?;
        let mut routes: [Vec<LinkId>; 2] = Default::default();
        if !self.topology.profiles().is_empty() {
            cost = self.steady.cost_by_profiles([from, to], bytes, links, time)?;
            let back = self.steady.uses_route_back().then(|| self.topology.link_ids(to, from));
            routes = [self.topology.link_ids(from, to)?, back.flatten().unwrap_or_default()];
        }
        // The solver follows a flow from the end of its latency on.
        let delay: u64 = match cost {
            RouteCost::Shared(latency) => latency as u64,
            RouteCost::Direct(delay) | RouteCost::Broken(delay) => delay,
            RouteCost::Varying => 0,
        };
        let exposure = Exposure { topology: &self.topology, ends: [from, to], links: [&routes[0], &routes[1]] };
        let is_broken: bool = exposure.has_outage(time..=time.saturating_add(nanos(delay)));
        Some((if is_broken { RouteCost::Broken(delay) } else { cost }, loss))
    }

    fn is_cut(&mut self, from: Host, to: Host, links: &LinkStates) -> bool {
        self.steady.is_cut(from, to, links)
    }
}
