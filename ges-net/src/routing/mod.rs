//! Finds the links between two nodes.
//!
//! Nodes, which are hosts and routers, lie in a tree of zones. A zone routes only between its own *vertices*: its nodes
//! and its child zones. A step between two zones leaves and enters at *gateway* nodes, and the parts of the route
//! inside them are found in the same way.

#![cfg_attr(
    not(feature = "readers"),
    expect(dead_code, unused_imports, reason = "only platform files have nested zones")
)]

mod cabled;
mod ids;
mod rules;
mod shortest;
mod vivaldi;

pub(crate) use cabled::{Cable, Cabled, Dragonfly, Level, Shape};
pub(crate) use ids::{Hop, LOOPBACK, LinkId, NodeId, Vertex, Walk, Ways, ZoneId};
pub(crate) use rules::{FatTree, Member, Star, Torus};
use rustc_hash::FxHashMap;
pub(crate) use shortest::Paths;
pub use shortest::Routing;
pub(crate) use vivaldi::{Point, Vivaldi};

/// How a zone routes.
#[derive(Default)]
pub(crate) enum Method {
    #[default]
    None,
    /// Only the declared routes exist.
    Declared(FxHashMap<[Vertex; 2], Hop>),
    Shortest(Paths),
    Star(Star),
    Torus(Torus),
    FatTree(FatTree),
    Cabled(Cabled),
    Vivaldi(Vivaldi),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place {
    pub zone: ZoneId,
    pub vertex: Vertex,
}

/// What a route is declared between.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum End {
    Node(NodeId),
    Zone(ZoneId),
}

#[derive(Default)]
struct Zone {
    place: Option<Place>,
    depth: usize,
    vertices: Vertex,
    method: Method,
    /// Routes that take the place of the method's.
    bypasses: FxHashMap<[End; 2], Hop>,
}

/// The tree of zones, with the place of every node in it.
#[derive(Default)]
pub(crate) struct ZoneTree {
    /// The place of each node.
    places: Vec<Place>,
    zones: Vec<Zone>,
    /// Whether a route to or from a gateway counts as having no links, if its zone has only declared routes and does
    /// not declare this one.
    pub allows_undeclared_legs: bool,
}

impl ZoneTree {
    fn new_place(&mut self, zone: ZoneId) -> Place {
        let vertices = &mut self.zones[zone as usize].vertices;
        *vertices += 1;
        Place { zone, vertex: *vertices - 1 }
    }

    pub fn add_zone(&mut self, parent: Option<ZoneId>) -> ZoneId {
        let depth = parent.map_or(0, |parent| self.zone(parent).depth + 1);
        let place = parent.map(|parent| self.new_place(parent));
        self.zones.push(Zone { place, depth, ..Zone::default() });
        self.zones.len() as ZoneId - 1
    }

    pub fn add_node(&mut self, zone: ZoneId) -> NodeId {
        let place = self.new_place(zone);
        self.places.push(place);
        self.places.len() as NodeId - 1
    }

    /// A node that no route names, such as the middle of a cluster.
    pub fn add_unplaced_node(&mut self) -> NodeId {
        self.places.push(Place { zone: ZoneId::MAX, vertex: 0 });
        self.places.len() as NodeId - 1
    }

    pub fn nodes(&self) -> usize {
        self.places.len()
    }

    pub fn vertices(&self, zone: ZoneId) -> usize {
        self.zone(zone).vertices as usize
    }

    pub fn set_method(&mut self, zone: ZoneId, method: Method) {
        self.zones[zone as usize].method = method;
    }

    /// Adds a bypass. Both ends must lie inside `zone`, and each gateway inside its end. Returns false if there is such
    /// a bypass already.
    pub fn add_bypass(&mut self, zone: ZoneId, ends: [End; 2], hop: Hop) -> bool {
        self.zones[zone as usize].bypasses.insert(ends, hop).is_none()
    }

    pub fn has_bypass(&self, zone: ZoneId, ends: [End; 2]) -> bool {
        self.zone(zone).bypasses.contains_key(&ends)
    }

