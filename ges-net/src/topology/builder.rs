//! Puts a topology together, for the readers and the shapes alike.

use std::ops::Range;
use std::sync::Arc;

use ges_core::fabric::LinkInfo;
use ges_core::{Error, HostInfo, Hosts, Result};
use rustc_hash::FxHashMap;

use super::fingerprint::{Detail, Fingerprint};
use super::layout::{self, Span};
use super::link_spec::{LinkSpec, Sharing};
use super::parts::{Access, HALVES, Parts, Rereader, Topology};
use super::profiles::{MOST_LATENCY, Profiles};
use crate::FlowModel;
use crate::routing::{Hop, LinkId, Member, NodeId, Star, Ways, ZoneId, ZoneTree};

/// This limit turns a typing mistake in a range of numbers into an error, before it takes all memory.
pub(crate) const MOST_NODES: usize = 1 << 23;
/// Up to this many seconds, a sum of latencies is right to a fraction of a nanosecond.
const MOST_PRECISE_LATENCY: f64 = 1e6;

#[derive(Default)]
pub(crate) struct Builder {
    pub hosts: Hosts,
    pub zone_tree: ZoneTree,
    /// Link 0 is the implicit loopback.
    pub links: Vec<LinkInfo>,
    pub profiles: Profiles,
    pub fingerprint: Fingerprint,
    pub flow_model: Option<FlowModel>,
    pub rereader: Option<Rereader>,
    access: Vec<Access>,
    host_nodes: Vec<NodeId>,
    routers: FxHashMap<Box<str>, NodeId>,
    link_names: FxHashMap<Box<str>, Range<LinkId>>,
    spans: Vec<Span>,
}

pub(crate) fn too_many_nodes() -> Error {
    Error::input(format_args!("a topology can have at most {MOST_NODES} hosts and routers"))
}

impl Builder {
    pub fn new() -> Self {
        Self { links: vec![LinkInfo::new("__loopback__", 0.0, 1e10, false)], ..Self::default() }
    }

    fn add_node(&mut self, zone: ZoneId, name: &str) -> Result<NodeId> {
        if self.node(name).is_some() {
            return Err(Error::input(format_args!("there are two hosts or routers named {name:?}")));
        }
        if self.zone_tree.nodes() >= MOST_NODES {
            return Err(too_many_nodes());
        }
        Ok(self.zone_tree.add_node(zone))
    }

    pub fn add_host(&mut self, zone: ZoneId, host: HostInfo) -> Result<NodeId> {
        let node = self.add_node(zone, host.name())?;
        self.hosts.add(host)?;
        self.host_nodes.push(node);
        Ok(node)
    }

    pub fn add_router(&mut self, zone: ZoneId, name: &str) -> Result<NodeId> {
        let node = self.add_node(zone, name)?;
        self.routers.insert(name.into(), node);
        self.hosts.explain(name, "is a router, on which no entity can live");
        Ok(node)
    }

    fn node(&self, name: &str) -> Option<NodeId> {
        self.hosts.get(name).map(|host| self.host_nodes[host.index()]).or_else(|| self.routers.get(name).copied())
    }

    /// The host or router with a name.
    pub fn find_node(&self, name: &str) -> Result<NodeId> {
        self.node(name).ok_or_else(|| {
            let mut routers: Vec<_> = self.routers.keys().map(|name| &**name).collect();
            routers.sort_unstable();
            let known = self.hosts.iter().map(|host| self.hosts[host].name()).chain(routers);
            Error::input(format_args!("there is no host or router {name:?}{}", ges_core::suggestion(name, known)))
        })
    }

    pub fn has_link(&self, name: &str) -> bool {
        self.link_names.contains_key(name)
    }

    pub fn add_link(&mut self, name: &str, spec: LinkSpec) -> Result<Ways> {
        let LinkSpec { latency, bandwidth, sharing, loss } = spec;
        if !LinkInfo::is_bandwidth(bandwidth) {
            return Err(Error::input(format_args!("link {name:?} needs a bandwidth above zero, not {bandwidth}")));
        }
        if !(0.0..=MOST_LATENCY).contains(&latency) {
            return Err(Error::input(format_args!("link {name:?} needs a latency of 0 to 31 years, not {latency} s")));
        }
        if !(0.0..=1.0).contains(&loss) {
            return Err(Error::input(format_args!("link {name:?} needs a loss of 0 to 1, not {loss}")));
        }
        let first = self.links.len() as LinkId;
        match sharing {
            Sharing::Duplex => {
                self.links.extend(HALVES.map(|half| LinkInfo::new(&[name, half].concat(), latency, bandwidth, true)));
            }
            _ => self.links.push(LinkInfo::new(name, latency, bandwidth, sharing == Sharing::Shared)),
        }
        let end = self.links.len() as LinkId;
        if loss > 0.0 {
            for link in &mut self.links[first as usize..] {
                link.loss = loss;
            }
            self.fingerprint.add(Detail::Loss, [first.into(), loss.to_bits()]);
        }
        match self.link_names.insert(name.into(), first..end) {
            None => Ok([first, end - 1]),
            Some(_) => Err(Error::input(format_args!("there are two links named {name:?}"))),
        }
    }

