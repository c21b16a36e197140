//! Safe code that no sensible model has. Each case works, or fails clearly.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ges::ErrorKind;
use ges::prelude::*;
use serde::{Deserialize, Serialize, Serializer};

use crate::harness::*;

#[test]
fn self_may_be_replaced_between_suspensions() {
    script!(Changeling { names: Vec<String> }, fn go(&mut self, name: String) {
        let old = std::mem::replace(self, Self { names: vec![name] });
        self.delay(millis(20));
        self.names.extend(old.names);
        log!("{:?}", self.names);
    });
    let run = run(|| {
        let changeling = spawn(Changeling::default());
        ["a", "b"].map(|name| changeling.go(name.into()))
    });
    assert_eq!(run.log, [r#"20 ["b"]"#, r#"20 ["b", "a"]"#]);
}

#[test]
fn only_the_running_entity_can_be_let_go_of() {
    script!(Inner { value: u64 }, fn go(&mut self) {});
    script!(
        Outer { inner: Inner },
        fn go(&mut self, way: u8) {
            match way {
                0 => Self::default().delay(secs(1)),
                1 => self.inner.delay(secs(1)),
                2 => self.inner.go(),
                _ => drop(Self::default().proxy()),
            }
        }
    );
    for way in 0..4 {
        let error = failure(|| spawn(Outer::default()).go(way));
        assert!(error.kind() == ErrorKind::Misuse && error.to_string().contains("not the running entity"), "{error}");
    }
}

#[test]
fn a_guard_that_borrows_self_finds_it_in_place_when_unwound() {
    struct Tidy<'a>(&'a mut Host);
    impl Drop for Tidy<'_> {
        fn drop(&mut self) {
            self.0.guests.pop();
        }
    }
    script!(Host { guests: Vec<String> }, fn go(&mut self, keep: bool) {
        self.guests.push("guest".repeat(10));
        let tidy = Tidy(self);
        if keep { busy(secs(9)) } else { tidy.0.delay(secs(9)) }
    });
    let run = run_with(config().until(ms(100)), || {
        let host = spawn(Host::default());
        for keep in [false, false, true] {
            host.go(keep);
        }
        host
    });
    assert!(run.outcome.entity(run.handles).guests.is_empty());
}

#[test]
fn a_proxy_works_only_where_a_simulation_runs() {
    script!(
        Threader {},
        fn go(&mut self, echo: EchoProxy) {
            log!("{}", std::thread::spawn(move || echo.say("from a thread".into())).join().is_err());
        }
    );
    let run = run(|| Some(spawn(Echo)).inspect(|&echo| spawn(Threader {}).go(echo)).unwrap());
    assert_eq!(run.log, ["0 true"]);
    let panic = catch_unwind(|| run.handles.say("too late".into())).unwrap_err();
    assert!(panic.downcast_ref::<&str>().unwrap().contains("no simulation is running"));
}

#[test]
fn a_method_can_run_a_simulation_of_its_own() {
    script!(
        Dreamer {},
        fn go(&mut self) {
            self.delay(millis(20));
            let mut dream = Simulation::new(config().cores(2).no_log()).unwrap();
            dream.setup(|| spawn(Echo).after(secs(7)).say(now().to_string())).unwrap();
            let end = dream.run().unwrap().end_time();
            log!("{end} at {}", now());
            self.delay(millis(20));
        }
    );
    assert_eq!(run(|| spawn(Dreamer {}).go()).log, ["20 7 s at 0.02 s"]);
}

#[test]
fn a_forgotten_or_dropped_reply_disturbs_no_other() {
    script!(
        Careless {},
        fn go(&mut self, echo: EchoProxy) {
            std::mem::forget(echo.deferred().echo(1, 0));
            drop(echo.deferred().echo(2, 0));
            log!("{}", echo.echo(3, 5));
        }
    );
    assert_eq!(run(|| spawn(Careless {}).go(spawn(Echo))).log, ["25 3"]);
}

#[test]
fn a_panic_in_serialize_is_an_error() {
    #[derive(Default, Deserialize)]
    struct Bomb;
    impl Serialize for Bomb {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            panic!("boom")
        }
    }
    script!(Carrier { bomb: Bomb }, fn go(&mut self) {});
    let _limit = time_limit();
    for (cores, placement, protocol) in WAYS {
        let mut sim = Simulation::new(config().cores(cores).placement(placement).protocol(protocol)).unwrap();
        sim.setup(|| spawn(Carrier::default()).go()).unwrap();
        let error = sim.run().unwrap_err();
        assert_eq!((error.kind(), error.entity_type()), (ErrorKind::Panic, Some("Carrier")));
    }
}

