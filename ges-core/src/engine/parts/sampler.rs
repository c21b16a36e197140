//! Samples which entities call which, and what their events cost, for dynamic placement.
//!
//! Now and then a short burst of events runs one by one, each timed by the real clock. All other events run as they
//! always do. A sample is counted for a [`MigrationGroup`], and can change no result.

use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::engine::data::load_report::{GroupLoad, LoadReport, MigrationGroup};
use crate::engine::data::statistics::Stats;
use crate::{EntityId, hash};

/// The number of consecutive events that are sampled.
const BURST: u64 = 4;
/// At the highest rate, an event is sampled about once in this many nanoseconds of work. A sample takes 3% of that.
const WORK_PER_SAMPLE: f64 = 4_000.0;
/// However cheap or slow the events seem, this many of them give at least one sample.
const MOST_EVENTS_PER_SAMPLE: f64 = 12.0;
/// A report is due when there are four samples for each entity, within these two bounds.
const FEWEST_SAMPLES: usize = 2048;
const MOST_SAMPLES: usize = 1 << 18;
/// With slow events, a report is also due after this much work, if there are at least [`FEWEST_SLOW_SAMPLES`].
const WORK_PER_REPORT: Duration = Duration::from_millis(20);
const FEWEST_SLOW_SAMPLES: usize = 128;
/// A sample counts as no more than this many average events, in case its thread was descheduled.
const OUTLIER: f64 = 64.0;

struct Sample {
    target: MigrationGroup,
    /// The sender's group and core. They are unknown for set-up, and once the sender has retired.
    sender: Option<(MigrationGroup, u16)>,
    nanoseconds: f32,
}

pub(crate) struct Sampler {
    /// The root of each entity, on any core, that is not the root of its family.
    roots: FxHashMap<EntityId, EntityId>,
    /// The entities made here since the last report, each with the group of its creator. Most are gone before they
    /// could move, and it is the creator's move that would shift the load of their successors.
    young: FxHashMap<EntityId, MigrationGroup>,
    samples: Vec<Sample>,
    /// The time spent on events since the last report.
    busy: Duration,
    /// The core's counts at the last report.
    reported: Stats,
    /// The mean time of an event, in nanoseconds.
    mean: f64,
    /// The rate of sampling is halved this many times.
    backoff: u8,
}

impl Sampler {
    pub fn new() -> Self {
        Self {
            roots: FxHashMap::default(),
            young: FxHashMap::default(),
            samples: Vec::new(),
            busy: Duration::ZERO,
            reported: Stats::default(),
            mean: WORK_PER_SAMPLE,
            backoff: 0,
        }
    }

    pub fn set_backoff(&mut self, backoff: u8) {
        self.backoff = backoff.min(16);
    }

    /// The mean time of an event up to the last report, in nanoseconds.
    pub fn mean_event(&self) -> f64 {
        self.mean
    }

    pub fn add_busy_time(&mut self, took: Duration) {
        self.busy += took;
    }

    pub fn root_of(&self, entity: EntityId) -> EntityId {
        *self.roots.get(&entity).unwrap_or(&entity)
    }

    pub fn set_root(&mut self, entity: EntityId, root: EntityId) {
        if entity != root {
            self.roots.insert(entity, root);
        }
    }

    /// Counts a new entity as part of its creator's group, until the next report.
    pub fn set_creator(&mut self, entity: EntityId, creator: MigrationGroup) {
        self.young.insert(entity, creator);
    }

    /// Forgets an entity that has retired.
    pub fn forget(&mut self, entity: EntityId) {
        self.roots.remove(&entity);
        self.young.remove(&entity);
    }

    /// The group that the samples of an entity count for, unless the entity is on an island.
    pub fn family_of(&self, entity: EntityId) -> MigrationGroup {
        self.young.get(&entity).copied().unwrap_or_else(|| MigrationGroup(self.root_of(entity).as_u64()))
    }

