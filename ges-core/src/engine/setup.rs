//! Set-up: model code that runs before, or between, events.
//!
//! It runs on the driver's thread, as the only entity of a core of its own, which stages what it makes.

use std::collections::BTreeMap;
use std::fmt;
use std::mem::take;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::directory::Location;
use super::slot::Slot;
use super::{Core, Event, Manifest, Mode, Move, NewEntity, Settings, Update, World};
use crate::metrics::{Meters, MetricSummary, Totals};
use crate::running::{self, Running};
use crate::types::route::{Direct, Route};
use crate::types::state::State;
use crate::{Entity, EntityId, EntityProxy, Error, Host, LogLine, Proxy, Result, Time, value};

/// What a set-up made.
#[derive(Debug, Default)]
pub struct Staged {
    /// All new entities.
    pub manifest: Manifest,
    /// Those that this rank keeps, in the order of their ids.
    pub entities: Vec<NewEntity>,
    /// The calls to those, and on rank 0 to older entities.
    pub events: Vec<Event>,
    /// Pairs of entities that should share a core.
    pub together: Vec<(EntityId, EntityId)>,
    /// Changes to the world, for every core.
    pub updates: Vec<Update>,
    /// Moves.
    pub moves: Vec<Move>,
    /// The time from which no event is to run.
    pub stop: Option<Time>,
    /// The host of every entity that any set-up has made, by number. It is empty if the network has no hosts.
    pub hosts: Arc<Vec<Host>>,
    /// What it has read of the world, in order.
    pub readings: Vec<u8>,
    /// In a rehearsal: how much of those has been read again.
    rehearsed: Option<usize>,
    /// The number of the last entity that any set-up has made.
    pub(super) last_number: u64,
    /// How many of those were given the next host in turn.
    pub(super) dealt: usize,
}

impl Staged {
    /// The host of each new entity. It is empty if the network has no hosts.
    #[must_use]
    pub fn new_hosts(&self) -> &[Host] {
        &self.hosts[self.hosts.len().saturating_sub(self.manifest.types.len())..]
    }

    /// Adds a call. The list may become the store of a core, so it gets the same kind of memory.
    pub fn push_event(&mut self, event: Event) {
        crate::memory::reserve(&mut self.events, 1);
        self.events.push(event);
    }
}

/// The sender of set-up's calls, with its counter, random stream and metrics. It lasts from one set-up to the next.
pub struct Setup {
    settings: Settings,
    /// Absent before the first set-up.
    stream: Option<(rand_xoshiro::Xoroshiro128PlusPlus, u64)>,
    pub(super) meters: Meters,
    pub(super) totals: Totals,
    last_number: u64,
    dealt: usize,
    /// Whether each [`Manifest`] is to have a fingerprint.
    fingerprints: bool,
    /// What it has logged, also if it then failed.
    pub log: Vec<LogLine>,
    /// What it has warned of, also if it then failed.
    pub warnings: Vec<String>,
}