#[test]
fn a_drop_that_waits_during_a_panic_hides_nothing() {
    struct Asks(EchoProxy);
    impl Drop for Asks {
        fn drop(&mut self) {
            self.0.echo(1, 0);
        }
    }
    script!(
        Doomed {},
        fn go(&mut self, echo: EchoProxy, catch: bool) {
            let body = || {
                let _asks = Asks(echo);
                panic!("the cause");
            };
            if catch { drop(catch_unwind(body)) } else { body() }
        }
    );
    assert!(failure(|| spawn(Doomed {}).go(spawn(Echo), false)).to_string().contains("the cause"));
    assert!(failure(|| spawn(Doomed {}).go(spawn(Echo), true)).to_string().contains("suspended while a panic"));
}

#[test]
fn a_stack_that_refuses_to_unwind_is_an_error_and_not_a_hang() {
    script!(
        Stubborn {},
        fn go(&mut self) {
            loop {
                drop(catch_unwind(AssertUnwindSafe(|| self.delay(secs(1)))))
            }
        }
    );
    let _limit = time_limit();
    let mut sim = Simulation::new(config().until(ms(10))).unwrap();
    sim.setup(|| spawn(Stubborn {}).go()).unwrap();
    let error = sim.run().unwrap_err();
    assert!(error.method() == Some("go") && error.to_string().contains("keeps waiting"), "{error}");
}

#[test]
fn an_entity_whose_drop_makes_calls_has_no_effect() {
    #[entity]
    struct Loud(EchoProxy);
    impl Drop for Loud {
        fn drop(&mut self) {
            self.0.say(format!("dropped at {}", now()));
        }
    }
    #[entity]
    impl Loud {
        #[process]
        fn go(&mut self) {
            (0..3).for_each(|_| self.delay(millis(20)));
        }
    }
    assert_eq!(run(|| spawn(Loud(spawn(Echo))).go()).outcome.events(), 4);
}

#[test]
fn an_entity_moves_while_a_reader_holds_a_lock_in_it() {
    script!(Locker { value: std::sync::Mutex<u32> }, fn go(&self) {
        let mut value = self.value.lock().unwrap();
        (0..3).for_each(|_| busy(millis(20)));
        *value += 1;
        log!("{value}");
    });
    assert_eq!(run(|| spawn(Locker::default()).go()).log, ["60 1"]);
}

#[test]
fn a_deep_state_is_not_snapshotted_on_the_small_stack_of_its_loop() {
    #[derive(Default, Serialize, Deserialize)]
    struct Link(Option<Box<Link>>);
    script!(
        Chain { links: Link },
        fn go(&mut self, mut rounds: u32) {
            while rounds > 0 {
                rounds -= 1;
                self.delay(millis(1));
            }
        }
    );
    let links = || (0..3000).fold(Link(None), |next, _| Link(Some(Box::new(next))));
    assert_eq!(
        run_with(config().stack_size(32 << 10), || spawn(Chain { links: links() }).go(300)).outcome.events(),
        301
    );
}

#[test]
fn a_panic_on_a_discarded_stack_has_no_effect() {
    script!(
        Touchy {},
        fn go(&mut self) {
            assert!(catch_unwind(AssertUnwindSafe(|| self.delay(millis(50)))).is_ok());
        }
    );
    assert_eq!(run(|| spawn(Touchy {}).go()).outcome.end_time(), ms(50));
}

/// Its thread stays, because what such a stack has borrowed may be in use for ever.
#[test]
fn a_stack_that_refuses_to_unwind_keeps_its_thread_locals() {
    static CENSUS: Census = Census::new();
    thread_local!(static LOCAL: Guard = CENSUS.guard());
    script!(
        Clinging {},
        fn go(&mut self) {
            LOCAL.with(|_| {
                loop {
                    drop(catch_unwind(|| busy(secs(1))))
                }
            })
        }
    );
    let _limit = time_limit();
    let mut sim = Simulation::new(config().until(ms(10))).unwrap();
    sim.setup(|| spawn(Clinging {}).go()).unwrap();
    sim.run().unwrap_err();
    assert_eq!(CENSUS.alive(), 1);
}
