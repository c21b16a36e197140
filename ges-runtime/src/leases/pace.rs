//! How far each generation reaches. It reads no clock, so that it can be tested.
//!
//! A generation is safe up to one lookahead after the earliest event of the cut before it. With generations of half that
//! length, each is safe already when the one before the last is complete. So two can be open, and no worker waits for the
//! slowest. That doubles the leases, and so is done only while writing the states costs little.

use std::time::Duration;

use ges_core::Time;

use crate::lease_usage::LeaseUsage;

/// Generations are halved while the events of a whole lookahead take this many times as long as writing the states once.
const CHEAP_STATES: u32 = 20;
/// A width starts at this, or at four lookaheads.
const FIRST_WIDTH: Duration = Duration::from_micros(1);
/// A width grows fast while a lease takes less than the first of these times, and shrinks if one takes more than the second.
const LEASE_TIMES: [Duration; 2] = [Duration::from_millis(20), Duration::from_secs(2)];
/// After optimism has failed, ever more safe generations come before the next attempt, up to this many.
const MOST_BACKOFF: u32 = 64;

#[derive(Clone, Debug)]
pub(super) struct Pace {
    /// It is [`Duration::MAX`] for a single unit.
    lookahead: Duration,
    is_optimistic: bool,
    halves: bool,
    /// The length of an optimistic generation, or of one of a single unit.
    width: Duration,
    /// The number of safe generations that are yet to come.
    safe_left: u32,
    backoff: u32,
}

/// The end of a generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reach {
    pub end: Time,
    /// Whether a unit may get events within the generation.
    pub is_optimistic: bool,
}

impl Pace {
    pub fn new(lookahead: Duration, units: usize, is_optimistic: bool) -> Self {
        let width: Duration = if units > 1 { FIRST_WIDTH.max(lookahead.saturating_mul(4)) } else { FIRST_WIDTH };
        let lookahead: Duration = if units > 1 { lookahead } else { Duration::MAX };
        Self { lookahead, is_optimistic: is_optimistic && units > 1, halves: false, width, safe_left: 0, backoff: 0 }
    }

    /// The next generation, if the latest cut has its earliest event at `next` and the last generation ends at `after`.
    /// `None` if it must wait for the one that `is_open`.
    pub fn reach(&self, next: Time, after: Time, is_open: bool) -> Option<Reach> {
        let safe: Time = next.saturating_add(self.lookahead);
        let start: Time = next.max(after);
        if self.lookahead == Duration::MAX || self.is_optimistic && self.safe_left == 0 {
            let end: Time = start.saturating_add(self.width);
            return (!is_open).then_some(Reach { end, is_optimistic: end > safe });
        }
        let half: Time = start.saturating_add(self.lookahead - self.lookahead / 2);
        let end: Time = if self.halves { half.min(safe) } else { safe };
        // A second generation that had to be much shorter would not be worth its leases.
        let is_worth_it: bool = self.halves && end > start.saturating_add(self.lookahead / 4);
        (!is_open || is_worth_it).then_some(Reach { end: end.max(after), is_optimistic: false })
    }

    /// Learns from a generation that is complete, whose leases have had this `usage` together.
    pub fn observe(&mut self, was_optimistic: bool, usage: &LeaseUsage) {
        let lookahead_work: Duration = usage.model * if self.halves { 2 } else { 1 };
        self.halves = !self.is_optimistic && lookahead_work > CHEAP_STATES * usage.finalise;
        if self.safe_left > 0 {
            self.safe_left -= 1;
            return;
        }
        if was_optimistic {
            self.backoff /= 2;
        }
        let each: Duration = usage.model / usage.leases.max(1) as u32;
        let repeated: u64 = usage.rollbacks.hard + usage.rollbacks.soft;
        let first_leases: u64 = usage.leases - usage.rollbacks.hard;
        self.width = match each {
            _ if each > LEASE_TIMES[1] || repeated > 2 * first_leases => self.width / 2,
            _ if each < LEASE_TIMES[0] && repeated == 0 => self.width.saturating_mul(4),
            _ if repeated <= first_leases => self.width.saturating_add(self.width / 4),
            _ => self.width,
        }
        .max(Duration::from_nanos(1));
        if self.is_optimistic {
            self.width = self.width.max(self.lookahead);
        }
    }

    /// Notes that an optimistic generation was given up. Returns false if there is no safe generation to fall back to.
    pub fn retreat(&mut self) -> bool {
        self.backoff = (2 * self.backoff).clamp(1, MOST_BACKOFF);
        if self.lookahead.is_zero() {
            return false;
        }
        self.width = (self.width / 2).max(self.lookahead.saturating_mul(2));
        self.safe_left = self.backoff;
        true
    }

    /// How far the driver is to run by itself after a retreat, from a generation that was to end at `end`. The width
    /// shrinks, and the stretch grows while the retreats go on.
    pub fn end_of_own_stretch(&mut self, end: Time) -> Time {
        let stretch: Duration = self.width.saturating_mul(self.backoff);
        self.width = if self.backoff == MOST_BACKOFF { self.width.saturating_mul(2) } else { self.width / 2 }
            .max(Duration::from_nanos(1));
        end.saturating_add(stretch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(nanos: u64) -> Time {
        Time::from_nanos(nanos)
    }

    fn usage(model_ms: u64, finalise_ms: u64, hard: u64) -> LeaseUsage {
        let [model, finalise] = [model_ms, finalise_ms].map(Duration::from_millis);
        let mut usage = LeaseUsage { model, finalise, leases: 4 + hard, ..LeaseUsage::default() };
        usage.rollbacks.hard = hard;
        usage
    }

    #[test]
    fn two_half_generations_are_open_only_while_states_are_cheap_and_none_passes_the_safe_time() {
        let mut pace = Pace::new(Duration::from_nanos(100), 4, false);
        let ends = |pace: &Pace| {
            [(1000, false), (1050, true), (1090, true)]
                .map(|(after, is_open)| pace.reach(at(1000), at(after), is_open).map(|it| it.end))
        };
        pace.observe(false, &usage(200, 11, 0));
        assert_eq!(ends(&pace), [Some(at(1100)), None, None]);
        pace.observe(false, &usage(200, 9, 0));
        assert_eq!(ends(&pace), [Some(at(1050)), Some(at(1100)), None]);
    }

    #[test]
    fn an_optimistic_width_grows_until_leases_are_repeated_and_a_retreat_brings_safe_generations() {
        let mut pace = Pace::new(Duration::from_nanos(500), 4, true);
        let reach = |pace: &Pace| pace.reach(at(0), at(0), false).unwrap();
        let widths = [0, 4, 8, 9].map(|hard| {
            pace.observe(true, &usage(1, 1, hard));
            reach(&pace).end.as_nanos()
        });
        assert_eq!(widths, [8000, 10_000, 10_000, 5000]);
        assert!(pace.retreat());
        assert_eq!(reach(&pace), Reach { end: at(500), is_optimistic: false });
        pace.observe(false, &usage(1, 1, 0));
        assert_eq!(reach(&pace), Reach { end: at(2500), is_optimistic: true });
    }
}
