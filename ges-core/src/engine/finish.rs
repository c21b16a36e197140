//! The end of a run: what is left of each core, and the result of all.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::mem::take;

use serde::{Deserialize, Serialize};

use super::{Contention, Core, Entities, Setup};
use crate::metrics::{MetricSummary, Totals};
use crate::queue::Queue;
use crate::types::state::Access;
use crate::value::{Purpose, attachments};
use crate::{Entity, EntityId, Error, ErrorKind, Metrics, Result, Time, context, hash, value};

/// What one core leaves.
#[derive(Debug)]
pub struct CoreResult {
    /// The final states.
    pub entities: Entities,
    /// The rest.
    pub books: CoreMetrics,
}

/// What one core has measured.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct CoreMetrics {
    totals: Totals,
    contention: Vec<Contention>,
    digest: u64,
}

impl CoreMetrics {
    /// Appends those of a core that goes on.
    pub(super) fn write<'a>(
        totals: &Totals,
        contention: impl Iterator<Item = &'a Contention>,
        digest: u64,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        value::encode(&(totals, Vec::from_iter(contention), digest), out)
    }

    /// The metrics in them.
    #[must_use]
    pub fn metric_summaries(&self) -> BTreeMap<String, MetricSummary> {
        MetricSummary::gather(&self.totals, std::iter::empty())
    }

    /// Adds those of another core, in a way that placement cannot show in.
    pub fn merge(&mut self, other: Self) {
        self.digest = self.digest.wrapping_add(other.digest);
        self.totals.merge(other.totals);
        let mut by_method = BTreeMap::<_, Contention>::new();
        for more in self.contention.drain(..).chain(other.contention) {
            by_method.entry((more.entity_type, more.method)).and_modify(|known| known.merge(&more)).or_insert(more);
        }
        self.contention.extend(by_method.into_values());
    }
}

/// What all cores leave.
#[derive(Debug)]
pub struct Results {
    /// The final states.
    pub entities: Entities,
    /// The metrics of set-up and of all entities.
    pub metrics: Metrics,
    /// Where calls waited for their entity, the longest total first.
    pub contention: Vec<Contention>,
    /// The sum of a hash per entity, over its id, its events and its final state.
    pub digest: u64,
}

/// The state of an entity for the driver, as bytes that any process can read at any time.
#[derive(Debug, Serialize, Deserialize)]
pub struct Snapshot(pub Vec<u8>);

impl Snapshot {
    /// The entity in it.
    ///
    /// # Errors
    ///
    /// If it does not read back as an `E`.
    pub fn read<E: Entity>(&self) -> Result<E> {
        let mut bytes = &self.0[..];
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
        let at = self.directory.slot_of(entity).filter(|&at| self.slots[at].state.ty().value.id == TypeId::of::<E>());
        let at = at.ok_or_else(|| Error::input(format_args!("this simulation has no {}{entity}", E::NAME)))?;
        self.turn_to(at, now);
        if !self.slots[at].state.admits(Access::Exclusive) {
            let holder = self.sleepers(at).into_iter().find(|&task| self.tasks[task].holds_entity());
            self.current.method = holder.map_or(u16::MAX, |task| self.tasks[task].row);
            let cause = "the entity cannot be read while this suspended method keeps it, with its fields borrowed";
            let error = Error::new(ErrorKind::EntityTaken, cause).at(self.site());
            return Err(
                error.with_remedy("step on until that wait is over, or let the method wait through `self.wait`")
            );
        }
        let sealed = Error::catch(|| attachments::seal(|out| self.slots[at].state.store(Purpose::View, out)));
        let (bytes, attachments) = sealed.map_err(|error| error.at(self.site()))?;
        for hazard in attachments.hazards().filter(|hazard| !hazard.is_avoided()) {
            self.warn(format!("`inspect` gives a copy that is not whole, since {}", hazard.description()));
        }
        Ok(Snapshot(bytes))
    }

    /// Adds the current entity, which has no tasks, to this core's digest and metrics.
    pub(super) fn close_books(&mut self, end: Time) -> Result<()> {
        let (id, slot) = (self.current.entity, &mut self.slots[self.current.slot]);
        let state = slot.state.hash()?;
        self.digest =
            self.digest.wrapping_add(hash::finish([id.as_u64(), state].into_iter().fold(slot.digest, hash::fold)));
        if let Some(extra) = &mut slot.extra {
            self.totals.add_meters(take(&mut extra.meters), end);
        }
        if let Some(transcript) = &self.settings.transcript {
            transcript.note_final_state(id, state);
        }
        Ok(())
    }

    /// Unwinds what is still suspended and gives up all entities. `None` if that fails, or the core had failed.
    pub fn finish(&mut self, end: Time) -> Option<CoreResult> {
        self.guarded(|core| {
            if core.settings.transcript.is_some() {
                (0..core.slots.end()).try_for_each(|at| core.look_for_sharing(at, end))?;
            }
            context::ending_run(|| core.discard_all_tasks(end))?;
            // The events make room for what follows.
            core.queue = Queue::new(None);
            // In the order of ids, so that placement does not decide which error comes first.
            let mut slots: Vec<_> = (0..core.slots.end()).filter(|&at| core.slots.id(at).is_some()).collect();
            slots.sort_unstable_by_key(|&at| core.slots.id(at));
            for at in slots {
                core.turn_to(at, end);
                core.close_books(end)?;
            }
            let mut states = Vec::with_capacity(core.slots.len());
            states.extend(take(&mut core.slots).into_states());
            let entities = Entities::new(states, end);
            let contention = core.contentions.drain().map(|(_, contention)| contention).collect();
            Ok(CoreResult {
                entities,
                books: CoreMetrics { totals: take(&mut core.totals), contention, digest: core.digest },
            })
        })
    }
}

impl Results {
    /// Merges what the cores and set-up leave, in a way that placement cannot show in.
    ///
    /// # Errors
    ///
    /// If one name was used for two kinds of metric, or a metric overflows.
    pub fn merge(setup: &mut Setup, entities: Entities, cores: Vec<CoreMetrics>, warm_up: Time) -> Result<Self> {
        let (end, mut all) =
            (entities.end(), CoreMetrics { totals: take(&mut setup.totals), ..CoreMetrics::default() });
        all.totals.add_meters(take(&mut setup.meters), end);
        cores.into_iter().for_each(|core| all.merge(core));
        let CoreMetrics { totals, mut contention, digest } = all;
        contention.sort_by_key(|place| std::cmp::Reverse(place.total));
        Ok(Self { entities, metrics: totals.finish(end.saturating_since(warm_up))?, contention, digest })
    }
}
