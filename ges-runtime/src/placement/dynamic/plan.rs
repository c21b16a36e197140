//! Chooses moves.
//!
//! Everything is weighed in nanoseconds over the graph's span. A vertex gains the price of its traffic to its new core,
//! less that to its old one. Two vertices on different cores are swapped if the sum of their gains is positive, which
//! is the rule of Kernighan and Lin; a vertex goes alone if the loads allow it. Each vertex is ranked once, and a swap
//! looks only at the head of one list, so no pairs are compared. Every move is weighed against the placement that the
//! moves before it have left, so two vertices that talk to each other never just change places.

use std::collections::BTreeMap;

use ges_core::EntityId;
use ges_core::engine::{MigrationGroup, RankMap};
use rustc_hash::FxHashMap;

use super::graph::{Edge, Graph, UNEVEN, Vertex};

/// An event that changes cores costs as much as an average event again, since it also makes the cores wait for each
/// other. These are the bounds of that price, in nanoseconds.
const PRICE: [f64; 2] = [100.0, 1000.0];
/// An event that changes ranks costs this many times as much.
const RANK_FACTOR: f64 = 3.0;
/// A gain in traffic must be this many standard deviations of its samples.
const CONFIDENCE: f64 = 2.5;
/// Moves for traffic must save this share of what all traffic between cores costs.
const WORTHWHILE: f64 = 0.03;
/// Moves for traffic may fill a core up to this many times the mean load.
const FULL: f64 = 1.35;
/// Load is moved once it has been uneven for this many rounds, or for half as many if a core is more than full.
const UNEVEN_ROUNDS: u32 = 4;
/// Load is moved until each core is within this many times the mean.
const EVEN: f64 = 1.02;
/// A gain is expected to last for as long as its vertex has stayed put, and for at least this many spans.
const LEAST_SPANS: f64 = 4.0;
/// A round of moves takes this many nanoseconds for each core, beyond what the cores have reported.
const PER_ROUND: f64 = 10_000.0;
/// A swap looks at this many partners.
const PARTNERS: usize = 4;

/// A copy of the graph on which moves are tried out.
struct Draft {
    groups: Vec<MigrationGroup>,
    vertices: Vec<Vertex>,
    /// The neighbours of vertex `v` are at `starts[v]..starts[v + 1]`.
    starts: Vec<usize>,
    neighbours: Vec<(usize, Edge)>,
    loads: Vec<f64>,
    mean: f64,
    price: f64,
    /// The rank of each core.
    ranks: Vec<usize>,
    clock: f64,
    span: f64,
    /// The vertices that have moved, and where each was.
    moves: Vec<(usize, usize)>,
    has_moved: Vec<bool>,
}

/// A migration group that is to change cores, and the entity through which it is moved.
pub(super) struct Planned {
    pub group: MigrationGroup,
    pub entity: EntityId,
    pub from: usize,
    pub to: usize,
}

/// An estimate of the nanoseconds that a move gains.
#[derive(Clone, Copy)]
struct Gain {
    mean: f64,
    variance: f64,
}

impl Gain {
    /// Whether the gain is too large to be an accident of sampling.
    fn is_sure(self) -> bool {
        self.mean > CONFIDENCE * self.variance.sqrt()
    }
}

/// A move of a vertex that may be worth making.
struct Candidate {
    vertex: usize,
    to: usize,
    gain: f64,
}

pub(super) fn plan(graph: &mut Graph, ranks: &RankMap) -> Vec<Planned> {
    let mut draft = Draft::new(graph, ranks);
    let overhead = (graph.overhead + PER_ROUND * graph.cores as f64) / (graph.clock / graph.span).max(LEAST_SPANS);
    let least = overhead.max(WORTHWHILE * draft.remote_cost());
    let traffic_gain: f64 = draft.reduce_traffic();
    if traffic_gain < least {
        draft.undo(0);
    }
    let for_traffic = draft.moves.len();
    let most = draft.loads.iter().copied().fold(0.0, f64::max) / draft.mean;
    let is_uneven = most > UNEVEN && graph.uneven >= if most > FULL { UNEVEN_ROUNDS / 2 } else { UNEVEN_ROUNDS };
    if is_uneven {
        let balance_gain: f64 = draft.balance();
        if balance_gain < overhead.max((EVEN - 1.0) * draft.mean) {
            draft.undo(for_traffic);
        }
    }
    let mut planned: Vec<Planned> = Vec::new();
    for &(vertex, from) in &draft.moves {
        let Vertex { core, handle, .. } = draft.vertices[vertex];
        graph.settle(draft.groups[vertex], core);
        if let Some((entity, _)) = handle {
            planned.push(Planned { group: draft.groups[vertex], entity, from, to: core });
        }
    }
    planned
}