    /// The routes of a zone that has only declared ones, in any order.
    pub fn declared(&self, zone: ZoneId) -> Option<impl Iterator<Item = &Hop>> {
        match &self.zone(zone).method {
            Method::Declared(hops) => Some(hops.values()),
            _ => None,
        }
    }

    fn zone(&self, zone: ZoneId) -> &Zone {
        &self.zones[zone as usize]
    }

    /// The place of `end` in its own zone, then that zone's place in its parent, and so on up to the root.
    pub fn places(&self, end: End) -> impl Iterator<Item = Place> {
        let first = match end {
            End::Node(node) => Some(self.places[node as usize]),
            End::Zone(zone) => self.zone(zone).place,
        };
        std::iter::successors(first, |place| self.zone(place.zone).place)
    }

    /// Appends the links from one node to another. `None` if there is no route.
    pub fn route(&self, from: NodeId, to: NodeId, out: &mut Walk) -> Option<()> {
        let mut a = self.places[from as usize];
        let mut b = self.places[to as usize];
        while a.zone != b.zone {
            let deeper = if self.zone(a.zone).depth >= self.zone(b.zone).depth { &mut a } else { &mut b };
            *deeper = self.zone(deeper.zone).place?;
        }
        if let Some(hop) = self.bypass(a.zone, from, to) {
            return self.follow(from, [hop], to, out);
        }
        let method = &self.zone(a.zone).method;
        let ends = [a.vertex, b.vertex];
        let declared = match method {
            Method::None => return None,
            Method::Star(star) => return star.route(ends, &mut out.links),
            Method::Cabled(cluster) => return cluster.route(ends, &mut out.links),
            Method::Vivaldi(zone) => return zone.route(ends, out),
            Method::Shortest(paths) if from != to => return self.follow(from, paths.find(ends)?, to, out),
            Method::Torus(torus) if from != to => return torus.route(ends, &mut out.links),
            Method::FatTree(tree) if from != to => return tree.route(ends, &mut out.links),
            Method::Declared(hops) => hops.get(&ends),
            Method::Shortest(paths) => paths.to_itself(a.vertex),
            Method::Torus(_) | Method::FatTree(_) => None,
        };
        match declared {
            Some(hop) => self.follow(from, [hop], to, out),
            None if from == to => {
                out.links.push(LOOPBACK);
                Some(())
            }
            None => None,
        }
    }

    /// Appends the links of `hops`, and those inside the zones before, between and after them.
    fn follow<'a>(
        &self,
        mut at: NodeId,
        hops: impl IntoIterator<Item = &'a Hop>,
        to: NodeId,
        out: &mut Walk,
    ) -> Option<()> {
        for Hop { ends: [exit, entry], links } in hops {
            if at != *exit {
                self.leg(at, *exit, out)?;
            }
            out.links.extend_from_slice(links);
            at = *entry;
        }
        if at == to { Some(()) } else { self.leg(at, to, out) }
    }

    /// Appends the links to or from a gateway.
    fn leg(&self, from: NodeId, to: NodeId, out: &mut Walk) -> Option<()> {
        self.route(from, to, out).or_else(|| {
            let [zone, other] = [from, to].map(|node| self.places[node as usize].zone);
            (self.allows_undeclared_legs && zone == other && self.declared(zone).is_some()).then_some(())
        })
    }

    /// The bypass for two nodes whose lowest common zone is `zone`. A bypass between inner zones wins over one between
    /// outer zones.
    fn bypass(&self, zone: ZoneId, from: NodeId, to: NodeId) -> Option<&Hop> {
        let bypasses = Some(&self.zone(zone).bypasses).filter(|bypasses| !bypasses.is_empty())?;
        let around = |node: NodeId| {
            let zones = self.places(End::Node(node)).map(|place| place.zone).take_while(move |&inner| inner != zone);
            zones.map(End::Zone).enumerate()
        };
        let of_zones = around(from).flat_map(|(i, a)| around(to).map(move |(j, b)| ((i.max(j), i.min(j), i), [a, b])));
        let innermost =
            || of_zones.filter_map(|(rank, ends)| Some((rank, bypasses.get(&ends)?))).min_by_key(|&(rank, _)| rank);
        bypasses.get(&[from, to].map(End::Node)).or_else(|| innermost().map(|(_, hop)| hop))
    }
}
