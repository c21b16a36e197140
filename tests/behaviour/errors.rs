//! Nothing is silent: each failure is the same typed error on any number of cores, and leaves no stack behind.

use std::time::Duration;

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

#[track_caller]
fn assert_names(error: &ges::Error, kind: ErrorKind, entity: &str, method: &str, time: Time) {
    assert_eq!(
        (error.kind(), error.entity_type(), error.method(), error.time()),
        (kind, Some(entity), Some(method), Some(time)),
        "{error}"
    );
    let text = error.to_string();
    assert!(
        [entity, method, &time.to_string(), error.remedy().unwrap()].iter().all(|part| text.contains(part)),
        "{text}"
    );
}

/// Starts calls that stay suspended in every way, each with a guard on its stack.
macro_rules! bystanders {
    ($census:ident) => {{
        script!(
            Bystander {},
            fn go(&mut self, way: u8, echo: EchoProxy) {
                let _guard = $census.guard();
                match way {
                    0 => self.delay(secs(100)),
                    1 => drop(self.wait(echo.deferred().echo(0, 100_000))),
                    2 => busy(secs(100)),
                    _ => drop(echo.echo(0, 100_000)),
                }
            }
        );
        let (echo, one, other) = (spawn(Echo), spawn(Bystander {}), spawn(Bystander {}));
        for way in [0, 1, 2] {
            one.go(way, echo);
        }
        for way in [1, 0, 3] {
            other.go(way, echo);
        }
    }};
}

/// Six for each way to run.
fn guards() -> i64 {
    6 * ways().len() as i64
}

#[test]
fn the_first_panic_is_reported_and_the_log_ends_there() {
    static CENSUS: Census = Census::new();
    script!(
        Fragile {},
        fn go(&mut self, at: u64) {
            self.delay(millis(at));
            log!("last words");
            panic!("broke at {at}");
        }
    );
    let (error, log) = failure_with(config(), || {
        bystanders!(CENSUS);
        [503, 502, 501, 504].map(|at| spawn(Fragile {}).go(at))
    });
    assert_names(&error, ErrorKind::Panic, "Fragile", "go", ms(501));
    assert!(error.to_string().contains("broke at 501"));
    assert_eq!(log, ["501 last words"]);
    CENSUS.assert_balanced(guards());
}

script!(
    Peer {},
    fn go(&mut self, other: PeerProxy, let_go: bool) {
        if let_go {
            self.wait(other.deferred().get())
        } else {
            other.get()
        };
    },
    #[sync_network_method]
    fn get(&mut self) -> u32 {
        1
    },
    #[process]
    fn tick(&mut self) {}
);

fn ring_of_peers(size: usize, let_go: bool) {
    let peers = spawn_many(size, |_, _| Peer {});
    (0..size).for_each(|at| peers.at(at).go(peers.at((at + 1) % size), let_go));
}

#[test]
fn a_deadlock_gives_the_chain_and_the_remedy() {
    static CENSUS: Census = Census::new();
    let error = failure(|| {
        ring_of_peers(3, false);
        bystanders!(CENSUS);
    });
    assert_names(&error, ErrorKind::Deadlock, "Peer", "go", ms(10));
    for link in [
        "Peer#3.go waits for the reply of Peer#1.get",
        "Peer#2.get waits for its entity, which Peer#2.go keeps",
        "deferred()",
    ] {
        assert!(error.to_string().contains(link), "{error}");
    }
    CENSUS.assert_balanced(guards());
    assert_eq!(run(|| ring_of_peers(3, true)).outcome.ending(), Ending::Finished);
}

#[test]
fn a_deadlock_is_found_while_others_run_on_for_ever_or_to_the_time_limit() {
    let setup = || {
        ring_of_peers(2, false);
        spawn(Peer {}).every(millis(1)).tick();
    };
    assert_eq!(failure(setup).kind(), ErrorKind::Deadlock);
    assert_eq!(failure_with(config().until(ms(10) + nanos(1)), setup).0.kind(), ErrorKind::Deadlock);
    assert_names(&failure(|| ring_of_peers(1, false)), ErrorKind::Deadlock, "Peer", "go", Time::ZERO);
}

