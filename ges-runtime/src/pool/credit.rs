//! Decides when a shard looks for windows to lend.
//!
//! Looking runs the events one by one, which is slower, and a loan may cost more than it saves. A shard pays for both out
//! of its credit. That grows by what loans save, and by a small share of the real time, which bounds the loss.

use super::stalls::{SHORTEST_STALL, StallAllowance};

/// Events that take fewer nanoseconds than this on average are light.
const LIGHT: f64 = 1200.0;
/// The credit grows by these shares of the time of light events, and of others.
const ALLOWANCES: [f64; 2] = [0.005, 0.04];
/// The nanoseconds that looking adds to a light event, and to another.
const PER_LOOK: [f64; 2] = [12.0, 80.0];
/// The bounds of the credit at which a stretch of looking begins, in nanoseconds. It doubles while nothing is found, so
/// that a stretch comes to span any cycle of the model.
const STRETCHES: [f64; 2] = [50_000.0, 5e6];
/// The most credit, and so the most that loans can lose after they have stopped paying.
const MOST: f64 = 2e7;

pub(super) struct Credit {
    nanos: f64,
    /// The credit at which the next stretch of looking begins.
    stretch: f64,
    is_in_stretch: bool,
    stalls: StallAllowance,
    /// Whether the last events were not light.
    was_heavy: bool,
}

impl Credit {
    pub fn new() -> Self {
        Self {
            nanos: 4.0 * STRETCHES[0],
            stretch: STRETCHES[0],
            is_in_stretch: true,
            stalls: StallAllowance::FULL,
            was_heavy: false,
        }
    }

    /// Whether the shard may look, and lend what it finds.
    pub fn allows_looking(&self) -> bool {
        self.is_in_stretch || self.was_heavy && self.nanos > 0.0
    }

    /// Whether the last events were not light.
    pub fn was_heavy(&self) -> bool {
        self.was_heavy
    }

    pub fn is_in_debt(&self) -> bool {
        self.nanos < 0.0
    }

    /// Notes that so many `events` have taken so many `nanos`.
    pub fn add_slice(&mut self, events: u64, nanos: f64, has_looked: bool) {
        if events == 0 {
            return;
        }
        self.was_heavy = nanos >= LIGHT * events as f64;
        let cost: f64 = if has_looked { PER_LOOK[usize::from(self.was_heavy)] * events as f64 } else { 0.0 };
        self.add(ALLOWANCES[usize::from(self.was_heavy)] * nanos - cost);
    }

    /// Notes the nanoseconds that the loans of one window have saved, or lost. A large loss is likely to come again only if
    /// other programs want the CPUs, so this then asks whether the machine `is_idle`.
    pub fn add_gain(&mut self, nanos: f64, is_idle: impl FnOnce() -> bool) {
        let mut stall: f64 = 0.0;
        if nanos > 0.0 {
            self.stretch = STRETCHES[0];
            self.stalls.restore(nanos);
        } else if -nanos > SHORTEST_STALL && is_idle() {
            stall = self.stalls.forgive(-nanos);
        }
        self.add(nanos + stall);
    }

    fn add(&mut self, nanos: f64) {
        self.nanos = (self.nanos + nanos).min(MOST);
        if self.is_in_stretch && self.nanos <= 0.0 {
            self.is_in_stretch = false;
            self.stretch = (2.0 * self.stretch).min(STRETCHES[1]);
        }
        self.is_in_stretch |= self.nanos >= self.stretch;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn looking_at_light_events_takes_under_one_percent_of_the_time() {
        let mut credit = Credit::new();
        let mut looks = 0;
        for _ in 0..100_000 {
            let has_looked = credit.allows_looking();
            looks += u64::from(has_looked);
            credit.add_slice(1000, 30_000.0, has_looked);
        }
        let share = looks as f64 * PER_LOOK[0] / (100_000.0 * 30.0);
        assert!((0.003..0.01).contains(&share), "{share}");
    }

    #[test]
    fn loans_that_lose_time_take_under_five_percent_of_it() {
        let mut credit = Credit::new();
        let mut lost = 0.0;
        for _ in 0..10_000 {
            if credit.allows_looking() {
                credit.add_gain(-3e6, || true);
                lost += 3e6;
            }
            credit.add_slice(10, 1e6, false);
        }
        assert!((0.01..0.05).contains(&(lost / 1e10)), "{lost}");
    }

    #[test]
    fn one_large_loss_stops_the_lending_only_on_a_busy_machine() {
        for is_idle in [true, false] {
            let mut credit = Credit::new();
            credit.add_gain(-5e6, || is_idle);
            assert_eq!(credit.allows_looking(), is_idle);
        }
    }

    #[test]
    fn a_burst_after_each_long_stretch_of_light_events_is_found_and_then_never_missed() {
        let mut credit = Credit::new();
        let found = Vec::from_iter((0..100).map(|_| {
            for _ in 0..100 {
                credit.add_slice(1000, 50_000.0, credit.allows_looking());
            }
            let is_found = credit.allows_looking();
            credit.add_slice(64, 6.4e6, is_found);
            credit.add_gain(if is_found { 3e6 } else { 0.0 }, || true);
            is_found
        }));
        assert!(found[20..].iter().all(|&is_found| is_found), "{found:?}");
    }
}
