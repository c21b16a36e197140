//! Breathing Time Buckets (Steinman), in the variant that IDES uses.
//!
//! The *event horizon* is the earliest time of any event that goes from one core to another during an epoch. All events
//! before it are safe, and each core rolls back its own events from the horizon on. Events leave at once, stamped with
//! the time of their sending, and wait in a hold buffer at their receiver. The receiver keeps only the events that were
//! sent before the horizon. So there are no anti-messages, and one barrier ends an epoch.

use ges_core::Time;
use ges_core::engine::{Cancellation, Event};

use super::scheme::{Epoch, Scheme, listen};
use crate::protocol::synchronizer::Port;
use crate::transport::{Message, Signal};

pub(in crate::protocol) struct Btb;

impl Scheme for Btb {
    const CANCELLATION: Cancellation = Cancellation::Stamps;

    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time> {
        let mut horizon = epoch.bound.min(port.earliest_sent());
        let barrier_requested = listen(port, |_, message| match message {
            Message::Signal(Signal::Horizon(time)) => horizon = horizon.min(*time),
            Message::Events(events) => horizon = events.iter().map(Event::time).fold(horizon, Time::min),
            _ => {}
        });
        let next = port.next_time();
        epoch.bound = horizon;
        if next < horizon.min(port.speculation_limit()) && !epoch.is_spent && !barrier_requested {
            return Some(horizon);
        }
        // This tells the other cores not to run events that are sure to be rolled back.
        port.post_all(Some(Signal::Horizon(next.min(horizon))));
        None
    }
}
