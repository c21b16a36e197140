//! What the queue sorts and moves in place of an event.

use super::store::EventId;

/// The time of a queued event, its id and the slot of its target. It is two words long, so that it is passed in
/// registers.
#[derive(Clone, Copy, Default)]
pub(crate) struct Entry {
    pub(super) time: u64,
    pub(super) id_and_slot: u64,
}

impl Entry {
    #[inline]
    pub fn id(self) -> EventId {
        EventId(self.id_and_slot as u32)
    }

    /// The slot of the target, as it was looked up when the event was queued. It lets the core prefetch the slot
    /// together with the event.
    #[inline]
    pub fn slot(self) -> u32 {
        (self.id_and_slot >> 32) as u32
    }
}
