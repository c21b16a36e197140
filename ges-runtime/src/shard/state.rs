//! A shard's way from one barrier to the next.

use std::time::{Duration, Instant};

use ges_core::engine::{Core, Destination, Key, Part, Piece, Saver};
use ges_core::{Result, Time, usage};

use super::port::CorePort;
use super::slice::Slicer;
use super::step::{Halt, Step, StepContext, deadlock_check_after, next_step};
use crate::placement::migrator::Migrator;
use crate::pool::{HandoverStart, Member, Progress};
use crate::protocol::{EpochMode, Port, Synchronizer, WindowBounds};
use crate::status::{Pause, Status};
use crate::stopwatch::Activity;
use crate::transport::{Message, Signal, Transport};
use crate::watch::WorkerSample;

/// How far the driver wants the shards to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RunLimits {
    /// The time on the driver's clock.
    pub from: Time,
    /// No event at or after this time is to run.
    pub until: Time,
    /// Whether the shards halt early when a pause is requested.
    pub may_pause: bool,
    /// Whether this counts as real time of the run. A set-up or a restore does not.
    pub is_timed: bool,
    /// Whether the other workers of a gathered pool take loans during the run. Only its executor sets this.
    pub is_helped: bool,
}

/// The barrier at which a shard has arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Barrier {
    /// The shards exchange their status. In most epochs this is the only barrier.
    Status,
    /// The shards exchange the status that they had in the middle of their window, and have run the rest meanwhile.
    MidWindow,
    /// The messages of an epoch arrive, since only then can each shard tell its next event.
    Drain,
    /// In a sequential epoch, the shards exchange their first keys.
    Turn,
    /// The load reports arrive at shard 0.
    LoadReports,
    /// The packed entities and their new addresses arrive. The migration began at this instant.
    Migration(Instant),
    /// The shards tell each other whether a replay has failed in the migration that began at this instant.
    MigrationResult(Instant),
    /// The entities of a pool's handover arrive, with their events and their new addresses.
    Handover(HandoverStart),
    /// The shards exchange their status after a handover.
    AfterHandover(HandoverStart),
}

/// What the shards have just done, beside exchanging their status.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Done {
    Nothing,
    Migration,
    Gathering,
    RestOfWindow,
}

/// A shard's keys in one round of a sequential epoch.
#[derive(Clone, Copy, Debug, Default)]
struct Turn {
    /// The first key that the shard has announced.
    announced: Option<Key>,
    /// The first key among the events that it sent away in the round before.
    sent: Option<Key>,
}

/// One event core with its state of synchronisation. It cannot leave the thread that has made it.
pub(crate) struct Shard {
    pub(super) port: CorePort,
    synchronizer: Box<dyn Synchronizer>,
    /// `None` unless the shard is one of the workers of a pool.
    pub(super) pool: Option<Box<Member>>,
    /// In a pool that can gather, the first shard has two transports: one for itself alone, and one to the others. This
    /// is the one that is not in use.
    pub(super) other_transport: Option<Box<dyn Transport>>,
    /// `None` between two runs.
    barrier: Option<Barrier>,
    /// The limit of the current run.
    until: Time,
    /// The earliest event at the last status barrier of this run. All events before it are committed.
    committed: Time,
    pub(super) next_deadlock_check: Time,
    epochs: u64,
    /// Whether the core is ready for speculative events.
    is_optimistic: bool,
    slicer: Slicer,
    turn: Turn,
    /// The progress of the checkpoint that is being written.
    saver: Option<Saver>,
}

/// What executors call.
impl Shard {
    pub fn new(port: CorePort, synchronizer: Box<dyn Synchronizer>, pool: Option<Member>) -> Self {
        Self {
            port,
            synchronizer,
            pool: pool.map(Box::new),
            other_transport: None,
            barrier: None,
            until: Time::ZERO,
            committed: Time::ZERO,
            next_deadlock_check: Time::ZERO,
            epochs: 0,
            is_optimistic: false,
            slicer: Slicer::new(),
            turn: Turn::default(),
            saver: None,
        }
    }

