//! What the queue sorts and moves in place of an event.

use super::store::EventId;

/// Two words, so that it travels in registers.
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

    /// The slot of the target, looked up when the event was queued. It lets both be fetched early.
    #[inline]
    pub fn slot(self) -> u32 {
        (self.id_and_slot >> 32) as u32
    }
}
