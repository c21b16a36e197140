//! Decides when the entities of a pool are scattered to their homes, and when they are gathered on shard 0.
//!
//! Scattering needs windows that have been thick for about as long as it takes. From then on an account compares the real
//! time with what one thread would have taken, and the entities are gathered when it runs out. The next attempt waits for
//! a multiple of what this one has lost. The policy reads no clock, so that it can be tested. All times are nanoseconds.

use crate::pool_usage::Obstacle;
use crate::status::Wish;

/// A window is thick from this much work on, plus so much for each worker.
const THICK: (f64, f64) = (15_000.0, 2_000.0);
/// A thick window also has this many events for each worker, up to four workers.
const EVENTS_PER_WORKER: f64 = 2.0;
/// Windows must have been thick for this long, plus twice the expected time of the handover.
const LEAST_STRETCH: f64 = 300_000.0;
/// The windows must also have been thick for this many lookaheads, unless the queue shows that the next one is too.
const LEAST_WINDOWS: f64 = 3.0;
/// The expected time of a handover, for each entity and each queued event.
const PER_MOVE: f64 = 60.0;
/// A handover is made without that wait if the run is expected to last this many times as long as the handover.
const LONG_RUN: f64 = 20.0;
/// Scattering is not worth trying while loans keep this share of the workers busy.
const ENOUGH_BY_LOANS: f64 = 0.8;
/// The account of a scattered pool starts at the first of these, plus the time of the handover. It grows up to the second.
const BALANCES: [f64; 2] = [1.5e6, 2e7];
/// The bounds of the wait after a loss, as multiples of that loss. It doubles while the attempts keep losing.
const COOLDOWNS: [f64; 2] = [16.0, 128.0];
/// One thread is taken to need at most this share of the busy time of all workers, since it sends nothing to another.
const WITHOUT_SENDING: f64 = 0.8;
/// The cost of an event is a mean over about this much of the latest time.
const COST_MEMORY: f64 = 2e6;
/// A process that has yet to start is expected to take this long for an event, or this share of what its start takes.
const PROCESS_EVENT: (f64, f64) = (80.0, 0.25);

/// Some events that shard 0 has run while the entities were together.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub events: u64,
    /// The real time that the events have taken.
    pub wall: f64,
    /// The time that they would have taken without loans.
    pub work: f64,
    /// About how many events a window has.
    pub window_events: f64,
    /// The number of lookaheads that the events have spanned.
    pub windows: f64,
    /// The number of entities and of queued events.
    pub size: usize,
    /// The real time that the run is expected to take from here, or 0 if that is not known.
    pub remaining: f64,
}

/// The account of a scattered pool.
#[derive(Clone, Copy)]
struct Account {
    balance: f64,
    /// All gains and losses since the entities were scattered, with the handovers.
    net: f64,
}

pub(super) struct Policy {
    workers: f64,
    /// `None` while the entities are together, as far as they can be.
    account: Option<Account>,
    /// The real time of an event while the entities were together, if that is known.
    cost: Option<f64>,
    /// How long the windows have been thick, less the time for which they have been thin since.
    thick_for: f64,
    /// The number of windows in that stretch.
    thick_windows: f64,
    /// How long that stretch must be before the queue is searched again for the next window.
    next_search: f64,
    /// The time for which no new attempt is made.
    cooldown: f64,
    cooldown_factor: f64,
    /// Whether the last attempt has left most entities where they were, because of their stacks.
    was_pinned: bool,
    /// While some stacks keep entities from shard 0: the time until they are called again, and the wait before that.
    retry: Option<(f64, f64)>,
}

impl Policy {
    pub fn new(workers: usize) -> Self {
        Self {
            workers: workers as f64,
            account: None,
            cost: None,
            thick_for: 0.0,
            thick_windows: 0.0,
            next_search: 0.0,
            cooldown: 0.0,
            cooldown_factor: COOLDOWNS[0] / 2.0,
            was_pinned: false,
            retry: None,
        }
    }

    pub fn is_scattered(&self) -> bool {
        self.account.is_some()
    }

    fn thick_work(&self) -> f64 {
        THICK.0 + THICK.1 * self.workers
    }

