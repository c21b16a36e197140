//! Synchronisation protocols. Each answers one question: how far may this core run?
//!
//! A run is a series of *epochs*, with a meeting of all cores after each. A meeting finds the earliest event anywhere,
//! which skips an idle stretch and ends a run, and it is where failures, moves and deadlocks are dealt with. Under
//! `window` an epoch is one lookahead long. Under the other conservative protocols the cores keep time through
//! messages, and meet only when one of them sees a reason. The [optimistic](optimistic) ones run on without knowing
//! that they may.

mod adaptive;
mod alone;
mod auto;
mod blocking;
mod channels;
mod hybrid;
mod ideal;
mod lookahead;
mod on_demand;
mod optimistic;
mod standard;
mod timeout;
mod window;

use std::time::Instant;

use channels::NullMessages;
use ges_core::engine::{Cancellation, SpeculationCost};
use ges_core::{Result, Time};
pub(crate) use ideal::Recordings;
pub(crate) use lookahead::Lookaheads;
use optimistic::{Btb, Optimist, TimeWarp};

use crate::transport::{Caution, Message, Signal, Status};
use crate::{Config, Protocol};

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

    /// Gives the core the messages that have come, after showing each to `hear` with its sender.
    fn collect(&mut self, hear: &mut dyn FnMut(usize, &Message));

    /// Returns when a message has come, at the deadline, or sooner.
    fn wait(&mut self, deadline: Option<Instant>);

    /// Whether the core has something for a meeting, such as a failure or a move.
    fn wants_meeting(&mut self) -> bool;

    /// Calls all other cores to a meeting.
    fn summon(&mut self);

    /// The number of all cores.
    fn cores(&mut self) -> usize;

    /// Sends each other core all that there is for it, and then `signal`.
    fn post_all(&mut self, signal: Option<Signal>);

    /// The time of the earliest event that the core has sent away since the last meeting.
    fn earliest_sent(&mut self) -> Time;

    /// The time from which it can run no tentative event, although it has one.
    fn held_from(&self) -> Time;

    /// The time of the next change to the world.
    fn next_change(&self) -> Time;

    /// What speculation has cost it so far.
    fn speculation_cost(&self) -> SpeculationCost;
}

/// How a core runs the events of an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Manner {
    /// They are safe.
    Safe,
    /// Likewise, and it is to stay ready for tentative ones.
    Careful,
    /// They are not, so the cores take turns.
    InTurn,
    /// Likewise, and the entities are then to move to core 0.
    Gathering,
    /// They may have to be rolled back. The protocol is asked again after so many.
    Tentative(Cancellation, u64),
}

/// One core's part in a protocol.
pub(crate) trait Synchronizer {
    /// Begins an epoch, after a meeting with this `status`. No event at or after `horizon` is to run in it.
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()>;

    /// The core may run the events before this time. It may also stop sooner, and ask again. `None` ends the epoch.
    fn advance(&mut self, port: &mut dyn Port) -> Option<Time>;

    /// Whether it sends events during an epoch, and not only for the meeting.
    fn sends_early(&self) -> bool;

    /// Sees a message that was sent for the last meeting.
    fn hear(&mut self, from: usize, message: &Message) {
        let _ = (from, message);
    }

    /// Its part of [`Status::choice`], for the next meeting.
    fn choice(&mut self) -> u8 {
        0
    }

    /// That of the open epoch.
    fn manner(&self) -> Manner {
        Manner::Safe
    }

    /// Its part of [`Status::caution`], for the next meeting.
    fn caution(&mut self, port: &mut dyn Port) -> Caution {
        let _ = port;
        Caution::None
    }

    /// Whether an epoch can be opened with tentative events left from the last.
    fn speculates_on(&self, status: &Status) -> bool {
        let _ = status;
        false
    }
}

/// What every protocol is told.
#[derive(Clone)]
pub(crate) struct Setting {
    pub core: usize,
    pub cores: usize,
    pub lookaheads: Lookaheads,
}

pub(crate) fn start(config: &Config, setting: Setting) -> Box<dyn Synchronizer> {
    let timeout = config.null_timeout;
    match config.protocol {
        _ if setting.cores == 1 => Box::new(window::Window::new(&setting)),
        Protocol::Auto => Box::new(auto::Auto::new(&setting, config)),
        Protocol::Window => Box::new(window::Window::new(&setting)),
        Protocol::Standard => Box::new(NullMessages::new(&setting, standard::Standard)),
        Protocol::Timeout => Box::new(NullMessages::new(&setting, timeout::Timeout::new(&setting, timeout))),
        Protocol::Blocking => Box::new(NullMessages::new(&setting, blocking::Blocking)),
        Protocol::OnDemand => Box::new(NullMessages::new(&setting, on_demand::OnDemand::new(&setting))),
        Protocol::Hybrid => Box::new(NullMessages::new(&setting, hybrid::Hybrid::new(&setting, timeout))),
        Protocol::Adaptive => Box::new(NullMessages::new(&setting, adaptive::Adaptive::new(&setting))),
        Protocol::TimeWarp | Protocol::Btb if !config.may_speculate() => Box::new(window::Window::new(&setting)),
        Protocol::TimeWarp => Box::new(Optimist::<TimeWarp>::new(&setting)),
        Protocol::Btb => Box::new(Optimist::<Btb>::new(&setting)),
        Protocol::Ideal if config.is_irregular() => Box::new(window::Window::new(&setting)),
        Protocol::Ideal => ideal::start(config, &setting),
    }
}
