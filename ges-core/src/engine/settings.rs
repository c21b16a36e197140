//! What a core is made with.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{TraceFilter, Transcript};
use crate::{Network, Time};

/// What all cores of a run have in common.
#[derive(Clone)]
pub struct Settings {
    /// The number of cores.
    pub cores: usize,
    /// The number of this process among those that share the cores equally, and how many they are.
    pub rank: (usize, usize),
    /// The seed of every random stream.
    pub seed: u64,
    /// The seed that reorders simultaneous events.
    pub ties: Option<u64>,
    /// Without one, only calls with a fixed delay have any.
    pub network: Option<Arc<dyn Network>>,
    /// That of the network, or the smallest fixed delay of a method. A change that all cores must hear of takes this
    /// long, so no core may be further ahead of another.
    pub lookahead: Duration,
    /// That of the network alone, in nanoseconds.
    pub network_lookahead: u64,
    /// The share of network messages that is lost, at the start.
    pub loss: f64,
    /// The most that chance adds to the delay of a network message.
    pub jitter: Duration,
    /// Metrics begin at this time.
    pub warm_up: Time,
    /// Whether anybody reads the log.
    pub logging: bool,
    /// The size of a method's stack, in bytes.
    pub stack_size: usize,
    /// The longest chain of events without a delay.
    pub zero_delay_limit: u32,
    /// How many bytes a core may spend on journals that wait for a safe point.
    pub journal_budget: usize,
    /// Whether to keep journals throughout.
    pub journals: bool,
    /// Whether a core still sends to the core of an entity that it knows has retired. When it hears of that is a matter
    /// of chance, and the ideal protocol needs every run to send the same.
    pub keeps_addresses: bool,
    /// Whether to take samples for a [`LoadReport`](super::LoadReport). That needs journals.
    pub load_reports: bool,
    /// Where to transcribe the run, for a check.
    pub transcript: Option<Arc<Transcript>>,
    /// Whose [`TraceRecord`](super::TraceRecord)s to put out with the log.
    pub trace: Option<Arc<TraceFilter>>,
}

impl Settings {
    /// Whether a core is one of this process.
    pub(super) fn is_in_this_rank(&self, core: usize) -> bool {
        let (rank, ranks) = self.rank;
        core / (self.cores / ranks) == rank
    }

    pub(super) fn sees_each_send(&self) -> bool {
        self.transcript.is_some() || self.trace.is_some()
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("cores", &self.cores).field("seed", &self.seed).finish_non_exhaustive()
    }
}
