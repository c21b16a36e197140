//! The queue against an ordered set, under every spread of times that it has a path for.

use std::collections::BTreeSet;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::EntityId;
use crate::engine::setup::tests::any_method;

type Delays = fn(&mut Xoshiro256PlusPlus) -> u64;

fn check(seed: u64, delays: Delays) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (mut queue, mut expected) = (Queue::new(), BTreeSet::new());
    let mut last = Key::first_at(Time::ZERO);
    let mut counter = 0;
    for _ in 0..1500 {
        let burst = if rng.random_ratio(1, 100) { 2000 } else { rng.random_range(0..8) };
        for _ in 0..burst {
            let delay = delays(&mut rng);
            let sender = EntityId::numbered(rng.random_range(0..40));
            let mut event = Event::wake(EntityId::numbered(rng.random_range(0..10)), any_method());
            event.time = Time::from_nanos(last.time.as_nanos() + delay);
            event.generation = if delay == 0 { last.generation + rng.random_range(1..3) } else { 0 };
            event.sender = if rng.random_ratio(1, 5) { sender.derive(0) } else { sender };
            counter += 1;
            event.counter = counter ^ 0x55;
            expected.insert((event.key(), event.target));
            queue.push(event);
        }
        if rng.random_ratio(1, 100) {
            let target = EntityId::numbered(rng.random_range(0..10));
            let taken: BTreeSet<_> = queue.extract(|event| event.target == target).iter().map(Event::key).collect();
            let wanted = expected.extract_if(.., |item| item.1 == target).map(|item| item.0).collect();
            assert_eq!(taken, wanted);
        }
        let bound = if rng.random() { Time::MAX } else { Time::from_nanos(last.time.as_nanos() + delays(&mut rng)) };
        for _ in 0..if rng.random_ratio(1, 50) { 1500 } else { 4 } {
            assert_eq!(queue.len(), expected.len());
            assert_eq!(queue.next_time(), expected.first().map_or(Time::MAX, |item| item.0.time));
            let first = expected.first().map(|item| item.0).filter(|key| key.time < bound);
            assert_eq!(queue.pop_before(bound).map(|event| event.key()), first, "seed {seed}");
            let Some(first) = first else { break };
            expected.pop_first();
            last = first;
        }
    }
}

#[test]
fn pops_in_key_order_for_any_spread_of_times() {
    let spreads: [Delays; 6] = [
        |_| 0,
        |_| 1_000_000,
        |rng| rng.random_range(0..3),
        |rng| rng.random_range(1_000_000_000..3_000_000_000),
        |rng| {
            let bits = rng.random_range(0..50);
            rng.random_range(0..1 << bits)
        },
        |rng| if rng.random_ratio(1, 500) { rng.random_range(1 << 40..1 << 41) } else { rng.random_range(0..100_000) },
    ];
    for delays in spreads {
        (0..6).for_each(|seed| check(seed, delays));
    }
}
