//! The event core, as `ges-runtime` drives it.
//!
//! A [`Core`] owns some entities and runs their events in key order, up to a bound that it is given. What concerns
//! other cores piles up in it until the runtime fetches it. An entity is a deterministic machine: all that it does
//! follows from the events delivered to it, which is what lets a journal rebuild it.

mod directory;
mod dispatch;
mod family;
mod finish;
mod journal;
mod migration;
mod send;
pub(crate) mod setup;
mod slot;
mod spawn;
mod tasks;
mod waiting;

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use directory::{Directory, Location};
use family::Families;
pub use finish::{Entities, Remains, Results};
use journal::Journals;
pub use migration::{Move, Parcel};
pub use setup::{Setup, Staged};
use slot::Slots;
pub use spawn::NewEntity;
use tasks::{TaskId, Tasks};

use crate::error::Site;
pub use crate::event::{Event, Key};
use crate::method::Method;
use crate::metrics::Names;
use crate::queue::Queue;
use crate::{EntityId, Error, Metric, Network, Result, Time};

/// What all cores of a run have in common.
#[derive(Clone)]
pub struct Settings {
    /// The number of cores.
    pub cores: usize,
    /// The seed of every random stream.
    pub seed: u64,
    /// Without one, no call has a delay.
    pub network: Option<Arc<dyn Network>>,
    /// The smallest delay of the network.
    pub lookahead: Duration,
    /// The size of a method's stack, in bytes.
    pub stack_size: usize,
    /// The longest chain of events without a delay.
    pub zero_delay_limit: u32,
    /// How many bytes a core may spend on journals that wait for a safe point. `None` keeps no journals.
    pub journal_budget: Option<usize>,
}

/// What a core has done so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    /// Events delivered.
    pub events: u64,
    /// Events sent to other cores.
    pub remote_events: u64,
    /// Entities that moved in.
    pub migrations: u64,
    /// Suspended calls and processes that were rebuilt for them.
    pub rebuilt_stacks: u64,
    /// The time of the last event.
    pub last_event: Time,
}

/// An error, and the event in which it happened. The first by key is the one that a single core would have met.
#[derive(Clone, Debug)]
pub struct Failure {
    /// The event.
    pub key: Key,
    /// The error.
    pub error: Error,
}

/// What a core has for the runtime and the other cores, which take it from here.
#[derive(Debug, Default)]
pub struct Outbox {
    /// Events, by the core that they go to.
    pub events: Vec<Vec<Event>>,
    /// The time of the first of those.
    pub earliest: Option<Time>,
    /// Entities made here, which the other cores must learn to find.
    pub births: Vec<EntityId>,
    /// Moves that the model asked for.
    pub moves: Vec<Move>,
    /// The time from which the model wants no event to run.
    pub stop: Option<Time>,
    /// Warnings for the user.
    pub warnings: Vec<String>,
}

/// What becomes of the outputs of model code.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// They take effect.
    Live,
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
    method: Option<&'static Method>,
    /// The task whose code is running. Set-up has none.
    task: Option<TaskId>,
}

/// Some entities, their events and their stacks. It stays on the thread that made it.
pub struct Core {
    current: Current,
    mode: Mode,
    /// No event at or after this time runs.
    bound: Time,
    queue: Queue,
    slots: Slots,
    tasks: Tasks,
    directory: Directory,
    journals: Option<Journals>,
    /// The delay of a network that has only one.
    uniform_delay: Option<Duration>,
    /// The number of calls and resumptions that wait for a taken entity.
    waiters: usize,
    /// Set by a `Drop` that tries to suspend during a panic.
    waited_in_panic: bool,
    stats: Stats,
    outbox: Outbox,
    failure: Option<Failure>,
    families: Families,
    staged: Staged,
    metric_names: Names,
    scratch: Vec<u8>,
    index: usize,
    settings: Settings,
}

impl Core {
    /// Core number `index`, with no entities.
    #[must_use]
    pub fn new(index: usize, settings: Settings) -> Self {
        let uniform = settings.network.as_ref().is_none_or(|network| network.is_uniform());
        Self {
            current: Current {
                key: Key::first_at(Time::ZERO),
                entity: EntityId::SETUP,
                slot: 0,
                method: None,
                task: None,
            },
            mode: Mode::Live,
            bound: Time::ZERO,
            queue: Queue::new(),
            slots: Slots::default(),
            tasks: Tasks::new(settings.stack_size),
            directory: Directory::default(),
            journals: settings.journal_budget.map(Journals::new),
            uniform_delay: uniform.then_some(settings.lookahead),
            waiters: 0,
            waited_in_panic: false,
            stats: Stats::default(),
            outbox: Outbox { events: (0..settings.cores).map(|_| Vec::new()).collect(), ..Outbox::default() },
            failure: None,
            families: Families::default(),
            staged: Staged::default(),
            metric_names: Names::default(),
            scratch: Vec::new(),
            index,
            settings,
        }
    }

