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

use crate::status::Status;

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
    /// Core 0's answer to a load report: halve the sampling rate this many times.
    SamplingBackoff(u8),
    /// For core 0, from another rank.
    Log(Vec<LogLine>),
    Signal(Signal),
}

/// What a protocol tells another core between two barriers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Signal {
    Promise(Promise),
    /// The sender waits for a promise.
    Request,
    /// The sender has gone to a barrier, and waits there.
    BarrierRequest,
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
    /// The number of promises that it has had from the receiver since the last barrier.
    pub heard: u64,
    /// The number of events that it has run.
    pub events: u64,
    /// The timeout that it uses, in nanoseconds.
    pub timeout: u32,
}

/// One core's end of the connections to all cores, itself included. Each connection keeps its order.
pub(crate) trait Transport {
    /// It may hold the message back until a flush or a barrier.
    fn send(&mut self, core: usize, message: Message);

    fn flush(&mut self, core: usize);

    /// The next of the messages that were sent here since the last barrier, and its sender, if one has come. If the
    /// next barrier is sure to fail, that is a [`Signal::BarrierRequest`].
    fn poll(&mut self) -> Option<(usize, Message)>;

    /// Returns when there is something to poll, at the deadline, or sooner.
    fn wait(&mut self, deadline: Option<Instant>);

    /// Arrives at the next barrier with this core's status. It does not block.
    fn arrive(&mut self, own: Status);

    /// Blocks until all cores have arrived at the barrier, and returns their merged status. Once a core is gone, this
    /// call and all later ones fail.
    fn wait_at_barrier(&mut self) -> Result<Status, Error>;

    /// The next of the messages that were sent here before the last barrier. All must be taken before the next poll.
    fn receive(&mut self) -> Option<(usize, Message)>;
}
