//! Makes a topology of the nodes and edges of a GraphML or GML file.

use ges_core::{Error, HostInfo, Result, suggestion};
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::element::Element;
use super::{Reader, units};
use crate::topology::builder::Builder;
use crate::{Graph, LinkSpec, Sharing, Topology};

const EARTH_RADIUS_KM: f64 = 6371.0;
/// The speed of light in fibre.
const KM_PER_SECOND: f64 = 200_000.0;

const LEFT_OUT: &str = "was left out, because it has no coordinates; `--unlocated-delay` keeps such nodes";
const REMEDY: &str = "give their edges a delay with `--unlocated-delay` or `Reader::unlocated_delay`";

#[derive(Default)]
pub(super) struct Sketch {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

pub(super) struct Node {
    pub id: String,
    pub facts: Element,
}

pub(super) struct Edge {
    pub ends: [String; 2],
    pub one_way: bool,
    pub facts: Element,
}

/// Whether `key` says that edges go one way, if it is there.
pub(super) fn is_directed(item: &Element, key: &str) -> Result<Option<bool>> {
    let truth = |text: &str| match &*text.to_ascii_lowercase() {
        "1" | "true" | "directed" => Ok(true),
        "0" | "false" | "undirected" => Ok(false),
        _ if key == "edgedefault" => Err("`directed` or `undirected`"),
        _ => Err("1 or 0, or `true` or `false`"),
    };
    item.key_among(&[key])?.map(|key| item.parse_needed(key, truth)).transpose()
}

/// Its latitude and longitude, in radians.
fn position(facts: &Element) -> Result<Option<[f64; 2]>> {
    let angle = |names: &[&str], most: f64, wanted: &'static str| {
        let degrees = |text: &str| text.parse::<f64>().ok().filter(|it| it.is_nan() || it.abs() <= most).ok_or(wanted);
        let found = facts.key_among(names)?.map(|key| facts.parse_needed(key, degrees)).transpose()?;
        Ok::<_, Error>(found.filter(|degrees| !degrees.is_nan()).map(f64::to_radians))
    };
    let latitude = angle(&["latitude", "lat"], 90.0, "degrees, from -90 to 90")?;
    let longitude = angle(&["longitude", "lon", "long", "lng"], 360.0, "degrees, from -360 to 360")?;
    Ok(latitude.zip(longitude).map(<[_; 2]>::from))
}

/// The seconds that light takes along the great circle.
fn great_circle([lat_a, lon_a]: [f64; 2], [lat_b, lon_b]: [f64; 2]) -> f64 {
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let share = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine(lon_b - lon_a);
    2.0 * EARTH_RADIUS_KM * share.clamp(0.0, 1.0).sqrt().asin() / KM_PER_SECOND
}

/// A quantity of an edge. Files disagree on what a bare number means, so one is only noted in `bare`.
fn stated<'a>(
    facts: &'a Element,
    names: &[&str],
    parse: fn(&str) -> Result<f64, &'static str>,
    bare: &mut Vec<(&'a str, usize)>,
) -> Result<Option<f64>> {
    let Some(key) = facts.key_among(names)? else { return Ok(None) };
    if facts.get(key).is_some_and(|text| text.trim().parse::<f64>().is_ok()) {
        bare.push((key, facts.line));
        return Ok(None);
    }
    facts.parse(key, parse)
}

/// In bytes per second. The Topology Zoo gives bits.
fn zoo_bandwidth(facts: &Element) -> Result<Option<f64>> {
    let bits = |text: &str| {
        text.parse().ok().filter(|&bits: &f64| bits.is_nan() || bits >= 0.0).ok_or("a number of bits per second")
    };
    let bits = facts.key_among(&["LinkSpeedRaw"])?.map(|key| facts.parse_needed(key, bits)).transpose()?;
    Ok(bits.filter(|&bits| bits > 0.0).map(|bits| bits / 8.0))
}

/// A host with the attributes of a node. A `speed` counts if it has a unit.
fn host(node: &Node) -> Result<HostInfo> {
    let speed = |text: &str| units::speeds(text).map(|speeds| speeds[0]);
    let has_unit = |key: &&str| {
        let text = node.facts.get(key).unwrap_or_default().trim().to_ascii_lowercase();
        text.contains(|c: char| c.is_ascii_digit()) && ["f", "flops", "flop/s"].iter().any(|unit| text.ends_with(unit))
    };
    let key = node.facts.key_among(&["speed"])?.filter(has_unit);
    let speed = key.map(|key| node.facts.parse_needed(key, speed)).transpose()?;
    let add = |host: HostInfo, (key, value): &(Box<str>, Box<str>)| host.with_property(&**key, &**value);
    Ok(node.facts.attributes.iter().fold(speed.into_iter().fold(HostInfo::new(&node.id), HostInfo::with_speed), add))
}

