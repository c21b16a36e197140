//! What pauses and skews do to the time of one entity. All times are nanoseconds.

use super::fault::WHOLE;

/// An entity catches up after a pause in the pause's length divided by this.
const CATCH_UP: u64 = 1024;

/// A stretch in which a clock runs at `rate` parts of [`WHOLE`].
#[derive(Clone, Copy, Debug)]
struct Skew {
    start: u64,
    end: u64,
    rate: u32,
}

#[derive(Debug, Default)]
pub(super) struct Clock {
    /// The start and the end of each pause, in order.
    pauses: Vec<(u64, u64)>,
    /// The skews are in order, and do not overlap.
    skews: Vec<Skew>,
}

impl Clock {
    /// Adds a pause that starts no sooner than the last.
    pub fn add_pause(&mut self, start: u64, end: u64) {
        self.pauses.push((start, end));
    }

    /// Adds a skew that starts no sooner than the last, and ends that.
    pub fn add_skew(&mut self, start: u64, end: u64, rate: u32) {
        if let Some(last) = self.skews.last_mut() {
            last.end = last.end.min(start);
        }
        self.skews.push(Skew { start, end, rate });
    }

    /// When an event that is due at a time reaches the entity. The events of a pause are squeezed into a short time after it, so
    /// that they keep their order.
    pub fn after_pauses(&self, time: u64) -> u64 {
        self.pauses.iter().fold(time, |time, &(start, end)| {
            let catch_up: u64 = (end - start) / CATCH_UP;
            let caught_up: u64 = end.saturating_add(catch_up);
            if !(start..caught_up).contains(&time) {
                return time;
            }
            let place: u128 = u128::from(time - start) * u128::from(catch_up) / u128::from(caught_up - start);
            time.max(end.saturating_add(place as u64))
        })
    }

    /// What the clock shows at a time.
    pub fn reading(&self, time: u64) -> u64 {
        let gain = |skew: &Skew| {
            let skewed = i128::from(time.min(skew.end).saturating_sub(skew.start));
            skewed * i128::from(skew.rate) / i128::from(WHOLE) - skewed
        };
        u64::try_from(i128::from(time) + self.skews.iter().map(gain).sum::<i128>()).unwrap_or(u64::MAX)
    }

    /// How long the clock takes, from `now` on, to advance by `span`.
    pub fn true_span(&self, now: u64, span: u64) -> u64 {
        let Some(goal) = self.reading(now).checked_add(span).filter(|_| !self.skews.is_empty()) else { return span };
        let changes = self.skews.iter().flat_map(|skew| [skew.start, skew.end]).filter(|&time| time > now);
        let last_change: u64 = changes.take_while(|&time| self.reading(time) < goal).last().unwrap_or(now);
        let skew: Option<&Skew> = self.skews.iter().find(|skew| (skew.start..skew.end).contains(&last_change));
        let left: u128 = u128::from(goal - self.reading(last_change)) * u128::from(WHOLE);
        let rest: u128 = left.div_ceil(skew.map_or(WHOLE, |skew| skew.rate).into());
        (last_change - now).saturating_add(rest.try_into().unwrap_or(u64::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_events_of_a_pause_come_just_after_it_and_in_their_order() {
        let mut clock = Clock::default();
        clock.add_pause(1000, 1000 + 10_240);
        let times = [999, 1000, 1000 + 5125, 11_249, 11_250].map(|time| clock.after_pauses(time));
        assert_eq!(times, [999, 11_240, 11_245, 11_249, 11_250]);
    }

    #[test]
    fn a_skewed_clock_keeps_what_it_has_gained_and_its_waits_end_by_its_own_reading() {
        let mut clock = Clock::default();
        clock.add_skew(100, 1000, 2 * WHOLE);
        clock.add_skew(200, 400, WHOLE / 4);
        assert_eq!([100, 150, 200, 400, 500].map(|time| clock.reading(time)), [100, 200, 300, 350, 450]);
        for (now, span) in (0..500).step_by(7).flat_map(|now| [0, 1, 30, 99, 700].map(|span| (now, span))) {
            let took = clock.true_span(now, span);
            assert!(clock.reading(now + took) >= clock.reading(now) + span);
            assert!(took < 4 || clock.reading(now + took - 4) < clock.reading(now) + span);
        }
    }
}
