//! GraphML and GML.

use std::f64::consts::PI;

use ges::net::{Flows, Reader, Routing};
use ges::{Network, millis};

use crate::{assert_refused, links, parse, route};

/// The seconds that light in fibre takes for a degree of the equator.
const DEGREE: f64 = 6371.0 * PI / 180.0 / 200_000.0;

/// Nodes 0, 1 and 3 lie on the equator, and 2 lies nowhere.
const GML: &str = r#"Creator "a test" graph [ label "Equator"
    node [ id 0 label "S&#227;o Tom&#233;" Longitude 0 Latitude 0.0 graphics [ x 1 ] ] # the first
    node [ id 1 label "R&D [1]" Longitude 90.0 Latitude 0 ]
    node [ id 2 ]
    node [ id 3 Longitude -1.79E2 Latitude 0 ]
    edge [ source 0 target 1 LinkSpeedRaw 8000.0 ] edge [ source 0 target 1 LinkSpeedRaw 16000.0 ]
    edge [ source 1 target 3 ] edge [ source 3 target 3 ] edge [ source 0 target 2 ] edge [ source 2 target 3 ] ]"#;

const GRAPHML: &str = r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
    <key id="x" for="node" attr.name="Longitude"/><key id="n" for="node" attr.name="label"/>
    <key id="y" for="node" attr.name="Latitude"><default>0</default></key><key id="s" for="edge" attr.name="LinkSpeedRaw"/>
    <graph edgedefault="undirected"><edge source="0" target="1"><data key="s">8000</data></edge>
    <node id="0"><data key="x">0</data><data key="n">S&#227;o <![CDATA[Tomé]]></data></node>
    <node id="1"><data key="x"> 90 </data><data key="n">R&amp;D [1]</data></node>
    <node id="2"/><node id="3"><data key="x">-179</data></node>
    <edge source="0" target="1"><data key="s">16000</data></edge><edge source="1" target="3"/>
    <edge source="3" target="3"/><edge source="0" target="2"/><edge source="2" target="3"/></graph></graphml>"#;

#[test]
fn an_edge_takes_the_time_of_light_and_a_node_without_coordinates_is_left_out() {
    for topology in [GML, GRAPHML].map(parse) {
        let hosts = topology.hosts();
        let labels = Vec::from_iter(hosts.iter().map(|host| (hosts[host].name(), hosts[host].property("label"))));
        assert_eq!(labels, [("0", Some("São Tomé")), ("1", Some("R&D [1]")), ("3", None)]);
        assert!(hosts.warnings().concat().starts_with("1 of 4 nodes have no coordinates"));
        assert!(hosts.find("2").unwrap_err().to_string().contains("was left out"));

        // Of two parallel edges the wider is taken, and the second edge crosses the date line.
        assert_eq!([links(&topology, "3", "0"), links(&topology, "3", "3")], ["1-3_DOWN 0-1#2_DOWN", "__loopback__"]);
        let far = route(&topology, "0", "3").unwrap();
        assert!((far.latency() / (181.0 * DEGREE) - 1.0).abs() < 1e-12);
        assert_eq!([far.bandwidth(), route(&topology, "1", "3").unwrap().bandwidth()], [2000.0, f64::INFINITY]);
    }
}

#[test]
fn an_option_keeps_such_nodes() {
    for (text, routing) in [GML, GRAPHML].into_iter().cycle().zip(Routing::NAMES) {
        let topology = Reader::new().unlocated_delay(millis(2)).routing(routing.parse().unwrap()).parse(text).unwrap();
        assert_eq!(links(&topology, "0", "3"), "0-2_UP 2-3_UP");
        assert_eq!(topology.hosts().warnings(), ["3 of 5 edges have no bandwidth, and so no limit"]);
        assert_eq!(route(&topology, "0", "3").unwrap().latency(), 4e-3);
    }
}

