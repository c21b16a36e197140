//! `Drop`s that panic, or that ask for what is gone, when the engine discards a value or a stack.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ges::prelude::*;
use serde::{Deserialize, Deserializer, Serialize};

use crate::harness::*;

#[derive(Default, Serialize, Deserialize)]
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        // Unlike `panic!`, this prints nothing for each of the many.
        std::panic::resume_unwind(Box::new("dropped"));
    }
}

script!(
    Mined { bomb: Bomb, rounds: u32 },
    fn go(&mut self) {
        for _ in 0..3 {
            self.delay(millis(20));
            self.rounds += 1;
        }
    }
);

#[test]
fn a_panic_in_an_entitys_drop_reaches_only_the_owner_of_the_outcome() {
    let _limit = time_limit();
    for way in ways() {
        let mut sim = Simulation::new(way.apply_to(config())).unwrap();
        let all = sim.setup(|| [(); 4].map(|()| spawn(Mined::default())).map(|it| (it.go(), it).1)).unwrap();
        let outcome = sim.run().unwrap();
        assert_eq!(all.map(|mined| outcome.entity(mined).rounds), [3; 4]);
        let panic = catch_unwind(AssertUnwindSafe(|| drop(outcome))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"dropped"));
    }
}

#[test]
fn a_panic_in_the_drop_of_an_entity_that_retires_ends_the_run() {
    script!(
        Leaver { bomb: Bomb },
        fn go(&mut self) {
            self.delay(millis(50));
            retire();
        }
    );
    let error = failure(|| spawn(Leaver::default()).go());
    assert_eq!(
        (error.kind(), error.entity_type(), error.time()),
        (ges::ErrorKind::Panic, Some("Leaver"), Some(ms(50)))
    );
}

#[test]
fn a_simulation_whose_entities_all_panic_when_dropped_can_be_abandoned() {
    static CENSUS: Census = Census::new();
    script!(
        Bystander {},
        fn go(&mut self) {
            let _guard = CENSUS.guard();
            self.delay(secs(1));
        }
    );
    let (_limit, mut sim) = (time_limit(), Simulation::new(config()).unwrap());
    sim.setup(|| (0..3).for_each(|_| (spawn(Mined::default()).go(), spawn(Bystander {}).go()).0)).unwrap();
    sim.run_until(ms(30)).unwrap();
    drop(sim);
    CENSUS.assert_balanced(3);
}

#[test]
fn a_panic_in_the_drop_of_an_argument_that_never_arrives_has_no_effect() {
    script!(
        Sapper {},
        fn go(&mut self, peer: SapperProxy) {
            for _ in 0..3 {
                peer.after(secs(9)).defuse(Bomb);
                self.proxy().timer(secs(1)).defuse(Bomb).cancel();
                self.delay(millis(20));
            }
            log!("done");
        },
        #[async_network_method]
        fn defuse(&self, bomb: Bomb) {
            std::mem::forget(bomb);
        }
    );
    assert_eq!(run_with(config().until(ms(100)), || spawn(Sapper {}).go(spawn(Sapper {}))).log, ["60 done"]);
}

#[test]
fn an_entitys_drop_reads_the_live_parameters_of_its_own_run() {
    static SEEN: std::sync::Mutex<Vec<u32>> = std::sync::Mutex::new(Vec::new());
    #[entity]
    struct Curious;
    impl Drop for Curious {
        fn drop(&mut self) {
            let value = live(|value: &u32| *value);
            SEEN.lock().unwrap().push(value);
        }
    }
    let _limit = time_limit();
    let mut inner = Simulation::new(config().no_log().cores(2).live(Time::ZERO, 1_u32).live(ms(5), 2_u32)).unwrap();
    inner.setup(|| (spawn(Curious), spawn(Curious), spawn(Echo).after(millis(7)).say(String::new()))).unwrap();
    let outcome = inner.run().unwrap();
    let mut outer = Simulation::new(config().live(Time::ZERO, 9_u32)).unwrap();
    assert_eq!(outer.setup(|| (drop(outcome), live(|value: &u32| *value)).1), Ok(9));
    assert_eq!(*SEEN.lock().unwrap(), [2, 2]);
}

#[test]
fn a_blank_result_is_found_for_a_type_that_panics_at_zero() {
    #[derive(Serialize)]
    struct Positive(u8);
    impl<'de> Deserialize<'de> for Positive {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            u8::deserialize(from).inspect(|&number| assert!(number > 0)).map(Self)
        }
    }
    struct Asks(AskerProxy);
    impl Drop for Asks {
        fn drop(&mut self) {
            self.0.count();
        }
    }
    script!(
        Asker {},
        fn go(&mut self, peer: AskerProxy) {
            let _asks = Asks(peer);
            self.delay(secs(1));
        },
        #[sync_network_method]
        fn count(&self) -> Positive {
            Positive(7)
        }
    );
    let (_limit, mut sim) = (time_limit(), Simulation::new(config().until(ms(50))).unwrap());
    sim.setup(|| spawn(Asker {}).go(spawn(Asker {}))).unwrap();
    assert_eq!(sim.run().unwrap().events(), 1);
}

#[test]
fn the_abort_at_a_panic_in_a_drop_on_a_discarded_stack_is_explained() {
    struct Checks(EchoProxy);
    impl Drop for Checks {
        fn drop(&mut self) {
            assert!(self.0.echo(1, 0) == 1, "no echo");
        }
    }
    script!(
        Strict {},
        fn go(&mut self, echo: EchoProxy) {
            let _checks = Checks(echo);
            self.delay(secs(1));
        }
    );
    let (status, message) = in_child(|| drop(run_with(config().until(ms(500)), || spawn(Strict {}).go(spawn(Echo)))));
    assert!(!status.success() && message.contains("no echo"), "{message}");
    assert!(
        message.contains("a `Drop` panicked in Strict#1.go at 0.5 s") && message.contains("panicking()"),
        "{message}"
    );
}
