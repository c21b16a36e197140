//! The end of a run: what is left of each core, and the result of all cores.

use std::any::TypeId;
use std::cell::Cell;
use std::mem::take;
use std::panic::{self, AssertUnwindSafe};

use serde::{Deserialize, Serialize};

use super::core::Core;
use super::data::final_states::Entities;
use super::data::statistics::{Contention, CoreMetrics};
use super::parts::event_set::EventSet;
use super::parts::ids::{NO_METHOD, SlotId};
use super::parts::slot::Slot;
use super::setup::Setup;
use crate::metrics::EntityMeters;
use crate::properties::Properties;
use crate::running::{self, Running};
use crate::sort;
use crate::types::state::Access;
use crate::value::{Purpose, attachments};
use crate::{Entity, EntityId, Error, ErrorKind, Metrics, Result, Time, context, value};

/// What one core leaves.
#[derive(Debug)]
pub struct CoreResult {
    /// The final states of the core's entities.
    pub entities: Entities,
    /// What the core has measured.
    pub metrics: CoreMetrics,
}

/// What all cores leave.
#[derive(Debug)]
pub struct Results {
    /// The final states of all entities.
    pub entities: Entities,
    /// The metrics of set-up and of all entities.
    pub metrics: Metrics,
    /// Where calls waited for their entity, the longest total first.
    pub contention: Vec<Contention>,
    /// The sum of a hash per entity, over its id, its events and its final state.
    pub digest: u64,
    /// What the entities have stated.
    pub properties: Properties,
}

/// The state of an entity for the driver, as bytes that any process can read at any time.
#[derive(Debug, Serialize, Deserialize)]
pub struct Snapshot(pub Vec<u8>);

impl Snapshot {
    /// The entity in the snapshot.
    ///
    /// # Errors
    ///
    /// If the bytes do not read back as an `E`.
    pub fn read<E: Entity>(&self) -> Result<E> {
        let mut bytes: &[u8] = &self.0;
        let _tables = attachments::unseal(&mut bytes)?;
        Error::catch(|| context::muted(|| value::load(Purpose::View, &mut bytes)))
    }
}

impl Core {
    /// A copy of an entity of this core, between events.
    ///
    /// # Errors
    ///
    /// If there is no such `E` here, if a suspended method keeps it, or if it cannot be copied.
    pub fn copy_of<E: Entity>(&mut self, entity: EntityId, now: Time) -> Result<Snapshot> {
        self.copy_of_type(entity, TypeId::of::<E>(), E::NAME, now)
    }

    fn copy_of_type(&mut self, entity: EntityId, ty: TypeId, type_name: &str, now: Time) -> Result<Snapshot> {
        let slot: Option<SlotId> =
            self.entities.slot_of(entity).filter(|&at| self.entities[at].state.ty().value.id == ty);
        let at: SlotId =
            slot.ok_or_else(|| Error::input(format_args!("this simulation has no {type_name}{entity}")))?;
        self.turn_to(at, now);
        if !self.entities[at].state.admits(Access::Exclusive) {
            let holder = self.sleepers(at).into_iter().find(|&task| self.tasks[task].holds_entity());
            self.run.blame(holder.map_or(NO_METHOD, |task| self.tasks[task].row));
            let cause = "the entity cannot be read while this suspended method keeps it, with its fields borrowed";
            let remedy = "step on until that wait is over, or let the method wait through `self.wait`";
            return Err(Error::new(ErrorKind::EntityTaken, cause).at(self.site()).with_remedy(remedy));
        }
        let sealed = Error::catch(|| attachments::seal(|out| self.entities[at].state.store(Purpose::View, out)));
        let (bytes, attachments) = sealed.map_err(|error| error.at(self.site()))?;
        for hazard in attachments.hazards().filter(|hazard| !hazard.is_avoided()) {
            self.warn(format!("`inspect` gives a copy that is not whole, since {}", hazard.description()));
        }
        Ok(Snapshot(bytes))
    }

