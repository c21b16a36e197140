//! Feeds the [policy](super::policy) and the [balancer](super::balance) with what shard 0 sees, and keeps the figures for the summary.

use std::sync::Arc;
use std::time::Instant;

use ges_core::Time;
use ges_core::engine::{Core, Destination, Lender, Stats, Terms, Transfer, WindowWork};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::balance::{Balancer, Board};
use super::policy::{Gathering, OwnShare, Policy, Sample};
use crate::pool_usage::{Obstacle, PoolUsage};
use crate::status::{Status, Wish};

/// The policy gets a sample once slices of this many nanoseconds have come together.
const LEAST_SAMPLE: f64 = 40_000.0;
/// A forecast rests on at least this many processes.
pub(crate) const LEAST_STACKS: usize = 8;
/// The first transfer is expected to take this share of the time of the scattering.
const SHARE_OF_SCATTERING: f64 = 0.5;
/// An eager pool regroups after one slice in this many.
const EAGER_ODDS: u32 = 2;
/// An eager pool that is spread draws its wish from these.
const EAGER_WISHES: [Wish; 6] =
    [Wish::Scatter, Wish::Balance, Wish::Balance, Wish::Balance, Wish::Gather, Wish::Gather];

/// Some events that a shard has run in one go.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slice {
    /// The number of events, with the lent ones.
    pub events: u64,
    /// The nanoseconds that the slice has taken.
    pub wall: f64,
    /// The nanoseconds that loans have saved.
    pub gain: f64,
    pub has_looked: bool,
    /// The work of the window that was shared at the end, if one was.
    pub shared: Option<WindowWork>,
}

/// How a handover has begun on one shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HandoverStart {
    pub destination: Destination,
    pub instant: Instant,
    /// The number of the shard's entities before the handover.
    pub entities_before: usize,
    /// Whether stacks have kept most of the entities that were to leave.
    pub is_pinned: bool,
    /// Whether some loan of this shard has stayed, and so caused the handover.
    pub has_lent: bool,
}

/// The slices since the last sample.
#[derive(Default)]
struct Pending {
    events: u64,
    wall: f64,
    work: f64,
    /// The part of the work that was in shared windows, and could be lent.
    lent_work: f64,
    /// The part of the work that was in shared windows, but could not be lent.
    pinned_work: f64,
    /// The time of the last event before those slices.
    since: Time,
}

pub(super) struct Regrouping {
    workers: usize,
    policy: Policy,
    balancer: Balancer,
    board: Arc<Board>,
    /// In an eager pool, this takes the place of the policy.
    dice: Option<Xoshiro256PlusPlus>,
    stays_scattered: bool,
    wish: Wish,
    pending: Pending,
    /// The end of the current run.
    until: Time,
    /// When the last status barrier of this run was, and the number of events by then. It is kept only while scattered.
    last_barrier: Option<(Instant, u64)>,
    /// The number of stacks at which the next forecast is due.
    next_forecast: usize,
    usage: PoolUsage,
}

impl Regrouping {
    /// With a `seed`, the pool regroups at random.
    pub fn new(workers: usize, board: Arc<Board>, seed: Option<u64>, stays_scattered: bool) -> Self {
        Self {
            workers,
            policy: Policy::new(workers),
            balancer: Balancer::default(),
            board,
            dice: seed.map(Xoshiro256PlusPlus::seed_from_u64),
            stays_scattered,
            wish: Wish::None,
            pending: Pending::default(),
            until: Time::MAX,
            last_barrier: None,
            next_forecast: LEAST_STACKS,
            usage: PoolUsage::default(),
        }
    }

    pub fn is_scattered(&self) -> bool {
        self.policy.is_scattered()
    }

    pub fn wish(&self) -> Wish {
        self.wish
    }

    pub fn clear_wish(&mut self) {
        self.wish = Wish::None;
    }