impl Setup {
    /// Before the first set-up. If a later run `may_resume` from this one, that will compare its set-ups with these.
    #[must_use]
    pub fn new(settings: Settings, may_resume: bool) -> Self {
        let fingerprints = may_resume || settings.rank.1 > 1;
        let (settings, (meters, totals)) = (
            Settings { journals: false, load_reports: false, transcript: None, trace: None, ..settings },
            Default::default(),
        );
        Self {
            settings,
            stream: None,
            meters,
            totals,
            last_number: 0,
            dealt: 0,
            fingerprints,
            log: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// One that keeps nothing of what it makes, for [`dry_run`](Self::dry_run).
    #[must_use]
    pub fn for_dry_runs(&self) -> Self {
        // No entity is given to a rank that does not exist.
        Self::new(Settings { rank: (1, 1), cores: 1, logging: false, ..self.settings.clone() }, true)
    }

    /// How many entities, and how many calls and the like, all its set-ups have made.
    #[must_use]
    pub fn counts(&self) -> (u64, u64) {
        (self.last_number, self.stream.as_ref().map_or(0, |(_, counter)| *counter))
    }

    /// Whether any of its set-ups has drawn a random number.
    #[must_use]
    pub fn has_drawn(&self) -> bool {
        let fresh = Slot::new(EntityId::SETUP, State::new(Nobody), self.settings.seed);
        self.stream.as_ref().is_some_and(|(rng, _)| *rng != fresh.rng)
    }

    /// What it takes to make look-ups after the run.
    #[must_use]
    pub fn for_look_ups(&self) -> LookUps {
        LookUps(Settings { rank: (0, 1), cores: 1, logging: false, ..self.settings.clone() })
    }

    /// What its set-ups have measured.
    #[must_use]
    pub fn metric_summaries(&self) -> BTreeMap<String, MetricSummary> {
        MetricSummary::gather(&self.totals, [&self.meters].into_iter())
    }

    /// Appends its state, for a checkpoint.
    ///
    /// # Errors
    ///
    /// Those of serialising.
    pub fn save(&self, out: &mut Vec<u8>) -> Result<()> {
        value::encode(&(&self.stream, &self.meters, &self.totals, self.last_number, self.dealt), out)
    }

    /// Takes the state that [`save`](Self::save) has written.
    ///
    /// # Errors
    ///
    /// If `bytes` hold none.
    pub fn load(&mut self, mut bytes: &[u8]) -> Result<()> {
        (self.stream, self.meters, self.totals, self.last_number, self.dealt) = value::decode(&mut bytes)?;
        Ok(())
    }

    /// Runs `build` at the time `now`.
    ///
    /// # Errors
    ///
    /// If it panics, waits, or makes a synchronous call.
    pub fn run<R>(&mut self, now: Time, world: World, build: impl FnOnce() -> R) -> Result<(R, Staged)> {
        self.run_from(Staged::default(), now, world, build)
    }

    /// Runs a set-up again for its result and its fingerprint. Its look-ups get the [`readings`](Staged::readings) of
    /// the first time.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run).
    pub fn dry_run<R>(&mut self, now: Time, readings: Vec<u8>, build: impl FnOnce() -> R) -> Result<(R, Option<u64>)> {
        let staged = Staged { readings, rehearsed: Some(0), ..Staged::default() };
        self.run_from(staged, now, World::default(), build)
            .map(|(result, staged)| (result, staged.manifest.fingerprint))
    }

    fn run_from<R>(
        &mut self,
        staged: Staged,
        now: Time,
        world: World,
        build: impl FnOnce() -> R,
    ) -> Result<(R, Staged)> {
        running::run_as(Running::idle(now), || {
            let mut core = Core::new(0, self.settings.clone());
            let mut slot = Slot::new(EntityId::SETUP, State::new(Nobody), self.settings.seed);
            if let Some(stream) = self.stream.take() {
                (slot.rng, slot.counter) = stream;
            }
            (slot.extra().meters, core.totals) = (take(&mut self.meters), take(&mut self.totals));
            let at = core.slots.insert(EntityId::SETUP, slot);
            (core.mode, core.recording, core.world, core.staged) = (Mode::Setup, true, world, staged);
            (core.staged.last_number, core.staged.dealt) = (self.last_number, self.dealt);
            core.staged.manifest.fingerprint = self.fingerprints.then_some(0);
            core.turn_to(at, now);

            let result = super::access::enter(&mut core, || panic::catch_unwind(AssertUnwindSafe(build)));
            let result = result.map_err(|payload| core.fail(Error::from_panic(payload)));
            if core.waited_in_panic {
                core.fail(super::tasks::waited_in_panic());
            }
            let mut slot = core.slots.remove(at);
            (self.meters, self.totals) = (take(&mut slot.extra().meters), take(&mut core.totals));
            (self.stream, self.last_number) = (Some((slot.rng, slot.counter)), core.staged.last_number);
            self.log.append(&mut core.outbox.log);
            self.warnings.append(&mut core.outbox.warnings);
            if let Some(failure) = core.failure.take() {
                return Err(failure.error);
            }
            let mut staged = take(&mut core.staged);
            (self.dealt, staged.hosts) = (staged.dealt, take(&mut core.world.residents.numbered));
            if self.settings.rank.1 > 1 {
                let mut bytes = Vec::new();
                crate::wire::write(&(&staged.updates, core.outbox.stop), &mut bytes)?;
                staged.manifest.surroundings ^= super::manifest::sum_of(&bytes);
            }
            // The closure of a `spawn_many` may spawn too.
            staged.entities.sort_unstable_by_key(NewEntity::id);
            (staged.moves, staged.stop) = (take(&mut core.outbox.moves), core.outbox.stop);
            Ok((result.expect("a panic is a failure"), staged))
        })
    }
}

/// Runs code that reads the world of a run which has ended.
#[derive(Debug)]
pub struct LookUps(Settings);

impl LookUps {
    /// Runs `read` as a set-up at the time `end`, which must change nothing.
    ///
    /// # Errors
    ///
    /// If it panics, or tries to act on the simulation.
    pub fn run<R>(&self, end: Time, world: World, read: impl FnOnce() -> R) -> Result<R> {
        let mut setup = Setup::new(self.0.clone(), false);
        let (result, staged) = setup.run(end, world, read).map_err(Error::without_site)?;
        if setup.counts() == (0, 0)
            && staged.moves.is_empty()
            && staged.stop.is_none()
            && setup.metric_summaries().is_empty()
        {
            return Ok(result);
        }
        Err(Error::misuse(
            "the run has ended, so nothing can be spawned, called, changed or measured any more",
            "do that in set-up or in a method, and make only look-ups such as `host_of` afterwards",
        ))
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").field("entities", &self.last_number).finish_non_exhaustive()
    }
}

impl Core {
    /// Takes this core's share of a set-up. A child's parent is here already, or comes before it. An entity that was
    /// [noted](Self::note_location) as being elsewhere is passed on.
    pub fn install(&mut self, share: Staged, now: Time) {
        self.turn_to(super::NO_SLOT, now);
        self.world.residents.numbered = share.hosts;
        self.slots.reserve(share.entities.len());
        self.guarded(|core| {
            // From the back, so that the list can shrink as the slots fill.
            let mut entities = share.entities;
            entities.reverse();
            while let Some(entity) = entities.pop() {
                match core.directory.get(entity.id()) {
                    Some(Location::Away(home)) => core.pass_on(entity, home as usize),
                    _ => core.settle_in(entity)?,
                }
                if entities.len().is_multiple_of(1 << 18) {
                    entities.shrink_to_fit();
                }
            }
            Ok(())
        });
        share.updates.into_iter().for_each(|update| self.schedule(update));
        self.world.at(now);
        let remote_events = self.stats.remote_events;
        for id in self.queue.store.insert_all(share.events) {
            let (time, target) = (self.queue.store[id].time, self.queue.store[id].target);
            match self.directory.get(target) {
                Some(Location::Away(core)) => self.export(id, core),
                _ => self.enqueue(id, time, self.directory.slot_of(target)),
            }
        }
        // Those calls pass from core to core only because the driver does not know where older entities are.
        self.stats.remote_events = remote_events;
        self.outbox.moves.extend(share.moves);
        self.outbox.stop = self.outbox.stop.into_iter().chain(share.stop).min();
    }

    pub(super) fn observe_in_setup<T: Serialize + DeserializeOwned>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if let Staged { readings, rehearsed: Some(done), .. } = &mut self.staged {
            let mut rest = &readings[*done..];
            let found =
                value::decode(&mut rest).map_err(|_| crate::types::schema::changed("its set-up makes other look-ups"));
            *done = readings.len() - rest.len();
            return found;
        }
        let found = read(self)?;
        value::encode(&found, &mut self.staged.readings).map(|()| found)
    }

    pub(crate) fn colocate(&mut self, first: EntityId, second: EntityId) {
        if self.mode == Mode::Setup {
            self.staged.together.push((first, second));
        }
    }
}

/// The entity of set-up, and its own proxy. No model can name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Nobody;

impl Entity for Nobody {
    type Proxy = Self;
    const NAME: &'static str = "set-up";
    type OwnDelay = ();
    type OwnWait = ();
    type OwnWaitUntil = ();
    type OwnProxy = ();
}

impl EntityProxy for Nobody {
    type Entity = Self;
}

impl Proxy for Nobody {
    type With<Mode> = Self;
    const __GES_NAME: &'static str = "set-up";

    fn __ges_with<Mode>(_: Route<Mode>) -> Self {
        Self
    }

    fn __ges_new(_: Route<Direct>) -> Self {
        Self
    }

    fn id(self) -> EntityId {
        EntityId::SETUP
    }
}
