//! Safe code that no sensible model has. Each case works, or fails clearly.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use ges::ErrorKind;
use ges::prelude::*;
use ges_runtime::ConfigInternals;
use ges_runtime::watch::{PausedRun, Query, Schedule, Watch, Watcher};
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
    for way in WAYS {
        let mut sim = Simulation::new(way.apply_to(config())).unwrap();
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
    script!(Locker { value: Mutex<u32> }, fn go(&self) {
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

#[test]
fn self_may_be_swapped_out_across_a_suspension() {
    script!(Swapper { names: Vec<String> }, fn go(&mut self, name: String, wait_ms: u64) {
        let mut other = Self { names: vec![name] };
        std::mem::swap(self, &mut other);
        self.delay(millis(wait_ms));
        std::mem::swap(self, &mut other);
        log!("{:?} for {:?}", self.names, other.names);
    });
    let run = run(|| {
        let swapper = spawn(Swapper { names: vec!["first".into()] });
        (swapper.go("a".into(), 20), swapper.go("b".into(), 40))
    });
    assert_eq!(run.log, [r#"20 ["first"] for ["b"]"#, r#"40 ["a"] for ["first"]"#]);
}

#[test]
fn the_value_that_was_swapped_out_is_not_the_entity() {
    script!(
        Shed { skin: u64 },
        fn go(&mut self) {
            std::mem::take(self).delay(secs(1));
        }
    );
    assert!(failure(|| spawn(Shed::default()).go()).to_string().contains("not the running entity"));
}

#[test]
fn the_set_up_of_an_inner_simulation_cannot_suspend_the_outer_method() {
    script!(
        Sleeper { naps: u64 },
        fn go(&mut self, echo: EchoProxy) {
            let reply = echo.deferred().echo(5, 0);
            let dream = || Simulation::new(config().no_log()).unwrap();
            let delayed = dream().setup(|| self.delay(secs(1))).unwrap_err();
            let called = dream().setup(|| echo.echo(1, 0)).unwrap_err();
            let asked = dream().setup(|| reply.is_ready()).unwrap_err();
            log!(
                "{} {}",
                [delayed, called, asked].iter().all(|error| error.kind() == ErrorKind::Misuse),
                self.wait(reply)
            );
        }
    );
    assert_eq!(run(|| spawn(Sleeper::default()).go(spawn(Echo))).log, ["20 true 5"]);
}

#[test]
fn a_scoped_thread_may_borrow_a_field_while_its_method_is_suspended() {
    script!(Lender { numbers: Vec<u32> }, fn go(&mut self) {
        std::thread::scope(|scope| {
            let (_alive, ended) = std::sync::mpsc::channel::<()>();
            let numbers = &mut self.numbers;
            // It writes only once the method has gone on, or is being unwound.
            scope.spawn(move || numbers.push(ended.recv().is_err().into()));
            busy(millis(20));
        });
    });
    let run = run_with(config().until(ms(30)), || {
        Some(spawn(Lender::default())).inspect(|lender| (0..2).for_each(|_| lender.go())).unwrap()
    });
    assert_eq!(run.outcome.entity(run.handles).numbers, [1, 1]);
}

#[test]
fn entities_and_arguments_keep_an_alignment_of_any_size() {
    #[derive(Clone, Default, Serialize, Deserialize)]
    #[repr(align(256))]
    struct Wide(u8);
    #[derive(Serialize, Deserialize)]
    #[repr(align(256))]
    struct Empty;
    script!(
        Aligned { wide: Wide },
        fn go(&mut self, wide: Wide) {
            self.wide.0 += wide.0;
            self.proxy().take(Empty);
            self.delay(millis(20));
            log!("{} {}", self.wide.0, std::hint::black_box(&raw const *self).addr() % 256);
        },
        #[async_network_method]
        fn take(&mut self, _empty: Empty) {
            self.wide.0 += 10;
        }
    );
    let run = run(|| Some(spawn(Aligned::default())).map(|it| (it.go(Wide(1)), it.go(Wide(2)))));
    assert_eq!(run.log, ["20 23 0", "20 23 0"]);
}

#[test]
fn a_reply_that_leaves_its_entity_is_refused() {
    thread_local!(static STASH: std::cell::Cell<Option<Reply<u32>>> = const { std::cell::Cell::new(None) });
    script!(
        Smuggler {},
        fn go(&mut self, echo: EchoProxy) {
            if let Some(reply) = STASH.replace(Some(echo.deferred().echo(1, 0))) {
                self.wait(reply);
            }
        }
    );
    let (_limit, mut sim) = (time_limit(), Simulation::new(config()).unwrap());
    sim.setup(|| [spawn(Echo); 2].map(|echo| spawn(Smuggler {}).go(echo))).unwrap();
    assert!(sim.run().unwrap_err().to_string().contains("not asked for by the running entity"));
}

#[test]
fn a_serialize_cannot_reach_the_simulation() {
    #[derive(Default, Deserialize)]
    struct Sly;
    impl Serialize for Sly {
        fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
            busy(secs(1));
            to.serialize_unit()
        }
    }
    script!(
        Mole {},
        fn go(&mut self, _sly: Option<Sly>) {
            self.go(Some(Sly));
        }
    );
    let (_limit, mut sim) = (time_limit(), Simulation::new(config().journals(true)).unwrap());
    sim.setup(|| spawn(Mole {}).go(None)).unwrap();
    let error = sim.run().unwrap_err();
    assert!(error.method() == Some("go") && error.to_string().contains("not in a `Serialize`"), "{error}");
}

script!(Keyholder { value: Mutex<u32> }, fn go(&self) {
    let _value = self.value.lock().unwrap();
    busy(millis(20));
});

#[test]
fn a_lock_that_is_held_at_the_end_of_the_run_is_named_as_the_cause() {
    let (error, _) = failure_with(config().until(ms(10)), || spawn(Keyholder::default()).go());
    assert!(error.kind() == ErrorKind::Serialization && error.to_string().contains("poisoned lock"), "{error}");
}

/// What a watcher sees of the state of the one entity, at these milliseconds.
fn views(times: [u64; 2], setup: impl FnOnce()) -> Vec<Result<String, String>> {
    struct Peeker(Vec<Time>, Vec<Result<String, String>>);
    impl Watcher for Peeker {
        fn visit(&mut self, run: &mut PausedRun<'_>) -> ges::Result<Time> {
            if self.0.pop_if(|due| *due <= run.now()).is_some() {
                let view = run.entities(Query { words: Vec::new(), after: None, most: 1 })?.1.remove(0);
                self.1.push(view.state.map(|outline| outline.to_string()));
            }
            Ok(self.0.last().copied().unwrap_or(Time::MAX))
        }

        fn revise(&mut self, _: Time, _: &[String]) -> ges::Result<Schedule> {
            unreachable!("nothing is changed")
        }
    }
    let peeker = Arc::new(Mutex::new(Peeker(times.into_iter().rev().map(ms).collect(), Vec::new())));
    let watch = Watch { watcher: peeker.clone(), pause_request: Arc::default(), steers: false };
    let (_limit, mut sim) = (time_limit(), Simulation::new(config().watch(watch)).unwrap());
    sim.setup(setup).unwrap();
    sim.run().unwrap();
    std::mem::take(&mut peeker.lock().unwrap().1)
}

#[test]
fn a_watcher_does_not_wait_for_a_lock_that_a_suspended_reader_holds() {
    let views = views([10, 30], || {
        let keyholder = spawn(Keyholder::default());
        keyholder.go();
        keyholder.after(millis(40)).go();
    });
    assert_eq!(views, [Err("a suspended method has its fields borrowed".into()), Ok("{value: 0}".into())]);
}

#[test]
fn a_watcher_finds_the_value_wherever_suspended_methods_have_left_it() {
    script!(Busy { names: Vec<String> }, fn go(&mut self, name: String, wait_ms: u64) {
        self.names.push(name);
        self.delay(millis(wait_ms));
        self.names.remove(0);
    });
    let views = views([10, 30], || {
        let busy = spawn(Busy::default());
        busy.go("a".into(), 20);
        busy.go("b".into(), 40);
    });
    assert_eq!(views, [Ok("{names: (a, b)}".into()), Ok("{names: (b)}".into())]);
}

#[cfg(unix)]
#[test]
fn a_stack_overflow_in_a_snapshot_names_the_entity_and_the_method() {
    #[derive(Default, Deserialize)]
    struct Endless(bool);
    impl Serialize for Endless {
        fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
            to.serialize_bool(self.0 && descend(0) > 0)
        }
    }
    script!(
        Abyss { endless: Endless },
        fn go(&mut self) {
            loop {
                self.endless.0 = true;
                self.delay(millis(1));
            }
        }
    );
    let (status, message) = in_child(|| {
        let mut sim = Simulation::new(config().journals(true).until(ms(1000))).unwrap();
        sim.setup(|| spawn(Abyss::default()).go()).unwrap();
        sim.run().unwrap();
    });
    assert!(status.code() == Some(1) && message.contains("stack overflow in Abyss#1.go"), "{message}");
}
