//! What a core counts and measures: its statistics, the model's metrics, the digest, and load samples.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cost_tracer::CostTracer;
use super::observer::Observer;
use super::recent_statements::RecentStatements;
use super::recorder::Recorder;
use super::sampler::Sampler;
use crate::engine::data::statistics::{Contention, CoreMetrics, Stats};
use crate::losses::Losses;
use crate::metrics::{EntityMeters, Meters, MetricSummary, Point, Reading, Totals};
use crate::types::event::Key;
use crate::types::method::Handler;
use crate::{EntityId, Result, Time, hash, value};

#[derive(Default)]
pub(crate) struct Measurements {
    /// These counts include the speculative events, also those that were undone.
    stats: Stats,
    /// The metrics of the entities that have ended here, and the parts of metrics that no entity keeps.
    totals: Totals,
    /// The meters of those entities one by one, if they are to be kept.
    entity_meters: Option<Box<EntityMeters>>,
    /// The waits of each method, by the address of its handler.
    contention: FxHashMap<usize, Contention>,
    /// The waits from before the image that the core was loaded from.
    earlier_contention: Vec<Contention>,
    losses: Losses,
    /// The sum of the digests of the entities that have ended here.
    digest: u64,
    /// For a transcript: a hash of the outputs of the current event.
    step_outputs: u64,
    sampler: Option<Box<Sampler>>,
    cost_tracer: Option<Box<CostTracer>>,
    observer: Option<Box<Observer>>,
    recent_statements: RecentStatements,
}

impl Measurements {
    pub fn new(samples_load: bool) -> Self {
        Self { sampler: samples_load.then(|| Box::new(Sampler::new())), ..Self::default() }
    }

    #[inline(always)]
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    #[inline(always)]
    pub fn count_event(&mut self, time: Time) {
        self.stats.events += 1;
        self.stats.last_event = time;
    }

    /// Sets the time of the last event, after a rollback or a restore.
    pub fn set_last_event(&mut self, time: Time) {
        self.stats.last_event = time;
    }

    #[inline]
    pub fn count_remote_event(&mut self) {
        self.stats.remote_events += 1;
    }

    /// Takes back the count of an event whose sending was rolled back.
    pub fn uncount_remote_event(&mut self) {
        self.stats.remote_events -= 1;
    }

    /// Takes back the count of the events that were put out since there were `before`.
    pub fn uncount_remote_events_since(&mut self, before: u64) {
        self.stats.remote_events = before;
    }

    pub fn count_lost(&mut self, messages: u64) {
        self.stats.lost += messages;
    }

    /// Takes back the losses that were counted since there were `before`. Returns whether there were any.
    pub fn uncount_lost_since(&mut self, before: u64) -> bool {
        std::mem::replace(&mut self.stats.lost, before) > before
    }

    /// Counts an entity that has moved in with so many suspended calls.
    pub fn count_migration(&mut self, stacks: usize) {
        self.stats.migrations += 1;
        self.stats.rebuilt_stacks += stacks as u64;
    }

    /// Forgets the moves so far, which were the arrivals from a checkpoint.
    pub fn forget_migrations(&mut self) {
        self.stats.migrations = 0;
        self.stats.rebuilt_stacks = 0;
    }

    pub fn count_undone_event(&mut self) {
        self.stats.undone += 1;
    }

    /// Counts a rollback that has rebuilt so many suspended calls.
    pub fn count_rollback(&mut self, stacks: usize) {
        self.stats.rollbacks += 1;
        self.stats.replayed_stacks += stacks as u64;
    }

    pub fn set_observer(&mut self, observer: Observer) {
        self.observer = Some(Box::new(observer));
    }

    #[inline]
    pub fn observer(&mut self) -> Option<&mut Observer> {
        self.observer.as_deref_mut()
    }

    /// The recorder, if the current event is recorded for the report of a failure.
    #[inline]
    pub fn recorder(&mut self) -> Option<&mut Recorder> {
        self.observer()?.recorder()
    }

    #[inline]
    pub fn recent_statements(&mut self) -> &mut RecentStatements {
        &mut self.recent_statements
    }

    /// The one copy of a metric's name.
    pub fn intern(&mut self, name: &str) -> Arc<str> {
        self.totals.intern(name)
    }

    /// Adds a reading to the `meters` of an entity.
    #[inline]
    pub fn add_reading(
        &mut self,
        meters: &mut Meters,
        name: &str,
        reading: Reading,
        now: Time,
        warm_up: Time,
    ) -> Result<()> {
        meters.add(name, reading, now, warm_up, &mut self.totals)
    }

    #[inline]
    pub fn add_to_bins(&mut self, name: &str, value: f64) {
        self.totals.add_to_bins(name, value);
    }

    pub fn add_point(&mut self, name: &str, order: Key, point: Point) {
        self.totals.add_point(name, order, point);
    }

    /// Takes over the meters of an entity, which end at this time.
    pub fn add_meters(&mut self, entity: EntityId, entity_type: &'static str, meters: Meters, end: Time) {
        if let Some(kept) = &mut self.entity_meters {
            kept.add(entity, entity_type, &meters, end);
        }
        self.totals.add_meters(meters, end);
    }

    /// Counts an entity that has ended, if the meters of single entities are kept.
    pub fn count_ended(&mut self, entity_type: &'static str) {
        if let Some(kept) = &mut self.entity_meters {
            kept.count_entity(entity_type);
        }
    }

