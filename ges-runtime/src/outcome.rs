//! The result of a run.

use std::collections::BTreeMap;
use std::time::Duration;

use ges_core::engine::{Contention, LookUps, Results, Stats, World};
use ges_core::{Entity, EntityMetrics, EntityProxy, Error, Lookahead, Metrics, Result, Time};
use ges_hosts::Energy;

use crate::checkpoint::Past;
use crate::decisions::Decisions;
use crate::lease_usage::LeaseUsage;
use crate::placement::dynamic::Rebalancing;
use crate::placement::migrator::MigrationStats;
use crate::pool_usage::PoolUsage;
use crate::stopwatch::TimeSplit;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// No event was left, and every call and process had ended.
    Finished,
    /// No event was left, but some processes still waited for work: see [`Outcome::still_waiting`].
    Idle,
    /// The run reached the time of [`Config::until`](crate::Config::until).
    Until,
    /// The model called `stop`.
    Stopped,
}

/// What a run leaves.
///
/// The entities, metrics, ending, end time, event count and digest follow from the model, its parameters and the seed
/// alone. The rest tells how this run went, and leaves out what came before a checkpoint that it was restored from.
#[derive(Debug)]
pub struct Outcome {
    pub(crate) results: Results,
    pub(crate) entity_metrics: Option<EntityMetrics>,
    pub(crate) energy: Energy,
    pub(crate) look_ups: LookUps,
    pub(crate) world: World,
    pub(crate) cores_without_speculation: Option<usize>,
    pub(crate) ending: Ending,
    pub(crate) still_waiting: Vec<(String, u64)>,
    pub(crate) end_time: Time,
    pub(crate) seed: u64,
    pub(crate) past: Past,
    pub(crate) unsaved: Option<Error>,
    pub(crate) lookahead: Lookahead,
    pub(crate) warnings: Vec<String>,
    pub(crate) execution: ExecutionStats,
}

/// The figures that tell how a run was executed. They may differ between two runs with the same result.
#[derive(Debug)]
pub(crate) struct ExecutionStats {
    pub cores: Vec<Stats>,
    pub times: Vec<TimeSplit>,
    pub pool: Option<PoolUsage>,
    pub shared_operations: u64,
    pub moves: MigrationStats,
    pub rebalancing: Option<Rebalancing>,
    pub windows: u64,
    pub null_messages: u64,
    pub decisions: Decisions,
    pub leases: Option<LeaseUsage>,
    pub ranks: usize,
    pub until: Option<Time>,
    pub wall_time: Duration,
}

impl Outcome {
    /// Each condition of [`sometimes`](ges_core::sometimes) that the run has come to, and whether it has ever held.
    #[must_use]
    pub fn sometimes(&self) -> &BTreeMap<String, bool> {
        self.results.properties.sometimes()
    }

