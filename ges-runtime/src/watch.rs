//! Watching and steering a run from outside its model. This is for the command line, and not an API.
//!
//! A [`Watcher`] rings its bell, the cores pause between two instants, and it is given a [`PausedRun`]. So it sees all cores
//! of all ranks at one simulated time, and whatever it does there is what a driver could do in a pause.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

pub use ges_core::engine::{
    CoreSample, EntityView, MetricSummary, Outline, Query, Schedule, TraceAction, TraceFilter, TraceRecord, WaitView,
    entity_names,
};
pub use ges_core::usage::{ProcessUsage, Usage};
use ges_core::{Result, Time};
use serde::{Deserialize, Serialize};

use crate::TimeSplit;
pub use crate::simulation::watching::PausedRun;

/// Every rank has one.
pub trait Watcher: Send {
    /// On rank 0: at the start of each call that runs events, in each pause, and at the end. Returns the simulated time
    /// at which to be visited again, if the bell does not ring before.
    ///
    /// # Errors
    ///
    /// Those of the desk that end the run.
    fn visit(&mut self, desk: &mut PausedRun<'_>) -> Result<Time>;

    /// On the other ranks, for [`PausedRun::change`]: the live parameters with these further `settings` from a time on.
    ///
    /// # Errors
    ///
    /// If the settings are refused.
    fn revise(&mut self, from: Time, settings: &[String]) -> Result<Schedule>;
}

/// A watcher, as [`watch`](crate::ConfigInternals::watch) takes it.
#[derive(Clone)]
pub struct Watch {
    /// Who watches.
    pub watcher: Arc<Mutex<dyn Watcher>>,
    /// While it is set, the cores want to pause. The watcher clears it.
    pub pause_request: Arc<AtomicBool>,
    /// Whether it may hold the run and write checkpoints, which takes journals. Its visits then do not count as run
    /// time.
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
    /// Each core.
    pub cores: Vec<WorkerSample>,
    /// Each rank's process.
    pub ranks: Vec<ProcessUsage>,
    /// The model's metrics so far.
    pub metrics: BTreeMap<String, MetricSummary>,
}

/// One core.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerSample {
    /// Its engine.
    pub sample: CoreSample,
    /// Its real time.
    pub time: TimeSplit,
    /// Its thread.
    pub usage: Option<Usage>,
    /// The meetings that it has been to.
    pub barriers: u64,
    /// The events that it has received from other cores.
    pub received: u64,
    /// What it has sent, by the core that it went to. Channels that were never used are left out.
    pub channels: Vec<(usize, Channel)>,
}

/// What one core has sent to another, tentative events too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    /// Events.
    pub events: u64,
    /// The batches that they went in.
    pub batches: u64,
    /// Signals that went without events.
    pub null_messages: u64,
    /// Cancellations of tentative events.
    pub anti_messages: u64,
}
