//! What a run shows of itself while it is going: progress, warnings, its log and the check of its properties.

use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use ges_core::engine::{CheckerFactory, Key, Properties, PropertyViolation, Records, Stats};
use ges_core::{LogLine, Time};

use crate::status::Pause;

pub(crate) type LogSink = Arc<Mutex<dyn FnMut(&LogLine) + Send>>;

/// Prints a line to standard error. On a terminal it takes the place of a progress bar, which is drawn again below.
pub fn print_line(line: impl std::fmt::Display) {
    static TERMINAL: LazyLock<bool> = LazyLock::new(|| std::io::stderr().is_terminal());
    let erase = if *TERMINAL { "\r\x1b[2K" } else { "" };
    // A closed standard error is no reason to end a run.
    let _ = std::io::stderr().write_all(format!("{erase}{line}\n").as_bytes());
}

#[derive(Debug, Default)]
struct Gauges {
    events: AtomicU64,
    time: AtomicU64,
}

/// Where a [`Reporter`] sends its output, and the flags through which a pause is requested.
#[derive(Default)]
pub(crate) struct ReportSettings {
    /// Whether warnings are kept off standard error.
    pub quiet: bool,
    pub log: Option<LogSink>,
    /// The sink for the trace records, which travel as log lines.
    pub trace: Option<LogSink>,
    pub pause_request: Option<Arc<AtomicBool>>,
    pub interrupt: Option<Arc<AtomicBool>>,
    pub checkers: Vec<CheckerFactory>,
    /// Whether the records of all shards come together here. That is so on the first rank of a simulation.
    pub takes_records: bool,
}

/// What the driver and the shards of one rank share while they run: progress, warnings, the log and pause requests.
pub(crate) struct Reporter {
    settings: ReportSettings,
    cores: Vec<CachePadded<Gauges>>,
    warnings: Mutex<Vec<String>>,
    /// The records that must wait until no core can make an earlier one.
    records: Mutex<Records>,
    has_records: AtomicBool,
    properties: Mutex<Properties>,
    violation: OnceLock<PropertyViolation>,
    /// The records before this time, in nanoseconds, were written by an earlier computation of their events.
    written_until: AtomicU64,
    /// When the next checkpoint is due, in nanoseconds from `start`, or `u64::MAX`.
    deadline: AtomicU64,
    start: Instant,
}

impl Reporter {
    /// A reporter for a rank with this many `cores`.
    pub fn new(cores: usize, settings: ReportSettings) -> Self {
        Self {
            properties: Mutex::new(Properties::new(&settings.checkers)),
            violation: OnceLock::new(),
            settings,
            cores: (0..cores).map(|_| CachePadded::default()).collect(),
            warnings: Mutex::default(),
            records: Mutex::default(),
            has_records: AtomicBool::new(false),
            written_until: 0.into(),
            deadline: u64::MAX.into(),
            start: Instant::now(),
        }
    }

    /// Has the cores pause for a checkpoint after this much real time, or never if it is `None`.
    pub fn pause_in(&self, wait: Option<Duration>) {
        let deadline = wait.and_then(|wait| u64::try_from(self.start.elapsed().saturating_add(wait).as_nanos()).ok());
        self.deadline.store(deadline.unwrap_or(u64::MAX), Relaxed);
    }

    /// Whether a pause may be requested at any moment, so that the cores must look for a request often.
    pub fn may_pause(&self) -> bool {
        self.settings.interrupt.is_some()
            || self.settings.pause_request.is_some()
            || self.deadline.load(Relaxed) < u64::MAX
    }

    /// Whether the driver wants the cores to pause, and what for.
    pub fn pause(&self) -> Pause {
        let is_set = |flag: &Option<Arc<AtomicBool>>| flag.as_ref().is_some_and(|flag| flag.load(Relaxed));
        let deadline: u64 = self.deadline.load(Relaxed);
        if is_set(&self.settings.interrupt) || self.violation().is_some() {
            Pause::Quit
        } else if deadline < u64::MAX && self.start.elapsed().as_nanos() >= deadline.into() {
            Pause::Save
        } else if is_set(&self.settings.pause_request) {
            Pause::Watch
        } else {
            Pause::No
        }
    }

