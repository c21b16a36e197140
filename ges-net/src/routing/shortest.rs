//! Shortest paths, in four ways that trade memory for time.
//!
//! `petgraph` holds the graph. Its own searches return distances or hash maps of pairs, where a route needs the last
//! edge of each path in a plain array.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;
use std::num::NonZeroUsize;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};

use ges_core::{Error, Result};
use lru::LruCache;
use petgraph::graph::{DiGraph, EdgeIndex};
use petgraph::visit::EdgeRef;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::ids::{Hop, Vertex};

/// How shortest paths are found and kept, in a graph of n nodes. Only Floyd may choose another of two equal paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Routing {
    /// Every path is written out: memory for n² paths, and the fastest look-up.
    Full,
    /// The last link of every path, from n³ steps at the start: memory for n² links.
    Floyd,
    /// A search for every look-up: no memory beyond the graph.
    Dijkstra,
    /// A search for every source, with the results of the latest sources kept.
    DijkstraCache {
        /// The most memory that the kept results may take, at 4n bytes for each source. One source is always kept.
        bytes: usize,
    },
}

/// A cache of 64 MiB, which holds every source of up to 4,096 nodes.
impl Default for Routing {
    fn default() -> Self {
        Self::DijkstraCache { bytes: 64 << 20 }
    }
}

impl Routing {
    /// The names that [`parse`](str::parse) knows.
    pub const NAMES: &[&str] = &["full", "floyd", "dijkstra", "dijkstra-cache"];

    fn all() -> [Self; 4] {
        [Self::Full, Self::Floyd, Self::Dijkstra, Self::default()]
    }
}

impl FromStr for Routing {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::NAMES.iter().zip(Self::all()).find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, routing)| routing).ok_or_else(|| {
            Error::input(format_args!("there is no routing {name:?}; choose from {}", Self::NAMES.join(", ")))
        })
    }
}

impl fmt::Display for Routing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = Self::all().iter().position(|other| std::mem::discriminant(other) == std::mem::discriminant(self));
        f.pad(Self::NAMES[at.unwrap_or_default()])
    }
}

/// The number of an edge, or `NO_EDGE`.
type Edge = u32;
const NO_EDGE: Edge = Edge::MAX;
/// The most entries of a table.
const MOST_ENTRIES: usize = 1 << 28;

enum Table {
    /// The edges of all paths, pair by pair, each path backwards from its end. An empty path means that there is none.
    Paths {
        starts: Vec<u32>,
        edges: Vec<Edge>,
    },
    /// By source, the last edge of the path to each vertex.
    Trees(Vec<Edge>),
    Nothing,
    Cache(Mutex<LruCache<Vertex, Arc<[Edge]>, FxBuildHasher>>),
}

struct EdgeData {
    cost: u64,
    hop: Hop,
}

pub(crate) struct Paths {
    graph: DiGraph<(), EdgeData>,
    /// The declared routes from a vertex to itself.
    loops: FxHashMap<Vertex, Hop>,
    table: Table,
    /// Whether an edge between two vertices is their path, whatever it costs.
    prefers_direct_edges: bool,
}

impl Paths {
    /// Takes each hop with its ends and its cost. No two `hops` may have the same ends.
    pub fn new(vertices: usize, hops: Vec<([Vertex; 2], u64, Hop)>, routing: Routing) -> Result<Self> {
        let mut paths = Self {
            graph: DiGraph::with_capacity(vertices, hops.len()),
            loops: Default::default(),
            table: Table::Nothing,
            prefers_direct_edges: false,
        };
        for _ in 0..vertices {
            paths.graph.add_node(());
        }
        for ([from, to], cost, hop) in hops {
            if from == to {
                paths.loops.insert(from, hop);
            } else {
                paths.graph.add_edge(from.into(), to.into(), EdgeData { cost, hop });
            }
        }
        let fits = vertices * vertices <= MOST_ENTRIES;
        let table = match routing {
            Routing::Full => fits.then(|| paths.all_paths()).flatten(),
            Routing::Floyd => fits.then(|| Table::Trees(paths.floyd())),
            Routing::Dijkstra => Some(Table::Nothing),
            Routing::DijkstraCache { bytes } => {
                let sources = (bytes / size_of::<Edge>() / vertices.max(1)).min(vertices);
                let sources = NonZeroUsize::new(sources).unwrap_or(NonZeroUsize::MIN);
                Some(Table::Cache(Mutex::new(LruCache::with_hasher(sources, FxBuildHasher))))
            }
        };
        paths.table = table.ok_or_else(|| {
            Error::input(format_args!("the table of `{routing}` routing for {vertices} nodes would exceed 1 GiB"))
                .with_remedy("use `dijkstra-cache`")
        })?;
        Ok(paths)
    }

    pub fn prefer_direct_edges(&mut self) {
        self.prefers_direct_edges = true;
    }

