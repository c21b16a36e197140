//! One shard as a member of its pool.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::engine::{Core, Destination, Look, Terms, Transfer};
use ges_core::{EntityId, Time, usage};

use super::balance::Board;
use super::credit::Credit;
use super::lending::{Lending, Shared, Ticket};
use super::overlap;
use super::regrouping::{HandoverStart, Regrouping, Slice};
use super::tally::Tally;
use crate::pool_usage::PoolUsage;
use crate::protocol::WindowBounds;
use crate::status::{PoolStatus, Status, Wish};
use crate::stopwatch::Stopwatch;

/// A shard that does not look runs this many events before it decides again.
const PLAIN_SLICE: u64 = 2048;
/// Under `auto`, an event of fewer nanoseconds than the first of these is not worth lending. Among light events the second
/// holds, since a few slow samples can raise an estimate that far.
pub(crate) const LEAST_COST: [f32; 2] = [3000.0, 6000.0];
/// A window of fewer nanoseconds than this is not worth sharing: under `auto`, and under `horizon`.
pub(crate) const LEAST_WORK: [f32; 2] = [20_000.0, 3_000.0];
/// The bounds of the most events in a shared window. That number doubles while full windows gain, so that a first trial
/// cannot lose much.
const WINDOW_EVENTS: [usize; 2] = [256, 1 << 16];
/// A shard asks for loans to be taken in the first of these numbers of epochs after it has had a window to share. One slow
/// sample can cause that, so the second number holds only after it has lent this share of a worker's work.
const LENDING_EPOCHS: [u32; 2] = [4, 64];
const MUCH_LENT: f32 = 0.2;

/// A shard that wants help ends an epoch early only after this many nanoseconds, since that puts its windows out of step.
const PATIENCE: f64 = 2e6;

/// How readily a pool uses its threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PoolStyle {
    /// The pool lends and spreads where that pays.
    Thrifty,
    /// The pool lends whenever a worker is idle.
    Forced,
    /// The pool lends all that it can and regroups at random, so that a small model tests what only a large one would.
    Eager,
}

/// The settings that all members of a pool share.
#[derive(Clone, Debug)]
pub(crate) struct PoolSettings {
    pub style: PoolStyle,
    /// The cores that run events.
    pub cores: Range<usize>,
    /// Whether the entities may be gathered and scattered.
    pub regroups: bool,
    /// Whether the pool spreads only while the machine has idle CPUs.
    pub minds_cpus: bool,
    /// Whether a scattered pool stays so, even if that loses time.
    pub stays_scattered: bool,
    pub seed: u64,
    pub board: Arc<Board>,
}

pub(crate) struct Member {
    index: usize,
    settings: PoolSettings,
    lending: Lending,
    credit: Credit,
    /// Only the first shard of a pool that may regroup has this.
    regrouping: Option<Regrouping>,
    /// Whether the other workers take loans when they are idle, in this epoch.
    is_helped: bool,
    /// The number of coming epochs in which this shard wants that.
    wants_help_for: u32,
    /// The entities that have stayed with their borrowers since the last handover, each with its new core.
    departures: Vec<(EntityId, usize)>,
    tally: Tally,
    /// The nanoseconds that a worker has spent on events in the last epoch, on average.
    even_share: f32,
    /// Whether the shard has given entities away in the handover that is going on.
    has_given: bool,
    /// The most events of the next window that the shard shares while the pool is gathered.
    most_events: usize,
}

impl Member {
    pub fn new(index: usize, settings: PoolSettings, ticket: Ticket, stopwatch: Rc<Stopwatch>) -> Self {
        let is_eager: bool = settings.style == PoolStyle::Eager;
        let seed: Option<u64> = is_eager.then_some(settings.seed);
        let regrouping =
            || Regrouping::new(settings.cores.len(), Arc::clone(&settings.board), seed, settings.stays_scattered);
        Self {
            index,
            lending: Lending::new(ticket, settings.cores.clone(), stopwatch),
            credit: Credit::new(),
            regrouping: (settings.regroups && index == 0).then(regrouping),
            settings,
            is_helped: false,
            wants_help_for: 0,
            departures: Vec::new(),
            even_share: 0.0,
            tally: Tally::default(),
            has_given: false,
            most_events: WINDOW_EVENTS[0],
        }
    }

    /// Begins a run that is to end at `until`. If the pool is gathered, `is_helped` says whether the others take loans.
    pub fn begin_run(&mut self, until: Time, is_helped: bool) {
        self.is_helped = is_helped;
        self.wants_help_for = 0;
        if let Some(regrouping) = &mut self.regrouping {
            regrouping.begin_run(until);
        }
    }

