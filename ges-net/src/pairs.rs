//! What one core remembers of the routes that it has used lately.

use ges_core::Host;
use ges_core::fabric::{LinkStates, Map};

use crate::Topology;
use crate::routing::LinkId;

/// The cache has 2 to the power of this many entries, whatever the number of hosts.
const BITS: u32 = 14;

/// A route, as its links are at one time.
#[derive(Clone, Copy, Default)]
pub(crate) struct Summary {
    /// In seconds.
    pub latency: f64,
    pub bandwidth: f64,
    /// The chance that any link loses a message.
    pub loss: f64,
    /// Whether any link is down.
    pub is_cut: bool,
    /// Whether any link is shared.
    pub is_shared: bool,
}

impl Summary {
    pub fn of(topology: &Topology, from: Host, to: Host, states: &LinkStates) -> Option<Self> {
        let add = |sum: Self, link: LinkId| {
            let info = &topology.all_links()[link as usize];
            Self {
                latency: sum.latency + info.latency,
                bandwidth: sum.bandwidth.min(states.new_bandwidth(link).unwrap_or(info.bandwidth)),
                loss: sum.loss + (1.0 - sum.loss) * info.loss,
                is_cut: sum.is_cut || states.is_down(link),
                is_shared: sum.is_shared || info.shared,
            }
        };
        Some(topology.link_ids(from, to)?.into_iter().fold(Self { bandwidth: f64::INFINITY, ..Self::default() }, add))
    }
}

pub(crate) struct Pairs {
    topology: Topology,
    /// A pair, the version of the links that its summary is of, and that.
    entries: Vec<Option<([Host; 2], u64, Summary)>>,
}

impl Pairs {
    pub fn new(topology: &Topology) -> Self {
        Self { topology: topology.clone(), entries: vec![None; 1 << BITS] }
    }

    #[inline]
    pub fn get(&mut self, from: Host, to: Host, states: &LinkStates) -> Option<Summary> {
        // With few hosts, each pair has a place of its own.
        let entry =
            &mut self.entries[(from.index().wrapping_mul(self.topology.hosts().len() | 1) + to.index()) % (1 << BITS)];
        match *entry {
            Some((pair, version, summary)) if pair == [from, to] && version == states.version() => Some(summary),
            _ => Some(entry.insert(([from, to], states.version(), Summary::of(&self.topology, from, to, states)?)).2),
        }
    }

    pub fn is_cut(&mut self, from: Host, to: Host, states: &LinkStates) -> bool {
        self.get(from, to, states).is_some_and(|summary| summary.is_cut)
    }
}

/// Seconds as whole nanoseconds. Too many give `u64::MAX`, which the core reports as an overflow of the clock.
#[inline]
pub(crate) fn nanoseconds(seconds: f64) -> u64 {
    (seconds * 1e9 + 0.5) as u64
}
