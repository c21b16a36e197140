//! The ways to run a model, none of which may change its result.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use ges::prelude::*;
use ges::{Contention, Ending, ErrorKind, LogLine, Metrics};
use ges_runtime::ConfigInternals;
use ges_runtime::watch::TraceFilter;

use crate::seeds::{Dice, dice, pick};
use crate::watcher::watch;

/// A run takes less than a second on idle CPUs.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// A model that can be run any number of times.
pub trait Experiment: Clone + Send + 'static {
    type Proxy: Proxy;

    /// The settings that are part of the model.
    fn config(&self) -> Config;

    /// The set-up. It returns the entities that the driver may move.
    fn build(&self) -> Vec<Self::Proxy>;
}

#[derive(Clone, Copy, Debug)]
pub struct Way {
    /// Several talk through a wire in memory, which delays and interleaves their channels at random.
    pub ranks: usize,
    /// Of each rank.
    pub cores: usize,
    pub protocol: Protocol,
    pub placement: Placement,
    /// Whether `auto` may speculate.
    pub speculates: bool,
    /// The seed of the wire, and of the driver's pauses, steps and moves.
    pub seed: u64,
    pub meddles: bool,
    /// Whether it goes on from checkpoints, on other cores: from those that a driver who meddles takes, and from that
    /// of an interrupt at some line of the log.
    pub restarts: bool,
    /// Whether a watcher looks at it and meddles.
    pub watched: bool,
    /// Whether it makes the marks of a trace.
    pub traced: bool,
}

impl Way {
    pub const PLAIN: Self = Self {
        ranks: 1,
        cores: 1,
        protocol: Protocol::Auto,
        placement: Placement::Static,
        speculates: false,
        seed: 0,
        meddles: false,
        restarts: false,
        watched: false,
        traced: false,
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
        let optimists = [Protocol::TimeWarp, Protocol::Btb];
        let among = if dice.random_bool(0.2) { &optimists } else { Protocol::ALL };
        let protocol = pick(dice, among);
        let placement = if protocol == Protocol::Ideal { Placement::Static } else { placement };
        // A lone core that does not shuffle would only repeat the plain run.
        let meddles = dice.random_bool(0.5) || ranks * cores == 1 && placement != Placement::Shuffle;
        Self {
            ranks,
            cores,
            protocol,
            placement,
            speculates: protocol == Protocol::Auto && dice.random_bool(0.5),
            seed: dice.random(),
            meddles,
            restarts: protocol != Protocol::Ideal && dice.random_bool(0.3),
            watched: dice.random_bool(0.25),
            traced: false,
        }
    }

