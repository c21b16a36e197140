//! The line that says what an event is, for the page and for the text.

use std::time::Duration;

use ges_core::engine::{RecordedEvent, RecordedKind};
use ges_core::faults::span_text;

use super::generate::rounded;
use super::story::Story;

/// What a part of a headline is.
#[derive(Clone, Copy, Debug)]
pub(super) enum Part {
    Plain,
    /// The method, or what happens to the entity.
    Subject,
    /// What a fault has done to the event.
    Fault,
    Aside,
}

pub(super) fn headline(story: &Story, event: &RecordedEvent) -> Vec<(Part, String)> {
    let name: String = story.name(event.entity);
    let values: &str = &event.values;
    let sender = event.sender.filter(|&sender| sender != event.entity);
    let from: String = sender.map(|sender| story.name(sender) + " → ").unwrap_or_default();
    let (before, subject, after): (String, &str, String) = match event.kind {
        RecordedKind::Call | RecordedKind::Duplicate => (format!("{from}{name}."), event.method, format!("({values})")),
        RecordedKind::Timer => (format!("{name}: the timer of "), event.method, format!("({values}) is due")),
        RecordedKind::Reply => (format!("{from}{name}: "), event.method, format!(" returns {values}")),
        RecordedKind::Wake => (format!("{name}: a delay or a timeout in "), event.method, " is over".to_owned()),
        RecordedKind::Crash => (format!("{name} "), "crashes", String::new()),
        RecordedKind::Restart => (format!("{name} "), "restarts", String::new()),
    };
    let mut parts = vec![(Part::Plain, before), (Part::Subject, subject.to_owned()), (Part::Plain, after)];
    if event.kind == RecordedKind::Duplicate {
        parts.push((Part::Fault, " a duplicate".to_owned()));
    }
    if let Some(cause) = event.cause.filter(|_| sender.is_some()) {
        let age: Duration = event.order.time() - story.events[cause].order.time();
        let age: Duration = Duration::from_nanos(rounded(age.as_nanos() as u64, 2));
        parts.push((Part::Aside, format!(" sent {} before", span_text(age))));
    }
    if let Some(cause) = event.lost_to {
        parts.push((Part::Fault, format!(" lost to {}", cause.replace("that entity", &name))));
    }
    parts
}
