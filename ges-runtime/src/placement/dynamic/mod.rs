//! Dynamic placement. Core 0 adds the surveys of all cores to a graph of who talks to whom, and plans moves on that.

mod graph;
mod plan;

use ges_core::Time;
use ges_core::engine::{Move, Survey};
use graph::Graph;
use serde::{Deserialize, Serialize};

/// After this many surveys that led to nothing, each further one halves the rate of sampling, up to so many times.
const CALM: (u8, u8) = (1, 4);

/// How the work and the traffic were spread over the cores, during a part of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    events: u64,
    remote_events: u64,
    /// In nanoseconds: of all cores, and of the busiest in each survey.
    busy: f64,
    busiest: f64,
}

impl Spread {
    /// The share of the events that went from one core to another.
    #[must_use]
    pub fn remote_share(&self) -> f64 {
        self.remote_events as f64 / self.events.max(1) as f64
    }

    /// The share of the time spent on events that fell to the busiest core of each moment.
    #[must_use]
    pub fn busiest_share(&self) -> f64 {
        self.busiest / self.busy.max(1.0)
    }

    fn add(&mut self, surveys: &[Survey]) {
        for survey in surveys {
            (self.events, self.remote_events) = (self.events + survey.events.0, self.remote_events + survey.events.1);
            self.busy += survey.busy;
        }
        self.busiest += surveys.iter().map(|survey| survey.busy).fold(0.0, f64::max);
    }
}

/// What [`Placement::Dynamic`](crate::Placement::Dynamic) has gained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rebalancing {
    /// How often it has moved entities.
    pub rounds: u64,
    /// Until the first of those rounds.
    pub before: Spread,
    /// From then on.
    pub after: Spread,
}

pub(crate) struct Planner {
    graph: Graph,
    per_rank: usize,
    /// The surveys since the last that led to moves.
    idle: u8,
    record: Rebalancing,
}

impl Planner {
    pub fn new(cores: usize, per_rank: usize) -> Self {
        Self { graph: Graph::new(cores), per_rank, idle: 0, record: Rebalancing::default() }
    }

    fn spread(&mut self) -> &mut Spread {
        if self.record.rounds == 0 { &mut self.record.before } else { &mut self.record.after }
    }

    /// Takes a survey of every core, and returns the moves that are worth making.
    pub fn plan(&mut self, surveys: &[Survey], now: Time) -> Vec<Move> {
        self.spread().add(surveys);
        self.graph.add(surveys);
        let moves = plan::plan(&mut self.graph, self.per_rank);
        self.idle = if moves.is_empty() { self.idle.saturating_add(1) } else { 0 };
        self.record.rounds += u64::from(!moves.is_empty());
        moves.into_iter().map(|(entity, core)| Move::new(now, entity, core)).collect()
    }

    /// How many times the cores are to halve their rate of sampling.
    pub fn calm(&self) -> u8 {
        if self.graph.uneven > 0 && self.idle < 6 { 0 } else { self.idle.saturating_sub(CALM.0).min(CALM.1) }
    }

    /// Takes the last surveys of a run.
    pub fn conclude(&mut self, surveys: &[Survey]) -> Rebalancing {
        self.spread().add(surveys);
        self.record
    }
}
