//! The boundary between a protocol and the shard that it runs on.

use std::time::Instant;

use ges_core::engine::{Cancellation, SpeculationCost};
use ges_core::{Result, Time};

use super::lookahead::Lookaheads;
use crate::status::{SpeculationVote, Status};
use crate::transport::{Message, Signal};

/// What a protocol sees of its core and of the transport.
pub(crate) trait Port {
    /// No later than the core's next event, and [`Time::MAX`] if it has none that it will run.
    fn next_time(&mut self) -> Time;

    /// The number of events that the core has run.
    fn events(&self) -> u64;

    /// The number of events that it has for another core.
    fn unsent(&mut self, core: usize) -> usize;

    /// Sends all that the core has for another, and then `signal`. Returns the time of the earliest of those events.
    fn post(&mut self, core: usize, signal: Option<Signal>) -> Time;

    /// Gives the core the messages that have come, after showing each to `observe` with its sender.
    fn collect(&mut self, observe: &mut dyn FnMut(usize, &Message));

    /// Returns when a message has come, at the deadline, or sooner.
    fn wait(&mut self, deadline: Option<Instant>);

    /// Whether the core has something for a barrier, such as a failure or a move.
    fn wants_barrier(&mut self) -> bool;

    /// Calls all other cores to a barrier.
    fn request_barrier(&mut self);

    /// The number of all cores.
    fn cores(&mut self) -> usize;

    /// Sends each other core all that there is for it, and then `signal`.
    fn post_all(&mut self, signal: Option<Signal>);

    /// The time of the earliest event that the core has sent away since the last barrier.
    fn earliest_sent(&mut self) -> Time;

    /// The time from which it can run no speculative event, although it has one.
    fn held_from(&self) -> Time;

    /// The time of the next change to the world.
    fn next_change(&self) -> Time;

    /// What speculation has cost it so far.
    fn speculation_cost(&self) -> SpeculationCost;
}

/// How a core runs the events of an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EpochMode {
    /// They are safe.
    Safe,
    /// Likewise, and it is to stay ready for speculative ones.
    Conservative,
    /// They are not, so the cores take turns.
    Sequential,
    /// Likewise, and the entities are then to move to core 0.
    Gathering,
    /// They may have to be rolled back. The protocol is asked again after so many.
    Speculative { cancellation: Cancellation, slice: u64 },
}

/// One core's part in a protocol.
pub(crate) trait Synchronizer {
    /// Begins an epoch, after a barrier with this `status`. No event at or after `horizon` is to run in it.
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()>;

    /// The core may run the events before this time. It may also stop sooner, and ask again. `None` ends the epoch.
    fn advance(&mut self, port: &mut dyn Port) -> Option<Time>;

    /// Whether it sends events during an epoch, and not only for the barrier.
    fn sends_early(&self) -> bool;

    /// Sees a message that was sent for the last barrier.
    fn observe(&mut self, from: usize, message: &Message) {
        let _ = (from, message);
    }

    /// Its part of [`Status::choice`], for the next barrier.
    fn choice(&mut self) -> u8 {
        0
    }

    /// That of the open epoch.
    fn mode(&self) -> EpochMode {
        EpochMode::Safe
    }

    /// Its part of [`Status::vote`], for the next barrier.
    fn vote(&mut self, port: &mut dyn Port) -> SpeculationVote {
        let _ = port;
        SpeculationVote::None
    }

    /// Whether an epoch can be opened with speculative events left from the last.
    fn keeps_speculating(&self, status: &Status) -> bool {
        let _ = status;
        false
    }
}

/// What every protocol is told.
#[derive(Clone)]
pub(crate) struct ProtocolContext {
    pub core: usize,
    pub cores: usize,
    pub lookaheads: Lookaheads,
}