#[test]
fn an_edge_may_be_directed_and_state_its_latency_with_a_unit() {
    let topology = parse(
        r#"graph [ directed 1 node [ id "a" lat 0 lon 0 ] node [ id "b" ] node [ id "c" lat 1 lon 0 ]
        edge [ source "a" target "b" latency "5 ms" bandwidth "8Mbps" ] edge [ source "a" target "c" delay 5 ] ]"#,
    );
    assert_eq!(route(&topology, "a", "b").map(|route| (route.latency(), route.bandwidth())), Some((5e-3, 1e6)));
    assert_eq!(links(&topology, "b", "a"), "none");
    assert!((route(&topology, "a", "c").unwrap().latency() / DEGREE - 1.0).abs() < 1e-12);
    assert!(topology.hosts().warnings().concat().contains("`delay` of the edge on line 2"));
    let one_way = parse(&GRAPHML.replace(r#"source="1" target="3""#, r#"source="1" target="3" directed="true""#));
    assert_eq!([links(&one_way, "1", "3"), links(&one_way, "3", "1")], ["1-3", "none"]);
}

#[test]
fn what_a_user_may_not_expect_gets_a_warning() {
    let topology = parse(
        r#"graph [ node [ id 0 label "1" speed "5Gf" ] node [ id 1 label "0" ] node [ id 2 ] node [ id 3 ]
        edge [ source 0 target 1 delay "1ms" ] edge [ source 2 target 3 delay "1ms" ] edge [ source 1 target 2 ] ]"#,
    );
    let warnings = Flows::cm02(topology.clone()).warnings().concat();
    for wanted in
        ["1 edges are left out", "in 2 parts", r#"the label "1" is the host "0""#, "no link has a known bandwidth"]
    {
        assert!(warnings.contains(wanted), "{warnings}");
    }
    assert!(topology.hosts().iter().map(|host| topology.hosts()[host].speed()).eq([5e9, 1e9, 1e9, 1e9]));
    assert_refused("graph [ node [ id 0 ] edge [ source 0 target 0 latency 10 ] ]", "because they have no unit");
}

#[test]
fn a_mistake_gets_its_line_and_its_cause() {
    for (text, wanted) in [
        (GML.replace("node [ id 2 ]", "node [ id 1 ]"), r#"line 4: there are two nodes with the id "1""#),
        (GML.replace("node [ id 2 ]", "node [ ]"), "line 4: this `node` has no `id`"),
        (GML.replace("node [ id 2 ]", "node [ id ]"), "line 4: `id` has no value"),
        (GML.replace("source 2", "source 9"), r#"line 7: there is no node "9""#),
        (GML.replace("90.0 Latitude 0", "90.0 Latitude 91"), "line 3: `Latitude` is \"91\", but must be degrees"),
        (GML.replace("Longitude 90.0", "Longitude 90,5"), "line 3: `Longitude` is \"90,5\""),
        (GML.replace("Latitude", "Height"), "none of the 4 nodes has coordinates"),
        (GML[..GML.len() - 1].into(), "line 1: the file ends before this `graph` does"),
        (format!("{GML}\n]"), "line 8: this closes nothing"),
        (format!("{GML}\nx \"y"), "line 8: this string has no closing quote"),
        (format!("{GML}\n{GML}"), "line 8: this is a second graph"),
        (GRAPHML.replace("<node id=\"2\"/>", "<hyperedge/>"), "line 7: `hyperedge` is not supported"),
        (GRAPHML.replace("<node id=\"2\"/>", "<node id=\"2\"><graph/></node>"), "line 7: a `graph` inside another"),
        ("<svg/>".into(), "the document is a `svg`"),
        ("src,dst\n1,2".into(), "not GML, GraphML or a"),
        (" \n".into(), "it is empty"),
    ] {
        assert_refused(&text, wanted);
    }
}

#[test]
fn letter_case_and_odd_spaces_lose_nothing() {
    let gml = "Graph [ Directed True Node [ ID\u{a0}a Speed \"2Gf\" ] NODE [ Id b ] \
        Edge [ Source a Target b Latency \"5ms\" linkspeedraw 8000 ] ]";
    let graphml = r#"<GraphML><Key ID="d" For="Edge" attr.name="Latency"><Default>5ms</Default></Key>
        <key id="d" for="node" attr.name="Speed"/><Graph EdgeDefault="Undirected">
        <Node id="a"><Data key="d">2Gf</Data></Node><node id="b"/>
        <Edge source="a" target="b" directed="True"><data key="linkspeedraw">8000</data></Edge></Graph></GraphML>"#;
    for topology in [gml, graphml].map(parse) {
        let (hosts, there) = (topology.hosts(), route(&topology, "a", "b").unwrap());
        assert_eq!((there.latency(), there.bandwidth(), &*links(&topology, "b", "a")), (5e-3, 1000.0, "none"));
        assert_eq!(hosts[hosts.find("a").unwrap()].speed(), 2e9);
    }
    assert_ne!(links(&parse(&gml.replace("True", "false")), "b", "a"), "none");
}

#[test]
fn what_could_mean_two_things_is_refused() {
    for (text, wanted) in [
        (GML.replace("id 3", "id 3 speed \"2,5Gf\""), "a speed with a decimal point"),
        (GML.replace("id 3", "id 3 speed \"2GF\""), "`speed` is \"2GF\""),
        (GML.replace("id 2", "id 2 id 4"), "`id` is both \"2\" and \"4\""),
        (GML.replace("90.0", "90,5"), "`Longitude` is \"90,5\""),
        (GML.replace("8000.0", "-8000"), "`LinkSpeedRaw` is \"-8000\""),
        (GML.replace("label \"Equator\"", "directed maybe"), "`directed` is \"maybe\""),
        (GRAPHML.replace("undirected", "both"), "`edgedefault` is \"both\""),
        (GRAPHML.replace(r#"<key id="n""#, r#"<key id="x""#), "stands for both `Longitude` and `label`"),
    ] {
        assert_refused(&text, wanted);
    }
}

#[test]
fn a_small_file_cannot_take_all_memory() {
    let nodes = String::from_iter((0..2000).map(|id| format!(r#"<node id="{id}"/>"#)));
    let key = format!(r#"<key id="k"><default>{}</default></key>"#, "x".repeat(1 << 20));
    assert_refused(&format!("<graphml>{key}<graph>{nodes}</graph></graphml>"), "more than 1 GiB");
    assert_refused(&GML.replace("id 2", &format!("id {}", "2".repeat(1001))), "a name at most 1000");
}
