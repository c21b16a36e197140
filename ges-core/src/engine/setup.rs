//! Set-up: model code that runs before, or between, events.
//!
//! A set-up runs on the driver's thread, as the only entity of a core of its own, which stages what the set-up makes.

use std::collections::BTreeMap;
use std::fmt;
use std::mem::take;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use rand_xoshiro::Xoroshiro128PlusPlus;

use super::access;
use super::core::Core;
use super::data::errors::waited_in_panic;
use super::data::manifest::unordered_hash;
use super::data::messages::NewEntity;
use super::data::nobody::Nobody;
use super::data::rank_map::RankMap;
use super::data::settings::{NetworkSettings, Settings};
use super::data::staged::Staged;
use super::data::statistics::CoreMetrics;
use super::parts::directory::Location;
use super::parts::ids::{NO_SLOT, SlotId};
use super::parts::shared_state::SharedState;
use super::parts::slot::Slot;
use crate::metrics::{Meters, MetricSummary, Totals};
use crate::properties::Records;
use crate::running::{self, Running};
use crate::types::event::Event;
use crate::types::state::State;
use crate::world::World;
use crate::{EntityId, Error, Result, Time, value, wire};

/// While a core takes its entities, their list gives its memory back each time this many have gone.
const ENTITIES_PER_SHRINK: usize = 1 << 18;

/// The sender of set-up's calls, with its counter, random stream and metrics. It lasts from one set-up to the next.
pub struct Setup {
    settings: Settings,
    /// The random stream and the counter. They are absent before the first set-up.
    stream: Option<(Xoroshiro128PlusPlus, u64)>,
    meters: Meters,
    totals: Totals,
    /// The number of the last entity that any set-up has made.
    last_number: u64,
    /// How many entities were given the next host in turn.
    hosts_assigned: usize,
    /// Whether each [`Manifest`](super::Manifest) is to have a fingerprint.
    fingerprints: bool,
    /// Whether each set-up lists its entities in a [`Manifest`](super::Manifest).
    pub has_manifest: bool,
    /// What the set-ups have logged and stated, also if they then failed.
    pub records: Records,
    /// What the set-ups have warned of, also if they then failed.
    pub warnings: Vec<String>,
}

impl Setup {
    /// The state before the first set-up. If a later run `may_resume` from this one, it will compare its set-ups with
    /// these.
    #[must_use]
    pub fn new(settings: Settings, may_resume: bool) -> Self {
        let ranks: usize = settings.ranks.ranks();
        Self {
            has_manifest: settings.cores > 1 || settings.network.faults.is_some(),
            settings: Settings { journals: false, ..settings.unobserved() },
            stream: None,
            meters: Meters::default(),
            totals: Totals::default(),
            last_number: 0,
            hosts_assigned: 0,
            fingerprints: may_resume || ranks > 1,
            records: Records::default(),
            warnings: Vec::new(),
        }
    }

    /// A fresh state that keeps nothing of what it makes, for [`dry_run`](Self::dry_run).
    #[must_use]
    pub fn for_dry_runs(&self) -> Self {
        // No entity is given to a rank that does not exist.
        Self::new(Settings { ranks: RankMap::new(1, &[1]), cores: 1, logging: false, ..self.settings.clone() }, true)
    }

    /// How many entities, and how many calls and other tokens, all set-ups have made.
    #[must_use]
    pub fn counts(&self) -> (u64, u64) {
        (self.last_number, self.stream.as_ref().map_or(0, |(_, counter)| *counter))
    }

    /// Refuses a schedule of faults that names an entity which no set-up has made.
    ///
    /// # Errors
    ///
    /// If it does.
    pub fn check_faults(&self) -> Result<()> {
        let made: u64 = self.last_number;
        let mut faults = self.settings.network.faults.iter().flat_map(|schedule| schedule.faults());
        faults.find(|fault| fault.named().iter().any(|members| members.last > made)).map_or(Ok(()), |fault| {
            Err(Error::input(format_args!(
                "the fault \"{fault}\" names an entity beyond the {made} that set-up has made"
            )))
        })
    }

    /// Whether any set-up has drawn a random number.
    #[must_use]
    pub fn has_drawn(&self) -> bool {
        self.stream.as_ref().is_some_and(|(rng, _)| *rng != self.fresh_slot().rng)
    }

    fn fresh_slot(&self) -> Slot {
        Slot::new(EntityId::SETUP, State::new(Nobody), self.settings.seed)
    }

