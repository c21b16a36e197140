//! How cores reach each other.

mod barrier;
pub(crate) mod threads;

use std::sync::Arc;

use ges_core::engine::{Event, Flow, Move, Newcomer, News, Parcel};
use ges_core::{EntityId, Time};

/// A batch from one core to another.
pub(crate) enum Message {
    Events(Vec<Event>),
    Flows(Vec<Flow>),
    News(Arc<News>),
    /// It follows the news of its making.
    Newcomer(Box<Newcomer>),
    /// The model wants entities of the receiver to move.
    Requests(Vec<Move>),
    /// These entities have left the sender for these cores.
    Departures(Arc<[(EntityId, usize)]>),
    Parcel(Box<Parcel>),
}

/// The state of one core, or of all together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status {
    /// The time of the earliest event, counting those in flight.
    pub next: Time,
    /// The time from which the model wants no event to run.
    pub stop: Time,
    pub failed: bool,
    /// Some entity is to move.
    pub moves: bool,
    /// Some call waits for a taken entity.
    pub waiters: bool,
}

impl Status {
    pub const IDLE: Self = Self { next: Time::MAX, stop: Time::MAX, failed: false, moves: false, waiters: false };

    pub fn merge(self, other: Self) -> Self {
        Self {
            next: self.next.min(other.next),
            stop: self.stop.min(other.stop),
            failed: self.failed || other.failed,
            moves: self.moves || other.moves,
            waiters: self.waiters || other.waiters,
        }
    }
}

/// One core's end of the connections to all cores, itself included.
pub(crate) trait Transport {
    fn send(&mut self, core: usize, message: Message);

    /// Waits until all cores have called this, and returns their merged status. It is `failed` if a core is gone.
    fn meet(&mut self, own: Status) -> Status;

    /// The next of the messages that were sent here before the last meeting. All must be taken before the next one.
    fn receive(&mut self) -> Option<Message>;
}