    /// Begins an epoch of a pool that is spread, after a barrier with this `status`. If the windows are to
    /// [overlap](super::overlap), this returns the time at which the shard arrives at the next barrier.
    pub fn begin_spread_epoch(&mut self, core: &Core, status: &Status, window: Option<WindowBounds>) -> Option<Time> {
        let is_wanted: bool = match self.settings.style {
            PoolStyle::Eager => status.events.is_multiple_of(2),
            _ => overlap::pays(status, core.workers()),
        };
        let may_overlap: bool = is_wanted && self.settings.regroups && !core.has_flows();
        let middle: Option<Time> = window.filter(|_| may_overlap).and_then(|window| overlap::middle(status, window));
        self.is_helped = status.pool.lends && window.is_some() && middle.is_none();
        self.even_share = status.pool.busy as f32 / core.workers() as f32;
        self.wants_help_for = self.wants_help_for.saturating_sub(1);
        middle
    }

    /// Takes note of the merged status of each status barrier.
    #[inline]
    pub fn observe(&mut self, status: &Status, core: &Core) {
        let is_scattered: bool = self.regrouping.as_ref().map_or(!status.pool.is_gathered, Regrouping::is_scattered);
        self.tally.end_epoch(status, core, is_scattered);
        if let Some(regrouping) = &mut self.regrouping {
            regrouping.observe_barrier(status, core);
        }
    }

    /// This shard's part of the status of the next barrier.
    #[inline]
    pub fn report(&mut self, core: &Core) -> PoolStatus {
        let is_gathered: bool = core.is_gathered();
        let lends: bool = self.wants_help_for > 0 || self.settings.style != PoolStyle::Thrifty && core.can_lend();
        let wants_helpers: bool = is_gathered && self.wants_help_for > 0 && !self.is_helped;
        let busy: u64 = self.tally.report();
        self.settings.board.add_busy(self.index - self.settings.cores.start, busy);
        PoolStatus {
            is_gathered,
            lends,
            has_stayed: !self.departures.is_empty(),
            wish: self.wish().max(if wants_helpers { Wish::Help } else { Wish::None }),
            has_given: std::mem::take(&mut self.has_given),
            busy,
        }
    }

    fn wish(&self) -> Wish {
        self.regrouping.as_ref().map_or(Wish::None, Regrouping::wish)
    }

    /// Runs the events before `bound`, as [`Core::run`] does. It also stops early when it [needs a barrier](Progress).
    pub fn run(&mut self, core: &mut Core, window: WindowBounds, bound: Time, most: u64) -> Progress {
        let wish: Wish = self.wish();
        let mut left: u64 = most;
        let mut start = Instant::now();
        loop {
            let terms: Terms = self.terms(window, bound, core.is_gathered());
            let (look, mut slice) = self.run_slice(core, &terms, left);
            let end = Instant::now();
            slice.wall = (end - start).as_nanos() as f64;
            start = end;
            self.tally.add_slice(&slice);
            self.credit.add_slice(slice.events, slice.wall, slice.has_looked);
            if let Some(regrouping) = &mut self.regrouping {
                regrouping.observe_slice(core, &self.lending.lender, &terms, &slice, self.credit.is_in_debt());
            }
            left = left.saturating_sub(slice.events);

            // The helpers come at a barrier, and the events of a loan that has stayed must follow it at one.
            let is_impatient: bool = core.is_gathered() || self.tally.busy() >= PATIENCE;
            let awaits_help: bool = !self.is_helped && self.wants_help_for > 0 && is_impatient;
            if look == Look::AtBound {
                return Progress::AtBound;
            } else if awaits_help || !self.departures.is_empty() || self.wish() != wish {
                return Progress::NeedsBarrier;
            } else if left == 0 {
                return Progress::CutShort;
            }
        }
    }

    fn terms(&self, window: WindowBounds, bound: Time, is_gathered: bool) -> Terms {
        let (least_cost, least_work) = match self.settings.style {
            PoolStyle::Thrifty => (LEAST_COST[usize::from(!self.credit.was_heavy())], LEAST_WORK[0]),
            PoolStyle::Forced => (0.0, LEAST_WORK[1]),
            PoolStyle::Eager => (0.0, 0.0),
        };
        Terms {
            bound,
            lookahead: window.lookahead,
            others_before: window.others_before,
            least_cost,
            least_work,
            even_share: if is_gathered { 0.0 } else { self.even_share },
            // While the pool is spread, a window that is cut short cannot be lent.
            most_events: if is_gathered { self.most_events } else { WINDOW_EVENTS[1] },
            lends_stacks: self.settings.style != PoolStyle::Thrifty,
            is_eager: self.settings.style == PoolStyle::Eager,
        }
    }

