//! The event core, as `ges-runtime` drives it.
//!
//! A [`Core`] owns some entities and runs their events in key order, up to a bound that it is given. What concerns
//! other cores piles up in its [`Outbox`] until the runtime fetches it. An entity is a deterministic machine: all that
//! it does follows from the events delivered to it, which is what lets a journal rebuild it.

mod access;
mod blocked;
mod directory;
mod dispatch;
mod entities;
mod family;
mod faults;
mod finish;
mod islands;
mod journal;
mod line;
mod manifest;
mod marks;
mod migration;
mod observe;
mod outbox;
mod parcel;
mod passage;
mod prefetch;
pub(crate) mod process;
mod replay;
mod restore;
mod round_trip;
mod save;
mod send;
mod settings;
pub(crate) mod setup;
mod slot;
mod spawn;
mod speculation;
mod step;
mod survey;
mod tasks;
mod timers;
mod transcript;
mod transit;
mod verify;
mod view;
pub(crate) mod waits;

use std::cell::Cell;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};

pub use crate::trace::{TraceAction, TraceFilter, TraceRecord};
pub(crate) use access::{try_with_core, with_core};
use directory::{Directory, Location};
pub use entities::{Census, Entities};
use family::Families;
pub use finish::{CoreMetrics, CoreResult, Results, Snapshot};
use islands::Islands;
use journal::Journals;
pub use manifest::Manifest;
pub use migration::Move;
pub use observe::Contention;
use observe::Contentions;
pub use outbox::{Broadcast, Outbox};
pub use parcel::PackedEntity;
use rustc_hash::FxHashSet;
pub use save::{Listing, Part, Piece, Saver};
pub use settings::Settings;
pub use setup::{LookUps, Setup, Staged};
use slot::{NO_SLOT, Slots};
pub(crate) use spawn::Origin;
pub use spawn::{NewEntity, RemoteSpawn};
pub use speculation::{AntiMessage, Cancellation, SpeculationCost, obstacle_to_rollback};
use speculation::{Output, Speculation};
pub use step::Step;
use survey::Sampler;
pub use survey::{GroupLoad, LoadReport, MigrationGroup};
pub(crate) use tasks::not_the_running_entity;
use tasks::{TaskId, Tasks};
use timers::Timers;
pub use transcript::{ROUND_TRIP, Transcript};
use transit::Transit;
pub use transit::{Flow, SOLVER_CORE};
pub use view::{CoreSample, EntityView, Query, WaitView};

use serde::{Deserialize, Serialize};

use crate::error::Site;
pub use crate::fiber::ENGINE_STACK_SIZE;
pub use crate::losses::Losses;
pub use crate::metrics::MetricSummary;
use crate::metrics::Totals;
use crate::network::fabric::RouteCache;
use crate::queue::Queue;
use crate::running::{self, Running};
pub use crate::schedule::Schedule;
pub use crate::types::event::{Event, Key};
use crate::types::registry::{self, Row};
pub use crate::types::registry::{can_unwind, entity_names, fixed_lookahead};
pub use crate::types::schema::{Numbering, Parts, Schema};
pub use crate::value::{Outline, hash_tables_seen};
pub use crate::world::{Update, World};
use crate::{EntityId, Error, Result, Time};

/// What a core has done so far.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Stats {
    /// Events delivered.
    pub events: u64,
    /// Events sent to other cores.
    pub remote_events: u64,
    /// Calls and replies that a fault kept from their entity.
    pub lost: u64,
    /// Entities that moved in.
    pub migrations: u64,
    /// Suspended calls and processes that were rebuilt for them.
    pub rebuilt_stacks: u64,
    /// How often an entity was rolled back.
    pub rollbacks: u64,
    /// The events that this has undone.
    pub undone: u64,
    /// The suspended calls and processes that it has rebuilt.
    pub replayed_stacks: u64,
    /// The time of the last event.
    pub last_event: Time,
}

/// An error, and the event in which it happened. The first by key is the one that a single core would have met.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// The event.
    pub key: Key,
    /// The error.
    pub error: Error,
}

/// What becomes of the outputs of model code.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// They take effect.
    Live,
    /// They take effect in a way that can be taken back.
    Tentative,
    /// They took effect before, and are only checked.
    Replay,
    /// They are staged for the real cores.
    Setup,
}

/// The event that is being handled.
#[derive(Clone, Copy)]
struct Current {
    key: Key,
    entity: EntityId,
    slot: u32,
    /// The row of the method to blame for an error, if it is in the registry.
    method: u16,
    /// The task whose code is running, or ran last. Set-up has none.
    task: Option<TaskId>,
}

