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
    /// A line that has one is for a timeline, and no part of the log.
    pub(crate) mark: Option<Box<TraceRecord>>,
}

impl LogLine {
    /// When it was logged.
    #[must_use]
    pub fn time(&self) -> Time {
        self.site.time
    }

    /// The entity that logged it. `None` for set-up.
    #[must_use]
    pub fn entity(&self) -> Option<EntityId> {
        Some(self.site.entity).filter(|&id| id != EntityId::SETUP)
    }

    /// What the model wrote.
    #[must_use]
    pub fn text(&self) -> &str {
        &self.text
    }

    /// For a timeline: the mark, the type of its entity, and its method.
    #[doc(hidden)]
    #[must_use]
    pub fn mark(&self) -> Option<(TraceRecord, &'static str, &'static str)> {
        Some((**self.mark.as_ref()?, self.site.entity_type, self.site.method?))
    }

    /// The event that logged it.
    #[doc(hidden)]
    #[must_use]
    pub fn key(&self) -> Key {
        self.key
    }
}

/// Control characters are escaped, so that the text stays on its line and cannot steer a terminal.
impl fmt::Display for LogLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}: ", self.site.time, Site { method: None, ..self.site }.place())?;
        self.text
            .chars()
            .try_for_each(|c| if c.is_control() { write!(f, "{}", c.escape_debug()) } else { write!(f, "{c}") })
    }
}
