//! Graphs as Shadow, igraph, NetworkX, Gephi and TopoHub write them.

use std::time::Duration;

use ges::net::{Graph, LinkSpec, Reader, Routing, Topology};
use ges::{millis, secs};

use crate::{assert_refused, links, parse, route};

fn warnings(topology: &Topology) -> String {
    topology.hosts().warnings().join("\n")
}

fn latency(topology: &Topology, from: &str, to: &str) -> f64 {
    route(topology, from, to).unwrap().latency()
}

/// The nodes 0 and 1, with these attributes on the first and on the edge between them.
fn pair(node: &str, edge: &str) -> String {
    format!("graph [ node [ id 0 {node} ] node [ id 1 ]\nedge [ source 0 target 1 {edge} ] ]")
}

#[test]
fn a_host_bandwidth_limits_only_what_its_host_sends_or_receives() {
    let text = r#"graph [ node [ id 0 host_bandwidth_up "8 Kbit" host_bandwidth_down "16 Kibit" ]
        node [ id 1 host_bandwidth_up "8 bit" host_bandwidth_down "8 bits" ]
        node [ id 2 host_bandwidth_up "1 megabit" host_bandwidth_down "80 K" ]
        edge [ source 0 target 0 latency "8 ms" ] edge [ source 0 target 1 latency "1 ms" jitter "0 ms" ]
        edge [ source 1 target 2 latency "1 ms" packet_loss 0.0 ] ]"#;
    // The second is the spelling of Shadow's converter, and the third that of igraph.
    for topology in [text.to_owned(), text.replace("host_", ""), text.replace('_', "")].map(|text| parse(&text)) {
        let found = [("0", "2"), ("0", "0"), ("2", "2")].map(|(from, to)| links(&topology, from, to));
        assert_eq!(found, ["0:up 0-1_UP 1-2_UP 2:down", "0:up 0-0_UP 0:down", "__loopback__"]);
        let bandwidths = [("0", "2"), ("2", "0")].map(|(from, to)| route(&topology, from, to).unwrap().bandwidth());
        assert_eq!((bandwidths, latency(&topology, "0", "0"), &*warnings(&topology)), ([1000.0, 2048.0], 8e-3, ""));
    }
    let partial = parse(&pair(r#"host_bandwidth_up "1 Gbit""#, r#"latency "1ms""#));
    assert_eq!(warnings(&partial), "1 of 2 nodes has no `host_bandwidth_up`, and so no limit");
}

#[test]
fn of_two_paths_with_one_latency_that_with_less_loss_wins() {
    let triangle = |direct: &str| {
        parse(&format!(
            r#"graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] edge [ source 0 target 2 {direct} ]
            edge [ source 0 target 1 latency "1ms" packet_loss 0.1 ] edge [ source 1 target 2 latency "2ms" packet_loss 0.1 ] ]"#
        ))
    };
    for (direct, wanted) in [
        (r#"latency "3ms" packet_loss 0.191"#, 0.19),
        (r#"latency "3ms" packet_loss 0.189"#, 0.189),
        (r#"latency "2999999ns" packet_loss 1"#, 1.0),
        (r#"latency "3000001ns""#, 0.19),
    ] {
        assert!((route(&triangle(direct), "0", "2").unwrap().loss() - wanted).abs() < 1e-12, "{direct}");
    }
    let error = Topology::star(2, LinkSpec::new(millis(1)).loss(1.5)).unwrap_err();
    assert!(error.to_string().contains("a loss of 0 to 1"), "{error}");
}

#[test]
fn shadow_1_has_rules_of_its_own() {
    let graph = |setting: &str, loops: &[&str]| {
        let node =
            |id| format!(r#"<node id="{id}"><data key="bandwidthup">1</data><data key="packetloss">0.5</data></node>"#);
        let edge = |a, b, ms| format!(r#"<edge source="{a}" target="{b}"><data key="latency">{ms}</data></edge>"#);
        let edges = [edge("a", "b", 1), edge("b", "c", 2), edge("a", "c", 50)].concat();
        let loops = String::from_iter(loops.iter().map(|node| edge(node, node, 7)));
        parse(&format!(
            "<graphml><graph>{setting}{}{edges}{loops}</graph></graphml>",
            ["a", "b", "c"].map(node).concat()
        ))
    };
    let plain = graph("", &["a"]);
    // Only the nodes at the ends drop packets, and a node with no edge to itself goes to its neighbour and back.
    let far = route(&plain, "a", "c").unwrap();
    assert_eq!((far.latency(), far.bandwidth(), far.loss()), (3e-3, 1024.0, 0.75));
    assert_eq!([latency(&plain, "a", "a"), latency(&plain, "c", "c")], [7e-3, 4e-3]);
    for direct in [graph(r#"<data key="preferdirectpaths">True</data>"#, &[]), graph("", &["a", "b", "c"])] {
        assert_eq!((latency(&direct, "c", "a"), &*warnings(&direct)), (50e-3, ""));
    }
}

#[test]
fn a_node_is_also_found_by_a_name_or_a_label_that_is_its_own() {
    let topology = parse(
        r#"graph [ node [ id 0 name "a" label "twin" ] node [ id 1 label "twin" ] node [ id 2 label "K&#246;ln" ]
        node [ id 3 label "lost" ] edge [ source 0 target 1 latency "1ms" ] edge [ source 1 target 2 latency "2ms" ] ]"#,
    );
    assert_eq!([latency(&topology, "a", "Köln"), latency(&topology, "0", "2")], [3e-3; 2]);
    assert!(topology.hosts().get("twin").is_none());
    assert!(topology.hosts().find("lost").unwrap_err().to_string().contains("was left out"));

    // These names count from 1, so "1" would be another host than "2" suggests.
    let text = r#"graph [ node [ id 0 name "1" ] node [ id 1 name "2" ] edge [ source 0 target 1 latency "1ms" ] ]"#;
    let by_id = parse(text);
    assert!(by_id.hosts().get("2").is_none() && warnings(&by_id).contains(r#"the name "1" is the host "0""#));
    let by_name = parse(&format!(r#"Creator "igraph version 1.0.0" {text}"#));
    assert_eq!((&*links(&by_name, "1", "2"), by_name.hosts().get("0")), ("1-2_UP", None));
}

#[test]
fn entities_are_decoded_one_by_one() {
    let topology = parse(&pair(r#"city "&Aring;rhus &amp; R&D &#233;&euro; &unknown; &amp;amp;""#, r#"delay "1ms""#));
    let hosts = topology.hosts();
    assert_eq!(hosts[hosts.find("0").unwrap()].property("city"), Some("Århus & R&D é€ &unknown; &amp;"));
}

#[test]
fn an_edge_has_its_own_direction() {
    assert_eq!(links(&parse(&pair("", r#"directed 1 latency "1ms""#)), "1", "0"), "none");
    assert!(warnings(&parse(&pair("", r#"directed 2 latency "1ms""#))).contains("line 2: `directed` is \"2\""));
}

#[test]
fn units_may_be_spelt_as_ns_3_and_shadow_do() {
    for (times, seconds) in [
        ("2000000 microseconds,2e9 nanosecond,2000 msec,2 sec,2 secs,2 seconds,+2e+09ns", 2.0),
        ("120 min,120 mins,120 minutes,2 hr,2 hrs,2 hours,2 h", 7200.0),
    ] {
        for time in times.split(',') {
            let found = latency(&parse(&pair("", &format!(r#"latency "{time}""#))), "0", "1");
            assert!((found / seconds - 1.0).abs() < 1e-15, "{time}");
        }
    }
    let bandwidth = |text: &str| pair("", &format!(r#"latency "1ms" bandwidth "{text}""#));
    for (texts, bytes) in [
        ("8000b/s,8kb/s,8Kbps,8 Kbit,8 kilobits,8 kbit/s,8 Kbits/sec,1000 B/s,1KBps,1 kB/s,1 kilobyte/s", 1000.0),
        ("8 Kibit,8 kibibit,8Kib/s,1KiB/s", 1024.0),
        ("+INF", f64::INFINITY),
    ] {
        for text in texts.split(',') {
            assert_eq!(route(&parse(&bandwidth(text)), "0", "1").unwrap().bandwidth(), bytes, "{text}");
        }
    }
    for text in ["2 MB", "2 Mb", "2 mbps", "2 M"] {
        assert_refused(&bandwidth(text), "must be a bandwidth");
    }
}

#[test]
fn a_value_that_a_writer_marks_as_missing_is_none() {
    let text = pair(r#"lat "None" lon NAN"#, r#"latency "None" delay "3ms" bandwidth NAN packet_loss NaN"#);
    assert_eq!((latency(&parse(&text), "0", "1"), &*warnings(&parse(&text))), (3e-3, ""));
}

#[test]
fn a_length_is_in_kilometres_unless_the_great_circles_say_otherwise() {
    let graph = |x: f64, y: f64, edge: &str| {
        format!("graph [ node [ id 0 lon 0 lat 0 ] node [ id 1 lon {x} lat {y} ] edge [ source 0 target 1 {edge} ] ]")
    };
    // Nine degrees of the equator.
    let circle = 6371.0 * 9_f64.to_radians();
    for (text, km, wanted) in [
        (graph(9.0, 0.0, "dist 1400"), 1400.0, ""),
        (graph(9.0, 0.0, "dist 1400000"), circle, "the `dist` \"1400000\" of the edge on line 1 is not used"),
        (graph(30.0, 40.0, "dist 50"), 50.0, "taken to be in km"),
        (pair("", "dist 50"), 50.0, "taken to be in km"),
    ] {
        let topology = parse(&text);
        assert!((latency(&topology, "0", "1") * 200_000.0 / km - 1.0).abs() < 1e-12, "{text}");
        assert!(warnings(&topology).contains(wanted) && warnings(&topology).is_empty() == wanted.is_empty(), "{text}");
    }
    assert_refused(&graph(300.0, 400.0, ""), "--unlocated-delay");
    let remedied = Reader::new().unlocated_delay(millis(2)).parse(&graph(300.0, 400.0, "")).unwrap();
    assert!(latency(&remedied, "0", "1") == 2e-3 && warnings(&remedied).contains("no coordinates are used"));
}

#[test]
fn an_unread_number_that_could_change_a_result_is_named() {
    let on_edge = |more: &str| pair("", &format!(r#"latency "1ms" {more}"#));
    let on_node = |more: &str| pair(more, r#"latency "1ms""#);
    let graphml = |node: &str, edge: &str| {
        format!(
            r#"<graphml><graph><node id="0" {node}/><node id="1"/><edge source="0" target="1" latency="1ms">{edge}</edge></graph></graphml>"#
        )
    };
    for (text, name) in [
        (on_edge("propDelay 3"), "`propDelay` \"3\" of the edge on line 2"),
        (on_edge(r#"avg_latency "3 ms""#), "`avg_latency`"),
        (on_edge(r#"delay "2ms""#), "`delay`"),
        (on_edge("linkdelay 3"), "`linkdelay`"),
        (on_edge("loss 0.5"), "`loss`"),
        (on_edge("packet_loss 5"), "`packet_loss`"),
        (on_edge("packet_loss 0.1 packet_loss 0.2"), "`packet_loss`"),
        (on_edge("MAX_BANDWIDTH 1e9"), "`MAX_BANDWIDTH`"),
        (on_edge(r#"jitter "2 ms""#), "`jitter`"),
        (on_edge("LinkFwdCap 10"), "`LinkFwdCap`"),
        (on_edge("qos [ delay 4 ]"), "`qos.delay`"),
        (on_node("processing_delay 2"), "`processing_delay` \"2\" of the node on line 1"),
        (on_node("packet_loss 0.1"), "`packet_loss`"),
        (on_node("speed 5"), "`speed`"),
        (on_node(r#"host_bandwidth_up "fast""#), "`host_bandwidth_up`"),
        (on_node("graph [ node [ id 7 ] ]"), "the graph inside"),
        (on_node("").replacen('[', "[ edge_default [ bandwidth 5 ]", 1), "`edge_default.bandwidth` \"5\" of the graph"),
        (graphml(r#"delay="3""#, ""), "`delay` \"3\" of the node"),
        (graphml("", r#"<data key="loss"><mean>0.1</mean></data>"#), "`loss.mean`"),
    ] {
        let topology = parse(&text);
        assert!(warnings(&topology).contains(name), "{text}: {}", warnings(&topology));
        assert_eq!(latency(&topology, "0", "1"), 1e-3);
    }
    for harmless in ["loss 0.0", r#"delay_model "fixed""#, "weight 3 dist 9", r#"bw "1Gbps" capacity 3"#] {
        assert_eq!(warnings(&parse(&on_edge(harmless))), "", "{harmless}");
    }
    assert_refused(&pair("", "latency_ms 5"), "`latency_ms`");
    let many = String::from_iter((0..100).map(|at| format!("delay{at} 1 ")));
    assert_eq!(parse(&on_edge(&many)).hosts().warnings().len(), 11);
}

#[test]
fn routes_are_right_with_links_that_take_years() {
    let years = |count: u64| LinkSpec::new(secs(count * 365 * 86_400));
    let mut graph = Graph::new();
    graph.host("a").host("b").host("c").link("a", "b", years(9)).link("b", "c", years(9)).link("a", "c", years(19));
    assert_eq!(links(&graph.build(Routing::default()).unwrap(), "a", "c"), "a-b_UP b-c_UP");
    let error = Topology::star(2, LinkSpec::new(Duration::MAX)).unwrap_err();
    assert!(error.to_string().contains("0 to 31 years"), "{error}");
}
