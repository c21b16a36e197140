//! Windows in which the core with the earliest event may run far ahead of the others.
//!
//! A core is safe from another up to that one's next event plus the lookahead. So while the other cores have nothing to
//! do, the *leading* core needs no barrier. Only what it sends can give them work sooner, and an answer to that takes
//! another lookahead. Cores that are busy at different times, and seldom call each other, thus take turns in long
//! stretches. Where all are busy at once, this is the [window](super::window) protocol.

use std::time::Duration;

use ges_core::{Result, Time};

use super::synchronizer::{Port, ProtocolContext, Synchronizer};
use crate::status::Status;

pub(super) struct LongWindow {
    lookahead: Duration,
    /// The end of the window for every core.
    end: Time,
    /// The earliest event of the other cores, if this one leads.
    runner_up: Time,
    horizon: Time,
    /// Whether this core leads. It is `None` until the core first advances in an epoch.
    leads: Option<bool>,
}

impl LongWindow {
    pub fn new(context: &ProtocolContext) -> Self {
        Self {
            lookahead: context.lookaheads.least(),
            end: Time::ZERO,
            runner_up: Time::ZERO,
            horizon: Time::ZERO,
            leads: None,
        }
    }

    /// The time before which nothing can reach the leading core, given its `next` event and the earliest that it has `sent`.
    fn bound_of_leader(&self, next: Time, sent: Time) -> Time {
        // What the core sends from now on arrives a lookahead after its next event, or later.
        let first_elsewhere: Time = self.runner_up.min(sent).min(next.saturating_add(self.lookahead));
        first_elsewhere.saturating_add(self.lookahead).min(self.horizon)
    }
}

impl Synchronizer for LongWindow {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.end = status.next.saturating_add(self.lookahead).min(horizon);
        // After a migration, the earliest event may be on another core than the status says.
        self.runner_up = if status.moves { Time::ZERO } else { status.runner_up };
        self.horizon = horizon;
        self.leads = None;
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        let next: Time = port.next_time();
        let is_first: bool = self.leads.is_none();
        // A change to a link can give the solver of flows work, although the core of that has no event.
        let leads: bool = *self.leads.get_or_insert_with(|| port.reported_time() < self.runner_up && !port.has_flows());
        if !leads {
            return (is_first || next < self.end).then_some(self.end);
        }
        let bound: Time = self.bound_of_leader(next, port.earliest_sent());
        (next < self.end || next < bound && !port.wants_barrier()).then_some(bound)
    }

    fn sends_early(&self) -> bool {
        false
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
    fn window(statuses: &[Status]) -> LongWindow {
        let lookaheads = Lookaheads::uniform(Duration::from_nanos(10));
        let mut window = LongWindow::new(&ProtocolContext { core: 0, cores: statuses.len(), lookaheads });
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
        assert_eq!(window.bound_of_leader(at(100), Time::MAX), at(120));
        assert_eq!(window.bound_of_leader(at(300), at(305)), at(315));
        assert_eq!(window.bound_of_leader(at(495), Time::MAX), at(510));
    }

    #[test]
    fn a_core_that_is_alone_with_events_runs_to_the_horizon() {
        assert_eq!(window(&[next_at(100), Status::IDLE]).bound_of_leader(at(890), Time::MAX), at(900));
    }

    #[test]
    fn no_core_leads_after_a_tie_an_event_in_flight_or_a_migration() {
        let in_flight = Status { runner_up: at(100), ..next_at(100) };
        let moving = Status { moves: true, ..next_at(500) };
        for statuses in [[next_at(100); 2], [in_flight, next_at(500)], [next_at(100), moving]] {
            assert!(window(&statuses).runner_up <= at(100));
        }
    }
}
