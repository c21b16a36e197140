//! Notes what a run reaches, for the search of `explore`.

use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};

use super::ids::SlotId;
use super::recorder::Recorder;
use crate::engine::data::observation::{Feature, Observation, Occasion};
use crate::engine::data::staged::Staged;
use crate::faults::Members;
use crate::types::event::Kind;
use crate::types::method::Style;
use crate::types::registry;
use crate::{EntityId, Time, hash};

/// What it has seen goes to its destination when it is dropped, so also after a failure.
pub(crate) struct Observer {
    seen: Observation,
    destination: Arc<Mutex<Observation>>,
    seed: u64,
    current: Occasion,
    /// For each slot, what its entity has last done.
    previous: Vec<u64>,
    /// The subject of the condition that has last held, in any entity.
    last_condition: u64,
    features: FxHashMap<u64, Feature>,
    /// The subjects of the conditions that are listed already.
    conditions: FxHashSet<u64>,
    /// The number of the event from which on all are recorded.
    record_from: u64,
    recorder: Recorder,
}

impl Observer {
    pub fn new(destination: Arc<Mutex<Observation>>, seed: u64, record_from: u64) -> Self {
        Self {
            seen: Observation::default(),
            destination,
            seed,
            current: Occasion { time: Time::ZERO, entity: EntityId::SETUP, sender: EntityId::SETUP },
            previous: Vec::new(),
            last_condition: 0,
            features: FxHashMap::default(),
            conditions: FxHashSet::default(),
            record_from,
            recorder: Recorder::default(),
        }
    }

    /// The recorder, once its part of the run has begun.
    #[inline]
    pub fn recorder(&mut self) -> Option<&mut Recorder> {
        (self.seen.events > self.record_from).then_some(&mut self.recorder)
    }

    pub fn note_setup(&mut self, staged: &Staged) {
        self.seen.hosts = Arc::clone(&staged.hosts);
        for entity in &staged.entities {
            let (ty, number) = (entity.state.ty(), entity.id.as_u64());
            match self.seen.entities.last_mut() {
                Some((members, _)) if members.ty == ty.name && members.last + 1 == number => members.last = number,
                _ => {
                    let members = Members { ty: ty.name.to_owned(), first: number, last: number };
                    self.seen.entities.push((members, registry::call_at_restart(&ty.value.id).is_some()));
                }
            }
        }
        let called: FxHashSet<EntityId> =
            staged.events.iter().filter(|it| it.kind() < Kind::Restart).map(|it| it.target).collect();
        let started: FxHashSet<&str> =
            staged.entities.iter().filter(|it| called.contains(&it.id)).map(|it| it.state.ty().name).collect();
        let idle = staged.entities.iter().map(|entity| entity.state.ty()).filter(|ty| !started.contains(ty.name));
        let marked = idle.filter_map(|ty| Some((ty.name, registry::marked_method(&ty.value.id)?)));
        let processes = marked.filter(|(_, method)| method.style == Style::Process);
        self.seen.unstarted.extend(processes.map(|(ty, method)| format!("{ty}.{}", method.name)));
    }

    /// Notes that an event is due, which may yet be lost.
    pub fn begin_event(&mut self, occasion: Occasion) {
        self.seen.events += 1;
        self.seen.last_event = occasion.time;
        self.current = occasion;
    }

    /// Notes that the event has reached the entity in a slot. `what` is a hash of its kind and its method.
    pub fn note_delivery(&mut self, slot: SlotId, what: u64) {
        self.previous.resize(self.previous.len().max(slot as usize + 1), 0);
        let previous: u64 = std::mem::replace(&mut self.previous[slot as usize], what);
        self.note_feature(hash::fold_pair(0, previous, what), false);
    }

    /// `subject` is a hash of the name and of whether the condition holds.
    pub fn note_condition(&mut self, subject: u64, name: &str, holds: bool) {
        if self.conditions.insert(subject) {
            *self.seen.sometimes.entry(name.to_owned()).or_default() |= holds;
        }
        if holds {
            self.note_feature(subject, true);
            let previous: u64 = std::mem::replace(&mut self.last_condition, subject);
            if previous != subject {
                self.note_feature(hash::fold_pair(1, previous, subject), true);
            }
        }
    }

    fn note_feature(&mut self, id: u64, is_condition: bool) {
        let feature: &mut Feature =
            self.features.entry(id).or_insert(Feature { id, is_condition, count: 0, sample: self.current });
        feature.count = feature.count.saturating_add(1);
        // Each occasion so far is the sample with the same chance.
        let random: u64 = hash::finish(self.seed ^ self.seen.events) >> 32;
        if (random * u64::from(feature.count)) >> 32 == 0 {
            feature.sample = self.current;
        }
    }

    pub fn note_finish(&mut self) {
        self.seen.has_finished = true;
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        self.seen.features = self.features.values().copied().collect();
        self.seen.features.sort_unstable_by_key(|feature| feature.id);
        self.seen.recording = std::mem::take(&mut self.recorder).finish();
        *self.destination.lock().unwrap_or_else(PoisonError::into_inner) = std::mem::take(&mut self.seen);
    }
}
