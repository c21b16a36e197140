//! Dynamic placement. Core 0 adds the load reports of all cores to a graph of who talks to whom, and plans moves on
//! that.

mod graph;
mod plan;

use std::collections::BTreeMap;

use ges_core::Time;
use ges_core::engine::{LoadReport, MigrationGroup, Move, RankMap};
use graph::Graph;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// After this many rounds of load reports that led to no move, each further round halves the sampling rate.
const IDLE_ROUNDS: u8 = 1;
/// The sampling rate is halved at most this many times.
const MOST_HALVINGS: u8 = 4;
/// The first cores of this many migration groups are remembered, for the estimate of what their moves have gained.
const MOST_ORIGINS: usize = 1 << 20;

/// How the work and the traffic of a run were spread over the cores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    events: u64,
    remote_events: f64,
    /// The nanoseconds that all cores have spent on events.
    busy: f64,
    /// The sum, over all rounds of load reports, of the busiest core's nanoseconds.
    busiest: f64,
}

impl Spread {
    /// The share of the events that went from one core to another.
    #[must_use]
    pub fn remote_share(&self) -> f64 {
        (self.remote_events / self.events.max(1) as f64).clamp(0.0, 1.0)
    }

    /// The share of the time spent on events that fell to the busiest core of each moment.
    #[must_use]
    pub fn busiest_share(&self) -> f64 {
        self.busiest / self.busy.max(1.0)
    }

    /// Adds a round of load reports, as they would be if each migration group were on another core. `home` gives that
    /// core for a group and its present core.
    fn add(&mut self, load_reports: &[LoadReport], home: impl Fn(MigrationGroup, usize) -> usize) {
        let mut loads = BTreeMap::<usize, f64>::new();
        for report in load_reports {
            let (events, remote_events) = report.events;
            self.events += events;
            self.remote_events += remote_events as f64;
            self.busy += report.busy;
            *loads.entry(report.core).or_default() += report.busy;
            for group_load in &report.groups {
                *loads.entry(report.core).or_default() -= group_load.load;
                *loads.entry(home(group_load.group, report.core)).or_default() += group_load.load;
            }
            for &(sender, core, target, samples) in &report.traffic {
                let was_remote = usize::from(core) != report.core;
                let is_remote = home(sender, core.into()) != home(target, report.core);
                self.remote_events +=
                    (f64::from(is_remote) - f64::from(was_remote)) * f64::from(samples) * report.scale;
            }
        }
        self.busiest += loads.into_values().fold(0.0, f64::max);
    }
}

/// What [`Placement::Dynamic`](crate::Placement::Dynamic) has gained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rebalancing {
    /// The number of rounds in which it has moved entities.
    pub rounds: u64,
    /// The spread of the whole run.
    pub actual: Spread,
    /// The spread that the run would have had without those moves, as estimated from the samples.
    pub unmoved: Spread,
}

pub(crate) struct Planner {
    graph: Graph,
    ranks: RankMap,
    /// The number of rounds since the last one that led to moves.
    idle: u8,
    /// Where each migration group was before its first move.
    origins: FxHashMap<MigrationGroup, usize>,
    record: Rebalancing,
}

impl Planner {
    pub fn new(ranks: RankMap) -> Self {
        Self {
            graph: Graph::new(ranks.cores()),
            ranks,
            idle: 0,
            origins: FxHashMap::default(),
            record: Rebalancing::default(),
        }
    }

    /// Takes a load report of every core, and returns the moves that are worth making.
    pub fn plan(&mut self, load_reports: &[LoadReport], now: Time) -> Vec<Move> {
        self.conclude(load_reports);
        self.graph.add(load_reports);
        let moves = plan::plan(&mut self.graph, &self.ranks);
        self.idle = if moves.is_empty() { self.idle.saturating_add(1) } else { 0 };
        self.record.rounds += u64::from(!moves.is_empty());
        for planned in moves.iter().take(MOST_ORIGINS - self.origins.len()) {
            self.origins.entry(planned.group).or_insert(planned.from);
        }
        moves.into_iter().map(|planned| Move::new(now, planned.entity, planned.to)).collect()
    }

    /// How many times the cores are to halve their rate of sampling.
    pub fn sampling_backoff(&self) -> u8 {
        if self.graph.uneven > 0 && self.idle < 6 {
            0
        } else {
            self.idle.saturating_sub(IDLE_ROUNDS).min(MOST_HALVINGS)
        }
    }

    /// The gain up to the end of these load reports.
    pub fn conclude(&mut self, load_reports: &[LoadReport]) -> Rebalancing {
        self.record.actual.add(load_reports, |_, core| core);
        self.record.unmoved.add(load_reports, |group, core| self.origins.get(&group).copied().unwrap_or(core));
        self.record
    }
}
