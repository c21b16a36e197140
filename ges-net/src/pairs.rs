//! One core's cache of the routes that it has used lately.

use ges_core::fabric::{LinkStates, Map};
use ges_core::{Host, Time};

use crate::Topology;
use crate::routing::{LinkId, Walk};
use crate::topology::profiles::Conditions;

/// The cache has so many entries for each host, rounded up to a power of two, within these bounds.
const ENTRIES_PER_HOST: usize = 4;
const LEAST_ENTRIES: usize = 1 << 14;
const MOST_ENTRIES: usize = 1 << 16;

/// The totals of a route, for one state of its links.
#[derive(Clone, Copy, Default)]
pub(crate) struct Summary {
    /// The latency of the route, in seconds.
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
    /// The totals at a time, or without one those of the declared values.
    pub fn of(topology: &Topology, [from, to]: [Host; 2], states: &LinkStates, time: Option<Time>) -> Option<Self> {
        let conditions: Conditions<'_> = topology.conditions(states, time);
        let add = |sum: Self, link: LinkId| {
            let info = &topology.all_links()[link as usize];
            Self {
                latency: sum.latency + conditions.latency(link),
                bandwidth: sum.bandwidth.min(conditions.bandwidth(link)),
                loss: sum.loss + (1.0 - sum.loss) * info.loss,
                is_cut: sum.is_cut || states.is_down(link),
                is_shared: sum.is_shared || info.shared,
            }
        };
        let Walk { links, latency } = topology.walk(from, to)?;
        Some(links.into_iter().fold(Self { latency, bandwidth: f64::INFINITY, ..Self::default() }, add))
    }
}

#[derive(Clone, Copy)]
struct Entry {
    pair: [Host; 2],
    /// The version of the link states for which `summary` was computed.
    version: u64,
    summary: Summary,
}

/// A direct-mapped cache of summaries, by pair of hosts.
pub(crate) struct Pairs {
    pub topology: Topology,
    entries: Vec<Option<Entry>>,
    /// The distance between the entries of two neighbouring sources, which is odd.
    stride: usize,
}

impl Pairs {
    pub fn new(topology: &Topology) -> Self {
        let entries: usize =
            (ENTRIES_PER_HOST * topology.hosts().len()).next_power_of_two().clamp(LEAST_ENTRIES, MOST_ENTRIES);
        Self { topology: topology.clone(), entries: vec![None; entries], stride: topology.hosts().len() | 1 }
    }

    #[inline]
    pub fn get(&mut self, from: Host, to: Host, states: &LinkStates) -> Option<Summary> {
        // With few hosts, each pair has an entry of its own.
        let position: usize = (from.index().wrapping_mul(self.stride) + to.index()) & (self.entries.len() - 1);
        let entry: &mut Option<Entry> = &mut self.entries[position];
        let pair = [from, to];
        let version = states.version();
        if let Some(cached) = entry
            && cached.pair == pair
            && cached.version == version
        {
            return Some(cached.summary);
        }
        let summary = Summary::of(&self.topology, pair, states, None)?;
        *entry = Some(Entry { pair, version, summary });
        Some(summary)
    }

    pub fn is_cut(&mut self, from: Host, to: Host, states: &LinkStates) -> bool {
        self.get(from, to, states).is_some_and(|summary| summary.is_cut)
    }
}

/// Rounds seconds to whole nanoseconds. Too many give `u64::MAX`, which the core reports as an overflow of the clock.
#[inline]
pub(crate) fn nanoseconds(seconds: f64) -> u64 {
    (seconds * 1e9 + 0.5) as u64
}
