//! Synchronisation protocols. Each answers one question: how far may this core run?

mod window;

use std::time::Duration;

use ges_core::Time;

use crate::Protocol;
use crate::transport::{Status, Transport};

/// The answer.
pub(crate) struct Grant {
    /// Once the waiting messages are taken, no other core will send an event before this time.
    pub bound: Time,
    /// The status of all cores together.
    pub status: Status,
}

/// One core's part in a protocol.
pub(crate) trait Synchronizer {
    /// Called when the core has run as far as it might, and has sent all that this produced.
    fn advance(&mut self, transport: &mut dyn Transport, own: Status) -> Grant;
}

/// `lookahead` is the least time that an event takes from one core to another, and is not zero.
pub(crate) fn start(protocol: Protocol, lookahead: Duration) -> Box<dyn Synchronizer> {
    match protocol {
        Protocol::Auto | Protocol::Window => Box::new(window::Window { lookahead }),
    }
}
