//! A graph as a GraphML or GML file has it, before it becomes a topology.

use std::time::Duration;

use ges_core::{HostInfo, Result, suggestion};
use rustc_hash::FxHashMap;

use super::attributes::Attributes;
use crate::Routing;
use crate::read::element::Element;
use crate::read::units;

pub(super) const LEFT_OUT: &str = "was left out, because it has no coordinates; `--unlocated-delay` keeps such nodes";

/// The user's choices of how a graph becomes a topology.
#[derive(Clone, Copy)]
pub(in crate::read) struct Options {
    pub routing: Routing,
    /// The latency of an edge that has none of its own and an end without coordinates.
    pub unlocated_delay: Option<Duration>,
}

/// A graph as its file has it.
#[derive(Default)]
pub(in crate::read) struct Sketch {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// The attributes of the graph as a whole.
    pub facts: Element,
    /// Whether igraph wrote the file, in which case the ids are igraph's and not the user's.
    pub is_from_igraph: bool,
    pub warning: Option<String>,
}

pub(in crate::read) struct Node {
    pub id: String,
    pub facts: Element,
}

pub(in crate::read) struct Edge {
    pub ends: [String; 2],
    pub one_way: bool,
    pub facts: Element,
}

impl Sketch {
    /// The position of each node, by its id.
    pub(super) fn numbers(&self) -> Result<FxHashMap<&str, usize>> {
        let mut numbers = FxHashMap::default();
        for (at, node) in self.nodes.iter().enumerate() {
            if numbers.insert(node.id.as_str(), at).is_some() {
                return Err(node.facts.error(format_args!("there are two nodes with the id {:?}", node.id)));
            }
        }
        Ok(numbers)
    }

    /// The positions of the nodes at the ends of each edge.
    pub(super) fn ends(&self, numbers: &FxHashMap<&str, usize>) -> Result<Vec<[usize; 2]>> {
        let number = |edge: &Edge, id: &str| {
            let hint = || suggestion(id, self.nodes.iter().map(|node| node.id.as_str()));
            numbers.get(id).copied().ok_or_else(|| edge.facts.error(format_args!("there is no node {id:?}{}", hint())))
        };
        self.edges.iter().map(|edge| Ok([number(edge, &edge.ends[0])?, number(edge, &edge.ends[1])?])).collect()
    }
}

/// Whether the attribute `key` says that edges go one way, or `None` if the item lacks it.
pub(in crate::read) fn is_directed(item: &Element, key: &str) -> Result<Option<bool>> {
    let truth = |text: &str| match &*text.to_ascii_lowercase() {
        "1" | "true" | "directed" => Ok(true),
        "0" | "false" | "undirected" => Ok(false),
        _ if key == "edgedefault" => Err("`directed` or `undirected`"),
        _ => Err("1 or 0, or `true` or `false`"),
    };
    item.key_among(&[key])?.map(|key| item.parse_needed(key, truth)).transpose()
}

/// A host with the attributes of a node as its properties. A `speed` counts if it has a unit.
pub(super) fn host(name: &str, attributes: &mut Attributes<'_>) -> Result<HostInfo> {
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
