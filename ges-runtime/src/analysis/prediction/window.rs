//! Runs one window after another on the clocks of some cores.

use std::ops::Range;

use ges_core::engine::{CostTrace, NO_CAUSE, TracedEvent};

use super::costs::Costs;
use super::homes::{Movable, even_out};
use crate::analysis::findings::Slot;
use crate::analysis::layout::Layout;
use crate::analysis::sample::work_of;
use crate::pool::thresholds::{LEAST_WORK, PER_EVENT_LENT, PER_EVENT_SET_ASIDE};

/// What a window has of a group with a heavy event.
#[derive(Clone, Copy)]
struct HeavyGroup {
    movable: Movable,
    events: u32,
    has_stack: bool,
}

pub(super) struct Cores<'a> {
    trace: &'a CostTrace,
    layout: &'a Layout,
    costs: &'a Costs,
    is_heavy: &'a [bool],
    /// When each core has finished its events so far.
    clocks: Vec<f64>,
    /// When the last of them has.
    latest: f64,
    /// No event of the next window starts before this time.
    gate: f64,
    /// The work of each core in the open window, and the cores that have any.
    loads: Vec<f64>,
    loaded: Vec<usize>,
    heavy_groups: Vec<HeavyGroup>,
    /// For each group, one more than its position in `heavy_groups`, or 0.
    positions: Vec<u32>,
    /// The schedule so far, if one is wanted.
    slots: Option<Vec<Slot>>,
}

impl<'a> Cores<'a> {
    pub fn new(trace: &'a CostTrace, layout: &'a Layout, costs: &'a Costs, is_heavy: &'a [bool]) -> Self {
        Self {
            trace,
            layout,
            costs,
            is_heavy,
            clocks: vec![0.0; costs.cores()],
            latest: 0.0,
            gate: 0.0,
            loads: vec![0.0; costs.cores()],
            loaded: Vec::new(),
            heavy_groups: Vec::new(),
            positions: vec![0; layout.homes.len()],
            slots: None,
        }
    }

    /// Sets all clocks to zero.
    pub fn restart(&mut self, keeps_schedule: bool) {
        self.clocks.fill(0.0);
        self.latest = 0.0;
        self.gate = 0.0;
        self.slots = keeps_schedule.then(Vec::new);
    }

    /// The time since the restart, and the schedule if one was kept.
    pub fn finish(&mut self) -> (f64, Vec<Slot>) {
        (self.latest.max(self.gate), self.slots.take().unwrap_or_default())
    }

    /// Runs some events of a gathered pool, and returns their work. Only if they are a window can they be lent.
    #[inline]
    pub fn run_gathered(&mut self, events: Range<usize>, is_window: bool) -> f64 {
        let work: f64 = work_of(&self.trace.events[events.clone()]);
        if is_window && events.len() > 1 && work >= f64::from(LEAST_WORK[0]) && self.costs.may_lend() {
            for event in &self.trace.events[events.clone()] {
                self.add_load(0, self.costs.beside_others(event.cost));
            }
            let has_lent: bool = self.lend(events.clone(), true, work);
            if has_lent {
                self.close(events, true);
                self.gate = self.latest;
                return work;
            }
            self.clear();
        }
        if let Some(slots) = &mut self.slots {
            let mut start: f64 = self.latest;
            for event in events {
                slots.push(Slot { event, core: 0, start });
                start += f64::from(self.trace.events[event].cost);
            }
        }
        self.latest += work;
        self.gate = self.latest;
        work
    }

    /// Runs a window of a spread pool, or half of one. With `lets_next_start`, the next need only wait for the one before
    /// this. Returns the work, and whether any of it was lent.
    pub fn run_spread(&mut self, events: Range<usize>, lets_next_start: bool) -> (f64, bool) {
        let mut work: f64 = 0.0;
        let mut heavy_work: f32 = 0.0;
        for event in &self.trace.events[events.clone()] {
            let core: usize = self.home(event, false);
            self.add_load(core, self.costs.beside_others(event.cost));
            work += f64::from(event.cost);
            heavy_work += if self.is_heavy[usize::from(event.method)] { event.cost } else { 0.0 };
            let sender: usize =
                if event.cause == NO_CAUSE { core } else { self.home(&self.trace.events[event.cause as usize], false) };
            if sender != core {
                let cost: f64 = self.costs.message(sender, core);
                self.add_load(sender, cost);
                self.add_load(core, cost);
            }
        }
        let may_lend: bool = self.costs.may_lend() && heavy_work >= LEAST_WORK[0];
        let has_lent: bool = may_lend && self.lend(events.clone(), false, self.longest_load());
        for &core in &self.loaded {
            self.loads[core] += self.costs.per_window();
        }
        let before: f64 = self.latest;
        self.close(events, false);
        self.gate = self.costs.barrier() + if lets_next_start && !has_lent { before } else { self.latest };
        (work, has_lent)
    }

    #[inline]
    fn home(&self, event: &TracedEvent, is_gathered: bool) -> usize {
        if is_gathered { 0 } else { self.layout.homes[self.layout.group_of(event.entity)].into() }
    }

