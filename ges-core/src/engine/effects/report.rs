//! Reports: the outputs of model code that nothing in the model reads back, such as log lines and metrics.

use std::time::Duration;

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::data::messages::Move;
use crate::engine::data::report::Report;
use crate::engine::data::statistics::Contention;
use crate::engine::parts::history::Effect;
use crate::metrics::{Meters, Point, Reading};
use crate::trace::TraceAction;
use crate::types::method::Handler;
use crate::{EntityId, LogLine, Result, Time, hash};

/// A set-up may have a metric for each of its entities, so it gives no more than this many warnings about them.
const MOST_WARM_UP_WARNINGS: usize = 20;

impl Core {
    /// Publishes a report, once the running event is committed.
    pub(crate) fn report(&mut self, report: Report) {
        match self.effects.mode() {
            Mode::Live | Mode::Setup => self.publish(report),
            Mode::Speculative => self.speculation.note(Effect::Report(Box::new(report))),
            Mode::Replay => {}
        }
    }

    /// Whether a report would be published. A caller asks this only to save the work of making one.
    pub(crate) fn wants_reports(&self) -> bool {
        self.effects.mode() != Mode::Replay
    }

    /// Makes a report of a committed event visible.
    pub(crate) fn publish(&mut self, report: Report) {
        match report {
            Report::Log(line) => self.effects.outbox_mut().records.lines.push(line),
            Report::Statement(statement) => self.effects.outbox_mut().records.statements.push(statement),
            Report::Bin(name, value) => self.measurements.add_to_bins(&name, value),
            Report::Point(name, order, point) => self.measurements.add_point(&name, order, point),
            Report::Contention(handler, more) => self.measurements.add_contention(handler, more),
            Report::Move(request) => self.effects.outbox_mut().moves.push(request),
            Report::Warning(warning) => self.effects.add_warning(warning),
            Report::Lost(loss) => {
                let losses = self.measurements.losses_mut();
                losses.add(loss);
                // The directory of a borrower may be out of date.
                if !self.run.is_borrowing() {
                    losses.prune(|caller| self.entities.location(caller).is_some());
                }
            }
            Report::InFlight(entity, until) => self.shared.keep_host_until(entity, until),
        }
    }

    pub(crate) fn warn(&mut self, warning: String) {
        self.report(Report::Warning(warning));
    }

    pub(crate) fn request_move(&mut self, entity: EntityId, core: usize) {
        self.report(Report::Move(Move { key: self.order(), entity, core }));
    }

    /// Whether a log line is worth formatting.
    pub(crate) fn wants_log(&mut self) -> bool {
        self.wants_reports()
            && (self.settings.logging || self.settings.sees_each_send() || self.measurements.recorder().is_some())
    }

    pub(crate) fn log(&mut self, text: String) {
        self.measurements.add_step_output(hash::fold_bytes(0, text.as_bytes()));
        if let Some(task) = self.run.task() {
            self.report_trace_record(task, TraceAction::Log, &text);
        }
        self.note_for_report(&|| format!("logs {text:?}"));
        if self.settings.logging {
            self.report(Report::Log(LogLine { key: self.order(), site: self.site(), text, trace_record: None }));
        }
    }

    /// Counts a call that has found the current entity taken.
    #[inline(never)]
    pub(crate) fn report_waiting_call(&mut self, handler: &'static Handler) {
        self.report_contention(handler, 1, Duration::ZERO);
    }

    /// Adds the wait of a call that has got the current entity at last.
    pub(crate) fn report_wait(&mut self, handler: &'static Handler, since: Time) {
        self.report_contention(handler, 0, self.run.now().saturating_since(since));
    }

    fn report_contention(&mut self, handler: &'static Handler, calls: u64, wait: Duration) {
        let more = Contention {
            entity_type: handler.name.entity_type,
            method: handler.name.method,
            calls,
            total: wait,
            longest: wait,
            worst: self.run.entity(),
        };
        // This is `report`, without building one for each call of a busy server.
        if self.effects.mode() == Mode::Live {
            self.measurements.add_contention(handler, more);
        } else {
            self.report(Report::Contention(handler, more));
        }
    }

    #[inline]
    pub(crate) fn measure(&mut self, name: &str, reading: Reading) -> Result<()> {
        self.measure_after(self.settings.warm_up, name, reading)
    }

    /// Takes a reading for a metric whose warm-up ends at this time.
    ///
    /// Most of a metric is kept by its entity, in event order. So a speculative event changes that part at once, and
    /// keeps the old value for a rollback.
    pub(crate) fn measure_after(&mut self, warm_up: Time, name: &str, reading: Reading) -> Result<()> {
        if self.effects.is_recording() {
            self.hash_output(hash::fold_bytes(reading.bits(), name.as_bytes()));
        }
        let time: Time = self.run.now();
        let mode: Mode = self.effects.mode();
        if mode == Mode::Replay || time < warm_up && !matches!(reading, Reading::Gauge(_)) {
            if mode == Mode::Setup {
                self.warn_of_warm_up(name);
            }
            return Ok(());
        }
        if let Reading::Series(value) = reading {
            let name = self.measurements.intern(name);
            self.report(Report::Point(name, self.order(), Point { time, entity: self.run.entity(), value }));
            return Ok(());
        } else if mode == Mode::Speculative {
            self.prepare_speculative_reading(name, reading);
        } else if let Reading::Histogram(value) = reading {
            self.measurements.add_to_bins(name, value);
        }
        let meters: &mut Meters = &mut self.entities[self.run.slot()].extra().meters;
        self.measurements.add_reading(meters, name, reading, time, warm_up)
    }

    /// What set-up measures is often about the input, and its loss would then come as a surprise.
    #[cold]
    fn warn_of_warm_up(&mut self, name: &str) {
        if self.effects.outbox().warnings.len() < MOST_WARM_UP_WARNINGS {
            self.warn(format!(
                "the warm-up leaves out what set-up has measured for {name:?}; `ges::count_always` counts in spite of it"
            ));
        }
    }

    /// Keeps what it takes to undo a reading, and holds back the part of it that its entity does not keep.
    #[inline(never)]
    fn prepare_speculative_reading(&mut self, name: &str, reading: Reading) {
        let earlier = self.entities[self.run.slot()].extra().meters.remember(name);
        self.speculation.note(Effect::Measured(Box::new(earlier)));
        if let Reading::Histogram(value) = reading {
            let name = self.measurements.intern(name);
            self.report(Report::Bin(name, value));
        }
    }

    /// Ends the gauges of the current entity, which has crashed.
    pub(crate) fn end_gauges(&mut self) {
        debug_assert_ne!(self.effects.mode(), Mode::Speculative, "a crash is always deferred");
        // In the replay of a rollback, the entity's meters are those of a later time.
        if self.wants_reports() {
            let gauges: Meters = self.entities[self.run.slot()].extra().meters.take_gauges();
            let entity_type: &'static str = self.entities[self.run.slot()].state.ty().name;
            self.measurements.add_meters(self.run.entity(), entity_type, gauges, self.run.now());
        }
    }
}
