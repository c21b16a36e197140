//! The driver's handle on a run.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ges_core::engine::{Move, Records, Setup, Snapshot, StopCause, check_restart_marks};
use ges_core::{EntityId, EntityProxy, Error, ErrorKind, Hosts, Lookahead, Proxy, Result, Time};

use super::clock::Clock;
use super::failures;
use super::launch::{self, Launched};
use super::setup::{self, Partition};
use crate::checkpoint::{self, Call, DriverJournal, RestoredState};
use crate::choices::Placement;
use crate::config::Config;
use crate::executor::ShardSet;
#[cfg(feature = "pool")]
use crate::leases::Master;
use crate::outcome::Outcome;
use crate::placement::initial::SetupOutline;
use crate::report::{Progress, Reporter};
use crate::shard::{Halt, RunLimits};
use crate::status::Status;

/// A model with its cores. Build it with [`setup`](Self::setup), and [`run`](Self::run) it.
///
/// Once a step has failed, every later one returns the same error. Dropping a simulation unwinds the calls that are
/// suspended in it and drops its entities.
///
/// Under MPI, every rank makes a simulation of its own, and the same calls on it. Together those are one simulation,
/// and each call gives the same answer on all ranks.
#[derive(Debug)]
pub struct Simulation {
    pub(super) config: Config,
    pub(super) shards: ShardSet,
    pub(super) setup: Setup,
    pub(super) reporter: Arc<Reporter>,
    pub(super) is_rank_0: bool,
    pub(super) partition: Partition,
    /// For each core, the number of entities that set-ups have given it.
    pub(super) entity_counts: Vec<usize>,
    pub(super) now: Time,
    /// The error that has ended the simulation.
    failure: Option<Error>,
    pub(super) clock: Clock,
    pub(super) restored: RestoredState,
    pub(super) checkpointing: Checkpointing,
    /// `None` unless a pool of machines runs the events.
    #[cfg(feature = "pool")]
    pub(super) master: Option<Master>,
}

/// The driver's state for writing checkpoints and for resuming from one.
#[derive(Debug)]
pub(super) struct Checkpointing {
    /// The mutex lets `inspect`, which takes `&self`, add to the journal.
    pub journal: Mutex<DriverJournal>,
    /// Makes the dry runs of the set-ups that came before the checkpoint that the driver resumes from.
    pub for_dry_runs: Option<Setup>,
    /// The error of the last configured checkpoint, if that has failed.
    pub unsaved: Option<Error>,
    /// Whether the checkpoint at the end of the run has been attempted. None follows it.
    pub is_closed: bool,
}

impl Simulation {
    /// Starts the cores, with no entities.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, the threads cannot be started, or the checkpoint could not be written. Under MPI,
    /// if the ranks differ in their executable or their settings.
    pub fn new(config: Config) -> Result<Self> {
        check_restart_marks()?;
        let Launched { shards, settings, lookahead, reporter, is_rank_0 } = launch::launch(&config)?;
        if let Some(path) = &config.checkpoints.path {
            let own = if is_rank_0 { checkpoint::probe(path) } else { Ok(()) };
            shards.gather("the start of a simulation", own)?.into_iter().collect::<Result<()>>()?;
            reporter.pause_in(Some(config.checkpoints.interval));
        }
        let journal = Mutex::new(DriverJournal::new(config.may_save()));
        let mut setup = Setup::new(settings, config.may_save());
        setup.has_manifest |= config.output.cost_tracing.is_some();
        Ok(Self {
            entity_counts: vec![0; shards.len()],
            setup,
            #[cfg(feature = "pool")]
            master: config.cluster.leasing.clone().map(|leasing| Master::new(leasing, config.may_speculate())),
            config,
            shards,
            reporter,
            is_rank_0,
            partition: Partition::new(lookahead),
            now: Time::ZERO,
            failure: None,
            clock: Clock::default(),
            restored: RestoredState::default(),
            checkpointing: Checkpointing { journal, for_dry_runs: None, unsaved: None, is_closed: false },
        })
    }

    /// Runs `build`, which may spawn entities, make asynchronous calls and start processes, and returns its result.
    ///
    /// Its calls arrive at [`now`](Self::now), with no network delay. There may be several set-ups, also in a pause.
    ///
    /// # Errors
    ///
    /// If `build` panics, waits or makes a synchronous call.
    pub fn setup<R>(&mut self, build: impl FnOnce() -> R) -> Result<R> {
        self.try_setup(|| Ok(build()))
    }

