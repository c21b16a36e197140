//! The core itself: its parts, and the few operations that all others build on.

use std::fmt;

use super::data::messages::{Outbox, SOLVER_CORE};
use super::data::settings::{NetworkSettings, Settings};
use super::data::statistics::Stats;
use super::effects::state::Effects;
use super::parts::directory::Location;
use super::parts::entity_table::EntityTable;
use super::parts::event_set::EventSet;
use super::parts::ids::SlotId;
use super::parts::journals::Journals;
use super::parts::measurements::Measurements;
use super::parts::router::Router;
use super::parts::run_state::{Failure, RunState};
use super::parts::shared_state::SharedState;
use super::parts::speculation::Speculation;
use super::parts::tasks::Tasks;
use super::parts::unjournalled::Unjournalled;
use crate::error::Site;
use crate::running::{self, Running};
use crate::types::event::Key;
use crate::types::method::Style;
use crate::types::registry::{self, Row};
use crate::world::World;
use crate::{Entity, EntityId, Error, Result, Time};

/// Some entities, their events and their stacks. A core stays on the thread that made it:
///
/// ```compile_fail,E0277
/// fn sendable<T: Send>() {}
/// sendable::<ges_core::engine::Core>();
/// ```
// A switch to a fiber lends out the whole core, so no borrow of a part may live across one.
pub struct Core {
    pub(super) run: RunState,
    pub(super) router: Router,
    /// The registry's methods, which are quicker to reach from here.
    pub(super) rows: &'static [Row],
    pub(super) events: EventSet,
    pub(super) entities: EntityTable,
    pub(super) tasks: Tasks,
    /// A core has journals only while its entities may be moved, saved or rolled back.
    pub(super) journals: Option<Journals>,
    pub(super) measurements: Measurements,
    pub(super) effects: Effects,
    pub(super) shared: SharedState,
    pub(super) speculation: Box<Speculation>,
    /// A buffer for any operation that serialises a value only to measure or copy it.
    pub(super) scratch: Vec<u8>,
    pub(super) index: usize,
    pub(super) settings: Settings,
    /// In a debug build, the parts are checked when this many events have run.
    next_check: u64,
}

impl Core {
    /// The transcript of the run, if `check` has asked for one.
    #[inline]
    pub(crate) fn transcript(&self) -> Option<std::sync::Arc<super::data::transcript::Transcript>> {
        self.settings.transcript.clone()
    }

    /// Core number `index`, with no entities.
    #[must_use]
    pub fn new(index: usize, settings: Settings) -> Self {
        let rows: &'static [Row] = registry::rows();
        let router = Router::new(settings.network.clone(), settings.lookahead, settings.seed);
        let watch_from: u64 = if settings.transcript.is_some() || settings.load_reports { 0 } else { u64::MAX };
        let solves_for: Option<NetworkSettings> = (index == SOLVER_CORE).then(|| settings.network.clone());
        let world: World = World::new(settings.network.loss).with_faults(router.has_outages());
        Self {
            run: RunState::new(router.is_lossy(), watch_from),
            router,
            rows,
            events: EventSet::new(settings.ties),
            entities: EntityTable::default(),
            tasks: Tasks::new(settings.limits.stack_size),
            journals: settings.journals.then(|| new_journals(&settings)),
            measurements: Measurements::new(settings.load_reports),
            effects: Effects::new(settings.workers(), settings.journals || settings.sees_each_send())
                .with_faults(settings.network.faults.is_some()),
            shared: SharedState::new(world, solves_for),
            speculation: Box::default(),
            scratch: Vec::new(),
            index,
            settings,
            next_check: 0,
        }
    }

    /// A time that is no later than this core's next event. It is [`Time::MAX`] just if there is no event, or the core
    /// has failed.
    #[must_use]
    pub fn next_time(&mut self) -> Time {
        if self.run.has_failed() { Time::MAX } else { self.events.next_time().min(self.shared.next_due()) }
    }

