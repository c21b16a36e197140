//! Asks the processor for the memory that the coming events will touch.
//!
//! The sorted run of the queue says which events those are. An event leads to a slot, a slot to a state and a task, and a
//! task to a stack. So there are three stages, each one batch ahead of the next. In batches the cache misses overlap,
//! which matters most for stacks: each has a page to itself, and costs a walk of the page tables.

use std::ops::Range;

use super::core::Core;
use super::parts::ids::{NO_TASK, SlotId};
use super::parts::tasks::Task;
use crate::memory::prefetch;

const BATCH: usize = 8;
/// Up to this many entities stay in the cache by themselves.
const FEW_ENTITIES: usize = 2048;
/// Up to this many journals stay in the cache by themselves.
const FEW_JOURNALS: SlotId = 256;
/// Up to this many stacks stay in the cache by themselves.
const FEW_STACKS: usize = 256;

impl Core {
    /// This is called for every event, after the event was taken from the queue.
    #[inline(always)]
    pub(super) fn prefetch(&self) {
        if self.events.taken() % BATCH == 1 {
            self.prefetch_batch();
        }
    }

    #[inline(never)]
    fn prefetch_batch(&self) {
        // At the start of a sorted run, each stage also covers the events before its batch.
        let turns = |stage: usize| if self.events.taken() == 1 { 0 } else { stage * BATCH }..(stage + 1) * BATCH;
        for entry in self.events.upcoming(turns(3)) {
            prefetch(self.events.address(entry.id()));
            prefetch(self.entities.address(entry.slot()));
        }
        if self.journals.is_some() && self.entities.end() > FEW_JOURNALS {
            self.prefetch_journals(turns(3), turns(2));
        }
        let slots = |turns: Range<usize>| {
            self.events.upcoming(turns).iter().filter_map(|entry| self.entities.get(entry.slot()))
        };
        let has_many_stacks: bool = self.tasks.len() > FEW_STACKS;
        if has_many_stacks || self.entities.len() > FEW_ENTITIES {
            for slot in slots(turns(2)) {
                // Small values are not aligned to cache lines, so most of them lie in two.
                prefetch(slot.state.address());
                prefetch(slot.state.address().wrapping_add(47));
                if slot.sleeper != NO_TASK {
                    self.tasks.prefetch_record(slot.sleeper);
                }
            }
        }
        if has_many_stacks {
            let mut tasks: [Option<&Task>; 2 * BATCH] = [None; 2 * BATCH];
            let suspended = slots(turns(1)).filter_map(|slot| self.tasks.get(slot.sleeper));
            for (place, task) in tasks.iter_mut().zip(suspended) {
                task.prefetch_base();
                *place = Some(task);
            }
            tasks.iter().map_while(|task| *task).for_each(Task::prefetch_frames);
        }
    }

    /// Prefetches the records of the journals for the events in the `far` turns, and their ends for those in the `near` ones.
    #[inline(never)]
    fn prefetch_journals(&self, far: Range<usize>, near: Range<usize>) {
        if self.is_speculating() {
            self.events
                .upcoming(far.clone())
                .iter()
                .for_each(|entry| self.speculation.history().prefetch(entry.slot()));
        }
        if let Some(journals) = self.journals.as_ref().filter(|journals| journals.any_opened()) {
            self.events.upcoming(far).iter().for_each(|entry| journals.prefetch_head(entry.slot()));
            self.events.upcoming(near).iter().for_each(|entry| journals.prefetch_tail(entry.slot()));
        }
    }
}