    /// What it takes to make look-ups after the run.
    #[must_use]
    pub fn for_look_ups(&self) -> LookUps {
        let network = NetworkSettings { faults: None, ..self.settings.network.clone() };
        LookUps(Settings { ranks: RankMap::alone(1), cores: 1, logging: false, network, ..self.settings.clone() })
    }

    /// A summary of each metric that the set-ups have measured.
    #[must_use]
    pub fn metric_summaries(&self) -> BTreeMap<String, MetricSummary> {
        MetricSummary::gather(&self.totals, [&self.meters].into_iter())
    }

    /// Takes what the set-ups have measured, when the run ends at this time.
    pub(super) fn take_metrics(&mut self, end: Time) -> CoreMetrics {
        let mut totals: Totals = take(&mut self.totals);
        totals.add_meters(take(&mut self.meters), end);
        CoreMetrics { totals, ..CoreMetrics::default() }
    }

    /// Appends the state, for a checkpoint.
    ///
    /// # Errors
    ///
    /// If the state cannot be serialised.
    pub fn save(&self, out: &mut Vec<u8>) -> Result<()> {
        value::encode(&(&self.stream, &self.meters, &self.totals, self.last_number, self.hosts_assigned), out)
    }

    /// Takes the state that [`save`](Self::save) has written.
    ///
    /// # Errors
    ///
    /// If `bytes` hold no such state.
    pub fn load(&mut self, mut bytes: &[u8]) -> Result<()> {
        (self.stream, self.meters, self.totals, self.last_number, self.hosts_assigned) = value::decode(&mut bytes)?;
        Ok(())
    }

    /// Runs `build` at the time `now`.
    ///
    /// # Errors
    ///
    /// If `build` panics, waits, or makes a synchronous call.
    pub fn run<R>(&mut self, now: Time, world: World, build: impl FnOnce() -> R) -> Result<(R, Staged)> {
        self.run_from(Staged::default(), now, world, build)
    }

    /// Runs a set-up again for its result and its fingerprint. Its look-ups get the [`readings`](Staged::readings) of
    /// the first time.
    ///
    /// # Errors
    ///
    /// If `build` panics, waits, or makes a synchronous call.
    pub fn dry_run<R>(&mut self, now: Time, readings: Vec<u8>, build: impl FnOnce() -> R) -> Result<(R, Option<u64>)> {
        let (result, staged) = self.run_from(Staged::for_dry_run(readings), now, World::default(), build)?;
        Ok((result, staged.manifest.fingerprint))
    }

    fn run_from<R>(
        &mut self,
        staged: Staged,
        now: Time,
        world: World,
        build: impl FnOnce() -> R,
    ) -> Result<(R, Staged)> {
        // All but these lines is compiled once, and not again for each set-up of each model.
        let mut build = Some(build);
        let mut result: Option<R> = None;
        let staged: Staged = self.run_erased(staged, now, world, &mut || result = build.take().map(|build| build()))?;
        Ok((result.expect("a panic is a failure"), staged))
    }

    fn run_erased(&mut self, staged: Staged, now: Time, world: World, build: &mut dyn FnMut()) -> Result<Staged> {
        running::run_as(Running::idle(now), || {
            let is_first: bool = self.stream.is_none();
            let mut core: Core = self.open_core(staged, now, world);
            let built = access::enter(&mut core, || panic::catch_unwind(AssertUnwindSafe(build)));
            if let Err(payload) = built {
                core.fail(Error::from_panic(payload));
            }
            if core.run.has_waited_in_panic() {
                core.fail(waited_in_panic());
            }
            if !core.run.has_failed()
                && let Err(error) = core.stage_faults(is_first)
            {
                core.abort(error, now);
            }
            self.close_core(core)
        })
    }

    /// Makes the core of one set-up, and lends it the stream and the metrics.
    fn open_core(&mut self, mut staged: Staged, now: Time, world: World) -> Core {
        let mut core = Core::new(0, self.settings.clone());
        let mut slot: Slot = match self.stream.take() {
            Some((rng, counter)) => Slot::with_stream(State::new(Nobody), rng, counter),
            None => self.fresh_slot(),
        };
        slot.extra().meters = take(&mut self.meters);
        core.measurements.replace_totals(take(&mut self.totals));
        // The real core 0 solves the flows.
        core.shared = SharedState::new(world, None);
        staged.last_number = self.last_number;
        staged.hosts_assigned = self.hosts_assigned;
        staged.has_manifest = self.has_manifest;
        staged.manifest.fingerprint = self.fingerprints.then_some(0);
        core.effects.begin_setup(staged);
        let at: SlotId = core.entities.insert_unlisted(EntityId::SETUP, slot);
        core.turn_to(at, now);
        core
    }