    /// Begins a run, and arrives at its first barrier.
    pub fn begin_run(&mut self, limits: RunLimits) {
        debug_assert_eq!(self.barrier, None, "the last run has not halted");
        self.port.reached = self.port.reached.max(limits.from);
        self.port.may_pause = limits.may_pause;
        self.until = limits.until;
        self.committed = Time::ZERO;
        if limits.is_timed {
            self.port.stopwatch.start();
        }
        if let Some(pool) = &mut self.pool {
            pool.begin_run(limits.until, limits.is_helped);
        }
        self.exchange_status();
    }

    /// Blocks until all shards have arrived at this shard's barrier, and returns their merged status.
    ///
    /// An error means that the shards have lost touch with each other. It ends the run.
    #[inline]
    pub fn wait_at_barrier(&mut self) -> Result<Status> {
        if self.is_in_round() && !self.port.core.is_gathered() {
            self.take_loans();
        }
        let merged: Result<Status> = self.port.transport.wait_at_barrier();
        self.port.stopwatch.end_wait();
        if merged.is_err() {
            self.end_run();
        }
        merged
    }

    /// Goes on from a barrier until the shard has arrived at the next one, or else returns why the run has halted.
    ///
    /// This blocks only under the protocols that wait for other shards within an epoch.
    pub fn after_barrier(&mut self, merged: Status) -> Option<Halt> {
        let barrier: Barrier = self.barrier.take().expect("the shard has arrived at a barrier");
        let mut halt: Option<Halt> = None;
        match barrier {
            Barrier::Status | Barrier::MidWindow => {
                self.receive_for_protocol();
                self.adopt(merged);
                halt = self
                    .take_step(&merged, if barrier == Barrier::Status { Done::Nothing } else { Done::RestOfWindow });
            }
            Barrier::Handover(start) => {
                self.port.receive_all(&mut |_, _| {});
                let own: Status = self.send_and_report();
                self.arrive(Barrier::AfterHandover(start), own);
            }
            Barrier::AfterHandover(start) => {
                self.receive_for_protocol();
                self.end_handover(start, &merged);
                self.adopt(merged);
                let has_gathered: bool = start.destination == Destination::FirstCore;
                halt = self.take_step(&merged, if has_gathered { Done::Gathering } else { Done::Nothing });
            }
            Barrier::Drain => {
                self.receive_for_protocol();
                self.exchange_status();
            }
            Barrier::Turn => self.take_turn(),
            Barrier::LoadReports => {
                self.port.receive_all(&mut |_, _| {});
                self.port.plan_migrations();
                self.port.stopwatch.resume(Activity::Communication);
                self.exchange_status();
            }
            Barrier::Migration(start) => {
                self.port.receive_all(&mut |_, _| {});
                let own = Status { failed_at: self.port.failed_at(), ..Status::IDLE };
                self.arrive(Barrier::MigrationResult(start), own);
            }
            Barrier::MigrationResult(start) => halt = self.end_migration(start, merged),
        }
        debug_assert_ne!(halt.is_some(), self.barrier.is_some(), "a shard either halts or arrives at a barrier");
        if halt.is_some() {
            self.end_run();
        }
        halt
    }

    /// Unwinds and drops all that the shard has. If this returns false, its thread must never end: see
    /// [`Core::dismantle`].
    pub fn dismantle(self) -> bool {
        // No other shard is to wait for this one meanwhile.
        drop((self.pool, self.other_transport));
        self.port.dismantle()
    }
}

/// The steps between two barriers.
impl Shard {
    #[inline]
    fn arrive(&mut self, barrier: Barrier, own: Status) {
        self.barrier = Some(barrier);
        self.port.stopwatch.begin_wait();
        self.port.transport.arrive(own);
    }

    fn end_run(&mut self) {
        self.barrier = None;
        if self.port.core.is_gathered() {
            self.finish_round();
        }
        self.port.stopwatch.stop();
    }

