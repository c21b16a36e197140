//! What a run shows of itself while it is going: progress and warnings.

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use crossbeam::utils::CachePadded;
use ges_core::Time;
use ges_core::engine::Stats;

#[derive(Debug, Default)]
struct Gauges {
    events: AtomicU64,
    time: AtomicU64,
}

#[derive(Debug)]
pub(crate) struct Monitor {
    cores: Vec<CachePadded<Gauges>>,
    warnings: Mutex<Vec<String>>,
    quiet: bool,
}

impl Monitor {
    pub fn new(cores: usize, quiet: bool) -> Self {
        Self { cores: (0..cores).map(|_| CachePadded::default()).collect(), warnings: Mutex::default(), quiet }
    }

    pub fn publish(&self, core: usize, stats: &Stats) {
        self.cores[core].events.store(stats.events, Relaxed);
        self.cores[core].time.store(stats.last_event.as_nanos(), Relaxed);
    }

    /// Keeps and prints a warning, unless the same was given before.
    pub fn warn(&self, warning: &str) {
        let mut warnings = self.warnings.lock().unwrap_or_else(PoisonError::into_inner);
        if warnings.iter().all(|known| known != warning) {
            warnings.push(warning.to_owned());
            if !self.quiet {
                // A closed standard error is no reason to end a run.
                let _ = writeln!(std::io::stderr(), "warning: {warning}");
            }
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// A live view of a simulation for another thread, from [`Simulation::progress`](crate::Simulation::progress).
#[derive(Clone, Debug)]
pub struct Progress {
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) until: Option<Time>,
}

impl Progress {
    /// About how far the simulated time has come.
    #[must_use]
    pub fn time(&self) -> Time {
        Time::from_nanos(self.monitor.cores.iter().map(|core| core.time.load(Relaxed)).max().unwrap_or(0))
    }

    /// About how many events have run.
    #[must_use]
    pub fn events(&self) -> u64 {
        self.monitor.cores.iter().map(|core| core.events.load(Relaxed)).sum()
    }

    /// The time set with [`Config::until`](crate::Config::until).
    #[must_use]
    pub fn until(&self) -> Option<Time> {
        self.until
    }
}