    fn thick_events(&self) -> f64 {
        EVENTS_PER_WORKER * self.workers.min(4.0)
    }

    /// The number of events from which a window is sure to be thick, if each has this `cost`.
    pub fn enough_events(&self, cost: f64) -> usize {
        (self.thick_work() / cost).max(self.thick_events()) as usize + 1
    }

    /// Takes a sample while the entities are together. Returns what is to happen, and why they are not scattered yet.
    /// `count_next` gives the number of events that are queued for the window after the present one.
    pub fn observe_together(&mut self, sample: &Sample, count_next: impl FnOnce() -> usize) -> (Wish, Obstacle) {
        let cost: f64 = sample.wall / sample.events as f64;
        let weight: f64 = (sample.wall / COST_MEMORY).clamp(0.1, 0.5);
        // A sample in which the thread has lost its CPU counts little.
        self.cost = Some(self.cost.map_or(cost, |known| known + weight * (cost.min(2.0 * known) - known)));
        self.cooldown -= sample.wall;

        let work: f64 = sample.window_events * self.cost.unwrap_or(cost).min(cost) * sample.work / sample.wall;
        let obstacle: Obstacle = match () {
            () if sample.window_events < self.thick_events() => Obstacle::ThinWindows,
            () if work < self.thick_work() => Obstacle::LightWindows,
            () if self.cooldown > 0.0 && self.was_pinned => Obstacle::Stacks,
            () if self.cooldown > 0.0 || sample.work >= ENOUGH_BY_LOANS * self.workers * sample.wall => {
                Obstacle::NoGain
            }
            () => Obstacle::ShortStretches,
        };
        let is_promising: bool = obstacle == Obstacle::ShortStretches;
        self.thick_for = (self.thick_for + if is_promising { sample.wall } else { -sample.wall }).max(0.0);
        let handover: f64 = PER_MOVE * sample.size as f64;
        let needed: f64 = LEAST_STRETCH + if sample.remaining >= LONG_RUN * handover { 0.0 } else { 2.0 * handover };
        if self.thick_for == 0.0 {
            self.thick_windows = 0.0;
            self.next_search = 0.0;
        } else if is_promising {
            self.thick_windows += sample.windows.min(1.0);
        }
        if is_promising && self.thick_for >= needed.max(self.next_search) {
            // One thick window, such as that of the calls of a set-up, says nothing of the next.
            if self.thick_windows >= LEAST_WINDOWS || count_next() >= self.enough_events(cost) {
                return (Wish::Scatter, obstacle);
            }
            self.next_search = 1.25 * self.thick_for;
        }
        let Some((left, _)) = &mut self.retry else { return (Wish::None, obstacle) };
        *left -= sample.wall;
        (if *left <= 0.0 { Wish::Gather } else { Wish::None }, obstacle)
    }

    /// Whether the processes that are about to start are to do so at their homes. Their windows are expected to have so
    /// many `events`, and the start of one takes `start_cost`.
    pub fn scatters_processes(&mut self, events: f64, start_cost: f64) -> bool {
        let cost: f64 = PROCESS_EVENT.0.max(PROCESS_EVENT.1 * start_cost);
        let is_thick: bool = events >= self.thick_events() && events * cost >= self.thick_work();
        if is_thick {
            // The events so far say nothing of those to come.
            self.cost = None;
        }
        is_thick
    }

    /// Notes that some entities have left shard 0, which `took` so long. With `is_pinned`, most could not.
    pub fn begin_scattered(&mut self, took: f64, is_pinned: bool) {
        self.account = Some(Account { balance: BALANCES[0] + took, net: -took });
        self.was_pinned = is_pinned;
        self.thick_for = 0.0;
        self.retry = None;
    }

    /// Takes the figures of one epoch of a scattered pool: the events and the busy time of all workers, and the real time.
    pub fn observe_scattered(&mut self, events: u64, busy: f64, wall: f64) -> Wish {
        let Some(account) = &mut self.account else { return Wish::None };
        let on_one_thread: f64 = (WITHOUT_SENDING * busy).min(self.cost.map_or(f64::MAX, |cost| events as f64 * cost));
        let most: f64 = BALANCES[1].max(account.balance);
        account.balance = (account.balance + on_one_thread - wall).min(most);
        account.net += on_one_thread - wall;
        if account.balance < 0.0 { Wish::Gather } else { Wish::None }
    }

