//! The event that a core is running, and the conditions under which the core must leave its fast path.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ids::{MethodRow, NO_METHOD, NO_SLOT, SlotId, TaskId};
use crate::time::ticks;
use crate::types::event::{Event, Key};
use crate::{EntityId, Error, Time};

/// An error, and the event in which it happened. The first by key is the one that a single core would have met.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// The event.
    pub key: Key,
    /// The error.
    pub error: Error,
}

/// The event that is being handled.
#[derive(Clone, Copy)]
pub(crate) struct Current {
    key: Key,
    entity: EntityId,
    slot: SlotId,
    /// The method to blame for an error.
    method: MethodRow,
    /// The task whose code is running, or ran last. Set-up has none.
    task: Option<TaskId>,
}

/// How a fiber whose call has returned may go on with the next call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chaining {
    /// The fiber comes back to the core.
    Off,
    /// The core keeps no journals.
    Plain,
    /// The next call is an input to a journal.
    Journalled,
    /// The next call also needs an undo record.
    Speculative,
}

/// This bit of [`RunState::unusual`] is set once a `Drop` has tried to suspend during a panic.
const WAITED_IN_PANIC: u8 = 1;
/// This bit of [`RunState::unusual`] is set while an [unjournalled](crate::engine::unjournalled) call runs.
const UNJOURNALLED: u8 = 2;
/// This bit of [`RunState::unusual`] is set while a call with a duration runs.
const EXPANDED: u8 = 4;

pub(crate) struct RunState {
    current: Current,
    /// No event at or after this time runs.
    bound: Time,
    chaining: Chaining,
    /// With journals, calls are chained only until this many events have run.
    chain_until: u64,
    /// Whether an event may be lost, stale, or for an entity that is not where it was. Once set, it stays set.
    screening: bool,
    /// When this many events have run, the next is handled on its own, for a transcript or as a load sample.
    watch_from: u64,
    /// Whether the current entity retires when its code stops.
    retiring: bool,
    /// What the core must deal with when the running fiber comes back. The bits share a byte, which takes one test.
    unusual: u8,
    failure: Option<Failure>,
    /// The fewest nanoseconds in which another core can answer an event from this one. No event runs beyond that.
    reaction: u64,
    /// Whether the core has lowered its bound only to let the runtime look at it.
    interrupted: bool,
    /// Whether the core is running the entities of a [loan](crate::engine::loans).
    borrowing: bool,
}

impl RunState {
    pub fn new(screening: bool, watch_from: u64) -> Self {
        let key = Key::first_at(Time::ZERO);
        Self {
            current: Current { key, entity: EntityId::SETUP, slot: NO_SLOT, method: NO_METHOD, task: None },
            bound: Time::ZERO,
            chaining: Chaining::Off,
            chain_until: 0,
            screening,
            watch_from,
            retiring: false,
            unusual: 0,
            failure: None,
            reaction: u64::MAX,
            interrupted: false,
            borrowing: false,
        }
    }

    /// Makes an event the current one. Its target is in `slot`.
    #[inline(always)]
    pub fn begin_event(&mut self, event: &Event, slot: SlotId) {
        self.current = Current { key: event.key(), entity: event.target, slot, method: event.row(), task: None };
    }

    /// Makes an entity the current one, for work outside an event.
    pub fn begin_work_on(&mut self, entity: EntityId, slot: SlotId, time: Time) {
        // With the entity as the sender, the first failure is the same on any number of cores.
        let key = Key { sender: entity, ..Key::first_at(time) };
        self.current = Current { key, entity, slot, method: NO_METHOD, task: None };
    }

    /// The current event, to come back to with [`restore`](Self::restore).
    pub fn current(&self) -> Current {
        self.current
    }

    pub fn restore(&mut self, current: Current) {
        self.current = current;
    }

    #[inline(always)]
    pub fn key(&self) -> Key {
        self.current.key
    }

    /// Gives work outside an event the key under which its failure is ordered.
    pub fn set_key(&mut self, key: Key) {
        self.current.key = key;
    }

    #[inline(always)]
    pub fn now(&self) -> Time {
        self.current.key.time
    }

    #[inline(always)]
    pub fn entity(&self) -> EntityId {
        self.current.entity
    }

    #[inline(always)]
    pub fn slot(&self) -> SlotId {
        self.current.slot
    }

    #[inline(always)]
    pub fn method(&self) -> MethodRow {
        self.current.method
    }

    /// Names the method that an error is to blame.
    pub fn blame(&mut self, method: MethodRow) {
        self.current.method = method;
    }

    #[inline(always)]
    pub fn task(&self) -> Option<TaskId> {
        self.current.task
    }

    /// Notes the task that runs from now on, and its method.
    #[inline(always)]
    pub fn set_task(&mut self, task: Option<TaskId>, method: MethodRow) {
        self.current.task = task;
        self.current.method = method;
    }

    /// The time `after + delay` nanoseconds from now, unless that is past the end of the clock.
    #[inline]
    pub fn arrival_time(&self, after: u64, delay: u64) -> Option<Time> {
        let time = Time::from_nanos(self.now().as_nanos().saturating_add(after).saturating_add(delay));
        Some(time).filter(|&time| time < Time::MAX)
    }

    #[inline(always)]
    pub fn bound(&self) -> Time {
        self.bound
    }

    pub fn set_bound(&mut self, bound: Time) {
        self.bound = bound;
    }

    /// Keeps the events from `time` on from running, until the bound is set again.
    #[inline]
    pub fn lower_bound(&mut self, time: Time) {
        self.bound = self.bound.min(time);
    }

