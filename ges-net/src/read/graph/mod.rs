//! Makes a topology of the nodes and edges of a GraphML or GML file.

mod attributes;
mod coordinates;
mod edges;
mod first_release;
mod names;
mod shadow;
mod sketch;
mod spellings;
mod unread;

use attributes::Attributes;
use coordinates::Coordinates;
use edges::EdgeReader;
pub(super) use first_release::build as build_as_first_release;
use ges_core::{Error, Result};
use names::Names;
use petgraph::unionfind::UnionFind;
pub(super) use sketch::{Edge, Node, Options, Sketch, is_directed};
use sketch::{LEFT_OUT, host};
use unread::{Owner, Unread};

use crate::topology::builder::Builder;
use crate::{Graph, LinkSpec, topology};

const REMEDY: &str = "give their edges a delay with `--unlocated-delay` or `Reader::unlocated_delay`";

/// Which parts of a sketch are in the topology.
struct Coverage {
    /// Whether each node is kept.
    kept: Vec<bool>,
    parts: UnionFind<usize>,
    /// The ends of the edges that have no latency.
    dropped: Vec<[usize; 2]>,
}

impl Coverage {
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

pub(super) fn build(sketch: &Sketch, options: Options) -> Result<Builder> {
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

    let is_kept = |node: usize| coordinates.has(node) || options.unlocated_delay.is_some();
    let kept = (0..sketch.nodes.len()).map(is_kept).collect();
    let mut coverage = Coverage { kept, parts: UnionFind::new(sketch.nodes.len()), dropped: Vec::new() };
    let mut edges = EdgeReader::new(&coordinates, options.unlocated_delay, is_shadow_1);
    for (edge, &[a, b]) in sketch.edges.iter().zip(&ends) {
        let Some(link) = edges.read(&edge.facts, [a, b], &mut unread)? else {
            coverage.dropped.push([a, b]);
            continue;
        };
        coverage.kept[a] = true;
        coverage.kept[b] = true;
        coverage.parts.union(a, b);
        graph.edges.push(topology::graph::Edge {
            ends: [a, b].map(|node| names.of(node).to_owned()),
            spec: link.spec,
            one_way: edge.one_way,
            replaces_loopback: link.is_stated,
        });
    }
    if !coverage.kept.is_empty() && !coverage.kept.contains(&true) {
        let all = coverage.kept.len();
        let cause = format_args!("none of the {all} nodes has coordinates, and no edge has a latency with a unit");
        let hint = unread.warnings().into_iter().next();
        return Err(
            Error::input(cause).with_remedy(hint.map_or(REMEDY.to_owned(), |hint| format!("{hint}; or {REMEDY}")))
        );
    }

    let mut builder = Builder::new();
    let mut access: Vec<[Option<LinkSpec>; 2]> = Vec::new();
    for (at, node) in sketch.nodes.iter().enumerate() {
        if coverage.kept[at] {
            let mut attributes = Attributes::new(&node.facts);
            graph.host(host(names.of(at), &mut attributes)?);
            access.push(shadow::access(&mut attributes, is_shadow_1));
            unread.note(Owner::Node, &attributes);
        } else {
            builder.hosts.explain(names.of(at), LEFT_OUT);
        }
    }
    graph.add_to(&mut builder, options.routing)?;
    for (host, &specs) in builder.hosts.iter().zip(&access) {
        builder.add_access(host, specs)?;
    }
    for (alias, node) in names.aliases() {
        match builder.hosts.get(names.of(node)) {
            Some(host) => builder.hosts.add_alias(alias, host),
            None => builder.hosts.explain(alias, LEFT_OUT),
        }
    }

    let counted = [coverage.warnings(), edges.warnings(), shadow::warnings(&access), unread.warnings(), names.warnings];
    for warning in counted.into_iter().flatten().chain(sketch.warning.clone()) {
        builder.hosts.warn(warning);
    }
    Ok(builder)
}
