//! Puts the mistakes that `serde_json` finds in a text into plain words.

use serde_json::Error;

/// How many characters before a mistake are quoted.
const QUOTED: usize = 40;

/// What is wrong and what to do about it, without the position.
pub(super) fn cause(error: &Error) -> String {
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    let plain = match message {
        _ if error.is_eof() => "the JSON ends too early, so it was cut off or lacks a closing bracket or quote",
        "trailing characters" => "more follows the JSON object, where only one can be, such as one line of runs.jsonl",
        "trailing comma" => "JSON allows no comma before a closing bracket",
        "key must be a string" => "a key in double quotes must come here, and JSON has no comments",
        "expected value" | "expected ident" => {
            "a value must come here: a number, a text in double quotes, a list, an object, true, false or null"
        }
        "invalid number" => "a number in JSON has digits only, as in 0.5, and one with a unit goes in double quotes",
        "number out of range" => "this number is too large for JSON, whose numbers end at about 1e308",
        "invalid escape" => "a backslash in a text must be written twice",
        "recursion limit exceeded" => "the lists and objects are nested more than 127 deep",
        _ if message.starts_with("control character") => "a text lacks its closing quote, or has a tab or a line break",
        _ if let Some(key) = message.strip_prefix("duplicate field ") => return format!("{key} is given twice"),
        _ if let Some(marks) = message.strip_prefix("expected ") => return format!("{marks} must come here"),
        _ => "a text has a character that is not valid Unicode",
    };
    plain.to_owned()
}

/// The cause, and the part of the `line` that leads up to the mistake. A result is one long line.
pub(super) fn in_line(error: &Error, line: &str) -> String {
    let end = if error.is_eof() { line.len() } else { line.ceil_char_boundary(error.column()) };
    let before = line[..end].trim();
    let start = before.char_indices().rev().nth(QUOTED - 1).map_or(0, |(at, _)| at);
    match &before[start..] {
        "" => cause(error),
        quoted => format!("at the end of `{}`, {}", super::values::printable(quoted), cause(error)),
    }
}
