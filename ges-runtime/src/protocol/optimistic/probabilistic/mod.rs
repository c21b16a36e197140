//! Probabilistic synchronisation (Kunz): Time Warp that runs an event ahead only if a conflict is unlikely.
//!
//! Horizon has one queue, so its scheduler knows all earlier events. Here the cores tell each other their earliest ones,
//! their *frontiers*. A core goes through its own frontier, and runs the first event that is safe, or that its heuristic
//! approves. It waits if there is none. The earliest event of all is always safe, so some core can always go on.
//!
//! A wrong or outdated frontier costs at most a rollback, since all events run speculatively.

mod arrival;
mod estimator;
mod frontiers;
mod scorecard;
mod successors;
#[cfg(test)]
mod tests;
mod trees;

use std::time::Duration;

use estimator::Estimator;
use frontiers::Frontiers;
use ges_core::Time;
use ges_core::engine::{Cancellation, PendingEvent};
use scorecard::Scorecard;

use super::scheme::{Epoch, Scheme, listen};
use crate::choices::Heuristic;
use crate::decisions::Decisions;
use crate::protocol::synchronizer::{Port, ProtocolContext};
use crate::transport::{Message, Observation, Signal};

/// Which events may run ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RiskRule {
    pub heuristic: Heuristic,
    /// The greatest risk that is approved.
    pub threshold: f64,
}

impl Default for RiskRule {
    fn default() -> Self {
        Self { heuristic: Heuristic::default(), threshold: 0.05 }
    }
}

pub(in crate::protocol) struct Probabilistic {
    threshold: f64,
    /// The least time that an event takes from one core to another, but at least 1 ns.
    lookahead: Duration,
    frontiers: Frontiers,
    estimator: Estimator,
    scorecard: Scorecard,
    /// Whether this core has run out of events before its bound in this epoch.
    has_arrived: bool,
    /// The number of other cores that have done so.
    others_arrived: usize,
}

impl Probabilistic {
    pub fn new(context: &ProtocolContext, rule: RiskRule) -> Self {
        Self {
            threshold: rule.threshold,
            lookahead: context.lookaheads.least(),
            frontiers: Frontiers::new(context.core, context.cores),
            estimator: Estimator::new(rule.heuristic),
            scorecard: Scorecard::default(),
            has_arrived: false,
            others_arrived: 0,
        }
    }

    /// Takes in the messages that have come. Returns whether a barrier was requested.
    fn listen(&mut self, port: &mut dyn Port) -> bool {
        listen(port, |from, message| match message {
            Message::Events(events) => self.frontiers.count_received(from, events.len()),
            Message::Frontier(frontier) => {
                self.frontiers.take(from, frontier);
                for observation in &frontier.observations {
                    self.estimator.learn(observation);
                }
            }
            Message::Signal(Signal::Horizon(_)) => self.others_arrived += 1,
            _ => {}
        })
    }

    /// The position in the core's own frontier of the first event before `limit` that may run.
    fn select(&mut self, limit: Time) -> Option<usize> {
        let own: &[PendingEvent] = self.frontiers.own();
        let safe: Time = self.frontiers.earliest_elsewhere().saturating_add(self.lookahead);
        if own.first()?.time < safe.min(limit) {
            return Some(0);
        }
        let complete_before: Time = self.frontiers.complete_before();
        for (position, event) in own.iter().enumerate() {
            if event.time >= limit || event.time > complete_before {
                break;
            }
            let skipped: &[PendingEvent] = &own[..position];
            let earlier = || self.frontiers.elsewhere().filter(|other| other.time < event.time).chain(skipped);
            if earlier().any(|other| other.entity == event.entity) {
                continue;
            }
            let is_approved: bool = self.estimator.approves(event, earlier(), self.threshold);
            self.scorecard.note_query(event, is_approved);
            if is_approved {
                return Some(position);
            }
        }
        None
    }

    fn run_selected(&mut self, position: usize, epoch: &Epoch, port: &mut dyn Port) {
        let parent: PendingEvent = self.frontiers.own()[position];
        let mut children: Vec<PendingEvent> = Vec::new();
        let has_run: bool = port.speculate_on(position, epoch.bound, &mut children);
        if has_run {
            self.scorecard.note_run(&parent);
            let observation = Observation { parent, children };
            let is_shared: bool = self.estimator.learn_own(&observation);
            if is_shared {
                self.frontiers.share(&observation);
            }
        }
        // Light events are not worth a frontier each, so a whole frontier of safe ones is followed by a slice of such.
        let safe: Time = self.frontiers.earliest_elsewhere().saturating_add(self.lookahead).min(epoch.bound);
        if epoch.slice > 1 && self.frontiers.own_complete_before() < safe {
            port.speculate(safe, epoch.slice);
        }
        self.frontiers.note_unsent(port);
    }
}

impl Scheme for Probabilistic {
    const CANCELLATION: Cancellation = Cancellation::AntiMessages;
    const HAS_WIDTH: bool = false;

    fn open(&mut self, epoch: &Epoch) {
        self.frontiers.open(epoch.floor);
        self.scorecard.settle(epoch.floor);
        self.has_arrived = false;
        self.others_arrived = 0;
    }

    fn decisions(&self) -> Decisions {
        self.scorecard.decisions()
    }

    /// This runs the selected event itself, and returns a bound that leaves nothing more to run.
    fn advance(&mut self, epoch: &mut Epoch, port: &mut dyn Port) -> Option<Time> {
        loop {
            let barrier_requested: bool = self.listen(port);
            if barrier_requested {
                return None;
            }
            port.post_all(None);
            self.frontiers.announce(port, epoch.bound);
            let next: Option<Time> = self.frontiers.own().first().map(|event| event.time);
            let limit: Time = port.speculation_limit();
            // The other cores wait for the earliest event, so the epoch must end if that cannot run.
            let is_held: bool = next.is_some_and(|next| limit <= next && next <= self.frontiers.earliest_elsewhere());
            epoch.is_stuck = next.is_some_and(|next| limit <= next && next < epoch.safe);
            if is_held || epoch.is_stuck || epoch.is_spent {
                port.request_barrier();
                return None;
            }
            if let Some(position) = self.select(limit) {
                self.run_selected(position, epoch, port);
                return Some(Time::ZERO);
            }
            if next.is_none() && !self.has_arrived {
                port.post_all(Some(Signal::Horizon(epoch.bound)));
                self.has_arrived = true;
            }
            if self.has_arrived && self.others_arrived + 1 >= port.cores() {
                return None;
            }
            port.wait(None);
        }
    }
}