    pub fn begin_run(&mut self, until: Time) {
        self.until = until;
        self.last_barrier = None;
    }

    #[inline]
    pub fn observe_barrier(&mut self, status: &Status, core: &Core) {
        if !self.policy.is_scattered() {
            return;
        }
        let now = Instant::now();
        let Some((then, events)) = self.last_barrier.replace((now, status.events)) else { return };
        let busy: f64 = status.pool.busy as f64;
        let stats: Stats = core.stats();
        let own = OwnShare { size: core.size(), remote_share: stats.remote_events as f64 / stats.events.max(1) as f64 };
        let wall: f64 = (now - then).as_nanos() as f64;
        let wish: Wish = self.policy.observe_scattered(status.events.saturating_sub(events), busy, wall, own);
        // A wish stands until its handover.
        if self.dice.is_some() || self.wish != Wish::None {
            return;
        }
        self.wish = if self.stays_scattered { Wish::None } else { wish };
        // Loans even out the work by themselves.
        if self.wish == Wish::None && !status.pool.lends && self.policy.is_worth_balancing(busy) {
            for (giver, transfer) in self.balancer.observe(wall, || self.board.busy_times()) {
                self.board.transfers(giver).push(transfer);
                self.wish = Wish::Balance;
            }
        }
    }

    /// In an eager pool, sometimes wishes for a random handover.
    fn throw_dice(&mut self, is_gathered: bool) {
        let Some(dice) = &mut self.dice else { return };
        if self.wish != Wish::None || !dice.random_ratio(1, EAGER_ODDS) {
            return;
        }
        self.wish = if is_gathered { Wish::Scatter } else { EAGER_WISHES[dice.random_range(0..EAGER_WISHES.len())] };
        for giver in (0..self.workers).filter(|_| self.wish == Wish::Balance) {
            let to: usize = (giver + dice.random_range(1..self.workers)) % self.workers;
            self.board.transfers(giver).push(Transfer { to, share: dice.random(), most_pinned: 1.0 });
        }
    }

    /// Takes note of a slice that shard 0 has run on these `terms`. `has_lost` says whether its loans have lost time.
    pub fn observe_slice(&mut self, core: &mut Core, lender: &Lender, terms: &Terms, slice: &Slice, has_lost: bool) {
        let may_scatter: bool = self.may_scatter(terms);
        if may_scatter {
            self.throw_dice(core.is_gathered());
        }
        if self.policy.is_scattered() {
            return;
        }
        if may_scatter && core.is_gathered() && core.stacks() >= self.next_forecast {
            self.next_forecast = (core.stacks() + 1).next_power_of_two();
            let events: f64 = core.forecast_for_processes(terms.lookahead);
            if self.policy.scatters_processes(events, lender.cost_of_next(core).into()) {
                self.wish = Wish::Scatter;
            }
        }
        let work: f64 = (slice.wall + slice.gain).max(slice.wall / 2.0);
        self.pending.events += slice.events;
        self.pending.wall += slice.wall;
        self.pending.work += work;
        if let Some(WindowWork { movable, pinned, .. }) = slice.shared {
            // A window that has gained a third of its time has been spread as well as most are.
            let spread: f64 = work.min(3.0 * slice.gain).max(0.0);
            self.pending.lent_work += spread;
            self.pending.pinned_work += if pinned > movable { work - spread } else { 0.0 };
        }
        if self.pending.wall >= LEAST_SAMPLE && self.pending.events > 0 {
            self.take_sample(core, terms, has_lost);
        }
    }

    fn may_scatter(&self, terms: &Terms) -> bool {
        self.workers > 1 && !terms.lookahead.is_zero()
    }

