//! The flags that a scenario, a result and a checkpoint can hold.

use std::collections::BTreeMap;

/// The flags with one value that a scenario can give, by their keys there. The first [`DECISIVE`] can change a result.
pub(in crate::cli) const SETTINGS: [&str; 14] = [
    "seed",
    "until",
    "warm_up",
    "platform",
    "network",
    "delay",
    "routing",
    "unlocated_delay",
    "ties",
    "cores",
    "protocol",
    "speculate",
    "null_timeout",
    "placement",
];
pub(in crate::cli) const DECISIVE: usize = 9;

/// Those of the [`SETTINGS`] that were given, as they were written.
pub(in crate::cli) type Given = BTreeMap<&'static str, String>;

/// As in `--warm-up=5s`, for the key `warm_up`.
pub(in crate::cli) fn flag(key: &str, value: impl std::fmt::Display) -> String {
    format!("--{}={value}", key.replace('_', "-"))
}