    /// Notes a handover to shard 0 that `took` so long. Without `is_complete`, stacks have kept some entities elsewhere.
    pub fn end_gathering(&mut self, took: f64, is_complete: bool) {
        if let Some(account) = self.account.take() {
            let loss: f64 = took - account.net;
            self.cooldown_factor =
                if loss > 0.0 { (2.0 * self.cooldown_factor).min(COOLDOWNS[1]) } else { COOLDOWNS[0] / 2.0 };
            self.cooldown = self.cooldown_factor * loss.max(took);
            self.cost = None;
        }
        let wait: f64 = self.retry.map_or(0.0, |(_, wait)| 2.0 * wait).max(COOLDOWNS[1] * took);
        self.retry = (!is_complete).then_some((wait, wait));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A millisecond of events that take 100 ns each.
    fn sample(window_events: f64, size: usize) -> Sample {
        Sample { events: 10_000, wall: 1e6, work: 1e6, window_events, windows: 1e4 / window_events, size, remaining: 0.0 }
    }

    /// The real time of ten seconds of work in thick windows, if scattering makes that so many times as fast.
    fn time_with(speed_up: f64) -> f64 {
        let mut policy = Policy::new(2);
        let mut wall = 0.0;
        for _ in 0..10_000 {
            if policy.is_scattered() {
                wall += 1e6 / speed_up;
                if policy.observe_scattered(10_000, 2e6, 1e6 / speed_up) == Wish::Gather {
                    policy.end_gathering(1e6, true);
                    wall += 1e6;
                }
            } else {
                wall += 1e6;
                if policy.observe_together(&sample(1000.0, 10_000), || 1000).0 == Wish::Scatter {
                    policy.begin_scattered(1e6, false);
                    wall += 1e6;
                }
            }
        }
        wall / 1e9
    }

    #[test]
    fn scattering_that_pays_is_kept_and_any_other_costs_under_two_percent() {
        assert!(time_with(2.0) < 5.01);
        for speed_up in [0.05, 0.5, 0.95] {
            assert!((10.0..10.2).contains(&time_with(speed_up)), "{speed_up}: {}", time_with(speed_up));
        }
    }

    #[test]
    fn thin_and_light_windows_are_never_scattered() {
        for (window_events, obstacle) in [(1.0, Obstacle::ThinWindows), (100.0, Obstacle::LightWindows)] {
            let mut policy = Policy::new(2);
            assert!((0..1000).all(|_| policy.observe_together(&sample(window_events, 10), || 1000) == (Wish::None, obstacle)));
        }
    }

    #[test]
    fn one_thick_window_is_not_scattered_unless_another_follows() {
        let within_one = Sample { windows: 0.0, ..sample(1000.0, 10) };
        let mut policy = Policy::new(2);
        assert!((0..100).all(|_| policy.observe_together(&within_one, || 1).0 == Wish::None));
        assert_eq!(Policy::new(2).observe_together(&within_one, || 1000).0, Wish::Scatter);
    }

    #[test]
    fn a_large_model_waits_for_twice_its_handover_unless_the_run_is_known_to_be_long() {
        let samples_before_scattering = |remaining| {
            let mut policy = Policy::new(2);
            let sample = Sample { remaining, ..sample(1000.0, 1_000_000) };
            (0..).position(|_| policy.observe_together(&sample, || 1000).0 == Wish::Scatter)
        };
        assert_eq!([0.0, 1e10].map(samples_before_scattering), [Some(120), Some(0)]);
    }

    #[test]
    fn entities_that_stacks_have_kept_away_are_called_again_at_doubling_intervals() {
        let mut policy = Policy::new(2);
        let waits = Vec::from_iter((0..3).map(|_| {
            policy.end_gathering(1e6 / 64.0, false);
            (1..).find(|_| policy.observe_together(&sample(1.0, 10), || 0).0 == Wish::Gather).unwrap()
        }));
        assert_eq!(waits, [2, 4, 8]);
    }
}
