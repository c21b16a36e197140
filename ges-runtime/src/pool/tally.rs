//! Counts how much of one shard's work has run beside that of others, in the epochs of a spread pool.

use ges_core::Time;
use ges_core::engine::Core;

use super::policy::thick_events;
use super::regrouping::Slice;
use crate::pool_usage::{Obstacle, PoolUsage};
use crate::status::Status;

/// A shard was alone in an epoch if it has itself run this share of the work of all.
const NEARLY_ALL: f64 = 0.9;

/// What a shard has run between two of its reports.
#[derive(Clone, Copy, Default)]
struct Work {
    /// The number of events, with those that the shard has lent.
    events: u64,
    /// The nanoseconds that the events have taken.
    wall: f64,
    /// The nanoseconds that loans have saved.
    gain: f64,
}

#[derive(Default)]
pub(super) struct Tally {
    pub usage: PoolUsage,
    unreported: Work,
    /// The work that the coming barrier counts.
    reported: Work,
    /// The time of the first event of the epoch, on any shard.
    start: Time,
    /// The number of events that all shards had run by then.
    events_before: u64,
}

impl Tally {
    #[inline]
    pub fn add_slice(&mut self, slice: &Slice) {
        self.unreported.events += slice.events;
        self.unreported.wall += slice.wall;
        self.unreported.gain += slice.gain;
    }

    /// The nanoseconds that the events since the last report would have taken without loans.
    #[inline]
    pub fn busy(&self) -> f64 {
        self.unreported.wall + self.unreported.gain
    }

    /// Notes that the shard reports its [busy](Self::busy) time to a barrier, and returns that.
    #[inline]
    pub fn report(&mut self) -> u64 {
        let busy: f64 = self.busy();
        self.reported = std::mem::take(&mut self.unreported);
        busy as u64
    }

    /// Ends an epoch with the merged `status` of that barrier. The epoch counts only if the pool `is_scattered`.
    #[inline]
    pub fn end_epoch(&mut self, status: &Status, core: &Core, is_scattered: bool) {
        let start: Time = std::mem::replace(&mut self.start, status.next);
        let all_events: u64 = status.events.saturating_sub(std::mem::replace(&mut self.events_before, status.events));
        let Work { events, wall, gain } = self.reported;
        if !is_scattered || events == 0 {
            return;
        }
        let work: f64 = (wall + gain).max(0.0);
        // A shard with no event is busy for a moment too, which can be much beside a few light events.
        let has_run_all: bool = events >= all_events && gain == 0.0;
        if !has_run_all && wall < NEARLY_ALL * status.pool.busy as f64 {
            self.usage.spread += work;
            return;
        }
        // An epoch of a shard that is alone can span many windows.
        let windows: f64 = core.stats().last_event.saturating_since(start).div_duration_f64(core.lookahead());
        let per_window: f64 = (events as f64 / windows.max(1.0)).max(1.0);
        let is_thin: bool = per_window < thick_events(core.workers() as f64);
        let obstacle: Obstacle = if is_thin { Obstacle::ThinWindows } else { Obstacle::Uneven };
        self.usage.add_alone(obstacle, work, per_window, work / events as f64);
    }
}
