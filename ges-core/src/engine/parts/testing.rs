//! Small values for the unit tests of the parts.

use super::slot::Slot;
use crate::engine::data::nobody::Nobody;
use crate::types::event::{Event, Key, Kind};
use crate::types::method::Signature;
use crate::types::registry::{self, Crash};
use crate::types::state::State;
use crate::{EntityId, Time};

pub(crate) fn id(number: u64) -> EntityId {
    EntityId::from_u64(number)
}

pub(crate) fn time(nanos: u64) -> Time {
    Time::from_nanos(nanos)
}

pub(crate) fn key(nanos: u64) -> Key {
    Key::first_at(time(nanos))
}

pub(crate) fn slot(number: u64) -> Slot {
    Slot::new(id(number), State::new(Nobody), 0)
}

/// An event with no value, from entity 1 to entity 2.
pub(crate) fn event(kind: Kind, nanos: u64, counter: u64) -> Event {
    // The methods get their rows when the registry is built.
    registry::rows();
    let mut event = Event::spent();
    if kind <= Kind::Timer {
        event.set_call::<Crash>(kind, id(2), None, ());
    } else {
        event.set_empty(kind, Crash::registered().index(), id(2));
    }
    event.time = time(nanos);
    event.sender = id(1);
    event.counter = counter;
    event
}
