//! Decides when the entities of a pool are scattered to their homes, and when they are gathered on shard 0.
//!
//! Scattering needs windows that have been thick for about as long as it takes. From then on an account compares the real
//! time with what one thread would have taken, and the entities are gathered when it runs out. The next attempt waits for
//! a multiple of what this one has lost. The entities are also gathered now and then, ever more seldom, to measure one
//! thread again. If stacks have kept most entities from their homes, the scattering is repeated for as long as some are free
//! each time. The policy reads no clock, so that it can be tested. All times are nanoseconds.

use super::stalls::{SHORTEST_STALL, StallAllowance};
use crate::pool_usage::Obstacle;
use crate::status::Wish;

/// A window is thick from this much work on, plus so much for each worker.
const THICK_WORK: f64 = 15_000.0;
const THICK_WORK_PER_WORKER: f64 = 2_000.0;
/// A thick window also has this many events for each worker, up to four workers.
const EVENTS_PER_WORKER: f64 = 2.0;
/// Windows must have been thick for this long, plus twice the expected time of the handover.
const LEAST_STRETCH: f64 = 300_000.0;
/// The windows must also have been thick for this many lookaheads, unless the queue shows that the next one is too.
const LEAST_WINDOWS: f64 = 3.0;
/// The expected time of a handover, for each entity and each queued event.
pub(crate) const PER_MOVE: f64 = 100.0;
/// A handover is made without that wait if the run is expected to last this many times as long as the handover.
const LONG_RUN: f64 = 20.0;
/// Scattering is not worth trying while loans keep this share of the workers busy.
const ENOUGH_BY_LOANS: f64 = 0.92;
/// A scattering that stacks have held up is repeated after this many times what it took, if it has moved this share of the
/// entities, and an epoch has so many times the work of a thick window.
const REPEAT_AFTER: f64 = 3.0;
const LEAST_MOVED: f64 = 0.002;
const REPEAT_THICKNESS: f64 = 5.0;
/// The account of a scattered pool starts at the first of these, plus the time of the handover. It grows up to the second.
const BALANCES: [f64; 2] = [1.5e6, 2e7];
/// No attempt is taken to cost less than this.
const LEAST_LOSS: f64 = 1e6;
/// One thread is first measured again after this many times what that is expected to cost. Each later wait is 4 times as
/// long as the last.
const FIRST_PROBE: f64 = 60.0;
/// Those waits are 4 times as long if less than this share of the events changes threads.
const FEW_REMOTE: f64 = 0.2;
/// They are 16 times as long if scattering would pay even if each event that changes threads cost this much more for it.
const DEAREST_REMOTE: f64 = 400.0;
/// A measurement lasts for this many events for each entity and each queued event, so that the caches are warm in the end.
const PROBE_EVENTS: f64 = 4.0;
/// The bounds of the wait after a loss, as multiples of that loss. It grows fourfold while the attempts gain little.
const COOLDOWNS: [f64; 2] = [8.0, 256.0];
/// One thread is taken to need at most this share of the busy time of all workers, since it sends nothing to another.
const WITHOUT_SENDING: f64 = 0.8;
/// A scattered pool must take no more than this share of the time that was measured on one thread.
pub(crate) const MARGIN: f64 = 0.92;
/// The cost of an event is a mean over about this much of the latest time.
const COST_MEMORY: f64 = 2e6;
/// An event of which nothing is known is expected to take this long.
const LIGHT_EVENT: f64 = 80.0;
/// An event of a process that has yet to start is expected to take this share of what the start takes.
const SHARE_OF_START: f64 = 0.25;

/// The least work of a window that is thick for so many `workers`.
pub(crate) fn thick_work(workers: f64) -> f64 {
    THICK_WORK + THICK_WORK_PER_WORKER * workers
}