/// What has become of a sketch, as far as its user may want to know.
struct Survey<'a> {
    /// By node.
    kept: Vec<bool>,
    parts: UnionFind<usize>,
    /// The ends of the edges that have no latency.
    dropped: Vec<[usize; 2]>,
    /// The keys and lines of numbers that have no unit.
    bare: Vec<(&'a str, usize)>,
}

impl Survey<'_> {
    fn warnings(&self) -> Result<Vec<String>> {
        let bare = self.bare.first().map(|(key, line)| {
            format!(
                "{} values such as the `{key}` of the edge on line {line} are not used, because they have no unit; write \
                 them as \"5ms\" or \"10Gbps\"",
                self.bare.len()
            )
        });
        let (kept, all) = (|| (0..self.kept.len()).filter(|&node| self.kept[node]), self.kept.len());
        let left_out = all - kept().count();
        if left_out == all && all > 0 {
            let cause = format_args!("none of the {all} nodes has coordinates, and no edge has a latency with a unit");
            return Err(Error::input(cause).with_remedy(bare.as_deref().unwrap_or(REMEDY)));
        }
        let dropped = self.dropped.iter().filter(|ends| ends.iter().all(|&node| self.kept[node])).count();
        let parts = kept().filter(|&node| self.parts.find(node) == node).count();
        let counted = [
            (left_out > 0).then(|| {
                format!("{left_out} of {all} nodes have no coordinates, and are left out with their edges; to keep them, {REMEDY}")
            }),
            (dropped > 0).then(|| format!("{dropped} edges are left out, because they have no latency and an end without coordinates")),
            (parts > 1).then(|| format!("the graph is in {parts} parts, with no route from one to another")),
        ];
        Ok(counted.into_iter().chain([bare]).flatten().collect())
    }
}

impl Sketch {
    pub fn build(&self, reader: &Reader) -> Result<Topology> {
        let mut numbers = FxHashMap::default();
        for (at, node) in self.nodes.iter().enumerate() {
            if numbers.insert(node.id.as_str(), at).is_some() {
                return Err(node.facts.error(format_args!("there are two nodes with the id {:?}", node.id)));
            }
        }
        let positions = self.nodes.iter().map(|node| position(&node.facts)).collect::<Result<Vec<_>>>()?;
        let kept = positions.iter().map(|at| at.is_some() || reader.unlocated_delay.is_some()).collect();
        let mut survey =
            Survey { kept, parts: UnionFind::new(self.nodes.len()), dropped: Vec::new(), bare: Vec::new() };

        let mut graph = Graph::new();
        for Edge { ends: [source, target], one_way, facts } in &self.edges {
            let number = |id: &String| {
                let hint = || suggestion(id, self.nodes.iter().map(|node| node.id.as_str()));
                numbers
                    .get(id.as_str())
                    .copied()
                    .ok_or_else(|| facts.error(format_args!("there is no node {id:?}{}", hint())))
            };
            let (a, b) = (number(source)?, number(target)?);
            let latency = stated(facts, &["latency", "delay"], units::time, &mut survey.bare)?
                .or_else(|| Some(great_circle(positions[a]?, positions[b]?)))
                .or_else(|| Some(reader.unlocated_delay?.as_secs_f64()));
            let Some(latency) = latency else {
                survey.dropped.push([a, b]);
                continue;
            };
            let bandwidth =
                stated(facts, &["bandwidth", "bw"], units::bandwidth, &mut survey.bare)?.or(zoo_bandwidth(facts)?);
            let spec = LinkSpec { latency, bandwidth: bandwidth.unwrap_or(f64::INFINITY), sharing: Sharing::Duplex };
            (survey.kept[a], survey.kept[b]) = (true, true);
            survey.parts.union(a, b);
            (if *one_way { Graph::one_way } else { Graph::link })(&mut graph, source, target, spec);
        }

        let mut builder = Builder::new();
        for (node, &kept) in self.nodes.iter().zip(&survey.kept) {
            if kept { _ = graph.host(host(node)?) } else { builder.hosts.explain(&node.id, LEFT_OUT) }
        }
        survey.warnings()?.into_iter().for_each(|warning| builder.hosts.warn(warning));
        // networkx writes GML with ids of its own, and the user's names as labels.
        let misleading = |node: &Node| {
            node.facts.get("label").filter(|&label| label != node.id && numbers.contains_key(label)).map(|label| {
                format!("hosts are named by `id`, and the node with the label {label:?} is the host {:?}", node.id)
            })
        };
        self.nodes.iter().find_map(misleading).into_iter().for_each(|warning| builder.hosts.warn(warning));
        graph.build_on(builder, reader.routing.unwrap_or_default())
    }
}
