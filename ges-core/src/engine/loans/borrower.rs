//! Runs a loan on a core, apart from that core's own events.

use std::fmt;
use std::mem::{swap, take};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::loan::{Loan, Place, Repayment};
use crate::engine::core::Core;
use crate::engine::data::messages::Outbox;
use crate::engine::data::statistics::Stats;
use crate::engine::parts::directory::Location;
use crate::engine::parts::ids::SlotId;
use crate::engine::parts::run_state::Failure;
use crate::engine::parts::shared_state::SharedState;
use crate::queue::{Entry, Queue};
use crate::types::event::{Event, Key};
use crate::world::World;
use crate::{EntityId, Time, usage};

/// Of the time that an event takes beyond what was expected, this many nanoseconds are put down to cold caches.
const COLD_CACHES: f32 = 4000.0;
/// A loan that takes no longer than this is taken to have had its CPU throughout.
const SHORT_LOAN: Duration = Duration::from_micros(200);

/// The parts that take the place of a core's own while it runs a loan. The core keeps its entity table, its event store
/// and its tasks, so that a call which suspends can simply stay.
pub struct Borrower {
    queue: Queue,
    outbox: Outbox,
    shared: SharedState,
    /// The world of which `shared` has a copy.
    world: Option<Arc<World>>,
}

impl Borrower {
    /// The borrower for a core.
    #[must_use]
    pub fn new(core: &Core) -> Self {
        Self {
            queue: Queue::new(core.settings.ties),
            outbox: Outbox::new(core.settings.workers()),
            shared: SharedState::new(World::default(), None),
            world: None,
        }
    }

    /// Runs the events of a loan. The core must not have failed, and a failure of the loan does not stop it.
    pub fn run(&mut self, core: &mut Core, loan: Loan) -> Repayment {
        debug_assert!(!core.run.has_failed() && !core.is_speculating());
        if !self.world.as_ref().is_some_and(|world| Arc::ptr_eq(world, &loan.world)) {
            self.shared.replace_world(World::clone(&loan.world));
            self.world = Some(loan.world);
        }
        let stats: Stats = *core.measurements.stats();
        let screening: bool = core.run.replace_screening(loan.screening);
        let broadcasts: bool = core.effects.replace_broadcasts(true);
        let locations: Vec<Option<Location>> =
            loan.places.iter().map(|place| core.entities.location(place.entity)).collect();
        self.swap_parts(core);
        core.run.set_borrowing(true);

        core.take_over(loan.entities);
        core.measurements.set_last_event(Time::ZERO);
        core.shared.catch_up(loan.events.iter().map(|event| event.time).min().unwrap_or(Time::ZERO));
        for event in loan.events {
            core.add_event(event);
        }
        let (failure, took) = on_cpu(|| core.run_before(loan.end, |core, entry| deliver(core, entry, &loan.places)));
        let mut repayment: Repayment = begin_repayment(core, loan.places, failure);
        repayment.events_run = core.events_run() - stats.events;
        repayment.work = took.min(loan.work).max(took - COLD_CACHES * repayment.events_run as f32);
        let staying: Vec<Entry> = take_outputs(core, &mut repayment);

        core.run.set_borrowing(false);
        self.swap_parts(core);
        core.effects.replace_broadcasts(broadcasts);
        core.run.replace_screening(screening || repayment.screening && !repayment.stayed.is_empty());
        core.measurements.set_last_event(stats.last_event);
        core.measurements.uncount_remote_events_since(stats.remote_events);
        reset_directory(core, &repayment, locations);
        self.keep_stayed(core, &repayment, staying);
        repayment
    }

    fn swap_parts(&mut self, core: &mut Core) {
        core.events.swap_queue(&mut self.queue);
        swap(core.effects.outbox_mut(), &mut self.outbox);
        swap(&mut core.shared, &mut self.shared);
    }

    /// Makes the entities that stay, and their `events`, the core's own.
    fn keep_stayed(&self, core: &mut Core, repayment: &Repayment, events: Vec<Entry>) {
        for &(entity, _) in &repayment.stayed {
            // The core's own world may not have heard of the entity yet.
            if let Some(host) = self.shared.host_of(entity) {
                core.shared.keep_host(entity, host, self.shared.host_needed_until(entity));
            }
            core.claim_island(entity);
        }
        for entry in events {
            let time: Time = core.events[entry.id()].time;
            core.events.enqueue(entry.id(), time, entry.slot(), time);
        }
    }
}

/// Delivers an event to an entity of the loan with these `places`, or to one that the loan has made.
#[inline]
fn deliver(core: &mut Core, entry: Entry, places: &[Place]) {
    if cfg!(debug_assertions) {
        let event: &Event = &core.events[entry.id()];
        let mut own = places.iter().map(|place| place.entity).chain(core.effects.outbox().broadcast.spawned());
        assert!(own.any(|entity| entity == event.target), "{event:?} has left its group within the window");
    }
    core.handle_alone(entry);
}

