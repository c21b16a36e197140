//! What the monitor records. The names follow the rules of Prometheus: one that only grows ends in `_total`.

use std::time::{Duration, SystemTime};

use ges_core::Time;
use ges_runtime::TimeSplit;
use ges_runtime::watch::{MetricSummary, ProcessUsage, RunSample, Usage, WorkerSample};
use serde_json::Value;

use crate::table::figure;

/// The version of the CSV file and of the database. It is raised when a column or a figure changes its meaning.
const FORMAT: u32 = 1;

/// The columns of the CSV file and of the database, in the order of [`Sample::rows`].
pub(super) const COLUMNS: [&str; 11] =
    ["format", "run", "sample", "wall_s", "time_s", "scope", "number", "peer", "metric", "name", "value"];

pub(super) enum Subject {
    Run,
    Rank(usize),
    Core(usize),
    Channel(usize, usize),
    Metric(String),
}

impl Subject {
    pub fn scope(&self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Rank(_) => "rank",
            Self::Core(_) => "core",
            Self::Channel(..) => "channel",
            Self::Metric(_) => "model",
        }
    }

    /// The labels that tell this subject from the others of its scope.
    pub fn labels(&self) -> Vec<(&'static str, Value)> {
        match self {
            Self::Run => Vec::new(),
            Self::Rank(rank) => vec![("rank", (*rank).into())],
            Self::Core(core) => vec![("core", (*core).into())],
            Self::Channel(from, to) => vec![("from", (*from).into()), ("to", (*to).into())],
            Self::Metric(name) => vec![("metric", name.clone().into())],
        }
    }
}

