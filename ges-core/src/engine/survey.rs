//! Samples who talks to whom, and what that costs, for dynamic placement.
//!
//! Now and then a short burst of events runs one by one, each with a look at the clock. All others run as they always
//! do. The samples are of *units*, which is what moves as one: an island, a family, or else an entity. They can change
//! no result.

use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Core;
use super::directory::Location;
use crate::queue::Entry;
use crate::{EntityId, hash};

const BURST: u64 = 4;
/// Events are sampled about once in this many nanoseconds of work, at the highest pace. A sample takes some 3% of that.
const WORK_PER_SAMPLE: f64 = 4_000.0;
/// However cheap or slow the events seem, this many of them give at least one sample.
const MOST_EVENTS_PER_SAMPLE: f64 = 12.0;
/// A survey is due when it has four samples for each entity, within these bounds.
const SAMPLES: [usize; 2] = [2048, 1 << 18];
/// Or after this much work, with at least so many.
const SLOW: (Duration, usize) = (Duration::from_millis(20), 128);
/// A sample counts as no more than this many average events, in case its thread was put aside.
const OUTLIER: f64 = 64.0;

// What a move takes, in rough nanoseconds. The inputs of a journal are run again, each as long as an average event.
const PER_ENTITY: f64 = 2_000.0;
const PER_BYTE: f64 = 4.0;
const PER_STORED_EVENT: f64 = 5.0;
const BYTES_PER_INPUT: f64 = 32.0;

/// What moves as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MigrationGroup(pub u64);

/// No entity has an id with this bit.
const ISLAND: u64 = 1 << 62;

struct Sample {
    target: MigrationGroup,
    /// With its core. It is unknown for set-up, and once it has retired.
    sender: Option<(MigrationGroup, u16)>,
    nanoseconds: f32,
}

pub(super) struct Sampler {
    /// The root of each entity, on any core, that is not the root of its family.
    roots: FxHashMap<EntityId, EntityId>,
    /// The entities made here since the last survey, and the units of their creators. Most are gone before they could
    /// move, and it is the creator's move that would shift their like.
    young: FxHashMap<EntityId, MigrationGroup>,
    samples: Vec<Sample>,
    /// The time spent on events since the last survey, and the counts of events and remote events at that one.
    pub busy: Duration,
    before: (u64, u64),
    /// Of an event, in nanoseconds.
    mean: f64,
    /// Each step halves the rate of sampling.
    calm: u8,
}

impl Sampler {
    pub fn new() -> Self {
        let (roots, young, samples, busy, before) = Default::default();
        Self { roots, young, samples, busy, before, mean: WORK_PER_SAMPLE, calm: 0 }
    }
}

/// What one core has seen since its last survey.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LoadReport {
    /// The core.
    pub core: usize,
    /// The nanoseconds that it has spent on events.
    pub busy: f64,
    /// The events that it has run, and those that it has sent to other cores.
    pub events: (u64, u64),
    /// The events that each sample stands for.
    pub scale: f64,
    /// The nanoseconds that it takes to move anything away.
    pub overhead: f64,
    /// Its units that had a sample.
    pub units: Vec<GroupLoad>,
    /// A sender with its core, one of those units, and the number of samples between them.
    pub traffic: Vec<(MigrationGroup, u16, MigrationGroup, u32)>,
}

/// A unit on the core of a [`LoadReport`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct GroupLoad {
    /// The unit.
    pub unit: MigrationGroup,
    /// Its share of the core's busy time, in nanoseconds.
    pub load: f64,
    /// An entity through which it can be moved now, and the nanoseconds that this would take.
    pub handle: Option<(EntityId, f64)>,
}

impl Core {
    /// Learns the family of an entity of any core.
    pub fn note_root(&mut self, entity: EntityId, root: EntityId) {
        if let Some(sampler) = self.sampler.as_mut().filter(|_| entity != root) {
            sampler.roots.insert(entity, root);
        }
    }

    /// Likewise, given a parent whose own family is known.
    pub fn note_child(&mut self, parent: EntityId, child: EntityId) {
        let root = self.sampler.as_ref().and_then(|sampler| sampler.roots.get(&parent));
        self.note_root(child, *root.unwrap_or(&parent));
    }

    pub(super) fn forget_root(&mut self, entity: EntityId) {
        if let Some(sampler) = &mut self.sampler {
            sampler.roots.remove(&entity);
            sampler.young.remove(&entity);
        }
    }

    /// Counts a new entity as the running one, until the next survey.
    pub(super) fn note_creator(&mut self, entity: EntityId) {
        let creator = self.sampler.as_deref().map(|sampler| self.unit_of(self.current.entity, sampler));
        self.sampler.iter_mut().zip(creator).for_each(|(sampler, unit)| _ = sampler.young.insert(entity, unit));
    }

    fn unit_of(&self, entity: EntityId, sampler: &Sampler) -> MigrationGroup {
        let root = || MigrationGroup(sampler.roots.get(&entity).unwrap_or(&entity).as_u64());
        let family = || sampler.young.get(&entity).copied().unwrap_or_else(root);
        self.island_of(entity).map_or_else(family, |island| MigrationGroup(u64::from(island) | ISLAND))
    }