    /// As [`setup`](Self::setup), for a `build` that can fail, such as one that reads a file or looks up a host.
    ///
    /// # Errors
    ///
    /// As for [`setup`](Self::setup), and also the error of `build`, which ends the simulation like any other.
    pub fn try_setup<R>(&mut self, build: impl FnOnce() -> Result<R>) -> Result<R> {
        let mut build = Some(build);
        let mut built: Option<R> = None;
        self.setup_erased(&mut || {
            built = Some(build.take().expect("a set-up runs once")()?);
            Ok(())
        })?;
        Ok(built.expect("the set-up has succeeded"))
    }

    /// Runs a set-up. This is not generic, so that it is not compiled again for each set-up of each model.
    fn setup_erased(&mut self, build: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        let outer = self.config.experiment.live.install();
        let result = self.attempt("a set-up", |sim| match sim.recorded_answer(Call::Setup)? {
            Some((recorded, _)) => sim.dry_run(recorded, build),
            None => sim.run_setup(build),
        });
        outer.install();
        result
    }

    /// Runs a set-up that no checkpoint has recorded, and hands what it has made to the shards.
    fn run_setup(&mut self, build: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        self.catch_up_with_profiles()?;
        let world = self.shards.on_first_local(|shard| shard.core().world())?;
        let built = self.setup.run(self.now, world, build);
        for warning in self.setup.warnings.drain(..) {
            self.reporter.warn(&warning);
        }
        let mut records: Records = std::mem::take(&mut self.setup.records);
        if self.reporter.takes_records() {
            self.reporter.add_records(&mut records);
            self.reporter.flush_records(|_| true);
        }
        let mut staged = setup::agree(&self.shards, built.and_then(|(result, staged)| result.map(|()| staged)))?;
        let made = (self.setup.counts(), staged.manifest.fingerprint);
        let readings: Vec<u8> = std::mem::take(&mut staged.readings);
        self.journal().note(Call::Setup, self.now, &(made, readings));
        if self.config.checkpoints.journals || self.config.may_save() {
            self.restored.together.extend(&staged.together);
        }
        if let Some(tracing) = &self.config.output.cost_tracing {
            tracing.setups.lock().unwrap_or_else(PoisonError::into_inner).push(SetupOutline::of(&staged));
        } else if !staged.manifest.types.is_empty() {
            self.partition.cut_topology(&self.shards, &self.config, staged.new_hosts())?;
        }
        setup::hand_out(&self.shards, staged, &mut self.entity_counts, self.config.dealing(), self.now)?;
        // A run with no events delivers the set-up's calls and makes its migrations.
        self.advance(Time::ZERO)?;
        Ok(())
    }

    /// Makes the changes to hosts that were passed over while no event was left, before a set-up brings new ones.
    fn catch_up_with_profiles(&mut self) -> Result<()> {
        let now: Time = self.now;
        let hosts = self.config.experiment.network.as_ref().and_then(|network| network.hosts());
        if now == Time::ZERO || !hosts.is_some_and(Hosts::has_state_profiles) {
            return Ok(());
        }
        let status: Status = self.advance(Time::ZERO)?;
        if status.stop.cause == StopCause::Profile && status.stop.time <= now && status.next == Time::MAX {
            self.shards.on_active(move |shard| shard.core().change_hosts(now))?;
            self.advance(now.saturating_add(Duration::from_nanos(1)))?;
            self.shards.on_local(move |shard| shard.limit_reached(now))?;
        }
        Ok(())
    }

    /// Runs the events before `time`, and pauses. A pause never changes the result.
    ///
    /// # Errors
    ///
    /// If the model fails, or `time` has passed.
    pub fn run_until(&mut self, time: Time) -> Result<()> {
        if time < self.now {
            return Err(Error::input(format_args!("cannot run until {time}: it is {} already", self.now)));
        }
        let call = Call::RunUntil(time);
        self.timed(&call.to_string(), |sim| {
            if let Some(((), now)) = sim.recorded_answer(call)? {
                sim.now = now;
                return Ok(());
            }
            let status = sim.run_to(time)?;
            let limit = time.min(sim.until());
            // With no event left, a cycle of waits would end the run in any case, so it is reported now.
            if status.next == Time::MAX && status.waiters {
                failures::check_for_deadlock(&sim.shards)?;
            }
            sim.now = limit.min(status.model_stop());
            if limit < time {
                sim.save_at_end();
            }
            sim.journal().note(call, sim.now, &());
            Ok(())
        })
    }