type Figures = Vec<(&'static str, f64)>;

#[derive(Default)]
pub(super) struct Sample {
    /// The id of the run, which is its start time and its process id.
    run: String,
    /// Which run of this process it is, and which sample of that run. Both count from 1.
    pub run_number: u32,
    pub number: u64,
    pub wall_s: f64,
    time_s: f64,
    pub subjects: Vec<(Subject, Figures)>,
}

impl Sample {
    /// A row of the [`COLUMNS`] for each figure.
    pub fn rows(&self) -> Vec<Vec<Value>> {
        let common: [Value; 5] =
            [FORMAT.into(), self.run.clone().into(), self.number.into(), self.wall_s.into(), self.time_s.into()];
        let mut rows = Vec::new();
        for (subject, figures) in &self.subjects {
            let mut labels = [Value::Null, Value::Null, Value::Null];
            for (at, (_, label)) in subject.labels().into_iter().enumerate() {
                let column = if label.is_string() { 2 } else { at };
                labels[column] = label;
            }
            let start = [&common[..], &[subject.scope().into()], &labels].concat();
            rows.extend(figures.iter().map(|&(name, value)| [&start[..], &[name.into(), figure(value)]].concat()));
        }
        rows
    }
}

/// What the samples so far have shown of one core.
#[derive(Clone, Default)]
struct CoreHistory {
    events: u64,
    most_queued: usize,
    all_queued: usize,
}

/// Turns the runtime's samples of one run into the monitor's, and adds the rates since the previous sample.
pub(super) struct SampleBuilder {
    run_number: u32,
    start: SystemTime,
    samples: u64,
    /// The real time of the previous sample.
    wall: Duration,
    /// The simulated time of the previous sample.
    time: Time,
    cores: Vec<CoreHistory>,
}

impl SampleBuilder {
    pub fn new(run_number: u32) -> Self {
        Self {
            run_number,
            start: SystemTime::now(),
            samples: 0,
            wall: Duration::ZERO,
            time: Time::ZERO,
            cores: Vec::new(),
        }
    }

    pub fn read(&mut self, run_sample: &RunSample) -> Sample {
        let span: f64 = run_sample.wall.saturating_sub(self.wall).as_secs_f64();
        let is_first = self.samples == 0;
        let rate = |more: f64| if is_first || span == 0.0 { 0.0 } else { more / span };
        self.samples += 1;
        self.cores.resize(run_sample.cores.len(), CoreHistory::default());
        let mut cores: Vec<(Subject, Figures)> = Vec::new();
        let mut all_new: f64 = 0.0;
        for (at, (core, past)) in run_sample.cores.iter().zip(&mut self.cores).enumerate() {
            let events = core.sample.stats.events;
            let queued = core.sample.queued;
            let new = events.saturating_sub(past.events) as f64;
            *past =
                CoreHistory { events, most_queued: past.most_queued.max(queued), all_queued: past.all_queued + queued };
            let over_time = [
                ("events_per_second", rate(new)),
                ("queued_max", past.most_queued as f64),
                ("queued_mean", past.all_queued as f64 / self.samples as f64),
            ];
            cores.push((Subject::Core(at), of_core(core).into_iter().chain(over_time).collect()));
            all_new += new;
        }
        let simulated: f64 = run_sample.now.as_secs_f64() - self.time.as_secs_f64();
        let run = vec![
            ("start_time_seconds", self.start.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64()),
            ("wall_seconds", run_sample.wall.as_secs_f64()),
            ("simulated_seconds", run_sample.now.as_secs_f64()),
            ("simulated_seconds_per_second", rate(simulated)),
            ("events_total", run_sample.events as f64),
            ("events_per_second", rate(all_new)),
            ("events_per_simulated_second", if is_first || simulated == 0.0 { 0.0 } else { all_new / simulated }),
            ("entities", run_sample.cores.iter().map(|core| core.sample.entities as f64).sum()),
            ("cores", run_sample.cores.len() as f64),
            ("ranks", run_sample.ranks.len() as f64),
        ];
        self.wall = run_sample.wall;
        self.time = run_sample.now;
        let ranks = run_sample.ranks.iter().enumerate().map(|(at, rank)| (Subject::Rank(at), of_rank(rank)));
        let metrics = run_sample.metrics.iter().map(|(name, it)| (Subject::Metric(name.clone()), of_metric(*it)));
        Sample {
            run: format!("{}-{}", humantime::format_rfc3339_millis(self.start), std::process::id()),
            run_number: self.run_number,
            number: self.samples,
            wall_s: run_sample.wall.as_secs_f64(),
            time_s: run_sample.now.as_secs_f64(),
            subjects: [(Subject::Run, run)]
                .into_iter()
                .chain(ranks)
                .chain(cores)
                .chain(channels(run_sample))
                .chain(metrics)
                .collect(),
        }
    }
}

fn of_usage(usage: Usage) -> [(&'static str, f64); 4] {
    [
        ("cpu_user_seconds_total", usage.user.as_secs_f64()),
        ("cpu_system_seconds_total", usage.system.as_secs_f64()),
        ("sleeps_total", usage.sleeps as f64),
        ("preemptions_total", usage.preemptions as f64),
    ]
}

fn of_rank(rank: &ProcessUsage) -> Figures {
    let counts = [
        ("memory_bytes", rank.memory),
        ("peak_memory_bytes", rank.peak_memory),
        ("threads", rank.threads),
        ("cpus", rank.cpus),
    ];
    let counts = counts.into_iter().filter_map(|(name, count)| Some((name, count? as f64)));
    counts.chain(rank.load.map(|load| ("load", load))).chain(rank.cpu.into_iter().flat_map(of_usage)).collect()
}

/// `meetings_total` and `in_line` are the first release's names of the figures before them. Programs read both names.
fn of_core(core: &WorkerSample) -> Figures {
    let sample = &core.sample;
    let stats = &sample.stats;
    let counts = [
        ("events_total", stats.events),
        ("sent_events_total", stats.remote_events),
        ("received_events_total", core.received),
        ("lost_messages_total", stats.lost),
        ("barriers_total", core.barriers),
        ("meetings_total", core.barriers),
        ("migrations_total", stats.migrations),
        ("rollbacks_total", stats.rollbacks),
        ("undone_events_total", stats.undone),
        ("rebuilt_stacks_total", stats.rebuilt_stacks + stats.replayed_stacks),
        ("entities", sample.entities as u64),
        ("suspended", sample.suspended as u64),
        ("wait_queue_length", sample.wait_queue_length as u64),
        ("in_line", sample.wait_queue_length as u64),
        ("queued", sample.queued as u64),
    ];
    let TimeSplit { events, waiting, communication, rollbacks, moves, .. } = core.time;
    let times = [
        ("event_seconds_total", events),
        ("waiting_seconds_total", waiting),
        ("communication_seconds_total", communication),
        ("rollback_seconds_total", rollbacks),
        ("move_seconds_total", moves),
    ];
    let clocks = [
        ("last_event_seconds", stats.last_event),
        ("next_event_seconds", sample.next),
        ("safe_seconds", core.protocol.safe_time.unwrap_or(Time::MAX)),
    ];
    let decisions = core.protocol.decisions;
    let of_heuristic = [
        ("queries_total", decisions.queries),
        ("approvals_total", decisions.approvals),
        ("conflicts_total", decisions.conflicts),
        ("false_approvals_total", decisions.false_approvals),
    ];
    let of_heuristic = of_heuristic.into_iter().filter(|_| decisions.queries > 0);
    (counts.into_iter().chain(of_heuristic).map(|(name, count)| (name, count as f64)))
        .chain(times.map(|(name, time)| (name, time.as_secs_f64())))
        .chain(clocks.into_iter().filter(|(_, time)| *time < Time::MAX).map(|(name, time)| (name, time.as_secs_f64())))
        .chain(core.usage.into_iter().flat_map(of_usage))
        .collect()
}

fn channels(run_sample: &RunSample) -> impl Iterator<Item = (Subject, Figures)> {
    let all =
        run_sample.cores.iter().enumerate().flat_map(|(from, core)| core.channels.iter().map(move |it| (from, it)));
    all.map(|(from, (to, channel))| {
        let counts = [
            ("events_total", channel.events),
            ("batches_total", channel.batches),
            ("null_messages_total", channel.null_messages),
            ("filtered_null_messages_total", channel.filtered_null_messages),
            ("waits_total", channel.waits),
            ("anti_messages_total", channel.anti_messages),
        ];
        (Subject::Channel(from, *to), counts.map(|(name, count)| (name, count as f64)).to_vec())
    })
}

fn of_metric(summary: MetricSummary) -> Figures {
    match summary {
        MetricSummary::Counter(total) => vec![("counter_total", total)],
        MetricSummary::Values(count, sum) => vec![("values_total", count), ("sum_of_values", sum)],
        MetricSummary::Levels(count, sum) => vec![("levels", count), ("sum_of_levels", sum)],
    }
}