    /// Runs the events before `bound`, but no more than `most` of them.
    pub fn run(&mut self, bound: Time, most: u64) {
        self.bound = self.outbox.stop.map_or(bound, |stop| stop.min(bound));
        self.guarded(|core| {
            let last = core.stats.events.saturating_add(most);
            while core.stats.events < last
                && let Some(event) = core.queue.pop_before(core.bound)
            {
                core.stats.events += 1;
                core.stats.last_event = event.time;
                core.prefetch();
                core.receive(event);
            }
            Ok(())
        });
    }

    /// Takes an event for an entity of this core.
    #[inline]
    pub fn accept(&mut self, event: Event) {
        self.queue.push(event);
    }

    /// The time of this core's next event, or [`Time::MAX`].
    #[must_use]
    pub fn next_time(&self) -> Time {
        self.queue.next_time()
    }

    /// The number of events that wait for their time.
    #[must_use]
    pub fn pending_events(&self) -> usize {
        self.queue.len()
    }

    /// Whether any call waits for a taken entity. Without one on some core, there is no deadlock.
    #[must_use]
    pub fn has_waiters(&self) -> bool {
        self.waiters > 0
    }

    /// What this core has for others.
    pub fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    /// What it has done so far.
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.stats
    }

    /// The error that stopped it. After one, the core runs nothing.
    #[must_use]
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// The core that has an entity.
    #[must_use]
    pub fn core_of(&self, entity: EntityId) -> Option<usize> {
        self.directory.get(entity).map(|location| match location {
            Location::Here(_) => self.index,
            Location::Away(core) => core as usize,
        })
    }

    /// Does engine work that calls model code, such as a `Serialize`, and keeps an error or a panic as the failure.
    fn guarded<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Option<R> {
        if self.failure.is_some() {
            return None;
        }
        let result = panic::catch_unwind(AssertUnwindSafe(|| work(self)));
        result.unwrap_or_else(|payload| Err(Error::from_panic(payload))).map_err(|error| self.fail(error)).ok()
    }

    /// Stops the core, blaming the current entity and method. The first failure stands.
    #[cold]
    pub(crate) fn fail(&mut self, error: Error) {
        self.bound = Time::ZERO;
        let error = error.at(self.site());
        self.failure.get_or_insert(Failure { key: self.current.key, error });
    }

    fn site(&self) -> Site {
        let Current { key, entity, slot, method, .. } = self.current;
        let own_type = self.slots.get(slot).filter(|_| self.slots.id(slot) == entity).map(|slot| slot.state.ty());
        let entity_type = method.map(|method| method.entity).or(own_type).map_or("", |ty| ty.name);
        Site { entity, entity_type, method: method.map(|method| method.name), time: key.time }
    }

    /// Makes an entity the current one, for work outside an event.
    fn turn_to(&mut self, slot: u32, time: Time) {
        let entity = self.slots.id(slot);
        // With the entity as the sender, the first failure is the same on any number of cores.
        self.current =
            Current { key: Key { sender: entity, ..Key::first_at(time) }, entity, slot, method: None, task: None };
    }

    #[inline]
    pub(crate) fn entity(&self) -> EntityId {
        self.current.entity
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

    pub(crate) fn measure(&mut self, name: &str, value: &Metric) -> Result<()> {
        if self.mode == Mode::Replay {
            return Ok(());
        }
        self.slots[self.current.slot].extra().metrics.add(name, value, &mut self.metric_names)
    }

    /// Ends the run one lookahead from now: the earliest time that every core is sure to hear of.
    pub(crate) fn request_stop(&mut self) {
        if self.mode != Mode::Replay {
            let stop = self.current.key.time.saturating_add(self.settings.lookahead.max(Duration::from_nanos(1)));
            self.outbox.stop = Some(self.outbox.stop.map_or(stop, |earlier| earlier.min(stop)));
            self.bound = self.bound.min(stop);
        }
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        // The run has failed or was abandoned, so there is nobody left to tell of a second error.
        let _ = self.discard_all_tasks(self.stats.last_event);
        crate::context::set_running(crate::context::Running::idle(self.stats.last_event));
    }
}

impl fmt::Debug for Core {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Core").field("index", &self.index).field("stats", &self.stats).finish_non_exhaustive()
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("cores", &self.cores).field("seed", &self.seed).finish_non_exhaustive()
    }
}
