//! What every protocol must do beside giving the one result, and what sets them apart.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

/// Under `ideal`, the second of two runs.
fn under(protocol: Protocol, config: Config, setup: impl Fn()) -> ges::Result<Outcome> {
    let (_limit, config) = (time_limit(), config.protocol(protocol));
    let run = || Simulation::new(config.clone()).and_then(|mut sim| sim.setup(&setup).and_then(|()| sim.run()));
    if protocol == Protocol::Ideal {
        drop(run());
    }
    run()
}

script!(
    Sleeper {},
    fn go(&mut self, echo: EchoProxy, naps: u32, nap_ms: u64) {
        for _ in 0..naps {
            self.delay(millis(nap_ms));
            echo.echo(0, 0);
        }
    }
);

#[test]
fn an_idle_stretch_costs_a_few_messages_however_long_it_is() {
    for &protocol in Protocol::ALL {
        // Each nap is a billion lookaheads.
        let setup = || spawn(Sleeper {}).go(spawn(Echo), 20, 10_000_000_000);
        let outcome = under(protocol, config().cores(3), setup).unwrap();
        assert_eq!((outcome.ending(), outcome.end_time()), (Ending::Finished, ms(20 * 10_000_000_020)));
        assert!(outcome.null_messages() + outcome.windows() < 20 * 500, "{protocol}: {}", outcome.null_messages());
    }
}

#[test]
fn a_deadlock_is_found_while_other_entities_run_on() {
    script!(
        Peer {},
        fn go(&mut self, other: PeerProxy) {
            other.ask();
        },
        #[sync_network_method]
        fn ask(&mut self) {}
    );
    let errors = Protocol::ALL.iter().map(|&protocol| {
        let setup = || {
            let [a, b] = [spawn(Peer {}), spawn(Peer {})];
            a.go(b);
            b.go(a);
            spawn(Sleeper {}).go(spawn(Echo), u32::MAX, 1);
        };
        under(protocol, config().cores(3), setup).unwrap_err()
    });
    let errors = Vec::from_iter(errors);
    assert!(errors.iter().all(|error| error.kind() == ErrorKind::Deadlock && *error == errors[0]), "{errors:?}");
}

#[test]
fn only_the_null_message_protocols_send_null_messages_and_they_need_fewer_barriers() {
    let setup = || spawn_many(2, |_, _| Sleeper {}).iter().for_each(|sleeper| sleeper.go(spawn(Echo), 2000, 1));
    let counts = |protocol| {
        let outcome = under(protocol, config().cores(2), setup).unwrap();
        (outcome.null_messages(), outcome.windows())
    };
    let (window, ideal) = (counts(Protocol::Window), counts(Protocol::Ideal));
    assert!(window.0 == 0 && ideal.0 == 0 && window.1 >= 4000 && ideal.1 < 400, "{window:?} {ideal:?}");
    for protocol in [Protocol::Standard, Protocol::Timeout, Protocol::Blocking, Protocol::OnDemand, Protocol::Hybrid] {
        let (nulls, barriers) = counts(protocol);
        assert!(nulls > 0 && barriers < 2000, "{protocol}: {nulls} {barriers}");
    }
}

#[test]
fn cores_that_are_far_apart_need_fewer_promises_than_near_ones() {
    script!(Ticker {}, fn go(&mut self) {});
    let nulls = |latencies: &[u64]| {
        let config = config().network(Routed::new(line(latencies))).cores(3).until(ms(20_000));
        let setup = || spawn_many_on(hosts(), |_, _| Ticker {}).iter().for_each(|ticker| ticker.every(millis(1)).go());
        let outcome = under(Protocol::OnDemand, config, setup).unwrap();
        assert_eq!(outcome.lookahead().delay(), millis(10));
        outcome.null_messages()
    };
    // With one far core, two of the six channels carry nearly all.
    let (near, far) = (nulls(&[10, 10]), nulls(&[10, 1000]));
    assert!(far * 10 < near * 8, "{near} {far}");
}

#[test]
fn the_ideal_protocol_refuses_a_run_that_is_not_the_recorded_one() {
    for (first, second) in [(5, 9), (9, 5)] {
        let nap = AtomicU64::new(first);
        let setup = || spawn(Sleeper {}).go(spawn(Echo), 3, 100 * nap.swap(second, Relaxed));
        assert_eq!(under(Protocol::Ideal, config().cores(2), setup).unwrap_err().kind(), ErrorKind::Nondeterminism);
    }
}

#[entity]
#[derive(Default)]
struct Clerk {
    heard: Vec<u32>,
}

#[entity]
impl Clerk {
    #[async_network_method]
    fn cancel_a_timer(&self) {
        self.proxy().timer(millis(500)).hear(0).cancel();
    }

    #[process]
    fn call_late_and_then_soon(&mut self, other: ClerkProxy) {
        other.after(millis(900)).hear(2);
        self.delay(millis(150));
        other.hear(1);
    }

    #[async_network_method]
    fn hear(&mut self, number: u32) {
        self.heard.push(number);
    }
}

/// The queue of the second core has only a cancelled event when it gets the late call, and then gives the time of that.
#[test]
fn a_cancelled_event_does_not_let_its_core_run_ahead_of_the_others() {
    let run = run(|| {
        let [first, second] = [(); 2].map(|()| spawn(Clerk::default()));
        // All that follows falls between two checks for deadlocks, which would end an epoch.
        let start = nanos(1 << 40);
        first.after(start).call_late_and_then_soon(second);
        second.after(start).cancel_a_timer();
        second
    });
    assert_eq!(run.outcome.entity(run.handles).heard, [1, 2]);
}
