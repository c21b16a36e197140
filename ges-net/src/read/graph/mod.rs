//! Makes a topology of the nodes and edges of a GraphML or GML file.

mod attributes;
mod coordinates;
mod edges;
mod first_release;
mod names;
mod shadow;
mod spellings;
mod unread;

use attributes::Attributes;
use coordinates::Coordinates;
use edges::EdgeReader;
pub(super) use first_release::build as build_as_first_release;
use ges_core::{Error, HostInfo, Result, suggestion};
use names::Names;
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use unread::{Owner, Unread};

use super::element::Element;
use super::{Reader, units};
use crate::topology::builder::Builder;
use crate::{Graph, LinkSpec, topology};

const LEFT_OUT: &str = "was left out, because it has no coordinates; `--unlocated-delay` keeps such nodes";
const REMEDY: &str = "give their edges a delay with `--unlocated-delay` or `Reader::unlocated_delay`";

/// A graph as its file has it.
#[derive(Default)]
pub(super) struct Sketch {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// The attributes of the graph as a whole.
    pub facts: Element,
    /// igraph writes ids of its own.
    pub is_from_igraph: bool,
    pub warning: Option<String>,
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

impl Sketch {
    /// The position of each node, by its id.
    fn numbers(&self) -> Result<FxHashMap<&str, usize>> {
        let mut numbers = FxHashMap::default();
        for (at, node) in self.nodes.iter().enumerate() {
            if numbers.insert(node.id.as_str(), at).is_some() {
                return Err(node.facts.error(format_args!("there are two nodes with the id {:?}", node.id)));
            }
        }
        Ok(numbers)
    }

    /// The positions of the nodes at the ends of each edge.
    fn ends(&self, numbers: &FxHashMap<&str, usize>) -> Result<Vec<[usize; 2]>> {
        let number = |edge: &Edge, id: &str| {
            let hint = || suggestion(id, self.nodes.iter().map(|node| node.id.as_str()));
            numbers.get(id).copied().ok_or_else(|| edge.facts.error(format_args!("there is no node {id:?}{}", hint())))
        };
        self.edges.iter().map(|edge| Ok([number(edge, &edge.ends[0])?, number(edge, &edge.ends[1])?])).collect()
    }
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

/// A host with the attributes of a node as its properties. A `speed` counts if it has a unit.
fn host(name: &str, attributes: &mut Attributes<'_>) -> Result<HostInfo> {
    let facts = attributes.facts;
    let has_unit = |key: &&str| {
        let text = facts.get(key).unwrap_or_default().trim().to_ascii_lowercase();
        text.contains(|c: char| c.is_ascii_digit()) && ["f", "flops", "flop/s"].iter().any(|unit| text.ends_with(unit))
    };
    let mut host = HostInfo::new(name);
    if let Some(key) = facts.key_among(&["speed"])?.filter(has_unit) {
        host = host.with_speed(facts.parse_needed(key, units::speeds)?[0]);
        attributes.mark_read(key);
    }
    Ok(facts.attributes.iter().fold(host, |host, (key, value)| host.with_property(&**key, &**value)))
}

/// Which parts of a sketch are in the topology.
struct Survey {
    /// By node.
    kept: Vec<bool>,
    parts: UnionFind<usize>,
    /// The ends of the edges that have no latency.
    dropped: Vec<[usize; 2]>,
}

impl Survey {
    fn warnings(&self) -> Vec<String> {
        let all = self.kept.len();
        let kept = || (0..all).filter(|&node| self.kept[node]);
        let left_out = all - kept().count();
        let dropped = self.dropped.iter().filter(|ends| ends.iter().all(|&node| self.kept[node])).count();
        let parts = kept().filter(|&node| self.parts.find(node) == node).count();
        let counted = [
            (left_out > 0).then(|| {
                format!("{left_out} of {all} nodes have no coordinates, and are left out with their edges; to keep them, {REMEDY}")
            }),
            (dropped > 0).then(|| format!("{dropped} edges are left out, because they have no latency and an end without coordinates")),
            (parts > 1).then(|| format!("the graph is in {parts} parts, with no route from one to another")),
        ];
        counted.into_iter().flatten().collect()
    }
}

pub(super) fn build(sketch: &Sketch, reader: &Reader) -> Result<Builder> {
    let numbers = sketch.numbers()?;
    let ends = sketch.ends(&numbers)?;
    let names = Names::new(sketch, &numbers);
    let coordinates = Coordinates::new(sketch, &ends);
    let is_shadow_1 = shadow::is_version_1(sketch);

    let mut graph = Graph::new();
    graph.prefers_direct_edges = is_shadow_1 && shadow::prefers_direct_edges(sketch, &ends);
    graph.has_round_trips = is_shadow_1;
    let mut unread = Unread::default();
    unread.note(Owner::Graph, &Attributes::new(&sketch.facts));

    let is_kept = |node: usize| coordinates.has(node) || reader.unlocated_delay.is_some();
    let kept = (0..sketch.nodes.len()).map(is_kept).collect();
    let mut survey = Survey { kept, parts: UnionFind::new(sketch.nodes.len()), dropped: Vec::new() };
    let mut edges = EdgeReader::new(&coordinates, reader.unlocated_delay, is_shadow_1);
    for (edge, &[a, b]) in sketch.edges.iter().zip(&ends) {
        let Some(link) = edges.read(&edge.facts, [a, b], &mut unread)? else {
            survey.dropped.push([a, b]);
            continue;
        };
        survey.kept[a] = true;
        survey.kept[b] = true;
        survey.parts.union(a, b);
        graph.edges.push(topology::graph::Edge {
            ends: [a, b].map(|node| names.of(node).to_owned()),
            spec: link.spec,
            one_way: edge.one_way,
            replaces_loopback: link.is_stated,
        });
    }
    if !survey.kept.is_empty() && !survey.kept.contains(&true) {
        let all = survey.kept.len();
        let cause = format_args!("none of the {all} nodes has coordinates, and no edge has a latency with a unit");
        let hint = unread.warnings().into_iter().next();
        return Err(
            Error::input(cause).with_remedy(hint.map_or(REMEDY.to_owned(), |hint| format!("{hint}; or {REMEDY}")))
        );
    }

    let mut builder = Builder::new();
    let mut access: Vec<[Option<LinkSpec>; 2]> = Vec::new();
    for (at, node) in sketch.nodes.iter().enumerate() {
        if survey.kept[at] {
            let mut attributes = Attributes::new(&node.facts);
            graph.host(host(names.of(at), &mut attributes)?);
            access.push(shadow::access(&mut attributes, is_shadow_1));
            unread.note(Owner::Node, &attributes);
        } else {
            builder.hosts.explain(names.of(at), LEFT_OUT);
        }
    }
    graph.add_to(&mut builder, reader.routing.unwrap_or_default())?;
    for (host, &specs) in builder.hosts.iter().zip(&access) {
        builder.add_access(host, specs)?;
    }
    for (alias, node) in names.aliases() {
        match builder.hosts.get(names.of(node)) {
            Some(host) => builder.hosts.add_alias(alias, host),
            None => builder.hosts.explain(alias, LEFT_OUT),
        }
    }

    let counted = [survey.warnings(), edges.warnings(), shadow::warnings(&access), unread.warnings(), names.warnings];
    for warning in counted.into_iter().flatten().chain(sketch.warning.clone()) {
        builder.hosts.warn(warning);
    }
    Ok(builder)
}