    /// Keeps the meters of each entity that ends from now on.
    pub fn keep_entity_meters(&mut self) {
        self.entity_meters = Some(Box::default());
    }

    pub fn entity_meters(&self) -> Option<&EntityMeters> {
        self.entity_meters.as_deref()
    }

    /// Replaces the totals, and returns those from before. Set-up keeps its own from one core to the next.
    pub fn replace_totals(&mut self, totals: Totals) -> Totals {
        std::mem::replace(&mut self.totals, totals)
    }

    /// A summary of each metric so far, given the meters of the living entities.
    pub fn metric_summaries<'a>(&self, meters: impl Iterator<Item = &'a Meters>) -> BTreeMap<String, MetricSummary> {
        MetricSummary::gather(&self.totals, meters)
    }

    pub fn add_contention(&mut self, handler: &'static Handler, more: Contention) {
        let known = self.contention.entry(std::ptr::from_ref(handler).addr());
        known.and_modify(|known| known.merge(&more)).or_insert(more);
    }

    /// The synchronous calls that were lost on this core.
    pub fn losses(&self) -> &Losses {
        &self.losses
    }

    pub fn losses_mut(&mut self) -> &mut Losses {
        &mut self.losses
    }

    /// Adds an entity that has ended to the digest, given the hashes of its events and of its final state.
    pub fn add_to_digest(&mut self, entity: EntityId, events: u64, state: u64) {
        let own: u64 = hash::finish(hash::fold(hash::fold(events, entity.as_u64()), state));
        self.digest = self.digest.wrapping_add(own);
    }

    /// Adds an output of the current event to the hash for a transcript.
    #[inline(always)]
    pub fn add_step_output(&mut self, output: u64) {
        self.step_outputs = self.step_outputs.rotate_left(5).wrapping_add(output);
    }

    /// Takes the hash of the outputs since the last call.
    pub fn take_step_outputs(&mut self) -> u64 {
        std::mem::take(&mut self.step_outputs)
    }

    #[inline]
    pub fn sampler(&self) -> Option<&Sampler> {
        self.sampler.as_deref()
    }

    #[inline]
    pub fn sampler_mut(&mut self) -> Option<&mut Sampler> {
        self.sampler.as_deref_mut()
    }

    pub fn set_cost_tracer(&mut self, tracer: CostTracer) {
        self.cost_tracer = Some(Box::new(tracer));
    }

    #[inline]
    pub fn cost_tracer(&mut self) -> Option<&mut CostTracer> {
        self.cost_tracer.as_deref_mut()
    }

    /// Hands over the cost trace, if there is one.
    pub fn finish_cost_trace(&mut self) {
        if let Some(tracer) = self.cost_tracer.take() {
            tracer.finish();
        }
    }

    /// Appends the metrics so far in the form of a [`CoreMetrics`], for a checkpoint.
    pub fn write_metrics(&self, out: &mut Vec<u8>) -> Result<()> {
        let contention: Vec<&Contention> = self.contention.values().chain(&self.earlier_contention).collect();
        value::encode(&(&self.totals, contention, self.digest), out)
    }

    /// Goes on from what the core of an image had measured.
    pub fn adopt(&mut self, stats: Stats, metrics: CoreMetrics, losses: Losses, entity_meters: Option<EntityMeters>) {
        // The merge joins the waits of each method, so that their list does not grow from image to image.
        let mut merged = CoreMetrics::default();
        merged.merge(metrics);
        self.stats = stats;
        self.totals = merged.totals;
        self.earlier_contention = merged.contention;
        self.digest = merged.digest;
        self.losses = losses;
        self.entity_meters = entity_meters.map(Box::new);
    }

    /// Takes the metrics, at the end of a run.
    pub fn take_metrics(&mut self) -> CoreMetrics {
        let mut contention: Vec<Contention> = std::mem::take(&mut self.earlier_contention);
        contention.extend(self.contention.drain().map(|(_, contention)| contention));
        CoreMetrics { totals: std::mem::take(&mut self.totals), contention, digest: self.digest }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::id;

    /// The digest of a run whose cores each had the entities with these numbers and final states.
    fn digest(cores: &[&[(u64, u64)]]) -> u64 {
        let mut all = CoreMetrics::default();
        for entities in cores {
            let mut core = Measurements::new(false);
            entities.iter().for_each(|&(number, state)| core.add_to_digest(id(number), 0, state));
            let mut stored = Vec::new();
            core.write_metrics(&mut stored).unwrap();
            all.merge(value::decode(&mut &stored[..]).unwrap());
        }
        all.digest
    }

    #[test]
    fn the_digest_shows_which_entity_had_which_state_and_not_which_core_had_it() {
        let on_one_core = digest(&[&[(1, 10), (2, 20), (3, 30)]]);
        assert_eq!(digest(&[&[(3, 30), (1, 10)], &[(2, 20)]]), on_one_core);
        assert_ne!(digest(&[&[(1, 20), (2, 10), (3, 30)]]), on_one_core);
    }

    #[test]
    fn the_loss_of_a_speculative_event_can_be_taken_back() {
        let mut core = Measurements::new(false);
        core.count_lost(3);
        assert!(!core.uncount_lost_since(3));
        core.count_lost(1);
        assert!(core.uncount_lost_since(3));
        assert_eq!(core.stats().lost, 3);
    }
}
