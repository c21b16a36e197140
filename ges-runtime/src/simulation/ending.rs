//! Runs a simulation to its end, and collects its outcome from the shards.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ges_core::engine::{Census, CoreMetrics, Entities, EntityMeters, Properties, Results, Stats, World};
use ges_core::{EntityMetrics, Host, Hosts, Result, Time};
use ges_hosts::{Energy, HostResources};

use super::driver::Simulation;
use super::failures::{self, END};
use crate::checkpoint::Call;
use crate::choices::Placement;
use crate::cluster::Communicator;
use crate::decisions::Decisions;
use crate::outcome::{Ending, ExecutionStats, Outcome};
use crate::placement::dynamic::Rebalancing;
use crate::placement::migrator::MigrationStats;
use crate::pool_usage::PoolUsage;
use crate::shard::Shard;
use crate::status::Status;
use crate::stopwatch::TimeSplit;
use crate::watch::WorkerSample;

impl Simulation {
    /// Runs what is left of the simulation.
    pub(super) fn finish(&mut self) -> Result<Outcome> {
        self.recorded_answer::<()>(Call::Run)?;
        self.setup.check_faults()?;
        let status: Status = self.run_to(Time::MAX)?;
        let until: Time = self.until();
        // This check comes first, so that a run which ends in a deadlock leaves its last checkpoint as it is.
        let still_waiting: Vec<(String, u64)> = failures::check_waits(&self.shards, status, until)?;
        let end: Time = if status.next == Time::MAX { self.cut_after(Time::ZERO)? } else { until };
        self.now = self.now.max(end.min(until).min(status.model_stop()));
        self.save_at_end();
        self.visit_watcher(Time::ZERO, true)?;
        let mut outcome: Outcome = self.collect_outcome(status, still_waiting)?;
        outcome.execution.wall_time = self.wall_time()?;
        Ok(outcome)
    }

    /// Takes the entities and the metrics from shards that have run to the end, with this `status`.
    fn collect_outcome(&mut self, status: Status, still_waiting: Vec<(String, u64)>) -> Result<Outcome> {
        let until: Time = self.until();
        let warm_up: Time = self.config.experiment.warm_up;
        let execution: ExecutionStats = self.execution_stats()?;
        let last_event: Time = execution.cores.iter().map(|core| core.last_event).max().unwrap_or_default();
        let ending: Ending = match status.next {
            _ if failures::is_stopped(status, until) => Ending::Stopped,
            Time::MAX if still_waiting.is_empty() => Ending::Finished,
            Time::MAX => Ending::Idle,
            _ => Ending::Until,
        };
        let end_time: Time = if ending == Ending::Until { until } else { last_event };
        if end_time < warm_up {
            self.reporter.warn("the run ended before its warm-up did, so nothing was measured");
        }

        let world = self.shards.on_first_local(|shard| shard.core().world())?;
        let energy: Energy = self.energy(&world, end_time)?;
        let (entities, metrics) = self.take_results(end_time)?;
        let is_wanted: bool = self.config.output.entity_metrics;
        let entity_metrics: Option<Result<EntityMetrics>> =
            is_wanted.then(|| self.entity_metrics(END, end_time)).transpose()?;
        failures::share_warnings(&self.shards, &self.reporter)?;
        let mut results: Results = Results::merge(&mut self.setup, entities, metrics, warm_up)?;
        energy.add_to(&mut results.metrics);
        results.properties = self.take_properties()?;
        Ok(Outcome {
            look_ups: self.setup.for_look_ups(),
            world,
            cores_without_speculation: self.config.could_opt_in_to_speculation().then_some(self.shards.cores_asked_for),
            results,
            energy,
            entity_metrics: entity_metrics.transpose()?,
            ending,
            still_waiting,
            end_time,
            seed: self.config.experiment.seed,
            past: self.restored.past,
            unsaved: self.checkpointing.unsaved.take(),
            lookahead: self.partition.lookahead.clone(),
            warnings: self.reporter.warnings(),
            execution,
        })
    }

    /// What the properties have come to, on every rank.
    fn take_properties(&self) -> Result<Properties> {
        let mut properties: Properties = std::mem::take(&mut *self.reporter.properties()).into_results();
        if self.shards.communicator.is_some() {
            let of_first_rank: Vec<u8> = self.shards.gather(END, properties.save())?.swap_remove(0)?;
            if !self.reporter.takes_records() {
                properties.load(&of_first_rank)?;
            }
        }
        Ok(properties)
    }

    /// The energy of the hosts, for a run that has ended at this time.
    fn energy(&self, world: &World, end: Time) -> Result<Energy> {
        let network = self.config.experiment.network.clone();
        let Some(network) = network.filter(|network| network.hosts().is_some_and(Hosts::has_power)) else {
            return Ok(Energy::default());
        };
        let mut agents: Vec<(Host, HostResources)> = Vec::new();
        for copies in self.shards.on_all(END, move |shard| shard.core().copies_of_agents::<HostResources>(end))? {
            for (host, copy) in copies? {
                agents.push((host, copy.read()?));
            }
        }
        Ok(Energy::new(network, agents, world.planned_outages(), self.config.experiment.warm_up..end))
    }