    /// Sends what the core has produced, and arrives at a status barrier.
    fn exchange_status(&mut self) {
        let own: Status = self.send_and_report();
        self.arrive(Barrier::Status, own);
    }

    #[inline]
    fn send_and_report(&mut self) -> Status {
        let choice: u8 = self.synchronizer.choice();
        let vote = self.synchronizer.vote(&mut self.port);
        let mut own: Status = self.port.send_and_report(choice, vote);
        if let Some(pool) = &mut self.pool {
            own.pool = pool.report(&self.port.core);
        }
        own
    }

    /// Takes in the messages that were sent before the barrier, and shows each to the protocol.
    #[inline]
    fn receive_for_protocol(&mut self) {
        self.port.receive_all(&mut |from, message| self.synchronizer.observe(from, message));
    }

    /// Adopts the merged status, and commits the speculative events that it shows to be final.
    #[inline]
    fn adopt(&mut self, merged: Status) {
        self.port.adopt(merged);
        if let Some(pool) = &mut self.pool {
            pool.observe(&merged, &self.port.core);
        }
        if self.port.speculates() {
            self.port.commit(&merged);
        }
    }

    fn take_step(&mut self, status: &Status, done: Done) -> Option<Halt> {
        let context = StepContext {
            until: self.until,
            next_deadlock_check: self.next_deadlock_check,
            keeps_speculating: status.speculative && self.synchronizer.keeps_speculating(status),
            has_migrated: done == Done::Migration,
            has_gathered: done == Done::Gathering,
            has_run_on: done == Done::RestOfWindow,
        };
        match next_step(status, &context) {
            Step::RollBack => {
                self.port.timed(Activity::Events, |port| port.core.roll_back_all());
                self.exchange_status();
            }
            Step::Refresh => self.exchange_status(),
            Step::ChangeHosts(time) => {
                self.port.core.change_hosts(time);
                self.exchange_status();
            }
            Step::Migrate => self.begin_migration(),
            Step::HandOver(destination) => {
                let start: HandoverStart = self.begin_handover(destination);
                self.arrive(Barrier::Handover(start), Status::IDLE);
            }
            Step::ReportLoad => {
                self.release_log(status);
                self.port.stopwatch.switch_to(Activity::Moves);
                self.port.send_load_report();
                self.arrive(Barrier::LoadReports, Status::IDLE);
            }
            Step::Run { horizon } => {
                self.release_log(status);
                self.pass_deadlock_check(status.next);
                self.run_epoch(status, horizon);
            }
            Step::Halt(halt) => {
                self.release_log(status);
                if halt == Halt::DeadlockCheck {
                    self.pass_deadlock_check(status.next);
                }
                return Some(halt);
            }
        }
        None
    }

    /// Has shard 0 write the log lines that no shard can precede any more. After a failure the driver does that, since
    /// the log must end at the first failure.
    #[inline]
    fn release_log(&mut self, status: &Status) {
        if self.port.index == 0 && !status.has_failed() {
            // The lines that this barrier has committed arrive only at the next one.
            let settled: Time = if status.speculative { self.committed } else { status.next };
            self.port.reporter.flush_records(|key| key.time() < settled);
        }
        self.committed = status.next;
    }

    /// Sends away the entities that are to migrate. This changes no event's time.
    fn begin_migration(&mut self) {
        debug_assert!(self.port.is_quiescent(), "an event is in flight or uncommitted at a migration");
        self.port.stopwatch.switch_to(Activity::Moves);
        let start = Instant::now();
        self.port.send_entities();
        self.arrive(Barrier::Migration(start), Status::IDLE);
    }

    fn end_migration(&mut self, start: Instant, result: Status) -> Option<Halt> {
        self.port.migrator.stats.time += start.elapsed();
        self.port.stopwatch.resume(Activity::Communication);
        if result.has_failed() {
            return Some(Halt::Failed);
        }
        let status: Status = self.port.agreed;
        self.port.agreed.moves = false;
        self.take_step(&status, Done::Migration)
    }