    /// Whether any call waits for a taken entity.
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.tasks.waiters() > 0
    }

    /// Whether the network shares bandwidth, and so has a solver of flows.
    #[must_use]
    pub fn has_flows(&self) -> bool {
        self.settings.network.solver_lead().is_some()
    }

    /// What the core has done so far. Speculative events count once they are committed.
    #[must_use]
    pub fn stats(&self) -> Stats {
        let all: &Stats = self.measurements.stats();
        let events: u64 = all.events - all.undone - self.speculation.history().open_events();
        Stats { events, last_event: self.speculation.last_committed().unwrap_or(all.last_event), ..*all }
    }

    /// The time of the core's last event, or of its solver's last work.
    #[must_use]
    pub fn last_work(&self) -> Time {
        self.last_event().max(self.shared.last_work())
    }

    /// The error that has stopped the core. After one, the core runs nothing.
    #[must_use]
    pub fn failure(&self) -> Option<&Failure> {
        self.run.failure()
    }

    /// Stops the core at `time`, for a cause outside any entity.
    pub fn abort(&mut self, error: Error, time: Time) {
        self.run.fail(Failure { key: Key::first_at(time), error });
    }

    /// The core that has an entity.
    #[must_use]
    pub fn core_of(&self, entity: EntityId) -> Option<usize> {
        self.entities.location(entity).map(|location| match location {
            Location::Here(_) => self.index,
            Location::Away(core) => core as usize,
        })
    }

    /// What this core has for the runtime and the other cores.
    pub fn outbox(&mut self) -> &mut Outbox {
        self.effects.outbox_mut()
    }

    /// The time of the last event, which may be a speculative one.
    #[inline(always)]
    pub(super) fn last_event(&self) -> Time {
        self.measurements.stats().last_event
    }

    /// The number of events that have run, with the speculative and the undone ones.
    #[inline(always)]
    pub(super) fn events_run(&self) -> u64 {
        self.measurements.stats().events
    }

    /// The journals, for an operation that is only done with them.
    #[inline]
    pub(super) fn journals(&mut self) -> &mut Journals {
        self.journals.as_mut().expect("journals are on")
    }

    /// Starts or stops keeping journals.
    pub(super) fn set_journals(&mut self, journals: Option<Journals>) {
        self.effects.set_recording(journals.is_some() || self.settings.sees_each_send());
        self.journals = journals;
    }

    /// Does engine work that calls model code, such as a `Serialize`, and keeps an error or a panic as the failure.
    /// Returns `None` if the work has failed, or the core had failed before.
    pub(super) fn guarded<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Option<R> {
        if self.run.has_failed() {
            return None;
        }
        let result: Result<R> = Error::catch(|| work(self));
        self.ok_or_fail(result)
    }

    /// Stops the core if `result` is an error.
    #[inline(always)]
    pub(super) fn ok_or_fail<R>(&mut self, result: Result<R>) -> Option<R> {
        result.map_err(|error| self.fail(error)).ok()
    }

    /// Stops the core, and blames the current entity and method. The first failure stands.
    #[cold]
    pub(crate) fn fail(&mut self, error: Error) {
        self.run.fail(Failure { key: self.order(), error: error.at(self.site()) });
    }

    /// The place of the current event in the order of all events.
    pub(super) fn order(&self) -> Key {
        self.run.key().reordered(self.settings.ties)
    }

    /// The current entity, method and time, for an error or a log line.
    pub(super) fn site(&self) -> Site {
        let entity: EntityId = self.run.entity();
        let slot: SlotId = self.run.slot();
        let method = self.rows.get(usize::from(self.run.method())).map(|row| row.method);
        let own_type = (self.entities.id(slot) == Some(entity)).then(|| self.entities[slot].state.ty().name);
        let entity_type: &'static str = own_type.or(method.map(|method| method.owner)).unwrap_or("");
        Site { entity, entity_type, method: method.map(|method| method.name), time: self.run.now() }
    }

    /// Makes the entity in a slot the current one, for work outside an event.
    pub(super) fn turn_to(&mut self, slot: SlotId, time: Time) {
        let entity: EntityId = self.entities.id(slot).unwrap_or(EntityId::SETUP);
        self.run.begin_work_on(entity, slot, time);
        running::set(Running { entity, method: None, time });
    }

    /// The current entity.
    #[inline]
    pub(crate) fn entity(&self) -> EntityId {
        self.run.entity()
    }

    /// The time by the clock of the current entity, which a fault may have skewed.
    #[inline]
    pub(crate) fn local_time(&self) -> Time {
        let now: Time = self.run.now();
        self.settings.network.faults.as_ref().map_or(now, |faults| faults.reading(self.run.entity(), now))
    }

    /// The key of the current event. It changes when the running method has waited.
    pub(crate) fn key(&self) -> Key {
        self.run.key()
    }

    /// Whether `entity` is the value of the current entity.
    #[inline]
    pub(crate) fn is_running<E: Entity>(&self, entity: &E) -> bool {
        self.entities[self.run.slot()].state.is(entity)
    }

    /// The next number of the current entity's random stream.
    #[inline]
    pub(crate) fn random(&mut self) -> u64 {
        rand::Rng::next_u64(&mut self.entities[self.run.slot()].rng)
    }

    /// A number that the current entity has never used, as a counter or otherwise.
    #[inline]
    pub(crate) fn new_token(&mut self) -> u64 {
        self.entities[self.run.slot()].next_counter()
    }

    /// In a debug build, asserts the invariants of all parts now and then. No event may be running.
    ///
    /// A check looks at every entity, event and task. So the checks are spaced by the size of the core, which keeps
    /// their cost for each event constant.
    #[inline]
    pub(super) fn debug_check(&mut self) {
        if !cfg!(debug_assertions) || self.run.has_failed() || self.events_run() < self.next_check {
            return;
        }
        self.events.check();
        self.entities.check();
        self.tasks.check(&self.entities);
        if let Some(journals) = &self.journals {
            journals.check();
        }
        let size: usize = self.entities.size() + self.events.capacity() + self.tasks.len();
        self.next_check = self.events_run() + size as u64 + 1;
    }
}

/// The journals of a core with these settings, all empty.
pub(super) fn new_journals(settings: &Settings) -> Journals {
    // A process nearly always suspends, and a trace or a transcript needs the sends of every call.
    let may_be_unjournalled = |row: &Row| row.method.style != Style::Process && !settings.sees_each_send();
    let unjournalled = Unjournalled::new(registry::rows().iter().map(may_be_unjournalled).collect());
    Journals::new(settings.limits.journal_budget, settings.limits.eager_snapshots, unjournalled)
}

impl fmt::Debug for Core {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Core").field("index", &self.index).field("stats", &self.stats()).finish_non_exhaustive()
    }
}