    /// The metrics by entity and by type, up to `now`. The outer error ends the run, and the inner one is of a metric.
    pub(super) fn entity_metrics(&self, doing: &'static str, now: Time) -> Result<Result<EntityMetrics>> {
        let mut all: EntityMeters = self.restored.entity_meters.clone();
        for meters in self.shards.on_all(doing, move |shard| shard.core().entity_meters(now))? {
            all.merge(meters);
        }
        Ok(all.finish(now.saturating_since(self.config.experiment.warm_up)))
    }

    /// All figures but the wall time, which goes on until the outcome is complete.
    fn execution_stats(&self) -> Result<ExecutionStats> {
        let samples: Vec<WorkerSample> = self.shards.on_all(END, Shard::sample)?;
        let cores: Vec<Stats> = samples.iter().map(|worker| worker.sample.stats).collect();
        let channels = samples.iter().flat_map(|worker| &worker.channels);
        let moves: Vec<MigrationStats> = self.shards.on_all(END, |shard| shard.migrator().stats.clone())?;
        let (first, others) = samples.split_first().expect("there is a core");
        // The other workers of a gathered pool sleep with their stopwatches stopped.
        let with_sleep = |mut time: TimeSplit| {
            if self.shards.regroups() {
                time.waiting += first.time.total().saturating_sub(time.total());
            }
            time
        };
        Ok(ExecutionStats {
            cores,
            times: samples.iter().map(|worker| with_sleep(worker.time)).collect(),
            pool: first
                .pool
                .clone()
                .map(|own| others.iter().flat_map(|worker| &worker.pool).fold(own, PoolUsage::merge)),
            shared_operations: samples.iter().map(|worker| worker.shared_operations).sum(),
            moves: moves.into_iter().fold(MigrationStats::default(), MigrationStats::merge),
            rebalancing: self.rebalancing()?,
            windows: first.barriers,
            null_messages: channels.map(|(_, channel)| channel.null_messages).sum(),
            decisions: samples
                .iter()
                .map(|worker| worker.protocol.decisions)
                .fold(Decisions::default(), Decisions::merge),
            #[cfg(feature = "pool")]
            leases: self.master.as_ref().map(|master| master.usage),
            #[cfg(not(feature = "pool"))]
            leases: None,
            ranks: self.shards.ranks,
            until: self.config.experiment.until,
            wall_time: Duration::ZERO,
        })
    }

    fn rebalancing(&self) -> Result<Option<Rebalancing>> {
        if self.config.placement != Placement::Dynamic {
            return Ok(None);
        }
        let load_reports = self.shards.on_all(END, |shard| shard.core().load_report())?;
        self.shards.on_one(END, 0, move |shard| Some(shard.migrator().planner.as_mut()?.conclude(&load_reports)))
    }

    /// Finishes every core, and returns the final entities with the metrics of all cores.
    fn take_results(&mut self, end_time: Time) -> Result<(Entities, Vec<CoreMetrics>)> {
        // A core gives no result if it has failed while it finished, in a `Drop` for example.
        let results: Option<Vec<_>> =
            self.shards.on_local(move |shard| shard.core().finish(end_time))?.into_iter().collect();
        let (own_entities, own_metrics): (Option<Vec<_>>, Option<Vec<CoreMetrics>>) =
            results.map(|results| results.into_iter().map(|core| (core.entities, core.metrics)).unzip()).unzip();
        let by_rank: Option<Vec<Vec<CoreMetrics>>> = self.shards.gather(END, own_metrics)?.into_iter().collect();
        let (Some(own_entities), Some(by_rank)) = (own_entities, by_rank) else {
            return Err(failures::first_failure(&self.shards, &self.reporter));
        };
        let mut metrics: Vec<CoreMetrics> = by_rank.into_iter().flatten().collect();
        metrics.push(std::mem::take(&mut self.restored.metrics));

        let mut entities = Entities::join(own_entities, end_time);
        if let Some(communicator) = &self.shards.communicator {
            fetch_entities(communicator, &mut entities, self.config.limits.outcome_budget)?;
        }
        Ok((entities, metrics))
    }
}

/// Adds the entities of the other ranks, type by type from the smallest, for as long as all fit into `budget` bytes.
fn fetch_entities(communicator: &Communicator, entities: &mut Entities, budget: usize) -> Result<()> {
    let censuses: Vec<Census> = communicator.gather(END, entities.census(budget)?)?;
    let mut bytes_by_type: BTreeMap<_, usize> = BTreeMap::new();
    for (&ty, (_, bytes)) in censuses.iter().flatten() {
        *bytes_by_type.entry(ty).or_default() += bytes;
    }
    let mut by_size: Vec<_> = bytes_by_type.into_iter().map(|(ty, bytes)| (bytes, ty)).collect();
    by_size.sort_unstable();
    let mut wanted = BTreeSet::new();
    let mut left: usize = budget;
    for (bytes, ty) in by_size {
        let Some(rest) = left.checked_sub(bytes) else { break };
        left = rest;
        wanted.insert(ty);
    }
    for (rank, bytes) in communicator.exchange(END, &entities.export(&wanted)?)? {
        entities.import(&bytes, &censuses[rank], &wanted)?;
    }
    Ok(())
}
