//! The flags that a scenario, a result and a checkpoint can hold.

use std::collections::BTreeMap;

/// The flags with one value that a scenario can give, by their keys in a scenario.
pub(crate) const SETTINGS: [&str; 18] = [
    "seed",
    "until",
    "warm_up",
    "platform",
    "network",
    "delay",
    "routing",
    "unlocated_delay",
    "ties",
    "ordered",
    "inject",
    "cores",
    "protocol",
    "speculate",
    "null_timeout",
    "placement",
    "heuristic",
    "risk",
];
/// The first so many of the [`SETTINGS`] can change a result. The others only change how it is computed.
pub(crate) const DECISIVE: usize = 11;

/// The [`SETTINGS`] that were given, each with its value as the user wrote it.
pub(crate) type Given = BTreeMap<&'static str, String>;

/// Writes a flag with its value, such as `--warm-up=5s` for the key `warm_up`.
pub(crate) fn flag(key: &str, value: impl std::fmt::Display) -> String {
    format!("--{}={value}", key.replace('_', "-"))
}
