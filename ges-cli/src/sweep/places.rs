//! Where the runs of a sweep are done.

use ges_core::Result;

use super::grid::Key;
use super::slots::{Done, Slots};

/// The cores of this machine or of the ranks, or the workers of a pool of machines.
pub(super) trait Places {
    /// The number of runs that can be under way at once.
    fn count(&self) -> usize;

    /// Whether a further run can be started.
    fn has_room(&self) -> bool;

    fn start(&mut self, key: Key, flags: Vec<String>) -> Result<()>;

    /// Waits for a run to end, while so many are `left`. After `None`, there may be room for more.
    fn finished(&mut self, left: usize) -> Result<Option<Done>>;

    fn dismiss(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

impl Places for Slots {
    fn count(&self) -> usize {
        Self::count(self)
    }

    fn has_room(&self) -> bool {
        self.free() > 0
    }

    fn start(&mut self, key: Key, flags: Vec<String>) -> Result<()> {
        Self::start(self, key, flags)
    }

    fn finished(&mut self, _: usize) -> Result<Option<Done>> {
        Self::finished(self).map(Some)
    }

    fn dismiss(self: Box<Self>) -> Result<()> {
        Self::dismiss(*self)
    }
}
