//! How a simulation is run.

pub(crate) mod groups;
pub(crate) mod internal;

use std::any::Any;
use std::fmt;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ges_core::engine::{CheckerFactory, fixed_lookahead, has_durations};
use ges_core::{Fact, Fault, LogLine, Lookahead, Network, Result, Time, Value};
use groups::{Checkpoints, Cluster, Experiment, Limits, Output};

use crate::choices::{ExecutorKind, Heuristic, Placement, Protocol};
use crate::cluster::MOST_CORES;
use crate::executor::lock_step::LockStep;
use crate::placement::initial::Dealing;
use crate::protocol::{ProtocolOptions, Recordings, RiskRule};

/// The settings of a [`Simulation`](crate::Simulation).
///
/// The network with its faults, the seeds, `until`, the warm-up and the live parameters are part of the experiment. The
/// others only say how it is run, and cannot change its result.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) experiment: Experiment,
    pub(crate) output: Output,
    /// The number of cores on each rank.
    pub(crate) cores: usize,
    pub(crate) executor: ExecutorKind,
    pub(crate) lock_step: Option<LockStep>,
    pub(crate) protocol: Protocol,
    pub(crate) speculate: bool,
    pub(crate) null_timeout: Duration,
    pub(crate) risk_rule: RiskRule,
    pub(crate) recordings: Recordings,
    pub(crate) placement: Placement,
    pub(crate) limits: Limits,
    pub(crate) checkpoints: Checkpoints,
    pub(crate) cluster: Cluster,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            experiment: Experiment::default(),
            output: Output::default(),
            cores: 1,
            executor: ExecutorKind::default(),
            lock_step: None,
            protocol: Protocol::default(),
            speculate: false,
            null_timeout: Duration::from_micros(20),
            risk_rule: RiskRule::default(),
            recordings: Recordings::default(),
            placement: Placement::default(),
            limits: Limits::default(),
            checkpoints: Checkpoints::default(),
            cluster: Cluster::default(),
        }
    }
}

impl Config {
    /// The network that gives calls their delay. Without one they have none.
    pub fn network(mut self, network: impl Network) -> Self {
        self.experiment.network = Some(Arc::new(network));
        self
    }

