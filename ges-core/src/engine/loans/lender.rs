//! Finds a window that is worth sharing, and packs its groups into loans.

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use super::borrower::Borrower;
use super::costs::{Cost, CostId, Costs};
use super::loan::{Loan, Place, Repayment};
use super::settlement::{self, Settlement};
use super::window::{Group, Terms, Window, WindowWork};
use crate::engine::core::Core;
use crate::engine::parts::ids::SlotId;
use crate::engine::parts::run_state::Failure;
use crate::queue::{Entry, EventId};
use crate::types::event::{Event, Key};
use crate::{EntityId, Time, hash};

/// A look ends after about this many nanoseconds of events.
const LONGEST_LOOK: f32 = 200_000.0;
/// A loan has at least this share of [`Terms::least_work`].
const LEAST_LOAN: f32 = 0.4;
/// A lender keeps this share of an even part of the window out of all loans, which saves packing it.
const KEPT: f32 = 0.75;

/// How a [look](Lender::look) has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Look {
    /// No event is left before the bound, or the core has failed.
    AtBound,
    /// Some events have run, and more are left.
    CutShort,
    /// The next event begins a window that is worth sharing.
    Window,
}

/// What one core needs to lend. A window goes through [`open`](Self::open), [`lend`](Self::lend),
/// [`run_kept`](Self::run_kept), [`run_own`](Self::run_own) for each loan that nobody has taken, and
/// [`settle`](Self::settle).
pub struct Lender {
    costs: Costs,
    window: Window,
    /// The key at which the open window ends.
    end: Key,
    /// Whether the core's world has got ahead of the open window.
    is_world_ahead: bool,
    /// The first failure in the open window so far.
    failure: Option<Failure>,
    /// The time of the latest event in the open window so far.
    last_event: Time,
    /// For each slot, one more than the core that has last run its entity in a loan, or 0.
    last_runners: Vec<u16>,
    /// The positions of the window's movable groups, in the order in which they are lent.
    order: Vec<usize>,
    /// The queued timers of those groups, each with the position of its group, sorted by that.
    timers: Vec<(usize, EventId)>,
}

impl Default for Lender {
    fn default() -> Self {
        Self {
            costs: Costs::default(),
            window: Window::default(),
            end: Key::first_at(Time::ZERO),
            is_world_ahead: false,
            failure: None,
            last_event: Time::ZERO,
            last_runners: Vec::new(),
            order: Vec::new(),
            timers: Vec::new(),
        }
    }
}

impl Lender {
    /// Runs up to `most` events one by one, and learns what they cost. It stops before a window that is worth sharing, if
    /// `is_wanted` then says so.
    pub fn look(&mut self, core: &mut Core, terms: &Terms, most: u64, is_wanted: &dyn Fn() -> bool) -> Look {
        core.shared.catch_up(core.last_event());
        let last: u64 = core.events_run().saturating_add(most);
        let mut work: f32 = 0.0;
        core.defer_exports();
        let look: Option<Look> = core.guarded(|core| {
            while !core.run.has_failed() {
                if core.events_run() >= last || work >= LONGEST_LOOK || core.run.take_interrupt() {
                    return Ok(Look::CutShort);
                }
                let Some(entry) = core.events.pop_before(core.limit(terms.bound)) else { break };
                let cost: Cost = self.costs.get(CostId::of(&core.events[entry.id()]));
                if cost.nanos() >= terms.least_cost && is_wanted() && begins_window(core, terms, entry, cost) {
                    core.events.put_back(entry);
                    return Ok(Look::Window);
                }
                work += cost.nanos();
                self.costs.run(core, entry);
            }
            Ok(Look::AtBound)
        });
        core.effects.set_defers_exports(false, &mut core.events);
        core.debug_check();
        look.unwrap_or(Look::AtBound)
    }

    /// The nanoseconds that the next event of the core is expected to take, or 0 if that is not known.
    pub fn cost_of_next(&self, core: &mut Core) -> f32 {
        let Some(entry) = core.events.pop_before(Time::MAX) else { return 0.0 };
        core.events.put_back(entry);
        self.costs.get(CostId::of(&core.events[entry.id()])).nanos()
    }

    /// Takes the events of the next window off the queue, and runs the cheap ones.
    pub fn open(&mut self, core: &mut Core, terms: &Terms) -> WindowWork {
        self.end = self.window.collect(core, &mut self.costs, terms);
        self.is_world_ahead = terms.lookahead.is_zero() && self.window.is_world_changed(core);
        self.failure = core.set_failure_aside();
        self.last_event = core.last_event();
        self.window.work
    }

