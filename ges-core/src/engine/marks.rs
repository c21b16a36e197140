//! Marks for a timeline: where each call begins, waits, goes on and ends, and what it sends.
//!
//! They travel as log lines do. So they come out in event order, once, and the same on any cores.

use super::tasks::TaskId;
use super::{Core, Mode, Output};
use crate::LogLine;
use crate::error::Site;
use crate::queue::EventId;
use crate::trace::{TraceAction, TraceRecord};
use crate::types::event::Kind;
use crate::types::method::Style;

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
