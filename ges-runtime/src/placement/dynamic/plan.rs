//! Chooses moves.
//!
//! Everything is weighed in nanoseconds over the graph's span. A vertex gains the price of its traffic to its new core,
//! less that to its old one. Two vertices on different cores are swapped if the sum of their gains is positive, which
//! is the rule of Kernighan and Lin; a vertex goes alone if the loads allow it. Each vertex is ranked once, and a swap
//! looks only at the head of one list, so no pairs are compared. Every move is weighed against the placement that the
//! moves before it have left, so two that talk to each other never just change places.

use std::collections::BTreeMap;

use ges_core::EntityId;
use ges_core::engine::MigrationGroup;
use rustc_hash::FxHashMap;

use super::graph::{Edge, Graph, UNEVEN, Vertex};

/// An event that changes cores costs as much as an average event again, within these bounds, since it also makes the
/// cores wait for each other. One that changes ranks costs this many times more.
const PRICE: [f64; 2] = [100.0, 1000.0];
const FAR: f64 = 3.0;
/// A gain in traffic must be this many standard deviations of its samples.
const CONFIDENCE: f64 = 2.5;
/// Moves for traffic must save this share of what all traffic between cores costs.
const WORTHWHILE: f64 = 0.03;
/// They may fill a core up to this many times the mean load.
const FULL: f64 = 1.35;
/// Load is moved once it has been uneven for this many load reports, or for half as many if a core is more than full.
const PATIENCE: u32 = 4;
/// It is moved until it is within this many times the mean.
const EVEN: f64 = 1.02;
/// A gain is expected to last for as long as its vertex has stayed put, and for at least this many spans.
const LEAST_SPANS: f64 = 4.0;
/// A round of moves takes this long for each core, beyond what the cores have said.
const PER_ROUND: f64 = 10_000.0;
/// A swap looks at this many partners.
const PARTNERS: usize = 4;

struct Board {
    units: Vec<MigrationGroup>,
    vertices: Vec<Vertex>,
    /// The neighbours of vertex `v` are at `starts[v]..starts[v + 1]`.
    starts: Vec<usize>,
    neighbours: Vec<(usize, Edge)>,
    loads: Vec<f64>,
    mean: f64,
    price: f64,
    per_rank: usize,
    clock: f64,
    span: f64,
    /// The vertices that have moved, and where each was.
    moves: Vec<(usize, usize)>,
    has_moved: Vec<bool>,
}

/// A unit that is to change cores, and the entity through which it is moved.
pub(super) struct Planned {
    pub unit: MigrationGroup,
    pub entity: EntityId,
    pub from: usize,
    pub to: usize,
}

pub(super) fn plan(graph: &mut Graph, per_rank: usize) -> Vec<Planned> {
    let mut board = Board::new(graph, per_rank);
    let overhead = (graph.overhead + PER_ROUND * graph.cores as f64) / (graph.clock / graph.span).max(LEAST_SPANS);
    let least = overhead.max(WORTHWHILE * board.remote_cost());
    if board.gather() < least {
        board.undo(0);
    }
    let gathered = board.moves.len();
    let most = board.loads.iter().copied().fold(0.0, f64::max) / board.mean;
    let is_uneven = most > UNEVEN && graph.uneven >= if most > FULL { PATIENCE / 2 } else { PATIENCE };
    if is_uneven && board.balance() < overhead.max((EVEN - 1.0) * board.mean) {
        board.undo(gathered);
    }
    let settle = |&(vertex, from): &(usize, usize)| {
        let Vertex { core, handle, .. } = board.vertices[vertex];
        graph.settle(board.units[vertex], core);
        Some(Planned { unit: board.units[vertex], entity: handle?.0, from, to: core })
    };
    board.moves.iter().filter_map(settle).collect()
}

