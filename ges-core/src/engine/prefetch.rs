//! Asks the processor for what the coming events will touch.
//!
//! The sorted run of the queue says which those are. An event leads to a slot, a slot to a state and a task, and a task
//! to a stack, so there are three stages, each a batch ahead of the next. In batches, the misses overlap: a stack
//! above all, which has a page to itself, costs a walk of the page tables.

use std::ops::Range;

use super::Core;
use super::tasks::{NO_TASK, Task};
use crate::memory::prefetch;

const BATCH: usize = 8;
/// Up to this many slots, or stacks, stay in the cache by themselves.
const FEW_SLOTS: u32 = 2048;
const FEW_STACKS: usize = 256;

impl Core {
    /// Called for every event, after it was taken from the queue.
    #[inline(always)]
    pub(super) fn prefetch(&self) {
        if self.queue.taken() % BATCH == 1 {
            self.prefetch_batch();
        }
    }

    #[inline(never)]
    fn prefetch_batch(&self) {
        // At the start of a run, each stage has some catching up to do.
        let turns = |stage: usize| if self.queue.taken() == 1 { 0 } else { stage * BATCH }..(stage + 1) * BATCH;
        for entry in self.queue.upcoming(turns(3)) {
            prefetch(self.queue.store.address(entry.id()));
            prefetch(self.slots.address(entry.slot()));
        }
        if let Some(journals) = &self.journals {
            self.queue.upcoming(turns(3)).iter().for_each(|entry| journals.prefetch_head(entry.slot()));
            self.queue.upcoming(turns(2)).iter().for_each(|entry| journals.prefetch_tail(entry.slot()));
        }
        let slots =
            |turns: Range<usize>| self.queue.upcoming(turns).iter().filter_map(|entry| self.slots.get(entry.slot()));
        let many_stacks = self.tasks.len() > FEW_STACKS;
        if many_stacks || self.slots.end() > FEW_SLOTS {
            for slot in slots(turns(2)) {
                // Small values are not aligned to cache lines, so most of them lie in two.
                prefetch(slot.state.address());
                prefetch(slot.state.address().wrapping_add(47));
                if slot.sleeper != NO_TASK {
                    self.tasks.prefetch_record(slot.sleeper);
                }
            }
        }
        if many_stacks {
            let tasks = || slots(turns(1)).filter_map(|slot| self.tasks.get(slot.sleeper));
            tasks().for_each(Task::prefetch_base);
            tasks().for_each(Task::prefetch_frames);
        }
    }
}
