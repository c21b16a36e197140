//! What the core needs of a network that has links, which `ges-net` provides. Times are in nanoseconds.

use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::hosts::Host;
pub use super::reading::{FirstReading, GreatCircle, Reading};
use crate::{Result, Time};

/// A network with links, which can fail and be shared.
pub trait Fabric {
    /// The links and routes of the network.
    fn map(&self) -> &dyn Map;

    /// How far apart the hosts are. Without a layout, any two hosts are one lookahead apart.
    fn layout(&self) -> Option<&Layout>;

    /// Makes a cache of routes for one core.
    fn route_cache(&self) -> Box<dyn RouteCache>;

    /// Makes the solver that decides when [`RouteCost::Shared`] messages arrive, if the network has such messages. The
    /// lookahead is then at most half their latency.
    fn solver(&self) -> Option<Box<dyn Solver>>;

    /// Whether the network has a solver. This does not make one.
    fn has_solver(&self) -> bool;

    /// The numbers that distinguish this network from others on the same links.
    fn parameters(&self) -> Vec<f64>;
}

/// The links and routes of a network.
pub trait Map {
    /// All links. The number of a link is its position in this list.
    fn all_links(&self) -> &[LinkInfo];

    /// The numbers of the link with this name. A duplex link has two, one for each half.
    ///
    /// # Errors
    ///
    /// If there is no such link.
    fn find_link(&self, name: &str) -> Result<Range<u32>>;

    /// The numbers of the links on the route from one host to another, or `None` if there is no route.
    fn link_ids(&self, from: Host, to: Host) -> Option<Vec<u32>>;

    /// Whether any link loses messages at random.
    fn has_loss(&self) -> bool;

    /// Whether a profile ever takes a link down.
    fn has_state_profiles(&self) -> bool;

    /// A hash of the profiles of all links.
    fn fingerprint_of_profiles(&self) -> u64;

    /// The latency and the bandwidth of a link at a time, by its profiles.
    fn link_at(&self, link: u32, time: Time) -> [f64; 2];

    /// A hash of the links' rates of loss, and of everything that routes are computed from.
    fn fingerprint(&self) -> u64;
}

/// A link of a topology. A duplex link is two of these.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkInfo {
    /// The name of the link.
    pub name: Box<str>,
    /// The latency, in seconds.
    pub latency: f64,
    /// The bandwidth at the start of a run, in bytes per second. It is infinite if it is not known.
    pub bandwidth: f64,
    /// Whether the flows on the link share its bandwidth. Otherwise each flow gets all of it.
    pub shared: bool,
    /// The probability, from 0 to 1, that the link loses a call or a reply.
    pub loss: f64,
}

impl LinkInfo {
    #[doc(hidden)]
    #[must_use]
    pub fn new(name: &str, latency: f64, bandwidth: f64, shared: bool) -> Self {
        Self { name: name.into(), latency, bandwidth, shared, loss: 0.0 }
    }

    /// Whether a link can have this bandwidth. The bound keeps the arithmetic of sharing finite.
    #[doc(hidden)]
    #[must_use]
    pub fn is_bandwidth(bandwidth: f64) -> bool {
        bandwidth >= 1e-30
    }
}

/// An order of the hosts in which the latency between any two is at least the widest gap between them.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// All hosts, in that order.
    pub order: Vec<Host>,
    /// The gap between each host and the next.
    pub gaps: Vec<Gap>,
}

/// A boundary between two neighbours in a [`Layout`].
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    /// The least latency between a host on one side and a host on the other, or `u64::MAX` if nothing connects the
    /// sides.
    pub width: u64,
    /// Two hosts that have this latency.
    pub ends: [Host; 2],
}

/// How a message travels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RouteCost {
    /// The message takes this long, regardless of other traffic.
    Direct(u64),
    /// After this latency, the message becomes a flow of the [`Solver`].
    Shared(f64),
    /// The cost depends on the time, so [`RouteCache::cost_at`] has it.
    Varying,
    /// After this long the message is dropped, since a profile has taken a link or a host down on its way.
    Broken(u64),
}

/// Finds the routes of one core's messages. No answer may depend on what has been cached.
pub trait RouteCache {
    /// Returns the cost of a message and the probability that its route loses it, or `None` if there is no route.
    fn cost(&mut self, from: Host, to: Host, bytes: u64, links: &LinkStates) -> Option<(RouteCost, f64)>;

    /// As [`cost`](Self::cost), for a message that leaves at this time. It is never [`RouteCost::Varying`].
    fn cost_at(
        &mut self,
        from: Host,
        to: Host,
        bytes: u64,
        links: &LinkStates,
        _time: Time,
    ) -> Option<(RouteCost, f64)> {
        self.cost(from, to, bytes, links)
    }

