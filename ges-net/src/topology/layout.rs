//! Finds how far hosts are apart, without a table of pairs.
//!
//! Each node goes to its nearest host, and each span between two such regions gives a path between their hosts. The
//! least spanning tree over those paths is also one over all pairs of hosts (Mehlhorn, 1988). Joining rows of hosts
//! along that tree, shortest edge first, leaves each edge as a gap. No route is shorter than the shortest path, so the
//! gaps are safe whatever the routing.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ges_core::Host;
use ges_core::fabric::{Gap, Layout};
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use crate::routing::NodeId;

/// A step that routes can take, in either direction.
pub(super) struct Span {
    pub ends: [NodeId; 2],
    /// The latency of the step, in seconds.
    pub latency: f64,
}

/// The distance of each node from its nearest host, and that host.
fn nearest(nodes: usize, hosts: &[NodeId], spans: &[Span]) -> Vec<Option<(f64, usize)>> {
    let mut graph = UnGraph::<(), f64>::with_capacity(nodes, spans.len());
    for _ in 0..nodes {
        graph.add_node(());
    }
    graph.extend_with_edges(spans.iter().map(|span| (span.ends[0], span.ends[1], span.latency)));

    let mut nearest = vec![None; nodes];
    for (host, &node) in hosts.iter().enumerate() {
        nearest[node as usize] = Some((0.0, host));
    }
    // A distance is not negative, so its bits sort as the number does.
    let onward = |node: NodeId, distance: f64, host: usize| {
        let edges = graph.edges(NodeIndex::from(node));
        edges.map(move |edge| Reverse(((distance + edge.weight()).to_bits(), host, edge.target().index())))
    };
    let mut frontier: BinaryHeap<_> =
        hosts.iter().enumerate().flat_map(|(host, &node)| onward(node, 0.0, host)).collect();
    while let Some(Reverse((distance, host, node))) = frontier.pop() {
        if nearest[node].is_none() {
            nearest[node] = Some((f64::from_bits(distance), host));
            frontier.extend(onward(node as NodeId, f64::from_bits(distance), host));
        }
    }
    nearest
}

/// The first and the last host of a row.
#[derive(Clone, Copy)]
struct Row {
    first: usize,
    last: usize,
}

/// The host that follows another in its row, and the gap between the two.
#[derive(Clone, Copy)]
struct Successor {
    host: usize,
    gap: Gap,
}

pub(super) fn find(nodes: usize, hosts: &[NodeId], spans: &[Span]) -> Layout {
    let nearest = nearest(nodes, hosts, spans);
    let path = |span: &Span| {
        let [a, b] = span.ends.map(|node| nearest[node as usize]);
        let (to_a, a) = a?;
        let (to_b, b) = b?;
        // A route's delay is rounded to the nearest nanosecond. This sum may differ from the route's in the last bit,
        // so it is rounded with a margin.
        Some((((to_a + span.latency + to_b) * 1e9 + 0.25) as u64, a.min(b), a.max(b)))
    };
    let mut paths: Vec<_> = spans.iter().filter_map(path).collect();
    paths.sort_unstable();
    paths.extend((1..hosts.len()).map(|host| (u64::MAX, 0, host)));

    let mut rows = UnionFind::<usize>::new(hosts.len());
    // A row is kept at the index of its representative in `rows`.
    let mut ends: Vec<Row> = (0..hosts.len()).map(|host| Row { first: host, last: host }).collect();
    let mut next: Vec<Option<Successor>> = vec![None; hosts.len()];
    for (width, a, b) in paths {
        let left = ends[rows.find_mut(a)];
        let right = ends[rows.find_mut(b)];
        let were_apart = rows.union(a, b);
        if were_apart {
            let gap = Gap { width, ends: [a, b].map(Host::from_index) };
            next[left.last] = Some(Successor { host: right.first, gap });
            ends[rows.find_mut(a)] = Row { first: left.first, last: right.last };
        }
    }
    let order: Vec<_> = std::iter::successors(Some(ends[rows.find(0)].first), |&host| Some(next[host]?.host)).collect();
    let gaps = order.iter().filter_map(|&host| Some(next[host]?.gap)).collect();
    Layout { order: order.into_iter().map(Host::from_index).collect(), gaps }
}

