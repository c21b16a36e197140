//! A topology of any shape.

use ges_core::sort;
use ges_core::{HostInfo, Result};
use rustc_hash::FxHashMap;

use super::builder::Builder;
use super::costs::Costs;
use super::fingerprint::Detail;
use super::link_spec::{LinkSpec, Sharing};
use super::parts::Topology;
use crate::Routing;
use crate::routing::{Hop, LinkId, Method, NodeId, Paths};

/// Builds a [`Topology`] from hosts, routers and links. Routes take the path of least latency, also through hosts.
///
/// The link between `a` and `b` is named `a-b`, and further ones `a-b#2` and so on. Routes use the fastest of them.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    hosts: Vec<HostInfo>,
    routers: Vec<String>,
    pub(crate) edges: Vec<Edge>,
    /// Whether an edge between two nodes is their route even if a faster path exists.
    pub(crate) prefers_direct_edges: bool,
    /// Whether a node with no route to itself gets one over its fastest edge and back.
    pub(crate) has_round_trips: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Edge {
    pub ends: [String; 2],
    pub spec: LinkSpec,
    pub one_way: bool,
    /// Whether the edge takes the place of the loopback, if both its ends are one node.
    pub replaces_loopback: bool,
}

/// One direction of an edge.
struct Step {
    ends: [NodeId; 2],
    cost: u64,
    bandwidth: f64,
    link: LinkId,
    /// The link of the opposite direction, or the same link if there is none.
    back: LinkId,
}

impl Graph {
    /// An empty graph.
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
        self.edges.push(Edge { ends: [a.into(), b.into()], spec, one_way: false, replaces_loopback: false });
        self
    }

    /// Links two hosts or routers, one way.
    pub fn one_way(&mut self, from: impl Into<String>, to: impl Into<String>, spec: LinkSpec) -> &mut Self {
        self.edges.push(Edge { ends: [from.into(), to.into()], spec, one_way: true, replaces_loopback: false });
        self
    }

    /// Builds the topology.
    ///
    /// # Errors
    ///
    /// If there is no host, a name is used twice or is unknown, a bandwidth is not above zero, a loss is not from 0 to
    /// 1, or the graph is too large for the tables of `routing`.
    pub fn build(&self, routing: Routing) -> Result<Topology> {
        let mut builder = Builder::new();
        self.add_to(&mut builder, routing)?;
        builder.finish()
    }

    pub(crate) fn add_to(&self, builder: &mut Builder, routing: Routing) -> Result<()> {
        let zone = builder.zone_tree.add_zone(None);
        for host in &self.hosts {
            builder.add_host(zone, host.clone())?;
        }
        for router in &self.routers {
            builder.add_router(zone, router)?;
        }

        let mut steps = self.add_links(builder)?;
        sort::sort_by(&mut steps, |a, b| {
            (a.ends, a.cost).cmp(&(b.ends, b.cost)).then(b.bandwidth.total_cmp(&a.bandwidth))
        });
        steps.dedup_by_key(|step| step.ends);
        let mut hops: Vec<([NodeId; 2], u64, Hop)> =
            steps.iter().map(|step| (step.ends, step.cost, builder.hop(step.ends, vec![step.link]))).collect();
        if self.has_round_trips {
            for own in steps.chunk_by(|a, b| a.ends[0] == b.ends[0]) {
                let ends = [own[0].ends[0]; 2];
                let needs_one = own.iter().all(|step| step.ends != ends);
                if let Some(fastest) = own.iter().min_by_key(|step| step.cost).filter(|_| needs_one) {
                    hops.push((ends, 0, builder.hop(ends, vec![fastest.link, fastest.back])));
                }
            }
        }
        let mut paths = Paths::new(builder.zone_tree.nodes(), hops, routing)?;
        if self.prefers_direct_edges {
            paths.prefer_direct_edges();
            builder.fingerprint.add(Detail::DirectEdges, []);
        }
        builder.zone_tree.set_method(zone, Method::Shortest(paths));
        Ok(())
    }

    /// Adds a link for each edge, and returns the steps that routes can take.
    fn add_links(&self, builder: &mut Builder) -> Result<Vec<Step>> {
        let costs = Costs::new(self.edges.iter().map(|edge| edge.spec), builder.zone_tree.nodes());
        let mut steps: Vec<Step> = Vec::new();
        let mut copies = FxHashMap::<String, u32>::default();
        for &Edge { ends: [ref a, ref b], spec, one_way, replaces_loopback } in &self.edges {
            let [from, to] = [builder.find_node(a)?, builder.find_node(b)?];
            let plain = format!("{a}-{b}");
            let mut name = plain.clone();
            while builder.has_link(&name) {
                let copy: u32 = *copies.entry(plain.clone()).and_modify(|count| *count += 1).or_insert(2);
                name = format!("{plain}#{copy}");
            }
            let sharing = if one_way && spec.sharing == Sharing::Duplex { Sharing::Shared } else { spec.sharing };
            let [up, down] = builder.add_link(&name, spec.sharing(sharing))?;
            if from != to || replaces_loopback {
                let step =
                    |ends, link, back| Step { ends, cost: costs.of(spec), bandwidth: spec.bandwidth, link, back };
                steps.push(step([from, to], up, down));
                if !one_way {
                    steps.push(step([to, from], down, up));
                }
            }
        }
        Ok(steps)
    }
}
