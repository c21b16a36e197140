//! The numbers of nodes, links and zones, and the steps that routes are made of.

pub(crate) type NodeId = u32;
pub(crate) type LinkId = u32;
pub(crate) type ZoneId = u32;
/// The number of a node or a child zone within its zone.
pub(crate) type Vertex = u32;

/// The link that a route takes in each direction. The two are the same unless the link is duplex.
pub(crate) type Ways = [LinkId; 2];

/// The link by which a host reaches itself, unless it has another way.
pub(crate) const LOOPBACK: LinkId = 0;

/// A declared route, or an edge of a graph.
#[derive(Clone)]
pub(crate) struct Hop {
    pub ends: [NodeId; 2],
    pub links: Box<[LinkId]>,
}

/// A whole route.
pub(crate) struct Walk {
    pub links: Vec<LinkId>,
    /// The seconds that the route takes beyond the latencies of its links.
    pub latency: f64,
}
