//! The queue against an ordered set, under every spread of times that it has a path for.

use std::collections::BTreeSet;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::EntityId;

type Delays = fn(&mut Xoshiro256PlusPlus) -> u64;

fn check(seed: u64, delays: Delays) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (mut queue, mut expected) = (Queue::new(None), BTreeSet::new());
    let mut last = Key::first_at(Time::ZERO);
    let mut counter = 0;
    for _ in 0..1500 {
        let burst = if rng.random_ratio(1, 100) { 2000 } else { rng.random_range(0..8) };
        for _ in 0..burst {
            let delay = delays(&mut rng);
            let sender = EntityId::from_u64(rng.random_range(0..40));
            let (id, event) = queue.store.allocate();
            event.set_empty(Kind::Wake, 0, EntityId::from_u64(rng.random_range(0..3)));
            event.time = Time::from_nanos(last.time.as_nanos() + delay);
            event.generation = if delay == 0 { last.generation + rng.random_range(1..3) } else { 0 };
            event.sender = if rng.random_ratio(1, 5) { sender.derive(0) } else { sender };
            counter += 1;
            event.counter = counter ^ 0x55;
            expected.insert((event.key(), event.target));
            let time = event.time;
            queue.push(id, time, 0, last.time);
        }
        if rng.random_ratio(1, 100) {
            let target = EntityId::from_u64(rng.random_range(0..3));
            let ids: Vec<_> =
                queue.store.iter().filter(|(_, event)| event.target != target).map(|(id, _)| id).collect();
            let taken: BTreeSet<_> = ids.into_iter().map(|id| queue.cancel(id).key()).collect();
            let wanted = expected.extract_if(.., |item| item.1 != target).map(|item| item.0).collect();
            assert_eq!(taken, wanted);
        }
        let bound = if rng.random() { Time::MAX } else { Time::from_nanos(last.time.as_nanos() + delays(&mut rng)) };
        for _ in 0..if rng.random_ratio(1, 50) { 1500 } else { 4 } {
            assert_eq!(queue.len(), expected.len());
            let next = expected.first().map_or(Time::MAX, |item| item.0.time);
            assert!(queue.next_time() == next || queue.cancelled > 0 && queue.next_time() < next && next < Time::MAX);
            let first = expected.first().map(|item| item.0).filter(|key| key.time < bound);
            assert_eq!(queue.pop_before(bound).map(|entry| queue.store.remove(entry.id()).key()), first, "seed {seed}");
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
