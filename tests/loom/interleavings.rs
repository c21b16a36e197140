//! Runs the runtime's own barrier and exchange under `loom`, which tries every order of their operations and every value
//! that a load may return. A lost wake-up or a lost offer shows as a deadlock.
//!
//! `GES_PREEMPTIONS` sets how often one run of three threads may switch away from one that could go on. The
//! default is 2, and a run of two threads may do so once more.

#![allow(dead_code, reason = "the runtime uses more of its modules than these tests do")]

#[path = "../../ges-runtime/src/sync/barrier.rs"]
mod barrier;
#[path = "../../ges-runtime/src/sync/exchange.rs"]
mod exchange;
mod primitives;
#[path = "../../ges-runtime/src/sync/sleepers.rs"]
mod sleepers;

use barrier::{Note, Waiter};
use exchange::{Arrival, Trader};

/// Gives each of the handles that `make` returns a thread, which calls `run` with its number. Handles are dropped only at
/// the end, since that would release the other threads.
fn check<H: Send + 'static>(threads: usize, make: fn(usize) -> Vec<H>, run: fn(usize, &mut H)) {
    let mut model = loom::model::Builder::new();
    let bound = std::env::var("GES_PREEMPTIONS").map_or(2, |bound| bound.parse().unwrap());
    model.preemption_bound = Some(if threads == 2 { bound + 1 } else { bound });
    model.check(move || {
        let mut handles = make(threads).into_iter().enumerate();
        let (_, mut first) = handles.next().unwrap();
        let start = |(index, mut handle)| {
            loom::thread::spawn(move || {
                run(index, &mut handle);
                handle
            })
        };
        let threads = Vec::from_iter(handles.map(start));
        run(0, &mut first);
        drop(Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap())));
    });
}

fn add(first: Note, second: Note) -> Note {
    std::array::from_fn(|at| first[at] + second[at])
}

fn pass_barriers<const PARTIES: u64, const BARRIERS: u64>(party: usize, waiter: &mut Waiter) {
    for barrier in 1..=BARRIERS {
        waiter.arrive([barrier << party; 7]);
        assert_eq!(waiter.wait(), Some([barrier * ((1 << PARTIES) - 1); 7]));
    }
}

#[test]
fn parties_that_read_all_notes_get_those_of_their_own_barrier() {
    check(2, |parties| barrier::new(parties, barrier::FEW, add), pass_barriers::<2, 3>);
    check(3, |parties| barrier::new(parties, barrier::FEW, add), pass_barriers::<3, 1>);
}

#[test]
fn parties_get_the_note_that_the_last_of_them_has_merged() {
    check(2, |parties| barrier::new(parties, 0, add), pass_barriers::<2, 3>);
    check(3, |parties| barrier::new(parties, 0, add), pass_barriers::<3, 1>);
}

#[test]
fn a_party_that_breaks_off_releases_the_other() {
    let run = |party, waiter: &mut Waiter| {
        if party == 0 {
            return waiter.break_off();
        }
        waiter.arrive([0; 7]);
        assert_eq!(waiter.wait(), None);
    };
    check(2, |parties| barrier::new(parties, barrier::FEW, add), run);
}

/// An offer is the number of its maker and a value, which is also its answer.
type Offers = Trader<(usize, u32), u32>;

/// Offers the values, runs what it is offered meanwhile, and checks that each value has been dealt with exactly once.
fn lend(worker: usize, trader: &mut Offers, offers: &[(usize, u32)]) {
    for &(preferred, value) in offers {
        trader.offer(preferred, (worker, value), true);
    }
    let mut done = Vec::new();
    while done.len() < offers.len() {
        match trader.next_arrival().unwrap() {
            Arrival::Offer((maker, value)) if maker != worker => trader.answer(maker, value),
            Arrival::Offer((_, value)) | Arrival::Answer(value) => done.push(value),
        }
    }
    done.sort_unstable();
    assert!(done.iter().eq(offers.iter().map(|(_, value)| value)));
}

fn finish_and_help(trader: &mut Offers, takes: bool) {
    trader.finish();
    while let Some((maker, value)) = trader.next_offer(takes) {
        trader.answer(maker, value);
    }
}

#[test]
fn each_offer_is_run_once_by_its_maker_or_a_helper_in_round_after_round() {
    let run = |worker, trader: &mut Offers| {
        for offers in [&[(1, 1)], &[(0, 2)]] {
            lend(worker, trader, if worker == 0 { offers } else { &[] });
            finish_and_help(trader, true);
        }
    };
    check(2, exchange::new, run);
}

#[test]
fn an_offer_is_not_lost_while_a_helper_finds_its_queue_empty() {
    let run = |worker, trader: &mut Offers| {
        lend(worker, trader, if worker == 0 { &[(1, 1), (1, 2)] } else { &[] });
        finish_and_help(trader, true);
    };
    check(2, exchange::new, run);
}

#[test]
fn two_workers_that_offer_to_one_queue_both_get_their_answers() {
    let run = |worker, trader: &mut Offers| {
        lend(worker, trader, &[(0, worker as u32)]);
        // A worker whose core has failed takes no more offers.
        finish_and_help(trader, false);
    };
    check(2, exchange::new, run);
}

#[test]
fn two_helpers_share_the_offers_of_a_third_worker() {
    let run = |worker, trader: &mut Offers| {
        lend(worker, trader, if worker == 0 { &[(1, 1), (1, 2)] } else { &[] });
        finish_and_help(trader, true);
    };
    check(3, exchange::new, run);
}
