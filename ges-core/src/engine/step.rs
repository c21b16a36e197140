//! Runs one event, and tells which it was.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Core, Key};
use crate::error::Site;
use crate::queue::{Entry, EventId};
use crate::types::event::Kind;
use crate::{EntityId, Time};

/// An event that `Simulation::step` has run.
/// It prints as `Provider#1.run_job at 60 s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step(Site);

impl Step {
    /// When it happened.
    #[must_use]
    pub fn time(&self) -> Time {
        self.0.time
    }

    /// The entity that got it.
    #[must_use]
    pub fn entity(&self) -> EntityId {
        self.0.entity
    }

    /// The method that it called or resumed.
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
    /// The place of this core's next event in the order of all.
    pub fn next_key(&mut self) -> Option<Key> {
        let entry = self.queue.pop_before(Time::MAX)?;
        self.queue.put_back(entry);
        Some(self.queue.store[entry.id()].key().reordered(self.settings.ties))
    }

    /// Takes the next event, and no other. `None` if it turns out to be lost or stale.
    pub fn step(&mut self) -> Option<Step> {
        self.guarded(|core| {
            Ok(core.queue.pop_before(Time::MAX).and_then(|entry| core.handle_in_view(entry)).map(Step))
        })?
    }

    /// Delivers an event for a single step or a transcript, and returns where it went.
    #[inline(never)]
    pub(super) fn handle_in_view(&mut self, entry: Entry) -> Option<Site> {
        if !self.arrive(entry) {
            return None;
        }
        if let Err(error) = self.before_transcribed_event(entry.id()) {
            self.fail(error);
            return None;
        }
        let site = self.site_of(entry.id());
        self.step = 0;
        self.deliver_rarely(entry.id());
        if let Some(transcript) =
            self.settings.transcript.clone().filter(|_| self.slots.id(self.current.slot) == Some(site.entity))
        {
            self.transcribe_step(&transcript, self.current.slot, site, self.step)
                .unwrap_or_else(|error| self.fail(error));
        }
        Some(site)
    }

    fn site_of(&self, id: EventId) -> Site {
        // A reply names the callee's method, but it is the caller's that goes on.
        let event = &self.queue.store[id];
        let task = event.token().filter(|_| event.kind() == Kind::Reply).and_then(|token| self.task_expecting(token));
        Site { method: task.map(|task| self.tasks[task].handler().name.method).or(self.site().method), ..self.site() }
    }
}
