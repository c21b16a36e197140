//! What a run shows of itself while it is going: progress, warnings and its log.

use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use ges_core::engine::{Key, Stats};
use ges_core::{LogLine, Time};

use crate::Config;
use crate::config::LogSink;
use crate::transport::Pause;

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

pub(crate) struct Bulletin {
    cores: Vec<CachePadded<Gauges>>,
    warnings: Mutex<Vec<String>>,
    quiet: bool,
    /// Lines that must wait until no core can log an earlier one. Those of one event are in order.
    lines: Mutex<Vec<LogLine>>,
    has_lines: AtomicBool,
    /// For the log, and for the marks among the lines.
    sinks: [Option<LogSink>; 2],
    pause_request: Option<Arc<AtomicBool>>,
    interrupt: Option<Arc<AtomicBool>>,
    /// When the next checkpoint is due, in nanoseconds from `start`, or `u64::MAX`.
    deadline: AtomicU64,
    start: Instant,
}

impl Bulletin {
    /// Only the first rank speaks.
    pub fn new(cores: usize, config: &Config, speaks: bool) -> Self {
        let (cores, (warnings, lines, has_lines)) =
            ((0..cores).map(|_| CachePadded::default()).collect(), Default::default());
        Self {
            cores,
            warnings,
            quiet: config.quiet || !speaks,
            lines,
            has_lines,
            sinks: [config.log.as_ref(), config.marks.as_ref().map(|(_, sink)| sink)]
                .map(|sink| sink.filter(|_| speaks).cloned()),
            pause_request: config.watch.as_ref().filter(|_| speaks).map(|watch| Arc::clone(&watch.pause_request)),
            interrupt: config.interrupt.clone(),
            deadline: u64::MAX.into(),
            start: Instant::now(),
        }
    }

    /// Has the cores pause for a checkpoint after this long, or (`None`) never.
    pub fn pause_in(&self, wait: Option<Duration>) {
        let deadline = wait.and_then(|wait| u64::try_from(self.start.elapsed().saturating_add(wait).as_nanos()).ok());
        self.deadline.store(deadline.unwrap_or(u64::MAX), Relaxed);
    }

    /// Whether the driver might want the cores to pause, at a moment that nobody can foresee.
    pub fn may_pause(&self) -> bool {
        self.interrupt.is_some() || self.pause_request.is_some() || self.deadline.load(Relaxed) < u64::MAX
    }

    /// Whether the driver wants the cores to pause, and what for.
    pub fn pause(&self) -> Pause {
        match self.deadline.load(Relaxed) {
            _ if self.interrupt.as_ref().is_some_and(|flag| flag.load(Relaxed)) => Pause::Quit,
            deadline if deadline < u64::MAX && self.start.elapsed().as_nanos() >= deadline.into() => Pause::Save,
            _ if self.pause_request.as_ref().is_some_and(|pause_request| pause_request.load(Relaxed)) => Pause::Look,
            _ => Pause::No,
        }
    }

    pub fn has_sink(&self) -> bool {
        self.sinks.iter().any(Option::is_some)
    }

    pub fn add_lines(&self, lines: &mut Vec<LogLine>) {
        if !lines.is_empty() {
            let mut waiting = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
            waiting.append(lines);
            self.has_lines.store(true, Relaxed);
        }
    }

    /// Gives the sink the lines of the events that are `settled`, which must be the earliest ones. A meeting of the
    /// cores comes between their `add_lines` and this.
    pub fn flush_lines(&self, settled: impl Fn(Key) -> bool) {
        if !self.has_lines.load(Relaxed) {
            return;
        }
        let mut waiting = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        let mut lines: Vec<_> = waiting.extract_if(.., |line| settled(line.key())).collect();
        self.has_lines.store(!waiting.is_empty(), Relaxed);
        drop(waiting);
        lines.sort_by_key(LogLine::key);
        for (sink, of_marks) in
            self.sinks.iter().zip([false, true]).filter_map(|(sink, kind)| Some((sink.as_ref()?, kind)))
        {
            let own = lines.iter().filter(|line| line.mark().is_some() == of_marks);
            own.for_each(&mut *sink.lock().unwrap_or_else(PoisonError::into_inner));
        }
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
            if !self.quiet {
                print_line(format_args!("warning: {warning}"));
            }
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl std::fmt::Debug for Bulletin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Bulletin").field("cores", &self.cores).finish_non_exhaustive()
    }
}

/// A live view of a simulation for another thread, from [`Simulation::progress`](crate::Simulation::progress).
#[derive(Clone, Debug)]
pub struct Progress {
    pub(crate) bulletin: Arc<Bulletin>,
    pub(crate) until: Option<Time>,
}

impl Progress {
    /// About how far the simulated time has come.
    #[must_use]
    pub fn time(&self) -> Time {
        Time::from_nanos(self.bulletin.cores.iter().map(|core| core.time.load(Relaxed)).max().unwrap_or(0))
    }

    /// About how many events have run on this rank.
    #[must_use]
    pub fn events(&self) -> u64 {
        self.bulletin.cores.iter().map(|core| core.events.load(Relaxed)).sum()
    }

    /// The time set with [`Config::until`](crate::Config::until).
    #[must_use]
    pub fn until(&self) -> Option<Time> {
        self.until
    }
}
