//! The ways to run a model, none of which may change its result.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use ges::prelude::*;
use ges::{Contention, Ending, EntityMetrics, ErrorKind, Heuristic, LeaseUsage, LogLine, Metrics};
use ges_runtime::cluster::{Wire, in_memory};
use ges_runtime::watch::TraceFilter;
use ges_runtime::{ConfigInternals, ExecutorKind, LockStep};

use crate::seeds::{Dice, Tally, dice, pick};
use crate::watcher::watch;
use crate::workers::Workers;

/// A run takes less than a second on idle CPUs.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// A model that can be run any number of times.
pub trait Experiment: Clone + Send + 'static {
    type Proxy: Proxy;

    /// The settings that are part of the model.
    fn config(&self) -> Config;

    /// Sets the model up, and returns the entities that the driver may move.
    fn build(&self) -> Vec<Self::Proxy>;
}

#[derive(Clone, Copy, Debug)]
pub struct Way {
    /// The number of ranks. Several ranks talk through a wire in memory, which delays and interleaves their channels at
    /// random.
    pub ranks: usize,
    /// The number of cores on each rank. In every other way with several ranks and threads, one rank has two more.
    pub cores: usize,
    pub executor: ExecutorKind,
    pub protocol: Protocol,
    pub placement: Placement,
    /// Whether `auto` may speculate.
    pub speculates: bool,
    /// Whether a pool, if the run has one, lends all that it can and regroups at random.
    pub eager_pool: bool,
    /// Whether `probabilistic` runs an event whatever its risk.
    pub takes_every_risk: bool,
    /// Whether a pool of machines in memory runs the events, with the cores as its units.
    pub is_leased: bool,
    /// The seed of the wire, and of the driver's pauses, steps and moves.
    pub seed: u64,
    /// Whether the driver pauses the run, steps it and moves entities at random.
    pub intervenes: bool,
    /// Whether the run goes on from checkpoints, on other cores. Those are either written by a driver that intervenes,
    /// or at an interrupt that comes at some line of the log.
    pub restarts: bool,
    /// Whether a watcher samples the run and intervenes in it.
    pub watched: bool,
    /// Whether the run makes trace records.
    pub traced: bool,
    /// Whether a run with one core shares its thread with all other such runs of the tests.
    pub in_lock_step: bool,
}

impl Way {
    pub const PLAIN: Self = Self {
        ranks: 1,
        cores: 1,
        executor: ExecutorKind::Threads,
        protocol: Protocol::Auto,
        placement: Placement::Static,
        speculates: false,
        eager_pool: false,
        takes_every_risk: false,
        is_leased: false,
        seed: 0,
        intervenes: false,
        restarts: false,
        watched: false,
        traced: false,
        in_lock_step: false,
    };

    pub fn random(ranks: usize, cores: usize, dice: &mut Dice) -> Self {
        let placement = pick(
            dice,
            &[
                Placement::Static,
                Placement::Manual,
                Placement::Dynamic,
                Placement::Shuffle,
                Placement::Shuffle,
                Placement::Shuffle,
            ],
        );
        let optimistic = [Protocol::TimeWarp, Protocol::Btb, Protocol::Probabilistic];
        let among = if dice.random_bool(0.3) { &optimistic } else { Protocol::ALL };
        let protocol = pick(dice, among);
        let placement = if protocol == Protocol::Ideal { Placement::Static } else { placement };
        // A lone core that does not shuffle would only repeat the plain run.
        let intervenes = dice.random_bool(0.5) || ranks * cores == 1 && placement != Placement::Shuffle;
        Self {
            ranks,
            cores,
            executor: ExecutorKind::Threads,
            protocol,
            placement,
            speculates: protocol == Protocol::Auto && dice.random_bool(0.5),
            eager_pool: cores != 8,
            takes_every_risk: false,
            is_leased: false,
            seed: dice.random(),
            intervenes,
            restarts: protocol != Protocol::Ideal && dice.random_bool(0.3),
            watched: dice.random_bool(0.25),
            traced: false,
            in_lock_step: false,
        }
    }

