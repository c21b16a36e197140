//! One core's cache of the routes that it has used lately.

use ges_core::fabric::{LinkStates, Map};
use ges_core::{Host, Time};

use crate::Topology;
use crate::routing::{LinkId, Walk};
use crate::topology::profiles::Conditions;

/// The cache has so many entries for each host, rounded up to a power of two, within these bounds.
const ENTRIES_PER_HOST: usize = 4;
const LEAST_ENTRIES: usize = 1 << 15;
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
struct Entry<T> {
    pair: [Host; 2],
    /// The version of the link states for which `value` was computed.
    version: u64,
    value: T,
}

/// A direct-mapped cache of values that follow from a pair of hosts and the states of the links.
pub(crate) struct PairCache<T> {
    entries: Vec<Option<Entry<T>>>,
    hosts: usize,
}

impl<T: Copy> PairCache<T> {
    pub fn new(hosts: usize) -> Self {
        let entries: usize = (ENTRIES_PER_HOST * hosts).next_power_of_two().clamp(LEAST_ENTRIES, MOST_ENTRIES);
        Self { entries: vec![None; entries], hosts }
    }

    /// With few hosts, each pair has an entry of its own. With many, the pairs of one host seldom collide.
    #[inline]
    fn position(&self, [from, to]: [Host; 2]) -> usize {
        let mask: usize = self.entries.len() - 1;
        let (low, high) = (from.index().min(to.index()), from.index().max(to.index()));
        // The two directions are neighbours, since a reply follows most calls.
        (2 * (low.wrapping_mul(self.hosts | 1) + high) + usize::from(from > to)) & mask
    }

    #[inline]
    pub fn get(&self, pair: [Host; 2], states: &LinkStates) -> Option<T> {
        let entry: Entry<T> = self.entries[self.position(pair)]?;
        (entry.pair == pair && entry.version == states.version()).then_some(entry.value)
    }

    pub fn set(&mut self, pair: [Host; 2], states: &LinkStates, value: T) {
        let position: usize = self.position(pair);
        self.entries[position] = Some(Entry { pair, version: states.version(), value });
    }
}

/// The summaries of the routes that were used lately.
pub(crate) struct Pairs {
    pub topology: Topology,
    summaries: PairCache<Summary>,
}

impl Pairs {
    pub fn new(topology: &Topology) -> Self {
        Self { topology: topology.clone(), summaries: PairCache::new(topology.hosts().len()) }
    }

    #[inline]
    pub fn get(&mut self, from: Host, to: Host, states: &LinkStates) -> Option<Summary> {
        self.summaries.get([from, to], states).or_else(|| {
            let summary = Summary::of(&self.topology, [from, to], states, None)?;
            self.summaries.set([from, to], states, summary);
            Some(summary)
        })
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