    #[inline]
    fn add_load(&mut self, core: usize, work: f64) {
        if self.loads[core] == 0.0 {
            self.loaded.push(core);
        }
        self.loads[core] += work;
    }

    fn longest_load(&self) -> f64 {
        self.loaded.iter().map(|&core| self.loads[core]).fold(0.0, f64::max)
    }

    /// Lends the heavy groups of the open window, if it then takes less than this `time`. Returns whether it does.
    fn lend(&mut self, events: Range<usize>, is_gathered: bool, time: f64) -> bool {
        self.find_heavy_groups(events, is_gathered);
        let mut loads: Vec<f64> = self.loads.clone();
        let mut movable: Vec<Movable> = Vec::new();
        for heavy in &self.heavy_groups {
            loads[heavy.movable.core] += PER_EVENT_SET_ASIDE * f64::from(heavy.events);
            if !heavy.has_stack {
                loads[heavy.movable.core] -= heavy.movable.work;
                movable.push(heavy.movable);
            }
        }
        // A gathered pool runs its light events before any loan leaves.
        if is_gathered {
            let pinned: f64 = self.heavy_groups.iter().filter(|it| it.has_stack).map(|it| it.movable.work).sum();
            let head_start: f64 = loads[0] - pinned;
            loads[1..].fill(head_start);
        }
        even_out(&mut loads, &mut movable);
        let mut packing: f64 = 0.0;
        for moved in &movable {
            let heavy: &HeavyGroup = &self.heavy_groups[self.positions[moved.group] as usize - 1];
            if moved.core != heavy.movable.core {
                packing += (self.costs.per_packed() + PER_EVENT_LENT) * f64::from(heavy.events);
            }
        }
        // Each busy core of a spread pool packs its own loans, and at least half of them are taken to be busy.
        let lenders: f64 = if is_gathered { 1.0 } else { (self.loaded.len() as f64 / 2.0).max(1.0) };
        let overhead: f64 = self.costs.per_lending() + packing / lenders;
        if loads.iter().copied().fold(0.0, f64::max) + overhead >= time {
            self.clear_heavy_groups();
            return false;
        }
        for moved in movable {
            self.heavy_groups[self.positions[moved.group] as usize - 1].movable.core = moved.core;
        }
        self.loaded.clear();
        self.loaded.extend((0..loads.len()).filter(|&core| loads[core] > 0.0));
        self.loads = loads.into_iter().map(|load| if load > 0.0 { load + overhead } else { 0.0 }).collect();
        true
    }

    /// Lists the groups that have a heavy event in the window, each with all its events from that one on.
    fn find_heavy_groups(&mut self, events: Range<usize>, is_gathered: bool) {
        for event in &self.trace.events[events] {
            let group: usize = self.layout.group_of(event.entity);
            if self.positions[group] == 0 && self.is_heavy[usize::from(event.method)] {
                let movable = Movable { group, core: self.home(event, is_gathered), work: 0.0 };
                self.heavy_groups.push(HeavyGroup { movable, events: 0, has_stack: false });
                self.positions[group] = self.heavy_groups.len() as u32;
            }
            if let Some(position) = self.positions[group].checked_sub(1) {
                let heavy: &mut HeavyGroup = &mut self.heavy_groups[position as usize];
                heavy.movable.work += self.costs.beside_others(event.cost);
                heavy.events += 1;
                heavy.has_stack |= event.has_stack;
            }
        }
    }

    /// Adds the loads of the open window to the clocks.
    fn close(&mut self, events: Range<usize>, is_gathered: bool) {
        if self.slots.is_some() {
            self.add_slots(events, is_gathered);
        }
        for &core in &self.loaded {
            self.clocks[core] = self.clocks[core].max(self.gate) + self.loads[core];
            self.latest = self.latest.max(self.clocks[core]);
        }
        self.clear();
    }

    /// Schedules the events of the open window so that they end with their core's load. The overheads come before.
    fn add_slots(&mut self, events: Range<usize>, is_gathered: bool) {
        let mut ends: Vec<f64> =
            self.clocks.iter().zip(&self.loads).map(|(clock, load)| clock.max(self.gate) + load).collect();
        let mut slots: Vec<Slot> = self.slots.take().unwrap_or_default();
        for at in events.rev() {
            let event: &TracedEvent = &self.trace.events[at];
            let position: Option<u32> = self.positions[self.layout.group_of(event.entity)].checked_sub(1);
            let core: usize =
                position.map_or(self.home(event, is_gathered), |at| self.heavy_groups[at as usize].movable.core);
            ends[core] -= self.costs.beside_others(event.cost);
            slots.push(Slot { event: at, core, start: ends[core].max(0.0) });
        }
        self.slots = Some(slots);
    }

    fn clear(&mut self) {
        for core in self.loaded.drain(..) {
            self.loads[core] = 0.0;
        }
        self.clear_heavy_groups();
    }

    fn clear_heavy_groups(&mut self) {
        for heavy in self.heavy_groups.drain(..) {
            self.positions[heavy.movable.group] = 0;
        }
    }
}