    /// A way in which several cores share one thread, under a protocol that lets them.
    pub fn on_one_thread(cores: usize, dice: &mut Dice) -> Self {
        let way = Self::random(1, cores, dice);
        let protocol = pick(dice, &[Protocol::Window, Protocol::Btb]);
        Self { executor: ExecutorKind::Single, protocol, speculates: false, ..way }
    }

    /// A way with an eager pool. Most such ways have static placement, under which the pool also regroups.
    pub fn pooled(ranks: usize, cores: usize, dice: &mut Dice) -> Self {
        let way = Self::random(ranks, cores, dice);
        let protocol = pick(dice, &[Protocol::Auto, Protocol::Horizon]);
        let placement =
            if protocol == Protocol::Auto || dice.random_bool(0.5) { Placement::Static } else { way.placement };
        Self { protocol, placement, speculates: false, eager_pool: true, ..way }
    }

    /// A way under `probabilistic` with no threshold. With one, that protocol seldom rolls back.
    pub fn with_every_risk(seed: u64) -> Self {
        let way = Self::random(1, 3, &mut dice(seed.rotate_left(32)));
        Self { protocol: Protocol::Probabilistic, speculates: false, takes_every_risk: true, ..way }
    }

    /// A way on a pool of machines.
    pub fn leased(units: usize, dice: &mut Dice) -> Self {
        let way = Self::random(1, units, dice);
        let protocol = pick(dice, &[Protocol::Window, Protocol::TimeWarp]);
        Self { is_leased: true, protocol, placement: Placement::Static, speculates: false, ..way }
    }

    /// One way for each of several numbers of ranks and cores, one for the executor `single`, one with a pool of threads, and
    /// one on a pool of machines.
    pub fn others(seed: u64) -> Vec<Self> {
        let dice = &mut dice(!seed);
        let layouts = [(1, 1), (1, 2), (1, 3), (1, 8), (3, 1), (2, 2)];
        let mut ways = Vec::from(layouts.map(|(ranks, cores)| Self::random(ranks, cores, dice)));
        ways.push(Self::on_one_thread(pick(dice, &[2, 3, 8]), dice));
        let (ranks, cores) = pick(dice, &[(1, 2), (1, 2), (1, 3), (1, 5), (2, 2)]);
        ways.push(Self::pooled(ranks, cores, dice));
        ways.push(Self::leased(pick(dice, &[1, 2, 3, 3, 5]), dice));
        ways
    }

    pub fn is_optimistic(&self) -> bool {
        matches!(self.protocol, Protocol::TimeWarp | Protocol::Btb | Protocol::Probabilistic)
    }

    /// Whether the protocol always keeps time through null messages. `auto` does so only now and then.
    pub fn sends_null_messages(&self) -> bool {
        let has_windows =
            matches!(self.protocol, Protocol::Auto | Protocol::Window | Protocol::Ideal | Protocol::Horizon);
        !self.is_optimistic() && !has_windows
    }
}

/// All of an [`Outcome`] that follows from the model alone.
#[derive(Debug, PartialEq)]
pub struct Summary {
    pub digest: u64,
    pub events: u64,
    pub end_time: Time,
    pub ending: Ending,
    pub entities: usize,
    pub lost_messages: u64,
    pub contention: Vec<Contention>,
    pub still_waiting: Vec<(String, u64)>,
    pub metrics: Metrics,
    pub entity_metrics: Option<EntityMetrics>,
    pub sometimes: std::collections::BTreeMap<String, bool>,
    /// A hash of the facts in their order, if the model has a checker for that.
    pub facts: Option<u64>,
}

pub struct Run {
    pub log: Vec<LogLine>,
    pub trace: Vec<LogLine>,
    pub result: ges::Result<Summary>,
    pub migrated_stacks: u64,
    pub remote_events: u64,
    pub null_messages: u64,
    pub lent_events: u64,
    pub regroupings: u64,
    pub balancings: u64,
    pub rollbacks: u64,
    pub rolled_back_stacks: u64,
    /// The number of events before the last checkpoint that the run went on from.
    pub restored_events: u64,
    pub leases: LeaseUsage,
}

impl Run {
    #[track_caller]
    pub fn assert_same_as(&self, plain: &Self, context: &str) {
        let context = format!("{context}, which ended with {:?}", self.result.as_ref().map(|summary| summary.ending));
        assert_same_lines(&self.log, &plain.log, &context);
        assert_same_lines(&self.trace, &plain.trace, &context);
        assert_eq!(self.result, plain.result, "{context}");
    }