    /// The final state of the first [checker](crate::Config::checker) whose state is an `S`.
    #[must_use]
    pub fn checker_state<S: 'static>(&self) -> Option<&S> {
        self.results.properties.checker_state()
    }

    /// The final state of an entity.
    ///
    /// # Panics
    ///
    /// If the entity has retired, or is of another simulation. Under MPI, also if those of its type did not fit into
    /// [`Config::outcome_budget`](crate::Config::outcome_budget).
    #[must_use]
    #[track_caller]
    pub fn entity<P: EntityProxy>(&self, proxy: P) -> &P::Entity {
        self.assert_fetched::<P::Entity>();
        match self.results.entities.get(proxy) {
            Some(entity) => entity,
            None => panic!("{proxy:?} has retired, or is not an entity of this simulation"),
        }
    }

    /// The final states of all entities of one type, those made at run time too, in the order of their ids.
    ///
    /// # Panics
    ///
    /// Under MPI, if they did not fit into [`Config::outcome_budget`](crate::Config::outcome_budget).
    #[track_caller]
    pub fn entities<E: Entity>(&self) -> impl Iterator<Item = (E::Proxy, &E)> {
        self.assert_fetched::<E>();
        self.results.entities.of_type()
    }

    /// Runs `read` as at the end of the run, so that it can call `host_of`, `Host::name`, `lookup`, `group`, `route`
    /// and the other functions that only look: `outcome.look_up(|| host_of(server).name())`.
    ///
    /// The `report` and the `verify` of a `Model` can call those as they are.
    ///
    /// # Errors
    ///
    /// If `read` panics, asks for something that is not there, or tries to spawn, call, change or measure.
    pub fn look_up<R>(&self, read: impl FnOnce() -> R) -> Result<R> {
        let outer = self.results.entities.live().install();
        let result = self.look_ups.run(self.end_time, self.world.clone(), read);
        outer.install();
        result
    }

    /// The number of cores that were asked for, if the run could have speculated and was not allowed to.
    #[doc(hidden)]
    #[must_use]
    pub fn cores_without_speculation(&self) -> Option<usize> {
        self.cores_without_speculation
    }

    /// The number of entities of all types.
    #[must_use]
    pub fn entity_count(&self) -> usize {
        self.results.entities.count()
    }

    /// The metrics.
    #[must_use]
    pub fn metrics(&self) -> &Metrics {
        &self.results.metrics
    }

    /// The energy that the hosts have used.
    #[must_use]
    pub fn energy(&self) -> &Energy {
        &self.energy
    }

    /// The time of [`Config::until`](crate::Config::until), if the run had one. It may have ended sooner.
    #[must_use]
    pub fn until(&self) -> Option<Time> {
        self.execution.until
    }

    /// The metrics of each entity and of each type, if [`Config::entity_metrics`](crate::Config::entity_metrics) has asked
    /// for them.
    #[must_use]
    pub fn entity_metrics(&self) -> Option<&EntityMetrics> {
        self.entity_metrics.as_ref()
    }

    /// The seed of the run.
    #[must_use]
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Why the run ended.
    #[must_use]
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// The `until` time if it was reached, or else the time of the last event.
    #[must_use]
    pub fn end_time(&self) -> Time {
        self.end_time
    }

    /// A hash over each entity's sequence of (time, sender, method) and its final state.
    #[must_use]
    pub fn digest(&self) -> u64 {
        self.results.digest
    }

    /// The number of calls, replies and wake-ups that were delivered.
    #[must_use]
    pub fn events(&self) -> u64 {
        self.past.events + self.total(|core| core.events)
    }

    /// The number of calls and replies that loss, a partition or a crash kept from their entity.
    #[must_use]
    pub fn lost_messages(&self) -> u64 {
        self.past.lost + self.total(|core| core.lost)
    }

    /// The methods whose calls found their entity taken, the longest total wait first.
    #[must_use]
    pub fn contention(&self) -> &[Contention] {
        &self.results.contention
    }

    /// After an [idle](Ending::Idle) ending: how many were still suspended in each method, as `Entity.method`.
    #[must_use]
    pub fn still_waiting(&self) -> &[(String, u64)] {
        &self.still_waiting
    }

    /// The number of events that went from one core to another.
    #[must_use]
    pub fn remote_events(&self) -> u64 {
        self.total(|core| core.remote_events)
    }

    /// The number of times that an optimistic protocol rolled an entity back.
    #[must_use]
    pub fn rollbacks(&self) -> u64 {
        self.total(|core| core.rollbacks)
    }

    /// The number of suspended calls and processes that rollbacks rebuilt.
    #[must_use]
    pub fn rolled_back_stacks(&self) -> u64 {
        self.total(|core| core.replayed_stacks)
    }

    /// The share of the events run that was not rolled back. It is 1 under a conservative protocol.
    #[must_use]
    pub fn committed_share(&self) -> f64 {
        1.0 - self.total(|core| core.undone) as f64 / self.total(|core| core.events + core.undone).max(1) as f64
    }

    /// How the heuristic of [`Protocol::Probabilistic`](crate::Protocol::Probabilistic) has decided, if it was ever asked.
    #[must_use]
    pub fn decisions(&self) -> Option<&Decisions> {
        Some(&self.execution.decisions).filter(|decisions| decisions.queries > 0)
    }

    /// The number of times that an entity moved. Each member of a family counts.
    #[must_use]
    pub fn migrations(&self) -> u64 {
        self.total(|core| core.migrations)
    }

    /// The number of suspended calls and processes that migrations took along.
    #[must_use]
    pub fn migrated_stacks(&self) -> u64 {
        self.total(|core| core.rebuilt_stacks)
    }

    /// The number of migrations for each type of entity, in the order of the types' names.
    pub fn migrations_by_type(&self) -> impl Iterator<Item = (&str, u64)> {
        self.execution.moves.moved.iter().map(|(name, count)| (name.as_str(), *count))
    }

    /// The real time for which the run stood still for migrations.
    #[must_use]
    pub fn migration_time(&self) -> Duration {
        self.execution.moves.time
    }

    /// What dynamic placement has gained, if the run had dynamic placement and several cores.
    #[must_use]
    pub fn rebalancing(&self) -> Option<&Rebalancing> {
        self.execution.rebalancing.as_ref()
    }

    /// Why the [checkpoint](crate::Config::checkpoint) at the end of the run could not be written. The results are
    /// complete all the same.
    #[must_use]
    pub fn checkpoint_error(&self) -> Option<&Error> {
        self.unsaved.as_ref()
    }

    /// The number of events that each core ran. In a [pool](Self::pool) that differs from run to run.
    #[must_use]
    pub fn events_per_core(&self) -> Vec<u64> {
        self.execution.cores.iter().map(|core| core.events).collect()
    }

    /// How each core has spent its real time.
    #[must_use]
    pub fn time_per_core(&self) -> &[TimeSplit] {
        &self.execution.times
    }

    /// How much of the run was spread over threads, and why no more was, if the cores were a shared pool.
    #[must_use]
    pub fn pool(&self) -> Option<&PoolUsage> {
        self.execution.pool.as_ref()
    }

    /// How the workers have spent their time, if a pool of machines has done the run.
    #[must_use]
    pub fn leases(&self) -> Option<&LeaseUsage> {
        self.execution.leases.as_ref()
    }

    /// The number of operations on memory that the cores of a rank share, apart from spinning.
    #[doc(hidden)]
    #[must_use]
    pub fn shared_operations(&self) -> u64 {
        self.execution.shared_operations
    }

    /// The number of processes that shared the cores of the run.
    #[must_use]
    pub fn ranks(&self) -> usize {
        self.execution.ranks
    }

    /// The number of messages between cores that served only to synchronise: promises without events, and requests for
    /// them.
    #[must_use]
    pub fn null_messages(&self) -> u64 {
        self.execution.null_messages
    }

    /// The number of epochs, each of which ends at a barrier of all cores. Under `window`, few events in each make a
    /// run slow.
    #[must_use]
    pub fn windows(&self) -> u64 {
        self.execution.windows
    }

    /// The lookahead, and the link that limits it.
    #[must_use]
    pub fn lookahead(&self) -> &Lookahead {
        &self.lookahead
    }

    /// The real time that the run took, without set-up and pauses.
    #[must_use]
    pub fn wall_time(&self) -> Duration {
        self.execution.wall_time
    }

    /// The warnings, each once.
    #[must_use]
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    #[track_caller]
    fn assert_fetched<E: Entity>(&self) {
        assert!(
            self.results.entities.has_all::<E>(),
            "the final states of `{}` were too large to fetch from the other ranks; raise `Config::outcome_budget`, or \
             report through metrics",
            E::NAME
        );
    }

    fn total(&self, of: impl Fn(&Stats) -> u64) -> u64 {
        self.execution.cores.iter().map(of).sum()
    }
}
