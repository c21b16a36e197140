//! The page of a violation. It has no script, and loads nothing.

use std::collections::BTreeSet;

use ges_core::engine::{Outline, brief};
use ges_core::{EntityId, Error, Fault, Time};

use super::diagram::Diagram;
use super::html::escaped;
use super::story::Story;

/// The second diagram has so many of the last events.
const MOST_IN_FULL: usize = 1500;
/// A list in a state shows so many of its last items.
const MOST_ITEMS: usize = 40;

/// `title` names the model, and `repeat` says how to run the failure again.
pub(super) fn page(title: &str, repeat: &str, error: &Error, faults: &[Fault], story: &Story) -> String {
    let times = || story.events.iter().map(|event| event.order.time());
    let end: Time = error.time().or(times().next_back()).unwrap_or_default();
    let diagram = Diagram::new(story, faults);
    let first_in_full: usize = story.events.len().saturating_sub(MOST_IN_FULL);
    let in_full: BTreeSet<usize> = (first_in_full..story.events.len()).collect();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
         <title>{title}: failure</title><style>{style}</style></head><body>\n<main>\
         <section class=\"verdict\"><h1>{title}</h1><p id=\"message\">{message}</p><p>To repeat it: <code>{repeat}</code></p>{links}</section>\n\
         <section><h2>Faults</h2>{faults}</section>\n\
         <section><h2>The events that led to it</h2><p>These are {chosen} of the {recorded} recorded events: the direct causes, and \
         those with the rarest effects. Begin at the violation, and read upwards. A row is the arrival of a message, or an entity's own event. A cross marks a lost message, a \
         red band an entity that is down, and a yellow one an entity that is paused.</p>{key_events}</section>\n\
         <section><h2>The entities at the end</h2><div class=\"states\">{states}</div></section>\n\
         <section><details><summary>All of the last {count} events</summary>{all_events}</details></section>\n\
         </main></body></html>\n",
        title = escaped(title),
        style = include_str!("page.css"),
        message = escaped(&error.to_string()),
        repeat = escaped(repeat),
        links = links(story),
        faults = timeline(faults, end),
        chosen = story.chosen.len(),
        recorded = story.events.len(),
        key_events = diagram.table(&story.chosen, Time::ZERO, end, "key"),
        states = String::from_iter(diagram.lanes.iter().map(|&entity| state(story, entity))),
        count = in_full.len(),
        all_events = diagram.table(&in_full, times().nth(first_in_full).unwrap_or_default(), end, "all"),
    )
}

/// Links to the rows of the violation.
fn links(story: &Story) -> String {
    let link = |(at, text): (Option<usize>, &str)| Some(format!("<a href=\"#key-{}\">{text}</a>", at?));
    let rows = [(story.failing, "the event that fails"), (story.contradicted, "the event that it contradicts")];
    let links: Vec<String> = rows.into_iter().filter_map(link).collect();
    if links.is_empty() { String::new() } else { format!("<p>Go to {}.</p>", links.join(", or to ")) }
}

/// The faults as bars, on an axis from the start of the run to its `end`.
fn timeline(faults: &[Fault], end: Time) -> String {
    if faults.is_empty() {
        return "<p>The run fails with no fault at all.</p>".to_owned();
    }
    let percent = |time: Time| 100.0 * time.min(end).as_secs_f64() / end.as_secs_f64().max(1e-9);
    let row = |fault: &Fault| {
        let (left, width) = (percent(fault.at), percent(fault.end()) - percent(fault.at));
        let text: String = escaped(&fault.to_string());
        format!("<tr><td>{text}</td><td><i style=\"left:{left:.2}%;width:{width:.2}%\"></i></td></tr>\n")
    };
    format!(
        "<p>Without any one of these, the run does not fail in this way. Some may matter only by shifting the timing.</p><table class=\"timeline\">{}\
         <tr><td></td><td><span>0 s</span><span>{end:.3}</span></td></tr></table>",
        String::from_iter(faults.iter().map(row))
    )
}

fn state(story: &Story, entity: EntityId) -> String {
    let row =
        |name: &str, value: &Outline| format!("<tr><td>{}</td><td>{}</td></tr>", escaped(name), value_text(value));
    let rows: String = match story.entities.get(&entity).and_then(|(_, state)| state.as_ref()) {
        Some(Outline::Fields(fields)) => fields.iter().map(|(name, value)| row(name, value)).collect(),
        Some(Outline::Nothing) => String::new(),
        Some(other) => row("", other),
        None => "<tr><td>Its fields could not be read.</td></tr>".to_owned(),
    };
    format!("<div><h3>{}</h3><table>{rows}</table></div>\n", escaped(&story.name(entity)))
}

/// A list of anything but plain values has a line for each item, with its index.
fn value_text(value: &Outline) -> String {
    let is_compound = |item: &Outline| matches!(item, Outline::List(_) | Outline::Fields(_));
    match value {
        Outline::List(items) if items.iter().any(is_compound) || items.len() > MOST_ITEMS => {
            let shown = items.iter().enumerate().skip(items.len().saturating_sub(MOST_ITEMS));
            shown.map(|(at, item)| format!("<div><small>[{at}]</small> {}</div>", escaped(&brief(item)))).collect()
        }
        other => escaped(&brief(other)),
    }
}