    fn take_sample(&mut self, core: &mut Core, terms: &Terms, has_lost: bool) {
        let now: Time = core.stats().last_event;
        let pending: Pending = std::mem::replace(&mut self.pending, Pending { since: now, ..Pending::default() });
        let cost: f64 = pending.work / pending.events as f64;
        let span: f64 = now.saturating_since(pending.since).as_nanos() as f64;
        // The queue has only the events that are known yet, and a window may go on to make many more.
        let queued: usize = core.events_in_window(terms.lookahead, self.policy.enough_events(cost));
        let windows: f64 = span / (terms.lookahead.as_nanos() as f64).max(1.0);
        let by_rate: f64 = if terms.lookahead.is_zero() { 1.0 } else { pending.events as f64 / windows.max(1.0) };
        let window_events: f64 = by_rate.max(queued as f64).max(1.0);
        let windows_left: f64 = self.until.saturating_since(now).div_duration_f64(terms.lookahead);
        let per_window: f64 = if windows > 1.0 { pending.wall / windows } else { window_events * cost };
        let sample = Sample {
            events: pending.events,
            wall: pending.wall,
            work: pending.work,
            window_events,
            windows,
            size: core.size(),
            remaining: if self.until < Time::MAX { windows_left * per_window } else { 0.0 },
        };
        let (wish, obstacle) = self.policy.observe_together(&sample, || core.events_in_next_window(terms.lookahead));
        if self.wish == Wish::None && self.dice.is_none() && self.may_scatter(terms) {
            self.wish = wish;
        }
        let alone: f64 = pending.work - pending.lent_work;
        let obstacle: Obstacle = match obstacle {
            _ if self.workers == 1 => Obstacle::OneCpu,
            _ if 2.0 * pending.pinned_work > alone => Obstacle::Stacks,
            Obstacle::ThinWindows if has_lost && cost > 2.0 * f64::from(terms.least_cost) => Obstacle::NoGain,
            other => other,
        };
        self.usage.spread += pending.lent_work;
        self.usage.add_alone(obstacle, alone, sample.window_events, cost);
    }

    /// Notes that the pool has stopped being gathered. Unless it is about to scatter, a loan or a restore has caused that.
    pub fn begin_spread(&mut self) {
        self.policy.begin_scattered(0.0, false);
        self.balancer.restart(0.0, true);
    }

    /// Withdraws the wish to scatter, since the machine is busy. Finding that out `took` so many nanoseconds.
    pub fn stay_gathered(&mut self, took: f64) {
        self.wish = Wish::None;
        self.policy.stay_together(took);
    }

    pub fn end_handover(&mut self, start: &HandoverStart, core: &Core, status: &Status) {
        let took: f64 = start.instant.elapsed().as_nanos() as f64;
        match start.destination {
            Destination::Home => {
                self.policy.begin_scattered(took, start.is_pinned);
                if start.is_pinned {
                    self.policy.plan_repeat(took, 1.0 - core.entities() as f64 / start.entities_before.max(1) as f64);
                }
                self.balancer.restart(took * SHARE_OF_SCATTERING, true);
            }
            Destination::LessBusy => {
                self.usage.balancings += u64::from(status.pool.has_given);
                return self.balancer.restart(took, status.pool.has_given);
            }
            Destination::FirstCore if !status.scattered => self.policy.end_gathering(took, Gathering::Complete),
            Destination::FirstCore if core.entities() > start.entities_before => {
                self.policy.end_gathering(took, Gathering::Partial)
            }
            Destination::FirstCore => return self.policy.end_gathering(took, Gathering::Refused),
            Destination::Island => return,
        }
        self.usage.regroupings += 1;
        self.last_barrier = None;
        self.pending = Pending { since: status.next, ..Pending::default() };
    }

    pub fn usage(&self) -> PoolUsage {
        let mut usage: PoolUsage = self.usage.clone();
        let obstacle: Obstacle = if self.workers == 1 { Obstacle::OneCpu } else { Obstacle::ShortStretches };
        usage.spread += self.pending.lent_work;
        usage.add_alone(obstacle, self.pending.work - self.pending.lent_work, 1.0, 0.0);
        usage
    }
}
