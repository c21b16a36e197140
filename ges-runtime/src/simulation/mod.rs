//! The driver's handle on a run.

mod clock;
mod saving;
mod stepping;
pub(crate) mod watching;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use clock::Clock;
use ges_core::engine::{Move, Setup, Snapshot};
use ges_core::{EntityId, EntityProxy, Error, ErrorKind, Host, Lookahead, Proxy, Result, Time};

use crate::bulletin::Bulletin;
use crate::checkpoint::{self, Call, Heritage, Script};
use crate::crew::Crew;
use crate::launch::{self, Launched};
use crate::transport::Status;
use crate::worker::Halt;
use crate::{Config, Outcome, Progress, ending, setup};

/// A model with its cores. Build it with [`setup`](Self::setup), and [`run`](Self::run) it.
///
/// Once a step has failed, every later one returns the same error. Dropping a simulation unwinds the calls that are
/// suspended in it and drops its entities.
///
/// Under MPI, every rank makes a simulation of its own, and the same calls on it. Together those are one simulation,
/// and each call gives the same answer on all ranks.
#[derive(Debug)]
pub struct Simulation {
    pub(crate) config: Config,
    pub(crate) lookahead: Lookahead,
    pub(crate) crew: Crew,
    pub(crate) setup: Setup,
    pub(crate) bulletin: Arc<Bulletin>,
    /// Whether this is rank 0.
    pub(crate) speaks: bool,
    /// The number of entities that set-up has given to each core.
    pub(crate) load: Vec<usize>,
    /// Whether any set-up has made an entity.
    populated: bool,
    pub(crate) now: Time,
    failure: Option<Error>,
    clock: Clock,

    pub(crate) heritage: Heritage,
    script: Mutex<Script>,
    /// Runs the set-ups that came before the checkpoint that it resumes from.
    for_dry_runs: Option<Setup>,
    /// Why the last regular checkpoint has failed.
    pub(crate) unsaved: Option<Error>,
    /// Whether that was the one of the end.
    is_closed: bool,
}

