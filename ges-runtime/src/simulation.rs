//! The driver's handle on a run.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::deadlock::Picture;
use ges_core::engine::{Core, Move, Results, SOLVER_CORE, Settings, Setup, Staged, Step};
use ges_core::{EntityId, EntityProxy, Error, Lookahead, Proxy, Result, Time};

use crate::crew::Crew;
use crate::monitor::Monitor;
use crate::placement::cut;
use crate::placement::mover::Mover;
use crate::transport::{Status, threads};
use crate::worker::{Halt, Worker};
use crate::{Config, Ending, Outcome, Placement, Progress, protocol, setup};

/// A model with its cores. Build it with [`setup`](Self::setup), and [`run`](Self::run) it.
///
/// Once a step has failed, every later one returns the same error. Dropping a simulation unwinds the calls that are
/// suspended in it and drops its entities.
#[derive(Debug)]
pub struct Simulation {
    config: Config,
    lookahead: Lookahead,
    crew: Crew,
    setup: Setup,
    monitor: Arc<Monitor>,
    /// The number of entities that set-up has given to each core.
    load: Vec<usize>,
    /// Whether any set-up has made an entity.
    populated: bool,
    now: Time,
    failure: Option<Error>,
    wall_time: Duration,
}

impl Simulation {
    /// Starts the cores, with no entities.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or the threads cannot be started.
    pub fn new(config: Config) -> Result<Self> {
        config.validate()?;
        let lookahead = config.lookahead();
        let cores = if lookahead.delay().is_zero() { 1 } else { config.cores };
        let monitor = Arc::new(Monitor::new(cores, &config));
        let hosts = config.network.as_ref().and_then(|network| network.hosts());
        hosts.into_iter().flat_map(|hosts| hosts.warnings()).for_each(|warning| monitor.warn(warning));
        if cores < config.cores {
            monitor.warn(&format!(
                "running on one core instead of {}: the model has no lookahead, because of {}; cores can run side by \
                 side only if every call between entities takes some time",
                config.cores,
                lookahead.link(),
            ));
        }
        let shuffle = config.placement == Placement::Shuffle;
        let moves = shuffle || config.placement != Placement::Static && cores > 1;
        let settings = Settings {
            cores,
            seed: config.seed,
            network: config.network.clone(),
            lookahead: lookahead.delay(),
            network_lookahead: config.network_lookahead().delay().as_nanos().try_into().unwrap_or(u64::MAX),
            ties: config.ties,
            loss: config.loss,
            jitter: config.jitter,
            warm_up: config.warm_up,
            logging: config.log.is_some(),
            trace: config.trace.clone(),
            stack_size: config.stack_size,
            zero_delay_limit: config.zero_delay_limit,
            journal_budget: moves.then_some(config.journal_budget / cores),
        };
        // A lone core need never wait, unless it is to shuffle between windows.
        let window = if cores > 1 || shuffle { lookahead.delay().max(Duration::from_nanos(1)) } else { Duration::MAX };

        let mut crew = Crew::default();
        for (index, transport) in threads::connect(cores).enumerate() {
            let (settings, monitor, choice) = (settings.clone(), Arc::clone(&monitor), config.protocol);
            let mover = Mover::new(index, cores, config.placement, config.seed, Arc::clone(&monitor));
            crew.hire(move || {
                let synchronizer = protocol::start(choice, window);
                Worker::new(Core::new(index, settings), index, Box::new(transport), synchronizer, mover, monitor)
            })?;
        }
        let (setup, load) = (Setup::new(settings), vec![0; cores]);
        let (now, wall_time) = (Time::ZERO, Duration::ZERO);
        Ok(Self { config, lookahead, crew, setup, monitor, load, populated: false, now, failure: None, wall_time })
    }

    /// Runs `build`, which may spawn entities, make asynchronous calls and start processes, and returns its result.
    ///
    /// Its calls arrive at [`now`](Self::now), with no network delay. There may be several set-ups, also in a pause.
    ///
    /// # Errors
    ///
    /// If `build` panics, waits or makes a synchronous call.
    pub fn setup<R>(&mut self, build: impl FnOnce() -> R) -> Result<R> {
        self.attempt(|sim| {
            let built = sim.setup.run(sim.now, sim.crew.one(0, |worker| worker.core.world())?, build);
            sim.monitor.add_lines(&mut sim.setup.log);
            sim.monitor.flush_lines(|_| true);
            let (result, staged) = built?;
            sim.cut_topology(&staged)?;
            setup::hand_out(&sim.crew, staged, &mut sim.load, sim.now)?;
            // This delivers its calls and makes its moves.
            sim.advance(Time::ZERO)?;
            Ok(result)
        })
    }

