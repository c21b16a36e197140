//! The windows of a pool. Each epoch is one [window](super::window), in which idle cores may take loans from busy ones.
//!
//! A core is safe from another up to that one's next event plus the lookahead. So while the other cores have nothing to
//! do, the *leading* core needs no barrier. Only what it sends can give them work sooner, and an answer to that takes
//! another lookahead. Cores that are busy at different times, and seldom call each other, thus take turns in long
//! stretches. The one core of a gathered pool has no windows at all.

use std::time::Duration;

use ges_core::{Result, Time};

use super::synchronizer::{Port, ProtocolContext, Synchronizer, WindowBounds};
use crate::status::Status;
use crate::watch::ProtocolSample;

pub(super) struct Horizon {
    /// This can be zero only in a pool that stays gathered.
    lookahead: Duration,
    /// The end of the window for every core.
    end: Time,
    /// The earliest event of the other cores, if this one leads.
    runner_up: Time,
    /// No event at or after this time is to run in the epoch.
    limit: Time,
    is_gathered: bool,
    /// Whether this core leads. It is `None` until the core first advances in an epoch.
    leads: Option<bool>,
}

impl Horizon {
    pub fn new(context: &ProtocolContext) -> Self {
        Self {
            lookahead: if context.lookaheads.is_zero() { Duration::ZERO } else { context.lookaheads.least() },
            end: Time::ZERO,
            runner_up: Time::ZERO,
            limit: Time::ZERO,
            is_gathered: false,
            leads: None,
        }
    }

    /// Whether a core that has reported its next event at this time is the only one with events in the window.
    fn is_alone(&self, reported: Time) -> bool {
        reported < self.end && self.end <= self.runner_up
    }

    /// The time before which nothing can reach the leading core, but for answers to what it sends.
    fn bound_of_leader(&self) -> Time {
        self.runner_up.saturating_add(self.lookahead).min(self.limit)
    }
}

impl Synchronizer for Horizon {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.is_gathered = status.pool.is_gathered;
        self.end = status.next.saturating_add(self.lookahead).min(horizon);
        // After a migration, the earliest event may be on another core than the status says.
        self.runner_up = if status.moves { Time::ZERO } else { status.runner_up };
        self.limit = horizon;
        self.leads = None;
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        let is_first: bool = self.leads.is_none();
        // A change to a link can give the solver of flows work, although the core of that has no event.
        let leads: bool = self.leads.unwrap_or_else(|| self.is_alone(port.reported_time()) && !port.has_flows());
        self.leads = Some(leads);
        if self.is_gathered {
            // A lone core goes to a barrier after every slice, which costs nothing and lets its log out.
            return is_first.then_some(self.limit);
        } else if !leads {
            return (is_first || port.next_time() < self.end).then_some(self.end);
        }
        let next: Time = port.next_time();
        let bound: Time = self.bound_of_leader().min(port.earliest_sent().saturating_add(self.lookahead));
        (next < self.end || next < bound && !port.wants_barrier()).then_some(bound)
    }

    fn sends_early(&self) -> bool {
        false
    }

    fn window(&self) -> Option<WindowBounds> {
        let others_before: Time = if self.is_gathered { Time::ZERO } else { self.end };
        Some(WindowBounds { lookahead: self.lookahead, others_before })
    }

    fn sample(&self) -> ProtocolSample {
        let safe_time: Time = if self.leads == Some(true) { self.bound_of_leader() } else { self.end };
        ProtocolSample { safe_time: (!self.is_gathered).then_some(safe_time), ..ProtocolSample::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Lookaheads;

    fn at(nanos: u64) -> Time {
        Time::from_nanos(nanos)
    }

    /// A window with a lookahead of 10 ns and a horizon of 900 ns, after a barrier of cores with these statuses.
    fn window(statuses: &[Status]) -> Horizon {
        let lookaheads = Lookaheads::uniform(Duration::from_nanos(10));
        let mut window = Horizon::new(&ProtocolContext { core: 0, cores: statuses.len(), lookaheads });
        window.open(&statuses.iter().copied().fold(Status::IDLE, Status::merge), at(900)).unwrap();
        window
    }

    fn next_at(nanos: u64) -> Status {
        Status { next: at(nanos), ..Status::IDLE }
    }

    #[test]
    fn the_leader_stays_within_a_lookahead_of_whatever_another_core_may_run() {
        let window = window(&[next_at(700), next_at(100), next_at(500)]);
        assert_eq!(window.end, at(110));
        assert_eq!([100, 500].map(|next| window.is_alone(at(next))), [true, false]);
        assert_eq!(window.bound_of_leader(), at(510));
    }

    #[test]
    fn a_core_that_is_alone_with_events_runs_to_the_horizon() {
        assert_eq!(window(&[next_at(100), Status::IDLE]).bound_of_leader(), at(900));
    }

    #[test]
    fn no_core_leads_while_another_has_events_in_the_window_or_after_a_migration() {
        let in_flight = Status { runner_up: at(100), ..next_at(100) };
        let moving = Status { moves: true, ..next_at(500) };
        for statuses in [[next_at(100), next_at(109)], [in_flight, next_at(500)], [next_at(100), moving]] {
            assert!(!window(&statuses).is_alone(at(100)));
        }
    }
}