impl Simulation {
    /// Starts the cores, with no entities.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, the threads cannot be started, or the checkpoint could not be written. Under MPI,
    /// if the ranks differ in their executable or their settings.
    pub fn new(config: Config) -> Result<Self> {
        let Launched { crew, settings, lookahead, bulletin, speaks } = launch::launch(&config)?;
        if let Some(path) = &config.checkpoint {
            let own = if speaks { checkpoint::probe(path) } else { Ok(()) };
            crew.gather("the start of a simulation", own)?.into_iter().collect::<Result<()>>()?;
            bulletin.pause_in(Some(config.checkpoint_every));
        }
        Ok(Self {
            load: vec![0; crew.len()],
            script: Script::new(config.may_save()).into(),
            setup: Setup::new(settings, config.may_save()),
            config,
            lookahead,
            crew,
            bulletin,
            speaks,
            populated: false,
            now: Time::ZERO,
            failure: None,
            clock: Clock::default(),
            heritage: Heritage::default(),
            for_dry_runs: None,
            unsaved: None,
            is_closed: false,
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
    /// That of `build` too, which ends the simulation like any other.
    pub fn try_setup<R>(&mut self, build: impl FnOnce() -> Result<R>) -> Result<R> {
        let outer = self.config.live.install();
        let result = self.attempt("a set-up", |sim| {
            let mut build = Some(build);
            if let Some(result) = sim.dry_run(&mut build)? {
                return Ok(result);
            }
            let build = build.expect("it has not run");
            let built = sim.setup.run(sim.now, sim.crew.first(|worker| worker.core().world())?, build);
            sim.setup.warnings.drain(..).for_each(|warning| sim.bulletin.warn(&warning));
            let mut lines = std::mem::take(&mut sim.setup.log);
            if sim.bulletin.has_sink() {
                sim.bulletin.add_lines(&mut lines);
                sim.bulletin.flush_lines(|_| true);
            }
            let (result, mut staged) =
                setup::agree(&sim.crew, built.and_then(|(result, staged)| Ok((result?, staged))))?;
            let made = (sim.setup.counts(), staged.manifest.fingerprint);
            sim.script().note(Call::Setup, sim.now, &(made, std::mem::take(&mut staged.readings)));
            if sim.config.journals || sim.config.may_save() {
                sim.heritage.together.extend(&staged.together);
            }
            if !staged.manifest.types.is_empty() {
                sim.cut_topology(staged.new_hosts())?;
            }
            setup::hand_out(&sim.crew, staged, &mut sim.load, sim.now)?;
            // This delivers its calls and makes its moves.
            sim.advance(Time::ZERO)?;
            Ok(result)
        });
        outer.install();
        result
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
            if let Some(((), now)) = sim.recall(call)? {
                sim.now = now;
                return Ok(());
            }
            let status = sim.run_to(time)?;
            let limit = time.min(sim.until());
            // A cycle of waits would end the run in any case.
            if status.next == Time::MAX && status.waiters {
                ending::check_for_deadlock(&sim.crew)?;
            }
            sim.now = limit.min(status.stop);
            if limit < time {
                sim.save_at_end();
            }
            sim.script().note(call, sim.now, &());
            Ok(())
        })
    }

    /// A copy of an entity as it is now, in a pause. It is made through serde, so a skipped field has its default.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::EntityTaken`](ges_core::ErrorKind::EntityTaken) if a suspended method keeps it, in
    /// `busy` or a plain synchronous call. An input error if there is no such entity. The run can go on after either.
    pub fn inspect<P: EntityProxy>(&self, entity: P) -> Result<P::Entity> {
        let (id, now) = (entity.id(), self.now);
        if let Some((copy, _)) = self.recall::<Result<Snapshot>>(Call::Inspect(id))? {
            return copy?.read();
        }
        let core = self.locate(id)?.unwrap_or(0);
        let copy = self.crew.one("an inspection", core, move |worker| worker.core().copy_of::<P::Entity>(id, now))?;
        self.script().note(Call::Inspect(id), now, &copy);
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
        self.failure.clone().map_or(Ok(()), Err)?;
        let asked_for = self.config.cores * self.crew.ranks;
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
    fn move_entity(&mut self, entity: EntityId, core: usize) -> Result<Option<usize>> {
        if self.locate(entity)?.is_none() {
            return Ok(None);
        }
        let request = Move::new(self.now, entity, core);
        self.crew.one("a move", 0, move |worker| worker.core().outbox().moves.push(request))?;
        self.advance(Time::ZERO).and_then(|_| self.locate(entity))
    }

    /// The core that has an entity.
    ///
    /// # Panics
    ///
    /// If the proxy is from another simulation, or under MPI once the simulation has failed.
    #[must_use]
    #[track_caller]
    pub fn core_of(&self, entity: impl Proxy) -> usize {
        match self.locate(entity.id()) {
            Ok(Some(core)) => core,
            // It may have retired by the time of the checkpoint.
            Ok(None) if self.is_behind() => 0,
            Ok(None) => panic!("{entity:?} is not an entity of this simulation"),
            Err(error) => panic!("{error}"),
        }
    }

    /// The number of cores in use: that of the configuration times the ranks, or 1 for a model with no lookahead
    /// under a conservative protocol.
    #[must_use]
    pub fn cores(&self) -> usize {
        self.crew.len()
    }

    /// The time of the pause. All events before it have run, and after a [`step`](Self::step) some at it too.
    #[must_use]
    pub fn now(&self) -> Time {
        self.now
    }

    /// The lookahead, and the link that limits it. On a topology, the first set-up may lower it to that of its cut.
    #[must_use]
    pub fn lookahead(&self) -> &Lookahead {
        &self.lookahead
    }

    /// A handle through which another thread can watch the run.
    #[must_use]
    pub fn progress(&self) -> Progress {
        Progress { bulletin: Arc::clone(&self.bulletin), until: self.config.until }
    }

    /// Ends the simulation for a cause of the driver's, which the other ranks are told.
    #[doc(hidden)]
    pub fn abandon(&mut self, cause: &Error) {
        self.failure.get_or_insert_with(|| cause.clone());
        if let Some(council) = &self.crew.council {
            // A rank that hears this did not have the same error, unless that is about the cluster as a whole.
            let is_general = cause.kind() == ErrorKind::Cluster;
            council.leave(&if is_general { cause.clone() } else { cause.clone().on_rank(council.place().0) });
        }
    }

    /// Ranks that are not all `doing` the same get an error, where they might otherwise wait for each other.
    fn attempt<R>(&mut self, doing: &str, step: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.crew.gather(doing, ()).and_then(|_| step(self)).inspect_err(|error| self.abandon(error))
    }

    /// As [`attempt`](Self::attempt), and the step counts as real time of the run. The wait for the other ranks to
    /// begin it does not.
    fn timed<R>(&mut self, doing: &str, step: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.attempt(doing, |sim| {
            sim.clock.start();
            let result = step(sim);
            sim.clock.stop();
            result
        })
    }

    /// The real time of the run so far. Each core works within the time of its own rank, so this is the longest of all.
    fn wall_time(&self) -> Result<Duration> {
        let times = self.crew.gather("a look at the clock", self.clock.elapsed())?;
        Ok(times.into_iter().max().unwrap_or_default())
    }

    /// The first set-up that makes entities decides which core gets each host.
    pub(crate) fn cut_topology(&mut self, homes: &[Host]) -> Result<()> {
        if !std::mem::replace(&mut self.populated, true) {
            self.lookahead = setup::cut_topology(&self.crew, &self.config, homes, self.lookahead.clone())?;
        }
        Ok(())
    }

    fn until(&self) -> Time {
        self.config.until.unwrap_or(Time::MAX)
    }

    fn locate(&self, entity: EntityId) -> Result<Option<usize>> {
        let ask =
            |core| self.crew.one(&format!("a look for {entity}"), core, move |worker| worker.core().core_of(entity));
        // Only its own core is sure to know that it has retired.
        ask(0)?.map_or(Ok(None), ask)
    }

    /// Has the cores run the events before `limit`.
    fn advance(&mut self, limit: Time) -> Result<Status> {
        self.advance_or_pause(limit, false)
    }

    /// Likewise. If they `may_pause`, they return as soon as the status tells of one.
    fn advance_or_pause(&mut self, limit: Time, may_pause: bool) -> Result<Status> {
        let now = self.now;
        let is_timed = self.clock.is_running();
        loop {
            let halts = self.crew.here(move |worker| worker.run(now, limit, may_pause, is_timed))?;
            let halt = halts.into_iter().collect::<Result<Vec<_>>>()?[0];
            if halt == Halt::Failed {
                return Err(ending::first_failure(&self.crew, &self.bulletin));
            }
            // In a pause, some cores may have earlier lines yet to log.
            if !matches!(halt, Halt::Reached(status) if status.next < limit.min(status.stop)) {
                self.bulletin.flush_lines(|_| true);
            }
            match halt {
                Halt::Reached(status) => return Ok(status),
                _ => ending::check_for_deadlock(&self.crew)?,
            }
        }
    }

    fn finish(&mut self) -> Result<Outcome> {
        self.recall::<()>(Call::Run)?;
        let status = self.run_to(Time::MAX)?;
        let until = self.until();
        // A run that ends in a deadlock leaves its last checkpoint as it is.
        let still_waiting = ending::check_waits(&self.crew, status, until)?;
        let end = if status.next == Time::MAX { self.cut_after(Time::ZERO)? } else { until };
        self.now = self.now.max(end.min(until).min(status.stop));
        self.save_at_end();
        self.let_watch(Time::ZERO, true)?;
        let mut outcome = ending::conclude(self, status, still_waiting)?;
        outcome.wall_time = self.wall_time()?;
        Ok(outcome)
    }
}