/// The work that a window of processes is expected to have before they have started, if it has so many `events` and the
/// start of one takes `start_cost`.
pub(crate) fn forecast_work(events: f64, start_cost: f64) -> f64 {
    events * LIGHT_EVENT.max(SHARE_OF_START * start_cost)
}

/// The fewest events of a window that is thick for so many `workers`.
pub(crate) fn thick_events(workers: f64) -> f64 {
    EVENTS_PER_WORKER * workers.min(4.0)
}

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

/// What shard 0 knows of its own part of a scattered pool.
#[derive(Clone, Copy, Debug)]
pub(super) struct OwnShare {
    /// The number of its entities and of its queued events.
    pub size: usize,
    /// The share of its events so far that have sent one to another shard.
    pub remote_share: f64,
}

/// How far a handover to shard 0 has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gathering {
    Complete,
    /// Stacks have kept some entities elsewhere.
    Partial,
    /// Stacks have kept so many that none has moved.
    Refused,
}

/// The account of a scattered pool.
#[derive(Clone, Copy)]
struct Account {
    balance: f64,
    /// All gains and losses since the entities were scattered, with the handovers.
    net: f64,
    /// The gain since the entities were scattered, if an event that changes threads costs [`DEAREST_REMOTE`].
    least_gain: f64,
    stalls: StallAllowance,
    /// The real time since the entities were scattered, or since they last refused to be gathered.
    age: f64,
    /// Whether it is time to measure one thread again.
    is_probe_due: bool,
    /// Whether the entities are still scattered only because their stacks have kept them from being gathered.
    has_refused: bool,
    /// The age at which the entities that stacks have kept on shard 0 are sent home again.
    repeat_at: Option<f64>,
}

/// A stretch of thick windows.
#[derive(Clone, Copy, Default)]
struct Stretch {
    /// How long the windows have been thick, less the time for which they have been thin since.
    time: f64,
    windows: f64,
    /// How long the stretch must be before the queue is searched again for the next window.
    next_search: f64,
}

/// The latest events while the entities were together.
#[derive(Clone, Copy, Default)]
struct Measurement {
    time: f64,
    events: f64,
}

/// A wait that real time counts down.
#[derive(Clone, Copy)]
struct Wait {
    left: f64,
    length: f64,
}

impl Wait {
    fn of(length: f64) -> Self {
        Self { left: length, length }
    }
}

pub(super) struct Policy {
    workers: f64,
    /// `None` while the entities are together, as far as they can be.
    account: Option<Account>,
    together: Measurement,
    stretch: Stretch,
    /// The wait before a new attempt is made.
    cooldown: Wait,
    /// What has stopped the last attempt.
    stopped_by: Obstacle,
    cooldown_factor: f64,
    probe_factor: f64,
    /// The number of events so far, while one thread is being measured again.
    probed_events: Option<f64>,
    /// Whether the last attempt has left most entities where they were, because of their stacks.
    was_pinned: bool,
    /// The wait before the entities that stacks have kept from shard 0 are called again.
    retry: Option<Wait>,
}

impl Policy {
    pub fn new(workers: usize) -> Self {
        Self {
            workers: workers as f64,
            account: None,
            together: Measurement::default(),
            stretch: Stretch::default(),
            cooldown: Wait::of(0.0),
            stopped_by: Obstacle::NoGain,
            probe_factor: FIRST_PROBE,
            probed_events: None,
            cooldown_factor: COOLDOWNS[0],
            was_pinned: false,
            retry: None,
        }
    }

    pub fn is_scattered(&self) -> bool {
        self.account.is_some()
    }

    /// Whether an even spread could make an epoch with so much `work` faster. It would only add messages to a pool that
    /// should have been gathered.
    pub fn is_worth_balancing(&self, work: f64) -> bool {
        self.account.is_some_and(|account| !account.has_refused) && work >= thick_work(self.workers)
    }

    /// The number of events from which a window is sure to be thick, if each has this `cost`.
    pub fn enough_events(&self, cost: f64) -> usize {
        (thick_work(self.workers) / cost).max(thick_events(self.workers)) as usize + 1
    }

