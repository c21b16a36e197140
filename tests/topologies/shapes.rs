//! Topologies built in code.

use std::collections::BTreeMap;

use ges::net::{Graph, LinkSpec, Routing, Topology};
use ges::rand::{RngExt, SeedableRng};
use ges::{micros, millis};

use crate::{links, route};

fn spec() -> LinkSpec {
    LinkSpec::new(millis(1)).bandwidth(1e6)
}

/// Checks that each route is a walk from its source to its target. Returns its number of links, by pair.
fn walks(topology: &Topology) -> BTreeMap<(usize, usize), usize> {
    let count = topology.hosts().len();
    let walk = |(from, to): (usize, usize)| {
        let (route, mut at) = (route(topology, &format!("h{from}"), &format!("h{to}")).unwrap(), format!("h{from}"));
        for link in route.links() {
            let [a, b, way] = Vec::from_iter(link.name.split(['-', '_']))[..] else { panic!("{link:?}") };
            let (tail, head) = if way == "UP" { (a, b) } else { (b, a) };
            assert_eq!(std::mem::replace(&mut at, head.into()), tail, "{route:?}");
        }
        assert_eq!(at, format!("h{to}"));
        ((from, to), route.links().len())
    };
    (0..count).flat_map(|from| (0..count).map(move |to| (from, to))).filter(|(from, to)| from != to).map(walk).collect()
}

#[test]
fn a_star_has_two_links_between_any_hosts() {
    let star = Topology::star(5, spec()).unwrap();
    assert!(walks(&star).into_values().eq([2; 20]));
    assert_eq!((links(&star, "h1", "h1"), star.links().len()), ("__loopback__".into(), 10));
}

#[test]
fn rings_and_tori_take_the_shortest_way() {
    for sizes in [&[2][..], &[3], &[6], &[4, 2, 1, 5]] {
        for ((mut from, mut to), found) in walks(&Topology::torus(sizes, spec()).unwrap()) {
            let steps = |&size: &usize| {
                let apart = (from % size).abs_diff(to % size);
                (from, to) = (from / size, to / size);
                apart.min(size - apart)
            };
            assert_eq!(found, sizes.iter().map(steps).sum::<usize>());
        }
    }
    assert_eq!(links(&Topology::ring(4, spec()).unwrap(), "h3", "h1"), "h3-h0_UP h0-h1_UP");
}

#[test]
fn a_fat_tree_climbs_only_as_needed_and_any_shift_is_free_of_contention() {
    let tree = Topology::fat_tree(6, spec()).unwrap();
    assert_eq!((tree.hosts().len(), tree.links().len()), (54, 2 * 3 * 54));
    for ((from, to), found) in walks(&tree) {
        assert_eq!(found, 2 + 2 * usize::from(from / 3 != to / 3) + 2 * usize::from(from / 9 != to / 9));
    }
    for shift in 1..54 {
        let routes =
            Vec::from_iter((0..54).map(|from| links(&tree, &format!("h{from}"), &format!("h{}", (from + shift) % 54))));
        let mut used = Vec::from_iter(routes.iter().flat_map(|route| route.split(' ')));
        used.sort_unstable();
        assert!(used.windows(2).all(|pair| pair[0] != pair[1]), "shift {shift}");
    }
}

#[test]
fn every_routing_method_finds_the_least_latency() {
    for seed in 0..30 {
        let (mut dice, mut graph) = (rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed), Graph::new());
        let edges = Vec::from_iter((0..30).map(|_| [12, 12, 20].map(|end| dice.random_range(0..end))));
        (0..12).for_each(|host| _ = graph.host(format!("h{host}")));
        for &[a, b, latency] in &edges {
            graph.one_way(format!("h{a}"), format!("h{b}"), LinkSpec::new(micros(latency as u64)));
        }
        for routing in [Routing::Full, Routing::Floyd, Routing::Dijkstra, Routing::DijkstraCache { bytes: 100 }] {
            let topology = graph.build(routing).unwrap();
            for from in 0..12 {
                // Bellman and Ford's method.
                let mut least = Vec::from_iter((0..12).map(|host| (host == from).then_some(0)));
                for &[a, b, latency] in edges.iter().cycle().take(12 * edges.len()) {
                    least[b] = least[b].into_iter().chain(least[a].map(|there| there + latency)).min();
                }
                let found = (0..12).map(|to| route(&topology, &format!("h{from}"), &format!("h{to}")));
                assert_eq!(Vec::from_iter(found.map(|route| Some((route?.latency() * 1e6).round() as usize))), least);
            }
        }
    }
}

#[test]
fn what_cannot_be_built_is_an_error() {
    let mut huge = Graph::new();
    (0..20_000).for_each(|host| _ = huge.host(host.to_string()));
    for (built, wanted) in [
        (Topology::star(0, spec()), "no hosts"),
        (Topology::torus(&[1 << 40, 1 << 40], spec()), "at most"),
        (Topology::fat_tree(3, spec()), "even number of ports"),
        (Topology::ring(3, spec().bandwidth(f64::NAN)), "bandwidth above zero"),
        (Graph::new().host("a").router("a").build(Routing::Full), "two hosts or routers"),
        (Graph::new().host("left").link("left", "lift", spec()).build(Routing::Full), r#"did you mean "left"?"#),
        (huge.build(Routing::Floyd), "use `dijkstra-cache`"),
    ] {
        assert!(built.as_ref().is_err_and(|error| error.to_string().contains(wanted)), "{built:?}");
    }
}