    /// Runs the events before `time`, and pauses. A pause never changes the result.
    ///
    /// # Errors
    ///
    /// If the model fails, or `time` has passed.
    pub fn run_until(&mut self, time: Time) -> Result<()> {
        let limit = time.min(self.config.until.unwrap_or(Time::MAX));
        if time < self.now {
            return Err(Error::input(format_args!("cannot run until {time}: it is {} already", self.now)));
        }
        self.timed(|sim| {
            let status = sim.advance(limit)?;
            // A cycle of waits would end the run in any case.
            if status.next == Time::MAX && status.waiters {
                sim.check_for_deadlock()?;
            }
            sim.now = limit.min(status.stop);
            Ok(())
        })
    }

    /// Runs the next event, and no other, and says which it was. `None` if the run is over.
    ///
    /// The order of the steps is the same on any number of cores.
    ///
    /// # Errors
    ///
    /// If the model fails.
    pub fn step(&mut self) -> Result<Option<Step>> {
        self.timed(|sim| {
            let mut status = sim.advance(Time::ZERO)?;
            loop {
                let keys = sim.crew.all(|worker| worker.core.next_key())?;
                let next = keys.into_iter().enumerate().filter_map(|(core, key)| Some((key?, core))).min();
                let limit = status.stop.min(sim.config.until.unwrap_or(Time::MAX));
                let solver_due = sim.crew.one(SOLVER_CORE, |worker| worker.core.solver_due())?;
                if solver_due < limit && next.is_none_or(|(key, _)| solver_due <= key.time()) {
                    sim.crew.one(SOLVER_CORE, |worker| worker.core.run_solver())?;
                    sim.now = sim.now.max(solver_due);
                    status = sim.advance(Time::ZERO)?;
                    continue;
                }
                let Some((key, core)) = next.filter(|(key, _)| key.time() < limit) else { return Ok(None) };
                if sim.crew.all(move |worker| worker.inspection_is_due(key.time()))?[0] && status.waiters {
                    sim.check_for_deadlock()?;
                }
                let step = sim.crew.one(core, |worker| worker.core.step())?;
                sim.now = key.time();
                status = sim.advance(Time::ZERO)?;
                if step.is_some() {
                    return Ok(step);
                }
            }
        })
    }