    /// Adds the current entity, which has no tasks and ends at this time, to the core's digest and metrics.
    pub(super) fn add_to_results(&mut self, end: Time) -> Result<()> {
        let id: EntityId = self.run.entity();
        let slot: &mut Slot = &mut self.entities[self.run.slot()];
        let state: u64 = slot.state.hash()?;
        self.measurements.add_to_digest(id, slot.digest, state);
        let entity_type: &'static str = slot.state.ty().name;
        self.measurements.count_ended(entity_type);
        if let Some(extra) = &mut slot.extra {
            self.measurements.add_meters(id, entity_type, take(&mut extra.meters), end);
        }
        if let Some(transcript) = &self.settings.transcript {
            transcript.note_final_state(id, state);
        }
        Ok(())
    }

    /// Keeps the meters of each entity that ends from now on.
    pub fn keep_entity_meters(&mut self) {
        self.measurements.keep_entity_meters();
    }

    /// The meters of the entities that have ended here, as far as they were kept.
    #[must_use]
    pub fn meters_of_ended(&self) -> EntityMeters {
        self.measurements.entity_meters().cloned().unwrap_or_default()
    }

    /// Unwinds what is still suspended and gives up all entities. `None` if that fails, or the core had failed.
    pub fn finish(&mut self, end: Time) -> Option<CoreResult> {
        self.measurements.finish_cost_trace();
        if let Some(observer) = self.measurements.observer() {
            observer.note_finish();
        }
        self.guarded(|core| {
            if core.settings.transcript.is_some() {
                (0..core.entities.end()).try_for_each(|at| core.look_for_sharing(at, end))?;
            }
            context::ending_run(|| core.discard_all_tasks(end))?;
            debug_assert!(!core.tasks.any_occupied(), "a run that ends without an error leaves no stack");
            // Dropping the events makes room for what follows.
            core.events = EventSet::new(None);
            // The entities end in the order of their ids, so that placement does not decide which error comes first.
            let mut slots: Vec<SlotId> = core.entities.occupied().map(|(_, at)| at).collect();
            sort::sort_by_key(&mut slots, |&at| core.entities.id(at));
            for at in slots {
                core.turn_to(at, end);
                core.add_to_results(end)?;
            }
            let entities = Entities::new(core.entities.take_states(), end);
            Ok(CoreResult { entities, metrics: core.measurements.take_metrics() })
        })
    }

    /// Unwinds and drops all that the core has. Returns false if a stack has refused to unwind, on this core or on an
    /// earlier one of this thread.
    ///
    /// Such a stack is leaked, and may have lent this thread's thread-locals to a scoped thread. So the caller must then
    /// never let this thread end.
    #[must_use]
    pub fn dismantle(mut self) -> bool {
        thread_local! {
            static HAS_LEAKED: Cell<bool> = const { Cell::new(false) };
        }
        // The run has failed or was abandoned, so there is nobody left to tell of a second error.
        let _ = self.discard_all_tasks(self.last_event());
        running::set(Running::idle(self.last_event()));
        HAS_LEAKED.set(HAS_LEAKED.get() || self.tasks.any_occupied());
        // The `Drop` of a model's network may panic, and the answer must still get out.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(self))).map_err(std::mem::forget);
        !HAS_LEAKED.get()
    }
}

impl Results {
    /// Merges what the cores and set-up leave, in a way that placement cannot show in.
    ///
    /// # Errors
    ///
    /// If one name was used for two kinds of metric, or a metric overflows.
    pub fn merge(setup: &mut Setup, entities: Entities, cores: Vec<CoreMetrics>, warm_up: Time) -> Result<Self> {
        let end: Time = entities.end();
        let mut all: CoreMetrics = setup.take_metrics(end);
        for core in cores {
            all.merge(core);
        }
        let CoreMetrics { totals, mut contention, digest } = all;
        sort::sort_by_key(&mut contention, |place| std::cmp::Reverse(place.total));
        Ok(Self {
            entities,
            metrics: totals.finish(end.saturating_since(warm_up))?,
            contention,
            digest,
            properties: Properties::default(),
        })
    }
}
