//! What the optimistic protocols have in common.
//!
//! A meeting gives the *global virtual time*: the earliest time of any event or anti-message that is queued or was on
//! its way. All before it is committed, and the cores then speculate from there, as far as the [`Throttle`] lets them.
//!
//! When the earliest event is one that cannot be taken back, all cores roll back what is not committed and run a
//! *careful* epoch. That is a window of the lookahead, or with none a single instant, in which the cores take turns.

mod btb;
mod throttle;
mod time_warp;

use std::time::Duration;

pub(super) use btb::Btb;
use ges_core::engine::Cancellation;
use ges_core::{Result, Time};
use throttle::Throttle;
pub(super) use time_warp::TimeWarp;

use super::window::Window;
use super::{Manner, Port, Setting, Synchronizer};
use crate::transport::{Caution, Message, Signal, Status};

/// While speculation gets no further than windows do, it is tried after ever more of those, up to this many.
const MOST_PATIENCE: u32 = 32;

/// A tentative epoch, as one core sees it.
pub(super) struct Epoch {
    /// No event at or after this time is to run.
    bound: Time,
    /// The events before this time can have no straggler.
    safe: Time,
    /// Whether the core needs a careful epoch next.
    is_stuck: bool,
    /// Whether it has done as much as one epoch should.
    is_spent: bool,
}

/// How the cores get through a tentative epoch.
pub(super) trait Scheme: Default {
    const RECALL: Cancellation;

    /// As [`Synchronizer::advance`]. The core's new events have been posted.
    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time>;
}

pub(super) struct Optimist<S> {
    scheme: S,
    epoch: Epoch,
    throttle: Throttle,
    manner: Manner,
    /// For careful epochs.
    window: Window,
    lookahead: Duration,
    has_lookahead: bool,
    /// Its vote, until the next epoch opens.
    caution: Caution,
    /// The global virtual time at which the last epoch began, and the first of the tentative ones since a careful one.
    floor: Time,
    began: Time,
    /// The careful epochs that are yet to come, and how many came the last time.
    patience: (u32, u32),
}

impl<S: Scheme> Optimist<S> {
    pub fn new(setting: &Setting) -> Self {
        let lookahead = setting.lookaheads.least();
        Self {
            scheme: S::default(),
            epoch: Epoch { bound: Time::ZERO, safe: Time::ZERO, is_stuck: false, is_spent: false },
            throttle: Throttle::new(lookahead),
            manner: Manner::InTurn,
            window: Window::new(setting),
            lookahead,
            has_lookahead: !setting.lookaheads.is_none(),
            caution: Caution::None,
            floor: Time::ZERO,
            began: Time::ZERO,
            patience: (0, 0),
        }
    }

    fn is_tentative(&self) -> bool {
        matches!(self.manner, Manner::Tentative(..))
    }

    /// Without anti-messages, an epoch that commits nothing would only be repeated.
    fn is_stuck(&self, status: &Status) -> bool {
        self.is_tentative()
            && (status.caution == Caution::Stuck || S::RECALL == Cancellation::Stamps && status.next <= self.floor)
    }
}

impl<S: Scheme> Synchronizer for Optimist<S> {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        if self.is_tentative() {
            self.throttle.adapt(status.caution > Caution::None, status.next.saturating_since(self.floor));
        }
        if self.is_stuck(status) {
            let is_futile = self.has_lookahead && status.next.saturating_since(self.began) / 2 < self.lookahead;
            self.patience = [if is_futile { 2 * self.patience.1 } else { 1 }.clamp(1, MOST_PATIENCE); 2].into();
        } else if !self.is_tentative() {
            self.began = status.next;
        }
        (self.floor, self.caution) = (status.next, Caution::None);
        // Nothing is committed from a failure on, so the cores catch up with it carefully.
        self.patience.0 = self.patience.0.max((status.failed_at < Time::MAX).into());
        if let Some(left) = self.patience.0.checked_sub(1) {
            self.patience.0 = left;
            self.manner = if self.has_lookahead { Manner::Careful } else { Manner::InTurn };
            return self.window.open(status, horizon);
        }
        let [bound, safe] = [self.throttle.open(), self.lookahead].map(|width| status.next.saturating_add(width));
        self.epoch = Epoch { bound: bound.min(horizon), safe, is_stuck: false, is_spent: false };
        (self.scheme, self.manner) = (S::default(), Manner::Tentative(S::RECALL, self.throttle.slice()));
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        if !self.is_tentative() {
            return self.window.advance(port);
        }
        port.post_all(None);
        self.epoch.bound = self.epoch.bound.min(port.next_change());
        self.epoch.is_spent = self.throttle.is_spent(&port.speculation_cost());
        self.scheme.advance(&mut self.epoch, port)
    }

    fn sends_early(&self) -> bool {
        self.is_tentative() && S::RECALL == Cancellation::AntiMessages
    }

    fn manner(&self) -> Manner {
        self.manner
    }

    fn caution(&mut self, port: &mut dyn Port) -> Caution {
        let is_stuck = std::mem::take(&mut self.epoch.is_stuck);
        let too_far = if self.throttle.close(port.speculation_cost()) { Caution::TooFar } else { Caution::None };
        self.caution = self.caution.max(if is_stuck { Caution::Stuck } else { too_far });
        self.caution
    }

    fn speculates_on(&self, status: &Status) -> bool {
        !self.is_stuck(status)
    }
}

/// Shows `hear` the signals that have come. Returns whether a meeting was called.
fn listen(port: &mut dyn Port, mut hear: impl FnMut(&Message)) -> bool {
    let mut is_summoned = false;
    port.collect(&mut |_, message| {
        is_summoned |= matches!(message, Message::Signal(Signal::Summons));
        hear(message);
    });
    is_summoned
}
