//! Statements about properties, which are [reports](super::report).

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::data::report::Report;
use crate::properties::{Content, Statement, agreement_text};

impl Core {
    /// Whether a statement has to be reported. A speculative one may be undone, so it neither counts as a repeat nor makes one.
    #[inline]
    fn is_news(&mut self, subject: u64, value: u64) -> bool {
        let order = self.order();
        match self.effects.mode() {
            Mode::Live | Mode::Setup => !self.measurements.recent_statements().is_repeated(subject, value, order),
            Mode::Speculative => true,
            Mode::Replay => false,
        }
    }

    /// States a value for a subject. `shown` gives the name, the key and the value for a message.
    pub(crate) fn agree(&mut self, subject: u64, value: u64, shown: &dyn Fn() -> Vec<u8>) {
        if let Some(recorder) = self.measurements.recorder() {
            recorder.note_agreement(subject, agreement_text(&shown()));
        }
        if self.is_news(subject, value) {
            self.state(Content::Agree { subject, value, shown: shown() });
        }
    }

    /// States whether a condition holds. `subject` is a hash of the two.
    pub(crate) fn sometimes(&mut self, subject: u64, name: &str, holds: bool) {
        if let Some(observer) = self.measurements.observer() {
            observer.note_condition(subject, name, holds);
        }
        if self.is_news(subject, 0) {
            self.state(Content::Sometimes { name: name.to_owned(), holds });
        }
    }

    #[inline(never)]
    pub(crate) fn state(&mut self, content: Content) {
        self.report(Report::Statement(Statement { order: self.order(), site: self.site(), content }));
    }

    /// Adds a line to what the report of a failure says of the current event, if the run is recorded for one.
    pub(crate) fn note_for_report(&mut self, text: &dyn Fn() -> String) {
        if let Some(recorder) = self.measurements.recorder() {
            recorder.note(text());
        }
    }
}
