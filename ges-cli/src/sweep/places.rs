//! Where the runs of a sweep are done.

use ges_core::Result;

use super::grid::Key;
use super::queue::Queue;
use super::slots::{Done, Slots};

pub(super) enum Places<'a> {
    /// The cores of this machine, or of the ranks.
    Slots(Slots),
    /// The workers of a pool of machines.
    Queue(Queue<'a>),
}

impl Places<'_> {
    /// The number of runs that can be under way at once.
    pub fn count(&self) -> usize {
        match self {
            Self::Slots(slots) => slots.count(),
            Self::Queue(queue) => queue.workers(),
        }
    }

    /// Whether a further run can be started.
    pub fn has_room(&self) -> bool {
        match self {
            Self::Slots(slots) => slots.free() > 0,
            Self::Queue(queue) => queue.free() > 0,
        }
    }

    pub fn start(&mut self, key: Key, flags: Vec<String>) -> Result<()> {
        match self {
            Self::Slots(slots) => slots.start(key, flags)?,
            Self::Queue(queue) => queue.start(key, flags),
        }
        Ok(())
    }

    /// Waits for a run to end, while so many are `left`. After `None`, there may be room for more.
    pub fn finished(&mut self, left: usize) -> Result<Option<Done>> {
        match self {
            Self::Slots(slots) => slots.finished().map(Some),
            Self::Queue(queue) => queue.finished(left),
        }
    }

    pub fn dismiss(self) -> Result<()> {
        match self {
            Self::Slots(slots) => slots.dismiss(),
            Self::Queue(_) => Ok(()),
        }
    }
}