    pub(super) fn to_itself(&self, vertex: Vertex) -> Option<&Hop> {
        self.loops.get(&vertex)
    }

    /// The hops between two different vertices.
    pub(super) fn find(&self, [from, to]: [Vertex; 2]) -> Option<impl Iterator<Item = &Hop>> {
        let count = self.graph.node_count();
        let row = from as usize * count;
        let mut backwards = Vec::with_capacity(32);
        let direct = self.prefers_direct_edges.then(|| self.graph.find_edge(from.into(), to.into())).flatten();
        backwards.extend(direct.map(|edge| edge.index() as Edge));
        match &self.table {
            _ if direct.is_some() => {}
            Table::Paths { starts, edges } => {
                let pair = row + to as usize;
                backwards.extend(&edges[starts[pair] as usize..starts[pair + 1] as usize]);
            }
            Table::Trees(trees) => backwards.extend(self.trace(&trees[row..row + count], to)),
            Table::Nothing => backwards.extend(self.trace(&self.dijkstra(from, Some(to)), to)),
            Table::Cache(cache) => {
                let lock = || cache.lock().unwrap_or_else(PoisonError::into_inner);
                let kept = lock().get(&from).cloned();
                // The search runs without the lock, so that other cores need not wait for it.
                let tree = kept.unwrap_or_else(|| {
                    let tree = Arc::<[_]>::from(self.dijkstra(from, None));
                    lock().put(from, Arc::clone(&tree));
                    tree
                });
                backwards.extend(self.trace(&tree, to));
            }
        }
        let hop = |edge: Edge| &self.graph[EdgeIndex::from(edge)].hop;
        (!backwards.is_empty()).then(|| backwards.into_iter().rev().map(hop))
    }

    /// The edges from `to` back to the source of a tree.
    fn trace(&self, tree: &[Edge], to: Vertex) -> impl Iterator<Item = Edge> {
        let last = |vertex: usize| Some(tree[vertex]).filter(|&edge| edge != NO_EDGE);
        let edges = self.graph.raw_edges();
        std::iter::successors(last(to as usize), move |&edge| last(edges[edge as usize].source().index()))
    }

    /// The last edge of the path to each vertex. With a `goal`, only the path to that one is sure to be the shortest.
    fn dijkstra(&self, source: Vertex, goal: Option<Vertex>) -> Vec<Edge> {
        let mut costs = vec![u64::MAX; self.graph.node_count()];
        let mut tree = vec![NO_EDGE; self.graph.node_count()];
        costs[source as usize] = 0;
        let mut frontier = BinaryHeap::from([Reverse((0_u64, source))]);
        while let Some(Reverse((cost, vertex))) = frontier.pop() {
            if Some(vertex) == goal {
                break;
            }
            if cost > costs[vertex as usize] {
                continue;
            }
            for edge in self.graph.edges(vertex.into()) {
                let next = edge.target().index();
                let cost = cost.saturating_add(edge.weight().cost);
                if cost < costs[next] {
                    costs[next] = cost;
                    tree[next] = edge.id().index() as Edge;
                    frontier.push(Reverse((cost, next as Vertex)));
                }
            }
        }
        tree
    }

    fn floyd(&self) -> Vec<Edge> {
        let count = self.graph.node_count();
        let mut costs = vec![u64::MAX; count * count];
        let mut trees = vec![NO_EDGE; count * count];
        for vertex in 0..count {
            costs[vertex * count + vertex] = 0;
        }
        for edge in self.graph.edge_references() {
            let pair = edge.source().index() * count + edge.target().index();
            costs[pair] = edge.weight().cost;
            trees[pair] = edge.id().index() as Edge;
        }
        for via in 0..count {
            let reachable = (0..count).filter(|&to| costs[via * count + to] < u64::MAX);
            let onward: Vec<_> = reachable.map(|to| (to, costs[via * count + to], trees[via * count + to])).collect();
            for (costs, tree) in costs.chunks_mut(count).zip(trees.chunks_mut(count)) {
                let there = costs[via];
                if there == u64::MAX {
                    continue;
                }
                for &(to, rest, last) in &onward {
                    if there.saturating_add(rest) < costs[to] {
                        costs[to] = there + rest;
                        tree[to] = last;
                    }
                }
            }
        }
        trees
    }

    /// The table of all paths, or `None` if it would have too many entries.
    fn all_paths(&self) -> Option<Table> {
        let count = self.graph.node_count() as Vertex;
        let mut starts: Vec<u32> = vec![0];
        let mut edges: Vec<Edge> = Vec::new();
        for from in 0..count {
            let tree = self.dijkstra(from, None);
            for to in 0..count {
                edges.extend(self.trace(&tree, to));
                if edges.len() > MOST_ENTRIES {
                    return None;
                }
                starts.push(edges.len() as u32);
            }
        }
        edges.shrink_to_fit();
        Some(Table::Paths { starts, edges })
    }
}