    /// Packs the window's groups into loans, and gives each to `offer`. The groups that stay go back into the queue.
    pub fn lend(&mut self, core: &mut Core, terms: &Terms, offer: &mut dyn FnMut(Loan)) {
        self.choose_runners(core, terms);
        self.list_timers(core);
        let order: Vec<usize> = std::mem::take(&mut self.order);
        let mut rest: &[usize] = &order;
        while let Some(&first) = rest.first() {
            let preferred: usize = self.window.groups[first].preferred;
            let count: usize = rest.partition_point(|&group| self.window.groups[group].preferred == preferred);
            let (share, later) = rest.split_at(count);
            self.lend_share(core, terms, share, offer);
            rest = later;
        }
        self.order = order;
        for group in self.window.groups.iter().filter(|group| !group.is_movable) {
            for &(_, entry) in &self.window.events[group.events.clone()] {
                core.events.put_back(entry);
            }
        }
    }

    /// Gives each movable group the core that has last run it, or else its home. Then sorts the groups by that core, with
    /// this one last so that the others can start sooner, and with the costliest first.
    fn choose_runners(&mut self, core: &Core, terms: &Terms) {
        let (first, workers) = core.pool_cores();
        self.order.clear();
        for (position, group) in self.window.groups.iter_mut().enumerate().filter(|(_, group)| group.is_movable) {
            let entity: EntityId = core.entities.id(group.first).expect("the group has an entity");
            let last_runner = self.last_runners.get(group.first as usize).and_then(|runner| runner.checked_sub(1));
            group.preferred = match last_runner {
                _ if terms.is_eager => first + hash::fold(entity.as_u64(), core.events_run()) as usize % workers,
                Some(runner) => runner.into(),
                None if core.is_gathered() => core.settings.worker_of(core.home(entity, group.first)),
                None => core.index,
            };
            self.order.push(position);
        }
        let place = |group: &Group| (group.preferred == core.index, group.preferred, Reverse(group.work as u64));
        self.order.sort_unstable_by_key(|&position| (place(&self.window.groups[position]), position));
    }

    fn list_timers(&mut self, core: &Core) {
        let lent = |(owner, id): (EntityId, EventId)| {
            let group: usize = self.window.group_of(core.entities.slot_of(owner)?)?;
            self.window.groups[group].is_movable.then_some((group, id))
        };
        self.timers.clear();
        self.timers.extend(core.events.timers().filter_map(lent));
        self.timers.sort_unstable_by_key(|&(group, _)| group);
    }

    /// Lends the groups that prefer one core. The loans shrink, so that all cores finish at about the same time. This core
    /// first keeps what it is nearly sure to run itself.
    fn lend_share(&mut self, core: &mut Core, terms: &Terms, mut share: &[usize], offer: &mut dyn FnMut(Loan)) {
        let (_, workers) = core.pool_cores();
        let WindowWork { movable, pinned, .. } = self.window.work;
        // If each core cut its window into loans for all, their number would be the square of that of the cores.
        let runners: f32 = ((movable + pinned) / terms.even_share).max(2.0).min(workers as f32);
        let mut left: f32 = share.iter().map(|&group| self.window.groups[group].work).sum();
        let parts: f32 = (2.0 * runners * left / movable).max(3.0);
        let is_own: bool = self.window.groups[share[0]].preferred == core.index;
        let to_keep: f32 = KEPT * (movable + pinned) / runners - pinned;
        let mut keeps_next: bool = is_own && to_keep > 0.0 && !self.is_world_ahead;
        while !share.is_empty() {
            let wanted: f32 = if keeps_next { to_keep } else { (left / parts).max(LEAST_LOAN * terms.least_work) };
            let mut work: f32 = 0.0;
            let is_enough = |group: &usize| {
                work += self.window.groups[*group].work;
                work >= wanted
            };
            let count: usize = share.iter().position(is_enough).map_or(share.len(), |last| last + 1);
            let (groups, later) = share.split_at(count);
            if std::mem::take(&mut keeps_next) {
                groups.iter().for_each(|&group| self.window.groups[group].is_movable = false);
            } else {
                offer(self.pack(core, groups, work));
            }
            left -= work;
            share = later;
        }
    }