    fn run_epoch(&mut self, status: &Status, horizon: Time) {
        self.epochs += 1;
        if let Err(error) = self.synchronizer.open(status, horizon) {
            self.port.core.abort(error, status.next);
        }
        let mode: EpochMode = self.synchronizer.mode();
        let window: Option<WindowBounds> = self.synchronizer.window();
        self.port.core.set_reaction(window.map(|window| window.lookahead));
        if let Some(pool) = self.pool.as_mut().filter(|_| !status.pool.is_gathered)
            && let Some(middle) = pool.begin_spread_epoch(&self.port.core, status, window)
        {
            return self.run_around_barrier(window, middle);
        }
        if self.is_optimistic && mode == EpochMode::Safe {
            self.port.core.end_speculation();
        }
        self.is_optimistic = mode != EpochMode::Safe;
        match mode {
            EpochMode::Safe | EpochMode::Conservative => self.run_safe_events(window, Time::MAX),
            EpochMode::Sequential | EpochMode::Gathering => return self.announce_turn(None),
            EpochMode::Speculative { cancellation, slice } => {
                self.port.begin_speculation(cancellation, status.next);
                while let Some(bound) = self.synchronizer.advance(&mut self.port) {
                    self.port.speculate(bound, slice);
                }
                self.port.publish_progress();
            }
        }
        self.end_epoch();
    }

    /// Arrives at the barrier in the `middle` of a window, and runs the rest of that while the other shards arrive.
    fn run_around_barrier(&mut self, window: Option<WindowBounds>, middle: Time) {
        self.run_safe_events(window, middle);
        let own: Status = self.send_and_report();
        self.arrive(Barrier::MidWindow, own);
        self.run_safe_events(window, Time::MAX);
    }

    /// Runs the events that the protocol allows, as far as they are before `end`.
    fn run_safe_events(&mut self, window: Option<WindowBounds>, end: Time) {
        let Self { port, synchronizer, slicer, pool, .. } = self;
        while let Some(allowed) = synchronizer.advance(port) {
            let bound: Time = allowed.min(end);
            let may_pause: bool = port.reporter.may_pause();
            let slice = slicer.begin(may_pause);
            let progress: Progress = port.timed(Activity::Events, |port| match pool.as_mut().zip(window) {
                Some((pool, window)) => pool.run(&mut port.core, window, bound, slice.events),
                None if port.core.run(bound, slice.events) => Progress::AtBound,
                None => Progress::CutShort,
            });
            let is_at_bound: bool = progress == Progress::AtBound;
            let last_event: Time = port.core.stats().last_event;
            port.reached =
                port.reached.max(if is_at_bound { port.core.limit(bound).max(last_event) } else { last_event });
            port.publish_progress();
            slicer.end(slice, progress == Progress::CutShort);
            if progress == Progress::NeedsBarrier || is_at_bound && bound < allowed {
                break;
            }
            // A protocol that sends early requests a barrier for a pause. A window can simply be left unfinished.
            if may_pause && !is_at_bound && !synchronizer.sends_early() && port.pause() != Pause::No {
                break;
            }
        }
    }

    #[inline]
    fn end_epoch(&mut self) {
        if !self.port.core.is_gathered() {
            self.finish_round();
        }
        if self.synchronizer.sends_early() {
            self.port.send_uncounted();
            self.arrive(Barrier::Drain, Status::IDLE);
        } else {
            self.exchange_status();
        }
    }

    /// The end of a sequential epoch, which covers the one instant of the earliest event.
    fn end_of_turns(&self) -> Time {
        self.port.agreed.next.saturating_add(Duration::from_nanos(1))
    }

