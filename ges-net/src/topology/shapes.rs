//! Regular topologies. All are routed by rule, with no table.

use ges_core::{Error, HostInfo, Result};

use super::builder::{Builder, MOST_NODES, too_many_nodes};
use super::link_spec::LinkSpec;
use super::parts::Topology;
use crate::routing::{FatTree, LOOPBACK, Member, Method, NodeId, Torus, Ways, ZoneId};

/// One zone, in which host `n` is named `hn` and is node and vertex `n`.
struct Shape {
    builder: Builder,
    zone: ZoneId,
    spec: LinkSpec,
    /// The name of each node.
    names: Vec<String>,
}

impl Shape {
    /// `hosts` is `None` if their number has overflowed.
    fn new(hosts: Option<usize>, spec: LinkSpec) -> Result<Self> {
        let hosts = hosts.filter(|&hosts| hosts <= MOST_NODES).ok_or_else(too_many_nodes)?;
        let mut builder = Builder::new();
        let names: Vec<String> = (0..hosts).map(|at| format!("h{at}")).collect();
        let zone = builder.zone_tree.add_zone(None);
        for name in &names {
            builder.add_host(zone, HostInfo::new(name))?;
        }
        Ok(Self { builder, zone, spec, names })
    }

    /// Adds `count` switches, and returns the node of the first.
    fn switches(&mut self, kind: &str, count: usize) -> Result<usize> {
        let first = self.names.len();
        self.names.extend((0..count).map(|at| format!("{kind}{at}")));
        for name in &self.names[first..] {
            self.builder.add_router(self.zone, name)?;
        }
        Ok(first)
    }

    fn link(&mut self, a: usize, b: usize) -> Result<Ways> {
        self.builder.add_span([a as NodeId, b as NodeId], self.spec.latency);
        self.builder.add_link(&format!("{}-{}", self.names[a], self.names[b]), self.spec)
    }

    fn finish(mut self, method: Method) -> Result<Topology> {
        self.builder.zone_tree.set_method(self.zone, method);
        self.builder.finish()
    }
}

/// The hosts of these shapes are named `h0`, `h1` and so on, and the link between `a` and `b` is named `a-b`.
impl Topology {
    /// Hosts that each have a link to one switch, `hub0`.
    ///
    /// # Errors
    ///
    /// If there are no hosts or too many, or the link's latency, bandwidth or loss is out of range.
    pub fn star(hosts: usize, link: LinkSpec) -> Result<Self> {
        let mut shape = Shape::new(Some(hosts), link)?;
        let hub = shape.switches("hub", 1)?;
        let member = |ways| Member { ways: Some(ways), limiter: None, loopback: Some(LOOPBACK), is_router: false };
        let members = (0..hosts).map(|host| shape.link(host, hub).map(member)).collect::<Result<_>>()?;
        shape.finish(Method::Star(crate::routing::Star { members, backbone: None }))
    }

    /// Hosts in a circle. A route takes the shorter way round, or the way up if both are as long.
    ///
    /// # Errors
    ///
    /// As for a star.
    pub fn ring(hosts: usize, link: LinkSpec) -> Result<Self> {
        Self::torus(&[hosts], link)
    }

    /// A grid whose rows are rings, with the first dimension counting fastest. A route takes the dimensions in order.
    ///
    /// # Errors
    ///
    /// As for a star.
    pub fn torus(sizes: &[usize], link: LinkSpec) -> Result<Self> {
        let mut shape = Shape::new(sizes.iter().try_fold(1_usize, |hosts, &size| hosts.checked_mul(size)), link)?;
        let mut torus = Torus { sizes: sizes.iter().copied().filter(|&size| size > 1).collect(), links: Vec::new() };
        for host in 0..shape.names.len() {
            let onward: Vec<_> = torus.onward(host).collect();
            for next in onward {
                torus.links.push(next.map(|next| shape.link(host, next)).transpose()?.unwrap_or_default());
            }
        }
        shape.finish(Method::Torus(torus))
    }

    /// The fat tree of switches with `ports` ports: as many pods, `ports`³/4 hosts, and the three layers `edge0`..,
    /// `agg0`.. and `core0`... The number of the target picks the way up, which spreads the routes evenly.
    ///
    /// # Errors
    ///
    /// If `ports` is odd, and as for a star.
    pub fn fat_tree(ports: usize, link: LinkSpec) -> Result<Self> {
        if !ports.is_multiple_of(2) {
            return Err(Error::input(format_args!("a fat tree's switches have an even number of ports, not {ports}")));
        }
        let half = ports / 2;
        let mut shape = Shape::new(ports.checked_pow(3).map(|cube| cube / 4), link)?;
        let hosts = shape.names.len();
        let per_layer = ports * half;
        let edge = shape.switches("edge", per_layer)?;
        let agg = shape.switches("agg", per_layer)?;
        let core = shape.switches("core", half * half)?;
        // Each layer has as many links up as there are hosts, and each switch has `half` of them.
        let mut layer = |ends: &dyn Fn(usize) -> (usize, usize)| -> Result<Vec<Ways>> {
            (0..hosts).map(ends).map(|(lower, upper)| shape.link(lower, upper)).collect()
        };
        let layers = [
            layer(&|host| (host, edge + host / half))?,
            layer(&|at| (edge + at / half, agg + at / (half * half) * half + at % half))?,
            layer(&|at| (agg + at / half, core + at % (half * half)))?,
        ];
        shape.finish(Method::FatTree(FatTree { half, layers }))
    }
}
