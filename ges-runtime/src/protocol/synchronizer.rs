//! The boundary between a protocol and the shard that it runs on.

use std::time::{Duration, Instant};

use ges_core::engine::{Cancellation, PendingEvent, SpeculationCost};
use ges_core::{Result, Time};

use super::lookahead::Lookaheads;
use crate::status::{SpeculationVote, Status};
use crate::transport::{Frontier, Message, Signal};
use crate::watch::{Channel, ProtocolSample};

/// What a protocol sees of its core and of the transport.
pub(crate) trait Port {
    /// A lower bound on the time of the core's next event, or [`Time::MAX`] if it has none that it will run.
    fn next_time(&mut self) -> Time;

    /// The [`next_time`](Self::next_time) that the core has given to the last status barrier. A later one may be lower,
    /// since only a queue that is not empty counts its cancelled events.
    fn reported_time(&self) -> Time;

    /// The number of events that the core has run.
    fn events(&self) -> u64;

    /// The number of events that the core has for another core and has not sent.
    fn unsent(&mut self, core: usize) -> usize;

    /// Sends all that the core has for another, and then `signal`. Returns the time of the earliest of those events.
    fn post(&mut self, core: usize, signal: Option<Signal>) -> Time;

    /// The figures of the channel to a core, for the protocol to add to.
    fn channel(&mut self, core: usize) -> &mut Channel;

    /// Gives the core the messages that have come, after showing each to `observe` with its sender.
    fn collect(&mut self, observe: &mut dyn FnMut(usize, &Message));

    /// Returns when a message has come, at the deadline, or sooner. A protocol that calls this needs a thread for each
    /// core, and must say so in `Protocol::waits_within_epochs`.
    fn wait(&mut self, deadline: Option<Instant>);

    /// Whether the core has something for a barrier, such as a failure or a move.
    fn wants_barrier(&mut self) -> bool;

    /// Asks all other cores to end their epoch.
    fn request_barrier(&mut self);

    /// Whether the network shares bandwidth, and so has a solver of flows.
    fn has_flows(&self) -> bool;

    /// The number of all cores.
    fn cores(&mut self) -> usize;

    /// Sends each other core all that there is for it, and then `signal`.
    fn post_all(&mut self, signal: Option<Signal>);

    /// The time of the earliest event that the core has sent away since the last barrier.
    fn earliest_sent(&mut self) -> Time;

    /// The time from which the core can run no event speculatively, although it has one.
    fn speculation_limit(&self) -> Time;

    /// The time from which the core runs no event before a barrier, as far as it knows: the model stops then, or a host changes.
    fn stop_time(&mut self) -> Time;

    /// The time of the next change to the world.
    fn next_change(&self) -> Time;

    /// What speculation has cost the core so far.
    fn speculation_cost(&self) -> SpeculationCost;

    /// Runs up to `most` events before `bound`, speculatively.
    fn speculate(&mut self, bound: Time, most: u64);

    /// Runs the event at a `position` of the [frontier](Self::list_frontier), speculatively, and adds the events that it
    /// has sent to `children`. Returns false if the event was deferred instead.
    fn speculate_on(&mut self, position: usize, bound: Time, children: &mut Vec<PendingEvent>) -> bool;

    /// Adds the core's first events before `bound` to a list, in their order, up to `most` of them.
    fn list_frontier(&mut self, bound: Time, most: usize, list: &mut Vec<PendingEvent>);

    /// Adds to a list the events that the core has for another core and has not sent.
    fn list_unsent(&mut self, core: usize, list: &mut Vec<PendingEvent>);

    /// Sends the events that the core has for another, and then its frontier.
    fn post_frontier(&mut self, core: usize, frontier: Frontier);
}

/// How a core runs the events of an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EpochMode {
    /// The events are known to be safe.
    Safe,
    /// The events are known to be safe, and the core stays ready for speculative ones in a later epoch.
    Conservative,
    /// With zero lookahead no event is known to be safe, so the cores run one at a time, in key order.
    Sequential,
    /// As `Sequential`, and all entities then migrate to core 0.
    Gathering,
    /// The events may have to be rolled back. The protocol is asked again after each `slice` of events.
    Speculative { cancellation: Cancellation, slice: u64 },
}

/// What holds in an epoch that is one window, and in which a pool may therefore lend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WindowBounds {
    /// The least time that an event takes from one core or group to another. The core itself stops before any answer to
    /// what it sends, whatever bound it is given.
    pub lookahead: Duration,
    /// While this core has events, no other runs one at or after this time.
    pub others_before: Time,
}

/// One core's part in a protocol.
pub(crate) trait Synchronizer {
    /// Begins an epoch, after a barrier with this `status`. No event at or after `horizon` is to run in it.
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()>;

    /// Returns a time before which the core may run its events. The core may also stop sooner, and ask again. `None`
    /// ends the epoch.
    fn advance(&mut self, port: &mut dyn Port) -> Option<Time>;

    /// Whether the protocol sends events during an epoch, and not only at its end.
    fn sends_early(&self) -> bool;

    /// The bounds of the open epoch, if it is one of a pool's windows. All cores agree on whether it is.
    fn window(&self) -> Option<WindowBounds> {
        None
    }

    /// Shows the protocol a message that the last barrier has delivered.
    fn observe(&mut self, from: usize, message: &Message) {
        let _ = (from, message);
    }

    /// This core's part of [`Status::choice`], for the next barrier.
    fn choice(&mut self) -> u8 {
        0
    }

    /// The mode of the open epoch.
    fn mode(&self) -> EpochMode {
        EpochMode::Safe
    }

    /// This core's part of [`Status::vote`], for the next barrier.
    fn vote(&mut self, port: &mut dyn Port) -> SpeculationVote {
        let _ = port;
        SpeculationVote::None
    }

    /// Whether an epoch can be opened with speculative events left from the last.
    fn keeps_speculating(&self, status: &Status) -> bool {
        let _ = status;
        false
    }

    /// What the protocol has counted so far.
    fn sample(&self) -> ProtocolSample {
        ProtocolSample::default()
    }
}

/// What every protocol knows about its core and the others.
#[derive(Clone)]
pub(crate) struct ProtocolContext {
    pub core: usize,
    pub cores: usize,
    pub lookaheads: Lookaheads,
}
