//! Marks for a timeline: where each call begins, waits, goes on and ends, and what it sends.
//!
//! They travel as log lines do. So they come out in event order, once, and the same on any cores.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::tasks::TaskId;
use super::{Core, Mode, Output};
use crate::deadlock::Ticket;
use crate::error::Site;
use crate::event::Kind;
use crate::method::Style;
use crate::queue::EventId;
use crate::{EntityId, LogLine, Time};

/// Whose marks are wanted, and when.
#[derive(Clone, Debug)]
pub struct TraceFilter {
    /// The names of structs. With none of these and no `entities`, all are wanted.
    pub types: Vec<String>,
    /// Single entities.
    pub entities: Vec<EntityId>,
    /// The stretch of simulated time.
    pub times: Range<Time>,
}

impl TraceFilter {
    fn has(&self, site: &Site) -> bool {
        let is_all = self.types.is_empty() && self.entities.is_empty();
        self.times.contains(&site.time)
            && (is_all || self.entities.contains(&site.entity) || self.types.iter().any(|ty| ty == site.entity_type))
    }
}

/// What a call or a process does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TraceAction {
    /// It starts.
    Begin,
    /// It suspends, for what the text says.
    Wait,
    /// It goes on, at the event with this ticket.
    Resume(Ticket),
    /// It sends the call or the reply with this counter.
    Send(u64),
    /// It logs the text.
    Log,
    /// It has returned, or was ended.
    End,
}

/// The part of a [`LogLine`] that makes it a mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TraceRecord {
    /// The sender and the counter of the call that the task serves.
    pub task: Ticket,
    /// Whether its method is a `#[process]`.
    pub is_process: bool,
    /// What happens.
    pub act: TraceAction,
}

impl Core {
    #[inline(always)]
    pub(super) fn mark(&mut self, task: TaskId, act: impl FnOnce(&Self) -> TraceAction) {
        if self.settings.trace.is_some() {
            self.put_mark(task, act(self), "");
        }
    }

    #[cold]
    pub(super) fn put_mark(&mut self, id: TaskId, act: TraceAction, text: &str) {
        let (task, is_first_time) = (&self.tasks[id], matches!(self.mode, Mode::Live | Mode::Tentative));
        let method = self.rows[usize::from(task.row)].method;
        let site = Site { method: Some(method.name), ..self.site() };
        if is_first_time && self.settings.trace.as_ref().is_some_and(|wanted| wanted.has(&site)) {
            let mark =
                Some(Box::new(TraceRecord { task: task.serves, is_process: method.style == Style::Process, act }));
            let text = if act == TraceAction::Wait { self.describe_wait(id).what } else { text.to_owned() };
            self.put_out(Output::Log(LogLine { key: self.order(), site, text, mark }));
        }
    }

    #[cold]
    pub(super) fn mark_send(&mut self, id: EventId) {
        let event = &self.queue.store[id];
        if let Some(task) = self.current.task.filter(|_| event.kind() != Kind::Wake) {
            self.put_mark(task, TraceAction::Send(event.counter), "");
        }
    }

    /// Before a crash or a retirement ends the tasks of the current entity.
    pub(super) fn mark_ends(&mut self) {
        if self.settings.trace.is_some() {
            self.sleepers(self.current.slot).into_iter().for_each(|task| self.put_mark(task, TraceAction::End, ""));
        }
    }
}
