//! Watching and steering a run from outside its model. This is for the command line, and not an API.
//!
//! A [`Watcher`] sets its pause request, the cores pause between two instants, and the watcher is given a
//! [`PausedRun`]. So it sees all cores of all ranks at one simulated time, and can do only what a driver can do in a
//! pause.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use ges_core::engine::Step;
pub use ges_core::engine::{
    CoreSample, EntityView, MetricSummary, Outline, Query, Schedule, TraceAction, TraceFilter, TraceRecord, WaitView,
    entity_names,
};
pub use ges_core::usage::{ProcessUsage, Usage};
use ges_core::{EntityId, EntityMetrics, Result, Time};
use serde::{Deserialize, Serialize};

use crate::decisions::Decisions;
use crate::pool_usage::PoolUsage;
use crate::stopwatch::TimeSplit;

/// A run in a pause, as a watcher sees it.
pub type PausedRun<'a> = dyn RunControl + 'a;

/// Makes the live parameters that hold from a given time on.
pub type Revision<'a> = Box<dyn FnOnce(Time) -> Result<Schedule> + 'a>;

/// What a watcher can do in a pause. An outer error ends the run. An inner error is a refusal, and the run goes on.
pub trait RunControl: std::fmt::Debug {
    /// The simulated time.
    fn now(&self) -> Time;

    /// The time at which the run is to end.
    fn until(&self) -> Option<Time>;

    /// Whether the run is over, and can only be looked at.
    fn is_last(&self) -> bool;

    /// Whether a signal has asked the run to end, which it does once the watcher has left.
    fn is_interrupted(&self) -> bool;

    /// The warnings of this rank so far.
    fn warnings(&self) -> Vec<String>;

    /// The figures of all cores, and the metrics.
    fn sample(&mut self) -> Result<RunSample>;

    /// The number of entities that match, and those of them that the query asks for, in the order of their ids.
    fn entities(&mut self, query: Query) -> Result<(usize, Vec<EntityView>)>;

    /// The metrics by entity and by type so far. They have the retired entities only if the run keeps those.
    fn entity_metrics(&mut self) -> Result<Result<EntityMetrics>>;

    /// Runs one event. Returns `None` if there is none before the driver is to have control again.
    fn step(&mut self) -> Result<Option<Step>>;

    /// Moves an entity with its family.
    fn migrate(&mut self, entity: EntityId, core: usize) -> Result<Result<()>>;

    /// Runs what is left of the current instant, and writes a checkpoint.
    fn checkpoint(&mut self, path: &Path) -> Result<Result<()>>;

    /// As `change`, with the closure in a box so that the trait can be used as an object.
    fn change_boxed(&mut self, settings: &[String], revise: Revision<'_>) -> Result<Result<Time>>;

    /// Ends the run at the first time at which nothing has run, as if that had been its `until`. Returns that time.
    fn stop(&mut self) -> Result<Time>;
}

impl PausedRun<'_> {
    /// Changes live parameters, from the first time at which nothing has run. Returns that time. `revise` does on
    /// this rank what [`Watcher::revise`] does on the others.
    pub fn change(
        &mut self,
        settings: &[String],
        revise: impl FnOnce(Time) -> Result<Schedule>,
    ) -> Result<Result<Time>> {
        self.change_boxed(settings, Box::new(revise))
    }
}

/// Watches a run, and may steer it. Every rank has a watcher.
pub trait Watcher: Send {
    /// Called on rank 0 at the start of each call that runs events, in each pause, and at the end. Returns the
    /// simulated time of the next visit, which comes sooner if a pause is requested.
    ///
    /// # Errors
    ///
    /// An error from `run` that ends the run.
    fn visit(&mut self, run: &mut PausedRun<'_>) -> Result<Time>;

    /// Called on the other ranks when rank 0 changes live parameters. Returns the live parameters with these further
    /// `settings` from a time on.
    ///
    /// # Errors
    ///
    /// If the settings are refused.
    fn revise(&mut self, from: Time, settings: &[String]) -> Result<Schedule>;
}

/// A watcher, as [`watch`](crate::ConfigInternals::watch) takes it.
#[derive(Clone)]
pub struct Watch {
    /// The watcher.
    pub watcher: Arc<Mutex<dyn Watcher>>,
    /// While this flag is set, the cores pause at their next chance. The watcher clears it.
    pub pause_request: Arc<AtomicBool>,
    /// Whether the watcher may hold the run and write checkpoints, which takes journals. Its visits then do not count
    /// as run time.
    pub steers: bool,
}

impl std::fmt::Debug for Watch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Watch").field("steers", &self.steers).finish_non_exhaustive()
    }
}

/// A whole run at one moment.
#[derive(Clone, Debug)]
pub struct RunSample {
    /// The simulated time.
    pub now: Time,
    /// The real time that the run has taken.
    pub wall: std::time::Duration,
    /// The events so far, with those before a checkpoint.
    pub events: u64,
    /// The figures of each core.
    pub cores: Vec<WorkerSample>,
    /// The resource usage of each rank's process.
    pub ranks: Vec<ProcessUsage>,
    /// The model's metrics so far.
    pub metrics: BTreeMap<String, MetricSummary>,
}

/// The figures of one core.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerSample {
    /// The state of the core's engine.
    pub sample: CoreSample,
    /// How the core has spent its real time.
    pub time: TimeSplit,
    /// The resource usage of the thread that runs the core.
    pub usage: Option<Usage>,
    /// The number of epochs that the core has run, each of which ends at a barrier.
    pub barriers: u64,
    /// The core's use of its pool, if it is one of the workers of a pool.
    pub pool: Option<PoolUsage>,
    /// The number of its operations on memory that the cores of its rank share, apart from spinning.
    pub shared_operations: u64,
    /// The number of events that the core has received from other cores.
    pub received: u64,
    /// What the core has sent, by the core that it went to. Channels that were never used are left out.
    pub channels: Vec<(usize, Channel)>,
    /// What the core's protocol has counted.
    pub protocol: ProtocolSample,
}

/// What one core's part in a protocol has counted.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ProtocolSample {
    /// The decisions of the protocol `probabilistic`.
    pub decisions: Decisions,
    /// The time before which the core's events were last known to be safe. `None` if the core depends on no other.
    pub safe_time: Option<Time>,
}

/// What one core has sent to another, speculative events too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    /// The number of events.
    pub events: u64,
    /// The number of batches that carried those events.
    pub batches: u64,
    /// The number of signals that went without events.
    pub null_messages: u64,
    /// The number of null messages that were due, and were left out since they would have promised nothing new.
    pub filtered_null_messages: u64,
    /// The number of times that the sender has had to wait for a promise of the receiver.
    pub waits: u64,
    /// The number of cancellations of speculative events.
    pub anti_messages: u64,
}