/// Some entities, their events and their stacks. It stays on the thread that made it:
///
/// ```compile_fail,E0277
/// fn sendable<T: Send>() {}
/// sendable::<ges_core::engine::Core>();
/// ```
pub struct Core {
    current: Current,
    /// No event at or after this time runs.
    bound: Time,
    mode: Mode,
    // The next four say which of the rarer features a plain event must look at.
    /// Whether a fiber whose call has returned may go on with the next call.
    chaining: bool,
    /// Whether an event may be lost, stale, or for an entity that is not where it was.
    screening: bool,
    /// Whether a send is journalled, transcribed or staged.
    recording: bool,
    /// The delay of every call between two families, in nanoseconds, if there is just one.
    plain_delay: Option<u64>,
    /// When this many events have run, the next is handled on its own, for a transcript or as a sample.
    watch_from: u64,
    /// With journals, calls are chained until this many events have run.
    chain_until: u64,

    rows: &'static [Row],
    queue: Queue,
    slots: Slots,
    tasks: Tasks,
    directory: Directory,
    journals: Option<Journals>,
    stats: Stats,
    outbox: Outbox,

    /// The number of calls and resumptions that wait for a taken entity.
    waiters: usize,
    /// Whether the current entity retires when its code stops.
    retiring: bool,
    /// Set by a `Drop` that tries to suspend during a panic.
    waited_in_panic: bool,
    failure: Option<Failure>,
    families: Families,
    /// Entities whose retirement was heard of, from one core, before their birth, from another.
    retired_early: FxHashSet<EntityId>,
    islands: Option<Islands>,
    /// Made when it is first needed, as is the next.
    route_cache: Option<Box<dyn RouteCache>>,
    transit: Option<Box<Transit>>,
    /// When the solver last had work.
    solved: Time,
    /// The stated size of the reply that is being sent.
    reply_size: Option<u64>,
    timers: Timers,
    world: World,
    /// The number of updates to the world made here.
    updates: u64,
    totals: Totals,
    contentions: Contentions,
    losses: Losses,
    /// The digests of the entities that have ended here, added up.
    digest: u64,
    /// For a transcript: a hash of what the current event has caused.
    step: u64,
    sampler: Option<Box<Sampler>>,
    speculation: Box<Speculation>,
    staged: Staged,
    scratch: Vec<u8>,
    index: usize,
    settings: Settings,
}

impl Core {
    /// Core number `index`, with no entities.
    #[must_use]
    pub fn new(index: usize, settings: Settings) -> Self {
        let key = Key::first_at(Time::ZERO);
        Self {
            current: Current { key, entity: EntityId::SETUP, slot: NO_SLOT, method: u16::MAX, task: None },
            bound: Time::ZERO,
            mode: Mode::Live,
            chaining: false,
            screening: settings.loss > 0.0 || passage::has_lossy_links(&settings),
            recording: settings.journals || settings.sees_each_send(),
            plain_delay: passage::plain_delay(&settings),
            watch_from: if settings.transcript.is_some() || settings.load_reports { 0 } else { u64::MAX },
            chain_until: 0,
            rows: registry::rows(),
            queue: Queue::new(settings.ties),
            slots: Slots::default(),
            tasks: Tasks::new(settings.stack_size),
            directory: Directory::default(),
            journals: settings.journals.then(|| Journals::new(settings.journal_budget)),
            stats: Stats::default(),
            outbox: Outbox { events: (0..settings.cores).map(|_| Vec::new()).collect(), ..Outbox::default() },
            waiters: 0,
            retiring: false,
            waited_in_panic: false,
            failure: None,
            families: Families::default(),
            retired_early: FxHashSet::default(),
            islands: None,
            route_cache: None,
            transit: None,
            solved: Time::ZERO,
            reply_size: None,
            timers: Timers::default(),
            world: World::new(settings.loss),
            updates: 0,
            totals: Totals::default(),
            contentions: Contentions::default(),
            losses: Losses::default(),
            digest: 0,
            step: 0,
            sampler: settings.load_reports.then(|| Box::new(Sampler::new())),
            speculation: Box::default(),
            staged: Staged::default(),
            scratch: Vec::new(),
            index,
            settings,
        }
    }

    /// No later than this core's next event, and [`Time::MAX`] just if there is none or the core has failed.
    #[must_use]
    pub fn next_time(&mut self) -> Time {
        if self.failure.is_some() { Time::MAX } else { self.queue.next_time().min(self.solver_due()) }
    }