    /// A copy of an entity as it is now, in a pause. It is made through serde, so a skipped field has its default.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::EntityTaken`] if a suspended method keeps the entity, in `busy` or a plain synchronous call. An
    /// input error if there is no such entity. The run can go on after either.
    pub fn inspect<P: EntityProxy>(&self, entity: P) -> Result<P::Entity> {
        let id = entity.id();
        let now = self.now;
        if let Some((copy, _)) = self.recorded_answer::<Result<Snapshot>>(Call::Inspect(id))? {
            return copy?.read();
        }
        let core = self.locate(id)?.unwrap_or(0);
        let copy =
            self.shards.on_one("an inspection", core, move |shard| shard.core().copy_of::<P::Entity>(id, now))?;
        self.journal().note(Call::Inspect(id), now, &copy);
        copy?.read()
    }

    /// Runs to the end: until no event is left, the time of [`Config::until`] is reached, or the model stops.
    ///
    /// # Errors
    ///
    /// If the model fails. Every suspended call has been unwound by then.
    pub fn run(mut self) -> Result<Outcome> {
        self.timed("the run to the end", Self::finish)
    }

    /// Moves an entity, with its family, to `core` now. Static placement ignores this, with a warning.
    ///
    /// # Errors
    ///
    /// If there is no such core or entity, or if the entity does not behave the same when it is rebuilt.
    pub fn migrate(&mut self, entity: impl Proxy, core: usize) -> Result<()> {
        self.check_alive()?;
        let asked_for: usize = self.shards.cores_asked_for;
        if core >= asked_for {
            let last = asked_for - 1;
            return Err(Error::input(format_args!("cannot move {entity:?} to core {core}: the last one is {last}")));
        }
        if self.is_behind() {
            return Ok(());
        }
        let moved = self.timed("a move", |sim| sim.move_entity(entity.id(), core % sim.cores()))?;
        let unknown = || Error::input(format_args!("cannot move {entity:?}: it is not an entity of this simulation"));
        moved.map(drop).ok_or_else(unknown)
    }

    /// Returns the core that has the entity afterwards, if there is such an entity.
    pub(super) fn move_entity(&mut self, entity: EntityId, core: usize) -> Result<Option<usize>> {
        if self.locate(entity)?.is_none() {
            return Ok(None);
        }
        let request = Move::new(self.now, entity, core);
        self.shards.on_one("a move", 0, move |shard| shard.core().outbox().moves.push(request))?;
        self.advance(Time::ZERO).and_then(|_| self.locate(entity))
    }

    /// The core that has an entity. Under static placement that is the one which set-up has chosen, whichever thread of a
    /// pool runs the entity just now.
    ///
    /// # Panics
    ///
    /// If the proxy is from another simulation, or under MPI once the simulation has failed.
    #[must_use]
    #[track_caller]
    pub fn core_of(&self, entity: impl Proxy) -> usize {
        match self.locate_home(entity.id()) {
            Ok(Some(core)) => core,
            // A driver that resumes may ask about an entity that had retired by the time of the checkpoint.
            Ok(None) if self.is_behind() => 0,
            Ok(None) => panic!("{entity:?} is not an entity of this simulation"),
            Err(error) => panic!("{error}"),
        }
    }

    /// The number of cores in use: that of the configuration times the ranks, or 1 for a model with no lookahead
    /// and no durations under a conservative protocol.
    #[must_use]
    pub fn cores(&self) -> usize {
        self.shards.len()
    }

    /// The time of the pause. All events before it have run, and after a [`step`](Self::step) some at it too.
    #[must_use]
    pub fn now(&self) -> Time {
        self.now
    }

    /// The lookahead, and the link that limits it. On a topology, the first set-up may lower it to that of its cut.
    #[must_use]
    pub fn lookahead(&self) -> &Lookahead {
        &self.partition.lookahead
    }

