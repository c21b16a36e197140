//! All that it takes to run a call again, for an idle entity that can be [copied](crate::types::state_copy).

use rand::SeedableRng;
use rand_xoshiro::Xoroshiro128PlusPlus;

use super::slot::Slot;
use crate::types::event::{Event, Kind};
use crate::types::state_copy::StateCopy;

/// A call, and its entity as that was before the call.
pub(crate) struct CallCopy {
    /// The call is spent unless its arguments are `Copy`.
    call: Event,
    rng: Xoroshiro128PlusPlus,
    counter: u64,
    state: StateCopy,
}

const _: () = assert!(size_of::<CallCopy>() == 256);

impl CallCopy {
    pub fn empty() -> Self {
        Self {
            call: Event::spent(),
            rng: Xoroshiro128PlusPlus::seed_from_u64(1),
            counter: 0,
            state: StateCopy::empty(),
        }
    }

    /// Copies a call and the entity in `slot`, which [can be copied](Slot::can_be_copied). Returns false if the call
    /// could not be copied, and so must be serialised.
    #[inline(always)]
    pub fn fill(&mut self, slot: &Slot, call: &Event) -> bool {
        self.rng = slot.rng.clone();
        self.counter = slot.counter;
        self.state.fill(&slot.state);
        self.call.copy_from(call)
    }

    /// The call, if it could be copied.
    pub fn call(&self) -> Option<Event> {
        let mut call = Event::spent();
        call.copy_from(&self.call);
        (call.kind() != Kind::Spent).then_some(call)
    }

    /// A slot with the entity as it was before the call.
    pub fn to_slot(&self) -> Slot {
        Slot::with_stream(self.state.to_state(), self.rng.clone(), self.counter)
    }
}
