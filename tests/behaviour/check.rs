//! `Check` finds planted nondeterminism, and names where it first shows.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use ges::prelude::*;
use ges::{Check, ErrorKind};

use crate::harness::*;

fn check(check: Check, setup: impl Fn()) -> ges::Result<ges::Checked> {
    let _limit = time_limit();
    check.run(|sim| sim.setup(&setup))
}

#[track_caller]
fn assert_found(result: ges::Result<ges::Checked>, entity: u64, method: Option<&str>, time: Time) {
    let error = result.unwrap_err();
    let found = (error.kind(), error.entity().map(EntityId::as_u64), error.method(), error.time());
    assert_eq!(found, (ErrorKind::Nondeterminism, Some(entity), method, Some(time)), "{error}");
}

#[test]
fn a_global_counter_is_found_where_it_is_read_and_not_where_it_spreads() {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    script!(
        Clerk { ticket: u32 },
        fn go(&mut self, echo: EchoProxy, keep: bool) {
            self.delay(millis(70));
            let ticket = NEXT.fetch_add(1, SeqCst);
            if keep { self.ticket = ticket } else { echo.say(ticket.to_string()) }
        }
    );
    for keep in [true, false] {
        let setup = || Some(spawn(Echo)).into_iter().for_each(|echo| spawn(Clerk::default()).go(echo, keep));
        assert_found(check(Check::new(config()), setup), 2, Some("go"), ms(70));
    }
    assert_found(
        check(Check::new(config()), || _ = spawn(Clerk { ticket: NEXT.fetch_add(1, SeqCst) })),
        1,
        None,
        Time::ZERO,
    );
}

#[test]
fn the_order_of_a_hash_map_is_found() {
    script!(
        Gossip {},
        fn go(&mut self, echoes: Roster<EchoProxy>) {
            let peers: HashMap<_, _> = echoes.iter().map(|echo| (echo, "news")).collect();
            peers.into_iter().for_each(|(echo, news)| echo.say(news.into()));
        }
    );
    let setup = || spawn(Gossip {}).after(millis(30)).go(spawn_many(30, |_, _| Echo));
    assert_found(check(Check::new(config()), setup), 1, Some("go"), ms(30));
}

#[test]
fn state_that_serde_skips_is_found_by_the_moves() {
    script!(
        Forgetful {
            #[serde(skip)]
            seen: u64
        },
        fn go(&mut self) {
            self.seen += 1;
            count("seen", self.seen);
        }
    );
    let error =
        check(Check::new(config().until(ms(500))), || spawn(Forgetful::default()).every(millis(20)).go()).unwrap_err();
    assert!(error.entity_type() == Some("Forgetful") && error.to_string().contains("at random"), "{error}");
}

#[test]
fn reordered_ties_expose_a_race_and_spare_a_sum() {
    script!(
        Bidder {},
        fn go(&mut self, desk: DeskProxy, bid: u32) {
            desk.go(bid)
        }
    );
    script!(
        Desk { value: u32, races: bool },
        fn go(&mut self, bid: u32) {
            self.value = if self.races { 2 * self.value + bid } else { self.value + bid };
        }
    );
    let setup = |races| {
        let desk = spawn(Desk { value: 0, races });
        (1..=12).for_each(|bid| spawn(Bidder {}).go(desk, bid));
    };
    assert_eq!(check(Check::new(config()), || setup(true)).unwrap().runs.len(), 4);
    assert_eq!(check(Check::new(config()).ties(1), || setup(false)).unwrap().runs.len(), 5);
    assert_found(check(Check::new(config()).ties(1), || setup(true)), 1, Some("go"), ms(10));
    // A reordered run keeps the one-result rule too.
    assert_ne!(
        run_with(config().reorder_ties(1), || setup(true)).outcome.digest(),
        run(|| setup(true)).outcome.digest()
    );
}
