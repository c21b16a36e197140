//! A thread that owns some shards for its whole life, and carries out the driver's orders on them.
//!
//! The channels are the standard library's, whose receivers park at once. A receiver that yields first, as crossbeam's
//! do, loses a time slice for each yield while other programs keep the CPUs busy.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender, TryRecvError};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use ges_core::engine::ENGINE_STACK_SIZE;
use ges_core::{Error, Result, lock_step};

use super::interface::{Command, ShardFactory};
use super::lock_step::LockStep;
use crate::shard::{Halt, RunLimits, Shard};
use crate::status::{Status, crashed};

enum Order {
    /// Run the command on the worker's shard at this position.
    Command(usize, Command),
    /// Run this many of the worker's shards, and answer when they halt.
    Run(usize, RunLimits, SyncSender<Result<Halt>>),
}

/// The driver's handle on a worker thread. Dropping it waits until the thread has dismantled its shards.
#[derive(Debug)]
pub(super) struct Worker {
    /// `None` once the worker has been told to shut down.
    orders: Option<Sender<Order>>,
    thread: Option<JoinHandle<()>>,
    /// The thread that the worker shares with those of other simulations, if it has none of its own.
    shared: Option<LockStep>,
    /// Tells, once the shards are gone, whether the thread is going to end. The mutex keeps a simulation `Sync`.
    will_end: Mutex<Receiver<bool>>,
}

/// The answer to [`Worker::begin_run`].
pub(super) struct PendingRun(Receiver<Result<Halt>>);

impl PendingRun {
    /// Waits until the worker's shards have halted. The outer error means that the worker has crashed.
    pub fn wait(self) -> Result<Result<Halt>> {
        self.0.recv().map_err(|_| crashed())
    }
}

impl Worker {
    /// Starts worker number `index`, which makes its shards on its own thread.
    pub fn spawn(index: usize, factories: Vec<ShardFactory>) -> Result<Self> {
        let (orders, inbox) = mpsc::channel::<Order>();
        let (report_end, will_end) = mpsc::sync_channel::<bool>(1);
        let builder = thread::Builder::new().name(format!("ges-core-{index}")).stack_size(ENGINE_STACK_SIZE);
        let life = move || {
            let may_end: bool = work(factories, inbox, report_end);
            if !may_end {
                loop {
                    thread::park();
                }
            }
        };
        let thread = builder.spawn(life).map_err(Error::no_thread)?;
        Ok(Self { orders: Some(orders), thread: Some(thread), shared: None, will_end: Mutex::new(will_end) })
    }

    /// Starts a worker that takes turns with those of other simulations.
    pub fn share(thread: &LockStep, factories: Vec<ShardFactory>) -> Self {
        let (orders, inbox) = mpsc::channel::<Order>();
        let (report_end, will_end) = mpsc::sync_channel::<bool>(1);
        thread.admit(Box::new(move || work(factories, inbox, report_end)));
        Self { orders: Some(orders), thread: None, shared: Some(thread.clone()), will_end: Mutex::new(will_end) }
    }

    /// Queues a command for the worker's shard at `position`.
    pub fn submit(&self, position: usize, command: Command) {
        self.send(Order::Command(position, command));
    }

    /// Has the worker run its first `shards`, and returns at once.
    pub fn begin_run(&self, shards: usize, limits: RunLimits) -> PendingRun {
        let (answer, receiver) = mpsc::sync_channel(1);
        self.send(Order::Run(shards, limits, answer));
        PendingRun(receiver)
    }

    /// Tells the worker to dismantle its shards after its last order, and returns at once.
    fn begin_shutdown(&mut self) {
        self.orders = None;
        self.shared.iter().for_each(LockStep::wake);
    }

    fn send(&self, order: Order) {
        if let Some(orders) = &self.orders {
            // If the thread is gone, the order is dropped. Whoever waits for its answer notices that.
            let _ = orders.send(order);
            self.shared.iter().for_each(LockStep::wake);
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.begin_shutdown();
        let will_end = self.will_end.get_mut().unwrap_or_else(PoisonError::into_inner).recv();
        if will_end == Ok(false) {
            return;
        }
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Has each of the `workers` run its first shard, until they halt.
pub(super) fn run_side_by_side(workers: &[Worker], limits: RunLimits) -> Result<Halt> {
    // The workers wait for each other at the barriers, so all must have begun before the driver waits for any.
    let runs: Vec<PendingRun> = workers.iter().map(|worker| worker.begin_run(1, limits)).collect();
    // A crash takes precedence over the errors that it causes on the other workers.
    let answers: Vec<Result<Halt>> = runs.into_iter().map(PendingRun::wait).collect::<Result<_>>()?;
    let halts: Vec<Halt> = answers.into_iter().collect::<Result<_>>()?;
    debug_assert!(halts.iter().all(|halt| *halt == halts[0]), "all shards halt together");
    Ok(halts[0])
}

/// Tells all `workers` to shut down before anybody waits for one, so that they dismantle their shards side by side.
pub(super) fn begin_shutdown(workers: &mut [Worker]) {
    for worker in workers {
        worker.begin_shutdown();
    }
}

/// The life of a worker. Returns whether its thread may end.
fn work(factories: Vec<ShardFactory>, inbox: Receiver<Order>, report_end: SyncSender<bool>) -> bool {
    let mut shards: Vec<Shard> = factories.into_iter().map(|factory| factory()).collect();
    // After a panic here, such as one in a log sink, the driver finds its order unanswered.
    let served = panic::catch_unwind(AssertUnwindSafe(|| serve(&mut shards, inbox)));
    // Dropping the payload could panic again, and end this thread under its suspended stacks.
    std::mem::forget(served);
    let mut may_end = true;
    for shard in shards {
        // After a panic, a stack may be left that has lent out the thread's thread-locals.
        may_end &=
            panic::catch_unwind(AssertUnwindSafe(|| shard.dismantle())).map_err(std::mem::forget).unwrap_or(false);
    }
    let _ = report_end.send(may_end);
    may_end
}

/// Waits for an order, and returns `None` at the shutdown.
fn next_order(inbox: &Receiver<Order>) -> Option<Order> {
    while lock_step::is_in_lock_step() {
        match inbox.try_recv() {
            Err(TryRecvError::Empty) => lock_step::stand_by(),
            received => return received.ok(),
        }
    }
    inbox.recv().ok()
}

fn serve(shards: &mut [Shard], inbox: Receiver<Order>) {
    while let Some(order) = next_order(&inbox) {
        match order {
            Order::Command(position, command) => command(&mut shards[position]),
            Order::Run(count, limits, answer) => {
                let halt: Result<Halt> = run_in_turn(&mut shards[..count], limits);
                let _ = answer.send(halt);
            }
        }
    }
}

/// Takes each of the `shards` in turn from one barrier to the next, until they halt.
///
/// All of them have arrived at a barrier before the first waits there. So that wait is only for the shards of other
/// workers.
fn run_in_turn(shards: &mut [Shard], limits: RunLimits) -> Result<Halt> {
    for shard in shards.iter_mut() {
        shard.begin_run(limits);
    }
    loop {
        let mut halt: Option<Halt> = None;
        for (position, shard) in shards.iter_mut().enumerate() {
            let merged: Status = shard.wait_at_barrier()?;
            let own: Option<Halt> = shard.after_barrier(merged);
            debug_assert!(position == 0 || own == halt, "all shards halt together");
            halt = own;
        }
        if let Some(halt) = halt {
            return Ok(halt);
        }
        // A run that calls no kernel must not keep a shared thread to itself.
        lock_step::give_way();
    }
}