    /// One way for each number of ranks and cores.
    pub fn others(seed: u64) -> [Self; 6] {
        let dice = &mut dice(!seed);
        [(1, 1), (1, 2), (1, 3), (1, 8), (3, 1), (2, 2)].map(|(ranks, cores)| Self::random(ranks, cores, dice))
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
}

pub struct Run {
    pub log: Vec<LogLine>,
    pub marks: Vec<LogLine>,
    pub result: ges::Result<Summary>,
    pub migrated_stacks: u64,
    pub remote_events: u64,
    pub null_messages: u64,
    pub rolled_back_stacks: u64,
    /// The events that came before the last checkpoint that it went on from.
    pub restored_events: u64,
}

impl Run {
    #[track_caller]
    pub fn assert_same_as(&self, plain: &Self, context: &str) {
        let context = format!("{context}, which ended with {:?}", self.result.as_ref().map(|summary| summary.ending));
        assert_same_lines(&self.log, &plain.log, &context);
        assert_same_lines(&self.marks, &plain.marks, &context);
        assert_eq!(self.result, plain.result, "{context}");
    }
}

/// Shows the first difference, since a whole log is too long to read.
#[track_caller]
pub fn assert_same_lines<T: PartialEq + std::fmt::Debug>(actual: &[T], expected: &[T], context: &str) {
    let Some(at) = (0..actual.len().max(expected.len())).find(|&at| actual.get(at) != expected.get(at)) else { return };
    let before: Vec<_> = actual[at.saturating_sub(5)..at].iter().map(|line| format!("{line:?}")).collect();
    let (before, actual, expected) = (before.join("\n  "), actual.get(at), expected.get(at));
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
        Simulation::new(model.config().cores(2).protocol(way.protocol).speculate(way.speculates).quiet(true))
            .unwrap()
            .cores()
            > 1
    };
    let way = Way { restarts: way.restarts && (way.ranks == 1 || is_joint()), ..way };
    let start = |wire| {
        let file = file.clone();
        let (model, (sink, log), (finish, finished)) = (model.clone(), mpsc::channel(), mpsc::channel());
        let config = model
            .config()
            .cores(way.cores)
            .protocol(way.protocol)
            .speculate(way.speculates)
            .placement(way.placement)
            .quiet(true);
        let config = if way.ranks > 1 { config.wire(wire) } else { config };
        let ((mark_sink, marks), pause_request) = (mpsc::channel(), Arc::new(AtomicBool::new(false)));
        thread::spawn(move || {
            if config.needs_recording() {
                drop(drive(&model, Simulation::new(config.clone().no_log()), way, None));
            }
            let all = TraceFilter { types: Vec::new(), entities: Vec::new(), times: Time::ZERO..Time::MAX };
            let config =
                if way.traced { config.marks(all, move |mark| drop(mark_sink.send(mark.clone()))) } else { config };
            let watch =
                way.watched.then(|| watch(way.seed, Arc::clone(&pause_request), file.with_extension("watched")));
            let config = watch.into_iter().fold(config, Config::watch);
            let (interrupt, mut lines_left) =
                (Arc::new(AtomicBool::new(false)), dice(way.seed).random_range(1..200_i64));
            let flag = Arc::clone(&interrupt);
            let config = config.log(move |line| {
                lines_left -= 1;
                pause_request.fetch_or(lines_left % 16 == 0, SeqCst);
                flag.store(lines_left <= 0, SeqCst);
                drop(sink.send(line.clone()));
            });
            drop(finish.send(match way.restarts {
                false => drive(&model, Simulation::new(config), way, None),
                true if way.meddles && way.seed.is_multiple_of(2) => {
                    drive(&model, Simulation::new(config.clone().journals(true)), way, Some((config, file)))
                }
                true => match drive(
                    &model,
                    Simulation::new(config.clone().checkpoint(&file).interrupt(interrupt)),
                    way,
                    None,
                ) {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {
                        drive(&model, Simulation::resume(config.cores(way.cores % 3 + 1), file), way, None)
                    }
                    ended => ended,
                },
            }));
        });
        ([log, marks], finished)
    };
    let ranks: Vec<_> = ges_runtime::cluster::in_memory(way.ranks, way.seed, None).into_iter().map(start).collect();
    let mut runs = ranks.into_iter().map(|(log, finished)| match finished.recv_timeout(TIME_LIMIT) {
        Ok(outcome) => sum_up(outcome, &log),
        Err(RecvTimeoutError::Timeout) => panic!("{context}: the run hangs"),
        Err(RecvTimeoutError::Disconnected) => panic!("{context}: the driver panicked"),
    });
    let first = runs.next().unwrap();
    runs.for_each(|other| {
        assert_eq!((&other.result, other.log.len()), (&first.result, 0), "{context}, on another rank")
    });
    let _ = [file.with_extension("watched"), file].map(std::fs::remove_file);
    first
}

fn sum_up(outcome: ges::Result<Outcome>, [log, marks]: &[mpsc::Receiver<LogLine>; 2]) -> Run {
    Run {
        log: log.try_iter().collect(),
        marks: marks.try_iter().collect(),
        migrated_stacks: outcome.as_ref().map_or(0, Outcome::migrated_stacks),
        remote_events: outcome.as_ref().map_or(0, Outcome::remote_events),
        null_messages: outcome.as_ref().map_or(0, Outcome::null_messages),
        rolled_back_stacks: outcome.as_ref().map_or(0, Outcome::rolled_back_stacks),
        restored_events: outcome.as_ref().map_or(0, |it| it.events() - it.events_per_core().iter().sum::<u64>()),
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
        }),
    }
}

/// With `restarts`, the meddling includes checkpoints to that file, and going on from them.
fn drive(
    model: &impl Experiment,
    sim: ges::Result<Simulation>,
    way: Way,
    restarts: Option<(Config, PathBuf)>,
) -> ges::Result<Outcome> {
    let (mut sim, dice) = (sim?, &mut dice(way.seed));
    let entities = sim.setup(|| model.build())?;
    for _ in 0..if way.meddles { dice.random_range(1..24) } else { 0 } {
        match (dice.random_range(0..5), &restarts) {
            // Events fall on whole milliseconds, so pauses come both at them and between them.
            (0 | 1, _) => sim.run_until(sim.now() + micros(500 * dice.random_range(0..24)))?,
            (2, _) => (0..dice.random_range(1..6)).try_for_each(|_| sim.step().map(drop))?,
            (3, Some((config, file))) => {
                sim.checkpoint(file)?;
                sim = Simulation::restore(config.clone().journals(true).cores(dice.random_range(1..4)), file)?;
            }
            _ => sim.migrate(pick(dice, &entities), dice.random_range(0..1 << 16) % sim.cores())?,
        }
    }
    sim.run()
}