    /// Checks that the run has used no mechanism that its way does not allow.
    #[track_caller]
    fn assert_allowed_by(&self, way: Way, context: &str) {
        if !way.is_optimistic() && !way.speculates {
            assert_eq!(self.rollbacks, 0, "{context}: rollbacks");
            assert_eq!(self.rolled_back_stacks, 0, "{context}: stacks rolled back");
        }
        if !matches!(way.protocol, Protocol::Auto | Protocol::Horizon) {
            assert_eq!((self.lent_events, self.regroupings), (0, 0), "{context}: a named protocol keeps its threads");
        }
        if !way.sends_null_messages() && way.protocol != Protocol::Auto {
            assert_eq!(self.null_messages, 0, "{context}: null messages");
        }
    }

    /// Counts what the run has exercised. The executor `single` has counts of its own, so that neither executor can
    /// meet the floors of the other.
    pub fn add_to(&self, tally: &mut Tally, way: Way) {
        let suffix = if way.executor == ExecutorKind::Single { " on one thread" } else { "" };
        tally.add(&format!("migrated stacks{suffix}"), self.migrated_stacks);
        tally.add(&format!("stacks rolled back under {}{suffix}", way.protocol), self.rolled_back_stacks);
        tally.add(&format!("remote events{suffix}"), self.remote_events);
        tally.add(&format!("restored events{suffix}"), self.restored_events);
        tally.add("lent events", self.lent_events);
        tally.add("regroupings", self.regroupings);
        tally.add("balancings", self.balancings);
        let LeaseUsage { leases, cache_hits, reissued, raced, recoveries, rollbacks, .. } = self.leases;
        let counts = [leases, cache_hits, reissued, raced, recoveries, rollbacks.hard];
        LEASE_COUNTS.into_iter().zip(counts).for_each(|((what, _), count)| tally.add(what, count));
    }
}

/// Requires that the runs of this many `models` under the executor `single` have exercised each mechanism.
#[track_caller]
pub fn require_coverage_on_one_thread(tally: &Tally, models: u64) {
    for what in ["migrated stacks", "remote events", "restored events"] {
        tally.require(&format!("{what} on one thread"), models * 2);
    }
    tally.require("stacks rolled back under btb on one thread", models / 2);
}

/// Requires that the pools in the runs of this many `models` have lent and regrouped.
#[track_caller]
pub fn require_coverage_of_pools(tally: &Tally, models: u64) {
    tally.require("lent events", models);
    tally.require("regroupings", models);
    tally.require("balancings", models / 2);
}

/// What runs in leases count, each with how much of it a hundred models must have.
const LEASE_COUNTS: [(&str, u64); 6] = [
    ("leases", 1000),
    ("cache hits", 300),
    ("reissued leases", 50),
    ("raced leases", 4),
    ("recoveries", 10),
    ("hard rollbacks", 50),
];

/// Requires that the leases in the runs of this many `models` have met each mechanism.
#[track_caller]
pub fn require_coverage_of_leases(tally: &Tally, models: u64) {
    for (what, least) in LEASE_COUNTS {
        tally.require(what, models * least / 100);
    }
}

/// Shows the first difference, since a whole log is too long to read.
#[track_caller]
pub fn assert_same_lines<T: PartialEq + std::fmt::Debug>(actual: &[T], expected: &[T], context: &str) {
    let Some(at) = (0..actual.len().max(expected.len())).find(|&at| actual.get(at) != expected.get(at)) else { return };
    let before: Vec<_> = actual[at.saturating_sub(5)..at].iter().map(|line| format!("{line:?}")).collect();
    let before = before.join("\n  ");
    let actual = actual.get(at);
    let expected = expected.get(at);
    panic!("{context}: line {at} is\n  {actual:?}\ninstead of\n  {expected:?}\nafter\n  {before}");
}

