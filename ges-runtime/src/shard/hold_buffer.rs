//! The events that a shard holds back under Breathing Time Buckets.

use ges_core::Time;
use ges_core::engine::{Core, Event};

/// The speculative events that have come from one sender, with the time at which each was sent.
///
/// They enter the queue only at the next barrier, which tells whether the events that sent them are committed.
#[derive(Default)]
pub(super) struct HoldBuffer {
    pub events: Vec<Event>,
    pub stamps: Vec<Time>,
}

impl HoldBuffer {
    /// Gives the core the events that were sent before `global_virtual_time`, and drops the others.
    pub fn release(&mut self, core: &mut Core, global_virtual_time: Time) {
        debug_assert_eq!(self.events.len(), self.stamps.len(), "each event has one stamp");
        for (event, sent_at) in self.events.drain(..).zip(self.stamps.drain(..)) {
            if sent_at < global_virtual_time {
                core.accept(event);
            }
        }
    }
}
