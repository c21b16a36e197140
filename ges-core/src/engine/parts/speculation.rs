//! What a core keeps while it runs events that are not known to be safe.

use std::time::{Duration, Instant};

use super::event_index::EventIndex;
use super::history::{Committed, Effect, History};
use super::ids::SlotId;
use super::journal::JournalPosition;
use super::slot::Slot;
use crate::engine::data::messages::Cancellation;
use crate::engine::data::statistics::SpeculationCost;
use crate::queue::EventId;
use crate::types::event::{Event, Key};
use crate::{Result, Time};

/// A history holds no more bytes than this, or than the budget for journals.
const MOST_HISTORY: usize = 32 << 20;
/// A snapshot takes roughly this many nanoseconds, and one more for every two of its bytes.
const NANOS_PER_SNAPSHOT: u64 = 100;
/// The stride of snapshots is tuned again when snapshots and replays have taken this many nanoseconds.
const ENOUGH_TO_TUNE: u64 = 200_000;
/// The [stride](super::journal::Spacing::stride) of snapshots when speculation begins.
pub(crate) const FIRST_STRIDE: usize = 32;
const LONGEST_STRIDE: usize = 512;

#[derive(Default)]
pub(crate) struct Speculation {
    history: History,
    index: EventIndex,
    cancellation: Cancellation,
    /// The global virtual time, as far as this core knows it. No event before it is ever rolled back.
    floor: Time,
    /// The time of the earliest event that was deferred, because it cannot run speculatively.
    deferred: Option<Time>,
    /// The time of the last committed event. `None` while the core is not speculating.
    last_committed: Option<Time>,
    /// The event whose record was opened last, unless that is a chained call which was sure to start.
    last_opened: Option<EventId>,
    /// Whether the core keeps journals only because it speculates.
    owns_journals: bool,
    cost: SpeculationCost,
    /// The nanoseconds spent on snapshots since the stride was last tuned.
    snapshot_nanos: u64,
    /// The nanoseconds spent on replays since the stride was last tuned.
    replay_nanos: u64,
}

impl Speculation {
    /// Begins a speculative epoch, on a core with so many slots. Nothing before `floor` is left to happen on any core.
    pub fn begin_epoch(&mut self, cancellation: Cancellation, floor: Time, last_event: Time, slots: SlotId) {
        self.cancellation = cancellation;
        // A floor is only a lower bound on the next event, so an earlier epoch may have had a higher one.
        self.floor = if self.last_committed.is_some() { floor.max(self.floor) } else { floor };
        self.deferred = None;
        self.last_committed.get_or_insert(last_event);
        self.history.make_room(slots);
    }

    /// Ends speculation once no record is left. Returns the time of the last committed event, if it was speculating.
    pub fn stop(&mut self) -> Option<Time> {
        self.last_committed.take()
    }

    /// Notes that the core keeps journals only until [`release`](Self::release).
    pub fn own_journals(&mut self) {
        self.owns_journals = true;
    }

