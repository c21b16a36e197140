//! The driver's handle on a run.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::engine::{Core, Move, Results, Settings, Setup, Staged};
use ges_core::{EntityId, Error, Lookahead, Proxy, Result, Time, deadlock};

use crate::crew::Crew;
use crate::monitor::Monitor;
use crate::placement::initial;
use crate::placement::mover::Mover;
use crate::transport::{Status, threads};
use crate::worker::{Halt, Worker};
use crate::{Config, Ending, Outcome, Placement, Progress, protocol};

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
        let monitor = Arc::new(Monitor::new(cores, config.quiet));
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
        Ok(Self { config, lookahead, crew, setup, monitor, load, now, failure: None, wall_time })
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
            let (result, staged) = sim.setup.run(sim.now, build)?;
            sim.hand_out(staged)?;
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
            if status.next == Time::MAX {
                sim.look_for_deadlock()?;
            }
            sim.now = limit.min(status.stop);
            Ok(())
        })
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
            sim.crew.one(move |worker| worker.core.outbox().moves.push(request))?;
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

    /// The time of the pause. All events before it have run.
    #[must_use]
    pub fn now(&self) -> Time {
        self.now
    }

    /// The lookahead, and the link that limits it.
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

    fn locate(&self, entity: EntityId) -> Option<usize> {
        self.crew.one(move |worker| worker.core.core_of(entity)).ok()?
    }

    /// Gives each core its share of what a set-up made.
    fn hand_out(&mut self, mut staged: Staged) -> Result<()> {
        let tied = initial::ties(&staged).flat_map(<[_; 2]>::from);
        let older: Vec<_> = tied.filter(|&entity| initial::position(&staged, entity).is_none()).collect();
        let older: BTreeMap<_, _> = self
            .crew
            .one(|worker| older.into_iter().filter_map(|id| Some((id, worker.core.core_of(id)?))).collect())?;
        let homes = initial::assign(&staged, &older, &mut self.load);

        let mut shares: Vec<Staged> = (0..self.cores()).map(|_| Staged::default()).collect();
        let mut addresses = Vec::new();
        if let [only] = &mut shares[..] {
            *only = staged;
        } else {
            for event in std::mem::take(&mut staged.events) {
                // Core 0 passes on the calls to older entities.
                let home = initial::position(&staged, event.target()).map_or(0, |at| homes[at]);
                shares[usize::from(home)].events.push(event);
            }
            for (entity, home) in staged.entities.into_iter().zip(homes) {
                addresses.push((entity.id(), usize::from(home)));
                shares[usize::from(home)].entities.push(entity);
            }
            (shares[0].moves, shares[0].stop) = (staged.moves, staged.stop);
        }
        let addresses = Arc::new(addresses);
        self.crew.each(shares.into_iter().enumerate().map(|(index, share)| {
            let addresses = Arc::clone(&addresses);
            move |worker: &mut Worker| {
                let elsewhere = addresses.iter().filter(|(_, home)| *home != index);
                elsewhere.for_each(|&(entity, home)| worker.core.note_location(entity, home));
                worker.core.install(share);
            }
        }))?;
        Ok(())
    }

    /// Has the cores run the events before `limit`.
    fn advance(&mut self, limit: Time) -> Result<Status> {
        let now = self.now;
        loop {
            match self.crew.all(move |worker| worker.run(now, limit))?[0] {
                Halt::Reached(status) => return Ok(status),
                Halt::Inspection => self.look_for_deadlock()?,
                Halt::Failed => return Err(self.first_failure()),
            }
        }
    }

    /// The failure that a single core would have met.
    fn first_failure(&self) -> Error {
        self.crew.all(|worker| worker.core.failure().cloned()).map_or_else(
            |crash| crash,
            |all| all.into_iter().flatten().min_by_key(|failure| failure.key).expect("a core has failed").error,
        )
    }

    fn look_for_deadlock(&self) -> Result<()> {
        let blocked = self.crew.all(|worker| worker.core.blocked())?;
        deadlock::find(blocked.concat()).map_or(Ok(()), Err)
    }

    fn finish(&mut self) -> Result<Outcome> {
        let until = self.config.until.unwrap_or(Time::MAX);
        let status = self.advance(until)?;
        if status.waiters {
            self.look_for_deadlock()?;
        }
        let cores = self.crew.all(|worker| worker.core.stats())?;
        let last_event = cores.iter().map(|core| core.last_event).max().unwrap_or_default();
        let (ending, end_time) = if status.stop < Time::MAX && status.stop <= until {
            (Ending::Stopped, last_event)
        } else if status.next < Time::MAX {
            (Ending::Until, until)
        } else {
            (Ending::Finished, last_event)
        };
        let remains = self.crew.all(move |worker| worker.core.finish(end_time))?;
        let remains = remains.into_iter().collect::<Option<_>>().ok_or_else(|| self.first_failure())?;
        Ok(Outcome {
            results: Results::merge(&self.setup, remains, end_time)?,
            ending,
            end_time,
            cores,
            lookahead: self.lookahead.clone(),
            wall_time: Duration::ZERO,
            warnings: self.monitor.warnings(),
        })
    }
}
