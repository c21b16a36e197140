//! Events and entity states, without a core.

#![allow(unsafe_code)]

use serde::{Deserialize, Serialize};

use super::entity::{Entity, EntityProxy, Proxy};
use super::event::{Event, Key, Kind};
use super::registry::{self, Resume, Revive};
use super::route::{Direct, Route};
use super::state::{Access, State};
use crate::value::Payload;
use crate::wire::Portable;
use crate::{EntityId, Time};

#[derive(Serialize, Deserialize)]
struct Counter(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct CounterProxy(EntityId);

impl Entity for Counter {
    type Proxy = CounterProxy;
    const NAME: &'static str = "Counter";
    type OwnDelay = ();
    type OwnWait = ();
    type OwnWaitUntil = ();
    type OwnProxy = ();
}

impl EntityProxy for CounterProxy {
    type Entity = Counter;
}

impl Proxy for CounterProxy {
    type With<Mode> = Route<Mode>;
    const __GES_NAME: &'static str = "CounterProxy";

    fn __ges_with<Mode>(route: Route<Mode>) -> Route<Mode> {
        route
    }

    fn __ges_new(route: Route<Direct>) -> Self {
        Self(route.target())
    }

    fn id(self) -> EntityId {
        self.0
    }
}

const TARGET: EntityId = EntityId::from_u64(4);

fn key(nanos: u64, generation: u32, sender: u64, counter: u64) -> Key {
    Key { time: Time::from_nanos(nanos), generation, sender: EntityId::from_u64(sender), counter }
}

/// A spent event with a key, in a process whose methods have their indices.
fn unfilled() -> Event {
    assert!(!registry::rows().is_empty());
    let mut event = Event::spent();
    event.time = Time::from_nanos(100);
    event.generation = 1;
    event.sender = EntityId::from_u64(2);
    event.counter = 3;
    event
}

#[test]
fn keys_sort_by_time_then_generation_then_sender_then_counter() {
    assert!([key(1, 9, 9, 9), key(2, 0, 9, 9), key(2, 1, 1, 9), key(2, 1, 2, 0), key(2, 1, 2, 1)].is_sorted());
}

#[test]
fn reordered_ties_keep_set_up_first_and_let_either_sender_win() {
    let first_wins = |seed| key(5, 0, 1, 0).reordered(Some(seed)) < key(5, 0, 2, 0).reordered(Some(seed));
    assert!((0..64).any(first_wins) && !(0..64).all(first_wins));
    assert!((0..64).all(|seed| key(5, 0, 0, 7).reordered(Some(seed)) == key(5, 0, 0, 7)));
}

#[test]
fn an_event_crosses_the_wire_whole_or_not_at_all() {
    let mut event = unfilled();
    event.set_reply::<Resume>(TARGET, 77, Payload::new(300_u32));
    event.set_networked(true);
    let mut bytes = Vec::new();
    event.write(&mut bytes).unwrap();

    let mut copy = Event::read(&mut &bytes[..]).unwrap();
    assert_eq!((copy.key(), copy.target(), copy.token()), (key(100, 1, 2, 3), TARGET, Some(77)));
    assert!(copy.is_networked() && !copy.is_broken() && !copy.is_dropped());
    assert!(copy.take::<u32>().is_none());
    assert_eq!(copy.take::<Payload>().unwrap().open::<u32>(), Ok(300));
    assert_eq!(copy.kind(), Kind::Spent);
    assert!((0..bytes.len()).all(|length| Event::read(&mut &bytes[..length]).is_err()));
}

#[test]
fn a_journalled_call_keeps_its_key_and_its_token() {
    for token in [None, Some(9)] {
        let mut event = unfilled();
        event.set_call::<Revive>(Kind::Restart, TARGET, token, ());
        let mut bytes = Vec::new();
        event.encode(&mut bytes).unwrap();
        let mut rest = &bytes[..];
        let copy = Event::decode(TARGET, &mut rest).unwrap();
        assert_eq!((copy.key(), copy.kind(), copy.token()), (key(100, 1, 2, 3), Kind::Restart, token));
        assert!(rest.is_empty());
    }
}

#[test]
fn an_entity_admits_one_writer_or_many_readers() {
    let mut state = State::new(Counter(0));
    let admitted = |state: &State| [Access::Shared, Access::Exclusive].map(|access| state.admits(access));
    for (access, holders, while_held) in [(Access::Shared, 2, [true, false]), (Access::Exclusive, 1, [false, false])] {
        for _ in 0..holders {
            state.enter(access);
        }
        for _ in 0..holders {
            assert_eq!(admitted(&state), while_held);
            assert!(state.get::<Counter>().is_none());
            // SAFETY: this holder has entered with this access, and has no loan out.
            unsafe { state.leave(access) };
        }
        assert_eq!(admitted(&state), [true, true]);
    }
}

#[test]
fn a_lent_entity_moves_for_another_writer_and_comes_back_changed() {
    let mut state = State::new(Counter(1));
    let first = state.enter(Access::Exclusive).cast::<Counter>();
    // SAFETY: each pointer is used only while its holder has the entity, and the loan goes back to its own state.
    unsafe {
        let loan = state.lend(first).unwrap();
        let mut second = state.enter(Access::Exclusive).cast::<Counter>();
        assert_ne!(second, first);
        second.as_mut().0 += 10;
        state.leave(Access::Exclusive);
        state.reclaim(loan);
        assert_eq!(first.as_ref().0, 11);
        state.leave(Access::Exclusive);
    }
    assert!(state.is(first.as_ptr()));
}