    /// Takes back what was lent to the core of a set-up, and returns what the set-up has made.
    fn close_core(&mut self, mut core: Core) -> Result<Staged> {
        let mut slot: Slot = core.remove_current();
        let mut staged: Staged = core.effects.take_staged();
        self.meters = take(&mut slot.extra().meters);
        self.totals = core.measurements.replace_totals(Totals::default());
        self.stream = Some((slot.rng, slot.counter));
        self.last_number = staged.last_number;
        self.records.append(&mut core.outbox().records);
        self.warnings.append(&mut core.outbox().warnings);
        if let Some(failure) = core.run.take_failure() {
            return Err(failure.error);
        }
        self.hosts_assigned = staged.hosts_assigned;
        staged.hosts = core.shared.replace_hosts(Arc::default());
        staged.moves = take(&mut core.outbox().moves);
        staged.stop = core.outbox().stop;
        let ranks: usize = self.settings.ranks.ranks();
        if ranks > 1 {
            let mut bytes: Vec<u8> = Vec::new();
            wire::write(&(&staged.updates, staged.stop), &mut bytes)?;
            staged.manifest.surroundings ^= unordered_hash(&bytes);
        }
        // The entities may be out of order, because the closure of a `spawn_many` may spawn too.
        staged.entities.sort_unstable_by_key(NewEntity::id);
        Ok(staged)
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").field("entities", &self.last_number).finish_non_exhaustive()
    }
}

/// Runs code that reads the world of a run which has ended.
#[derive(Debug)]
pub struct LookUps(Settings);

impl LookUps {
    /// Runs `read` as a set-up at the time `end`. It must change nothing.
    ///
    /// # Errors
    ///
    /// If `read` panics, or tries to act on the simulation.
    pub fn run<R>(&self, end: Time, world: World, read: impl FnOnce() -> R) -> Result<R> {
        let mut setup = Setup::new(self.0.clone(), false);
        let (result, staged) = setup.run(end, world, read).map_err(Error::without_site)?;
        let has_made_nothing: bool = setup.counts() == (0, 0) && setup.metric_summaries().is_empty();
        if has_made_nothing && staged.moves.is_empty() && staged.stop.is_none() {
            return Ok(result);
        }
        Err(Error::misuse(
            "the run has ended, so nothing can be spawned, called, changed or measured any more",
            "do that in set-up or in a method, and make only look-ups such as `host_of` afterwards",
        ))
    }
}

impl Core {
    /// Takes this core's share of a set-up. A child's parent is here already, or comes before the child. An entity that
    /// was [noted](Self::note_location) as being on another core is sent there.
    pub fn install(&mut self, share: Staged, now: Time) {
        self.turn_to(NO_SLOT, now);
        if let Some(observer) = self.measurements.observer() {
            observer.note_setup(&share);
        }
        self.shared.replace_hosts(share.hosts);
        self.guarded(|core| core.install_entities(share.entities));
        for update in share.updates {
            self.schedule(update);
        }
        self.shared.world_at(now);
        for id in self.events.store_all(share.events) {
            let Event { time, target, .. } = self.events[id];
            match self.entities.location(target) {
                // This is not counted as a remote event. The call passes from core to core only because the driver does
                // not know where older entities are.
                Some(Location::Away(core)) => self.effects.export(self.events.remove(id), core as usize),
                _ => self.enqueue(id, time, self.entities.slot_of(target), self.last_event()),
            }
        }
        self.outbox().moves.extend(share.moves);
        self.effects.add_stop(share.stop);
    }

    fn install_entities(&mut self, mut entities: Vec<NewEntity>) -> Result<()> {
        self.entities.reserve(entities.len());
        // The entities are taken from the back, so that the list can shrink as the slots fill.
        entities.reverse();
        while let Some(entity) = entities.pop() {
            match self.entities.location(entity.id()) {
                Some(Location::Away(home)) => self.spawn_remotely(entity, home as usize),
                _ => drop(self.add_new_entity(entity)?),
            }
            if entities.len().is_multiple_of(ENTITIES_PER_SHRINK) {
                entities.shrink_to_fit();
            }
        }
        Ok(())
    }
}