    pub fn set_reaction(&mut self, reaction: Duration) {
        self.reaction = ticks(reaction);
    }

    /// The first time at which another core may answer an event that reaches it at `time`.
    #[inline]
    pub fn first_answer(&self, time: Time) -> Time {
        Time::from_nanos(time.as_nanos().saturating_add(self.reaction))
    }

    /// Has the core return to the runtime after the current event.
    pub fn interrupt(&mut self) {
        self.interrupted = true;
        self.bound = Time::ZERO;
    }

    /// Whether the core was interrupted since the last call.
    #[inline]
    pub fn take_interrupt(&mut self) -> bool {
        std::mem::take(&mut self.interrupted)
    }

    #[inline]
    pub fn is_borrowing(&self) -> bool {
        self.borrowing
    }

    pub fn set_borrowing(&mut self, borrowing: bool) {
        self.borrowing = borrowing;
    }

    #[inline(always)]
    pub fn chaining(&self) -> Chaining {
        self.chaining
    }

    #[inline(always)]
    pub fn set_chaining(&mut self, chaining: Chaining) {
        self.chaining = chaining;
    }

    #[inline(always)]
    pub fn chain_until(&self) -> u64 {
        self.chain_until
    }

    /// Ends chains of calls at the next watched event, or when `last` events have run.
    #[inline]
    pub fn limit_chains(&mut self, last: u64) {
        self.chain_until = self.watch_from.min(last);
    }

    #[inline(always)]
    pub fn is_screening(&self) -> bool {
        self.screening
    }

    /// Has every event from now on checked before it is delivered.
    #[inline]
    pub fn start_screening(&mut self) {
        self.screening = true;
    }

    /// Turns screening on or off around a loan, whose events need it just if their own core does. Returns how it was.
    pub fn replace_screening(&mut self, screening: bool) -> bool {
        std::mem::replace(&mut self.screening, screening)
    }

    #[inline(always)]
    pub fn watch_from(&self) -> u64 {
        self.watch_from
    }

    pub fn set_watch_from(&mut self, events: u64) {
        self.watch_from = events;
    }

    #[inline(always)]
    pub fn is_retiring(&self) -> bool {
        self.retiring
    }

    pub fn set_retiring(&mut self, retiring: bool) {
        self.retiring = retiring;
    }

    /// Whether the running fiber has waited in a panic, or its call is unjournalled or expanded.
    #[inline(always)]
    pub fn is_unusual(&self) -> bool {
        self.unusual != 0
    }

    pub fn has_waited_in_panic(&self) -> bool {
        self.unusual & WAITED_IN_PANIC != 0
    }

    /// Notes that a `Drop` has tried to suspend during a panic. Its fiber must then come back to the core.
    pub fn note_wait_in_panic(&mut self) {
        self.unusual |= WAITED_IN_PANIC;
        self.chaining = Chaining::Off;
    }

    #[inline(always)]
    pub fn is_unjournalled(&self) -> bool {
        self.unusual & UNJOURNALLED != 0
    }

    #[inline(always)]
    pub fn set_unjournalled(&mut self, is_unjournalled: bool) {
        self.unusual = self.unusual & !UNJOURNALLED | if is_unjournalled { UNJOURNALLED } else { 0 };
    }

    #[inline(always)]
    pub fn set_expanded(&mut self, is_expanded: bool) {
        self.unusual = self.unusual & !EXPANDED | if is_expanded { EXPANDED } else { 0 };
    }

    #[inline(always)]
    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// Stops the core. The first failure stands.
    pub fn fail(&mut self, failure: Failure) {
        self.bound = Time::ZERO;
        self.failure.get_or_insert(failure);
    }

    pub fn take_failure(&mut self) -> Option<Failure> {
        self.failure.take()
    }

    /// Lets the core run on up to `bound`, after its failure was taken.
    pub fn recover(&mut self, bound: Time) {
        debug_assert!(!self.has_failed());
        self.bound = bound;
        self.unusual = 0;
        self.retiring = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, id, key, time};
    use crate::types::event::Kind;

    #[test]
    fn the_first_failure_stands_and_stops_all_events() {
        let mut run = RunState::new(false, u64::MAX);
        run.set_bound(time(100));
        run.fail(Failure { key: key(7), error: Error::input("first") });
        run.fail(Failure { key: key(3), error: Error::input("second") });
        assert_eq!(run.failure().map(|failure| failure.key), Some(key(7)));
        assert_eq!(run.bound(), Time::ZERO);
    }

    #[test]
    fn a_new_event_has_no_task_yet() {
        let mut run = RunState::new(false, u64::MAX);
        run.set_task(Some(4), 9);
        run.begin_event(&event(Kind::Wake, 50, 0), 3);
        assert_eq!((run.now(), run.entity(), run.slot(), run.task()), (time(50), id(2), 3, None));
    }

    #[test]
    fn no_event_arrives_at_the_end_of_the_clock() {
        let mut run = RunState::new(false, u64::MAX);
        run.begin_work_on(id(1), 0, time(10));
        assert_eq!(run.arrival_time(5, 2), Some(time(17)));
        assert_eq!(run.arrival_time(u64::MAX - 12, 1), Some(time(u64::MAX - 1)));
        assert_eq!(run.arrival_time(u64::MAX - 12, 2), None);
        assert_eq!(run.arrival_time(u64::MAX, u64::MAX), None);
    }

    #[test]
    fn a_chain_ends_at_the_next_watched_event() {
        let mut run = RunState::new(false, 40);
        run.limit_chains(100);
        assert_eq!(run.chain_until(), 40);
        run.limit_chains(30);
        assert_eq!(run.chain_until(), 30);
    }
}
