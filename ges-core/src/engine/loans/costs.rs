//! What the events of each method have cost so far.

use std::time::{Duration, Instant};

use crate::engine::core::Core;
use crate::hash;
use crate::queue::Entry;
use crate::types::event::{Event, Kind};

/// An estimate counts once it rests on this many samples. It is the least of those, since a first call finds cold caches.
const FIRST_SAMPLES: u8 = 2;
/// A later sample has this weight in the estimate.
const WEIGHT: f32 = 0.25;
/// A sample counts as at most this many times the estimate, since the thread may have lost its CPU meanwhile.
const LARGEST_RISE: f32 = 16.0;
/// This much of a sample is put down to the page faults of a new stack, if the event has made one.
pub const NEW_STACK: Duration = Duration::from_micros(20);
/// At most this many nanoseconds of events lie between two samples.
const BETWEEN_SAMPLES: f32 = 20_000.0;
/// No estimate is below this many nanoseconds.
const LEAST: f32 = 20.0;

/// The cost of the calls of one method, or of the events that resume something in its name.
#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    nanos: f32,
    samples: u8,
    /// Whether a sampled call has left a stack behind.
    pub has_suspended: bool,
}

impl Cost {
    /// The nanoseconds that an event takes, or 0 if that is not known yet.
    #[inline]
    pub fn nanos(self) -> f32 {
        if self.is_known() { self.nanos } else { 0.0 }
    }

    #[inline]
    pub fn is_known(self) -> bool {
        self.samples >= FIRST_SAMPLES
    }

    /// Adds a sample. Returns whether it was far above the estimate, so that another should follow soon.
    fn add(&mut self, nanos: f32) -> bool {
        let nanos: f32 = nanos.max(LEAST);
        if !self.is_known() {
            self.nanos = if self.samples == 0 { nanos } else { self.nanos.min(nanos) };
            self.samples += 1;
            return false;
        }
        let counted: f32 = nanos.min(LARGEST_RISE * self.nanos);
        self.nanos += WEIGHT * (counted - self.nanos);
        counted < nanos
    }
}

/// Names a [`Cost`].
#[derive(Clone, Copy)]
pub(super) struct CostId(usize);

impl CostId {
    #[inline]
    pub fn of(event: &Event) -> Self {
        Self(2 * usize::from(event.row()) + usize::from(event.kind() >= Kind::Timer))
    }
}

#[derive(Default)]
pub(super) struct Costs {
    by_id: Vec<Cost>,
    /// The expected nanoseconds of the events since the last sample, plus a random start.
    unsampled: f32,
}

impl Costs {
    #[inline]
    pub fn get(&self, id: CostId) -> Cost {
        self.by_id.get(id.0).copied().unwrap_or_default()
    }

    /// Delivers an event that was taken off the queue, and now and then learns what it costs.
    #[inline]
    pub fn run(&mut self, core: &mut Core, entry: Entry) {
        let cost: Cost = self.get(CostId::of(&core.events[entry.id()]));
        self.unsampled += cost.nanos();
        if cost.is_known() && self.unsampled < BETWEEN_SAMPLES {
            core.handle_alone(entry);
        } else {
            self.sample(core, entry);
        }
    }

    #[inline(never)]
    fn sample(&mut self, core: &mut Core, entry: Entry) {
        let id = CostId::of(&core.events[entry.id()]);
        let stacks: usize = core.tasks.len();
        let in_use: usize = core.tasks.in_use();
        let start = Instant::now();
        core.handle_alone(entry);
        let took: Duration = start.elapsed();
        let took: Duration = if core.tasks.len() > stacks { took.saturating_sub(NEW_STACK) } else { took };
        if id.0 >= self.by_id.len() {
            self.by_id.resize(id.0 + 1, Cost::default());
        }
        let cost: &mut Cost = &mut self.by_id[id.0];
        cost.has_suspended |= core.tasks.in_use() > in_use;
        let is_surprising: bool = cost.add(took.as_nanos() as f32);
        // The gaps vary, so that a model's rhythm cannot hide a method from the samples.
        let gap: f32 = (hash::fold(0, core.events_run()) % 256) as f32 / 256.0;
        self.unsampled = BETWEEN_SAMPLES * if is_surprising { 1.0 } else { gap };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(samples: &[f32]) -> Cost {
        let mut cost = Cost::default();
        for &sample in samples {
            cost.add(sample);
        }
        cost
    }

    #[test]
    fn a_slow_first_call_does_not_count() {
        assert_eq!(after(&[50_000.0]).nanos(), 0.0);
        assert_eq!(after(&[50_000.0, 80.0]).nanos(), 80.0);
    }

    #[test]
    fn a_lost_time_slice_counts_little_and_a_lasting_rise_is_followed() {
        let mut cost = after(&[80.0, 80.0]);
        assert!(cost.add(3e6));
        assert_eq!(cost.nanos(), 80.0 + 15.0 * 80.0 / 4.0);
        assert!(after(&[&[80.0; 2][..], &[1e5; 12]].concat()).nanos() > 0.9e5);
    }
}
