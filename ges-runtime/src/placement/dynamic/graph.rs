//! Who has talked to whom lately, and what each has cost, in bounded memory.

use ges_core::EntityId;
use ges_core::engine::{LoadReport, MigrationGroup};
use rustc_hash::FxHashMap;

/// What is left of the past after each report.
const FADE: f64 = 0.5;
/// An edge is forgotten when less than this is left of a sample, and so is a vertex that has long been unseen.
const FAINT: f64 = 0.1;
const LONG_UNSEEN: u32 = 8;
/// Beyond this many edges, or vertices, the lighter half is forgotten.
const MOST: usize = 1 << 19;
/// The load is uneven when the busiest core has this many times the mean.
pub(super) const UNEVEN: f64 = 1.15;

#[derive(Clone, Copy, Default)]
pub(super) struct Vertex {
    pub core: usize,
    /// In nanoseconds.
    pub load: f64,
    /// If it can move now: an entity of it, and the nanoseconds that this takes.
    pub handle: Option<(EntityId, f64)>,
    /// The last survey that saw it.
    seen: u32,
    /// The graph's clock at its last move.
    pub moved_at: f64,
    /// It may not move before this report, and has rested for so many after its last move.
    rests_until: u32,
    rest: u32,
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
    /// The lower unit first.
    pub edges: FxHashMap<[MigrationGroup; 2], Edge>,
    load_reports: u32,
    /// The busy nanoseconds of the whole run, and those that the faded numbers stand for.
    pub clock: f64,
    pub span: f64,
    /// The events of that span.
    pub events: f64,
    /// The nanoseconds that it takes to move anything.
    pub overhead: f64,
    /// For how many load reports in a row one core has been too busy, and which.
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
                report.traffic.iter().filter(|talk| usize::from(talk.1) < self.cores)
            {
                self.vertices
                    .entry(sender)
                    .and_modify(|known| known.core = core.into())
                    .or_insert(Vertex { core: core.into(), ..Vertex::default() })
                    .seen = self.load_reports;
                let edge = self.edges.entry([sender.min(target), sender.max(target)]).or_default();
                edge.events += f64::from(samples) * report.scale;
                edge.variance += f64::from(samples) * report.scale * report.scale;
            }
        }
        for (report, group_load) in
            load_reports.iter().flat_map(|report| report.units.iter().map(move |unit| (report, unit)))
        {
            let vertex = self.vertices.entry(group_load.unit).or_default();
            (vertex.core, vertex.seen, vertex.load) = (report.core, self.load_reports, vertex.load + group_load.load);
            vertex.handle = group_load.handle.filter(|_| self.load_reports >= vertex.rests_until);
        }
        let busy: f64 = load_reports.iter().map(|report| report.busy).sum();
        (self.clock, self.span) = (self.clock + busy, self.span + busy);
        self.events += load_reports.iter().map(|report| report.events.0 as f64).sum::<f64>();
        self.overhead = load_reports.iter().map(|report| report.overhead).fold(0.0, f64::max);

        let busiest = load_reports.iter().max_by(|a, b| a.busy.total_cmp(&b.busy));
        let busiest =
            busiest.filter(|report| report.busy > UNEVEN * busy / self.cores as f64).map(|report| report.core);
        self.uneven = busiest.map_or(0, |core| if core == self.busiest { self.uneven + 1 } else { 1 });
        self.busiest = busiest.unwrap_or(self.busiest);
    }

    fn fade(&mut self) {
        self.load_reports += 1;
        (self.span, self.events) = (self.span * FADE, self.events * FADE);
        let mut is_kept = heavier_half(&mut self.edges.values().map(|edge| edge.events));
        self.edges.retain(|_, edge| {
            let is_heavy = is_kept(edge.events);
            (edge.events, edge.variance) = (edge.events * FADE, edge.variance * FADE * FADE);
            is_heavy
        });
        let faintest = FAINT * self.edges.values().map(|edge| edge.variance / edge.events).fold(0.0, f64::max) / FADE;
        self.edges.retain(|_, edge| edge.events >= faintest);

        let (mut is_kept, now) =
            (heavier_half(&mut self.vertices.values().map(|vertex| vertex.load)), self.load_reports);
        self.vertices.retain(|_, vertex| {
            let is_heavy = is_kept(vertex.load);
            (vertex.load, vertex.handle) = (vertex.load * FADE, None);
            is_heavy && now < vertex.seen.max(vertex.rests_until) + LONG_UNSEEN
        });
    }

    /// Notes a move. A vertex that moves again soon after its rest gets one twice as long, so none can keep swinging.
    pub fn settle(&mut self, unit: MigrationGroup, core: usize) {
        let Some(vertex) = self.vertices.get_mut(&unit) else { return };
        let is_restless = self.load_reports < vertex.rests_until.saturating_add(vertex.rest.saturating_mul(2));
        vertex.rest = if is_restless { vertex.rest.saturating_mul(2) } else { 2 };
        (vertex.core, vertex.moved_at) = (core, self.clock);
        vertex.rests_until = self.load_reports.saturating_add(vertex.rest).min(u32::MAX / 2);
    }
}

/// Says of each of these weights in turn whether to keep it, which is all of them unless there are too many.
fn heavier_half(weights: &mut dyn ExactSizeIterator<Item = f64>) -> impl FnMut(f64) -> bool + use<> {
    let (mut least, mut ties) = (-1.0, 0);
    if weights.len() > MOST {
        let mut weights: Vec<_> = weights.collect();
        let cut = weights.len() - MOST / 2;
        let (_, &mut pivot, above) = weights.select_nth_unstable_by(cut, f64::total_cmp);
        (least, ties) = (pivot, 1 + above.iter().filter(|&&weight| weight == pivot).count());
    }
    move |weight| {
        let is_tie = weight == least && ties > 0;
        ties -= usize::from(is_tie);
        is_tie || weight > least
    }
}