impl Draft {
    fn new(graph: &Graph, ranks: &RankMap) -> Self {
        let (groups, vertices): (Vec<MigrationGroup>, Vec<Vertex>) =
            graph.vertices.iter().map(|(group, it)| (*group, *it)).unzip();
        let places: FxHashMap<_, _> = groups.iter().zip(0_usize..).collect();
        let ends = |([a, b], edge): (&[MigrationGroup; 2], &Edge)| Some((*places.get(a)?, *places.get(b)?, *edge));
        let edges: Vec<_> = graph.edges.iter().filter_map(ends).collect();
        let halves = || edges.iter().flat_map(|&(a, b, edge)| [(a, b, edge), (b, a, edge)]);
        // Each start is counted up to the end of its list, and comes down as that is filled.
        let mut starts = vec![0; groups.len() + 1];
        for (from, ..) in halves() {
            starts[from] += 1;
        }
        for at in 1..starts.len() {
            starts[at] += starts[at - 1];
        }
        let mut neighbours = vec![(0, Edge::default()); 2 * edges.len()];
        for (from, to, edge) in halves() {
            starts[from] -= 1;
            neighbours[starts[from]] = (to, edge);
        }
        let mut loads = vec![0.0; graph.cores];
        for vertex in &vertices {
            loads[vertex.core] += vertex.load;
        }
        let mean = loads.iter().sum::<f64>() / graph.cores as f64;
        let price = (graph.span / graph.events.max(1.0)).clamp(PRICE[0], PRICE[1]);
        let clock = graph.clock;
        let span = graph.span.max(1.0);
        let moves = Vec::new();
        Self {
            has_moved: vec![false; groups.len()],
            groups,
            vertices,
            starts,
            neighbours,
            loads,
            mean,
            price,
            ranks: (0..graph.cores).map(|core| ranks.rank_of(core)).collect(),
            clock,
            span,
            moves,
        }
    }

    /// The edges of a vertex, each with the core at its other end.
    fn edges(&self, vertex: usize) -> impl Iterator<Item = (usize, Edge)> {
        let neighbours = &self.neighbours[self.starts[vertex]..self.starts[vertex + 1]];
        neighbours.iter().map(|&(other, edge)| (self.vertices[other].core, edge))
    }

    fn price(&self, a: usize, b: usize) -> f64 {
        if a == b {
            0.0
        } else if self.ranks[a] == self.ranks[b] {
            self.price
        } else {
            self.price * RANK_FACTOR
        }
    }

    fn remote_cost(&self) -> f64 {
        let own =
            |at: usize| self.edges(at).map(move |(core, edge)| edge.events * self.price(self.vertices[at].core, core));
        (0..self.vertices.len()).flat_map(own).sum::<f64>() / 2.0
    }

    /// What a move saves in traffic, less what it takes. Returns `None` if the move cannot be made.
    fn gain(&self, at: usize, to: usize) -> Option<Gain> {
        let vertex = &self.vertices[at];
        let (_, cost) = vertex.handle.filter(|_| vertex.core != to && !self.has_moved[at])?;
        let spans = ((self.clock - vertex.moved_at) / self.span).max(LEAST_SPANS);
        let mut gain = Gain { mean: -cost / spans, variance: 0.0 };
        for (core, edge) in self.edges(at) {
            let saved: f64 = self.price(vertex.core, core) - self.price(to, core);
            gain.mean += saved * edge.events;
            gain.variance += saved * saved * edge.variance;
        }
        Some(gain)
    }

    fn shift(&mut self, at: usize, to: usize) -> usize {
        let vertex = &mut self.vertices[at];
        self.loads[vertex.core] -= vertex.load;
        self.loads[to] += vertex.load;
        std::mem::replace(&mut vertex.core, to)
    }

    /// Adds a move to the plan. A vertex moves at most once in a round.
    fn make(&mut self, at: usize, to: usize) {
        let from = self.shift(at, to);
        self.has_moved[at] = true;
        self.moves.push((at, from));
    }

    /// Takes back all moves but the first `kept`.
    fn undo(&mut self, kept: usize) {
        for (at, from) in self.moves.split_off(kept) {
            self.shift(at, from);
            self.has_moved[at] = false;
        }
    }

    /// The load that the cores have beyond what counts as even.
    fn excess(&self, cores: [usize; 2]) -> f64 {
        cores.into_iter().map(|core| (self.loads[core] - EVEN * self.mean).max(0.0)).sum()
    }

