//! How facts are written. Checkpoints store them, so this wording is part of that format.

/// Settings, each as its name and its value.
pub(crate) type Facts = Vec<(String, String)>;

pub(crate) fn optional(value: Option<String>) -> String {
    value.unwrap_or_else(|| "not set".to_owned())
}

pub(crate) fn seconds(nanoseconds: u128) -> String {
    let digits = format!("{}.{:09}", nanoseconds / 1_000_000_000, nanoseconds % 1_000_000_000);
    format!("{} s", digits.trim_end_matches('0').trim_end_matches('.'))
}