    pub fn takes_records(&self) -> bool {
        self.settings.takes_records
    }

    #[inline]
    pub fn add_records(&self, records: &mut Records) {
        if !records.is_empty() {
            self.records.lock().unwrap_or_else(PoisonError::into_inner).append(records);
            self.has_records.store(true, Relaxed);
        }
    }

    pub fn properties(&self) -> MutexGuard<'_, Properties> {
        self.properties.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The first statement that has broken a property. The cores pause after one, and the driver ends the run.
    pub fn violation(&self) -> Option<&PropertyViolation> {
        self.violation.get()
    }

    /// Checks the statements of the events that are `settled`, which must be the earliest ones, and gives the sinks their lines.
    /// The log ends at a violation. A barrier lies between the cores' calls of `add_records` and this call.
    #[inline]
    pub fn flush_records(&self, settled: impl Fn(Key) -> bool) {
        if self.has_records.load(Relaxed) {
            self.flush_present_records(&settled);
        }
    }

    fn flush_present_records(&self, settled: &dyn Fn(Key) -> bool) {
        let mut waiting: MutexGuard<'_, Records> = self.records.lock().unwrap_or_else(PoisonError::into_inner);
        let written_until: u64 = self.written_until.load(Relaxed);
        let mut due: Records = waiting.extract(settled);
        self.has_records.store(!waiting.is_empty(), Relaxed);
        drop(waiting);
        if self.violation().is_some() {
            return;
        }
        let Records { mut lines, statements } = due.extract(&|key| key.time().as_nanos() >= written_until);
        let violation: Option<PropertyViolation> = self.properties().check(statements, &|warning| self.warn(warning));
        if let Some(violation) = violation {
            lines.retain(|line| line.key() <= violation.order);
            self.violation.get_or_init(|| violation);
        }
        lines.sort_by_key(LogLine::key);
        if let Some(sink) = &self.settings.log {
            write_lines(sink, lines.iter().filter(|line| line.trace_record().is_none()));
        }
        if let Some(sink) = &self.settings.trace {
            write_lines(sink, lines.iter().filter(|line| line.trace_record().is_some()));
        }
    }

    /// Has the records before this time dropped, since the events that are about to run have run before. With zero, this ends.
    pub fn skip_records_before(&self, time: Time) {
        self.written_until.store(time.as_nanos(), Relaxed);
    }

    pub fn publish(&self, core: usize, stats: &Stats) {
        let gauges = &self.cores[core % self.cores.len()];
        gauges.events.store(stats.events, Relaxed);
        gauges.time.store(stats.last_event.as_nanos(), Relaxed);
    }

    /// Keeps and prints a warning, unless the same was given before.
    pub fn warn(&self, warning: &str) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.iter().all(|known| known != warning) {
            warnings.push(warning.to_owned());
            if !self.settings.quiet {
                print_line(format_args!("warning: {warning}"));
            }
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn write_lines<'a>(sink: &LogSink, lines: impl Iterator<Item = &'a LogLine>) {
    lines.for_each(&mut *sink.lock().unwrap_or_else(PoisonError::into_inner));
}

impl std::fmt::Debug for Reporter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reporter").field("cores", &self.cores).finish_non_exhaustive()
    }
}

/// A live view of a simulation for another thread, from [`Simulation::progress`](crate::Simulation::progress).
#[derive(Clone, Debug)]
pub struct Progress {
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) until: Option<Time>,
}

// This view reads only counters, and never the model's checkers that the reporter also holds.
impl std::panic::UnwindSafe for Progress {}
impl std::panic::RefUnwindSafe for Progress {}

impl Progress {
    /// About how far the simulated time has come.
    #[must_use]
    pub fn time(&self) -> Time {
        Time::from_nanos(self.reporter.cores.iter().map(|core| core.time.load(Relaxed)).max().unwrap_or(0))
    }

    /// About how many events have run on this rank.
    #[must_use]
    pub fn events(&self) -> u64 {
        self.reporter.cores.iter().map(|core| core.events.load(Relaxed)).sum()
    }

    /// The time set with [`Config::until`](crate::Config::until).
    #[must_use]
    pub fn until(&self) -> Option<Time> {
        self.until
    }
}