    /// Takes a sample while the entities are together. Returns what is to happen, and why they are not scattered yet.
    /// `count_next` gives the number of events that are queued for the window after the present one.
    pub fn observe_together(&mut self, sample: &Sample, count_next: impl FnOnce() -> usize) -> (Wish, Obstacle) {
        let kept: f64 = COST_MEMORY / (COST_MEMORY + sample.wall);
        // A scattered pool can lend too, so it need not quite match what loans have gained here.
        let time: f64 = (sample.wall * sample.work).sqrt();
        self.together = Measurement {
            time: kept * self.together.time + time,
            events: kept * self.together.events + sample.events as f64,
        };
        self.cooldown.left -= sample.wall;
        let probed_events: Option<f64> = self.probed_events.map(|events| events + sample.events as f64);
        self.probed_events = probed_events.filter(|&events| events < PROBE_EVENTS * sample.size as f64);

        // Of the two means, the lower is less likely to include a time in which the thread had lost its CPU.
        let mean: f64 = self.together.time / self.together.events;
        let cost: f64 = mean.min(time / sample.events as f64) * sample.work / time;
        let obstacle: Obstacle = match self.stopped_by {
            _ if sample.window_events < thick_events(self.workers) => Obstacle::ThinWindows,
            _ if sample.window_events * cost < thick_work(self.workers) => Obstacle::LightWindows,
            obstacle if self.cooldown.left > 0.0 || self.probed_events.is_some() => obstacle,
            _ if sample.work >= ENOUGH_BY_LOANS * self.workers * sample.wall => Obstacle::NoGain,
            _ => Obstacle::ShortStretches,
        };
        if obstacle != Obstacle::ShortStretches {
            self.stretch.time -= sample.wall;
            self.stretch = if self.stretch.time > 0.0 { self.stretch } else { Stretch::default() };
        } else if self.extend_stretch(sample) {
            // One thick window, such as that of the calls of a set-up, says nothing of the next.
            if self.stretch.windows >= LEAST_WINDOWS || count_next() >= self.enough_events(cost.min(LIGHT_EVENT)) {
                return (Wish::Scatter, obstacle);
            }
            self.stretch.next_search = 1.25 * self.stretch.time;
        }
        let Some(Wait { left, .. }) = &mut self.retry else { return (Wish::None, obstacle) };
        *left -= sample.wall;
        (if *left <= 0.0 { Wish::Gather } else { Wish::None }, obstacle)
    }

    /// Adds a sample to the stretch of thick windows. Returns whether that is now long enough for a handover.
    fn extend_stretch(&mut self, sample: &Sample) -> bool {
        self.stretch.time += sample.wall;
        self.stretch.windows += sample.windows.min(1.0);
        let handover: f64 = PER_MOVE * sample.size as f64;
        let needed: f64 = LEAST_STRETCH + if sample.remaining >= LONG_RUN * handover { 0.0 } else { 2.0 * handover };
        self.stretch.time >= needed.max(self.stretch.next_search)
    }

    /// Notes that the machine is too busy for scattering, and that finding that out `took` so long.
    pub fn stay_together(&mut self, took: f64) {
        self.cooldown.left = self.cooldown_factor * took;
        self.stopped_by = Obstacle::BusyCpus;
        self.cooldown_factor = (2.0 * self.cooldown_factor).min(COOLDOWNS[1]);
        self.stretch = Stretch::default();
    }

    /// Whether the processes that are about to start are to do so at their homes. Their windows are expected to have so
    /// many `events`, and the start of one takes `start_cost`.
    pub fn scatters_processes(&mut self, events: f64, start_cost: f64) -> bool {
        let work: f64 = forecast_work(events, start_cost);
        let has_lost: bool = self.cooldown.left > 0.0 && self.stopped_by == Obstacle::NoGain;
        let is_thick: bool = !has_lost && events >= thick_events(self.workers) && work >= thick_work(self.workers);
        if is_thick {
            // The events so far say nothing of those to come.
            self.together = Measurement::default();
        }
        is_thick
    }