    /// Runs some events, and shares one window if it comes to one that is worth it.
    fn run_slice(&mut self, core: &mut Core, terms: &Terms, most: u64) -> (Look, Slice) {
        let most: u64 = most.min(if terms.is_eager { 3 } else { PLAIN_SLICE });
        let before: u64 = core.stats().events;
        let may_look: bool = self.settings.style != PoolStyle::Thrifty || self.credit.allows_looking();
        let mut slice =
            Slice { has_looked: may_look && self.settings.cores.len() > 1 && core.can_lend(), ..Slice::default() };
        let look: Look = if slice.has_looked {
            self.look(core, terms, most)
        } else if core.run(terms.bound, most) {
            Look::AtBound
        } else {
            Look::CutShort
        };
        if look == Look::Window && self.is_helped {
            let Shared { work, settlement, overhead } = self.lending.share_window(core, self.index, terms);
            slice.gain = f64::from(settlement.lent_work) - overhead;
            slice.events = settlement.lent_events;
            slice.shared = Some(work);
            self.credit.add_gain(slice.gain, usage::has_idle_cpu);
            if work.events >= self.most_events && slice.gain > 0.0 {
                self.most_events = WINDOW_EVENTS[1].min(2 * self.most_events);
            }
            if settlement.lent_work >= MUCH_LENT * terms.even_share {
                self.wants_help_for = LENDING_EPOCHS[1];
            }
            self.tally.usage.lent_events += settlement.lent_events;
            self.departures.extend(settlement.departures);
        }
        slice.events += core.stats().events - before;
        (look, slice)
    }

    fn look(&mut self, core: &mut Core, terms: &Terms, most: u64) -> Look {
        let Lending { lender, trader, .. } = &mut self.lending;
        let is_always_idle: bool = core.is_gathered() || terms.is_eager;
        // Without help, one window is enough to show that some is wanted.
        let is_wanted =
            || if self.is_helped { is_always_idle || trader.is_anyone_idle() } else { self.wants_help_for == 0 };
        let look: Look = lender.look(core, terms, most, &is_wanted);
        if look == Look::Window {
            self.wants_help_for = self.wants_help_for.max(LENDING_EPOCHS[0]);
        }
        look
    }

    /// Whether the other workers wait for this shard to [finish](Self::finish_round).
    pub fn is_helped(&self) -> bool {
        self.is_helped
    }

    /// Tells the other workers that this shard has no more events to lend, in this epoch or in this run of a gathered pool.
    pub fn finish_round(&mut self) {
        self.lending.trader.finish();
    }

    /// After [`finish_round`](Self::finish_round), runs the loans of the other shards until they have finished too.
    pub fn help(&mut self, core: &mut Core, after_each: &dyn Fn(&Core)) {
        self.lending.help(core, after_each);
        self.is_helped = false;
    }

    /// Notes that the pool has stopped being gathered.
    pub fn begin_spread(&mut self) {
        if let Some(regrouping) = &mut self.regrouping {
            regrouping.begin_spread();
        }
    }

    /// Notes that the pool stays gathered, since other programs keep the CPUs busy. Finding that out `took` so long.
    pub fn stay_gathered(&mut self, took: Duration) {
        if let Some(regrouping) = &mut self.regrouping {
            regrouping.stay_gathered(took.as_nanos() as f64);
        }
    }

    /// Notes that a handover begins, which fulfils this shard's wish. Returns the entities that have stayed with their
    /// borrowers since the last one, each with its new core.
    pub fn begin_handover(&mut self, destination: Destination) -> Vec<(EntityId, usize)> {
        if let Some(regrouping) = self.regrouping.as_mut().filter(|_| destination != Destination::Island) {
            regrouping.clear_wish();
        }
        std::mem::take(&mut self.departures)
    }

    /// What this shard is to give to less busy ones, in the handover that begins.
    pub fn take_transfers(&mut self) -> Vec<Transfer> {
        std::mem::take(&mut *self.settings.board.transfers(self.index - self.settings.cores.start))
    }

    /// Notes that some entities have left this shard in the handover.
    pub fn note_departures(&mut self) {
        self.has_given = true;
    }

    /// Notes the end of a handover, which has led to this `status`.
    pub fn end_handover(&mut self, start: &HandoverStart, core: &Core, status: &Status) {
        if start.has_lent {
            self.credit.add_gain(-(start.instant.elapsed().as_nanos() as f64), || false);
        }
        if let Some(regrouping) = &mut self.regrouping {
            regrouping.end_handover(start, core, status);
        }
    }

    pub fn usage(&self) -> PoolUsage {
        let own = PoolUsage { workers: 1, ..self.tally.usage.clone() };
        self.regrouping.iter().map(Regrouping::usage).fold(own, |own, gathered| own.merge(&gathered))
    }

    /// The number of operations so far on the memory that the pool shares for its loans.
    pub fn shared_operations(&self) -> u64 {
        self.lending.trader.operations
    }
}

/// How far a shard has come with the events before its bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    AtBound,
    /// It has run as many events as it was to.
    CutShort,
    /// The pool has something to do at a barrier, so the epoch is to end.
    NeedsBarrier,
}