    /// Whether the model has taken a link of the route down.
    fn is_cut(&mut self, from: Host, to: Host, links: &LinkStates) -> bool;
}

/// Divides the bandwidth of links among flows, which it identifies by ticket. The times that it is given may decrease
/// only while it has no flow.
pub trait Solver {
    /// Sets the simulated time by which profiles are read. This comes before each other operation of a new time.
    fn set_time(&mut self, time: Time);

    /// Adds a flow. Returns false if a link of its route is down, or a profile has one of its hosts down.
    fn begin(&mut self, now: f64, ticket: u32, from: Host, to: Host, bytes: u64) -> bool;

    /// When the next flow will end, if nothing else happens.
    fn next_end(&mut self) -> Option<f64>;

    /// Removes the flows that end at [`next_end`](Self::next_end), and appends their tickets to `ended`.
    fn end(&mut self, ended: &mut Vec<u32>);

    /// Changes a link. The flows that this breaks are removed, and their tickets are appended to `broken`.
    fn change(&mut self, now: f64, link: u32, change: LinkChange, broken: &mut Vec<u32>);

    /// The next time at which a profile changes a link or a host of some flow, or [`Time::MAX`].
    fn next_profile_change(&self) -> Time;

    /// Makes the changes of the profiles that are due, as [`change`](Self::change) does.
    fn follow_profiles(&mut self, now: f64, broken: &mut Vec<u32>);

    /// Removes the flows from and to a host, and appends their tickets to `broken`.
    fn fail_host(&mut self, now: f64, host: Host, broken: &mut Vec<u32>);

    /// Appends the solver's state, exactly to the last bit.
    ///
    /// # Errors
    ///
    /// If the state cannot be serialised.
    fn save(&self, out: &mut Vec<u8>) -> Result<()>;

    /// Reads the solver's state off the front of `bytes`.
    ///
    /// # Errors
    ///
    /// If `bytes` hold no state.
    fn load(&mut self, bytes: &mut &[u8]) -> Result<()>;

    /// Appends the flow that has the network to itself, if there is one. A checkpoint of format 1 has no such record.
    ///
    /// # Errors
    ///
    /// If the flow cannot be serialised.
    fn save_lone_flow(&self, out: &mut Vec<u8>) -> Result<()>;

    /// Reads that record off the front of `bytes`.
    ///
    /// # Errors
    ///
    /// If `bytes` hold none.
    fn load_lone_flow(&mut self, bytes: &mut &[u8]) -> Result<()>;

    /// Whether the flows that were loaded are those of `tickets`, which is sorted.
    fn has_just(&self, tickets: &[u32]) -> bool;
}

/// What a model does to a link.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum LinkChange {
    /// The link fails (`true`) or recovers (`false`).
    Down(bool),
    /// The link gets this bandwidth, in bytes per second.
    Bandwidth(f64),
}

/// How the links differ from their state at the start of the run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LinkStates {
    changed: FxHashMap<u32, LinkState>,
    /// The number of links that are down.
    down: usize,
    version: u64,
}

/// The state of a link that has been changed.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct LinkState {
    is_down: bool,
    new_bandwidth: Option<f64>,
}

impl LinkStates {
    /// Applies a change to a link.
    pub fn apply(&mut self, link: u32, change: LinkChange) {
        let state = self.changed.entry(link).or_default();
        self.down -= usize::from(state.is_down);
        match change {
            LinkChange::Down(down) => state.is_down = down,
            LinkChange::Bandwidth(bandwidth) => state.new_bandwidth = Some(bandwidth),
        }
        self.down += usize::from(state.is_down);
        self.version += 1;
    }

    /// The number of changes so far.
    #[must_use]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Whether any link is down.
    #[must_use]
    pub fn any_down(&self) -> bool {
        self.down > 0
    }

    /// Whether a link is down.
    #[must_use]
    pub fn is_down(&self, link: u32) -> bool {
        self.any_down() && self.changed.get(&link).is_some_and(|state| state.is_down)
    }

    /// The bandwidth of a link, if it was changed.
    #[must_use]
    pub fn new_bandwidth(&self, link: u32) -> Option<f64> {
        self.changed.get(&link)?.new_bandwidth
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_fails_twice_recovers_at_once_and_keeps_its_bandwidth() {
        let mut links = LinkStates::default();
        for change in [LinkChange::Down(true), LinkChange::Bandwidth(5.0), LinkChange::Down(true)] {
            links.apply(3, change);
        }
        assert!(links.is_down(3) && !links.is_down(4));
        links.apply(3, LinkChange::Down(false));
        assert!(!links.any_down());
        assert_eq!((links.new_bandwidth(3), links.new_bandwidth(4), links.version()), (Some(5.0), None, 4));
    }
}
