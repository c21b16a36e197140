//! The parts of the pages that commands write. A page has no script, and loads nothing.

use crate::values::printable;

/// What ends a page.
pub(super) const END: &str = "</main></body></html>\n";

pub(super) fn escaped(text: &str) -> String {
    let lines = Vec::from_iter(text.lines().map(printable)).join("\n");
    ges_runtime::explore::escaped(&lines)
}

/// The start of the page that a `command` writes for a `model`, which is `about` something.
pub(super) fn begin(model: &str, command: &str, about: &str) -> String {
    let model: String = escaped(model);
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
         <title>{model}: {command}</title><style>{}</style></head><body>\n<header><h1>{model}</h1><p>{}</p></header>\n<main>",
        include_str!("html.css"),
        escaped(about),
    )
}

/// A strip of figures, each under its name.
pub(super) fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let fact =
        |(name, value): (&str, String)| format!("<div><span>{}</span><b>{}</b></div>", escaped(name), escaped(&value));
    format!("<div class=\"facts\">{}</div>\n", String::from_iter(facts.into_iter().map(fact)))
}

/// A row of a table, whose cells have this `tag`.
pub(super) fn row(tag: &str, cells: impl IntoIterator<Item = String>) -> String {
    format!(
        "<tr>{}</tr>\n",
        String::from_iter(cells.into_iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(&cell))))
    )
}
