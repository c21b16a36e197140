//! Clusters whose `topology` is a torus, a fat tree or a dragonfly.

use ges_core::Result;
use rustc_hash::FxHashMap;

use super::attributes::{ClusterLinks, hosts_of_cluster};
use super::state::{Kind, Platform};
use crate::read::element::Element;
use crate::routing::{Cable, Cabled, Dragonfly, Level, LinkId, Member, Method, NodeId, Shape, ZoneId};
use crate::topology::builder::MOST_NODES;
use crate::topology::fingerprint::Detail;

/// The limit on the dimensions of a torus and on the levels of a fat tree.
const MOST_DIMENSIONS: usize = 32;

/// Reads lists of numbers above zero, such as "2;4,4".
fn lists(text: &str) -> Option<Vec<Vec<usize>>> {
    let list = |part: &str| {
        let numbers: Option<Vec<usize>> =
            part.split(',').map(|number| number.trim().parse().ok().filter(|number| *number > 0)).collect();
        numbers.filter(|numbers| numbers.len() <= MOST_DIMENSIONS)
    };
    text.split(';').map(list).collect()
}

fn torus(text: &str) -> Result<Shape, &'static str> {
    match lists(text).as_deref() {
        Some([sizes]) => Ok(Shape::Torus(sizes.clone())),
        _ => Err("the sizes of up to 32 dimensions, such as \"4,4,2\""),
    }
}

fn fat_tree(text: &str) -> Result<Shape, &'static str> {
    match lists(text).as_deref() {
        Some([height, children, parents, cables])
            if [children, parents, cables].iter().all(|list| *height == [list.len()]) =>
        {
            let level = |at: usize| Level { children: children[at], parents: parents[at], cables: cables[at] };
            Ok(Shape::FatTree((0..height[0]).map(level).collect()))
        }
        _ => Err("up to 32 levels, and the children, the parents and the cables of each, such as \"2;4,4;1,2;1,1\""),
    }
}

fn dragonfly(text: &str) -> Result<Shape, &'static str> {
    let lists: Vec<Vec<usize>> = lists(text).unwrap_or_default();
    match Vec::from_iter(lists.iter().map(Vec::as_slice))[..] {
        [&[groups, blue], &[chassis, black], &[routers, green], &[hosts_per_router]] if groups <= routers => {
            Ok(Shape::Dragonfly(Dragonfly {
                sizes: [groups, chassis, routers],
                widths: [blue, black, green],
                hosts_per_router,
            }))
        }
        _ => Err(
            "groups, chassis and routers, each with its cables, and the hosts of a router, such as \"3,4;4,3;5,1;2\", \
                  with no more groups than routers",
        ),
    }
}

/// The shape of a cluster, or `None` if it is flat.
pub(super) fn shape_of(element: &Element) -> Result<Option<Shape>> {
    type Parser = fn(&str) -> Result<Shape, &'static str>;
    let parser: Option<Option<Parser>> = element.parse("topology", |name| match &*name.to_ascii_uppercase() {
        "FLAT" => Ok(None),
        "TORUS" => Ok(Some(torus as Parser)),
        "FAT_TREE" => Ok(Some(fat_tree as Parser)),
        "DRAGONFLY" => Ok(Some(dragonfly as Parser)),
        _ => Err("FLAT, TORUS, FAT_TREE or DRAGONFLY"),
    })?;
    parser.flatten().map(|parser| element.parse_needed("topo_parameters", parser)).transpose()
}

/// Adds the cables of a cluster to `count`, and refuses too many before any is made.
pub(super) fn count_cables(element: &Element, count: &mut usize) -> Result<()> {
    *count = count.saturating_add(shape_of(element)?.map_or(0, |shape| shape.most_cables().max(shape.nodes())));
    if *count > MOST_NODES {
        return Err(element.error(format_args!("the clusters of a platform can have at most {MOST_NODES} cables")));
    }
    Ok(())
}

impl<'a> Platform<'a> {
    pub(super) fn declare_cabled(
        &mut self,
        parent: ZoneId,
        element: &'a Element,
        shape: Shape,
        specs: ClusterLinks,
    ) -> Result<()> {
        let zone: ZoneId = self.open_zone(element, Some(parent), Kind::Cabled)?;
        let id: &str = element.need("id")?;
        let (wanted, named) = (shape.hosts(), hosts_of_cluster(element)?.count());
        let mismatch = format_args!("`topo_parameters` describe {wanted} hosts, and `radical` names {named}");
        if named < wanted {
            return Err(element.error(mismatch));
        } else if named > wanted {
            self.builder.hosts.warn(format!("line {}: {mismatch}; as in SimGrid, the rest are left out", element.line));
        }
        if let Some(key) = ["bb_bw", "bb_lat", "router_id"].into_iter().find(|key| element.get(key).is_some()) {
            self.builder.hosts.warn(format!(
                "line {}: `{key}` is not used, since only a flat cluster has a backbone and a router",
                element.line
            ));
        }
        for (_, host) in hosts_of_cluster(element)?.take(wanted) {
            self.add_host(zone, element, host, Member::default())?;
        }
        let mut nodes: Vec<NodeId> = self.zone(zone).nodes.iter().map(|(node, _)| *node).collect();
        nodes.resize_with(shape.nodes(), || self.builder.zone_tree.add_unplaced_node());

        let mut links: FxHashMap<[u32; 3], LinkId> = FxHashMap::default();
        for Cable { ends: [a, b], number, width } in shape.cables() {
            let suffix: String = if number > 0 { format!("_{number}") } else { String::new() };
            let spec = specs.own.bandwidth(specs.own.bandwidth * width as f64);
            let ways = element.blame(self.builder.add_link(&format!("{id}_link_from_{a}_to_{b}{suffix}"), spec))?;
            for (key, link) in [[a, b, number], [b, a, number]].into_iter().zip(ways) {
                links.insert(key.map(|part| part as u32), link);
            }
            self.cables.push(([nodes[a], nodes[b]], ways));
            self.builder.fingerprint.add(Detail::Cable, [nodes[a], nodes[b], ways[0]].map(u64::from));
        }
        let mut add_for_each = |count: usize, kind: &str, spec| -> Result<Vec<LinkId>> {
            let add = |node: usize| self.add_optional(element, [id, &format!("_{kind}_{node}")], spec).transpose();
            (0..count).map_while(add).collect()
        };
        let limiters: Vec<LinkId> = add_for_each(nodes.len(), "limiter", specs.limiter)?;
        let loopbacks: Vec<LinkId> = add_for_each(wanted, "loopback", specs.loopback)?;
        self.builder.zone_tree.set_method(zone, Method::Cabled(Cabled { shape, links, limiters, loopbacks }));
        Ok(())
    }

    /// Records the cables for the lookahead, now that their profiles are known.
    pub(super) fn span_cables(&mut self) {
        for (ends, [up, down]) in std::mem::take(&mut self.cables) {
            self.builder.add_span(ends, self.builder.latency([up]).min(self.builder.latency([down])));
        }
    }
}
