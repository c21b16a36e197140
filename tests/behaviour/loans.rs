//! The cases in which a loan must not go ahead, or must take more than its entity along. Whether an eager pool lends an
//! event is a matter of chance, so each test has its case many times over.

use ges::prelude::*;
use ges_runtime::ConfigInternals;

use crate::harness::*;

fn attempt(config: Config, setup: impl Fn()) -> ges::Result<Outcome> {
    let _limit = time_limit();
    let mut sim = Simulation::new(config)?;
    sim.setup(setup)?;
    sim.run()
}

/// Runs a model in an eager pool, and holds it to its result on one core.
#[track_caller]
fn eagerly(config: Config, setup: impl Fn()) -> Outcome {
    let pooled = attempt(config.clone().cores(2).eager_pool(true), &setup).unwrap();
    assert_eq!(result_of(&pooled), result_of(&attempt(config, &setup).unwrap()));
    pooled
}

/// A change to the world ends a lender's window, while the borrower has run on to the end of the whole one.
#[test]
fn a_call_that_suspends_in_a_short_window_sees_no_later_world() {
    script!(
        #[async_network_method]
        Napper { seen: u64 },
        fn go(&mut self, left: u32) {
            self.delay(micros(rng().random_range(1..3000)));
            let next_ms = now().as_nanos() / 1_000_000 + 1;
            self.seen += u64::from(lookup::<NapperProxy>(&next_ms.to_string()).is_some());
            if left > 1 {
                self.proxy().after(micros(rng().random_range(1..30_000))).go(left - 1);
            }
        },
        #[async_network_method]
        fn name(&mut self, shows_at_ms: u64) {
            register(&shows_at_ms.to_string(), self.proxy());
        }
    );
    let outcome = eagerly(config(), || {
        spawn_many(24, |_, _| Napper::default()).iter().for_each(|napper| napper.go(300));
        let namer = spawn(Napper::default());
        (0..5000).for_each(|at| namer.after(millis(at)).name(at + 10));
    });
    assert_eq!(outcome.events(), 24 * 300 * 2 + 5000);
    assert!(outcome.entities::<Napper>().all(|(_, napper)| napper.seen == 0));
}

#[test]
fn the_entities_of_a_host_are_still_lent_together_after_a_loan_has_stayed() {
    script!(
        #[async_network_method]
        Tenant { knocks: u32 },
        fn go(&mut self, neighbour: TenantProxy, left: u32) {
            neighbour.knock();
            neighbour.after(micros(1)).knock();
            if rng().random_ratio(1, 4) {
                self.delay(millis(1));
            }
            if left > 1 {
                self.proxy().after(millis(12)).go(neighbour, left - 1);
            }
        },
        #[async_network_method]
        fn knock(&mut self) {
            self.knocks += 1;
        }
    );
    let setup = || {
        for host in ["a", "b", "c", "d"] {
            let [first, second] = [(); 2].map(|()| spawn_on(host, Tenant::default()));
            first.go(second, 400);
            second.after(micros(500)).go(first, 400);
        }
    };
    let outcome = eagerly(config().network(Routed::new(line(&[10, 10, 10]))), setup);
    assert_eq!(outcome.entities::<Tenant>().map(|(_, tenant)| tenant.knocks).sum::<u32>(), 8 * 400 * 2);
}

/// The `Drop` leaves its thread in the middle of a panic. The earlier calls that run there afterwards cannot wait.
#[test]
fn a_drop_that_waits_in_a_panic_is_blamed_and_not_the_calls_that_run_after_it() {
    struct Asks(EchoProxy);
    impl Drop for Asks {
        fn drop(&mut self) {
            while self.0.echo(1, 0) != 1 {}
        }
    }
    script!(
        #[async_network_method]
        Guest {},
        fn go(&mut self, echo: EchoProxy, fails: bool) {
            if fails {
                let _asks = Asks(echo);
                std::panic::resume_unwind(Box::new("planned"));
            }
            self.delay(secs(1));
        },
        #[async_network_method]
        fn greet(&self) {}
    );
    for seed in 0..40 {
        let setup = || {
            let echo = spawn(Echo);
            let guests = spawn_many(16, |_, _| Guest {});
            // This puts the guest that fails last into the first loan.
            guests.at(0).after(secs(1) + micros(seed)).greet();
            for (at, guest) in (0..).zip(guests) {
                guest.after(secs(1) + micros(16 - at + seed)).go(echo, at == 0);
            }
        };
        let error = attempt(config().seed(seed).cores(2).eager_pool(true), setup).unwrap_err();
        assert_eq!(error.time(), Some(ms(1000) + micros(16 + seed)), "{error}");
    }
}
