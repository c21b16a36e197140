//! SimGrid platforms.

use ges::Network;
use ges::net::Routed;

use crate::{assert_refused, links, parse, route};

/// The body starts on line 3.
fn platform(routing: &str, body: &str) -> String {
    format!("<platform version=\"4.1\">\n<zone id=\"world\" routing=\"{routing}\">\n{body}</zone></platform>")
}

fn hosts(names: &str) -> String {
    names.split(' ').map(|name| format!(r#"<host id="{name}" speed="1f"/>"#)).collect()
}

fn plain_links(names: &str) -> String {
    names.split(' ').map(|name| format!(r#"<link id="{name}" bandwidth="1MBps" latency="1ms"/>"#)).collect()
}

/// `ends` are the source and the target, and then their gateways if they are zones.
fn declare(kind: &str, ends: &str, links: &str) -> String {
    let ends = ["src", "dst", "gw_src", "gw_dst"]
        .into_iter()
        .zip(ends.split(' '))
        .map(|(key, end)| format!(r#" {key}="{end}""#));
    let steps = links.split(' ').map(|link| format!(r#"<link_ctn id="{link}"/>"#));
    format!("<{kind}{}>{}</{kind}>", String::from_iter(ends), String::from_iter(steps))
}

fn cluster(id: &str, more: &str) -> String {
    format!(r#"<cluster id="{id}" prefix="{id}" suffix="" radical="1-2,7" speed="1Gf" bw="1Gbps" lat="1us" {more}/>"#)
}

#[test]
fn a_route_goes_back_over_the_other_halves_unless_it_is_one_way() {
    let body = hosts("a b c")
        + &plain_links("x")
        + r#"<link id="d" bandwidth="8Mbps" sharing_policy="SPLITDUPLEX"/>
        <route src="a" dst="b"><link_ctn id="x"/><link_ctn id="d" direction="DOWN"/></route>
        <route src="b" dst="c" symmetrical="NO"><link_ctn id="d_UP"/></route>
        <route src="c" dst="c"><link_ctn id="x"/></route>"#;
    let full = parse(&platform("Full", &body));
    let found = ["ab", "ba", "bc", "cb", "ac", "aa", "cc"].map(|ends| links(&full, &ends[..1], &ends[1..]));
    assert_eq!(found, ["x d_DOWN", "d_UP x", "d_UP", "none", "none", "__loopback__", "x"]);
    assert_eq!(route(&full, "a", "b").map(|route| (route.latency(), route.bandwidth())), Some((1e-3, 1e6)));
    for routing in ["Floyd", "Dijkstra", "DijkstraCache"] {
        let searched = parse(&platform(routing, &body));
        let found = ["ac", "ca", "aa", "cc"].map(|ends| links(&searched, &ends[..1], &ends[1..]));
        assert_eq!(found, ["x d_DOWN d_UP", "none", "__loopback__", "x"], "{routing}");
    }
}

#[test]
fn the_path_with_the_fewest_links_wins_however_slow() {
    let body = hosts("a b c")
        + &plain_links("x y z")
        + r#"<link id="slow" bandwidth="1Bps" latency="1h"/>"#
        + &[("a b", "x y z"), ("a c", "slow"), ("c b", "slow")]
            .map(|(ends, links)| declare("route", ends, links))
            .concat();
    assert_eq!(links(&parse(&platform("Floyd", &body)), "a", "b"), "slow slow");
}

#[test]
fn clusters_route_by_rule() {
    let more = r#"bb_bw="1GBps" limiter_link="1GBps" loopback_bw="9GBps""#;
    let body = cluster("a", more)
        + &cluster("b", r#"sharing_policy="SHARED" router_id="rb""#)
        + &plain_links("wan")
        + &declare("zoneRoute", "a b aa_router rb", "wan");
    let topology = parse(&platform("Full", &body));
    assert_eq!(links(&topology, "a1", "a7"), "a_link_1_limiter a_link_1_UP a_backbone a_link_7_DOWN a_link_7_limiter");
    assert_eq!(links(&topology, "b7", "a2"), "b_link_7 wan a_backbone a_link_2_DOWN a_link_2_limiter");
    assert_eq!([links(&topology, "a1", "a1"), links(&topology, "b1", "b1")], ["a_link_1_loopback", "b_link_1"]);
    assert_eq!((topology.hosts().len(), topology.links().len()), (6, 3 * 4 + 1 + 3 + 1));
}

#[test]
fn cabinets_and_host_links_hang_on_a_backbone() {
    let body = hosts("lone unwired")
        + &plain_links("up down")
        + r#"<cabinet id="c" prefix="n" suffix=".x" radical="4" speed="1f" bw="1GBps" lat="0"/>
        <host_link id="lone" up="up" down="down"/><backbone id="bb" bandwidth="1GBps"/>"#;
    let topology = parse(&platform("Cluster", &body));
    let found = [("lone", "n4.x"), ("n4.x", "lone"), ("lone", "unwired")].map(|(from, to)| links(&topology, from, to));
    assert_eq!(found, ["up bb link_n4.x_DOWN", "link_n4.x_UP bb down", "none"]);
}

#[test]
fn a_path_crosses_a_third_zone_between_its_gateways_and_a_bypass_goes_round() {
    let zone = |id: &str, body: String| format!(r#"<AS id="{id}" routing="Full">{body}</AS>"#);
    let middle = r#"<router id="in"/><router id="out"/>"#.to_owned() + &declare("route", "in out", "inner");
    let body =
        zone("A", hosts("a1 a2") + &declare("route", "a1 a2", "lan") + &declare("bypassRoute", "a2 a1", "short"))
            + &zone("M", middle)
            + &zone("Z", hosts("z"))
            + &plain_links("lan inner am mz short")
            + &declare("ASroute", "A M a2 in", "am")
            + &declare("ASroute", "M Z out z", "mz")
            + &declare("bypassASroute", "Z A z a2", "short");
    let topology = parse(&platform("Floyd", &body).replace("4.1", "4"));
    assert_eq!([links(&topology, "a1", "z"), links(&topology, "z", "a1")], ["lan am inner mz", "short short"]);
}

#[test]
fn an_undeclared_way_to_a_gateway_has_no_links_in_a_full_zone_only() {
    let world = |routing: &str| {
        let west = hosts("a near") + r#"<router id="gate"/>"# + &declare("route", "a gate", "lan");
        let body = format!(
            r#"<zone id="W" routing="{routing}">{west}</zone><zone id="E" routing="Full">{}</zone>"#,
            hosts("b")
        ) + &plain_links("lan wan")
            + &declare("zoneRoute", "W E gate b", "wan");
        parse(&platform("Full", &body))
    };
    let pairs = [("a", "b"), ("near", "b"), ("b", "near"), ("a", "near")];
    assert_eq!(pairs.map(|(from, to)| links(&world("Full"), from, to)), ["lan wan", "wan", "wan", "none"]);
    assert_eq!(pairs.map(|(from, to)| links(&world("Floyd"), from, to)), ["lan wan", "none", "none", "none"]);
    // Without the host that is at the gateway, it would be 2 ms.
    assert_eq!(Routed::new(world("Full")).lookahead().delay(), ges::millis(1));
}

#[test]
fn a_symmetrical_bypass_goes_back_unless_another_does() {
    let bypass = declare("bypassRoute", "a b", "x y").replacen('>', r#" symmetrical="YES">"#, 1);
    let body = hosts("a b") + &plain_links("x y z") + &bypass;
    assert_eq!(links(&parse(&platform("Full", &body)), "b", "a"), "y x");
    assert_eq!(links(&parse(&platform("Full", &(body + &declare("bypassRoute", "b a", "z")))), "b", "a"), "z");
}

#[test]
fn the_lookahead_is_from_host_to_host_and_not_that_of_one_link() {
    let body = cluster("a", r#"router_id="ra" bb_bw="1GBps" bb_lat="10us""#)
        + &cluster("b", r#"router_id="rb""#)
        + &plain_links("x y")
        + &declare("zoneRoute", "a b ra rb", "x y");
    assert_eq!(Routed::new(parse(&platform("Full", &body))).lookahead().delay(), ges::micros(1 + 10 + 2000 + 1));
}

#[test]
fn hosts_have_their_speeds_and_properties_and_the_rest_is_passed_over() {
    let text = r#"<?xml version='1.0'?><!DOCTYPE platform SYSTEM "simgrid.dtd"><platform version="4.1">
        <config><prop id="tracing" value="yes"/><prop id="network/loopback-lat" value="2ms"/></config>
        <zone id="z" routing="Full"><prop id="author" value="nobody"/><storage_type id="s" size="1GB"/>
        <host id="a&amp;b" speed="2Gf,1Gf" pstate="1.0" core="4" coordinates="1 2 3"><prop id="wattage_off" value="10"/>
          <disk id="d" read_bw="1MBps" write_bw="1MBps"><prop id="size" value="1"/></disk></host>
        </zone><actor host="a" function="f"/></platform>"#;
    let topology = parse(text);
    let host = &topology.hosts()[topology.hosts().find("a&b").unwrap()];
    assert_eq!((host.speed(), host.cores(), Vec::from_iter(host.properties())), (1e9, 4, vec![("wattage_off", "10")]));
    assert_eq!(route(&topology, "a&b", "a&b").unwrap().latency(), 2e-3);
}

#[test]
fn what_would_change_the_timing_is_refused_by_name_and_line() {
    for (body, name) in [
        (r#"<zone id="w" routing="Wifi"/>"#.to_owned(), "the routing `Wifi`"),
        (r#"<link id="l" bandwidth="1MBps,2MBps" sharing_policy="WIFI"/>"#.into(), "the sharing policy `WIFI`"),
        (
            r#"<zone id="v" routing="Vivaldi"><zone id="i" routing="Full"/></zone>"#.into(),
            "a zone or a cluster inside a zone with `Vivaldi` routing",
        ),
        (r#"<include file="other.xml"/>"#.into(), "`include`"),
        (r#"<config><prop id="network/solver" value="bmf"/></config>"#.into(), "the setting `network/solver`"),
    ] {
        assert_refused(&platform("Full", &body), &format!("line 3: {name} is not supported"));
    }
    assert_refused(r#"<platform version="3"/>"#, "version 3, and only 4 and 4.1 are read");
}

#[test]
fn a_mistake_gets_its_line_and_its_cause() {
    let known = hosts("alpha beta") + &plain_links("wire") + &cluster("c", "") + "\n";
    for (body, wanted) in [
        (hosts("alpha"), r#"two hosts or routers named "alpha""#),
        (plain_links("wire"), r#"two links named "wire""#),
        (r#"<host id="h"/>"#.into(), "this `host` has no `speed`"),
        (r#"<hots id="h"/>"#.into(), r#"did you mean "host"?"#),
        (r#"<link id="l" bandwidth="1MBps" latancy="1ms"/>"#.into(), r#"did you mean "latency"?"#),
        (r#"<link id="l" bandwidth="1MB/s"/>"#.into(), r#"`bandwidth` is "1MB/s", but must be a bandwidth"#),
        (r#"<link id="l" bandwidth="0"/>"#.into(), "needs a bandwidth above zero"),
        (cluster("d", "").replace("1-2,7", "9-1"), "`radical` is \"9-1\""),
        (cluster("d", "").replace("1-2,7", "0-4000000000"), "at most 8388608 hosts"),
        (["d", "e"].map(|id| cluster(id, "").replace("1-2,7", "1-5000000")).concat(), "at most 8388608 hosts"),
        (cluster("d", "").replace("1-2,7", "1-1,024"), "without a comma between thousands"),
        (hosts(&"h".repeat(1001)), "`id` has 1001 bytes, and a name at most 1000"),
        (r#"<host id="h" speed="1,5Gf"/>"#.into(), "a speed with a decimal point"),
        (r#"<host id="h" speed="1f"><Prop id="a" value="b"/></host>"#.into(), r#"did you mean "prop"?"#),
        (r#"<host id="h" speed="1f"><prop id="a" Value="b"/></host>"#.into(), r#"did you mean "value"?"#),
        (r#"<link id="l" bandwidth="1"><link id="m" bandwidth="1"/></link>"#.into(), "a `link` has no `link` inside"),
        (r#"<config><prop id="Network/model" value="IB"/></config>"#.into(), "`Network/model` is not supported"),
        (declare("route", "alpha betta", "wire"), r#"did you mean "beta"?"#),
        (declare("route", "alpha beta", "wires"), r#"no link "wires"; did you mean "wire"?"#),
        (declare("route", "alpha beta", "c_link_1"), "needs a `direction`"),
        (declare("route", "alpha c1", "wire"), r#""c1" is not directly inside"#),
        (declare("route", "alpha c", "wire"), r#""c" is a zone"#),
        (declare("zoneRoute", "c alpha beta alpha", "wire"), r#"the gateway "beta" is not inside the zone "c""#),
        (declare("bypassZoneRoute", "world c alpha c1", "wire"), "must lie inside its zone"),
        (declare("route", "alpha beta", "wire") + &declare("route", "beta alpha", "wire"), "symmetrical=\"NO\""),
        ("<host id=\"h\" speed=\"1f\">".into(), "`</zone>`"),
    ] {
        let text = platform("Full", &(known.clone() + &body));
        assert_refused(&text, "line 4: ");
        assert_refused(&text, wanted);
    }
    assert_refused(&platform("Full", ""), "no hosts");
    assert_refused(&platform("Full", &known)[..60], "line 3");
}

#[test]
fn no_entity_is_expanded_and_nesting_has_a_limit() {
    let doctype = r#"<!DOCTYPE platform [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "secret.txt">]>"#;
    assert_eq!(parse(&(doctype.to_owned() + &platform("Full", &hosts("h")))).hosts().len(), 1);
    for body in [hosts("&b;"), hosts("h") + "&c;"] {
        assert_refused(&(doctype.to_owned() + &platform("Full", &body)), "entities are never expanded");
    }
    assert_refused(&"<zone>".repeat(100_000), "nested more than 100 deep");
    assert_refused(&"graph [".repeat(100_000), "nested more than 100 deep");
}

#[test]
fn the_letter_case_of_a_choice_does_not_count() {
    let link = r#"<link id="l" bandwidth="1MBps" sharing_policy="SplitDuplex"/>"#;
    let route = r#"<route src="a" dst="b"><link_ctn id="l" direction="down"/></route>"#;
    assert_eq!(links(&parse(&platform("FULL", &(hosts("a b") + link + route))), "a", "b"), "l_DOWN");
}

#[test]
fn a_mistake_in_a_cluster_a_peer_or_a_profile_gets_its_line_and_its_cause() {
    let shaped =
        |shape: &str, parameters: &str| cluster("c", &format!(r#"topology="{shape}" topo_parameters="{parameters}""#));
    let traced = |kind: &str, element: &str, lines: &str| {
        format!(r#"<trace id="t">{lines}</trace><trace_connect kind="{kind}" trace="t" element="{element}"/>"#)
    };
    for (body, wanted) in [
        (shaped("RING", "3"), "must be FLAT, TORUS, FAT_TREE or DRAGONFLY"),
        (shaped("TORUS", "3,0"), "the sizes of up to 32 dimensions"),
        (shaped("TORUS", "2,2"), "describe 4 hosts, and `radical` names 3"),
        (shaped("FAT_TREE", "2;3;1,1;1,1"), "the children, the parents and the cables"),
        (shaped("FAT_TREE", "1;3;99999999999;99999999999"), "at most 8388608 cables"),
        (shaped("DRAGONFLY", "3,1;1,1;1,1;1"), "no more groups than routers"),
        (r#"<peer id="p"/>"#.into(), "belongs in a zone with `Vivaldi` routing"),
        (
            r#"<zone id="v" routing="Vivaldi"><host id="v0" speed="1" coordinates="1 2"/></zone>"#.into(),
            "three numbers",
        ),
        (r#"<host id="h" speed="1" latency_file="x"/>"#.into(), "a `host` has no profile `latency_file`"),
        (r#"<host id="h" speed="1" state_file="absent.txt"/>"#.into(), "absent.txt"),
        (r#"<host id="h" speed="1" state_file="."/>"#.into(), "no regular file"),
        (r#"<trace_connect trace="t" element="a"/>"#.into(), r#"no trace "t""#),
        (traced("SPEED", "b", "0 1"), r#"no host "b""#),
        (traced("SPEED", "a", "0 1 2"), "its line 1 must have a time"),
        (traced("SPEED", "a", "0 -1"), "needs 0 or more"),
        (traced("SPEED", "a", "STOCHASTIC LOOP"), "`STOCHASTIC` profile is not supported"),
        (traced("BANDWIDTH", "l", "0 0"), "bandwidths above zero"),
    ] {
        let text = platform("Full", &(hosts("a") + &plain_links("l") + &body));
        ["line 3: ", wanted].into_iter().for_each(|part| assert_refused(&text, part));
    }
}

#[test]
fn unusable_power_or_disks_are_left_out_with_a_warning() {
    let body = r#"<host id="a" speed="2f,1f"><prop id="wattage_per_state" value="1:2:3"/><disk id="d" read_bw="2" write_bw="1"/></host>"#;
    let topology = ges::net::Reader::new().parse(&platform("Full", body)).unwrap();
    let host = &topology.hosts()[topology.hosts().find("a").unwrap()];
    assert_eq!((host.speeds(), host.power().len(), host.disks().len()), (&[2.0, 1.0][..], 0, 1));
    assert!(
        topology
            .hosts()
            .warnings()
            .concat()
            .contains("has 2 speeds, but its power for 1 states; its power is left out")
    );
}

#[test]
fn the_lookahead_is_the_least_latency_of_a_profile_even_on_the_cable_of_a_torus() {
    let torus = r#"<cluster id="c" prefix="n" suffix="" radical="0-1" speed="1" bw="1" lat="5ms" topology="TORUS" topo_parameters="2"/>"#;
    let trace =
        r#"<trace id="t">9 0.002</trace><trace_connect kind="LATENCY" trace="t" element="c_link_from_0_to_1"/>"#;
    let topology = ges::net::Reader::new().parse(&platform("Full", &[torus, trace].concat())).unwrap();
    assert_eq!(ges::Network::lookahead(&ges::net::Routed::new(topology)).delay(), ges::millis(2));
}
