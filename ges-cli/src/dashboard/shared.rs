//! The state and the queue of commands that the server's threads share with the run.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ges_core::{EntityId, EntityMetrics, Time};
use ges_runtime::watch::{EntityView, Query, RunSample};
use serde_json::Value;

use super::history::History;
use super::next_run::NextRun;
use crate::args::RunArgs;
use crate::steering::Steering;
use crate::sync::lock;

/// How soon a signal is noticed while nothing runs.
pub(super) const POLL: Duration = Duration::from_millis(50);
/// A command that the run has not taken in this time is withdrawn.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);
const MOST_NOTICES: usize = 100;

pub(super) enum Command {
    Pause,
    Resume,
    Step(u32),
    Pace(Option<f64>),
    Stop,
    Checkpoint,
    Migrate(EntityId, usize),
    Change(Vec<String>),
    Entities(Query),
    /// Ask for the metrics by type, or for all metrics by entity and by type as CSV.
    Metrics {
        as_csv: bool,
    },
    /// Stop the run, and then start another run, or with `None` end the program.
    Then(Option<NextRun>),
}

/// The channel for the answer to a command, or for the reason why it is refused.
pub(super) type Reply = Sender<Result<Value, String>>;

pub(super) enum Phase {
    Starting,
    Running,
    Ended(Arc<Value>),
    Failed(String),
}

/// What the dashboard knows of one run.
pub(super) struct RunState {
    pub args: RunArgs,
    pub seed: u64,
    pub steering: Arc<Mutex<Steering>>,
    pub until: Option<Time>,
    pub run_sample: Option<RunSample>,
    pub history: History,
    pub warnings: Vec<String>,
    /// What the user has done to the run, with the latest notice last.
    pub notices: VecDeque<(Time, String)>,
    /// The number of entities in the latest sample.
    pub entity_count: usize,
    /// The first entities at the end of the run, which can still be searched then.
    pub kept_entities: Vec<EntityView>,
    /// The metrics by entity at the end of the run.
    pub last_metrics: EntityMetrics,
}

impl RunState {
    pub fn new(args: RunArgs, seed: u64, steering: Arc<Mutex<Steering>>) -> Self {
        Self {
            args,
            seed,
            steering,
            until: None,
            run_sample: None,
            history: History::default(),
            warnings: Vec::new(),
            notices: VecDeque::new(),
            entity_count: 0,
            kept_entities: Vec::new(),
            last_metrics: EntityMetrics::default(),
        }
    }

    pub fn note(&mut self, time: Time, notice: String) {
        self.notices.push_back((time, notice));
        self.notices.drain(..self.notices.len().saturating_sub(MOST_NOTICES));
    }
}

struct QueuedCommand {
    /// The sender withdraws the command by this number.
    number: u64,
    command: Command,
    reply: Reply,
}

pub(super) struct State {
    /// The number of the current run, counted from 1.
    pub run: u32,
    /// A counter that grows whenever the plots have changed.
    pub revision: u64,
    pub phase: Phase,
    pub is_paused: bool,
    pub pace: Option<f64>,
    /// The number of ranks, which is zero until a run has been set up.
    pub ranks: usize,
    pub current: Option<RunState>,
    pub pool: Option<PoolView>,
    /// What is to follow the run, if that was asked for before its end: another run, or with `Some(None)` the end of
    /// the program.
    pub follow_up: Option<Option<NextRun>>,
    commands: VecDeque<QueuedCommand>,
    last_command: u64,
}

impl State {
    /// Records the end of the run, and returns what is to follow it.
    pub fn end(&mut self, ended: Result<Value, String>) -> Option<Option<NextRun>> {
        self.phase = ended.map_or_else(Phase::Failed, |result| Phase::Ended(Arc::new(result)));
        self.revision += 1;
        let follow_up = self.follow_up.take();
        if let Some(Some(next)) = &follow_up {
            self.prepare(next);
        }
        follow_up
    }

    /// Whether an earlier command has already decided what follows the run that `next` was made from.
    pub fn is_taken(&self, next: &NextRun) -> bool {
        self.follow_up.is_some() || next.number <= self.run
    }

    pub fn prepare(&mut self, next: &NextRun) {
        self.run = next.number;
        self.phase = Phase::Starting;
        self.is_paused = next.is_paused;
        if let Some(current) = self.current.take() {
            self.current = Some(RunState::new(current.args, current.seed, current.steering));
        }
    }
}

pub(super) struct SharedState {
    state: Mutex<State>,
    has_command: Condvar,
    pub pause_request: Arc<AtomicBool>,
}

impl SharedState {
    pub fn new(is_paused: bool, pace: Option<f64>) -> Self {
        let state = State {
            run: 1,
            revision: 0,
            phase: Phase::Starting,
            is_paused,
            pace,
            ranks: 0,
            current: None,
            pool: None,
            follow_up: None,
            commands: VecDeque::new(),
            last_command: 0,
        };
        Self { state: Mutex::new(state), has_command: Condvar::new(), pause_request: Arc::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Queues a command and waits for its answer. Returns `None` if the command has not been carried out, and will not
    /// be.
    pub fn submit(&self, command: Command) -> Option<Result<Value, String>> {
        let (reply, answer) = mpsc::channel();
        let number = {
            let mut state = self.state();
            state.last_command += 1;
            let number = state.last_command;
            state.commands.push_back(QueuedCommand { number, command, reply });
            number
        };
        self.pause_request.store(true, Relaxed);
        self.has_command.notify_all();
        let in_time = answer.recv_timeout(COMMAND_TIMEOUT).ok();
        let mut state = self.state();
        if let Some(at) = state.commands.iter().position(|queued| queued.number == number) {
            state.commands.remove(at);
            return None;
        }
        drop(state);
        // Once the run has taken a command, it answers unless it fails.
        let answer = in_time.or_else(|| answer.recv().ok());
        Some(answer.unwrap_or_else(|| Err("the run has failed; `status` says why".to_owned())))
    }

    /// Takes the oldest command, and waits up to `timeout` for one to come.
    pub fn take(&self, timeout: Duration) -> Option<(Command, Reply)> {
        let waited = self.has_command.wait_timeout_while(self.state(), timeout, |state| state.commands.is_empty());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let queued = state.commands.pop_front()?;
        Some((queued.command, queued.reply))
    }
}

/// The pool of machines that has the run.
#[derive(Clone)]
pub(crate) struct PoolView {
    /// The id of the run's job.
    pub job: String,
    /// Asks the server for its jobs and its workers.
    pub overview: Arc<dyn Fn() -> std::result::Result<Value, String> + Send + Sync>,
}
