//! The settings that a core is made with.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::rank_map::RankMap;
use super::transcript::Transcript;
use crate::faults::FaultSchedule;
use crate::network::fabric::Fabric;
use crate::trace::TraceFilter;
use crate::{Hosts, Network, Time};

/// What all cores of a run have in common.
#[derive(Clone)]
pub struct Settings {
    /// The number of cores.
    pub cores: usize,
    /// Which process has which cores.
    pub ranks: RankMap,
    /// The number of cores that run events, if the cores of each rank form a pool. They are the first ones.
    pub pool_workers: Option<usize>,
    /// The seed of every random stream.
    pub seed: u64,
    /// The seed that reorders simultaneous events.
    pub ties: Option<u64>,
    /// The simulated network.
    pub network: NetworkSettings,
    /// The network's lookahead, or the smallest fixed delay of a method if that is less. A change that all cores must
    /// learn of takes this long, so no core may be further ahead of another.
    pub lookahead: Duration,
    /// Metrics begin at this time.
    pub warm_up: Time,
    /// Whether anybody reads the log.
    pub logging: bool,
    /// The bounds on a model's use of memory and of zero-delay events.
    pub limits: Limits,
    /// Whether to keep journals throughout the run.
    pub journals: bool,
    /// Whether a core still sends to the core of an entity that it knows has retired. When a core learns of a
    /// retirement is a matter of chance, and the ideal protocol needs every run to send the same messages.
    pub keeps_addresses: bool,
    /// Whether to take samples for a [`LoadReport`](crate::engine::LoadReport), which needs journals.
    pub load_reports: bool,
    /// Where to transcribe the run, for a check.
    pub transcript: Option<Arc<Transcript>>,
    /// The entities whose [`TraceRecord`](crate::engine::TraceRecord)s go out with the log.
    pub trace: Option<Arc<TraceFilter>>,
}

/// The simulated network, and its faults at the start of a run.
#[derive(Clone, Default)]
pub struct NetworkSettings {
    /// Without a model, only the calls with a fixed delay take any time.
    pub model: Option<Arc<dyn Network>>,
    /// The lookahead of the network alone, in nanoseconds.
    pub lookahead: u64,
    /// The share of network messages that is lost.
    pub loss: f64,
    /// The most that chance adds to the delay of a network message.
    pub jitter: Duration,
    /// Whether the messages from one entity to another arrive in the order in which they have left.
    pub is_ordered: bool,
    /// The schedule of faults, if it has any.
    pub faults: Option<Arc<FaultSchedule>>,
}

/// The bounds on what a model may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The size of a method's stack, in bytes.
    pub stack_size: usize,
    /// The longest chain of events without a delay.
    pub zero_delay_events: u32,
    /// The bytes that a core may spend on journals that wait for a safe point.
    pub journal_budget: usize,
    /// Whether journals take snapshots as often as they can. Only tests set this.
    pub eager_snapshots: bool,
}

impl Settings {
    /// Whether a core belongs to this process.
    pub(crate) fn is_in_this_rank(&self, core: usize) -> bool {
        self.ranks.rank_of(core) == self.ranks.own()
    }

    /// The number of cores that run events.
    #[must_use]
    pub fn workers(&self) -> usize {
        self.pool_workers.unwrap_or(self.cores)
    }

    /// The core that runs the entities of a home while they are spread. With too few, the homes take turns, since a
    /// small model may fill only the first homes.
    #[must_use]
    pub fn worker_of(&self, home: usize) -> usize {
        home % self.workers()
    }

    /// Whether a transcript or a trace wants to know of every send.
    pub(crate) fn sees_each_send(&self) -> bool {
        self.transcript.is_some() || self.trace.is_some()
    }

    /// These settings for a core that runs no events of its own, and so has no load reports, transcript or trace.
    pub(crate) fn unobserved(self) -> Self {
        Self { pool_workers: None, load_reports: false, transcript: None, trace: None, ..self }
    }
}

impl NetworkSettings {
    /// The hosts, if the network has any.
    pub(crate) fn hosts(&self) -> Option<&Hosts> {
        self.model.as_deref()?.hosts()
    }

    /// The links and routes, if the network has any.
    pub(crate) fn fabric(&self) -> Option<&dyn Fabric> {
        self.model.as_deref()?.fabric()
    }

    /// The nanoseconds by which the flow solver's clock is ahead of the cores, if the network has a solver.
    pub(crate) fn solver_lead(&self) -> Option<u64> {
        self.fabric()?.has_solver().then_some(self.lookahead)
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("cores", &self.cores).field("seed", &self.seed).finish_non_exhaustive()
    }
}

impl fmt::Debug for NetworkSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NetworkSettings").field("lookahead", &self.lookahead).finish_non_exhaustive()
    }
}
