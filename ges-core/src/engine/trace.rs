//! Makes the [records of a trace](crate::trace), if the run has one.

use super::core::Core;
use super::data::report::Report;
use super::parts::ids::TaskId;
use crate::LogLine;
use crate::error::Site;
use crate::queue::EventId;
use crate::trace::{TraceAction, TraceRecord};
use crate::types::event::{Event, Kind};
use crate::types::method::Style;

impl Core {
    /// Traces what a task does. The `action` is worked out only if there is a trace.
    #[inline(always)]
    pub(super) fn trace(&mut self, task: TaskId, action: impl FnOnce(&Self) -> TraceAction) {
        if self.settings.trace.is_some() {
            self.report_trace_record(task, action(self), "");
        }
    }

    /// Reports a trace record, if the trace's filter wants the current entity and time.
    #[cold]
    pub(super) fn report_trace_record(&mut self, id: TaskId, action: TraceAction, text: &str) {
        let task = &self.tasks[id];
        let method = self.rows[usize::from(task.row)].method;
        let site = Site { method: Some(method.name), ..self.site() };
        if self.wants_reports() && self.settings.trace.as_ref().is_some_and(|filter| filter.has(&site)) {
            let record = TraceRecord { task: task.serves, is_process: method.style == Style::Process, action };
            let text: String = if action == TraceAction::Wait { self.describe_wait(id).what } else { text.to_owned() };
            self.report(Report::Log(LogLine { key: self.order(), site, text, trace_record: Some(Box::new(record)) }));
        }
    }

    /// Traces a call or a reply that the running task sends.
    #[cold]
    pub(super) fn trace_send(&mut self, id: EventId) {
        let event: &Event = &self.events[id];
        if let Some(task) = self.run.task().filter(|_| event.kind() != Kind::Wake) {
            self.report_trace_record(task, TraceAction::Send(event.counter), "");
        }
    }

    /// Traces the ends of the current entity's tasks, before a crash or a retirement discards them.
    pub(super) fn trace_ends(&mut self) {
        if self.settings.trace.is_none() {
            return;
        }
        for task in self.sleepers(self.run.slot()) {
            self.report_trace_record(task, TraceAction::End, "");
        }
    }
}
