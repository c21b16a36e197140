//! Chooses, from the thousands of events before a violation, the few that a reader needs.
//!
//! Most events of a protocol are routine. So beside the direct causes, this takes the events whose effects are rarest.

use std::collections::{BTreeMap, BTreeSet};

use ges_core::engine::{Outline, PropertyViolation, RecordedEvent, RecordedKind, Recording};
use ges_core::{EntityId, Error};
use rustc_hash::{FxHashMap, FxHashSet};

/// About so many events are chosen.
const MOST_CHOSEN: usize = 70;
/// The causes of an event are followed back for so many steps.
const LONGEST_CHAIN: usize = 3;
/// So many of the last events that have put a disputed value somewhere are chosen.
const MOST_TRACES: usize = 8;
/// A value with fewer characters than this may stand for anything.
const SHORTEST_VALUE: usize = 6;

#[derive(Debug, Default)]
pub(super) struct Story {
    /// The recorded events, up to the violation.
    pub events: Vec<RecordedEvent>,
    pub entities: BTreeMap<EntityId, (String, Option<Outline>)>,
    /// The position of the event that has failed, if the violation is one of an event.
    pub failing: Option<usize>,
    /// The position of the first statement that the failing event contradicts.
    pub contradicted: Option<usize>,
    /// The positions of the events that a reader needs.
    pub chosen: BTreeSet<usize>,
}

/// What an event has in common with those that are routine if it is: its method, and the fields and the notes without values.
fn pattern(event: &RecordedEvent) -> String {
    let field = |change: &String| {
        let name: &str = change.split([':', '[', '.']).next().unwrap_or_default();
        // To append to a list is routine, and to change what it had is not.
        format!("{name}{}", if change.contains(": () → ") || change.contains("]: gains ") { "+" } else { "" })
    };
    let wording = |note: &String| note.chars().filter(|letter| letter.is_alphabetic()).take(24).collect::<String>();
    let parts: BTreeSet<String> = event.changes.iter().map(field).chain(event.notes.iter().map(wording)).collect();
    format!("{:?} {} {:?} {parts:?}", event.kind, event.method, event.lost_to)
}

/// Whether an event is one that its entity had sent itself before a crash. Nobody misses that.
pub(super) fn is_stale(event: &RecordedEvent) -> bool {
    event.lost_to.is_some() && event.sender == Some(event.entity)
}

impl Story {
    pub fn new(
        Recording { mut events, entities }: Recording,
        error: &Error,
        violation: Option<&PropertyViolation>,
    ) -> Self {
        if let Some(violation) = violation {
            events.truncate(events.partition_point(|event| event.order <= violation.order));
        }
        let is_failing =
            |event: &RecordedEvent| (Some(event.entity), Some(event.order.time())) == (error.entity(), error.time());
        let failing: Option<usize> = events.iter().rposition(is_failing);
        let mut story = Self { events, entities, failing, ..Self::default() };
        let subject: Option<u64> = violation.and_then(|violation| violation.subject);
        let stated =
            |event: &RecordedEvent| event.agreements.iter().find(|(it, _)| Some(*it) == subject).map(|it| it.1.clone());
        let agreed: Option<usize> = story.events.iter().position(|event| stated(event).is_some());
        story.contradicted = agreed.or_else(|| story.fact_named_in(error.cause()));

        let anchors: Vec<usize> = story.failing.into_iter().chain(story.contradicted).collect();
        for &anchor in &anchors {
            story.choose_with_causes(anchor);
            if let Some(value) = stated(&story.events[anchor]).filter(|value| value.len() >= SHORTEST_VALUE) {
                story.choose_traces(anchor, &value);
            }
        }
        story.choose_the_rarest(&anchors);
        story
    }

    /// The position of the earlier event that has emitted a fact at a time which a checker's `message` names.
    fn fact_named_in(&self, message: &str) -> Option<usize> {
        let is_named = |event: &RecordedEvent| {
            let begins_number =
                |(at, _): (usize, &str)| !message[..at].ends_with(|it: char| it.is_ascii_digit() || it == '.');
            message.match_indices(&event.order.time().to_string()).any(begins_number)
        };
        let has_emitted = |event: &RecordedEvent| event.notes.iter().any(|note| note.starts_with("emits "));
        self.events[..self.failing?].iter().rposition(|event| has_emitted(event) && is_named(event))
    }

    fn choose_with_causes(&mut self, position: usize) {
        let chain = std::iter::successors(Some(position), |&at| self.events[at].cause);
        self.chosen.extend(chain.take(1 + LONGEST_CHAIN));
    }

    /// Chooses the events before `end` that have stored a value, or replaced it.
    fn choose_traces(&mut self, end: usize, value: &str) {
        let has_value = |&at: &usize| self.events[at].changes.iter().any(|change| change.contains(value));
        self.chosen.extend((0..end).rev().filter(has_value).take(MOST_TRACES));
    }

    /// Whether each event can have had an influence on one of the `anchors`. With no anchors, all can.
    fn causal_past(&self, anchors: &[usize]) -> Vec<bool> {
        let mut matters: Vec<bool> =
            (0..self.events.len()).map(|at| anchors.is_empty() || anchors.contains(&at)).collect();
        let mut involved: FxHashSet<EntityId> = FxHashSet::default();
        for (at, event) in self.events.iter().enumerate().rev() {
            matters[at] |= involved.contains(&event.entity);
            if matters[at] && event.lost_to.is_none() {
                involved.insert(event.entity);
                if let Some(cause) = event.cause {
                    matters[cause] = true;
                }
            }
        }
        matters
    }

    fn choose_the_rarest(&mut self, anchors: &[usize]) {
        let matters: Vec<bool> = self.causal_past(anchors);
        let mut alike: FxHashMap<String, Vec<usize>> = FxHashMap::default();
        for (at, event) in self.events.iter().enumerate().filter(|(_, event)| !is_stale(event)) {
            let has_effect: bool = !event.changes.is_empty() || event.lost_to.is_some();
            // A checker sees all entities, so a statement matters wherever it is made.
            if matches!(event.kind, RecordedKind::Crash | RecordedKind::Restart)
                || !event.notes.is_empty()
                || has_effect && matters[at]
            {
                alike.entry(pattern(event)).or_default().push(at);
            }
        }
        // The later events of a pattern count more than the earlier ones, and so do those near the end of the run.
        let total: usize = self.events.len();
        let mut ranked: Vec<(usize, std::cmp::Reverse<usize>)> = Vec::new();
        for positions in alike.values() {
            for (from_end, &at) in positions.iter().rev().enumerate() {
                ranked.push((positions.len() * (2 + from_end) * (total + 8 * (total - at)), std::cmp::Reverse(at)));
            }
        }
        ranked.sort_unstable();
        let room: usize = MOST_CHOSEN.saturating_sub(self.chosen.len());
        self.chosen.extend(ranked.into_iter().take(room).map(|(_, std::cmp::Reverse(at))| at));
        if self.events.len() <= MOST_CHOSEN {
            self.chosen.extend(0..self.events.len());
        }
    }

    /// The name of an entity, with its type if that is known.
    pub fn name(&self, entity: EntityId) -> String {
        self.entities.get(&entity).map_or_else(|| entity.to_string(), |(name, _)| name.clone())
    }
}
