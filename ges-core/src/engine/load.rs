//! Takes load samples, and makes the reports on which dynamic placement plans its moves.

use std::time::{Duration, Instant};

use super::core::Core;
use super::data::load_report::{LoadReport, MigrationGroup};
use super::data::statistics::Stats;
use super::parts::ids::SlotId;
use super::parts::journal::Journal;
use super::parts::sampler::Sampler;
use crate::EntityId;
use crate::queue::Entry;
use crate::types::event::Event;

// These give what a move takes, in rough nanoseconds. The inputs of a journal are run again, and each takes as long as an
// average event.
const NANOS_PER_ENTITY: f64 = 2_000.0;
const NANOS_PER_BYTE: f64 = 4.0;
const NANOS_PER_STORED_EVENT: f64 = 5.0;
const BYTES_PER_INPUT: f64 = 32.0;

impl Core {
    /// Learns the root of the family of an entity, which may be on any core.
    pub fn note_root(&mut self, entity: EntityId, root: EntityId) {
        if let Some(sampler) = self.measurements.sampler_mut() {
            sampler.set_root(entity, root);
        }
    }

    /// Learns that an entity is the child of a parent whose own family is known.
    pub fn note_child(&mut self, parent: EntityId, child: EntityId) {
        if let Some(sampler) = self.measurements.sampler_mut() {
            sampler.set_root(child, sampler.root_of(parent));
        }
    }

    /// Counts the load of a new entity as that of the current one, until the next report.
    pub(super) fn note_creator(&mut self, entity: EntityId) {
        let creator = self.measurements.sampler().map(|sampler| self.group_of(self.run.entity(), sampler));
        if let (Some(sampler), Some(creator)) = (self.measurements.sampler_mut(), creator) {
            sampler.set_creator(entity, creator);
        }
    }

    fn group_of(&self, entity: EntityId, sampler: &Sampler) -> MigrationGroup {
        match (self.entities.islands(), self.island_host(entity)) {
            (Some(islands), Some(host)) => MigrationGroup::of_island(islands.of_host(host)),
            _ => sampler.family_of(entity),
        }
    }

    /// Delivers an event, and takes it as a sample if the core takes any.
    #[inline(never)]
    pub(super) fn handle_sample(&mut self, entry: Entry) {
        let Some(sampler) = self.measurements.sampler() else { return self.handle_alone(entry) };
        let event: &Event = &self.events[entry.id()];
        let target: MigrationGroup = self.group_of(event.target, sampler);
        let sender = self.core_of(event.sender).map(|core| (self.group_of(event.sender, sampler), core as u16));
        let start = Instant::now();
        self.handle_alone(entry);
        let took: Duration = start.elapsed();
        let events: u64 = self.events_run();
        let Some(sampler) = self.measurements.sampler_mut() else { return };
        sampler.add(target, sender, took);
        self.run.set_watch_from(sampler.next_burst(events, self.run.watch_from()));
    }

    /// Whether the core has enough samples for a [`load_report`](Self::load_report).
    #[must_use]
    pub fn load_report_is_due(&self) -> bool {
        self.measurements.sampler().is_some_and(|sampler| sampler.is_report_due(self.entities.len()))
    }

    /// Takes samples at the highest rate, halved `backoff` times.
    pub fn set_sampling_backoff(&mut self, backoff: u8) {
        if let Some(sampler) = self.measurements.sampler_mut() {
            sampler.set_backoff(backoff);
        }
    }

    /// Sums up the samples, and starts anew.
    pub fn load_report(&mut self) -> LoadReport {
        let stats: Stats = *self.measurements.stats();
        let Some(sampler) = self.measurements.sampler_mut() else { return LoadReport::default() };
        // A flow passes through the solver's core wherever its ends are, so bringing those together saves nothing.
        let has_flows: bool = self.settings.network.solver_lead().is_some();
        let mut report: LoadReport = sampler.report(stats, !has_flows);
        let mean_event: f64 = sampler.mean_event();
        report.core = self.index;
        report.overhead = self.stored_events() as f64 * NANOS_PER_STORED_EVENT;
        for group in &mut report.groups {
            group.handle = self.handle_of(group.group, mean_event);
        }
        report
    }

    /// An entity through which a group can be moved now, and the nanoseconds that the move would take.
    fn handle_of(&self, group: MigrationGroup, mean_event: f64) -> Option<(EntityId, f64)> {
        let root = EntityId::from_u64(group.0);
        let member: EntityId = match group.island() {
            Some(island) => *self.entities.islands()?.members(island)?.first()?,
            None if self.entities.slot_of(root).is_some() => root,
            None => *self.entities.family(root)?.first()?,
        };
        let costs = self.group_slots(member).into_iter().map(|at| self.cost_of_move(at, mean_event));
        Some((member, costs.sum::<Option<f64>>()?))
    }

    /// The nanoseconds that it would take to move the entity in a slot. `None` if it cannot move now.
    fn cost_of_move(&self, at: SlotId, mean_event: f64) -> Option<f64> {
        let journal: &Journal = self.journals.as_ref()?.get(at);
        let replay: f64 = match self.entities[at].suspended() {
            0 => 0.0,
            _ if journal.snapshot_len() == 0 => return None,
            _ => journal.inputs_len() as f64 * (NANOS_PER_BYTE + mean_event / BYTES_PER_INPUT),
        };
        Some(NANOS_PER_ENTITY + journal.snapshot_len() as f64 * NANOS_PER_BYTE + replay)
    }
}
