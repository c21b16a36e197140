//! Transports, which carry messages between the cores and hold their barriers.

mod frames;
mod notes;
pub(crate) mod ranks;
pub(crate) mod tables;
pub(crate) mod threads;

use std::sync::Arc;
use std::time::Instant;

use ges_core::engine::{
    AntiMessage, Broadcast, Event, Flow, Key, LoadReport, Move, MovedEntity, PackedEntity, PendingEvent, RemoteSpawn,
    Statement,
};
use ges_core::{EntityId, Error, LogLine, Time};
use serde::{Deserialize, Serialize};

use crate::status::Status;

/// A batch from one core to another.
pub(crate) enum Message {
    Events(Vec<Event>),
    /// Under Time Warp, the cancellations of earlier events. They precede the events of the same batch.
    AntiMessages(Vec<AntiMessage>),
    /// Under Breathing Time Buckets, the time at which each of the following events was sent.
    Stamps(Vec<Time>),
    Flows(Vec<Flow>),
    Broadcast(Arc<Broadcast>),
    /// New entities for the receiver's hosts. They follow the broadcast that announces them.
    RemoteSpawns(Vec<RemoteSpawn>),
    /// The model wants entities of the receiver to move.
    Requests(Vec<Move>),
    /// These entities have left the sender for these cores.
    Departures(Arc<[(EntityId, usize)]>),
    PackedEntity(Box<PackedEntity>),
    /// The entities of a handover, which go only to cores of the same rank. They precede their events.
    Entities(Vec<MovedEntity>),
    /// A load report for core 0, which plans migrations.
    LoadReport(Box<LoadReport>),
    /// Core 0's answer to a load report: halve the sampling rate this many times.
    SamplingBackoff(u8),
    /// Log lines for core 0, from another rank.
    Log(Vec<LogLine>),
    /// The same for statements about properties.
    Statements(Vec<Statement>),
    Signal(Signal),
    Frontier(Box<Frontier>),
}

/// Under the protocol `probabilistic`, what the sender has yet to run. It replaces the sender's last frontier.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Frontier {
    /// The sender's earliest events, and those that it has sent to third cores and that may still be in flight.
    pub events: Vec<PendingEvent>,
    /// The sender has no other event before this time.
    pub complete_before: Time,
    /// The number of events that the sender has had from the receiver since the last barrier.
    pub received: usize,
    /// What some events of the sender have sent, for the receiver's heuristic.
    pub observations: Vec<Observation>,
}

/// An event that has run, with the events that it has sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Observation {
    pub parent: PendingEvent,
    pub children: Vec<PendingEvent>,
}

/// What a protocol tells another core between two barriers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Signal {
    Promise(Promise),
    /// The sender waits for a promise.
    Request,
    /// The sender has ended its epoch, and waits at the barrier.
    BarrierRequest,
    /// The sender has speculated as far as it may, which is to this time.
    Horizon(Time),
    /// In a sequential epoch, the key of the sender's first event.
    Turn(Key),
}

/// A lower bound on the times of the sender's later messages. It is a null message, unless events go with it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Promise {
    /// Nothing that the sender sends after this is due before that time.
    pub until: Time,
    /// The time of the sender's next event.
    pub next: Time,
    /// The number of promises that the sender has had from the receiver since the last barrier.
    pub received: u64,
    /// The number of events that the sender has run.
    pub events: u64,
    /// The null-message timeout that the sender uses, in nanoseconds.
    pub timeout: u32,
}

/// One core's end of the connections to all cores, itself included. Each connection keeps its order.
pub(crate) trait Transport {
    /// Sends a message. The transport may hold it back until a flush or a barrier.
    fn send(&mut self, core: usize, message: Message);

    fn flush(&mut self, core: usize);

    /// The next message that was sent here since the last barrier, with its sender, if one has come. If the next
    /// barrier is sure to fail, this gives a [`Signal::BarrierRequest`].
    fn poll(&mut self) -> Option<(usize, Message)>;

    /// Returns when there is something to poll, at the deadline, or sooner.
    fn wait(&mut self, deadline: Option<Instant>);

    /// Arrives at the next barrier with this core's status. It does not block.
    fn arrive(&mut self, own: Status);

    /// Blocks until all cores have arrived at the barrier, and returns their merged status. Once a core is gone, this
    /// call and all later ones fail.
    fn wait_at_barrier(&mut self) -> Result<Status, Error>;

    /// The next message that was sent here before the last barrier. All of these must be taken before the next poll.
    fn receive(&mut self) -> Option<(usize, Message)>;

    /// The number of operations so far on memory that the cores of this rank share, apart from spinning.
    fn shared_operations(&self) -> u64;
}
