//! Which migration groups have exchanged events lately, and what each has cost, in bounded memory.

use ges_core::EntityId;
use ges_core::engine::{LoadReport, MigrationGroup};
use rustc_hash::FxHashMap;

/// The share of the old figures that is kept at each round of load reports.
const FADE: f64 = 0.5;
/// An edge is forgotten when less than this share of a sample is left of it.
const LEAST_SAMPLE_SHARE: f64 = 0.1;
/// A vertex is forgotten when it has not been seen for this many rounds.
const LONG_UNSEEN: u32 = 8;
/// Beyond this many edges, or vertices, the lighter half is forgotten.
const MOST_ENTRIES: usize = 1 << 19;
/// The load is uneven when the busiest core has this many times the mean.
pub(super) const UNEVEN: f64 = 1.15;

#[derive(Clone, Copy, Default)]
pub(super) struct Vertex {
    pub core: usize,
    /// The time spent on the group's events, in nanoseconds.
    pub load: f64,
    /// If the group can move now: one of its entities, and the nanoseconds that the move takes.
    pub handle: Option<(EntityId, f64)>,
    /// The last round whose load reports named the group.
    seen: u32,
    /// The graph's clock at the group's last move.
    pub moved_at: f64,
    /// The group may not move before this round.
    cooldown_end: u32,
    /// The number of rounds in the cooldown after the group's last move.
    cooldown: u32,
}

/// An estimate of the events between two vertices, both ways, and its variance.
#[derive(Clone, Copy, Default)]
pub(super) struct Edge {
    pub events: f64,
    pub variance: f64,
}

#[derive(Default)]
pub(super) struct Graph {
    pub cores: usize,
    pub vertices: FxHashMap<MigrationGroup, Vertex>,
    /// The edges, each with the lower group first.
    pub edges: FxHashMap<[MigrationGroup; 2], Edge>,
    /// The number of rounds of load reports so far.
    rounds: u32,
    /// The nanoseconds that all cores have spent on events in the whole run.
    pub clock: f64,
    /// The part of the clock that the faded figures stand for.
    pub span: f64,
    /// The number of events in the span.
    pub events: f64,
    /// The fixed cost of a round of moves, in nanoseconds.
    pub overhead: f64,
    /// The number of rounds in a row in which the core `busiest` has been too busy.
    pub uneven: u32,
    busiest: usize,
}

impl Graph {
    pub fn new(cores: usize) -> Self {
        Self { cores, ..Self::default() }
    }

    pub fn add(&mut self, load_reports: &[LoadReport]) {
        self.fade();
        for report in load_reports {
            for &(sender, core, target, samples) in
                report.traffic.iter().filter(|&&(_, core, ..)| usize::from(core) < self.cores)
            {
                let vertex: &mut Vertex = self.vertices.entry(sender).or_default();
                vertex.core = core.into();
                vertex.seen = self.rounds;
                let edge = self.edges.entry([sender.min(target), sender.max(target)]).or_default();
                edge.events += f64::from(samples) * report.scale;
                edge.variance += f64::from(samples) * report.scale * report.scale;
            }
        }
        for report in load_reports {
            for group_load in &report.groups {
                let vertex = self.vertices.entry(group_load.group).or_default();
                vertex.core = report.core;
                vertex.seen = self.rounds;
                vertex.load += group_load.load;
                vertex.handle = group_load.handle.filter(|_| self.rounds >= vertex.cooldown_end);
            }
        }
        let busy: f64 = load_reports.iter().map(|report| report.busy).sum();
        self.clock += busy;
        self.span += busy;
        self.events += load_reports.iter().map(|&LoadReport { events: (events, _), .. }| events as f64).sum::<f64>();
        self.overhead = load_reports.iter().map(|report| report.overhead).fold(0.0, f64::max);

        let busiest = load_reports.iter().max_by(|a, b| a.busy.total_cmp(&b.busy));
        let busiest =
            busiest.filter(|report| report.busy > UNEVEN * busy / self.cores as f64).map(|report| report.core);
        self.uneven = busiest.map_or(0, |core| if core == self.busiest { self.uneven + 1 } else { 1 });
        self.busiest = busiest.unwrap_or(self.busiest);
    }

    fn fade(&mut self) {
        self.rounds += 1;
        self.span *= FADE;
        self.events *= FADE;
        let mut is_kept = heavier_half(&mut self.edges.values().map(|edge| edge.events));
        self.edges.retain(|_, edge| {
            let is_heavy = is_kept(edge.events);
            edge.events *= FADE;
            edge.variance *= FADE * FADE;
            is_heavy
        });
        let least_events =
            LEAST_SAMPLE_SHARE * self.edges.values().map(|edge| edge.variance / edge.events).fold(0.0, f64::max) / FADE;
        self.edges.retain(|_, edge| edge.events >= least_events);

        let mut is_kept = heavier_half(&mut self.vertices.values().map(|vertex| vertex.load));
        let now = self.rounds;
        self.vertices.retain(|_, vertex| {
            let is_heavy = is_kept(vertex.load);
            vertex.load *= FADE;
            vertex.handle = None;
            is_heavy && now < vertex.seen.max(vertex.cooldown_end) + LONG_UNSEEN
        });
    }

    /// Notes a move. A group that moves again soon after its cooldown gets one twice as long, so that none can keep
    /// oscillating.
    pub fn settle(&mut self, group: MigrationGroup, core: usize) {
        let Some(vertex) = self.vertices.get_mut(&group) else { return };
        let is_oscillating = self.rounds < vertex.cooldown_end.saturating_add(vertex.cooldown.saturating_mul(2));
        vertex.cooldown = if is_oscillating { vertex.cooldown.saturating_mul(2) } else { 2 };
        vertex.core = core;
        vertex.moved_at = self.clock;
        vertex.cooldown_end = self.rounds.saturating_add(vertex.cooldown).min(u32::MAX / 2);
    }
}

/// Returns a function that says of each of these weights in turn whether to keep it. It keeps all of them unless there
/// are too many.
fn heavier_half(weights: &mut dyn ExactSizeIterator<Item = f64>) -> impl FnMut(f64) -> bool + use<> {
    let mut least: f64 = -1.0;
    let mut ties: usize = 0;
    if weights.len() > MOST_ENTRIES {
        let mut weights: Vec<_> = weights.collect();
        let cut = weights.len() - MOST_ENTRIES / 2;
        let (_, &mut pivot, above) = weights.select_nth_unstable_by(cut, f64::total_cmp);
        least = pivot;
        ties = 1 + above.iter().filter(|&&weight| weight == pivot).count();
    }
    move |weight| {
        let is_tie = weight == least && ties > 0;
        ties -= usize::from(is_tie);
        is_tie || weight > least
    }
}