    pub fn add(&mut self, target: MigrationGroup, sender: Option<(MigrationGroup, u16)>, took: Duration) {
        if self.samples.len() < 2 * MOST_SAMPLES {
            let nanoseconds = (took.as_nanos() as f64).min(OUTLIER * self.mean) as f32;
            self.samples.push(Sample { target, sender, nanoseconds });
        }
    }

    /// The count of events from which to sample, when `events` have run and the present burst began at `burst`.
    pub fn next_burst(&self, events: u64, burst: u64) -> u64 {
        if events < burst + BURST {
            return burst;
        }
        // Before the first report there is no mean to go by.
        let events_per_sample: f64 = match self.reported.events {
            0 => MOST_EVENTS_PER_SAMPLE / 3.0,
            _ => (WORK_PER_SAMPLE / self.mean).min(MOST_EVENTS_PER_SAMPLE),
        };
        let mean_gap: f64 = (events_per_sample * f64::from(1 << self.backoff) - 1.0).max(0.0) * BURST as f64;
        // A random gap cannot fall in step with the model.
        events + hash::finish(events) % (2.0 * mean_gap + 1.0) as u64
    }

    /// Whether there are enough samples for a report on so many entities.
    pub fn is_report_due(&self, entities: usize) -> bool {
        let samples: usize = self.samples.len();
        samples >= (4 * entities).clamp(FEWEST_SAMPLES, MOST_SAMPLES)
            || samples >= FEWEST_SLOW_SAMPLES && self.busy >= WORK_PER_REPORT * (1 << self.backoff)
    }

    /// Sums up the samples, and starts anew. The caller fills in the core and the costs of moving.
    pub fn report(&mut self, stats: Stats, with_traffic: bool) -> LoadReport {
        self.young.clear();
        let events: u64 = stats.events - self.reported.events;
        let remote_events: u64 = stats.remote_events.saturating_sub(self.reported.remote_events);
        self.reported = stats;
        let busy = std::mem::take(&mut self.busy).as_nanos() as f64;
        if events > 0 {
            self.mean = (busy / events as f64).max(1.0);
        }
        let scale: f64 = events as f64 / self.samples.len().max(1) as f64;

        let mut loads: FxHashMap<MigrationGroup, f64> = FxHashMap::default();
        let mut traffic: FxHashMap<(MigrationGroup, u16, MigrationGroup), u32> = FxHashMap::default();
        for Sample { target, sender, nanoseconds } in self.samples.drain(..) {
            *loads.entry(target).or_default() += f64::from(nanoseconds);
            if let Some((sender, core)) = sender.filter(|(sender, _)| *sender != target && with_traffic) {
                *traffic.entry((sender, core, target)).or_default() += 1;
            }
        }
        let share: f64 = busy / loads.values().sum::<f64>().max(1.0);
        LoadReport {
            busy,
            events: (events, remote_events),
            scale,
            groups: loads
                .into_iter()
                .map(|(group, load)| GroupLoad { group, load: load * share, handle: None })
                .collect(),
            traffic: traffic.into_iter().map(|((sender, core, target), count)| (sender, core, target, count)).collect(),
            ..LoadReport::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busy_time_is_shared_out_as_the_samples_say_and_calls_within_a_group_are_no_traffic() {
        let mut sampler = Sampler::new();
        let [a, b] = [1, 2].map(MigrationGroup);
        sampler.add(a, Some((b, 1)), Duration::from_nanos(100));
        sampler.add(a, Some((a, 0)), Duration::from_nanos(200));
        sampler.add(b, None, Duration::from_nanos(100));
        sampler.add_busy_time(Duration::from_nanos(4000));
        let mut report = sampler.report(Stats { events: 30, ..Stats::default() }, true);
        report.groups.sort_by_key(|group| group.group);
        assert_eq!(Vec::from_iter(report.groups.iter().map(|group| group.load)), [3000.0, 1000.0]);
        assert_eq!((report.scale, report.traffic), (10.0, vec![(b, 1, a, 1)]));
    }
}
