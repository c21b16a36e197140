//! Tests on real threads. `tests/loom` has those that go through all interleavings.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::barrier::{self, FEW, Note};
use super::exchange;
use super::sleepers::AtomicSet;

const LIMIT: Duration = Duration::from_secs(60);

fn add(first: Note, second: Note) -> Note {
    std::array::from_fn(|at| first[at] + second[at])
}

#[test]
fn nobody_passes_before_all_have_arrived_even_if_the_others_fell_asleep() {
    for few in [5, 1] {
        let count = Arc::new(AtomicU64::new(0));
        let (done, results) = mpsc::channel();
        for (party, mut waiter) in (0..).zip(barrier::new(5, few, add)) {
            let count = Arc::clone(&count);
            let done = done.clone();
            std::thread::spawn(move || {
                let in_step = (1..=300).all(|round| {
                    if round % 50 == party {
                        std::thread::sleep(Duration::from_millis(10));
                    }
                    count.fetch_add(1, SeqCst);
                    waiter.arrive([1 << party, round, 0, 0, 0, 0, 0]);
                    waiter.wait() == Some([31, 5 * round, 0, 0, 0, 0, 0]) && count.load(SeqCst) >= 5 * round
                });
                done.send(in_step).unwrap();
            });
        }
        for _ in 0..5 {
            assert_eq!(results.recv_timeout(LIMIT), Ok(true));
        }
    }
}

#[test]
fn one_thread_can_take_all_parties_through_the_barriers_at_a_constant_cost_for_each() {
    for parties in [1, 2, 8, 64, 1024] {
        let mut waiters = barrier::new(parties, FEW, add);
        for waiter in &mut waiters {
            waiter.arrive([0; 7]);
        }
        for round in 0..10 {
            for waiter in &mut waiters {
                assert_eq!(waiter.wait(), Some([round * parties as u64; 7]));
                waiter.arrive([round + 1; 7]);
            }
        }
        let operations: u64 = waiters.iter().map(|waiter| waiter.operations).sum();
        assert!(operations <= 11 * 5 * parties as u64, "{operations} for {parties}");
    }
}

#[test]
fn a_party_that_is_gone_releases_the_others() {
    let mut waiters = barrier::new(2, FEW, add);
    let (done, result) = mpsc::channel();
    let mut waiter = waiters.remove(0);
    waiter.arrive([0; 7]);
    std::thread::spawn(move || done.send(waiter.wait().is_some()));
    std::thread::sleep(Duration::from_millis(20));
    drop(waiters);
    assert_eq!(result.recv_timeout(LIMIT), Ok(false));
}

#[test]
fn a_search_of_a_set_begins_at_its_start_and_wraps_around() {
    let set = AtomicSet::new(130);
    assert_eq!(set.next_from(7), None);
    for number in [3, 9, 129] {
        set.insert(number);
    }
    assert_eq!([0, 4, 9, 10, 64, 129].map(|start| set.next_from(start)), [3, 9, 9, 3, 129, 129].map(Some));
}

#[test]
fn a_worker_takes_the_offers_that_prefer_it_first() {
    let mut traders = exchange::new::<char, ()>(3);
    for (preferred, offer) in [(0, 'a'), (2, 'b'), (1, 'c'), (2, 'd')] {
        traders[0].offer(preferred, offer, true);
    }
    assert_eq!(String::from_iter(std::iter::from_fn(|| traders[2].take())), "bdac");
}

#[test]
fn a_worker_is_idle_from_its_finish_to_the_end_of_the_round() {
    let mut traders = exchange::new::<(), ()>(2);
    for _ in 0..3 {
        assert!(!traders[0].is_anyone_idle());
        traders[1].finish();
        assert!(traders[0].is_anyone_idle());
        traders[0].finish();
        assert_eq!(traders[1].next_offer(true), None);
    }
}
