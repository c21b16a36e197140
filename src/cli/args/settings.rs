//! The flags that a scenario, a result and a checkpoint can hold.

use std::collections::BTreeMap;

/// The flags with one value that a scenario can give, by their keys in a scenario.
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
/// The first so many of the [`SETTINGS`] can change a result. The others only change how it is computed.
pub(in crate::cli) const DECISIVE: usize = 9;

/// The [`SETTINGS`] that were given, each with its value as the user wrote it.
pub(in crate::cli) type Given = BTreeMap<&'static str, String>;

/// Writes a flag with its value, such as `--warm-up=5s` for the key `warm_up`.
pub(in crate::cli) fn flag(key: &str, value: impl std::fmt::Display) -> String {
    format!("--{}={value}", key.replace('_', "-"))
}
