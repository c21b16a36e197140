//! How cores reach each other.

mod barrier;
mod frames;
pub(crate) mod ranks;
mod tables;
pub(crate) mod threads;

use std::sync::Arc;
use std::time::Instant;

use ges_core::engine::{AntiMessage, Broadcast, Event, Flow, Key, LoadReport, Move, PackedEntity, RemoteSpawn};
use ges_core::{EntityId, Error, LogLine, Time};
use serde::{Deserialize, Serialize};

/// A batch from one core to another.
pub(crate) enum Message {
    Events(Vec<Event>),
    /// Under the optimistic protocols, one or the other goes ahead of those.
    AntiMessages(Vec<AntiMessage>),
    Stamps(Vec<Time>),
    Flows(Vec<Flow>),
    Broadcast(Arc<Broadcast>),
    /// They follow the news of their making.
    RemoteSpawns(Vec<RemoteSpawn>),
    /// The model wants entities of the receiver to move.
    Requests(Vec<Move>),
    /// These entities have left the sender for these cores.
    Departures(Arc<[(EntityId, usize)]>),
    PackedEntity(Box<PackedEntity>),
    /// For core 0, which plans moves, and its answer: how much less there is to sample.
    LoadReport(Box<LoadReport>),
    Calm(u8),
    /// For core 0, from another rank.
    Log(Vec<LogLine>),
    Signal(Signal),
}

/// What a protocol tells another core between two meetings.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Signal {
    Promise(Promise),
    /// The sender waits for a promise.
    Request,
    /// The sender has gone to a meeting, and waits there.
    Summons,
    /// The sender has speculated as far as it may, which is to this time.
    Horizon(Time),
    /// While the cores take turns: the sender's first event.
    Turn(Key),
}

/// A null message, unless events go with it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Promise {
    /// Nothing that the sender sends after this is due before that time.
    pub until: Time,
    /// The time of the sender's next event.
    pub next: Time,
    /// The number of promises that it has had from the receiver since the last meeting.
    pub heard: u64,
    /// The number of events that it has run.
    pub events: u64,
    /// The timeout that it uses, in nanoseconds.
    pub timeout: u32,
}

/// Why the driver wants the cores back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Pause {
    No,
    Look,
    Save,
    Quit,
}

/// What a core thinks of the last tentative epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Caution {
    None,
    TooFar,
    /// It has an event that is safe, and cannot run tentatively.
    Stuck,
}

/// The state of one core, or of all together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Status {
    /// The time of the earliest event, counting those in flight.
    pub next: Time,
    /// The time from which the model wants no event to run.
    pub stop: Time,
    /// The time of the first failure, or [`Time::MAX`].
    pub failed_at: Time,
    /// No core has run beyond this time.
    pub reached: Time,
    /// The number of events that have run.
    pub events: u64,
    /// The protocol that core 0 has chosen to go on with, where there is a choice.
    pub choice: u8,
    /// Some entity is to move.
    pub moves: bool,
    /// Some call waits for a taken entity.
    pub waiters: bool,
    /// Some core has enough samples for dynamic placement.
    pub survey: bool,
    pub pause: Pause,
    /// Some core may have run events that were not committed when it came to the meeting.
    pub speculative: bool,
    pub caution: Caution,
    /// Some core but the first has an entity or an event.
    pub scattered: bool,
}

impl Status {
    pub const IDLE: Self = Self {
        next: Time::MAX,
        stop: Time::MAX,
        failed_at: Time::MAX,
        reached: Time::ZERO,
        events: 0,
        choice: 0,
        moves: false,
        waiters: false,
        survey: false,
        pause: Pause::No,
        speculative: false,
        caution: Caution::None,
        scattered: false,
    };

    pub fn merge(self, other: Self) -> Self {
        Self {
            next: self.next.min(other.next),
            stop: self.stop.min(other.stop),
            failed_at: self.failed_at.min(other.failed_at),
            reached: self.reached.max(other.reached),
            events: self.events.saturating_add(other.events),
            choice: self.choice.max(other.choice),
            moves: self.moves || other.moves,
            waiters: self.waiters || other.waiters,
            survey: self.survey || other.survey,
            pause: self.pause.max(other.pause),
            speculative: self.speculative || other.speculative,
            caution: self.caution.max(other.caution),
            scattered: self.scattered || other.scattered,
        }
    }
}

/// One core's end of the connections to all cores, itself included. Each connection keeps its order.
pub(crate) trait Transport {
    /// It may hold the message back until a flush or a meeting.
    fn send(&mut self, core: usize, message: Message);

    fn flush(&mut self, core: usize);

    /// The next of the messages that were sent here since the last meeting, and its sender, if one has come. If the
    /// next meeting is sure to fail, that is a [`Signal::Summons`].
    fn poll(&mut self) -> Option<(usize, Message)>;

    /// Returns when there is something to poll, at the deadline, or sooner.
    fn wait(&mut self, deadline: Option<Instant>);

    /// Waits until all cores have called this, and returns their merged status. It fails for good if a core is gone.
    fn meet(&mut self, own: Status) -> Result<Status, Error>;

    /// The next of the messages that were sent here before the last meeting. All must be taken before the next poll.
    fn receive(&mut self) -> Option<(usize, Message)>;
}
