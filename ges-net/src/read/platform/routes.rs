//! The second pass: gives each zone its routes.

use std::collections::BTreeMap;

use ges_core::fabric::Reading;
use ges_core::{Result, suggestion};

use super::state::{Kind, Platform, Zone};
use crate::Routing;
use crate::read::element::Element;
use crate::routing::{End, Hop, LinkId, Method, NodeId, Paths, Vertex, Ways, ZoneId};

/// A larger Floyd zone would take minutes to start, and gets the same routes from Dijkstra.
const MOST_FOR_FLOYD: usize = 2048;

/// The routes of a zone, in an order that is the same in every build.
type Declared = BTreeMap<[Vertex; 2], Hop>;

/// One end of a route.
#[derive(Clone, Copy)]
struct Terminal {
    end: End,
    gateway: NodeId,
}

const BYPASSES: [&str; 3] = ["bypassRoute", "bypassZoneRoute", "bypassASroute"];

fn is_symmetrical(element: &Element) -> Result<Option<bool>> {
    element.parse("symmetrical", |text| match &*text.to_ascii_lowercase() {
        "yes" => Ok(true),
        "no" => Ok(false),
        _ => Err("YES or NO"),
    })
}

impl Platform<'_> {
    pub(super) fn connect(&mut self, zone: ZoneId) -> Result<()> {
        let Zone { element, kind, .. } = self.zones[zone as usize];
        let mut declared = Declared::new();
        for child in &element.children {
            match &*child.name {
                "route" | "zoneRoute" | "ASroute" => self.add_route(zone, child, &mut declared)?,
                name if BYPASSES.contains(&name) => self.add_bypass(zone, child)?,
                "host_link" => self.add_host_link(zone, child)?,
                _ => {}
            }
        }
        if self.reading != Reading::First {
            for bypass in element.children.iter().filter(|child| BYPASSES.contains(&&*child.name)) {
                self.add_bypass_back(zone, bypass)?;
            }
        }
        let method = match kind {
            Kind::None => Method::None,
            Kind::Full => Method::Declared(declared.into_iter().collect()),
            Kind::Shortest(own) => {
                let vertices = self.builder.zone_tree.vertices(zone);
                let own = if own == Routing::Floyd && vertices > MOST_FOR_FLOYD { Routing::default() } else { own };
                let hops = declared.into_iter().map(|(ends, hop)| (ends, hop.links.len() as u64, hop)).collect();
                Method::Shortest(element.blame(Paths::new(vertices, hops, self.routing.unwrap_or(own)))?)
            }
            Kind::Cabled => return Ok(()),
            Kind::Vivaldi => Method::Vivaldi(self.connect_peers(zone)?),
            Kind::Cluster => {
                let Zone { nodes, backbone, .. } = &self.zones[zone as usize];
                let (nodes, members): (Vec<_>, _) = nodes.iter().copied().unzip();
                Method::Star(self.builder.star(&nodes, members, *backbone))
            }
        };
        self.builder.zone_tree.set_method(zone, method);
        Ok(())
    }

    /// The vertex of `zone` that `end` is, or that it lies in.
    fn vertex_in(&self, zone: ZoneId, end: End) -> Option<Vertex> {
        self.builder.zone_tree.places(end).find(|place| place.zone == zone).map(|place| place.vertex)
    }

    /// The vertex of `zone` that `end` is. It is an error if `end` does not lie directly in `zone`.
    fn own_vertex(&self, zone: ZoneId, end: End, element: &Element, key: &str) -> Result<Vertex> {
        let place = self.builder.zone_tree.places(end).next().filter(|place| place.zone == zone);
        place.map(|place| place.vertex).ok_or_else(|| {
            let name = element.get(key).unwrap_or_default();
            element.error(format_args!("{name:?} is not directly inside the zone that has this `{}`", element.name))
        })
    }

    fn find_node(&self, element: &Element, key: &str) -> Result<NodeId> {
        element.blame(self.builder.find_node(element.need(key)?))
    }

    /// Reads one end of a route from the attributes for that end and for its gateway.
    fn terminal(&self, element: &Element, [key, gateway_key]: [&str; 2]) -> Result<Terminal> {
        let name = element.need(key)?;
        let of_nodes = ["route", "bypassRoute"].contains(&&*element.name);
        let Some(&zone) = self.zone_ids.get(name).filter(|_| !of_nodes) else {
            let node = self.find_node(element, key).map_err(|error| {
                if self.zone_ids.contains_key(name) {
                    element.error(format_args!("{name:?} is a zone, so this must be a route between zones"))
                } else if of_nodes {
                    error
                } else {
                    let hint = suggestion(name, self.zones.iter().filter_map(|zone| zone.element.get("id")));
                    element.error(format_args!("there is no zone {name:?}{hint}"))
                }
            })?;
            return Ok(Terminal { end: End::Node(node), gateway: node });
        };
        let gateway = self.find_node(element, gateway_key)?;
        if self.vertex_in(zone, End::Node(gateway)).is_none() {
            let gateway = element.need(gateway_key)?;
            return Err(element.error(format_args!("the gateway {gateway:?} is not inside the zone {name:?}")));
        }
        Ok(Terminal { end: End::Zone(zone), gateway })
    }

    /// The ends of a route, and its links in both directions.
    fn read_route(&mut self, element: &Element) -> Result<([Terminal; 2], Vec<Ways>)> {
        element.allow("src dst gw_src gw_dst symmetrical")?;
        let ends = [self.terminal(element, ["src", "gw_src"])?, self.terminal(element, ["dst", "gw_dst"])?];
        let of_zones = ends.iter().filter(|terminal| matches!(terminal.end, End::Zone(_)));
        self.gateways.extend(of_zones.map(|terminal| terminal.gateway));
        Ok((ends, element.children.iter().map(|step| self.read_step(step)).collect::<Result<_>>()?))
    }

    fn read_step(&self, step: &Element) -> Result<Ways> {
        if *step.name != *"link_ctn" {
            return Err(step.error(format_args!("a route lists its links with `link_ctn`, not with `{}`", step.name)));
        }
        step.allow("id direction")?;
        step.allow_children("")?;
        let name = step.need("id")?;
        let [up, down] = step.blame(self.builder.find_link(name))?;
        match &*step.get("direction").unwrap_or("NONE").to_ascii_uppercase() {
            "UP" => Ok([up, down]),
            "DOWN" => Ok([down, up]),
            "NONE" if up == down => Ok([up, up]),
            "NONE" => {
                Err(step.error(format_args!("link {name:?} is SPLITDUPLEX, so it needs a `direction`: UP or DOWN")))
            }
            other => Err(step.error(format_args!("`direction` is {other:?}, but must be UP, DOWN or NONE"))),
        }
    }

    fn add_route(&mut self, zone: ZoneId, element: &Element, declared: &mut Declared) -> Result<()> {
        if matches!(self.zones[zone as usize].kind, Kind::None | Kind::Cluster | Kind::Vivaldi) {
            return Err(element
                .error(format_args!("a `{}` belongs in a zone with Full, Floyd or Dijkstra routing", element.name)));
        }
        let ([src, dst], steps) = self.read_route(element)?;
        let a = self.own_vertex(zone, src.end, element, "src")?;
        let b = self.own_vertex(zone, dst.end, element, "dst")?;
        let symmetrical = is_symmetrical(element)?.unwrap_or(true) && a != b;

        let there = ([a, b], [src.gateway, dst.gateway], steps.iter().map(|ways| ways[0]).collect());
        let back = ([b, a], [dst.gateway, src.gateway], steps.iter().rev().map(|ways| ways[1]).collect());
        for (ends, gateways, links) in [there, back].into_iter().take(1 + usize::from(symmetrical)) {
            let earlier = declared.insert(ends, self.builder.hop(gateways, links));
            if earlier.is_some() {
                let src = element.need("src")?;
                let dst = element.need("dst")?;
                return Err(element.error(format_args!(
                    "there is a route between {src:?} and {dst:?} already; a route goes both ways unless it has \
                     symmetrical=\"NO\""
                )));
            }
        }
        Ok(())
    }

    fn add_bypass(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        let (terminals, steps) = self.read_route(element)?;
        let ends = terminals.map(|terminal| terminal.end);
        // SimGrid searches for a bypass only in the lowest zone that has both ends.
        let [a, b] = ends.map(|end| self.vertex_in(zone, end));
        if a.is_none() || b.is_none() {
            return Err(element.error(format_args!("both ends of a `{}` must lie inside its zone", element.name)));
        }
        let links: Vec<LinkId> = steps.iter().map(|ways| ways[0]).collect();
        let hop = self.builder.hop(terminals.map(|terminal| terminal.gateway), links);
        let is_new = self.builder.zone_tree.add_bypass(zone, ends, hop);
        if is_new { Ok(()) } else { Err(element.error("there is a bypass between these two already")) }
    }

    /// Adds the way back of a bypass that is symmetrical, unless the zone declares that way too.
    fn add_bypass_back(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        let is_symmetrical = is_symmetrical(element).unwrap_or_else(|error| {
            self.builder.hosts.warn(format!("{error}; this bypass goes one way"));
            None
        });
        let ([src, dst], steps) = self.read_route(element)?;
        if is_symmetrical == Some(true) && !self.builder.zone_tree.has_bypass(zone, [dst.end, src.end]) {
            let hop = self.builder.hop([dst.gateway, src.gateway], steps.iter().rev().map(|ways| ways[1]).collect());
            self.builder.zone_tree.add_bypass(zone, [dst.end, src.end], hop);
        }
        Ok(())
    }

    fn add_host_link(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        element.allow("id up down")?;
        if !matches!(self.zones[zone as usize].kind, Kind::Cluster | Kind::Vivaldi) {
            return Err(element.error("a `host_link` belongs in a zone with `Cluster` routing, or `Vivaldi`"));
        }
        let vertex = self.own_vertex(zone, End::Node(self.find_node(element, "id")?), element, "id")?;
        let link = |key: &str| element.blame(self.builder.find_link(element.need(key)?));
        let ways = [link("up")?[0], link("down")?[1]];
        let (_, member) = &mut self.zones[zone as usize].nodes[vertex as usize];
        if member.ways.is_some() {
            return Err(element.error(format_args!("{:?} has its links already", element.need("id")?)));
        }
        member.ways = Some(ways);
        Ok(())
    }
}
