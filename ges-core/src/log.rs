//! Lines that a model logs.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Site;
use crate::trace::TraceRecord;
use crate::types::event::Key;
use crate::{EntityId, Time};

/// A line from `log!`. It prints as `60.025 s Provider#1: text`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogLine {
    pub(crate) key: Key,
    pub(crate) site: Site,
    pub(crate) text: String,
    /// A line with a trace record belongs to a trace, and is not part of the log.
    pub(crate) trace_record: Option<Box<TraceRecord>>,
}

impl LogLine {
    /// The simulated time at which the line was logged.
    #[must_use]
    pub fn time(&self) -> Time {
        self.site.time
    }

    /// The entity that logged the line, or `None` for set-up.
    #[must_use]
    pub fn entity(&self) -> Option<EntityId> {
        Some(self.site.entity).filter(|&id| id != EntityId::SETUP)
    }

    /// What the model wrote.
    #[must_use]
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The line's trace record, if it has one, with the names of its entity's type and of its method.
    #[doc(hidden)]
    #[must_use]
    pub fn trace_record(&self) -> Option<(TraceRecord, &'static str, &'static str)> {
        Some((**self.trace_record.as_ref()?, self.site.entity_type, self.site.method?))
    }

    /// The key of the event that logged the line.
    #[doc(hidden)]
    #[must_use]
    pub fn key(&self) -> Key {
        self.key
    }
}

/// Control characters are escaped, so that the text stays on its line and cannot send commands to a terminal.
impl fmt::Display for LogLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}: ", self.site.time, Site { method: None, ..self.site }.place())?;
        for letter in self.text.chars() {
            if letter.is_control() {
                write!(f, "{}", letter.escape_debug())?;
            } else {
                write!(f, "{letter}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_prints_without_its_method_and_without_control_characters() {
        let time = Time::ZERO + crate::millis(1500);
        let site = Site { entity: EntityId::from_u64(3), entity_type: "Node", method: Some("run"), time };
        let line = LogLine { key: Key::first_at(time), site, text: "ä\n\u{1b}[0m".to_owned(), trace_record: None };
        assert_eq!(line.to_string(), r"1.5 s Node#3: ä\n\u{1b}[0m");
    }
}