    /// Whether any call waits for a taken entity.
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.waiters > 0
    }

    /// What it has done so far. Tentative events count once they are committed.
    #[must_use]
    pub fn stats(&self) -> Stats {
        let events = self.stats.events - self.stats.undone - self.speculation.open_events();
        Stats { events, last_event: self.speculation.last_committed().unwrap_or(self.stats.last_event), ..self.stats }
    }

    /// The time of its last event, or of its solver's last work.
    #[must_use]
    pub fn last_work(&self) -> Time {
        self.stats.last_event.max(self.solved)
    }

    /// The error that stopped it. After one, the core runs nothing.
    #[must_use]
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// Stops the core at `time`, for a cause outside any entity.
    pub fn abort(&mut self, error: Error, time: Time) {
        self.failure.get_or_insert(Failure { key: Key::first_at(time), error });
    }

    /// The core that has an entity.
    #[must_use]
    pub fn core_of(&self, entity: EntityId) -> Option<usize> {
        self.directory.get(entity).map(|location| match location {
            Location::Here(_) => self.index,
            Location::Away(core) => core as usize,
        })
    }

    /// Unwinds and drops all that the core has. Returns false if a stack refused to unwind, on this core or on an
    /// earlier one of this thread.
    ///
    /// That stack is leaked, and may have lent this thread's thread-locals to a scoped thread. So the caller must then
    /// never let this thread end.
    #[must_use]
    pub fn dismantle(mut self) -> bool {
        thread_local! {
            static HAS_LEAKED: Cell<bool> = const { Cell::new(false) };
        }
        // The run has failed or was abandoned, so there is nobody left to tell of a second error.
        let _ = self.discard_all_tasks(self.stats.last_event);
        running::set(Running::idle(self.stats.last_event));
        HAS_LEAKED.set(HAS_LEAKED.get() || self.tasks.any_occupied());
        // The `Drop` of a model's network may panic, and the answer must still get out.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(self))).map_err(std::mem::forget);
        !HAS_LEAKED.get()
    }

    /// Does engine work that calls model code, such as a `Serialize`, and keeps an error or a panic as the failure.
    fn guarded<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Option<R> {
        if self.failure.is_some() {
            return None;
        }
        Error::catch(|| work(self)).map_err(|error| self.fail(error)).ok()
    }

    /// Stops the core, blaming the current entity and method. The first failure stands.
    #[cold]
    pub(crate) fn fail(&mut self, error: Error) {
        self.bound = Time::ZERO;
        let failure = Failure { key: self.order(), error: error.at(self.site()) };
        self.failure.get_or_insert(failure);
    }

    /// The place of the current event in the order of all.
    fn order(&self) -> Key {
        self.current.key.reordered(self.settings.ties)
    }

    fn site(&self) -> Site {
        let Current { key, entity, slot, method, .. } = self.current;
        let method = self.rows.get(usize::from(method)).map(|row| row.method);
        let own_type = (self.slots.id(slot) == Some(entity)).then(|| self.slots[slot].state.ty().name);
        let entity_type = own_type.or(method.map(|method| method.owner)).unwrap_or("");
        Site { entity, entity_type, method: method.map(|method| method.name), time: key.time }
    }

    /// Makes an entity the current one, for work outside an event.
    fn turn_to(&mut self, slot: u32, time: Time) {
        let entity = self.slots.id(slot).unwrap_or(EntityId::SETUP);
        // With the entity as the sender, the first failure is the same on any number of cores.
        let key = Key { sender: entity, ..Key::first_at(time) };
        self.current = Current { key, entity, slot, method: u16::MAX, task: None };
        running::set(Running { entity, method: None, time });
    }

    #[inline]
    pub(crate) fn entity(&self) -> EntityId {
        self.current.entity
    }

    /// The key of the current event. It changes when the running method has waited.
    pub(crate) fn key(&self) -> Key {
        self.current.key
    }

    /// Whether `entity` is the value of the running entity.
    #[inline]
    pub(crate) fn is_running<E: crate::Entity>(&self, entity: &E) -> bool {
        self.slots[self.current.slot].state.is(entity)
    }

    #[inline]
    pub(crate) fn random(&mut self) -> u64 {
        rand::Rng::next_u64(&mut self.slots[self.current.slot].rng)
    }

    /// A number that the current entity has never used, as a counter or otherwise.
    #[inline]
    pub(crate) fn new_token(&mut self) -> u64 {
        self.slots[self.current.slot].next_counter()
    }
}

impl fmt::Debug for Core {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Core").field("index", &self.index).field("stats", &self.stats).finish_non_exhaustive()
    }
}
