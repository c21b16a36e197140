//! State that serde would change is kept from it, refused, or named.

use std::sync::{Arc, Mutex};

use ges::prelude::*;
use ges::{Check, ErrorKind};
use serde::{Deserialize, Serialize};
use slab::Slab;

use crate::harness::*;

/// The three ways that read a state back.
fn shuffled(setup: impl Fn()) -> ges::Result<Outcome> {
    run_once(config().cores(2).placement(Placement::Shuffle), setup)
}

fn optimistic(setup: impl Fn()) -> ges::Result<Outcome> {
    run_once(config().cores(2).protocol(Protocol::TimeWarp), setup)
}

fn restored(setup: impl Fn()) -> ges::Result<Outcome> {
    let mut sim = Simulation::new(config().journals(true))?;
    sim.setup(setup)?;
    sim.run_until(ms(205))?;
    sim.checkpoint(scratch())?;
    Simulation::restore(config().until(ms(400)), scratch())?.run()
}

fn run_once(config: Config, setup: impl Fn()) -> ges::Result<Outcome> {
    let _limit = time_limit();
    let mut sim = Simulation::new(config.until(ms(400)))?;
    sim.setup(setup)?;
    sim.run()
}

fn check(setup: impl Fn()) -> ges::Error {
    let _limit = time_limit();
    let error = Check::new(config().until(ms(400))).run(|sim| sim.setup(&setup)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Nondeterminism, "{error}");
    error
}

#[track_caller]
fn assert_says(text: impl ToString, words: &[&str]) {
    let text = text.to_string();
    words.iter().for_each(|word| assert!(text.contains(word), "{word} is not in: {text}"));
}

/// Its free slots are 3, 1 and 5, in the order of their reuse. Serde makes that 5, 3 and 1.
fn used_slab() -> Slab<u8> {
    let mut slab = Slab::from_iter((0..8).map(|key| (key, 0)));
    [5, 1, 3].into_iter().for_each(|key| _ = slab.remove(key));
    slab
}

script!(Listener { connections: Slab<u8> }, fn go(&mut self) {
    if now() == ms(300) {
        count("keys", self.connections.insert(0) as u64);
    }
});

fn listeners() {
    (0..16).for_each(|_| spawn(Listener { connections: used_slab() }).every(millis(10)).go());
}

#[test]
fn a_slab_moves_by_pointer_is_never_rolled_back_and_is_not_saved() {
    let moved = shuffled(listeners).unwrap();
    assert_eq!((moved.metrics().counter("keys"), moved.warnings()), (16 * 3, &[][..]));
    assert!(moved.migrations() > 0);
    let held = optimistic(listeners).unwrap();
    assert_eq!(held.metrics().counter("keys"), 16 * 3);
    assert_says(held.warnings().concat(), &["does not run optimistically", "`Listener::connections`"]);
    assert_says(restored(listeners).unwrap_err(), &["Listener#1", "`Listener::connections`", "Slab<u8>", "`BTreeMap`"]);
    assert_says(check(listeners), &["Listener#1.go at 0.3 s", "round trip", "`Listener::connections`"]);
}

#[test]
fn a_slab_in_a_suspended_call_keeps_its_entity_from_moving_and_is_not_saved() {
    script!(
        Acceptor {},
        fn go(&mut self, mut slab: Slab<u8>) {
            (0..30).for_each(|_| self.delay(millis(10)));
            count("keys", slab.insert(0) as u64);
        }
    );
    let setup = || (0..16).for_each(|_| spawn(Acceptor {}).go(used_slab()));
    let outcome = shuffled(setup).unwrap();
    assert_eq!((outcome.metrics().counter("keys"), outcome.migrated_stacks()), (16 * 3, 0));
    assert_says(outcome.warnings().concat(), &["does not move while a call is suspended", "Slab<u8>"]);
    assert_says(restored(setup).unwrap_err(), &["Acceptor#1", "Slab<u8>"]);
    // The same goes for a call that is on its way.
    assert_says(restored(|| spawn(Acceptor {}).after(secs(1)).go(used_slab())).unwrap_err(), &["Acceptor#1.go"]);
}

#[derive(Default, Serialize, Deserialize)]
struct Tally {
    hops: Arc<Mutex<u64>>,
}

script!(
    Sharer { tally: Tally },
    fn go(&mut self) {
        *self.tally.hops.lock().unwrap() += 1;
    }
);

fn sharers() {
    let hops = Arc::new(Mutex::new(0));
    (0..16).for_each(|_| spawn(Sharer { tally: Tally { hops: hops.clone() } }).every(millis(10)).go());
}

