//! Set-up: model code that runs before, or between, events.
//!
//! It runs on the driver's thread, as the only entity of a core of its own, which stages what it makes.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use serde::{Deserialize, Serialize};

use super::slot::Slot;
use super::{Core, Event, Mode, Move, NewEntity, Settings};
use crate::context::{self, Running};
use crate::model::call::Route;
use crate::state::State;
use crate::{Direct, Entity, EntityId, Error, Metrics, Proxy, Result, Time};

/// What a set-up made.
#[derive(Debug, Default)]
pub struct Staged {
    /// New entities, in the order of their ids.
    pub entities: Vec<NewEntity>,
    /// Calls.
    pub events: Vec<Event>,
    /// Pairs of entities that should share a core.
    pub together: Vec<(EntityId, EntityId)>,
    /// Moves.
    pub moves: Vec<Move>,
    /// The time from which no event is to run.
    pub stop: Option<Time>,
    /// The number of the last entity that any set-up has made.
    pub(super) last_number: u64,
}

/// The sender of set-up's calls, with its counter, random stream and metrics. It lasts from one set-up to the next.
pub struct Setup {
    settings: Settings,
    /// Absent during a set-up.
    slot: Option<SendSlot>,
    last_number: u64,
}

/// The parts of a slot that set-up uses.
struct SendSlot {
    rng: rand_xoshiro::Xoroshiro128PlusPlus,
    counter: u64,
    metrics: Metrics,
}

impl Setup {
    /// Before the first set-up.
    #[must_use]
    pub fn new(settings: Settings) -> Self {
        Self { settings: Settings { journal_budget: None, ..settings }, slot: None, last_number: 0 }
    }

    /// Runs `build` at the time `now`.
    ///
    /// # Errors
    ///
    /// If it panics, waits, or makes a synchronous call.
    pub fn run<R>(&mut self, now: Time, build: impl FnOnce() -> R) -> Result<(R, Staged)> {
        context::run_as(Running::idle(now), || {
            let mut core = Core::new(0, self.settings.clone());
            let mut slot = Slot::new(EntityId::SETUP, State::new(Nobody), self.settings.seed);
            if let Some(kept) = self.slot.take() {
                (slot.rng, slot.counter, slot.extra().metrics) = (kept.rng, kept.counter, kept.metrics);
            }
            let at = core.slots.insert(EntityId::SETUP, slot);
            (core.mode, core.staged.last_number) = (Mode::Setup, self.last_number);
            core.turn_to(at, now);

            let result = context::enter(&mut core, || panic::catch_unwind(AssertUnwindSafe(build)));
            let result = result.map_err(|payload| core.fail(Error::from_panic(payload)));
            let mut slot = core.slots.remove(at);
            let metrics = std::mem::take(&mut slot.extra().metrics);
            self.slot = Some(SendSlot { rng: slot.rng, counter: slot.counter, metrics });
            self.last_number = core.staged.last_number;
            if let Some(failure) = core.failure.take() {
                return Err(failure.error);
            }
            let mut staged = std::mem::take(&mut core.staged);
            // The closure of a `spawn_many` may spawn too.
            staged.entities.sort_unstable_by_key(NewEntity::id);
            (staged.moves, staged.stop) = (std::mem::take(&mut core.outbox.moves), core.outbox.stop);
            Ok((result.expect("a panic is a failure"), staged))
        })
    }

    pub(super) fn metrics(&self) -> Metrics {
        self.slot.as_ref().map(|slot| slot.metrics.clone()).unwrap_or_default()
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").field("entities", &self.last_number).finish_non_exhaustive()
    }
}

impl Core {
    /// Takes this core's share of a set-up. A child's parent is here already, or comes before it.
    pub fn install(&mut self, share: Staged) {
        self.guarded(|core| share.entities.into_iter().try_for_each(|entity| core.settle_in(entity)));
        // These calls pass from core to core only because the driver does not know where older entities are.
        let remote_events = self.stats.remote_events;
        share.events.into_iter().for_each(|event| self.route(event));
        self.stats.remote_events = remote_events;
        self.outbox.moves.extend(share.moves);
        self.outbox.stop = self.outbox.stop.into_iter().chain(share.stop).min();
    }

    pub(crate) fn colocate(&mut self, first: EntityId, second: EntityId) {
        if self.mode == Mode::Setup {
            self.staged.together.push((first, second));
        }
    }
}

/// The entity of set-up, and its own proxy. No model can name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Nobody;

impl Entity for Nobody {
    type Proxy = Self;
    const NAME: &'static str = "set-up";
    type OwnDelay = ();
    type OwnWait = ();
    type OwnProxy = ();
}

impl Proxy for Nobody {
    type Entity = Self;
    type With<Mode> = Self;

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

#[cfg(test)]
pub(crate) mod tests {
    use super::Nobody;
    use crate::method::{Body, Method, Registered, Signature, Style};

    struct Idle;

    impl Signature for Idle {
        type Entity = Nobody;
        type Args = ();
        type Output = ();
        const NAME: &'static str = "idle";
        const TYPES: &'static str = "";
        const STYLE: Style = Style::Async;
        const BODY: Body<Nobody, (), ()> = Body::Shared(|_, ()| ());

        fn registered() -> &'static Registered<Self> {
            static REGISTERED: Registered<Idle> = Registered::new();
            &REGISTERED
        }
    }

    pub(crate) fn any_method() -> &'static Method {
        Idle::registered().method()
    }
}