    /// Begins a round of a sequential epoch, in which the shards run one at a time, in key order.
    ///
    /// Each shard announces its first key. That counts the events that it has just sent away, the first of which is
    /// `sent`.
    fn announce_turn(&mut self, sent: Option<Key>) {
        self.port.send_uncounted();
        let core: &mut Core = &mut self.port.core;
        let next: Option<Key> = if core.failure().is_none() { core.next_key() } else { None };
        let announced: Option<Key> = earlier(next, sent).filter(|key| key.time() < self.end_of_turns());
        if let Some(key) = announced {
            for other in self.port.others() {
                self.port.transport.send(other, Message::Signal(Signal::Turn(key)));
            }
        }
        self.turn = Turn { announced, sent };
        self.arrive(Barrier::Turn, Status::IDLE);
    }

    /// Runs the events before the first key that another shard holds. Once no shard has any, the epoch ends.
    fn take_turn(&mut self) {
        let mut first_elsewhere: Option<Key> = self.turn.sent;
        self.port.receive_all(&mut |_, message| {
            if let Message::Signal(Signal::Turn(key)) = message {
                first_elsewhere = earlier(first_elsewhere, Some(*key));
            }
        });
        let end: Time = self.end_of_turns();
        if self.turn.announced.is_some() || first_elsewhere.is_some_and(|key| key.time() < end) {
            let sent = self.port.timed(Activity::Events, |port| port.core.run_in_turn(first_elsewhere, end));
            return self.announce_turn(sent);
        }
        let instant: Time = self.port.agreed.next;
        self.port.reached = self.port.reached.max(instant);
        if self.synchronizer.mode() == EpochMode::Gathering {
            self.port.migrator.gather_on_core_0(&mut self.port.core, instant);
        }
        self.end_epoch();
    }
}

fn earlier(first: Option<Key>, second: Option<Key>) -> Option<Key> {
    first.into_iter().chain(second).min()
}

/// What the driver's commands call, between two runs.
impl Shard {
    /// The number of this shard among those of all ranks.
    pub fn index(&self) -> usize {
        self.port.index
    }

    pub fn core(&mut self) -> &mut Core {
        &mut self.port.core
    }

    pub fn migrator(&mut self) -> &mut Migrator {
        &mut self.port.migrator
    }

    pub fn set_synchronizer(&mut self, synchronizer: Box<dyn Synchronizer>) {
        self.synchronizer = synchronizer;
    }

    /// Notes that the core has run no event after `time`, although its protocol may have allowed that.
    pub fn limit_reached(&mut self, time: Time) {
        self.port.reached = self.port.reached.min(time);
    }

    /// Sets the shard's clocks to those of a checkpoint.
    pub fn restore_clock(&mut self, now: Time, next_deadlock_check: Time) {
        self.port.reached = now;
        self.next_deadlock_check = next_deadlock_check;
    }

    pub fn next_deadlock_check(&self) -> Time {
        self.next_deadlock_check
    }

    /// Moves the time of the next deadlock check beyond an event at `next`. Returns whether a check was due before it.
    #[inline]
    pub fn pass_deadlock_check(&mut self, next: Time) -> bool {
        let is_due: bool = next >= self.next_deadlock_check;
        if is_due {
            self.next_deadlock_check = deadlock_check_after(next);
        }
        is_due
    }

    /// The next piece of one `part` of a checkpoint. Call [`end_saving`](Self::end_saving) before the next part.
    pub fn save_next_piece(&mut self, part: Part, now: Time) -> Result<Piece> {
        debug_assert!(self.port.is_quiescent(), "an event is in flight or uncommitted at a checkpoint");
        let core: &mut Core = &mut self.port.core;
        self.saver.get_or_insert_with(|| Saver::new(core, part, now)).next_piece(core)
    }

    pub fn end_saving(&mut self) {
        self.saver = None;
    }

    pub fn sample(&mut self) -> WorkerSample {
        WorkerSample {
            channels: self.port.used_channels(),
            protocol: self.synchronizer.sample(),
            sample: self.port.core.sample(),
            time: self.port.time_split(),
            usage: usage::of_thread(),
            barriers: self.epochs,
            received: self.port.received,
            pool: self.pool.as_ref().map(|pool| pool.usage()),
            shared_operations: self.shared_operations(),
        }
    }
}
