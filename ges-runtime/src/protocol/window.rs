//! The window protocol.
//!
//! If the earliest event anywhere is at T, nothing sent from now on can arrive before T plus the lookahead. So all
//! cores run up to there, and meet again. Each window starts at an event, which skips an idle stretch in one step.

use std::time::Duration;

use super::{Grant, Synchronizer};
use crate::transport::{Status, Transport};

pub(super) struct Window {
    pub lookahead: Duration,
}

impl Synchronizer for Window {
    fn advance(&mut self, transport: &mut dyn Transport, own: Status) -> Grant {
        let status = transport.meet(own);
        Grant { bound: status.next.saturating_add(self.lookahead), status }
    }
}