#[test]
fn a_shared_mutex_stays_shared_or_is_refused() {
    let hops = |outcome: Outcome| *outcome.entities::<Sharer>().next().unwrap().1.tally.hops.lock().unwrap();
    assert_eq!(hops(shuffled(sharers).unwrap()), 16 * 40);
    assert_eq!(hops(optimistic(sharers).unwrap()), 16 * 40);
    assert_says(
        restored(sharers).unwrap_err(),
        &["Sharer#", "shares that with another entity", "`Sharer::tally.hops`"],
    );
    let found = check(sharers).to_string();
    assert_says(&found, &["Sharer#", "shares that with another entity", "`Sharer::tally.hops`"]);
    assert!(!found.contains("round trip"), "{found}");
}

#[test]
fn a_mutex_that_nobody_shares_is_saved_with_a_warning() {
    let outcome = restored(|| spawn(Sharer::default()).every(millis(10)).go()).unwrap();
    assert_eq!(*outcome.entities::<Sharer>().next().unwrap().1.tally.hops.lock().unwrap(), 40);
    assert_says(outcome.warnings().concat(), &["`Sharer::tally.hops`", "#[entity(lossy)]"]);
}

#[derive(Default, Serialize, Deserialize)]
struct Statistics {
    #[serde(skip)]
    hops: u64,
}

#[test]
fn a_field_that_is_skipped_in_a_plain_struct_is_named() {
    script!(
        Router { statistics: Statistics },
        fn go(&mut self) {
            self.statistics.hops += 1;
            count("hops", self.statistics.hops);
        }
    );
    let setup = || (0..16).for_each(|_| spawn(Router::default()).every(millis(10)).go());
    let named = "serde skips a field of the `Statistics` in `Router::statistics`";
    assert_says(shuffled(setup).unwrap().warnings().concat(), &["a move", named]);
    assert_says(restored(setup).unwrap().warnings().concat(), &["a restore", named]);
    let found = check(setup).to_string();
    assert_says(&found, &["Router#", "round trip", named]);
    assert!(!found.contains("shares"), "{found}");
}

#[test]
fn check_finds_what_an_argument_loses() {
    script!(
        Reader {},
        fn go(&mut self, statistics: Statistics) {
            count("hops", statistics.hops);
        }
    );
    assert_says(check(|| spawn(Reader {}).go(Statistics { hops: 1 })), &["Reader#1.go", "round trip"]);
}

#[test]
fn every_spelling_of_a_skipped_field_is_named_unless_it_is_marked() {
    script!(
        Speller {
            #[serde(skip)]
            plain: u8,
            #[serde(skip_serializing, skip_deserializing)]
            both: u8,
            #[serde(skip_serializing)]
            #[serde(default)]
            unwritten: u8,
            #[serde(skip_deserializing)]
            unread: u8,
            #[cfg_attr(test, cfg_attr(true, allow(unused), serde(skip)))]
            conditional: u8,
            #[cfg_attr(not(test), serde(skip))]
            kept: u8,
            #[entity(lossy)]
            #[serde(skip)]
            memo: u8,
            #[entity(lossy)]
            #[serde(rename = "pool")]
            cache: Slab<u8>
        },
        fn go(&mut self) {
            self.kept += 1 + self.plain + self.both + self.unwritten + self.unread + self.conditional + self.memo;
        }
    );
    let setup = || spawn(Speller::default()).every(millis(10)).go();
    for outcome in [shuffled(setup).unwrap(), restored(setup).unwrap()] {
        assert_eq!(outcome.entities::<Speller>().next().unwrap().1.kept, 40);
        let named = outcome.warnings().iter().map(|warning| warning.split('`').nth(1).unwrap());
        let fields = ["plain", "both", "unwritten", "unread", "conditional"].map(|name| format!("Speller::{name}"));
        assert_eq!(Vec::from_iter(named), fields);
    }
}

#[test]
fn a_slab_from_a_resumer_is_never_rolled_back() {
    script!(
        Taker {},
        fn go(&mut self) {
            let (resumer, reply) = suspension();
            resumer.resume(used_slab());
            let mut slab = self.wait(reply);
            (0..30).for_each(|_| self.delay(millis(10)));
            count("keys", slab.insert(0) as u64);
        }
    );
    let outcome = optimistic(|| (0..4).for_each(|_| spawn(Taker {}).go())).unwrap();
    assert_eq!(outcome.metrics().counter("keys"), 4 * 3);
    assert_says(outcome.warnings().concat(), &["a `Taker` does not run optimistically", "Slab<u8>"]);
}