pub fn run(model: &impl Experiment, way: Way, context: &str) -> Run {
    static RUNS: AtomicU64 = AtomicU64::new(0);
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!(
        "random-{}-{}",
        std::process::id(),
        RUNS.fetch_add(1, SeqCst)
    ));
    // With no lookahead each rank may run on its own, and only one of them would be interrupted.
    let is_joint = || {
        let config = model.config().cores(2).protocol(way.protocol).speculate(way.speculates).quiet(true);
        // Under this placement, durations give a run no second core.
        Simulation::new(config.placement(Placement::Manual)).unwrap().cores() > 1
    };
    let way = Way { restarts: way.restarts && (way.ranks == 1 || is_joint()), ..way };
    let ranks: Vec<_> =
        in_memory(way.ranks, way.seed, None).into_iter().map(|wire| start_rank(model, way, wire, &file)).collect();
    let mut runs = ranks.into_iter().map(|rank| match rank.outcome.recv_timeout(TIME_LIMIT) {
        Ok(outcome) => sum_up(outcome, &rank),
        Err(RecvTimeoutError::Timeout) => panic!("{context}: the run hangs"),
        Err(RecvTimeoutError::Disconnected) => panic!("{context}: the driver panicked"),
    });
    let first = runs.next().unwrap();
    for other in runs {
        assert_eq!(other.result, first.result, "{context}, on another rank");
        assert_eq!(other.log.len(), 0, "{context}: only rank 0 logs");
    }
    first.assert_allowed_by(way, context);
    let _ = [file.with_extension("watched"), file].map(std::fs::remove_file);
    first
}

/// What the driver of one rank sends back to the test.
struct Rank {
    log: mpsc::Receiver<LogLine>,
    trace: mpsc::Receiver<LogLine>,
    outcome: mpsc::Receiver<ges::Result<Outcome>>,
}

/// Starts the driver of one rank, on a thread of its own. Its checkpoints go to `file`.
fn start_rank(model: &impl Experiment, way: Way, wire: Arc<dyn Wire>, file: &Path) -> Rank {
    let (log_sink, log) = mpsc::channel();
    let (trace_sink, trace) = mpsc::channel();
    let (finish, outcome) = mpsc::channel();
    let model = model.clone();
    let file = file.to_owned();
    let is_wider =
        way.ranks > 1 && way.executor == ExecutorKind::Threads && way.seed as usize % (2 * way.ranks) == wire.place().0;
    let mut config =
        model.config().cores(way.cores + if is_wider { 2 } else { 0 }).executor(way.executor).placement(way.placement);
    config = config.protocol(way.protocol).speculate(way.speculates).quiet(true).entity_metrics(true);
    let choices = &mut dice(way.seed);
    let risks: &[f64] = if way.takes_every_risk { &[1.0] } else { &[0.0, 0.05, 0.5, 1.0, 1.0] };
    config = config.heuristic(pick(choices, Heuristic::ALL)).risk(pick(choices, risks));
    // The models are too small for most journals to need a second snapshot.
    config = config.eager_snapshots(way.seed.count_ones().is_multiple_of(2)).eager_pool(way.eager_pool);
    if way.in_lock_step {
        static THREAD: LazyLock<LockStep> = LazyLock::new(|| LockStep::start().unwrap());
        config = config.lock_step(&THREAD);
    }
    if way.ranks > 1 {
        config = config.wire(wire);
    }
    thread::spawn(move || {
        if config.needs_recording() {
            drop(drive(&model, Simulation::new(config.clone().no_log()), way, None));
        }
        if way.traced {
            let all = TraceFilter { types: Vec::new(), entities: Vec::new(), times: Time::ZERO..Time::MAX };
            config = config.trace(all, move |record| drop(trace_sink.send(record.clone())));
        }
        let pause_request = Arc::new(AtomicBool::new(false));
        if way.watched {
            config = config.watch(watch(way.seed, Arc::clone(&pause_request), file.with_extension("watched")));
        }
        // The log requests a pause at every 16th line, and sets the interrupt at a random one.
        let interrupt = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&interrupt);
        let mut lines_left = dice(way.seed).random_range(1..200_i64);
        config = config.log(move |line| {
            lines_left -= 1;
            pause_request.fetch_or(lines_left % 16 == 0, SeqCst);
            flag.store(lines_left <= 0, SeqCst);
            drop(log_sink.send(line.clone()));
        });
        let workers = way.is_leased.then(|| Workers::start(&config, way.seed));
        if let Some(workers) = &workers {
            config = workers.lease(config, way.cores);
        }
        let outcome = drive_with_restarts(&model, config, way, file, interrupt);
        workers.into_iter().for_each(Workers::finish);
        drop(finish.send(outcome));
    });
    Rank { log, trace, outcome }
}

