//! Tells the user of journals that keep growing, and drops them when they exceed the budget.

use super::core::Core;
use super::parts::ids::{SlotId, TaskId};
use super::parts::journal::Journal;
use super::parts::segments::Segments;
use super::parts::tasks::Task;
use crate::types::state::Access;

/// A journal that has outgrown its snapshots gets a warning from this size on.
const LARGE_JOURNAL: usize = 4 << 20;
/// It gets one from this size on if the journals of its core have used a quarter of their budget.
const NOTABLE_JOURNAL: usize = 16 << 10;
/// The remedy for a process that never begins anew.
const MARK: &str =
    "make its loop a statement of a `#[process]` and mark it `#[safe_point]`, or start the method with `every`";

impl Core {
    /// Warns if the current entity's journal, which has just doubled, is far larger than a few generations would be.
    #[cold]
    pub(super) fn check_growth(&mut self) {
        let at: SlotId = self.run.slot();
        let tasks: usize = self.entities[at].suspended();
        let least: usize = if self.journals().is_short_of_budget() { NOTABLE_JOURNAL } else { LARGE_JOURNAL };
        let journal: &Journal = self.journals().get(at);
        if journal.len() < least.max(journal.snapshot_len().saturating_mul(16 * (tasks + 1))) {
            return;
        }
        if let Some((task, remedy)) = self.cause_of_growth(at) {
            self.warn(format!(
                "{task} keeps the journal of its entity growing, so that each move, rollback and checkpoint costs more \
                 than the last; {remedy}"
            ));
        }
    }

    /// Drops the largest journals, with a warning. Their entities cannot move before their next safe point.
    #[cold]
    pub(super) fn drop_largest_journals(&mut self) {
        for at in self.journals().largest() {
            if let Some((task, remedy)) = self.cause_of_growth(at) {
                self.warn(format!(
                    "{task} has made the journal of its entity outgrow `Config::journal_budget`, so the entity can neither \
                     move, nor be in a checkpoint, nor run optimistically until no call is suspended in it; {remedy}"
                ));
            }
            self.journals().take(at);
        }
    }

    /// The suspended task that most likely keeps the journal of an entity from being cut.
    pub(super) fn blamed_task(&self, at: SlotId) -> Option<TaskId> {
        let tasks: Vec<TaskId> = self.sleepers(at);
        let unbounded = self.journals.as_ref().and_then(|all| all.get(at).segments()).and_then(Segments::unbounded);
        let find = |fits: &dyn Fn(&Task) -> bool| tasks.iter().copied().find(|&id| fits(&self.tasks[id]));
        find(&|task| Some(task.serves) == unbounded).or_else(|| find(&Task::holds_entity)).or(tasks.first().copied())
    }

    /// Names the [blamed task](Self::blamed_task) and the line where it is suspended, and gives the remedy.
    fn cause_of_growth(&self, at: SlotId) -> Option<(String, String)> {
        let id: TaskId = self.blamed_task(at)?;
        let task: &Task = &self.tasks[id];
        let cause = format!("`{:?}`, which is suspended at {}:{},", task.handler(), task.line.file(), task.line.line());
        Some((cause, self.remedy_for_growth(id)))
    }

    /// What would keep a suspended task from making the journal of its entity grow.
    pub(super) fn remedy_for_growth(&self, id: TaskId) -> String {
        let task: &Task = &self.tasks[id];
        let slot = &self.entities[task.slot()];
        let has_several_tasks: bool = slot.suspended() > 1;
        match slot.state.ty().profile().hazards.first() {
            Some(hazard) if has_several_tasks => format!("{}; {}", hazard.description(), hazard.remedy()),
            _ if has_several_tasks && task.handler().access == Access::Shared => {
                "let that method take `&mut self`, and wait with `self.delay` or `self.wait`".to_owned()
            }
            _ if has_several_tasks && slot.extra.as_ref().is_some_and(|extra| extra.links.any_pinned()) => {
                "do not wait for `Queue::put`, or for an item that holds a `Semaphore` or a `Queue`; use `try_push` or \
                 `try_pop`, and a `Semaphore` to wait for"
                    .to_owned()
            }
            _ if has_several_tasks && task.holds_entity() => {
                format!("wait with `self.delay` or `self.wait`, and {MARK}")
            }
            _ if task.wait.watches => {
                "each event checks its condition again, so let it wait for a `Queue` or a `suspension` instead"
                    .to_owned()
            }
            _ => MARK.to_owned(),
        }
    }
}
