//! Small values for the unit tests of the parts.

use super::slot::Slot;
use crate::engine::data::nobody::Nobody;
use crate::engine::data::settings::{Limits, NetworkSettings, Settings};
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

/// The settings of a run on one core, with no network.
pub(crate) fn settings() -> Settings {
    Settings {
        cores: 1,
        pool_workers: None,
        ranks: crate::engine::data::rank_map::RankMap::alone(1),
        seed: 0,
        ties: None,
        network: NetworkSettings::default(),
        lookahead: std::time::Duration::ZERO,
        warm_up: Time::ZERO,
        logging: false,
        limits: Limits {
            stack_size: 64 << 10,
            zero_delay_events: 100,
            journal_budget: 1 << 20,
            eager_snapshots: false,
        },
        journals: false,
        keeps_addresses: false,
        load_reports: false,
        transcript: None,
        trace: None,
    }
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