    /// A copy of an entity as it is now, in a pause.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::EntityTaken`](ges_core::ErrorKind::EntityTaken) if a suspended method keeps it, in
    /// `busy` or a plain synchronous call. An input error if there is no such entity. The run can go on after either.
    pub fn inspect<P: EntityProxy>(&self, entity: P) -> Result<P::Entity> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let (id, now) = (entity.id(), self.now);
        self.crew.one(self.locate(id).unwrap_or(0), move |worker| worker.core.copy_of(id, now))?
    }

    /// Runs to the end: until no event is left, the time of [`Config::until`] is reached, or the model stops.
    ///
    /// # Errors
    ///
    /// If the model fails. Every suspended call has been unwound by then.
    pub fn run(mut self) -> Result<Outcome> {
        let mut outcome = self.timed(Self::finish)?;
        outcome.wall_time = self.wall_time;
        Ok(outcome)
    }

    /// Moves an entity, with its family, to `core` now. Static placement ignores this, with a warning.
    ///
    /// # Errors
    ///
    /// If there is no such core or entity, or if the entity does not behave the same when it is rebuilt.
    pub fn migrate(&mut self, entity: impl Proxy, core: usize) -> Result<()> {
        if core >= self.config.cores {
            let last = self.config.cores - 1;
            return Err(Error::input(format_args!("cannot move {entity:?} to core {core}: the last one is {last}")));
        }
        if self.locate(entity.id()).is_none() {
            return Err(Error::input(format_args!("cannot move {entity:?}: it is not an entity of this simulation")));
        }
        let request = Move::new(self.now, entity.id(), core % self.cores());
        self.timed(|sim| {
            sim.crew.one(0, move |worker| worker.core.outbox().moves.push(request))?;
            sim.advance(Time::ZERO).map(drop)
        })
    }

    /// The core that has an entity.
    ///
    /// # Panics
    ///
    /// If the proxy is from another simulation.
    #[must_use]
    #[track_caller]
    pub fn core_of(&self, entity: impl Proxy) -> usize {
        match self.locate(entity.id()) {
            Some(core) => core,
            None => panic!("{entity:?} is not an entity of this simulation"),
        }
    }

    /// The number of cores in use: that of the configuration, or 1 for a model with no lookahead.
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
        Progress { monitor: Arc::clone(&self.monitor), until: self.config.until }
    }

    fn attempt<R>(&mut self, step: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.failure.clone().map_or(Ok(()), Err)?;
        step(self).inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn timed<R>(&mut self, step: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        let start = Instant::now();
        let result = self.attempt(step);
        self.wall_time += start.elapsed();
        result
    }

    /// Gives each core its hosts, for the entities of the first set-up, and narrows the windows to suit.
    fn cut_topology(&mut self, staged: &Staged) -> Result<()> {
        let is_first = !staged.entities.is_empty() && !std::mem::replace(&mut self.populated, true);
        let network = self.config.network.as_deref().filter(|_| is_first && self.cores() > 1);
        let Some((network, cut)) =
            network.and_then(|network| Some((network, cut::of_network(network, staged.new_hosts(), self.cores())?)))
        else {
            return Ok(());
        };
        let gap = if self.config.placement == Placement::Static { cut.between_cores } else { cut.between_islands };
        if let Some(gap) = gap.filter(|gap| Duration::from_nanos(gap.width) < self.lookahead.delay()) {
            self.lookahead = gap.lookahead(network);
        }
        let (choice, window) = (self.config.protocol, self.lookahead.delay());
        self.crew.all(move |worker| {
            worker.core.set_islands(cut.islands, cut.cores);
            worker.synchronizer = protocol::start(choice, window);
        })?;
        Ok(())
    }

    fn locate(&self, entity: EntityId) -> Option<usize> {
        self.crew.one(0, move |worker| worker.core.core_of(entity)).ok()?
    }

    /// Has the cores run the events before `limit`.
    fn advance(&mut self, limit: Time) -> Result<Status> {
        let now = self.now;
        loop {
            let halt = self.crew.all(move |worker| worker.run(now, limit))?[0];
            if halt == Halt::Failed {
                return Err(self.first_failure());
            }
            self.monitor.flush_lines(|_| true);
            match halt {
                Halt::Reached(status) => return Ok(status),
                _ => self.check_for_deadlock()?,
            }
        }
    }

    /// The failure that a single core would have met. The log ends where it would have ended there.
    fn first_failure(&self) -> Error {
        let failures = match self.crew.all(|worker| worker.core.failure().cloned()) {
            Ok(failures) => failures,
            Err(crash) => return crash,
        };
        let first = failures.into_iter().flatten().min_by_key(|failure| failure.key).expect("a core has failed");
        self.monitor.flush_lines(|key| key <= first.key);
        first.error
    }

    fn picture(&self, in_flight: bool) -> Result<Picture> {
        self.crew.all(move |worker| worker.core.waits(in_flight)).map(Picture::new)
    }

    fn check_for_deadlock(&self) -> Result<()> {
        self.picture(false)?.deadlock().map_or(Ok(()), Err)
    }

    /// Checks the waits that outlast the run. If it has `run_dry`, returns those that are merely idle.
    fn check_waits(&self, waiters: bool, run_dry: bool) -> Result<Vec<(String, u64)>> {
        let lossy = self.crew.all(|worker| worker.core.may_have_lost())?.contains(&true);
        if !(waiters || lossy || run_dry) {
            return Ok(Vec::new());
        }
        let picture = self.picture(lossy)?;
        let error = picture.deadlock().or_else(|| lossy.then(|| picture.unanswerable())?);
        error.or_else(|| run_dry.then(|| picture.starved())?).map_or(Ok(()), Err)?;
        Ok(if run_dry { picture.by_method() } else { Vec::new() })
    }

    fn finish(&mut self) -> Result<Outcome> {
        let until = self.config.until.unwrap_or(Time::MAX);
        let status = self.advance(until)?;
        let stopped = status.stop < Time::MAX && status.stop <= until;
        let still_waiting = self.check_waits(status.waiters, status.next == Time::MAX && !stopped)?;
        let cores = self.crew.all(|worker| worker.core.stats())?;
        let last_event = cores.iter().map(|core| core.last_event).max().unwrap_or_default();
        let (ending, end_time) = match status.next {
            _ if stopped => (Ending::Stopped, last_event),
            Time::MAX if still_waiting.is_empty() => (Ending::Finished, last_event),
            Time::MAX => (Ending::Idle, last_event),
            _ => (Ending::Until, until),
        };
        if end_time < self.config.warm_up {
            self.monitor.warn("the run ended before its warm-up did, so nothing was measured");
        }
        let remains = self.crew.all(move |worker| worker.core.finish(end_time))?;
        let remains = remains.into_iter().collect::<Option<_>>().ok_or_else(|| self.first_failure())?;
        Ok(Outcome {
            results: Results::merge(&mut self.setup, remains, self.config.warm_up, end_time)?,
            ending,
            still_waiting,
            end_time,
            cores,
            windows: self.crew.one(0, |worker| worker.windows)?,
            lookahead: self.lookahead.clone(),
            wall_time: Duration::ZERO,
            warnings: self.monitor.warnings(),
        })
    }
}
