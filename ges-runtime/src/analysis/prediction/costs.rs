//! What working together costs the cores of a packing, in nanoseconds of this machine.
//!
//! The constants are the engine's own work, as profiles of the bundled models show it. The rest is measured.

use crate::analysis::findings::Packing;
use crate::executor::calibration::MachineCosts;
use crate::sync::barrier::FEW;

/// What a core spends on each window, beside the barrier.
const PER_WINDOW: f64 = 700.0;
/// What the engine spends on putting an event out for another core, and on queueing it there.
const PER_MESSAGE: f64 = 35.0;
/// What serialising adds to an event for another machine, and what a core spends on one frame for another machine's core.
const PER_SERIALISED: f64 = 120.0;
const PER_FRAME: f64 = 1500.0;
/// What an event costs more on a core that has only a part of the queue and of the directory.
const PER_SPREAD_EVENT: f64 = 5.0;
/// Interrupts and changes of clock rate strike the cores at different times, so that a window takes this many times as long.
const JITTER: f64 = 1.07;
/// What a lender spends on a window with loans, and on packing one event.
const PER_LENDING: f64 = 3000.0;
const PER_PACKED: f64 = 200.0;

pub(in crate::analysis) struct Costs {
    machine: MachineCosts,
    /// The machine of each core.
    nodes: Vec<u16>,
    /// The most cores on one machine, and the fewest.
    widest: usize,
    narrowest: usize,
    latency: f64,
    /// Whether the network has a solver of flows, which rules out loans and overlapping windows.
    has_flows: bool,
}

impl Costs {
    pub fn new(machine: MachineCosts, packing: &Packing, has_flows: bool) -> Self {
        Self {
            machine,
            nodes: (0..).zip(&packing.cores).flat_map(|(node, &cores)| std::iter::repeat_n(node, cores)).collect(),
            widest: packing.cores.iter().copied().max().unwrap_or(1),
            narrowest: packing.cores.iter().copied().min().unwrap_or(1),
            latency: packing.latency.as_nanos() as f64,
            has_flows,
        }
    }

    pub fn cores(&self) -> usize {
        self.nodes.len()
    }

    pub fn may_gather(&self) -> bool {
        self.widest == self.cores()
    }

    pub fn may_lend(&self) -> bool {
        self.may_gather() && !self.has_flows && self.cores() > 1
    }

    pub fn may_overlap(&self) -> bool {
        self.may_lend()
    }

    /// The time from the last arrival at a barrier until all cores go on. Beyond a few cores they count their arrivals, one
    /// after another, and the measured barrier is two such transfers.
    pub fn barrier(&self) -> f64 {
        let counting: f64 = if self.widest > FEW { self.widest as f64 / 8.0 } else { 0.0 };
        let on_machine: f64 = if self.widest > 1 { self.machine.barrier * (1.0 + counting) } else { 0.0 };
        on_machine + if self.may_gather() { 0.0 } else { self.latency }
    }

    /// What each core spends on a window, beside its events.
    pub fn per_window(&self) -> f64 {
        PER_WINDOW + PER_FRAME * (self.cores() - self.narrowest) as f64
    }

    /// What each of two cores spends on an event between them.
    #[inline]
    pub fn message(&self, from: usize, to: usize) -> f64 {
        let transfer: f64 = if self.nodes[from] == self.nodes[to] { self.machine.message } else { PER_SERIALISED };
        (PER_MESSAGE + transfer) / 2.0
    }

    /// The time of an event of this `cost`, while other cores work too.
    #[inline]
    pub fn beside_others(&self, cost: f32) -> f64 {
        let crowding: f64 = if self.widest > 1 { self.machine.crowding } else { 1.0 };
        (f64::from(cost) + PER_SPREAD_EVENT) * crowding * JITTER
    }

    /// What a lender spends on a window with loans, beside its events.
    pub fn per_lending(&self) -> f64 {
        PER_LENDING + 2.0 * self.machine.barrier
    }

    /// What a lender spends on sending one event away and taking its outputs back.
    pub fn per_packed(&self) -> f64 {
        PER_PACKED + 2.0 * self.machine.message
    }
}
