//! The window protocol.
//!
//! If the earliest event anywhere is at T, nothing sent from now on can arrive before T plus the lookahead. So all
//! cores run up to there, and then go to the next barrier.

use std::time::Duration;

use ges_core::{Result, Time};

use super::synchronizer::{Port, ProtocolContext, Synchronizer};
use crate::status::Status;
use crate::watch::ProtocolSample;

pub(super) struct Window {
    lookahead: Duration,
    /// Whether this is the only core. A lone core goes to a barrier after every slice, which costs nothing and lets its
    /// log out. One of several cores must finish its window, or the next window would start too early to get anywhere.
    alone: bool,
    end: Time,
    begun: bool,
}

impl Window {
    pub fn new(context: &ProtocolContext) -> Self {
        Self { lookahead: context.lookaheads.least(), alone: context.cores == 1, end: Time::ZERO, begun: false }
    }

    pub fn end(&self) -> Time {
        self.end
    }
}

impl Synchronizer for Window {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.end = status.next.saturating_add(self.lookahead).min(horizon);
        self.begun = false;
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        let is_first: bool = !self.begun;
        self.begun = true;
        (is_first || !self.alone && port.next_time() < self.end).then_some(self.end)
    }

    fn sends_early(&self) -> bool {
        false
    }

    fn sample(&self) -> ProtocolSample {
        ProtocolSample { safe_time: (!self.alone).then_some(self.end), ..ProtocolSample::default() }
    }
}
