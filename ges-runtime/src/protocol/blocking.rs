//! Deadlock avoidance: null messages only when the core is about to wait.

use std::time::Instant;

use super::channels::{Channels, Policy};
use super::synchronizer::Port;

pub(super) struct Blocking;

impl Policy for Blocking {
    const SENDS_WHILE_RUNNING: bool = false;

    fn running(&mut self, _: &mut Channels, _: &mut dyn Port) {}

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        channels.promise_all(port);
        None
    }
}
