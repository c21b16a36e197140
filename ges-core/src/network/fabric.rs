//! What the core needs of a network that has links, which `ges-net` provides. Times are in nanoseconds.

use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::hosts::Host;
pub use super::reading::{FirstReading, GreatCircle, Reading};
use crate::Result;

/// A network with links, which can fail and be shared.
pub trait Fabric {
    /// Its links and routes.
    fn map(&self) -> &dyn Map;

    /// How far its hosts are apart. Without one, any two are a lookahead apart.
    fn layout(&self) -> Option<&Layout>;

    /// What one core asks about its messages.
    fn route_cache(&self) -> Box<dyn RouteCache>;

    /// What decides when [`RouteCost::Shared`] messages arrive, if it has those. The lookahead is then at most half
    /// their latency.
    fn solver(&self) -> Option<Box<dyn Solver>>;

    /// Whether it has one, without making it.
    fn has_solver(&self) -> bool;

    /// The numbers that tell it from other networks on the same links.
    fn parameters(&self) -> Vec<f64>;
}

/// Links and routes.
pub trait Map {
    /// Each link has its position as its number.
    fn all_links(&self) -> &[LinkInfo];

    /// The link with a name, or both halves of a duplex link.
    ///
    /// # Errors
    ///
    /// If there is none.
    fn find_link(&self, name: &str) -> Result<Range<u32>>;

    /// The links from one host to another.
    fn link_ids(&self, from: Host, to: Host) -> Option<Vec<u32>>;

    /// Whether any link loses messages at random.
    fn has_loss(&self) -> bool;

    /// A hash of the losses of the links, and of all that routes are made of.
    fn fingerprint(&self) -> u64;
}

/// A link of a topology. A duplex link is two of these.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkInfo {
    /// Its name.
    pub name: Box<str>,
    /// In seconds.
    pub latency: f64,
    /// In bytes per second, at the start of a run. It is infinite if it is not known.
    pub bandwidth: f64,
    /// Whether its flows share that bandwidth, or each has it to itself.
    pub shared: bool,
    /// The chance that it loses a call or a reply, from 0 to 1.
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

/// The hosts in a row, such that no two are closer than the widest gap between them.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// Every host.
    pub order: Vec<Host>,
    /// Between each host and the next.
    pub gaps: Vec<Gap>,
}

/// The least latency between the hosts on its two sides.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    /// `u64::MAX` if nothing connects them.
    pub width: u64,
    /// The two hosts that are this close.
    pub ends: [Host; 2],
}

/// How a message travels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RouteCost {
    /// It takes this long, whatever else is on its way.
    Direct(u64),
    /// After this latency it is a flow of the [`Solver`].
    Shared(f64),
}

/// Finds the ways of one core's messages. What it caches never shows in an answer.
pub trait RouteCache {
    /// How a message travels, and the chance that its route loses it. `None` if there is no route.
    fn cost(&mut self, from: Host, to: Host, bytes: u64, links: &LinkStates) -> Option<(RouteCost, f64)>;

    /// Whether a link of the route is down.
    fn is_cut(&mut self, from: Host, to: Host, links: &LinkStates) -> bool;
}

/// Shares links among flows, which it knows by ticket. The times that it is given go back only when it has no flow.
pub trait Solver {
    /// Adds a flow. False if a link of its route is down.
    fn begin(&mut self, now: f64, ticket: u32, from: Host, to: Host, bytes: u64) -> bool;

    /// When the next flow will end, if nothing else happens.
    fn next_end(&mut self) -> Option<f64>;

    /// Takes out the flows that end at [`next_end`](Self::next_end).
    fn end(&mut self, ended: &mut Vec<u32>);

    /// Changes a link, and takes out the flows that this breaks.
    fn change(&mut self, now: f64, link: u32, change: LinkChange, broken: &mut Vec<u32>);

    /// Appends its state, to the last bit.
    ///
    /// # Errors
    ///
    /// Those of serialising.
    fn save(&self, out: &mut Vec<u8>) -> Result<()>;

    /// Takes the state that `bytes` begin with.
    ///
    /// # Errors
    ///
    /// If they hold none, or one with other flows than those of `tickets`, which are in order.
    fn load(&mut self, bytes: &mut &[u8], tickets: &[u32]) -> Result<()>;
}

/// What a model does to a link.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum LinkChange {
    /// It fails, or (`false`) recovers.
    Down(bool),
    /// In bytes per second.
    Bandwidth(f64),
}

/// How the links differ from those at the start.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LinkStates {
    /// Whether each is down, and its new bandwidth.
    changed: FxHashMap<u32, (bool, Option<f64>)>,
    down: usize,
    version: u64,
}

impl LinkStates {
    /// Makes a change.
    pub fn apply(&mut self, link: u32, change: LinkChange) {
        let state = self.changed.entry(link).or_default();
        self.down -= usize::from(state.0);
        match change {
            LinkChange::Down(down) => state.0 = down,
            LinkChange::Bandwidth(bandwidth) => state.1 = Some(bandwidth),
        }
        self.down += usize::from(state.0);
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
        self.any_down() && self.changed.get(&link).is_some_and(|state| state.0)
    }

    /// The bandwidth of a link, if it was changed.
    #[must_use]
    pub fn new_bandwidth(&self, link: u32) -> Option<f64> {
        self.changed.get(&link)?.1
    }
}
