//! Runs events one by one for a [cost trace](super::data::cost_trace).

use std::sync::{Arc, Mutex};

use super::core::Core;
use super::data::cost_trace::{CostTrace, TracedEntity, TracedEvent};
use super::parts::cost_tracer::{CostTracer, Note};
use super::parts::ids::SlotId;
use crate::EntityId;
use crate::queue::Entry;
use crate::types::event::{Key, Kind};

/// The names under which the solver of flows appears in a trace.
const SOLVER: &str = "network";
const SOLVER_METHOD: &str = "share_bandwidth";
/// The tracer's memory for an event is prefetched this many events ahead.
const AHEAD: usize = 8;

impl Core {
    /// Traces up to `most_events` from now on. The trace goes to its `destination` when the run has finished.
    pub fn trace_costs(&mut self, most_events: usize, destination: Arc<Mutex<CostTrace>>) {
        let methods: Vec<&'static str> = self.rows.iter().map(|row| row.method.name).chain([SOLVER_METHOD]).collect();
        self.measurements.set_cost_tracer(CostTracer::new(methods, most_events, destination));
        self.run.set_watch_from(0);
    }

    /// Delivers an event, and adds it to the trace.
    #[inline(never)]
    pub(super) fn handle_cost_traced(&mut self, entry: Entry) {
        // The queue has just sorted many events, which is no cost of the first of them.
        if self.events.taken() == 1 {
            self.cost_tracer().end_common_work();
        }
        if let Some(soon) = self.events.upcoming(AHEAD..AHEAD + 1).first().map(|entry| entry.slot()) {
            self.cost_tracer().prefetch(soon);
        }
        let has_arrived: bool = self.arrive(entry);
        if !has_arrived {
            return;
        }
        let key: Key = self.run.key();
        let (id, at): (EntityId, SlotId) = (self.run.entity(), self.run.slot());
        let known: Option<u32> = self.cost_tracer().position_in(at, id);
        let entity: u32 = known.unwrap_or_else(|| self.add_traced_entity(id, at));
        let duration: u64 = self.events[entry.id()].stated_duration();
        // A reply names the callee's method, but it is the caller's method that goes on.
        let reply_to: Option<u64> =
            Some(&self.events[entry.id()]).filter(|it| it.kind() == Kind::Reply).and_then(|it| it.token());
        let method: u16 = reply_to
            .and_then(|token| self.task_expecting(token))
            .map_or(self.run.method(), |task| self.tasks[task].row);
        let had_stack: bool = !self.entities[at].is_movable();

        self.deliver_out_of_line(entry.id());

        // An entity that has retired has no slot, and all that it has yet to cause follows from this event.
        let has_retired: bool = self.cost_tracer().take_retirement();
        let slot = self.entities.get(at).filter(|_| !has_retired);
        let counter: u64 = slot.map_or(u64::MAX, |slot| slot.counter);
        let has_stack: bool = had_stack || slot.is_some_and(|slot| !slot.is_movable());
        let event = TracedEvent { time: key.time, duration, entity, method, has_stack, ..TracedEvent::default() };
        self.add_traced_event(Note { event, key, target: id, counter });
    }

    #[cold]
    fn add_traced_entity(&mut self, id: EntityId, at: SlotId) -> u32 {
        let type_name: &'static str = self.entities[at].state.ty().name;
        let root: EntityId = self.entities[at].family().unwrap_or(id);
        let entity = TracedEntity { id, type_name, root, founder: id, host: self.shared.host_of(id) };
        self.cost_tracer().add_entity(Some(at), entity)
    }

    #[inline]
    fn add_traced_event(&mut self, note: Note) {
        let Self { measurements, events, entities, run, .. } = self;
        let Some(tracer) = measurements.cost_tracer() else { return };
        tracer.add(note, || events.queued() + entities.len());
        if tracer.is_full() {
            run.set_watch_from(u64::MAX);
        }
    }

    /// Adds the step that the solver of flows has just made, if the core has a trace.
    pub(super) fn trace_solver(&mut self) {
        let Some(tracer) = self.measurements.cost_tracer().filter(|tracer| !tracer.is_full()) else { return };
        let id: EntityId = EntityId::SETUP;
        let solver = TracedEntity { id, type_name: SOLVER, root: id, founder: id, host: None };
        let entity: u32 = tracer.position_of(id).unwrap_or_else(|| tracer.add_entity(None, solver));
        let key = Key::first_at(self.last_work());
        let method: u16 = self.rows.len() as u16;
        let event = TracedEvent { time: key.time, entity, method, has_stack: true, ..TracedEvent::default() };
        self.add_traced_event(Note { event, key, target: id, counter: 0 });
    }

    #[inline]
    fn cost_tracer(&mut self) -> &mut CostTracer {
        self.measurements.cost_tracer().expect("the core traces costs")
    }
}
