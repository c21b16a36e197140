//! Timeouts while the core runs, and deadlock avoidance when it cannot.

use std::time::{Duration, Instant};

use super::blocking::Blocking;
use super::channels::{Channels, Policy};
use super::synchronizer::{Port, ProtocolContext};
use super::timeout::Timeout;

pub(super) struct Hybrid {
    pub while_running: Timeout,
}

impl Hybrid {
    pub fn new(context: &ProtocolContext, timeout: Duration) -> Self {
        Self { while_running: Timeout::new(context, timeout) }
    }
}

impl Policy for Hybrid {
    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port) {
        self.while_running.running(channels, port);
    }

    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant> {
        Blocking.blocked(channels, port)
    }
}
