//! Time Warp (Jefferson).
//!
//! Events leave as soon as they are made. An event that arrives in the past of its entity, a straggler, rolls that
//! entity back, and anti-messages follow what the undone events have sent. An epoch ends when every core has reached
//! its bound. Two barriers follow: one so that nothing is in flight, and one for the global virtual time, which counts
//! the anti-messages that the last arrivals have caused.

use ges_core::Time;
use ges_core::engine::Cancellation;

use super::scheme::{Epoch, Scheme, listen};
use crate::protocol::synchronizer::Port;
use crate::transport::{Message, Signal};

#[derive(Default)]
pub(in crate::protocol) struct TimeWarp {
    /// Whether this core has reached its bound.
    has_arrived: bool,
    /// The number of other cores that have reached their bounds.
    others: usize,
}

impl Scheme for TimeWarp {
    const CANCELLATION: Cancellation = Cancellation::AntiMessages;

    fn open(&mut self, _: &Epoch) {
        *self = Self::default();
    }

    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time> {
        loop {
            let barrier_requested: bool = listen(port, |_, message| {
                self.others += usize::from(matches!(message, Message::Signal(Signal::Horizon(_))));
            });
            if barrier_requested {
                break;
            }
            let next = port.next_time();
            let held = port.speculation_limit();
            epoch.is_stuck = held <= next && next < epoch.safe.min(epoch.bound);
            if epoch.is_stuck || epoch.is_spent {
                port.request_barrier();
                break;
            } else if next < epoch.bound.min(held) {
                return Some(epoch.bound);
            }
            // A core that waits goes on dealing with stragglers, which would otherwise hold the next epoch back.
            port.post_all((!self.has_arrived).then_some(Signal::Horizon(next)));
            self.has_arrived = true;
            if self.others + 1 >= port.cores() {
                break;
            }
            port.wait(None);
        }
        None
    }
}