    /// The seed of all random streams. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.experiment.seed = seed;
        self
    }

    /// Ends the run: events before this time run, and those at it or later do not.
    pub fn until(mut self, end: Time) -> Self {
        self.experiment.until = Some(end);
        self
    }

    /// Leaves out of the metrics what happens before this time. Gauges keep their levels.
    pub fn warm_up(mut self, end: Time) -> Self {
        self.experiment.warm_up = end;
        self
    }

    /// The share of calls and replies that the network loses, from 0, the default, to 1.
    pub fn loss(mut self, share: f64) -> Self {
        self.experiment.loss = share;
        self
    }

    /// Adds a uniformly random time, up to `most`, to the delay of each call and reply that crosses the network.
    pub fn jitter(mut self, most: Duration) -> Self {
        self.experiment.jitter = most;
        self
    }

    /// Has the calls and replies from one entity to another arrive in the order in which they leave, as on one TCP connection.
    ///
    /// A message then waits for an earlier one that jitter, its size or a fault has held up. One that is lost holds up the later
    /// ones until it would have arrived, and is not sent again.
    pub fn ordered(mut self, is_ordered: bool) -> Self {
        self.experiment.is_ordered = is_ordered;
        self
    }

    /// The schedule of faults, of up to 1,000: `config.faults(["crash Node#3 at 1s for 200ms".parse()?])`.
    pub fn faults(mut self, faults: impl IntoIterator<Item = Fault>) -> Self {
        self.experiment.faults = faults.into_iter().collect();
        self
    }

    /// Adds a checker of the values of type `T` that entities [`emit`](ges_core::emit).
    ///
    /// `check` gets each in event order, with a `state` that it keeps for the run. Its error or its panic ends the run as of the
    /// event that has emitted the value. It runs outside any entity, and must depend on nothing but its arguments.
    pub fn checker<S: Value + Clone + Sync, T: Value>(
        mut self,
        state: S,
        check: impl Fn(&mut S, Fact<'_, T>) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.experiment.checkers.push(CheckerFactory::new(state, check));
        self
    }

    /// Orders the senders of simultaneous events by this seed, instead of by their ids. The calls of one sender stay
    /// in order. If that changes a model's result, the result depends on an accident of numbering.
    pub fn reorder_ties(mut self, seed: u64) -> Self {
        self.experiment.ties = Some(seed);
        self
    }

    /// What `live` reads from this time on, until a later call gives another value of the same type.
    pub fn live(mut self, from: Time, parameters: impl Any + Send + Sync) -> Self {
        self.experiment.live.add(from, Arc::new(parameters));
        self
    }

    /// Gives each line of `log!` to `sink`, in event order, instead of printing it to standard error.
    pub fn log(mut self, sink: impl FnMut(&LogLine) + Send + 'static) -> Self {
        self.output.log = Some(Arc::new(Mutex::new(sink)));
        self
    }

    /// Turns the log off. Its lines are then not even formatted.
    pub fn no_log(mut self) -> Self {
        self.output.log = None;
        self
    }

    /// Has the outcome give the [metrics by entity and by type](crate::Outcome::entity_metrics). That takes memory for
    /// each entity that has measured anything, even after it has retired.
    pub fn entity_metrics(mut self, keep: bool) -> Self {
        self.output.entity_metrics = keep;
        self
    }

    /// The number of event cores: from 1, the default, to 1,024. Under MPI, this rank has this many. Each is a thread,
    /// which [`Protocol::Auto`] uses only where that pays.
    pub fn cores(mut self, cores: usize) -> Self {
        self.cores = cores;
        self
    }

    /// As many [cores](Self::cores) as there are CPUs that the process may use.
    pub fn auto_cores(self) -> Self {
        self.cores(ges_core::usage::usable_cpus().min(MOST_CORES))
    }

    /// How the cores synchronise their clocks.
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocol = protocol;
        self
    }

    /// Lets [`Protocol::Auto`] run events optimistically where the model has little or no lookahead. It is off by
    /// default.
    ///
    /// States and arguments then pass through serde, and a method may run several times, so it must do no I/O and touch
    /// nothing outside its entity. Naming an optimistic protocol allows that too.
    pub fn speculate(mut self, allow: bool) -> Self {
        self.speculate = allow;
        self
    }

    /// The real time of silence after which `timeout` and `hybrid` send a core a null message, up to 1 s. The default
    /// is 20 µs.
    pub fn null_timeout(mut self, timeout: Duration) -> Self {
        self.null_timeout = timeout;
        self
    }

    /// How [`Protocol::Probabilistic`] estimates the risk of a rollback.
    pub fn heuristic(mut self, heuristic: Heuristic) -> Self {
        self.risk_rule.heuristic = heuristic;
        self
    }

    /// The greatest risk of a rollback at which [`Protocol::Probabilistic`] runs an event, from 0 to 1. The default is 0.05.
    pub fn risk(mut self, threshold: f64) -> Self {
        self.risk_rule.threshold = threshold;
        self
    }

    /// Whether and how entities move between cores.
    pub fn placement(mut self, placement: Placement) -> Self {
        self.placement = placement;
        self
    }

    /// The stack of each running or suspended call, from 16 KiB to 1 GiB. The default is 256 KiB.
    ///
    /// Only the part that a call touches takes memory.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.limits.stack_size = bytes;
        self
    }

    /// How many events may cause one another with no time passing before that counts as an endless loop.
    /// The default is 10 million.
    pub fn zero_delay_limit(mut self, events: u32) -> Self {
        self.limits.zero_delay_limit = events;
        self
    }

    /// The memory, over all cores, for the journals of entities that stay suspended for long. The default is 1 GiB.
    ///
    /// An entity whose journal does not fit can neither move, nor be in a checkpoint, nor run optimistically until
    /// nothing is suspended in it, and a warning says so.
    pub fn journal_budget(mut self, bytes: usize) -> Self {
        self.limits.journal_budget = bytes;
        self
    }

    /// Keeps journals under any placement, so that [`Simulation::checkpoint`](crate::Simulation::checkpoint) can store
    /// suspended calls.
    pub fn journals(mut self, keep: bool) -> Self {
        self.checkpoints.journals = keep;
        self
    }

    /// Writes a checkpoint to this file [now and then](Self::checkpoint_every), at an [interrupt](Self::interrupt), and
    /// at the end of the run. That takes journals. A checkpoint that fails gives a warning, and the run goes on.
    pub fn checkpoint(mut self, path: impl Into<PathBuf>) -> Self {
        self.checkpoints.path = Some(path.into());
        self
    }

    /// The real time between two [checkpoints](Self::checkpoint), or as long as the last took if that is more. The
    /// default is 10 minutes.
    pub fn checkpoint_every(mut self, interval: Duration) -> Self {
        self.checkpoints.interval = interval;
        self
    }

    /// Once this flag is set, on any rank, the run writes its [checkpoint](Self::checkpoint) and ends with
    /// [`ErrorKind::Interrupted`](ges_core::ErrorKind::Interrupted). A signal handler may set it.
    pub fn interrupt(mut self, flag: Arc<AtomicBool>) -> Self {
        self.checkpoints.interrupt = Some(flag);
        self
    }

    /// Keeps warnings off standard error. They are still in the [`Outcome`](crate::Outcome).
    pub fn quiet(mut self, quiet: bool) -> Self {
        self.output.quiet = quiet;
        self
    }

    /// Under MPI: the memory that each rank may spend on the final states of all ranks. The default is 64 MiB.
    ///
    /// The entities of each type are fetched for the [`Outcome`](crate::Outcome), the smallest types first, while they
    /// fit.
    pub fn outcome_budget(mut self, bytes: usize) -> Self {
        self.limits.outcome_budget = bytes;
        self
    }

    /// Keeps the simulation in this process, even if that is one of several ranks. Each rank can then run a simulation
    /// of its own.
    pub fn standalone(mut self, standalone: bool) -> Self {
        self.cluster.standalone = standalone;
        self
    }

    pub(crate) fn dealing(&self) -> Dealing {
        if self.protocol == Protocol::Probabilistic { Dealing::InTurn } else { Dealing::Runs }
    }

    /// Whether a checkpoint may be written that a program is to resume from.
    pub(crate) fn may_save(&self) -> bool {
        self.checkpoints.path.is_some() || self.output.watch.as_ref().is_some_and(|watch| watch.steers)
    }

    /// Whether barriers come at times that differ from run to run, which the ideal protocol cannot follow.
    pub(crate) fn is_irregular(&self) -> bool {
        self.placement != Placement::Static
            || self.checkpoints.path.is_some()
            || self.checkpoints.interrupt.is_some()
            || self.output.watch.is_some()
    }

    /// Whether the network has a solver of flows, which cannot be rolled back.
    pub(crate) fn has_solver(&self) -> bool {
        self.experiment.network.as_ref().and_then(|network| network.fabric()).is_some_and(|fabric| fabric.has_solver())
    }

    /// Whether the user has allowed optimistic execution.
    pub(crate) fn asks_to_speculate(&self) -> bool {
        self.protocol.is_optimistic() || self.protocol == Protocol::Auto && self.speculate
    }

    /// Whether the run could speculate, but the user has not allowed that.
    pub(crate) fn could_opt_in_to_speculation(&self) -> bool {
        !self.asks_to_speculate() && !self.has_solver()
    }

    /// Whether events may run speculatively. A transcript or a flow solver cannot be rolled back, and `auto` speculates
    /// only if every entity's state is sure to survive a rollback.
    pub(crate) fn may_speculate(&self) -> bool {
        self.asks_to_speculate()
            && self.output.transcript.is_none()
            && !self.has_solver()
            && (self.protocol != Protocol::Auto || ges_core::engine::obstacle_to_rollback().is_none())
    }

    /// Whether the cores of a rank are to lend each other events, if the model has the lookahead or the durations for it.
    pub(crate) fn wants_pool(&self, has_threads: bool) -> bool {
        let suits_auto: bool = self.placement == Placement::Static && !self.may_speculate();
        has_threads && (self.protocol == Protocol::Horizon || self.protocol == Protocol::Auto && suits_auto)
    }

    /// Whether the cores are a pool that can gather, in a run with this many `cores` on all ranks together.
    pub(crate) fn regroups(&self, cores: usize) -> bool {
        // Durations count as lookahead only among the events of one core.
        let gains: bool = self.protocol == Protocol::Auto || has_durations() || self.limits.eager_pool;
        self.wants_pool(cores > 1) && self.placement == Placement::Static && cores == self.cores && gains
    }

    /// The settings that the protocols depend on, for a run with this many `cores` on all ranks together.
    pub(crate) fn protocol_options(&self, cores: usize) -> ProtocolOptions {
        let has_hosts: bool = self.experiment.network.as_ref().is_some_and(|network| network.hosts().is_some());
        ProtocolOptions {
            protocol: self.protocol,
            null_timeout: self.null_timeout,
            risk_rule: self.risk_rule,
            may_speculate: self.may_speculate(),
            // Core 0 may take all entities only if neither the model nor their hosts decide where they are, and if
            // they are in one process already, so that they are sure to fit into its memory.
            may_gather: self.placement == Placement::Static && !has_hosts && cores == self.cores,
            regroups: self.regroups(cores),
            is_irregular: self.is_irregular(),
            recordings: self.recordings.clone(),
        }
    }

    pub(crate) fn network_lookahead(&self) -> Lookahead {
        self.experiment.network.as_ref().map_or_else(
            || Lookahead::new(Duration::ZERO, "calls that take no time, since no network is set"),
            |network| network.lookahead(),
        )
    }

    pub(crate) fn lookahead(&self) -> Lookahead {
        let network = self.network_lookahead();
        fixed_lookahead().filter(|fixed| fixed.delay() < network.delay()).unwrap_or(network)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("lookahead", &self.lookahead())
            .field("seed", &self.experiment.seed)
            .field("until", &self.experiment.until)
            .field("cores", &self.cores)
            .field("protocol", &self.protocol)
            .field("placement", &self.placement)
            .finish_non_exhaustive()
    }
}
