//! Calls to a small entity whose fields are all `Copy` need no journal until one of them suspends.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use ges::prelude::*;
use ges::{ErrorKind, Shared};
use ges_runtime::{ConfigInternals, ExecutorKind};
use serde::{Deserialize, Serialize};

use crate::harness::{config, ms, run, scratch, time_limit};

/// How often each kind of `Tally` was serialised or hashed.
static SERIALISED: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];

#[derive(Clone, Copy, Default, Deserialize)]
struct Tally<const KIND: usize>(u64);

impl<const KIND: usize> Serialize for Tally<KIND> {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        SERIALISED[KIND].fetch_add(1, SeqCst);
        to.serialize_newtype_struct("Tally", &self.0)
    }
}

/// Defines an entity that counts its calls, and passes each on to a random one of its kind.
macro_rules! relay {
    ($name:ident, $proxy:ident, $kind:literal, $more:ty) => {
        #[entity]
        struct $name {
            all: Roster<$proxy>,
            calls: Tally<$kind>,
            more: $more,
        }

        #[entity]
        impl $name {
            #[async_network_method]
            fn pass(&mut self, hops: u32) {
                self.calls.0 += 1;
                if hops > 1 {
                    self.all.choose().after(micros(rng().random_range(1..50_000))).pass(hops - 1);
                }
            }
        }

        impl $name {
            /// Runs 4,000 calls among four entities. Returns how often one was serialised, and the number of rollbacks.
            fn run(config: Config) -> (u64, u64) {
                let _limit = time_limit();
                let mut sim = Simulation::new(config.cores(2)).unwrap();
                let make = |_, all| Self { all, calls: Tally(0), more: Default::default() };
                let all = sim.setup(|| spawn_many(4, make)).unwrap();
                sim.setup(|| all.iter().for_each(|one| one.pass(1000))).unwrap();
                let outcome = sim.run().unwrap();
                assert_eq!(all.iter().map(|one| outcome.entity(one).calls.0).sum::<u64>(), 4000);
                (SERIALISED[$kind].swap(0, SeqCst), outcome.rollbacks())
            }
        }
    };
}
relay!(Copied, CopiedProxy, 0, Option<[u8; 3]>);
relay!(WithACell, WithACellProxy, 1, Cell<u8>);
relay!(Large, LargeProxy, 2, [u64; 32]);
relay!(RolledBack, RolledBackProxy, 3, ());

#[test]
fn only_a_small_entity_with_copy_fields_does_without_snapshots() {
    let config = config().placement(Placement::Manual);
    // The digest hashes each final state.
    assert_eq!(Copied::run(config.clone()).0, 4);
    // A call takes 34 bytes of a journal, and a snapshot is due after 896.
    assert!(WithACell::run(config.clone()).0 > 4000 / 30);
    assert!(Large::run(config).0 > 4000 / 30);
}

#[test]
fn a_rollback_restores_such_an_entity_with_no_snapshot() {
    // On one thread, the first core runs ahead of the second in every epoch.
    let (serialised, rollbacks) = RolledBack::run(config().protocol(Protocol::Btb).executor(ExecutorKind::Single));
    assert!(rollbacks > 0);
    assert_eq!(serialised, 4);
}

struct Rate(u64);

#[entity]
#[derive(Default)]
struct Till {
    total: u64,
}

#[entity]
impl Till {
    /// Only a large sale suspends, after it has changed the till, drawn a number and read a parameter.
    #[async_network_method]
    fn sell(&mut self, items: Vec<u64>, prices: Shared<Vec<u64>>) {
        let tax = live(|rate: &Rate| rate.0);
        let before = self.total;
        self.total += items.iter().map(|&item| prices[item as usize] + tax).sum::<u64>();
        let draw = rng().random::<u64>();
        if items.len() > 1 {
            self.delay(millis(100));
            log!("{before} {} {draw}", self.total);
        }
    }
}