#[test]
fn a_clock_overflow_is_reported_wherever_it_arises() {
    static CENSUS: Census = Census::new();
    script!(
        Late {},
        fn go(&mut self, way: u8) {
            self.delay(secs(1));
            match way {
                0 => self.delay(Duration::MAX),
                1 => self.proxy().after(nanos(u64::MAX - 1)).go(9),
                _ => log!("{}", now() + nanos(u64::MAX)),
            }
        }
    );
    for way in 0..3 {
        let error = failure(|| {
            bystanders!(CENSUS);
            spawn(Late {}).go(way);
        });
        assert_names(&error, ErrorKind::ClockOverflow, "Late", "go", ms(1000));
    }
    CENSUS.assert_balanced(3 * guards());
}

#[test]
fn stacks_are_unwound_at_the_time_limit_and_when_a_simulation_is_dropped() {
    static CENSUS: Census = Census::new();
    let setup = || bystanders!(CENSUS);
    run_with(config().until(ms(500)), setup);
    let mut sim = Simulation::new(config().cores(2)).unwrap();
    sim.setup(setup).unwrap();
    sim.run_until(ms(500)).unwrap();
    drop(sim);
    CENSUS.assert_balanced(guards() + 6);
}

#[test]
fn an_endless_loop_with_no_delay_is_reported() {
    script!(
        Spinner {},
        fn go(&mut self) {
            loop {
                self.delay(Duration::ZERO)
            }
        }
    );
    let (error, _) = failure_with(config().zero_delay_limit(1000), || spawn(Spinner {}).after(secs(1)).go());
    assert_names(&error, ErrorKind::Limit, "Spinner", "go", ms(1000));
}

#[test]
fn set_up_cannot_wait() {
    let calls: [fn(); 4] = [
        || _ = spawn(Echo).echo(1, 0),
        || drop(spawn(Echo).deferred().echo(1, 0)),
        || busy(secs(1)),
        || _ = spawn(Peer {}).timer(secs(1)).tick(),
    ];
    for call in calls {
        let error = failure(call);
        assert!(error.kind() == ErrorKind::Misuse && error.to_string().contains("in set-up"), "{error}");
    }
    assert_eq!(failure(|| panic!("no model")).kind(), ErrorKind::Panic);
}

#[test]
fn a_proxy_from_another_simulation_is_undeliverable() {
    let foreign = run(|| [spawn(Echo), spawn(Echo)]).handles;
    // Here #1 is of another type, and there is no #2.
    for echo in foreign {
        let error = failure(|| {
            spawn(Peer {});
            echo.after(millis(7)).say("anybody?".into());
        });
        assert_names(&error, ErrorKind::Undeliverable, "Echo", "say", ms(7));
    }
}

#[test]
fn settings_out_of_range_are_bad_input() {
    let late = config().until(ms(1)).warm_up(ms(1));
    for bad in [config().cores(0), config().cores(100_000), config().stack_size(1), config().loss(f64::NAN), late] {
        assert_eq!(Simulation::new(bad).unwrap_err().kind(), ErrorKind::Input);
    }
}

#[test]
fn a_failed_simulation_stays_failed() {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(2)).unwrap();
    sim.setup(|| ring_of_peers(2, false)).unwrap();
    let error = sim.run_until(ms(100)).unwrap_err();
    assert_eq!(sim.setup(|| ()), Err(error.clone()));
    assert_eq!(sim.run().unwrap_err(), error);
}

#[cfg(unix)]
#[test]
fn a_stack_overflow_names_the_entity_and_the_method() {
    script!(
        Diver {},
        fn go(&mut self) {
            log!("{}", descend(0))
        }
    );
    let (status, message) = in_child(|| drop(run(|| spawn(Diver {}).after(millis(1500)).go())));
    assert!(message.contains("stack overflow in Diver#1.go at 1.5") && message.contains("stack_size"), "{message}");
    assert_eq!(status.code(), Some(1));
}

#[test]
fn single_steps_meet_the_same_deadlock_as_a_run() {
    let setup = || {
        ring_of_peers(2, false);
        spawn(Peer {}).every(millis(1)).tick();
    };
    let (_limit, mut sim) = (time_limit(), Simulation::new(config()).unwrap());
    sim.setup(setup).unwrap();
    assert_eq!((0..100).find_map(|_| sim.step().err()), Some(failure(setup)));
}
