//! What each figure of the monitor means, for the `HELP` lines of Prometheus.

/// The meaning of a figure in a scope. It has no backslash and no line break, which would have to be escaped.
pub(super) fn help(scope: &str, figure: &str) -> Option<&'static str> {
    Some(match (scope, figure) {
        ("run", "start_time_seconds") => "When the run began, in seconds since the Unix epoch.",
        ("run", "wall_seconds") => "Real time that the run has taken, without set-up and pauses.",
        ("run", "simulated_seconds") => "The simulated time.",
        ("run", "simulated_seconds_per_second") => "Simulated seconds per real second since the previous sample.",
        ("run", "events_total") => "Committed events, with those before a restored checkpoint.",
        ("run", "cores") => "Event cores of all ranks.",
        ("run", "ranks") => "Processes that share the run.",
        ("run" | "core", "events_per_second") => "Committed events per real second since the previous sample.",
        ("run" | "core", "entities") => "Entities that exist now.",

        ("rank", "memory_bytes") => "Resident memory of the process.",
        ("rank", "peak_memory_bytes") => "The most resident memory that the process has had.",
        ("rank", "threads") => "Threads of the process.",
        ("rank", "cpus") => "CPUs that the process may use.",
        ("rank", "load") => "Load average of the machine over the last minute.",
        ("rank" | "core", "cpu_user_seconds_total") => "CPU time outside the kernel.",
        ("rank" | "core", "cpu_system_seconds_total") => "CPU time in the kernel.",
        ("rank" | "core", "sleeps_total") => "Voluntary context switches.",
        ("rank" | "core", "preemptions_total") => "Involuntary context switches.",

        ("core", "events_total") => "Events that the core has committed.",
        ("core", "sent_events_total") => "Committed events that the core has sent to other cores.",
        ("core", "received_events_total") => "Events from other cores, with those that were later cancelled.",
        ("core", "lost_messages_total") => "Messages that the simulated faults have lost.",
        ("core", "meetings_total") => "Meetings of all cores.",
        ("core", "migrations_total") => "Moves of entities between cores.",
        ("core", "rollbacks_total") => "Rollbacks of an entity.",
        ("core", "undone_events_total") => "Events that were rolled back.",
        ("core", "suspended") => "Calls and processes that are suspended.",
        ("core", "in_line") => "Calls that wait for a taken entity.",
        ("core", "queued") => "Events in the queue.",
        ("core", "queued_max") => "The most events in the queue at any sample.",
        ("core", "queued_mean") => "The mean number of events in the queue over the samples.",
        ("core", "last_event_seconds") => "Simulated time of the core's last event.",
        ("core", "next_event_seconds") => "Simulated time of the core's next event.",
        ("core", "event_seconds_total") => "Real time spent on events that were not rolled back.",
        ("core", "waiting_seconds_total") => "Real time spent waiting for other cores.",
        ("core", "communication_seconds_total") => "Real time spent sending, receiving, and in the protocol.",
        ("core", "rollback_seconds_total") => "Real time spent on events that were undone, and on undoing them.",
        ("core", "move_seconds_total") => "Real time spent moving entities, and planning that.",

        ("channel", "events_total") => "Events sent from one core to another, with those that were later cancelled.",
        ("channel", "batches_total") => "Batches in which those events were sent.",
        ("channel", "null_messages_total") => "Messages of the protocol that were sent without events.",
        ("channel", "anti_messages_total") => "Cancellations of tentative events.",

        ("model", "counter_total") => "The total of a counter of the model.",
        ("model", "values_total") => "The number of values of a sampled metric, histogram or series of the model.",
        ("model", "sum_of_values") => "The sum of the values of a sampled metric, histogram or series of the model.",
        ("model", "levels") => "The number of entities that have a level of a gauge of the model.",
        ("model", "sum_of_levels") => "The sum of the entities' levels of a gauge of the model.",
        _ => return None,
    })
}