    /// Notes that some entities have left shard 0, which `took` so long. With `is_pinned`, most could not.
    pub fn begin_scattered(&mut self, took: f64, is_pinned: bool) {
        self.account = Some(Account {
            balance: BALANCES[0] + took,
            net: -took,
            least_gain: 0.0,
            stalls: StallAllowance::FULL,
            age: 0.0,
            is_probe_due: false,
            has_refused: false,
            repeat_at: None,
        });
        self.was_pinned = is_pinned;
        self.stretch = Stretch::default();
        self.retry = None;
    }

    /// Notes that the scattering which `took` so long has `moved` only this share of the entities, because of their stacks.
    pub fn plan_repeat(&mut self, took: f64, moved: f64) {
        if let Some(account) = self.account.as_mut().filter(|_| moved >= LEAST_MOVED) {
            account.repeat_at = Some(REPEAT_AFTER * took);
        }
    }

    /// Takes the figures of one epoch of a scattered pool: the events and the busy time of all workers, and the real time.
    pub fn observe_scattered(&mut self, events: u64, busy: f64, wall: f64, own: OwnShare) -> Wish {
        let Some(account) = &mut self.account else { return Wish::None };
        let Measurement { time, events: count } = self.together;
        let as_before: f64 = if count > 0.0 { MARGIN * events as f64 * time / count } else { f64::MAX };
        let gain: f64 = (WITHOUT_SENDING * busy).min(as_before) - wall;
        let stall: f64 = account.stalls.forgive(-gain - SHORTEST_STALL);
        account.balance = (account.balance + gain + stall).min(BALANCES[1].max(account.balance));
        account.net += gain;
        account.age += wall;
        let probe_cost: f64 = LEAST_LOSS + 2.0 * PER_MOVE * own.size as f64 * self.workers;
        account.least_gain += WITHOUT_SENDING * busy - DEAREST_REMOTE * own.remote_share * events as f64 - wall;
        let patience: f64 = if account.least_gain > 0.0 {
            16.0
        } else if own.remote_share < FEW_REMOTE {
            4.0
        } else {
            1.0
        };
        account.is_probe_due = account.age >= patience * self.probe_factor * probe_cost;
        // The account says little while most entities are still on their way.
        if let Some(age) = account.repeat_at.filter(|_| busy >= REPEAT_THICKNESS * thick_work(self.workers)) {
            return if account.age >= age { Wish::Scatter } else { Wish::None };
        }
        if account.balance < 0.0 || account.is_probe_due { Wish::Gather } else { Wish::None }
    }

