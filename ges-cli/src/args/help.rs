//! The layout of `--help`: the few flags that most users need, and then the others in groups.

use clap::{Arg, ArgAction, Command};

/// The flags that come first and under no heading, if a command has them. The ids are the names of their fields.
const COMMON: [&str; 14] = [
    "vary",
    "replications",
    "precision",
    "show",
    "runs",
    "time_limit",
    "set",
    "until",
    "seed",
    "cores",
    "scenario",
    "out",
    "json",
    "dashboard",
];

/// The other flags, in the order of their groups.
const GROUPS: [(&str, &[&str]); 12] = [
    ("Sweep", &["max_replications", "timeout", "cores_per_run", "timing", "lock_step", "reuse"]),
    ("Search", &["faults", "target"]),
    ("Analysis", &["machines"]),
    ("Experiment", &["warm_up", "change", "ties", "log", "entity_metrics"]),
    ("Network and faults", &["platform", "network", "delay", "ordered", "inject", "routing", "unlocated_delay"]),
    ("Checkpoints", &["checkpoint", "checkpoint_every", "restore"]),
    ("Dashboard", &["paused", "pace"]),
    ("Monitor", &["monitor", "prometheus", "monitor_every"]),
    ("Trace", &["file", "trace_entity", "trace_from", "trace_until"]),
    (
        "Tuning, which never changes a result",
        &["speculate", "placement", "protocol", "null_timeout", "heuristic", "risk"],
    ),
    ("Pool of machines", &["pool", "workers", "lease_timeout", "units", "store"]),
    ("Help", &["help"]),
];

/// Arranges the flags of a command. The list of the model's `parameters` goes under `--set`.
pub(super) fn arrange(command: Command, parameters: &str) -> Command {
    // The short form has one line for each flag.
    let help: Arg = Arg::new("help").short('h').long("help").help("Print this help").action(ArgAction::HelpShort);
    let mut command: Command = command.disable_help_flag(true).arg(help);
    let has = |command: &Command, id: &str| command.get_arguments().any(|arg| arg.get_id() == id);
    if !has(&command, "set") {
        return command;
    }
    let grouped = GROUPS.into_iter().flat_map(|(heading, ids)| ids.iter().map(move |&id| (id, Some(heading))));
    for (position, (id, heading)) in COMMON.into_iter().map(|id| (id, None)).chain(grouped).enumerate() {
        if has(&command, id) {
            // This also moves the flag to the end, which puts the headings in order.
            command = command.mut_arg(id, |arg| arg.help_heading(heading).display_order(position));
        }
    }
    command.mut_arg("set", |set| set.help(format!("Change a parameter of the model; may be repeated{parameters}")))
}