    /// A handle through which another thread can watch the run.
    #[must_use]
    pub fn progress(&self) -> Progress {
        Progress { reporter: Arc::clone(&self.reporter), until: self.config.experiment.until }
    }

    /// The reporter, which outlasts the simulation.
    pub(crate) fn reporter(&self) -> Arc<Reporter> {
        Arc::clone(&self.reporter)
    }

    /// Ends the simulation with an error of the driver's own, and tells the other ranks.
    #[doc(hidden)]
    pub fn abandon(&mut self, cause: &Error) {
        self.failure.get_or_insert_with(|| cause.clone());
        if let Some(communicator) = &self.shards.communicator {
            // A rank that receives this error has not had it itself, so the error names this rank. An error about the
            // whole cluster needs no such name.
            let is_general = cause.kind() == ErrorKind::Cluster;
            communicator.leave(&if is_general { cause.clone() } else { cause.clone().on_rank(communicator.rank()) });
        }
    }

    /// Does one step of the driver, whose error ends the simulation. If the ranks are not all `doing` the same, they
    /// get an error here instead of waiting for each other for ever.
    pub(super) fn attempt<R>(&mut self, doing: &str, step: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.check_alive()?;
        self.shards.gather(doing, ()).and_then(|_| step(self)).inspect_err(|error| self.abandon(error))
    }

    /// As [`attempt`](Self::attempt), and the step counts as real time of the run. The wait for the other ranks to
    /// begin it does not.
    pub(super) fn timed<R>(&mut self, doing: &str, step: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.attempt(doing, |sim| {
            sim.clock.start();
            let result = step(sim);
            sim.clock.stop();
            result
        })
    }

    /// The real time of the run so far. Each core works within the time of its own rank, so this is the longest of all.
    pub(super) fn wall_time(&self) -> Result<Duration> {
        let times = self.shards.gather("a look at the clock", self.clock.elapsed())?;
        Ok(times.into_iter().max().unwrap_or_default())
    }

    /// Returns the error that has ended the simulation, if one has.
    pub(super) fn check_alive(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    pub(super) fn until(&self) -> Time {
        self.config.experiment.until.unwrap_or(Time::MAX)
    }

    fn locate(&self, entity: EntityId) -> Result<Option<usize>> {
        let ask =
            |core| self.shards.on_one(&format!("a look for {entity}"), core, move |shard| shard.core().core_of(entity));
        // Only the entity's own core is sure to know that it has retired, so that core is asked too.
        ask(0)?.map_or(Ok(None), ask)
    }

    /// As [`locate`](Self::locate), but under static placement this gives the home of an entity in a pool.
    fn locate_home(&self, entity: EntityId) -> Result<Option<usize>> {
        let core: Option<usize> = self.locate(entity)?;
        match core.filter(|_| {
            self.config.placement == Placement::Static && self.config.wants_pool(self.shards.rank_map.has_threads())
        }) {
            Some(core) => self.shards.on_one("a look for a home", core, move |shard| shard.core().home_of(entity)),
            None => Ok(core),
        }
    }

    /// Has the cores run the events before `limit`.
    pub(super) fn advance(&mut self, limit: Time) -> Result<Status> {
        self.advance_or_pause(limit, false)
    }

    /// Has the cores run the events before `limit`. With `may_pause`, they return as soon as a pause is requested.
    pub(super) fn advance_or_pause(&mut self, limit: Time, may_pause: bool) -> Result<Status> {
        let limits =
            RunLimits { from: self.now, until: limit, may_pause, is_timed: self.clock.is_running(), is_helped: false };
        loop {
            match self.shards.run(limits)? {
                Halt::Failed => return Err(failures::first_failure(&self.shards, &self.reporter)),
                Halt::Reached(status) => {
                    // In a pause before the limit, some cores may have earlier lines yet to log.
                    if status.next >= limit.min(status.model_stop()) {
                        self.reporter.flush_records(|_| true);
                    }
                    return failures::check_properties(&self.shards, &self.reporter).map(|()| status);
                }
                Halt::Pool(_) => unreachable!("the executor of a pool deals with its changes"),
                Halt::DeadlockCheck => {
                    self.reporter.flush_records(|_| true);
                    failures::check_properties(&self.shards, &self.reporter)?;
                    failures::check_for_deadlock(&self.shards)?;
                }
            }
        }
    }
}