impl Board {
    fn new(graph: &Graph, per_rank: usize) -> Self {
        let (units, vertices): (Vec<MigrationGroup>, Vec<Vertex>) =
            graph.vertices.iter().map(|(unit, it)| (*unit, *it)).unzip();
        let places: FxHashMap<_, _> = units.iter().zip(0_usize..).collect();
        let ends = |([a, b], edge): (&[MigrationGroup; 2], &Edge)| Some((*places.get(a)?, *places.get(b)?, *edge));
        let edges: Vec<_> = graph.edges.iter().filter_map(ends).collect();
        let halves = || edges.iter().flat_map(|&(a, b, edge)| [(a, b, edge), (b, a, edge)]);
        // Each start is counted up to the end of its list, and comes down as that is filled.
        let mut starts = vec![0; units.len() + 1];
        halves().for_each(|(from, ..)| starts[from] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut neighbours = vec![(0, Edge::default()); 2 * edges.len()];
        for (from, to, edge) in halves() {
            starts[from] -= 1;
            neighbours[starts[from]] = (to, edge);
        }
        let mut loads = vec![0.0; graph.cores];
        vertices.iter().for_each(|vertex| loads[vertex.core] += vertex.load);
        let mean = loads.iter().sum::<f64>() / graph.cores as f64;
        let price = (graph.span / graph.events.max(1.0)).clamp(PRICE[0], PRICE[1]);
        let (clock, span, moves) = (graph.clock, graph.span.max(1.0), Vec::new());
        Self {
            has_moved: vec![false; units.len()],
            units,
            vertices,
            starts,
            neighbours,
            loads,
            mean,
            price,
            per_rank,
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
        match a / self.per_rank == b / self.per_rank {
            _ if a == b => 0.0,
            true => self.price,
            false => self.price * FAR,
        }
    }

    fn remote_cost(&self) -> f64 {
        let own =
            |at: usize| self.edges(at).map(move |(core, edge)| edge.events * self.price(self.vertices[at].core, core));
        (0..self.vertices.len()).flat_map(own).sum::<f64>() / 2.0
    }

    /// What a move saves in traffic less what it takes, and the variance of that. `None` if it cannot be made.
    fn gain(&self, at: usize, to: usize) -> Option<(f64, f64)> {
        let vertex = &self.vertices[at];
        let (_, cost) = vertex.handle.filter(|_| vertex.core != to && !self.has_moved[at])?;
        let spans = ((self.clock - vertex.moved_at) / self.span).max(LEAST_SPANS);
        Some(self.edges(at).fold((-cost / spans, 0.0), |(gain, variance), (core, edge)| {
            let saved = self.price(vertex.core, core) - self.price(to, core);
            (gain + saved * edge.events, variance + saved * saved * edge.variance)
        }))
    }

    fn shift(&mut self, at: usize, to: usize) -> usize {
        let vertex = &mut self.vertices[at];
        self.loads[vertex.core] -= vertex.load;
        self.loads[to] += vertex.load;
        std::mem::replace(&mut vertex.core, to)
    }

    /// A vertex moves at most once in a round.
    fn make(&mut self, at: usize, to: usize) {
        let from = self.shift(at, to);
        self.has_moved[at] = true;
        self.moves.push((at, from));
    }

    /// Takes back all but the first moves.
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

    /// The other core with which a vertex has most traffic, and its gain there.
    fn favourite(&self, at: usize, traffic: &mut [f64]) -> Option<(f64, usize, usize)> {
        self.vertices[at].handle?;
        self.edges(at).for_each(|(core, edge)| traffic[core] += edge.events);
        let others = self.edges(at).map(|(core, _)| core).filter(|&core| core != self.vertices[at].core);
        let to = others.max_by(|&a, &b| traffic[a].total_cmp(&traffic[b]));
        self.edges(at).for_each(|(core, _)| traffic[core] = 0.0);
        Some((self.gain(at, to?)?.0, at, to?))
    }

    /// Brings talkers together. Returns the gain.
    fn gather(&mut self) -> f64 {
        let mut traffic = vec![0.0; self.loads.len()];
        let mut ranked: Vec<_> = (0..self.vertices.len()).filter_map(|at| self.favourite(at, &mut traffic)).collect();
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        // By the cores that they would leave and go to, the best at the end.
        let mut partners = BTreeMap::<[usize; 2], Vec<usize>>::new();
        ranked.iter().for_each(|&(_, at, to)| partners.entry([self.vertices[at].core, to]).or_default().push(at));

        let mut total = 0.0;
        for &(_, at, to) in ranked.iter().rev().take_while(|(gain, ..)| *gain > 0.0) {
            let Some(own) = self.gain(at, to).filter(|&gain| is_sure(gain)) else { continue };
            let (from, kept) = (self.vertices[at].core, self.moves.len());
            let (excess, full) = (self.excess([from, to]), self.loads[from].max(self.loads[to]).max(FULL * self.mean));
            // What is left of a gain in traffic, with the loads as they are now.
            let net = |board: &Self, gain: (f64, f64)| {
                let net = gain.0 + (excess - board.excess([from, to])).min(0.0);
                (is_sure(gain) && net > 0.0 && board.loads[from].max(board.loads[to]) <= full).then_some(net)
            };
            self.make(at, to);
            let gained = net(self, own).or_else(|| {
                let list = partners.get_mut(&[to, from])?;
                while list.pop_if(|&mut other| self.has_moved[other]).is_some() {}
                list.iter().rev().take(PARTNERS).find_map(|&other| {
                    let theirs = self.gain(other, from)?;
                    self.shift(other, from);
                    let gained = net(self, (own.0 + theirs.0, own.1 + theirs.1));
                    self.shift(other, to);
                    gained.inspect(|_| self.make(other, from))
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
        let mut ranked: Vec<_> = crowded.filter_map(|(at, it)| Some((self.gain(at, first)?.0 / it.load, at))).collect();
        ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));

        let mut total = 0.0;
        for (_, at) in ranked {
            let cores @ [from, to] = [self.vertices[at].core, lightest(&self.loads)];
            let Some((gain, _)) = self.gain(at, to) else { continue };
            let before = self.excess(cores);
            self.shift(at, to);
            let relief = before - self.excess(cores);
            self.shift(at, from);
            // Most of its load must be a relief, or the two cores would merely trade their roles.
            if relief > self.vertices[at].load / 2.0 && relief + gain > 0.0 {
                total += relief + gain.min(0.0);
                self.make(at, to);
            }
        }
        total
    }
}

fn is_sure((gain, variance): (f64, f64)) -> bool {
    gain > CONFIDENCE * variance.sqrt()
}

#[cfg(test)]
mod tests;
