//! With default settings nothing is read back from serde, and no method runs twice.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use ges::prelude::*;
use serde::{Deserialize, Deserializer, Serialize};

use crate::harness::*;

/// It counts the calls that have seen it, and comes back from serde as another counter.
#[derive(Clone, Default)]
struct Witness(Arc<AtomicU64>);

impl Serialize for Witness {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_unit()
    }
}

impl<'de> Deserialize<'de> for Witness {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        <()>::deserialize(from).map(|()| Self::default())
    }
}

#[entity]
struct Relay {
    peers: Roster<RelayProxy>,
    witness: Witness,
    total: Arc<Mutex<u64>>,
}

#[entity]
impl Relay {
    #[async_network_method]
    fn hop(&mut self, argument: Witness, left: u32) {
        [&self.witness, &argument].iter().for_each(|witness| _ = witness.0.fetch_add(1, SeqCst));
        *self.total.lock().unwrap() += 1;
        self.delay(micros(rng().random_range(1..1000)));
        if left > 1 {
            self.peers.choose().hop(argument, left - 1);
        }
    }
}

#[test]
fn more_cores_change_nothing_that_serde_would_lose_whatever_the_lookahead() {
    let _limit = time_limit();
    // The run with a nanosecond is long enough for `auto` to find its windows thin.
    for (delay, cores, hops) in [(nanos(0), 2, 100), (nanos(1), 2, 2000), (millis(1), 3, 100)] {
        let (witness, total) = (Witness::default(), Arc::new(Mutex::new(0)));
        let mut sim = Simulation::new(config().network(ConstantDelay::new(delay)).cores(cores)).unwrap();
        let make = |_, peers| Relay { peers, witness: witness.clone(), total: total.clone() };
        sim.setup(|| spawn_many(8, make).iter().for_each(|relay| relay.hop(witness.clone(), hops))).unwrap();
        let outcome = sim.run().unwrap();
        let calls = 8 * u64::from(hops);
        assert_eq!((witness.0.load(SeqCst), *total.lock().unwrap()), (2 * calls, calls), "{delay:?}");
        assert_eq!((outcome.rollbacks(), outcome.migrations()), (0, 0));
        assert_eq!(outcome.warnings().concat().contains("`--speculate`"), delay.is_zero());
    }
}

#[test]
fn a_resumer_and_a_repeated_call_pass_their_values_on_as_they_are() {
    script!(
        Courier {},
        fn go(&mut self, other: CourierProxy, witness: Witness) {
            let (resumer, reply) = suspension();
            other.answer(resumer, witness);
            let witness = self.wait(reply);
            self.proxy().every(millis(1)).count(witness);
        },
        #[async_network_method]
        fn answer(&self, resumer: Resumer<Witness>, witness: Witness) {
            resumer.resume(witness);
        },
        #[process]
        fn count(&mut self, witness: Witness) {
            witness.0.fetch_add(1, SeqCst);
        }
    );
    let witness = Witness::default();
    let mut sim = Simulation::new(config().cores(2).until(ms(25))).unwrap();
    sim.setup(|| spawn(Courier {}).go(spawn(Courier {}), witness.clone())).unwrap();
    sim.run().unwrap();
    // The rounds are at 20 to 24 ms.
    assert_eq!(witness.0.load(SeqCst), 5);
}

#[test]
fn a_repeated_call_without_clone_says_what_its_copies_lose() {
    #[derive(Serialize, Deserialize)]
    struct Plan(u8, #[serde(skip)] Vec<u8>);
    script!(
        Planner {},
        fn go(&mut self, plan: Plan) {
            count("steps", plan.1.len() as u64);
        }
    );
    let mut sim = Simulation::new(config().until(ms(3))).unwrap();
    sim.setup(|| spawn(Planner {}).every(millis(1)).go(Plan(0, vec![1]))).unwrap();
    let warnings = sim.run().unwrap().warnings().concat();
    assert!(warnings.contains("`Plan`") && warnings.contains("derive `Clone`"), "{warnings}");
}

#[test]
fn the_flag_to_speculate_says_why_it_does_nothing() {
    let warnings = |config: Config| Simulation::new(config.cores(2)).unwrap().run().unwrap().warnings().concat();
    let flows = || config().network(Flows::cm02(line(&[0, 0])));
    assert!(warnings(flows().speculate(true)).contains("`--speculate` has no effect on a flow network"));
    assert!(warnings(config().speculate(true).protocol(Protocol::Window)).contains("no effect under `window`"));
    // This program has entities with skipped fields.
    assert!(warnings(config().speculate(true)).contains("`auto` does not speculate, since "));
}
