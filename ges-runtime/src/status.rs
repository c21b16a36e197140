//! What the shards tell each other at a barrier.

use ges_core::engine::StopCause;
use ges_core::{Error, ErrorKind, Time};
use serde::{Deserialize, Serialize};

/// Why the driver wants the shards to pause. Of several reasons, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Pause {
    No,
    /// A watcher wants to visit.
    Watch,
    /// A checkpoint is due.
    Save,
    /// The run has been interrupted, or has broken a property.
    Quit,
}

/// A shard's verdict on the last speculative epoch. Of several votes, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum SpeculationVote {
    None,
    /// The epoch was too long, or its rollbacks cost too much.
    TooFar,
    /// The shard's next event is safe, but cannot run speculatively.
    Stuck,
}

/// What shard 0 of a pool wants to happen at the next barrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Wish {
    None,
    /// The pool is gathered, and its other workers are to take loans.
    Help,
    /// The entities are to go to their homes.
    Scatter,
    /// The entities are to go to shard 0.
    Gather,
    /// Busy shards are to hand some entities to less busy ones.
    Balance,
}

/// The part of a status that only a pool uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PoolStatus {
    /// Whether shard 0 has all entities, and is the only one at this barrier.
    pub is_gathered: bool,
    /// Whether some shard has events that may be worth lending, so that idle shards are to take loans in the next epoch.
    pub lends: bool,
    /// Whether some loan has stayed with its borrower.
    pub has_stayed: bool,
    /// Whether some shard has given entities away, if the barrier ends a handover.
    pub has_given: bool,
    pub wish: Wish,
    /// The nanoseconds that were spent on events since the last status barrier.
    pub busy: u64,
}

impl PoolStatus {
    pub const IDLE: Self =
        Self { is_gathered: false, lends: false, has_stayed: false, has_given: false, wish: Wish::None, busy: 0 };

    #[inline]
    fn merge(self, other: Self) -> Self {
        Self {
            is_gathered: self.is_gathered || other.is_gathered,
            lends: self.lends || other.lends,
            has_stayed: self.has_stayed || other.has_stayed,
            has_given: self.has_given || other.has_given,
            wish: self.wish.max(other.wish),
            busy: self.busy.saturating_add(other.busy),
        }
    }
}

/// When no more events are to run, for good or until some hosts have changed. Of two, the lesser counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stop {
    /// This may be [`Time::MAX`].
    pub time: Time,
    pub cause: StopCause,
}

impl Stop {
    pub const fn by_model(time: Time) -> Self {
        Self { time, cause: StopCause::Model }
    }
}

/// The state of one shard at a barrier, or the merged state of all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Status {
    /// The time of the earliest event, counting those in flight.
    pub next: Time,
    /// The same, but leaving out the queue of the one shard that has the earliest event.
    pub runner_up: Time,
    pub stop: Stop,
    /// The time of the first failure, or [`Time::MAX`].
    pub failed_at: Time,
    /// No shard has run beyond this time.
    pub reached: Time,
    /// The number of events that have run.
    pub events: u64,
    /// Under `auto`, the protocol that shard 0 has chosen for the next epoch.
    pub choice: u8,
    /// Whether some entity is to migrate.
    pub moves: bool,
    /// Whether some call waits for a taken entity.
    pub waiters: bool,
    /// Whether some shard has enough samples for dynamic placement.
    pub load_report_due: bool,
    pub pause: Pause,
    /// Whether some shard may have had uncommitted events when it came to the barrier.
    pub speculative: bool,
    pub vote: SpeculationVote,
    /// Whether some shard other than shard 0 has an entity or an event.
    pub scattered: bool,
    pub pool: PoolStatus,
}

impl Status {
    /// The status of a shard with nothing to report. Merging it changes nothing.
    pub const IDLE: Self = Self {
        next: Time::MAX,
        runner_up: Time::MAX,
        stop: Stop::by_model(Time::MAX),
        failed_at: Time::MAX,
        reached: Time::ZERO,
        events: 0,
        choice: 0,
        moves: false,
        waiters: false,
        load_report_due: false,
        pause: Pause::No,
        speculative: false,
        vote: SpeculationVote::None,
        scattered: false,
        pool: PoolStatus::IDLE,
    };

    pub fn has_failed(&self) -> bool {
        self.failed_at < Time::MAX
    }

    /// The time from which the model wants no event to run, if no host changes before. Otherwise it is [`Time::MAX`].
    #[inline]
    pub fn model_stop(&self) -> Time {
        if self.stop.cause == StopCause::Model { self.stop.time } else { Time::MAX }
    }

    /// The time at which some host is to fail or to come back, or [`Time::MAX`]. A profile alone keeps no run going.
    #[inline]
    pub fn host_change(&self) -> Time {
        let is_due: bool =
            self.stop.cause == StopCause::Host || self.stop.cause == StopCause::Profile && self.next < Time::MAX;
        if is_due { self.stop.time } else { Time::MAX }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            next: self.next.min(other.next),
            runner_up: self.runner_up.min(other.runner_up).min(self.next.max(other.next)),
            stop: self.stop.min(other.stop),
            failed_at: self.failed_at.min(other.failed_at),
            reached: self.reached.max(other.reached),
            events: self.events.saturating_add(other.events),
            choice: self.choice.max(other.choice),
            moves: self.moves || other.moves,
            waiters: self.waiters || other.waiters,
            load_report_due: self.load_report_due || other.load_report_due,
            pause: self.pause.max(other.pause),
            speculative: self.speculative || other.speculative,
            vote: self.vote.max(other.vote),
            scattered: self.scattered || other.scattered,
            pool: self.pool.merge(other.pool),
        }
    }
}

/// The error for a shard that is gone, and so comes to no barrier and answers no command.
pub(crate) fn crashed() -> Error {
    Error::new(ErrorKind::Panic, "an event core has crashed outside any method")
}