    /// Notes a handover to shard 0 that `took` so long.
    pub fn end_gathering(&mut self, took: f64, gathering: Gathering) {
        let last_wait: f64 = self.retry.filter(|_| gathering == Gathering::Refused).map_or(0.0, |wait| wait.length);
        let wait: f64 = (2.0 * last_wait).clamp(COOLDOWNS[0] * took, COOLDOWNS[1] * took);
        self.retry = (gathering != Gathering::Complete).then_some(Wait::of(wait));
        let Some(account) = &mut self.account else {
            if gathering != Gathering::Refused {
                // The loss goes on for as long as entities keep arriving, so the wait and the measurement begin anew.
                self.cooldown.left = self.cooldown.length;
                self.probed_events = Some(0.0);
            }
            return;
        };
        if account.is_probe_due {
            self.probe_factor *= 4.0;
        }
        if gathering == Gathering::Refused {
            account.balance = wait;
            account.age = 0.0;
            account.has_refused = !account.is_probe_due;
            return;
        }
        let has_paid: bool = account.net > COOLDOWNS[0] * took.max(LEAST_LOSS);
        let loss: f64 = (took - account.net).max(took).max(LEAST_LOSS);
        let wait: f64 = if has_paid { LEAST_LOSS } else { self.cooldown_factor * loss };
        self.cooldown_factor = if has_paid { COOLDOWNS[0] } else { (4.0 * self.cooldown_factor).min(COOLDOWNS[1]) };
        self.cooldown = Wait::of(wait);
        self.stopped_by = if self.was_pinned { Obstacle::Stacks } else { Obstacle::NoGain };
        self.account = None;
        self.probed_events = Some(0.0);
        self.together = Measurement::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWN: OwnShare = OwnShare { size: 5000, remote_share: 0.1 };

    /// A millisecond of events that take 100 ns each.
    fn sample(window_events: f64, size: usize) -> Sample {
        Sample {
            events: 10_000,
            wall: 1e6,
            work: 1e6,
            window_events,
            windows: 1e4 / window_events,
            size,
            remaining: 0.0,
        }
    }

    /// The real time of ten seconds of work in thick windows, if scattering makes that so many times as fast.
    fn time_with(speed_up: f64) -> f64 {
        let mut policy = Policy::new(2);
        let mut wall = 0.0;
        for _ in 0..10_000 {
            if policy.is_scattered() {
                wall += 1e6 / speed_up;
                if policy.observe_scattered(10_000, 2e6, 1e6 / speed_up, OWN) == Wish::Gather {
                    policy.end_gathering(1e6, Gathering::Complete);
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
        assert!(time_with(2.0) < 5.02);
        for speed_up in [0.05, 0.5, 0.95] {
            assert!((10.0..10.2).contains(&time_with(speed_up)), "{speed_up}: {}", time_with(speed_up));
        }
    }

    #[test]
    fn one_stall_does_not_end_a_scattering_but_many_do() {
        let mut policy = Policy::new(2);
        policy.begin_scattered(1e6, false);
        let wishes = [(); 4].map(|()| policy.observe_scattered(100, 1e4, 5e6, OWN));
        assert_eq!(wishes, [Wish::None, Wish::None, Wish::None, Wish::Gather]);
    }

    #[test]
    fn thin_and_light_windows_are_never_scattered() {
        for (window_events, obstacle) in [(1.0, Obstacle::ThinWindows), (100.0, Obstacle::LightWindows)] {
            let mut policy = Policy::new(2);
            assert!(
                (0..1000)
                    .all(|_| policy.observe_together(&sample(window_events, 10), || 1000) == (Wish::None, obstacle))
            );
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
        assert_eq!([0.0, 1e10].map(samples_before_scattering), [Some(200), Some(0)]);
    }

    #[test]
    fn entities_that_stacks_have_kept_away_are_called_again_and_more_seldom_while_none_comes() {
        let mut policy = Policy::new(2);
        let outcomes =
            [Gathering::Partial, Gathering::Partial, Gathering::Refused, Gathering::Refused, Gathering::Partial];
        let waits = outcomes.map(|gathering| {
            policy.end_gathering(1e6 / 4.0, gathering);
            (1..).find(|_| policy.observe_together(&sample(1.0, 10), || 0).0 == Wish::Gather).unwrap()
        });
        assert_eq!(waits, [2, 2, 4, 8, 2]);
    }

    #[test]
    fn a_scattering_that_stacks_have_held_up_is_repeated_while_it_moves_some_and_the_windows_are_thick() {
        let wishes = |moved: f64, busy: f64| {
            let mut policy = Policy::new(2);
            policy.begin_scattered(1e6, true);
            policy.plan_repeat(1e6, moved);
            [(); 2].map(|()| policy.observe_scattered(100, busy, 1.5e6, OwnShare { size: 100, remote_share: 0.0 }))
        };
        assert_eq!(wishes(0.05, 1.5e6), [Wish::None, Wish::Scatter]);
        assert!(![wishes(0.0, 1.5e6), wishes(0.05, 2e4)].concat().contains(&Wish::Scatter));
    }
}
