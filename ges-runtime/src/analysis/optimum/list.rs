//! List scheduling: a free core takes the ready task with the longest tail.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::problem::Task;
use crate::analysis::findings::Slot;

/// The buffers of a list schedule, which are kept from one piece to the next.
#[derive(Default)]
pub(super) struct ListScheduler {
    /// For each position, the number of unfinished tasks with that reach.
    reaching: Vec<u32>,
    /// Whether each task waits for the one before it in its group.
    waits_for_group: Vec<bool>,
    /// The ready tasks, each as its tail in the high half and its position in the low one.
    ready: BinaryHeap<u64>,
    /// The running tasks, each with its end and its core.
    running: BinaryHeap<Reverse<(u64, u32, u32)>>,
    /// The cores that have run a task and are free again.
    free: Vec<u32>,
}

impl ListScheduler {
    /// Schedules a piece on so many `cores`, and returns the time that it takes. This replaces the `slots`.
    pub fn run(&mut self, piece: &[Task], cores: usize, slots: &mut Vec<Slot>) -> f64 {
        slots.clear();
        if let [only] = piece {
            slots.push(Slot { event: 0, core: 0, start: 0.0 });
            return only.cost;
        }
        self.prepare(piece);
        let mut now: f64 = 0.0;
        // The tasks before this position wait for no task of another group.
        let mut released: usize = 0;
        loop {
            while released < piece.len() && self.reaching[released] == 0 {
                if !self.waits_for_group[released] {
                    self.make_ready(piece, released);
                }
                released += 1;
            }
            while self.running.len() < cores
                && let Some(best) = self.ready.pop()
            {
                let task: u32 = !(best as u32);
                let core: u32 = self.free.pop().unwrap_or(self.running.len() as u32);
                slots.push(Slot { event: task as usize, core: core as usize, start: now });
                // The bits of positive floats are in the order of their values.
                self.running.push(Reverse(((now + piece[task as usize].cost).to_bits(), task, core)));
            }
            let Some(Reverse((end, task, core))) = self.running.pop() else { return now };
            now = f64::from_bits(end);
            self.free.push(core);
            let Task { reach, next_of_group, .. } = piece[task as usize];
            self.reaching[reach as usize] -= 1;
            if let Some(waits) = self.waits_for_group.get_mut(next_of_group as usize) {
                *waits = false;
                if (next_of_group as usize) < released {
                    self.make_ready(piece, next_of_group as usize);
                }
            }
        }
    }

    fn prepare(&mut self, piece: &[Task]) {
        self.free.clear();
        self.reaching.clear();
        self.reaching.resize(piece.len() + 1, 0);
        self.waits_for_group.clear();
        self.waits_for_group.resize(piece.len(), false);
        for task in piece {
            self.reaching[task.reach as usize] += 1;
            if let Some(waits) = self.waits_for_group.get_mut(task.next_of_group as usize) {
                *waits = true;
            }
        }
    }

    #[inline]
    fn make_ready(&mut self, piece: &[Task], task: usize) {
        self.ready.push(u64::from((piece[task].tail as f32).to_bits()) << 32 | u64::from(!(task as u32)));
    }
}