#[test]
fn a_call_that_suspends_after_many_that_did_not_can_be_moved_and_saved_at_once() {
    let _limit = time_limit();
    let config = config().live(ms(0), Rate(1)).live(ms(60), Rate(2)).cores(2).placement(Placement::Manual);
    let start = |config: &Config| {
        let mut sim = Simulation::new(config.clone()).unwrap();
        let setup = || {
            let till = spawn(Till::default());
            for at in 0..100 {
                let items = if at == 50 { vec![0, 1] } else { vec![0] };
                till.after(millis(at)).sell(items, vec![10, 1000 + at].into());
            }
            till
        };
        let till = sim.setup(setup).unwrap();
        (sim, till)
    };
    let unbroken = start(&config).0.run().unwrap();

    let (mut sim, till) = start(&config);
    sim.run_until(ms(70)).unwrap();
    sim.checkpoint(scratch()).unwrap();
    sim.migrate(till, 1 - sim.core_of(till)).unwrap();
    let moved = sim.run().unwrap();
    assert_eq!(moved.migrated_stacks(), 1);
    for outcome in [moved, Simulation::restore(config, scratch()).unwrap().run().unwrap()] {
        assert_eq!(outcome.entity(till).total, 60 * 11 + 40 * 12 + 1051);
        assert_eq!(outcome.digest(), unbroken.digest());
    }
}

#[test]
fn a_replay_that_departs_from_such_a_call_is_noticed() {
    static RUNS: AtomicU64 = AtomicU64::new(0);
    #[entity]
    struct Fickle;
    #[entity]
    impl Fickle {
        /// Before its wait number `at`, it makes a call that differs in a replay.
        #[async_network_method]
        fn waver(&mut self, at: u32, differs_in_number: bool) {
            for wait in 0..2 {
                let runs = if wait == at { RUNS.fetch_add(1, SeqCst) + 1 } else { 0 };
                for _ in 0..if differs_in_number { runs } else { 1 } {
                    self.proxy().after(secs(9)).hear(runs);
                }
                self.delay(secs(1));
            }
        }

        #[async_network_method]
        fn hear(&self, _what: u64) {}
    }
    let _limit = time_limit();
    for (at, differs_in_number) in [(0, true), (1, false)] {
        let mut sim = Simulation::new(config().cores(2).placement(Placement::Manual)).unwrap();
        let fickle = sim.setup(|| spawn(Fickle)).unwrap();
        sim.setup(|| fickle.waver(at, differs_in_number)).unwrap();
        sim.run_until(ms(1500)).unwrap();
        let error = sim.migrate(fickle, 1 - sim.core_of(fickle)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ReplayMismatch, "{error}");
    }
}

#[test]
#[forbid(unused_imports, unused_mut, unreachable_code)]
fn entities_of_unusual_layouts_keep_their_fields() {
    #[entity]
    #[repr(C, packed)]
    struct Packed(u8, u64);
    #[entity]
    #[repr(align(64))]
    struct Aligned(u8, u64);
    #[entity]
    struct Wide(u8, u64, u128, #[cfg(any())] String);
    #[entity]
    struct Configured {
        #[cfg(any())]
        absent: String,
        r#type: u64,
        own: std::marker::PhantomData<Self>,
    }
    macro_rules! doubling {
        ($($name:ident.$field:tt),*) => {$(
            #[entity]
            impl $name {
                #[async_network_method]
                fn double(&mut self) {
                    self.$field *= 2;
                    self.delay(millis(50));
                    log!("{}", { self.$field });
                }
            }
        )*};
    }
    doubling!(Packed.1, Aligned.1, Wide.1, Configured.r#type);
    let run = run(|| {
        spawn(Packed(0, 1)).double();
        spawn(Aligned(0, 2)).double();
        spawn(Wide(0, 3, 0)).double();
        spawn(Configured { r#type: 4, own: std::marker::PhantomData }).double();
    });
    assert_eq!(run.log, ["50 2", "50 4", "50 6", "50 8"]);
}