    fn pack(&mut self, core: &mut Core, groups: &[usize], work: f32) -> Loan {
        let mut loan = Loan {
            lender: core.index,
            preferred: self.window.groups[groups[0]].preferred,
            work,
            places: Vec::with_capacity(groups.len()),
            entities: Vec::new(),
            events: Vec::with_capacity(groups.len()),
            end: self.end,
            world: Arc::clone(self.window.world()),
            screening: core.run.is_screening(),
        };
        for &position in groups {
            let group: &Group = &self.window.groups[position];
            for &(_, entry) in &self.window.events[group.events.clone()] {
                loan.events.push(core.events.take(entry.id()));
            }
            let first: usize = self.timers.partition_point(|&(owner, _)| owner < position);
            for &(_, id) in self.timers[first..].iter().take_while(|&&(owner, _)| owner == position) {
                // A timer of the window has just been taken.
                if core.events.is_timer(id) {
                    loan.events.push(core.events.cancel(id));
                }
            }
            loan.places.extend(core.members(group.first).map(|slot| place_of(core, slot)));
        }
        loan.entities = loan.places.iter().map(|place| core.lend_out(place.slot)).collect();
        loan
    }

    /// Runs the events of the window that are in the core's queue.
    pub fn run_kept(&mut self, core: &mut Core) {
        let end: Key = self.failure.as_ref().map_or(self.end, |failure| failure.key.min(self.end));
        let failure: Option<Failure> = core.run_before(end, |core, entry| self.costs.run(core, entry));
        self.last_event = self.last_event.max(core.last_event());
        if failure.is_some() {
            self.failure = failure;
        }
    }

    /// Runs a loan of this core that no other has taken. It is repaid only if it has had to run apart.
    pub fn run_own(&mut self, core: &mut Core, borrower: &mut Borrower, loan: Loan) -> Option<Repayment> {
        if self.is_world_ahead {
            return Some(borrower.run(core, loan));
        }
        for (place, entity) in loan.places.iter().zip(loan.entities) {
            core.put_back(entity, place.slot);
            self.note_runner(place.slot, core.index);
        }
        for event in loan.events {
            let time: Time = event.time;
            core.add_event_as_of(event, time);
        }
        self.run_kept(core);
        None
    }

    fn note_runner(&mut self, at: SlotId, runner: usize) {
        if at as usize >= self.last_runners.len() {
            self.last_runners.resize(at as usize + 1, 0);
        }
        self.last_runners[at as usize] = runner as u16 + 1;
    }

    /// Takes back all loans, and closes the window. If any event of the window has failed, the core fails with the first.
    pub fn settle(&mut self, core: &mut Core, repayments: &mut Vec<Repayment>) -> Settlement {
        let mut failures: Vec<Failure> = self.failure.take().into_iter().collect();
        for repayment in repayments.iter_mut() {
            self.last_event = self.last_event.max(repayment.last_event);
            failures.extend(repayment.failure.take());
            for place in &repayment.places {
                self.note_runner(place.slot, repayment.borrower);
            }
        }
        core.measurements.set_last_event(self.last_event);
        let settlement: Settlement = settlement::settle(core, repayments);
        failures.extend(core.run.take_failure());
        if let Some(first) = failures.into_iter().min_by_key(|failure| failure.key) {
            core.run.fail(first);
        }
        core.debug_check();
        settlement
    }
}

/// Whether enough other events are due before this one, which was taken off the queue, can reach any other group.
#[inline(never)]
fn begins_window(core: &mut Core, terms: &Terms, entry: Entry, cost: Cost) -> bool {
    let event: &Event = &core.events[entry.id()];
    let time: Time = event.time;
    let Some(at) = core.entities.slot_of_target(event.target, entry.slot()) else { return false };
    if !terms.may_lend(event, cost) || terms.is_cheap(event, cost) {
        return false;
    }
    let end: Time = core.reach(entry, at, terms.lookahead).min(terms.bound);
    if terms.is_eager {
        return end > time;
    }
    if !cost.is_known() {
        return false;
    }
    let others: f32 = (terms.least_work / cost.nanos() - 1.0).max(1.0);
    core.events.has_any_before(end)
        && (others <= 1.0 || core.events.count_before(end, others.ceil() as usize) as f32 >= others)
}

fn place_of(core: &Core, slot: SlotId) -> Place {
    let entity: EntityId = core.entities.id(slot).expect("the slot has an entity");
    Place { entity, slot, family: core.entities[slot].family() }
}

impl Core {
    /// Whether the core can lend its events. A transcript, a load report and the solver of flows must each see them all.
    #[must_use]
    pub fn can_lend(&self) -> bool {
        self.settings.transcript.is_none() && !self.settings.load_reports && !self.has_flows()
    }

    /// The first core of this one's pool, and the number of those that run events.
    fn pool_cores(&self) -> (usize, usize) {
        let own = self.settings.ranks.own_cores();
        (own.start, own.len().min(self.settings.workers()))
    }
}

impl fmt::Debug for Lender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lender").finish_non_exhaustive()
    }
}
