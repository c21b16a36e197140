//! What the server's threads and the run share.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ges_runtime::watch::{EntityView, Query, RunSample};
use serde_json::Value;

use super::history::History;
use super::next::Next;
use crate::cli::args::RunArgs;
use crate::cli::steering::Steering;
use crate::cli::sync::lock;
use crate::{EntityId, Time};

/// How soon a signal is noticed while nothing runs.
pub(super) const POLL: Duration = Duration::from_millis(50);
/// An order that the run has not taken in this time is withdrawn.
const PATIENCE: Duration = Duration::from_secs(30);
const MOST_NOTICES: usize = 100;

pub(super) enum Order {
    Pause,
    Resume,
    Step(u32),
    Pace(Option<f64>),
    Stop,
    Checkpoint,
    Migrate(EntityId, usize),
    Change(Vec<String>),
    Entities(Query),
    /// Stop, and then start another run or end the program.
    Then(Option<Next>),
}

/// The answer to an order, or why it is refused.
pub(super) type Reply = Sender<Result<Value, String>>;

pub(super) enum Phase {
    Starting,
    Running,
    Ended(Arc<Value>),
    Failed(String),
}

/// What is known of one run.
pub(super) struct Stage {
    pub args: RunArgs,
    pub seed: u64,
    pub steering: Arc<Mutex<Steering>>,
    pub until: Option<Time>,
    pub look: Option<RunSample>,
    pub history: History,
    pub warnings: Vec<String>,
    /// What was done to it, with the latest last.
    pub notices: VecDeque<(Time, String)>,
    /// The number of entities in the latest sample.
    pub entity_count: usize,
    /// The first entities at the end of the run, which can still be searched then.
    pub kept_entities: Vec<EntityView>,
}

impl Stage {
    pub fn new(args: RunArgs, seed: u64, steering: Arc<Mutex<Steering>>) -> Self {
        Self {
            args,
            seed,
            steering,
            until: None,
            look: None,
            history: History::default(),
            warnings: Vec::new(),
            notices: VecDeque::new(),
            entity_count: 0,
            kept_entities: Vec::new(),
        }
    }

    pub fn note(&mut self, time: Time, notice: String) {
        self.notices.push_back((time, notice));
        self.notices.drain(..self.notices.len().saturating_sub(MOST_NOTICES));
    }
}

pub(super) struct State {
    /// Counted from 1.
    pub run: u32,
    /// It grows whenever the plots have changed.
    pub revision: u64,
    pub phase: Phase,
    pub is_paused: bool,
    pub pace: Option<f64>,
    /// Zero until a run has been set up.
    pub ranks: usize,
    pub stage: Option<Stage>,
    /// What is to follow the run, if that has been asked for before its end.
    pub wish: Option<Option<Next>>,
    /// Each with a number by which it can be withdrawn.
    orders: VecDeque<(u64, Order, Reply)>,
    last_order: u64,
}

impl State {
    /// Returns what is to follow.
    pub fn end(&mut self, ended: Result<Value, String>) -> Option<Option<Next>> {
        self.phase = ended.map_or_else(Phase::Failed, |result| Phase::Ended(Arc::new(result)));
        self.revision += 1;
        let wish = self.wish.take();
        wish.iter().flatten().for_each(|next| self.prepare(next));
        wish
    }

    /// Whether another order has asked for this run already.
    pub fn is_taken(&self, next: &Next) -> bool {
        self.wish.is_some() || next.number <= self.run
    }

    pub fn prepare(&mut self, next: &Next) {
        (self.run, self.phase, self.is_paused) = (next.number, Phase::Starting, next.is_paused);
        if let Some(stage) = self.stage.take() {
            self.stage = Some(Stage::new(stage.args, stage.seed, stage.steering));
        }
    }
}

pub(super) struct Board {
    state: Mutex<State>,
    has_order: Condvar,
    pub pause_request: Arc<AtomicBool>,
}

impl Board {
    pub fn new(is_paused: bool, pace: Option<f64>) -> Self {
        let (phase, stage, wish, orders) = (Phase::Starting, None, None, VecDeque::new());
        let state = State { run: 1, revision: 0, phase, is_paused, pace, ranks: 0, stage, wish, orders, last_order: 0 };
        Self { state: Mutex::new(state), has_order: Condvar::new(), pause_request: Arc::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Waits for the answer. `None` if the order has not been carried out, and will not be.
    pub fn order(&self, order: Order) -> Option<Result<Value, String>> {
        let (reply, answer) = mpsc::channel();
        let number = {
            let mut state = self.state();
            state.last_order += 1;
            let number = state.last_order;
            state.orders.push_back((number, order, reply));
            number
        };
        self.pause_request.store(true, Relaxed);
        self.has_order.notify_all();
        let in_time = answer.recv_timeout(PATIENCE).ok();
        let mut state = self.state();
        if let Some(at) = state.orders.iter().position(|order| order.0 == number) {
            state.orders.remove(at);
            return None;
        }
        drop(state);
        // The run drops an order that it has taken only if it fails.
        Some(
            in_time
                .or_else(|| answer.recv().ok())
                .unwrap_or_else(|| Err("the run has failed; `status` says why".to_owned())),
        )
    }

    /// The oldest order, if one comes in this time.
    pub fn take(&self, patience: Duration) -> Option<(Order, Reply)> {
        let waited = self.has_order.wait_timeout_while(self.state(), patience, |state| state.orders.is_empty());
        let (_, order, reply) = waited.unwrap_or_else(PoisonError::into_inner).0.orders.pop_front()?;
        Some((order, reply))
    }
}