/// Runs the model to its end. If the way restarts, that is from the driver's checkpoints or from that of `interrupt`.
fn drive_with_restarts(
    model: &impl Experiment,
    config: Config,
    way: Way,
    file: PathBuf,
    interrupt: Arc<AtomicBool>,
) -> ges::Result<Outcome> {
    if !way.restarts {
        return drive(model, Simulation::new(config), way, None);
    }
    if way.intervenes && way.seed.is_multiple_of(2) {
        return drive(model, Simulation::new(config.clone().journals(true)), way, Some((config, file)));
    }
    match drive(model, Simulation::new(config.clone().checkpoint(&file).interrupt(interrupt)), way, None) {
        Err(error) if error.kind() == ErrorKind::Interrupted => {
            drive(model, Simulation::resume(config.cores(way.cores % 3 + 1), file), way, None)
        }
        ended => ended,
    }
}

fn sum_up(outcome: ges::Result<Outcome>, rank: &Rank) -> Run {
    Run {
        log: rank.log.try_iter().collect(),
        trace: rank.trace.try_iter().collect(),
        migrated_stacks: outcome.as_ref().map_or(0, Outcome::migrated_stacks),
        remote_events: outcome.as_ref().map_or(0, Outcome::remote_events),
        null_messages: outcome.as_ref().map_or(0, Outcome::null_messages),
        lent_events: outcome.as_ref().ok().and_then(Outcome::pool).map_or(0, |pool| pool.lent_events),
        regroupings: outcome.as_ref().ok().and_then(Outcome::pool).map_or(0, |pool| pool.regroupings),
        balancings: outcome.as_ref().ok().and_then(Outcome::pool).map_or(0, |pool| pool.balancings),
        rollbacks: outcome.as_ref().map_or(0, Outcome::rollbacks),
        rolled_back_stacks: outcome.as_ref().map_or(0, Outcome::rolled_back_stacks),
        restored_events: outcome.as_ref().map_or(0, |it| it.events() - it.events_per_core().iter().sum::<u64>()),
        leases: outcome.as_ref().ok().and_then(Outcome::leases).copied().unwrap_or_default(),
        result: outcome.map(|outcome| Summary {
            digest: outcome.digest(),
            events: outcome.events(),
            end_time: outcome.end_time(),
            ending: outcome.ending(),
            entities: outcome.entity_count(),
            lost_messages: outcome.lost_messages(),
            contention: outcome.contention().to_vec(),
            still_waiting: outcome.still_waiting().to_vec(),
            metrics: outcome.metrics().clone(),
            entity_metrics: outcome.entity_metrics().cloned(),
            sometimes: outcome.sometimes().clone(),
            facts: outcome.checker_state().copied(),
        }),
    }
}

/// Sets a model up and runs it, with random interventions if the way has them. With `restarts`, those include writing a
/// checkpoint to that file and going on from it.
fn drive(
    model: &impl Experiment,
    sim: ges::Result<Simulation>,
    way: Way,
    restarts: Option<(Config, PathBuf)>,
) -> ges::Result<Outcome> {
    let mut sim = sim?;
    let dice = &mut dice(way.seed);
    let entities = sim.setup(|| model.build())?;
    for _ in 0..if way.intervenes { dice.random_range(1..24) } else { 0 } {
        match (dice.random_range(0..5), &restarts) {
            // Events fall on whole milliseconds, so pauses come both at them and between them.
            (0 | 1, _) => sim.run_until(sim.now() + micros(500 * dice.random_range(0..24)))?,
            (2, _) => {
                for _ in 0..dice.random_range(1..6) {
                    sim.step()?;
                }
            }
            (3, Some((config, file))) => {
                sim.checkpoint(file)?;
                sim = Simulation::restore(config.clone().journals(true).cores(dice.random_range(1..4)), file)?;
            }
            _ => sim.migrate(pick(dice, &entities), dice.random_range(0..1 << 16) % sim.cores())?,
        }
    }
    sim.run()
}