    /// Frees what a conservative protocol does not need. Returns whether that includes the journals.
    pub fn release(&mut self) -> bool {
        self.index = EventIndex::default();
        std::mem::take(&mut self.owns_journals)
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn history_mut(&mut self) -> &mut History {
        &mut self.history
    }

    pub fn index(&mut self) -> &mut EventIndex {
        &mut self.index
    }

    pub fn cancellation(&self) -> Cancellation {
        self.cancellation
    }

    pub fn floor(&self) -> Time {
        self.floor
    }

    pub fn last_committed(&self) -> Option<Time> {
        self.last_committed
    }

    pub fn last_opened(&self) -> Option<EventId> {
        self.last_opened
    }

    pub fn set_last_opened(&mut self, id: EventId) {
        self.last_opened = Some(id);
    }

    /// Adds to the undo record of the running event.
    #[inline]
    pub fn note(&mut self, effect: Effect) {
        if let Effect::Journal(old) = &effect {
            self.snapshot_nanos += NANOS_PER_SNAPSHOT + old.snapshot_len() as u64 / 2;
        }
        self.history.add_effect(effect);
    }

    /// Keeps the events from `time` on from running speculatively in this epoch.
    pub fn defer_from(&mut self, time: Time) {
        self.deferred = Some(time);
    }

    /// Whether the events at this time are deferred.
    pub fn is_deferred(&self, time: Time) -> bool {
        self.deferred.is_some_and(|deferred| deferred <= time)
    }

    /// The time from which no event can run speculatively, because one was deferred or the history is full.
    pub fn limit(&self, journal_budget: usize) -> Time {
        let is_full: bool = self.history.bytes() > journal_budget.min(MOST_HISTORY);
        if is_full { Time::ZERO } else { self.deferred.unwrap_or(Time::MAX) }
    }

    /// Makes the events before `floor` final. `None` if the core is not speculating.
    pub fn commit(&mut self, floor: Time) -> Option<Committed> {
        let last: &mut Time = self.last_committed.as_mut()?;
        let start = Instant::now();
        let committed: Committed = self.history.collect_fossils(floor);
        self.cost.commit_time += start.elapsed();
        *last = committed.last_event.max(*last);
        Some(committed)
    }

    pub fn cost(&self) -> SpeculationCost {
        self.cost
    }

    /// Goes on from the cost of a core that this one replaces, since a protocol relies on its growing.
    pub fn adopt_cost(&mut self, cost: SpeculationCost) {
        self.cost = cost;
    }

    /// Opens the undo record of an event whose entity has a journal, as [`History::open`] does.
    #[inline]
    pub fn open(
        &mut self,
        order: Key,
        at: SlotId,
        slot: &Slot,
        event: &mut Event,
        position: JournalPosition,
    ) -> Result<()> {
        self.cost.events += 1;
        self.history.open(order, at, slot, event, position)
    }

    /// Opens the undo record of an unjournalled call, as [`History::open_with_copy`] does.
    #[inline(always)]
    pub fn open_with_copy(&mut self, order: Key, at: SlotId, slot: &Slot, call: &mut Event) -> Result<()> {
        self.cost.events += 1;
        self.history.open_with_copy(order, at, slot, call)
    }

    pub fn add_running_time(&mut self, took: Duration) {
        self.cost.running += took;
    }

    /// Counts a rollback of so many events. It `took` this long in all, of which the `replay` was a part.
    pub fn count_rollback(&mut self, events: u64, took: Duration, replay: Duration) {
        self.cost.undone += events;
        self.cost.rollback_time += took;
        self.replay_nanos += replay.as_nanos() as u64;
    }

    /// The stride of snapshots to go on with. Snapshots and replays together cost least when they cost the same.
    pub fn tune_stride(&mut self, stride: usize) -> usize {
        if self.snapshot_nanos + self.replay_nanos <= ENOUGH_TO_TUNE {
            return stride;
        }
        let factor: f64 = (self.snapshot_nanos as f64 / self.replay_nanos as f64).sqrt().clamp(0.5, 2.0);
        self.snapshot_nanos = 0;
        self.replay_nanos = 0;
        ((stride as f64 * factor).round() as usize).clamp(1, LONGEST_STRIDE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::journal::Journal;
    use crate::engine::parts::testing::time;

    #[test]
    fn a_deferred_event_limits_one_epoch_and_a_full_history_stops_all_speculation() {
        let mut speculation = Speculation::default();
        speculation.begin_epoch(Cancellation::AntiMessages, time(5), time(4), 1);
        speculation.defer_from(time(9));
        assert_eq!(speculation.limit(1000), time(9));
        speculation.begin_epoch(Cancellation::AntiMessages, time(6), time(8), 1);
        assert_eq!((speculation.limit(1000), speculation.last_committed()), (Time::MAX, Some(time(4))));
        speculation.note(Effect::Journal(Box::new(Journal::new(vec![0; 1000], Default::default()))));
        assert_eq!(speculation.limit(1000), Time::ZERO);
    }

    #[test]
    fn the_stride_moves_by_the_root_of_the_ratio_of_the_costs() {
        let mut speculation = Speculation::default();
        // The snapshot counts as 180 µs, which is 2.25 times as long as the replay.
        speculation.note(Effect::Journal(Box::new(Journal::new(vec![0; 359_800], Default::default()))));
        assert_eq!(speculation.tune_stride(32), 32);
        speculation.count_rollback(1, Duration::from_micros(90), Duration::from_micros(80));
        assert_eq!(speculation.tune_stride(32), 48);
        assert_eq!(speculation.tune_stride(48), 48);
    }
}
