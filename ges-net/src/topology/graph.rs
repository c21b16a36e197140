//! A topology of any shape.

use ges_core::{HostInfo, Result};
use rustc_hash::FxHashMap;

use super::builder::Builder;
use super::{LinkSpec, Sharing, Topology};
use crate::Routing;
use crate::routing::{Method, Paths};

/// Builds a [`Topology`] from hosts, routers and links. Routes take the path of least latency, also through hosts.
///
/// The link between `a` and `b` is named `a-b`, and further ones `a-b#2` and so on. Routes use the fastest of those.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    hosts: Vec<HostInfo>,
    routers: Vec<String>,
    /// Its ends, and whether it goes both ways.
    links: Vec<([String; 2], LinkSpec, bool)>,
}

impl Graph {
    /// An empty one.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a host, given by its name or its [`HostInfo`].
    pub fn host(&mut self, host: impl Into<HostInfo>) -> &mut Self {
        self.hosts.push(host.into());
        self
    }

    /// Adds a node that only forwards.
    pub fn router(&mut self, name: impl Into<String>) -> &mut Self {
        self.routers.push(name.into());
        self
    }

    /// Links two hosts or routers, both ways.
    pub fn link(&mut self, a: impl Into<String>, b: impl Into<String>, spec: LinkSpec) -> &mut Self {
        self.links.push(([a.into(), b.into()], spec, true));
        self
    }

    /// Links two hosts or routers, one way.
    pub fn one_way(&mut self, from: impl Into<String>, to: impl Into<String>, spec: LinkSpec) -> &mut Self {
        let sharing = if spec.sharing == Sharing::Duplex { Sharing::Shared } else { spec.sharing };
        self.links.push(([from.into(), to.into()], spec.sharing(sharing), false));
        self
    }

    /// The topology.
    ///
    /// # Errors
    ///
    /// If there is no host, a name is used twice or is unknown, a bandwidth is not above zero, or the graph is too
    /// large for the tables of `routing`.
    pub fn build(&self, routing: Routing) -> Result<Topology> {
        self.build_on(Builder::new(), routing)
    }

    pub(crate) fn build_on(&self, mut builder: Builder, routing: Routing) -> Result<Topology> {
        let zone = builder.atlas.add_zone(None);
        self.hosts.iter().try_for_each(|host| builder.add_host(zone, host.clone()).map(drop))?;
        self.routers.iter().try_for_each(|router| builder.add_router(zone, router).map(drop))?;

        let (mut steps, mut copies) = (Vec::new(), FxHashMap::<String, u32>::default());
        for ([a, b], spec, both_ways) in &self.links {
            let (from, to) = (builder.find_node(a)?, builder.find_node(b)?);
            let (plain, mut name) = (format!("{a}-{b}"), format!("{a}-{b}"));
            while builder.has_link(&name) {
                name = format!("{plain}#{}", copies.entry(plain.clone()).and_modify(|count| *count += 1).or_insert(2));
            }
            let [up, down] = builder.add_link(&name, *spec)?;
            // In picoseconds. Of two paths with one latency, the one with fewer links wins.
            let cost = (spec.latency * 1e12).round() as u64 + 1;
            steps.push(([from, to], cost, spec.bandwidth, up));
            steps.extend(both_ways.then_some(([to, from], cost, spec.bandwidth, down)));
        }
        steps.retain(|([from, to], ..)| from != to);
        steps.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(b.2.total_cmp(&a.2)));
        steps.dedup_by_key(|step| step.0);
        let hops = steps.into_iter().map(|(ends, cost, _, link)| (ends, cost, builder.hop(ends, vec![link]))).collect();
        let paths = Paths::new(builder.atlas.nodes(), hops, routing)?;
        builder.atlas.set_method(zone, Method::Shortest(paths));
        builder.finish()
    }
}
