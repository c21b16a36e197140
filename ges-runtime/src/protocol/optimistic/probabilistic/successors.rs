//! What the events of a model have sent of late. The heuristics `global` and `local` take these as their distributions.
//!
//! A *class* is some events that are taken to behave alike. They have one type, and perhaps one entity and one sender. An
//! event counts in all three of its classes, and the narrowest that is known well enough speaks for it.

use ges_core::EntityId;
use ges_core::engine::PendingEvent;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::transport::Observation;

/// A class keeps the outcomes of this many of its latest events.
const SAMPLES: usize = 128;
/// Nothing is concluded from a class with fewer outcomes than this.
const LEAST_SAMPLES: usize = 4;
/// Once a class is full, it takes one event in this many, to follow a model that changes.
const THINNING: u64 = 16;
/// An outcome keeps no more than this many children, which are the earliest.
pub(super) const MOST_CHILDREN: usize = 64;
/// From about this many bytes on, the table takes outcomes only in place of older ones, and no classes but those of a type.
const MOST_BYTES: usize = 64 << 20;

/// The position of a class in the table.
pub(super) type ClassId = u32;

/// The type, the entity and the sender of a class.
type ClassKey = (u64, Option<EntityId>, Option<EntityId>);

/// An event that another has sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Child {
    /// The nanoseconds from the time of the parent to that of this event.
    pub delay: u64,
    pub class: ClassId,
}

/// The events that one event has sent, the earliest first.
pub(super) type Outcome = SmallVec<[Child; 1]>;

struct Class {
    entity: Option<EntityId>,
    /// The class without the sender, or if there is none, without the entity.
    wider: Option<ClassId>,
    outcomes: Vec<Outcome>,
    /// The number of outcomes that the class has taken. The next one replaces the oldest.
    taken: usize,
}

#[derive(Default)]
pub(super) struct Successors {
    ids: FxHashMap<ClassKey, ClassId>,
    classes: Vec<Class>,
    bytes: usize,
    /// The number of observations that were learnt from.
    observations: u64,
    /// The number of events of full classes that were offered.
    offered: u64,
}

impl Successors {
    pub fn observations(&self) -> u64 {
        self.observations
    }

    /// The narrowest class of an event that the table has room for.
    pub fn class_of(&mut self, event: &PendingEvent) -> ClassId {
        self.intern((event.event_type, Some(event.entity), Some(event.sender)))
    }

    fn intern(&mut self, key: ClassKey) -> ClassId {
        if let Some(&known) = self.ids.get(&key) {
            return known;
        }
        let wider: Option<ClassId> = match key {
            (event_type, entity, Some(_)) => Some(self.intern((event_type, entity, None))),
            (event_type, Some(_), None) => Some(self.intern((event_type, None, None))),
            (_, None, None) => None,
        };
        if let Some(wider) = wider.filter(|_| self.bytes >= MOST_BYTES) {
            return wider;
        }
        let id = self.classes.len() as ClassId;
        self.classes.push(Class { entity: key.1, wider, outcomes: Vec::new(), taken: 0 });
        self.ids.insert(key, id);
        self.bytes += 2 * size_of::<(ClassKey, Class)>();
        id
    }

    /// Whether the outcome of this event is to be learnt.
    pub fn wants(&mut self, event: &PendingEvent) -> bool {
        let class: ClassId = self.class_of(event);
        if self.classes[class as usize].outcomes.len() < SAMPLES && self.bytes < MOST_BYTES {
            return true;
        }
        self.offered += 1;
        // The hash keeps a model with a period from having the same class chosen every time.
        (self.offered.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32).is_multiple_of(THINNING)
    }

    pub fn learn(&mut self, Observation { parent, children }: &Observation) {
        let as_child = |child: &PendingEvent| Child {
            delay: child.time.as_nanos().saturating_sub(parent.time.as_nanos()),
            class: self.class_of(child),
        };
        let mut outcome: Outcome = children.iter().map(as_child).collect();
        outcome.sort_by_key(|child| child.delay);
        outcome.truncate(MOST_CHILDREN);
        self.observations += 1;
        let mut next: Option<ClassId> = Some(self.class_of(parent));
        while let Some(class) = next {
            self.add(class, Outcome::from_slice(&outcome));
            next = self.classes[class as usize].wider;
        }
    }

    fn add(&mut self, class: ClassId, outcome: Outcome) {
        let size = |outcome: &Outcome| size_of::<Outcome>() + size_of_val(outcome.as_slice());
        let Class { entity, outcomes, taken, .. } = &mut self.classes[class as usize];
        let has_room: bool = self.bytes < MOST_BYTES || entity.is_none();
        if has_room && outcomes.len() < SAMPLES {
            self.bytes += size(&outcome);
            outcomes.push(outcome);
        } else if let Some(oldest) = taken.checked_rem(outcomes.len()) {
            self.bytes = self.bytes + size(&outcome) - size(&outcomes[oldest]);
            outcomes[oldest] = outcome;
        }
        *taken += 1;
    }

    /// The narrowest class that is known well enough, from this one on.
    fn known(&self, class: ClassId) -> Option<&Class> {
        let class: &Class = &self.classes[class as usize];
        if class.outcomes.len() >= LEAST_SAMPLES { Some(class) } else { self.known(class.wider?) }
    }

    /// The entity of a class and the outcomes that stand for it, unless too little is known of that entity.
    pub fn at_entity(&self, class: ClassId) -> Option<(EntityId, &[Outcome])> {
        let known: &Class = self.known(class)?;
        Some((known.entity?, &known.outcomes))
    }

    /// The probability that an event of a class sends any other that is due within so many nanoseconds. It is 1 if nothing
    /// is known.
    pub fn chance_of_child(&self, class: ClassId, within: u64) -> f64 {
        let Some(Class { outcomes, .. }) = self.known(class) else { return 1.0 };
        let early = outcomes.iter().filter(|outcome| outcome.first().is_some_and(|child| child.delay <= within));
        early.count() as f64 / outcomes.len() as f64
    }
}
