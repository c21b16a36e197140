//! Time Warp (Jefferson).
//!
//! Events leave as soon as they are made. One that arrives in the past of its entity rolls that back, and anti-messages
//! follow what the undone events have sent. An epoch ends when every core has been to its bound. They then meet twice:
//! once so that nothing is in flight, and once for the global virtual time, which counts the anti-messages that the
//! last arrivals have caused.

use ges_core::Time;
use ges_core::engine::Cancellation;

use super::scheme::{Epoch, Scheme, listen};
use crate::protocol::synchronizer::Port;
use crate::transport::{Message, Signal};

#[derive(Default)]
pub(in crate::protocol) struct TimeWarp {
    /// Whether this core has been to its bound, and how many others have.
    has_arrived: bool,
    others: usize,
}

impl Scheme for TimeWarp {
    const CANCELLATION: Cancellation = Cancellation::AntiMessages;

    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time> {
        let count = |others: &mut usize, port: &mut dyn Port| {
            listen(port, |message| *others += usize::from(matches!(message, Message::Signal(Signal::Horizon(_)))))
        };
        while !count(&mut self.others, port) {
            let (next, held) = (port.next_time(), port.held_from());
            epoch.is_stuck = held <= next && next < epoch.safe.min(epoch.bound);
            if epoch.is_stuck || epoch.is_spent {
                port.request_barrier();
                break;
            } else if next < epoch.bound.min(held) {
                return Some(epoch.bound);
            }
            // A core that waits goes on dealing with stragglers, which would otherwise hold the next epoch back.
            let is_news = !std::mem::replace(&mut self.has_arrived, true);
            port.post_all(is_news.then_some(Signal::Horizon(next)));
            if self.others + 1 >= port.cores() {
                break;
            }
            port.wait(None);
        }
        None
    }
}