    /// The move of a vertex to the other core with which it has most traffic. `traffic` is scratch space, all zero.
    fn best_move(&self, at: usize, traffic: &mut [f64]) -> Option<Candidate> {
        self.vertices[at].handle?;
        for (core, edge) in self.edges(at) {
            traffic[core] += edge.events;
        }
        let others = self.edges(at).map(|(core, _)| core).filter(|&core| core != self.vertices[at].core);
        let to = others.max_by(|&a, &b| traffic[a].total_cmp(&traffic[b]));
        for (core, _) in self.edges(at) {
            traffic[core] = 0.0;
        }
        let to: usize = to?;
        Some(Candidate { vertex: at, to, gain: self.gain(at, to)?.mean })
    }

    /// Moves vertices that exchange many events to the same core. Returns the gain.
    fn reduce_traffic(&mut self) -> f64 {
        let mut traffic = vec![0.0; self.loads.len()];
        let mut ranked: Vec<_> = (0..self.vertices.len()).filter_map(|at| self.best_move(at, &mut traffic)).collect();
        ranked.sort_unstable_by(|a, b| a.gain.total_cmp(&b.gain));
        // The candidates for a swap, by the cores that they would leave and go to. The best is at the end of each list.
        let mut partners = BTreeMap::<[usize; 2], Vec<usize>>::new();
        for &Candidate { vertex: at, to, .. } in &ranked {
            partners.entry([self.vertices[at].core, to]).or_default().push(at);
        }

        let mut total = 0.0;
        for &Candidate { vertex: at, to, .. } in ranked.iter().rev().take_while(|candidate| candidate.gain > 0.0) {
            let Some(own) = self.gain(at, to).filter(|gain| gain.is_sure()) else { continue };
            let from = self.vertices[at].core;
            let kept = self.moves.len();
            let excess = self.excess([from, to]);
            let full = self.loads[from].max(self.loads[to]).max(FULL * self.mean);
            // This gives what is left of a gain in traffic after any added imbalance, if the move is still worth
            // making.
            let net = |draft: &Self, gain: Gain| {
                let net = gain.mean + (excess - draft.excess([from, to])).min(0.0);
                (gain.is_sure() && net > 0.0 && draft.loads[from].max(draft.loads[to]) <= full).then_some(net)
            };
            self.make(at, to);
            let gained = net(self, own).or_else(|| {
                let list = partners.get_mut(&[to, from])?;
                while list.pop_if(|&mut other| self.has_moved[other]).is_some() {}
                list.iter().rev().take(PARTNERS).find_map(|&other| {
                    let theirs = self.gain(other, from)?;
                    self.shift(other, from);
                    let gained =
                        net(self, Gain { mean: own.mean + theirs.mean, variance: own.variance + theirs.variance });
                    self.shift(other, to);
                    if gained.is_some() {
                        self.make(other, from);
                    }
                    gained
                })
            });
            match gained {
                Some(gained) => total += gained,
                None => self.undo(kept),
            }
        }
        total
    }

    /// Takes load from the cores that have too much, beginning with the vertices that are least tied. Returns the gain.
    fn balance(&mut self) -> f64 {
        let lightest = |loads: &[f64]| (0..loads.len()).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).unwrap_or(0);
        let first = lightest(&self.loads);
        let is_crowded = |vertex: &Vertex| vertex.load > 0.0 && self.loads[vertex.core] > EVEN * self.mean;
        let crowded = self.vertices.iter().enumerate().filter(|(_, vertex)| is_crowded(vertex));
        let mut ranked: Vec<_> =
            crowded.filter_map(|(at, it)| Some((self.gain(at, first)?.mean / it.load, at))).collect();
        ranked.sort_unstable_by(|(first, _), (second, _)| second.total_cmp(first));

        let mut total = 0.0;
        for (_, at) in ranked {
            let cores @ [from, to] = [self.vertices[at].core, lightest(&self.loads)];
            let Some(Gain { mean: gain, .. }) = self.gain(at, to) else { continue };
            let before = self.excess(cores);
            self.shift(at, to);
            let relief = before - self.excess(cores);
            self.shift(at, from);
            // Most of the vertex's load must be a relief, or the two cores would merely trade their roles.
            if relief > self.vertices[at].load / 2.0 && relief + gain > 0.0 {
                total += relief + gain.min(0.0);
                self.make(at, to);
            }
        }
        total
    }
}

#[cfg(test)]
mod tests;
