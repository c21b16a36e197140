//! What the optimistic protocols have in common.
//!
//! A barrier gives the *global virtual time*: the earliest time of any event or anti-message that is queued or in
//! flight. All events before it are committed, and the cores then speculate from there, as far as the [`Throttle`] lets
//! them.
//!
//! When the earliest event is one that cannot be undone, all cores roll back what is not committed and run a
//! *conservative* epoch. That is a window of the lookahead. With no lookahead it is a single instant, in which the
//! cores run one at a time.

mod btb;
mod probabilistic;
mod scheme;
mod throttle;
mod time_warp;

use std::time::Duration;

pub(super) use btb::Btb;
use ges_core::engine::Cancellation;
use ges_core::{Result, Time};
pub(super) use probabilistic::Probabilistic;
pub(crate) use probabilistic::RiskRule;
use scheme::{Epoch, Scheme};
use throttle::Throttle;
pub(super) use time_warp::TimeWarp;

use super::synchronizer::{EpochMode, Port, ProtocolContext, Synchronizer};
use super::window::Window;
use crate::status::{SpeculationVote, Status};
use crate::watch::ProtocolSample;

/// While speculation gets no further than windows do, ever more conservative epochs come between two attempts, up to
/// this many.
const MOST_BACKOFF: u32 = 32;

pub(super) struct Optimistic<S> {
    scheme: S,
    epoch: Epoch,
    throttle: Throttle,
    mode: EpochMode,
    /// The protocol of the conservative epochs.
    window: Window,
    lookahead: Duration,
    has_lookahead: bool,
    /// This core's vote, which stands until the next epoch opens.
    vote: SpeculationVote,
    /// The global virtual time at which the last epoch began.
    floor: Time,
    /// The global virtual time at which the first speculative epoch since the last conservative one began.
    began: Time,
    /// The number of conservative epochs that are yet to come.
    conservative_left: u32,
    /// The number of conservative epochs that followed the last time that the cores were stuck.
    backoff: u32,
}

impl<S: Scheme> Optimistic<S> {
    pub fn new(context: &ProtocolContext, scheme: S) -> Self {
        let lookahead = context.lookaheads.least();
        Self {
            scheme,
            epoch: Epoch::default(),
            throttle: Throttle::new(lookahead),
            mode: EpochMode::Sequential,
            window: Window::new(context),
            lookahead,
            has_lookahead: !context.lookaheads.is_zero(),
            vote: SpeculationVote::None,
            floor: Time::ZERO,
            began: Time::ZERO,
            conservative_left: 0,
            backoff: 0,
        }
    }

    fn is_speculative(&self) -> bool {
        matches!(self.mode, EpochMode::Speculative { .. })
    }

    /// Whether a conservative epoch must come next. Without anti-messages, that also holds after an epoch that has
    /// committed nothing, since it would only be repeated.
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
            self.backoff = if is_futile { 2 * self.backoff } else { 1 }.clamp(1, MOST_BACKOFF);
            self.conservative_left = self.backoff;
        } else if !self.is_speculative() {
            self.began = status.next;
        }
        self.floor = status.next;
        self.vote = SpeculationVote::None;
        // Nothing is committed from a failure on, so the cores catch up with it conservatively.
        if status.has_failed() {
            self.conservative_left = self.conservative_left.max(1);
        }
        if self.conservative_left > 0 {
            self.conservative_left -= 1;
            self.mode = if self.has_lookahead { EpochMode::Conservative } else { EpochMode::Sequential };
            return self.window.open(status, horizon);
        }
        let width: Duration = self.throttle.open();
        let bound: Time = if S::HAS_WIDTH { status.next.saturating_add(width).min(horizon) } else { horizon };
        let safe: Time = status.next.saturating_add(self.lookahead);
        let slice: u64 = self.throttle.slice();
        self.epoch = Epoch { bound, floor: status.next, slice, safe, is_stuck: false, is_spent: false };
        self.scheme.open(&self.epoch);
        self.mode = EpochMode::Speculative { cancellation: S::CANCELLATION, slice };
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

    fn sample(&self) -> ProtocolSample {
        let safe_time: Time = if self.is_speculative() { self.epoch.safe } else { self.window.end() };
        ProtocolSample { decisions: self.scheme.decisions(), safe_time: Some(safe_time) }
    }
}