#[cfg(all(test, feature = "readers"))]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use crate::Reader;
    use crate::pairs::nanoseconds;

    /// Clusters with two routers and with links in common, some routes between them, and a bypass.
    fn platform(dice: &mut Xoshiro256PlusPlus) -> String {
        let mut text = r#"<platform version="4.1"><zone id="world" routing="Floyd">"#.to_owned();
        let mut roll = |sides: u32| dice.random_range(0..sides);
        for link in 0..12 {
            text += &format!(r#"<link id="l{link}" bandwidth="1" latency="{}us"/>"#, roll(4) * roll(30));
        }
        // The hosts of this zone may lack their routes to and from its gateways.
        text += r#"<zone id="z4" routing="Full"><router id="r40"/><router id="r41"/>"#;
        for host in 0..2 {
            text += &format!(r#"<host id="h4{host}" speed="1"/>"#);
            for router in 0..roll(3) {
                let ends =
                    format!(r#"src="h4{host}" dst="r4{router}" symmetrical="{}""#, ["YES", "NO"][roll(4) as usize / 3]);
                text += &format!(r#"<route {ends}><link_ctn id="l{}"/></route>"#, roll(12));
            }
        }
        text += &format!(r#"<route src="h40" dst="h41"><link_ctn id="l{}"/></route></zone>"#, roll(12));
        for zone in 0..4 {
            text += &format!(r#"<zone id="z{zone}" routing="Cluster"><router id="r{zone}0"/><router id="r{zone}1"/>"#);
            text += &format!(r#"<backbone id="b{zone}" bandwidth="1" latency="{}us"/>"#, roll(2) * roll(99));
            for host in 0..=roll(3) {
                let name = format!("h{zone}{host}");
                let up = roll(12);
                let down = roll(12);
                text += &format!(r#"<host id="{name}" speed="1"/><host_link id="{name}" up="l{up}" down="l{down}"/>"#);
            }
            text += "</zone>";
        }
        for (kind, a, b) in [
            ("zoneRoute", 0, 1),
            ("zoneRoute", 0, 4),
            ("zoneRoute", 4, 2),
            ("zoneRoute", 1, 2),
            ("zoneRoute", 1, 3),
            ("bypassZoneRoute", 3, 0),
        ] {
            let ends = format!(r#"src="z{a}" dst="z{b}" gw_src="r{a}{}" gw_dst="r{b}{}""#, roll(2), roll(2));
            text += &format!(r#"<{kind} {ends}><link_ctn id="l{}"/></{kind}>"#, roll(12));
        }
        text + "</zone></platform>"
    }

    #[test]
    fn no_route_is_shorter_than_a_gap_that_it_crosses() {
        let mut tight = 0;
        for seed in 0..500 {
            let topology = Reader::new().parse(&platform(&mut Xoshiro256PlusPlus::seed_from_u64(seed))).unwrap();
            let layout = topology.layout();
            assert_eq!(layout.order.len(), topology.hosts().len());
            for (i, &from) in layout.order.iter().enumerate() {
                for (j, &to) in layout.order.iter().enumerate().filter(|&(j, _)| j != i) {
                    let widest = layout.gaps[i.min(j)..i.max(j)].iter().map(|gap| gap.width).max().unwrap();
                    let latency = nanoseconds(topology.route(from, to).unwrap().latency());
                    assert!(widest <= latency, "seed {seed}: {widest} and {latency}");
                    tight += u32::from(widest == latency && widest > 0);
                }
            }
        }
        assert!(tight > 500, "{tight}");
    }
}
