//! One core's part in migration.
//!
//! A request goes to the core that has the entity, and arrives at the next barrier. If any core announces a request
//! there, all cores catch up with the furthest. A further barrier then delivers the packed entities and their new
//! addresses, before any core runs on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ges_core::engine::{Core, LoadReport, Move, RankMap};
use ges_core::sort;
use ges_core::{EntityId, Time};
use serde::{Deserialize, Serialize};

use super::dynamic::Planner;
use super::shuffle::Shuffle;
use crate::choices::Placement;
use crate::report::Reporter;
use crate::transport::{Message, Transport};

pub(crate) const IGNORED: &str =
    "`migrate` is ignored under static placement; choose `Placement::Manual` or `--placement manual`";
const WRAPPED: &str = "`migrate` named a core that this run does not have, so it was taken modulo the number of cores";
const UNKNOWN: &str = "`migrate` named an entity that this simulation does not have";
const GATHERED: &str = "the model has no lookahead, and gained nothing by speculating, so it goes on with one core; \
    `--protocol time-warp` would keep them all";
/// This many requests lead to a barrier even under static placement, so that ignored requests do not pile up for ever.
const MANY_IGNORED: usize = 4096;

/// The migrations away from one core, or from all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct MigrationStats {
    /// The number of migrations, by the name of the entity's type.
    pub moved: BTreeMap<String, u64>,
    /// The real time for which the run stood still for migrations.
    pub time: Duration,
}

impl MigrationStats {
    pub fn merge(mut self, other: Self) -> Self {
        for (name, count) in other.moved {
            *self.moved.entry(name).or_default() += count;
        }
        Self { time: self.time.max(other.time), ..self }
    }
}

pub(crate) struct Migrator {
    index: usize,
    cores: usize,
    placement: Placement,
    shuffle: Option<Shuffle>,
    /// Only core 0 has a planner, and only under dynamic placement.
    pub planner: Option<Planner>,
    load_reports: Vec<LoadReport>,
    pub stats: MigrationStats,
    /// The requests for entities of this core. A request stays here for as long as its entity cannot move.
    pending: Vec<Move>,
    reporter: Arc<Reporter>,
}

/// The settings of a run that migration depends on.
#[derive(Clone)]
pub(crate) struct MigrationSettings {
    pub placement: Placement,
    pub ranks: RankMap,
    pub seed: u64,
}

impl Migrator {
    pub fn new(index: usize, settings: MigrationSettings, reporter: Arc<Reporter>) -> Self {
        let MigrationSettings { placement, ranks, seed } = settings;
        let cores: usize = ranks.cores();
        let has_planner: bool = placement == Placement::Dynamic && index == 0 && cores > 1;
        Self {
            index,
            cores,
            placement,
            shuffle: (placement == Placement::Shuffle).then(|| Shuffle::new(index, cores, seed)),
            planner: has_planner.then(|| Planner::new(ranks)),
            load_reports: Vec::new(),
            stats: MigrationStats::default(),
            pending: Vec::new(),
            reporter,
        }
    }

    /// Sends the core's new requests to the owners. Returns whether any entity is to move after the next barrier.
    pub fn announce(&mut self, core: &mut Core, transport: &mut dyn Transport, now: Time) -> bool {
        if let Some(shuffle) = &mut self.shuffle {
            self.pending.extend(shuffle.choose(core, now));
        }
        let mut by_owner = BTreeMap::<usize, Vec<Move>>::new();
        for request in std::mem::take(&mut core.outbox().moves) {
            if self.placement == Placement::Static {
                self.reporter.warn(IGNORED);
                break;
            }
            if request.core >= self.cores {
                self.reporter.warn(WRAPPED);
            }
            match core.core_of(request.entity) {
                Some(owner) => {
                    by_owner.entry(owner).or_default().push(Move { core: request.core % self.cores, ..request })
                }
                None => self.reporter.warn(UNKNOWN),
            }
        }
        let any =
            !by_owner.is_empty() || self.pending.iter().any(|request| core.can_move(request.entity, request.core));
        for (owner, requests) in by_owner {
            transport.send(owner, Message::Requests(requests));
        }
        any
    }

    /// Whether there is anything to [`announce`](Self::announce) that is worth requesting a barrier for.
    pub fn is_due(&self, core: &mut Core) -> bool {
        !core.outbox().moves.is_empty() && self.placement != Placement::Static
            || core.outbox().moves.len() >= MANY_IGNORED
            || self.shuffle.as_ref().is_some_and(|shuffle| shuffle.is_due(core))
    }

    /// Requests that all entities and events of this core go to core 0, whatever the placement.
    pub fn gather_on_core_0(&mut self, core: &mut Core, now: Time) {
        self.reporter.warn(GATHERED);
        if self.index > 0 {
            self.pending = core.entity_ids().map(|entity| Move::new(now, entity, 0)).collect();
            core.hand_over_orphan_events(0);
        }
    }

    /// Puts the requests for entities that have left the core back into its outbox, to be announced to their new cores.
    pub fn pass_on_requests(&mut self, core: &mut Core) {
        let has_left = |request: &mut Move| core.core_of(request.entity).is_some_and(|owner| owner != self.index);
        let mut requests: Vec<Move> = self.pending.extract_if(.., has_left).collect();
        core.outbox().moves.append(&mut requests);
    }

    pub fn accept_load_report(&mut self, report: LoadReport) {
        if report.core < self.cores {
            self.load_reports.push(report);
        }
    }

    /// On core 0, turns the load reports into requests for migrations.
    pub fn plan(&mut self, core: &mut Core, transport: &mut dyn Transport, now: Time) {
        let Some(planner) = &mut self.planner else { return };
        core.outbox().moves.extend(planner.plan(&std::mem::take(&mut self.load_reports), now));
        for other in 0..self.cores {
            transport.send(other, Message::SamplingBackoff(planner.sampling_backoff()));
        }
    }

    pub fn accept(&mut self, requests: Vec<Move>) {
        self.pending.extend(requests);
    }

    /// Sends away the entities that are to move, and tells all cores where they went.
    pub fn dispatch(&mut self, core: &mut Core, transport: &mut dyn Transport, now: Time) {
        sort::sort_by_key(&mut self.pending, |request| request.key);
        let by_family =
            self.pending.drain(..).filter_map(|request| Some((core.group_leader(request.entity)?, request)));
        let latest: BTreeMap<EntityId, Move> = by_family.collect();
        let rebuild_in_place = self.shuffle.is_some() && self.cores == 1;
        let wanted = latest.into_values().filter(|request| request.core != self.index || rebuild_in_place);
        let (ready, postponed): (Vec<_>, _) = wanted.partition(|request| core.can_move(request.entity, request.core));
        self.pending = postponed;

        let packed_entities = core.pack(&ready, now);
        if packed_entities.is_empty() {
            return;
        }
        let departures: Arc<[_]> = packed_entities.iter().map(|packed| (packed.entity(), packed.core())).collect();
        for other in (0..self.cores).filter(|&other| other != self.index) {
            transport.send(other, Message::Departures(Arc::clone(&departures)));
        }
        for packed in packed_entities {
            match self.stats.moved.get_mut(packed.entity_type()) {
                Some(count) => *count += 1,
                None => drop(self.stats.moved.insert(packed.entity_type().to_owned(), 1)),
            }
            if let Some(shuffle) = &mut self.shuffle {
                shuffle.charge(&packed);
            }
            transport.send(packed.core(), Message::PackedEntity(Box::new(packed)));
        }
    }
}
