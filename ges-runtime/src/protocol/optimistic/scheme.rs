//! The boundary between the code that all optimistic protocols share and the code of each.

use ges_core::Time;
use ges_core::engine::Cancellation;

use crate::decisions::Decisions;
use crate::protocol::synchronizer::Port;
use crate::transport::{Message, Signal};

/// A speculative epoch, as one core sees it.
#[derive(Default)]
pub(in crate::protocol) struct Epoch {
    /// No event at or after this time is to run.
    pub bound: Time,
    /// The global virtual time.
    pub floor: Time,
    /// How many events the core may run between two looks at its messages.
    pub slice: u64,
    /// The events before this time can have no straggler.
    pub safe: Time,
    /// Whether the core needs a conservative epoch next.
    pub is_stuck: bool,
    /// Whether the core has done as much work as one epoch should have.
    pub is_spent: bool,
}

/// How the cores get through a speculative epoch.
pub(in crate::protocol) trait Scheme {
    const CANCELLATION: Cancellation;
    /// Whether the throttle's width bounds the epochs.
    const HAS_WIDTH: bool = true;

    /// Begins an epoch.
    fn open(&mut self, epoch: &Epoch) {
        let _ = epoch;
    }

    /// What the scheme's heuristic has decided so far, if it has one.
    fn decisions(&self) -> Decisions {
        Decisions::default()
    }

    /// Returns a time before which the core may speculate, or `None` to end the epoch. The core's new events have been
    /// sent.
    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time>;
}

/// Takes in the messages that have come, and shows each to `observe` with its sender. Returns whether a barrier was
/// requested.
pub(super) fn listen(port: &mut dyn Port, mut observe: impl FnMut(usize, &Message)) -> bool {
    let mut barrier_requested = false;
    port.collect(&mut |from, message| {
        barrier_requested |= matches!(message, Message::Signal(Signal::BarrierRequest));
        observe(from, message);
    });
    barrier_requested
}