/// Does `work`, and returns its result with the nanoseconds for which it had a CPU.
fn on_cpu<R>(work: impl FnOnce() -> R) -> (R, f32) {
    let before: Option<Duration> = usage::thread_time();
    let start = Instant::now();
    let result: R = work();
    let took: Duration = start.elapsed();
    // Reading the thread's time takes a system call, and only a long loan can have lost its CPU.
    let used: Option<Duration> =
        before.filter(|_| took > SHORT_LOAN).and_then(|before| usage::thread_time()?.checked_sub(before));
    (result, used.unwrap_or(took).as_nanos() as f32)
}

/// Takes out the entities of a loan whose events have run, unless any of them must stay. Then all do, which keeps each
/// group whole.
fn begin_repayment(core: &mut Core, places: Vec<Place>, failure: Option<Failure>) -> Repayment {
    let lent = places.iter().map(|place| place.entity);
    let spawned = core.effects.outbox().broadcast.spawned();
    let alive: Vec<(EntityId, SlotId)> =
        lent.chain(spawned).filter_map(|entity| Some((entity, core.entities.slot_of(entity)?))).collect();
    let mut repayment = Repayment {
        borrower: core.index,
        places,
        entities: Vec::new(),
        stayed: Vec::new(),
        events: Vec::new(),
        outbox: Outbox::default(),
        last_event: core.last_event(),
        screening: core.run.is_screening(),
        events_run: 0,
        work: 0.0,
        failure,
    };
    if alive.iter().all(|&(_, at)| core.entities[at].is_movable()) {
        repayment.entities = alive.into_iter().map(|(_, at)| core.move_out(at)).collect();
    } else {
        repayment.stayed =
            alive.into_iter().map(|(entity, _)| (entity, core.shared.host_needed_until(entity))).collect();
        repayment.stayed.sort_unstable();
    }
    repayment
}

/// Adds to a repayment all that the loan's events have put out or left queued. Returns the events of the entities that
/// stay, which keep their places in the store, since their stacks refer to those.
fn take_outputs(core: &mut Core, repayment: &mut Repayment) -> Vec<Entry> {
    let mut staying: Vec<Entry> = Vec::new();
    for entry in core.events.drain_queue() {
        if repayment.has_stayed(core.events[entry.id()].target) {
            staying.push(entry);
        } else {
            repayment.events.push(core.events.take(entry.id()));
        }
    }
    let outbox: &mut Outbox = core.effects.outbox_mut();
    while let Some(receiver) = outbox.next_receiver() {
        repayment.events.append(&mut outbox.events[receiver]);
    }
    let events: Vec<Vec<Event>> = take(&mut outbox.events);
    let receivers: Vec<u64> = take(&mut outbox.receivers);
    repayment.outbox = std::mem::replace(outbox, Outbox { events, receivers, ..Outbox::default() });
    staying
}

/// Takes out of the core's directory what the loan has entered. The lender will tell it of spawns and retirements.
fn reset_directory(core: &mut Core, repayment: &Repayment, locations: Vec<Option<Location>>) {
    let lent = repayment.places.iter().map(|place| place.entity).zip(locations);
    let spawned = repayment.outbox.broadcast.spawned().map(|entity| (entity, None));
    for (entity, location) in lent.chain(spawned).filter(|&(entity, _)| !repayment.has_stayed(entity)) {
        core.entities.reset_location(entity, location);
    }
}

impl Core {
    /// Has `deliver` run the queued events before the key `end`, one by one. If one fails, this returns the failure and
    /// leaves the core able to run the events of other groups, of which an earlier one may yet fail.
    pub(super) fn run_before(&mut self, end: Key, mut deliver: impl FnMut(&mut Self, Entry)) -> Option<Failure> {
        let is_whole_instant: bool = end == Key::first_at(end.time);
        let bound: Time = if is_whole_instant { end.time } else { end.time.saturating_add(Duration::from_nanos(1)) };
        let was_panicking: bool = std::thread::panicking();
        self.guarded(|core| {
            while !core.run.has_failed()
                && let Some(entry) = core.events.pop_before(bound)
            {
                if !is_whole_instant && core.order_of(entry) >= end {
                    core.events.put_back(entry);
                    break;
                }
                deliver(core, entry);
            }
            Ok(())
        });
        // A call that has failed the run may have stopped halfway through its unwinding. Any wait on its thread fails then.
        self.set_failure_aside().filter(|_| !was_panicking)
    }

    /// The place of a stored event in the order of all events.
    #[inline]
    pub(super) fn order_of(&self, entry: Entry) -> Key {
        self.events[entry.id()].key().reordered(self.settings.ties)
    }

    /// Takes the core's failure, and clears what the event that has failed may have left behind.
    pub(super) fn set_failure_aside(&mut self) -> Option<Failure> {
        let failure: Failure = self.run.take_failure()?;
        self.end_unjournalled_call();
        self.run.recover(Time::ZERO);
        self.effects.set_duration(0);
        self.router.set_reply_size(None);
        Some(failure)
    }
}

impl fmt::Debug for Borrower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Borrower").finish_non_exhaustive()
    }
}
