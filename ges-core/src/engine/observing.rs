//! Runs events one by one for an [observation](super::data::observation).

use std::sync::{Arc, Mutex};

use super::core::Core;
use super::data::observation::{Observation, Occasion};
use super::parts::ids::SlotId;
use super::parts::observer::Observer;
use crate::EntityId;
use crate::error::Site;
use crate::queue::Entry;
use crate::types::event::{Event, Key};

impl Core {
    /// Observes the run, which must have no other core. After the first `record_from` events, all are recorded. The observation
    /// goes to its `destination` when the core is dropped.
    pub fn observe_run(&mut self, destination: Arc<Mutex<Observation>>, record_from: u64) {
        self.measurements.set_observer(Observer::new(destination, self.settings.seed, record_from));
        self.run.set_watch_from(0);
    }

    /// Delivers an event, and shows it to the observer. Returns where it went.
    #[inline(never)]
    pub(super) fn handle_for_observer(&mut self, entry: Entry) -> Option<Site> {
        let event: &mut Event = &mut self.events[entry.id()];
        let entity: EntityId = event.target;
        let what: u64 = self.rows[usize::from(event.row())].id.wrapping_add(event.kind() as u64);
        let observer: &mut Observer = self.measurements.observer()?;
        observer.begin_event(Occasion { time: event.time, entity, sender: event.sender });
        if let Some(recorder) = observer.recorder() {
            let order: Key = event.key().reordered(self.settings.ties);
            recorder.begin_event(event, order, self.entities.slot_of(entity).map(|at| &self.entities[at]));
        }
        let has_arrived: bool = self.arrive(entry);
        if !has_arrived {
            return None;
        }
        let at: SlotId = self.run.slot();
        let counter_before: u64 = self.entities[at].counter;
        let site: Site = self.site_of(entry.id());
        self.deliver_out_of_line(entry.id());
        let observer: &mut Observer = self.measurements.observer()?;
        observer.note_delivery(at, what);
        if let Some(recorder) = observer.recorder().filter(|_| self.entities.id(at) == Some(entity)) {
            recorder.end_event(&self.entities[at], counter_before);
        }
        Some(site)
    }
}