    /// Delivers an event, and takes it as a sample.
    #[inline(never)]
    pub(super) fn handle_sample(&mut self, entry: Entry) {
        let Some(sampler) = self.sampler.as_deref() else { return self.handle_alone(entry) };
        let event = &self.queue.store[entry.id()];
        let core = self.core_of(event.sender).map(|core| core as u16);
        let (target, sender) = (self.unit_of(event.target, sampler), self.unit_of(event.sender, sampler));
        let start = Instant::now();
        self.handle_alone(entry);
        let (took, events) = (start.elapsed().as_nanos() as f64, self.stats.events);
        let Some(sampler) = self.sampler.as_deref_mut() else { return };
        if sampler.samples.len() < 2 * SAMPLES[1] {
            let nanoseconds = took.min(OUTLIER * sampler.mean) as f32;
            sampler.samples.push(Sample { target, sender: core.map(|core| (sender, core)), nanoseconds });
        }
        if events >= self.watch_from + BURST {
            let per_sample = (WORK_PER_SAMPLE / sampler.mean).min(MOST_EVENTS_PER_SAMPLE);
            // The first survey has no mean to go by.
            let per_sample = if sampler.before.0 == 0 { MOST_EVENTS_PER_SAMPLE / 3.0 } else { per_sample };
            let gap = (per_sample * f64::from(1 << sampler.calm) - 1.0).max(0.0) * BURST as f64;
            // A random gap cannot fall in step with the model.
            self.watch_from = events + hash::finish(events) % (2.0 * gap + 1.0) as u64;
        }
    }

    /// Whether it has seen enough for a [`load_report`](Self::load_report).
    #[must_use]
    pub fn load_report_is_due(&self) -> bool {
        self.sampler.as_ref().is_some_and(|sampler| {
            let samples = sampler.samples.len();
            samples >= (4 * self.slots.len()).clamp(SAMPLES[0], SAMPLES[1])
                || samples >= SLOW.1 && sampler.busy >= SLOW.0 * (1 << sampler.calm)
        })
    }

    /// Takes samples at one in `2^calm` of the highest rate.
    pub fn set_sampling_backoff(&mut self, calm: u8) {
        self.sampler.iter_mut().for_each(|sampler| sampler.calm = calm.min(16));
    }

    /// Sums up the samples, and starts anew.
    pub fn load_report(&mut self) -> LoadReport {
        // A flow passes through the solver's core wherever its ends are, so bringing those together saves nothing.
        let has_flows = self.sampler.is_some() && self.lead().is_some();
        let Some(sampler) = self.sampler.as_deref_mut() else { return LoadReport::default() };
        sampler.young.clear();
        let now = (self.stats.events, self.stats.remote_events);
        let before = std::mem::replace(&mut sampler.before, now);
        let (events, busy) =
            ((now.0 - before.0, now.1.saturating_sub(before.1)), std::mem::take(&mut sampler.busy).as_nanos() as f64);
        if events.0 > 0 {
            sampler.mean = (busy / events.0 as f64).max(1.0);
        }
        let (mut loads, mut traffic) = (FxHashMap::<MigrationGroup, f64>::default(), FxHashMap::<_, u32>::default());
        let (mean, scale) = (sampler.mean, events.0 as f64 / sampler.samples.len().max(1) as f64);
        for Sample { target, sender, nanoseconds } in sampler.samples.drain(..) {
            *loads.entry(target).or_default() += f64::from(nanoseconds);
            if let Some((sender, core)) = sender.filter(|(sender, _)| *sender != target && !has_flows) {
                *traffic.entry((sender, core, target)).or_default() += 1;
            }
        }
        let share = busy / loads.values().sum::<f64>().max(1.0);
        let sight = |(unit, load): (MigrationGroup, f64)| GroupLoad {
            unit,
            load: load * share,
            handle: self.handle_of(unit, mean),
        };
        LoadReport {
            core: self.index,
            busy,
            events,
            scale,
            overhead: self.stored_events() as f64 * PER_STORED_EVENT,
            units: loads.into_iter().map(sight).collect(),
            traffic: traffic.into_iter().map(|((sender, core, target), count)| (sender, core, target, count)).collect(),
        }
    }

    fn handle_of(&self, unit: MigrationGroup, mean_event: f64) -> Option<(EntityId, f64)> {
        let id = EntityId::from_u64(unit.0);
        let member = match self.directory.get(id) {
            _ if unit.0 & ISLAND != 0 => *self.islanders(unit.0 as u32)?.first()?,
            Some(Location::Here(_)) => id,
            _ => *self.families.get(&id)?.first()?,
        };
        let cost = |at: u32| {
            let (snapshot, inputs) = self.journals.as_ref()?.get(at).sizes();
            let replay = match self.slots[at].suspended() {
                0 => 0.0,
                _ if snapshot == 0 => return None,
                _ => inputs as f64 * (PER_BYTE + mean_event / BYTES_PER_INPUT),
            };
            Some(PER_ENTITY + snapshot as f64 * PER_BYTE + replay)
        };
        Some((member, self.household(self.directory.slot_of(member)?).into_iter().map(cost).sum::<Option<f64>>()?))
    }
}
