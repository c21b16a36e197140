//! Public platforms and graphs, against the answers of SimGrid and of the rules that come with them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use ges::net::{Reader, Routing, Topology};

use crate::transfers::{assert_close, finishes, run_transfers};
use crate::{reference, text};

pub type Row = BTreeMap<String, String>;

fn rows(path: PathBuf) -> Vec<Row> {
    let rows: Vec<_> = csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    rows
}

/// The rows of a table, grouped by some of its columns.
pub fn groups<const N: usize>(path: PathBuf, columns: [&str; N]) -> BTreeMap<[String; N], Vec<Row>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    rows(path).into_iter().for_each(|row| groups.entry(columns.map(|key| row[key].clone())).or_default().push(row));
    groups
}

pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

fn transfers_of<'a>(rows: impl IntoIterator<Item = &'a Row>) -> String {
    let field = |row: &Row, key: &str| row.get(key).map_or("0", String::as_str).to_owned();
    let line = |row| ["src", "dst", "start_s", "bytes"].map(|key| field(row, key)).join(",") + "\n";
    "src,dst,start_s,bytes\n".to_owned() + &rows.into_iter().map(line).collect::<String>()
}

fn assert_no_route(file: &Path, network: &str, row: &Row) {
    let output = run_transfers(&format!("--network {network}"), Some(file), transfers_of([row]));
    let wanted = format!("no route from host {:?} to host {:?}", row["src"], row["dst"]);
    assert!(output.status.code() == Some(1) && text(&output.stderr).contains(&wanted), "{row:?}: {output:?}");
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn platforms_have_the_hosts_and_links_that_simgrid_finds() {
    for row in rows(reference("platforms/summary.csv")) {
        let topology = Topology::read(reference("platforms").join(&row["platform"])).unwrap();
        let counts = [topology.hosts().len(), topology.links().len()].map(|count| count as f64);
        assert_eq!(counts, [number(&row, "hosts"), number(&row, "links")], "{row:?}");
    }
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn routes_have_simgrids_links_under_every_method() {
    for ([platform], rows) in groups(reference("platforms/routes.csv"), ["platform"]) {
        let file = reference("platforms").join(&platform);
        // SimGrid lists the links of a declared route backwards in a Dijkstra zone.
        let in_order = !std::fs::read_to_string(&file).unwrap().contains("\"Dijkstra");
        let readers = Vec::from_iter(Routing::NAMES.iter().map(|name| Reader::new().routing(name.parse().unwrap())));
        for topology in readers.iter().chain([&Reader::new()]).map(|reader| reader.read(&file).unwrap()) {
            for row in &rows {
                let [src, dst] = ["src", "dst"].map(|key| topology.hosts().find(&row[key]).unwrap());
                let route = topology.route(src, dst).unwrap();
                let mut links =
                    [route.links().map(|link| &*link.name).collect(), Vec::from_iter(row["links"].split(';'))];
                links.iter_mut().filter(|_| !in_order).for_each(|links| links.sort_unstable());
                assert_eq!(links[0], links[1], "{row:?}");
                for (found, key) in [(route.latency(), "latency_s"), (route.bandwidth(), "min_bandwidth_Bps")] {
                    assert!((found - number(row, key)).abs() <= 1e-11 * found, "{row:?}: {found}");
                }
            }
        }
    }
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn a_routed_call_takes_the_latency_and_the_narrowest_link_of_simgrids_route() {
    for ([platform], mut rows) in groups(reference("platforms/routes.csv"), ["platform"]) {
        rows.iter_mut().for_each(|row| _ = row.insert("bytes".into(), "1e9".into()));
        let found = finishes("--network routed", Some(&reference("platforms").join(platform)), &transfers_of(&rows));
        let wanted = rows.iter().map(|row| number(row, "latency_s") + 1e9 / number(row, "min_bandwidth_Bps"));
        assert_close(&found, wanted, &rows[0]["platform"]);
    }
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn a_call_without_a_route_names_both_hosts() {
    for row in rows(reference("platforms/no_route.csv")) {
        for network in ["routed", "lv08"] {
            assert_no_route(&reference("platforms").join(&row["platform"]), network, &row);
        }
    }
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn flows_finish_when_simgrids_do() {
    for (run, rows) in groups(reference("platforms/flows.csv"), ["platform", "model", "scenario"]) {
        let file = reference("platforms").join(&run[0]);
        let found = finishes(&format!("--network {}", run[1]), Some(&file), &transfers_of(&rows));
        assert_close(&found, rows.iter().map(|row| number(row, "finish_s")), &run.join(" "));
    }
}

fn both_formats(graph: &str) -> [PathBuf; 2] {
    ["graphml", "gml"].map(|format| reference("topologies").join(format!("{graph}.{format}")))
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn graphs_give_great_circle_latencies_under_every_method() {
    for ([graph], rows) in groups(reference("topologies/latency.csv"), ["graph"]) {
        let (reachable, cut_off): (Vec<_>, Vec<_>) = rows.iter().partition(|row| number(row, "latency_s").is_finite());
        for file in both_formats(&graph) {
            for routing in Routing::NAMES {
                let flags = format!("--network routed --routing {routing}");
                let found = finishes(&flags, Some(&file), &transfers_of(reachable.iter().copied()));
                assert_close(&found, reachable.iter().map(|row| number(row, "latency_s")), &graph);
            }
            cut_off.iter().for_each(|row| assert_no_route(&file, "routed", row));
        }
    }
}

fn components(topology: &Topology) -> usize {
    let hosts = topology.hosts().iter();
    hosts
        .clone()
        .filter(|&host| hosts.clone().find(|&first| topology.route(first, host).is_some()) == Some(host))
        .count()
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn graphs_have_the_nodes_and_edges_of_their_summary() {
    for (row, file) in rows(reference("topologies/summary.csv"))
        .iter()
        .flat_map(|row| both_formats(&row["graph"]).map(|file| (row, file)))
    {
        let count = |column: &str| number(row, column) as usize;
        let whole = Reader::new().unlocated_delay(ges::millis(1)).read(&file).unwrap();
        let ends = |name: &str| BTreeSet::from_iter(name.split(['-', '#', '_']).take(2).map(str::to_owned));
        let edges: Vec<_> = whole.links().iter().step_by(2).map(|link| ends(&link.name)).collect();
        let parallel = edges.len() - BTreeSet::from_iter(&edges).len();
        let loops = edges.iter().filter(|ends| ends.len() == 1).count();
        let found = [whole.hosts().len(), edges.len(), parallel, loops, components(&whole)];
        assert_eq!(found, ["nodes", "edges", "parallel_edges", "self_loops", "components"].map(count), "{file:?}");

        let unlocated = count("nodes_without_coordinates");
        let located = match Topology::read(&file) {
            Ok(located) => located,
            Err(error) => {
                assert!(error.to_string().contains(&format!("none of the {unlocated} nodes")), "{error}");
                assert_eq!([count("components_of_located"), count("zero_length_edges")], [0, 0]);
                continue;
            }
        };
        let warning = located.hosts().warnings().concat();
        assert_eq!(
            warning.starts_with(&format!("{unlocated} of {} nodes", count("nodes"))),
            unlocated > 0,
            "{warning}"
        );
        let parts = count("components_of_located");
        assert_eq!(warning.contains(&format!("the graph is in {parts} parts")), parts > 1, "{warning}");
        let flat = located.links().iter().step_by(2).filter(|link| link.latency == 0.0 && ends(&link.name).len() == 2);
        let found = [count("nodes") - located.hosts().len(), components(&located), flat.count()];
        assert_eq!(
            found,
            ["nodes_without_coordinates", "components_of_located", "zero_length_edges"].map(count),
            "{file:?}"
        );
    }
}
