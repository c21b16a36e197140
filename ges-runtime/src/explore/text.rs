//! A violation as plain text, for a terminal or a search.

use ges_core::{Error, Fault};

use super::headline::{Part, headline};
use super::story::{Story, is_stale};

/// The error, the faults and all recorded events. `repeat` says how to run the failure again.
pub(super) fn text(repeat: &str, error: &Error, faults: &[Fault], story: &Story) -> String {
    let mut lines: Vec<String> = error.to_string().lines().map(str::to_owned).collect();
    lines.push(format!("To repeat it: {repeat}"));
    lines.extend(faults.iter().map(|fault| format!("fault: {fault}")));
    lines.push(String::new());
    lines.push("A `*` marks the events that the page shows first, and a `!` those of the violation.".to_owned());
    for (at, event) in story.events.iter().enumerate().filter(|(_, event)| !is_stale(event)) {
        let mark: char = match story.chosen.contains(&at) {
            _ if [story.failing, story.contradicted].contains(&Some(at)) => '!',
            true => '*',
            false => ' ',
        };
        let plain = |(part, words): (Part, String)| match part {
            Part::Plain | Part::Subject => words,
            Part::Fault | Part::Aside => format!(",{words}"),
        };
        let words: String = headline(story, event).into_iter().map(plain).collect();
        lines.push(format!("{mark} {:>14.9}  {words}", event.order.time()));
        lines.extend(event.changes.iter().chain(&event.notes).map(|line| format!("{mark} {:18}{line}", "")));
    }
    // A terminal would obey the control characters in a model's values.
    lines.into_iter().map(|line| line.replace(char::is_control, "\u{fffd}") + "\n").collect()
}
