//! The boundary between the code that all optimistic protocols share and the code of each.

use ges_core::Time;
use ges_core::engine::Cancellation;

use crate::protocol::synchronizer::Port;
use crate::transport::{Message, Signal};

/// A speculative epoch, as one core sees it.
pub(in crate::protocol) struct Epoch {
    /// No event at or after this time is to run.
    pub bound: Time,
    /// The events before this time can have no straggler.
    pub safe: Time,
    /// Whether the core needs a conservative epoch next.
    pub is_stuck: bool,
    /// Whether the core has done as much work as one epoch should have.
    pub is_spent: bool,
}

/// How the cores get through a speculative epoch.
pub(in crate::protocol) trait Scheme: Default {
    const CANCELLATION: Cancellation;

    /// Returns a time before which the core may speculate, or `None` to end the epoch. The core's new events have been
    /// sent.
    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time>;
}

/// Takes in the messages that have come, and shows each to `observe`. Returns whether a barrier was requested.
pub(super) fn listen(port: &mut dyn Port, mut observe: impl FnMut(&Message)) -> bool {
    let mut barrier_requested = false;
    port.collect(&mut |_, message| {
        barrier_requested |= matches!(message, Message::Signal(Signal::BarrierRequest));
        observe(message);
    });
    barrier_requested
}
