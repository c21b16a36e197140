//! Runs one event, and tells which it was.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::core::Core;
use crate::error::Site;
use crate::queue::{Entry, EventId};
use crate::types::event::{Key, Kind};
use crate::{EntityId, Time};

/// An event that `Simulation::step` has run.
/// It prints as `Provider#1.run_job at 60 s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step(Site);

impl Step {
    /// When the event happened.
    #[must_use]
    pub fn time(&self) -> Time {
        self.0.time
    }

    /// The entity that got the event.
    #[must_use]
    pub fn entity(&self) -> EntityId {
        self.0.entity
    }

    /// The method that the event called or resumed.
    #[must_use]
    pub fn method(&self) -> &'static str {
        self.0.method.unwrap_or_default()
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.0.place(), self.0.time)
    }
}

impl Core {
    /// The place of this core's next event in the order of all events.
    pub fn next_key(&mut self) -> Option<Key> {
        let entry = self.events.pop_before(Time::MAX)?;
        self.events.put_back(entry);
        Some(self.events[entry.id()].key().reordered(self.settings.ties))
    }

    /// Runs the next event, and no other. `None` if that turns out to be lost or stale.
    pub fn step(&mut self) -> Option<Step> {
        let entry: Entry = self.guarded(|core| Ok(core.events.pop_before(Time::MAX)))??;
        if self.measurements.observer().is_some() {
            return self.guarded(|core| Ok(core.handle_for_observer(entry)))?.map(Step);
        }
        self.guarded(|core| Ok(core.handle_observed(entry)))?.map(Step)
    }

    /// Delivers an event for a single step or a transcript, and returns where it went.
    #[inline(never)]
    pub(super) fn handle_observed(&mut self, entry: Entry) -> Option<Site> {
        let has_arrived: bool = self.arrive(entry);
        if !has_arrived {
            return None;
        }
        let prepared = self.before_transcribed_event(entry.id());
        self.ok_or_fail(prepared)?;
        let site: Site = self.site_of(entry.id());
        self.measurements.take_step_outputs();
        self.deliver_out_of_line(entry.id());
        let outputs: u64 = self.measurements.take_step_outputs();
        // An entity that has retired in this event has no state to transcribe.
        if self.entities.id(self.run.slot()) == Some(site.entity) {
            let transcribed = self.transcribe_step(self.run.slot(), site, outputs);
            self.ok_or_fail(transcribed);
        }
        Some(site)
    }

    /// The entity and the method that the current event starts or resumes.
    pub(super) fn site_of(&self, id: EventId) -> Site {
        // A reply names the callee's method, but it is the caller's method that goes on.
        let event = &self.events[id];
        let task = event.token().filter(|_| event.kind() == Kind::Reply).and_then(|token| self.task_expecting(token));
        Site { method: task.map(|task| self.tasks[task].method_name()).or(self.site().method), ..self.site() }
    }
}