    /// Adds the links that limit all that a host sends, and all that it receives. They have no latency.
    #[cfg(feature = "readers")]
    pub fn add_access(&mut self, host: ges_core::Host, specs: [Option<LinkSpec>; 2]) -> Result<()> {
        for (way, suffix) in [":up", ":down"].into_iter().enumerate() {
            let Some(spec) = specs[way] else { continue };
            let mut name = [self.hosts[host].name(), suffix].concat();
            while self.has_link(&name) {
                name.push('#');
            }
            let [link, _] = self.add_link(&name, spec.sharing(Sharing::Shared))?;
            self.access.resize(self.hosts.len(), [None; 2]);
            self.access[host.index()][way] = Some(link);
            self.fingerprint.add(Detail::Access, [host.index() as u64, way as u64, link.into()]);
        }
        Ok(())
    }

    #[cfg(feature = "readers")]
    pub fn find_link(&self, name: &str) -> Result<Ways> {
        super::parts::find_link(&self.link_names, &self.links, name).map(|ids| [ids.start, ids.end - 1])
    }

    /// The sum of the least latencies that the links ever have, in seconds.
    pub fn latency(&self, links: impl IntoIterator<Item = LinkId>) -> f64 {
        links
            .into_iter()
            .fold(0.0, |sum, link| sum + self.profiles.least_latency(link, self.links[link as usize].latency))
    }

    /// Records that routes may go between two nodes in this many seconds. The lookahead is only safe if every step of
    /// every route is recorded.
    pub fn add_span(&mut self, ends: [NodeId; 2], latency: f64) {
        self.spans.push(Span { ends, latency });
    }

    /// A step of a route, from one node to another.
    pub fn hop(&mut self, ends: [NodeId; 2], links: Vec<LinkId>) -> Hop {
        self.add_span(ends, self.latency(links.iter().copied()));
        self.fingerprint.add(Detail::Hop, ends.iter().chain(&links).map(|&number| number.into()));
        Hop { ends, links: links.into() }
    }

    /// Makes a star of `nodes`, each with its member, in the order of their vertices.
    #[cfg_attr(not(feature = "readers"), expect(dead_code))]
    pub fn star(&mut self, nodes: &[NodeId], members: Vec<Member>, backbone: Option<LinkId>) -> Star {
        let hub = self.zone_tree.add_unplaced_node();
        let half_backbone: f64 = self.latency(backbone) / 2.0;
        // A route takes a link only once, so a link that several members have counts by half.
        let mut owners = FxHashMap::default();
        for (at, member) in members.iter().enumerate() {
            for link in member.ways.into_iter().flatten() {
                owners
                    .entry(link)
                    .and_modify(|owner| *owner = Some(at).filter(|_| *owner == Some(at)))
                    .or_insert(Some(at));
            }
        }
        for (&node, member) in nodes.iter().zip(&members) {
            let share = |link: LinkId| if owners[&link].is_some() { 1.0 } else { 0.5 };
            let own = |link: LinkId| if Some(link) == backbone { 0.0 } else { share(link) * self.latency([link]) };
            let latency = member.ways.map_or(0.0, |[up, down]| own(up).min(own(down)));
            self.add_span([node, hub], latency + half_backbone);
        }
        // The routers of a star all sit beyond the backbone, with no latency between them.
        let routers: Vec<NodeId> =
            nodes.iter().zip(&members).filter(|(_, member)| member.is_router).map(|(&node, _)| node).collect();
        for pair in routers.windows(2) {
            self.add_span([pair[0], pair[1]], 0.0);
        }
        Star { members, backbone }
    }

    pub fn finish(self) -> Result<Topology> {
        let Self {
            hosts, zone_tree, links, host_nodes: nodes, link_names, spans, access, flow_model, rereader, ..
        } = self;
        if hosts.is_empty() {
            return Err(Error::input("the topology has no hosts"));
        }
        let mut layout = layout::find(zone_tree.nodes(), &nodes, &spans);
        if links.iter().any(|link| link.latency > MOST_PRECISE_LATENCY) {
            // A gap must not come out wider than a route that crosses it, and a narrower one is always safe.
            for gap in layout.gaps.iter_mut().filter(|gap| gap.width < u64::MAX) {
                gap.width = gap.width.min((MOST_PRECISE_LATENCY * 1e9) as u64);
            }
        }
        let has_loss = links.iter().any(|link| link.loss > 0.0);
        let fingerprint = self.fingerprint.finish();
        let parts =
            Parts { nodes, links, link_names, zone_tree, layout, access, has_loss, fingerprint, flow_model, rereader };
        Ok(Topology { parts: Arc::new(parts), hosts: Arc::new(hosts), profiles: Arc::new(self.profiles) })
    }
}
