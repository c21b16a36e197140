//! What the optimistic protocols have in common.
//!
//! A barrier gives the *global virtual time*: the earliest time of any event or anti-message that is queued or was on
//! its way. All before it is committed, and the cores then speculate from there, as far as the [`Throttle`] lets them.
//!
//! When the earliest event is one that cannot be taken back, all cores roll back what is not committed and run a
//! *conservative* epoch. That is a window of the lookahead, or with none a single instant, in which the cores take turns.

mod btb;
mod scheme;
mod throttle;
mod time_warp;

use std::time::Duration;

pub(super) use btb::Btb;
use ges_core::engine::Cancellation;
use ges_core::{Result, Time};
use scheme::{Epoch, Scheme};
use throttle::Throttle;
pub(super) use time_warp::TimeWarp;

use super::synchronizer::{EpochMode, Port, ProtocolContext, Synchronizer};
use super::window::Window;
use crate::status::{SpeculationVote, Status};

/// While speculation gets no further than windows do, it is tried after ever more of those, up to this many.
const MOST_PATIENCE: u32 = 32;

pub(super) struct Optimistic<S> {
    scheme: S,
    epoch: Epoch,
    throttle: Throttle,
    mode: EpochMode,
    /// For conservative epochs.
    window: Window,
    lookahead: Duration,
    has_lookahead: bool,
    /// Its vote, until the next epoch opens.
    vote: SpeculationVote,
    /// The global virtual time at which the last epoch began, and the first of the speculative ones since a conservative one.
    floor: Time,
    began: Time,
    /// The conservative epochs that are yet to come, and how many came the last time.
    patience: (u32, u32),
}

impl<S: Scheme> Optimistic<S> {
    pub fn new(context: &ProtocolContext) -> Self {
        let lookahead = context.lookaheads.least();
        Self {
            scheme: S::default(),
            epoch: Epoch { bound: Time::ZERO, safe: Time::ZERO, is_stuck: false, is_spent: false },
            throttle: Throttle::new(lookahead),
            mode: EpochMode::Sequential,
            window: Window::new(context),
            lookahead,
            has_lookahead: !context.lookaheads.is_none(),
            vote: SpeculationVote::None,
            floor: Time::ZERO,
            began: Time::ZERO,
            patience: (0, 0),
        }
    }

    fn is_speculative(&self) -> bool {
        matches!(self.mode, EpochMode::Speculative { .. })
    }

    /// Without anti-messages, an epoch that commits nothing would only be repeated.
    fn is_stuck(&self, status: &Status) -> bool {
        self.is_speculative()
            && (status.vote == SpeculationVote::Stuck
                || S::CANCELLATION == Cancellation::Stamps && status.next <= self.floor)
    }
}

impl<S: Scheme> Synchronizer for Optimistic<S> {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        if self.is_speculative() {
            self.throttle.adapt(status.vote > SpeculationVote::None, status.next.saturating_since(self.floor));
        }
        if self.is_stuck(status) {
            let is_futile = self.has_lookahead && status.next.saturating_since(self.began) / 2 < self.lookahead;
            self.patience = [if is_futile { 2 * self.patience.1 } else { 1 }.clamp(1, MOST_PATIENCE); 2].into();
        } else if !self.is_speculative() {
            self.began = status.next;
        }
        (self.floor, self.vote) = (status.next, SpeculationVote::None);
        // Nothing is committed from a failure on, so the cores catch up with it carefully.
        self.patience.0 = self.patience.0.max((status.failed_at < Time::MAX).into());
        if let Some(left) = self.patience.0.checked_sub(1) {
            self.patience.0 = left;
            self.mode = if self.has_lookahead { EpochMode::Conservative } else { EpochMode::Sequential };
            return self.window.open(status, horizon);
        }
        let [bound, safe] = [self.throttle.open(), self.lookahead].map(|width| status.next.saturating_add(width));
        self.epoch = Epoch { bound: bound.min(horizon), safe, is_stuck: false, is_spent: false };
        (self.scheme, self.mode) =
            (S::default(), EpochMode::Speculative { cancellation: S::CANCELLATION, slice: self.throttle.slice() });
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        if !self.is_speculative() {
            return self.window.advance(port);
        }
        port.post_all(None);
        self.epoch.bound = self.epoch.bound.min(port.next_change());
        self.epoch.is_spent = self.throttle.is_spent(&port.speculation_cost());
        self.scheme.advance(&mut self.epoch, port)
    }

    fn sends_early(&self) -> bool {
        self.is_speculative() && S::CANCELLATION == Cancellation::AntiMessages
    }

    fn mode(&self) -> EpochMode {
        self.mode
    }

    fn vote(&mut self, port: &mut dyn Port) -> SpeculationVote {
        let is_stuck = std::mem::take(&mut self.epoch.is_stuck);
        let too_far =
            if self.throttle.close(port.speculation_cost()) { SpeculationVote::TooFar } else { SpeculationVote::None };
        self.vote = self.vote.max(if is_stuck { SpeculationVote::Stuck } else { too_far });
        self.vote
    }

    fn keeps_speculating(&self, status: &Status) -> bool {
        !self.is_stuck(status)
    }
}
