//! The cases in which a loan must not go ahead, or must take more than its entity along. Whether an eager pool lends an
//! event is a matter of chance, so each test has its case many times over.

use ges::prelude::*;
use ges_runtime::ConfigInternals;

use crate::harness::*;

fn eagerly<R>(config: Config, setup: impl FnOnce() -> R) -> ges::Result<Outcome> {
    let _limit = time_limit();
    let mut sim = Simulation::new(config.cores(2).eager_pool(true))?;
    sim.setup(setup)?;
    sim.run()
}

/// A new name ends a lender's window where the world changes, while the borrower has run on to the end of the whole one.
#[test]
fn a_call_that_suspends_in_a_short_window_goes_on_in_time() {
    script!(
        #[async_network_method]
        Napper { naps: u32 },
        fn go(&mut self, left: u32) {
            register(&format!("{:?}", self.proxy()), self.proxy());
            self.delay(micros(rng().random_range(1..3000)));
            self.naps += 1;
            if left > 1 {
                self.proxy().after(micros(rng().random_range(1..30_000))).go(left - 1);
            }
        }
    );
    let setup = || spawn_many(24, |_, _| Napper::default()).iter().for_each(|napper| napper.go(200));
    let outcome = eagerly(config(), setup).unwrap();
    assert!(outcome.entities::<Napper>().all(|(_, napper)| napper.naps == 200));
    assert_eq!(outcome.events(), 24 * 200 * 2);
    assert!(outcome.pool().unwrap().lent_events > 0);
}

#[test]
fn the_entities_of_a_host_are_still_lent_together_after_a_loan_has_stayed() {
    script!(
        #[async_network_method]
        Tenant { knocks: u32 },
        fn go(&mut self, neighbour: TenantProxy, left: u32) {
            neighbour.knock();
            if left.is_multiple_of(4) {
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
            spawn_on(host, Tenant::default()).go(spawn_on(host, Tenant::default()), 400);
        }
    };
    let outcome = eagerly(config().network(Routed::new(line(&[10, 10, 10]))), setup).unwrap();
    assert_eq!(outcome.entities::<Tenant>().map(|(_, tenant)| tenant.knocks).sum::<u32>(), 4 * 400);
    assert!(outcome.pool().unwrap().lent_events > 0);
}

/// The `Drop` leaves its thread in the middle of a panic. The earlier calls that run there afterwards cannot wait.
#[test]
fn a_drop_that_waits_in_a_panic_is_blamed_and_not_the_calls_that_run_after_it() {
    struct Asks(EchoProxy);
    impl Drop for Asks {
        fn drop(&mut self) {
            self.0.echo(0, 0);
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
        }
    );
    for seed in 0..40 {
        let setup = || {
            let echo = spawn(Echo);
            for (at, guest) in (0..).zip(spawn_many(16, |_, _| Guest {})) {
                guest.after(secs(1) + micros(16 - at + seed)).go(echo, at == 0);
            }
        };
        let error = eagerly(config().seed(seed), setup).unwrap_err();
        assert_eq!(error.time(), Some(ms(1000) + micros(16 + seed)), "{error}");
    }
}
