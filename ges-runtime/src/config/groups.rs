//! The groups of settings that make up a `Config`.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ges_core::engine::{CheckerFactory, CostTrace, Observation, Schedule, TraceFilter, Transcript};
use ges_core::{Fault, LogLine, Network, Time};

use crate::cluster::Wire;
#[cfg(feature = "pool")]
use crate::leases::Leasing;
use crate::placement::initial::SetupOutline;
use crate::report::{LogSink, print_line};
use crate::watch::Watch;

/// The settings that decide the result of a run.
#[derive(Clone, Default)]
pub(crate) struct Experiment {
    pub network: Option<Arc<dyn Network>>,
    pub seed: u64,
    pub until: Option<Time>,
    pub warm_up: Time,
    pub loss: f64,
    pub jitter: Duration,
    /// The seed that orders the senders of simultaneous events.
    pub ties: Option<u64>,
    pub live: Schedule,
    pub is_ordered: bool,
    pub faults: Vec<Fault>,
    pub checkers: Vec<CheckerFactory>,
}

/// What a run shows of itself, and to whom.
#[derive(Clone)]
pub(crate) struct Output {
    pub log: Option<LogSink>,
    pub trace: Option<(Arc<TraceFilter>, LogSink)>,
    pub watch: Option<Watch>,
    pub transcript: Option<Arc<Transcript>>,
    pub cost_tracing: Option<CostTracing>,
    pub observing: Option<Observing>,
    pub entity_metrics: bool,
    pub quiet: bool,
}

/// Where a run on one core leaves what its analysis needs.
#[derive(Clone)]
pub(crate) struct CostTracing {
    pub most_events: usize,
    pub trace: Arc<Mutex<CostTrace>>,
    pub setups: Arc<Mutex<Vec<SetupOutline>>>,
}

/// Where a run of a search leaves what was seen of it.
#[derive(Clone)]
pub(crate) struct Observing {
    pub destination: Arc<Mutex<Observation>>,
    /// The number of events after which all are recorded.
    pub record_from: u64,
}

impl Default for Output {
    fn default() -> Self {
        let log: LogSink = Arc::new(Mutex::new(|line: &LogLine| print_line(line)));
        Self {
            log: Some(log),
            trace: None,
            watch: None,
            transcript: None,
            cost_tracing: None,
            observing: None,
            entity_metrics: false,
            quiet: false,
        }
    }
}

/// The bounds on memory, and on chains of events that take no time.
#[derive(Clone)]
pub(crate) struct Limits {
    pub stack_size: usize,
    pub zero_delay_limit: u32,
    pub journal_budget: usize,
    pub eager_snapshots: bool,
    pub eager_pool: bool,
    pub ignores_busy_cpus: bool,
    pub outcome_budget: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            stack_size: 256 << 10,
            zero_delay_limit: 10_000_000,
            journal_budget: 1 << 30,
            eager_snapshots: false,
            eager_pool: false,
            ignores_busy_cpus: false,
            outcome_budget: 64 << 20,
        }
    }
}

/// When and where checkpoints are written.
#[derive(Clone)]
pub(crate) struct Checkpoints {
    pub path: Option<PathBuf>,
    pub interval: Duration,
    /// Whether journals are kept even if no other setting needs them.
    pub journals: bool,
    pub interrupt: Option<Arc<AtomicBool>>,
    pub notes: Option<Arc<dyn Fn(bool) -> String + Send + Sync>>,
}

impl Default for Checkpoints {
    fn default() -> Self {
        Self { path: None, interval: Duration::from_secs(600), journals: false, interrupt: None, notes: None }
    }
}

/// How a simulation joins the other ranks.
#[derive(Clone, Default)]
pub(crate) struct Cluster {
    /// Whether the simulation stays in this process, even if a launcher has started several.
    pub standalone: bool,
    /// A wire to use in place of MPI.
    pub wire: Option<Arc<dyn Wire>>,
    /// The pool of machines that runs the events, if one does.
    #[cfg(feature = "pool")]
    pub leasing: Option<Leasing>,
    /// Further values that must be the same on all ranks, each with its name.
    pub facts: Vec<(String, String)>,
}
