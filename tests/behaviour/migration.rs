//! Entities move with all that is suspended in them.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use ges::ErrorKind;
use ges::prelude::*;

use crate::harness::*;

fn manual() -> Simulation {
    Simulation::new(config().cores(2).placement(Placement::Manual)).unwrap()
}

fn hop(sim: &mut Simulation, entity: impl Proxy) -> ges::Result<()> {
    sim.migrate(entity, 1 - sim.core_of(entity))
}

script!(
    Worker { sum: u64 },
    fn go(&mut self, echo: EchoProxy) {
        let mut local = Vec::new();
        for round in 0..5 {
            local.push(echo.echo(round, rng().random_range(0..20)));
            self.delay(millis(7));
            self.sum += local.iter().map(|&x| u64::from(x)).sum::<u64>();
            sample("draw", rng().random());
        }
    },
    #[async_network_method]
    fn add(&mut self, amount: u64) {
        busy(millis(3));
        self.sum += amount;
    }
);

#[test]
fn a_move_at_any_moment_changes_nothing() {
    let _limit = time_limit();
    let setup = || {
        let (worker, echo) = (spawn(Worker::default()), spawn(Echo));
        (0..2).for_each(|_| worker.go(echo));
        (1..=10).for_each(|at| worker.after(millis(13 * at)).add(1000));
        (worker, echo)
    };
    let expected = run(setup).outcome;
    let mut sim = manual();
    let (worker, echo) = sim.setup(setup).unwrap();
    for at in 0..400 {
        sim.run_until(ms(at)).unwrap();
        let core = sim.core_of(worker);
        hop(&mut sim, worker).unwrap();
        assert_eq!(sim.core_of(worker), 1 - core);
        if at % 4 == 0 {
            hop(&mut sim, echo).unwrap();
        }
    }
    let outcome = sim.run().unwrap();
    // Each process adds 0 + 1 + 3 + 6 + 10.
    assert_eq!(outcome.entity(worker).sum, 2 * 20 + 10 * 1000);
    assert_eq!(result_of(&outcome), result_of(&expected));
    assert_eq!(outcome.migrations(), 500);
    assert!(outcome.migrated_stacks() > 400);
}

script!(
    Nomad {},
    fn go(&mut self, core: usize) {
        migrate(self.proxy(), core);
        self.delay(secs(1));
        count("arrived", 1);
    }
);

#[test]
fn the_model_can_ask_for_a_move_to_any_core_number() {
    let _limit = time_limit();
    let mut sim = manual();
    let nomad = sim.setup(|| spawn(Nomad {})).unwrap();
    for (round, core) in [(1, 1), (2, 0), (3, 7)] {
        sim.setup(|| nomad.go(core)).unwrap();
        sim.run_until(ms(2000 * round)).unwrap();
        assert_eq!(sim.core_of(nomad), core % 2);
    }
    assert_eq!(sim.migrate(nomad, 2).unwrap_err().kind(), ErrorKind::Input);
    let outcome = sim.run().unwrap();
    assert_eq!((outcome.migrations(), outcome.migrated_stacks(), outcome.metrics().counter("arrived")), (3, 3, 3));
    assert!(outcome.warnings()[0].contains("modulo"));
}

#[test]
fn static_placement_ignores_a_move_and_names_the_setting() {
    let outcome = run(|| spawn(Nomad {}).go(1)).outcome;
    assert_eq!(outcome.migrations(), 0);
    assert!(outcome.warnings()[0].contains("--placement manual"));
}

#[test]
fn a_replay_that_goes_astray_names_the_entity_and_the_usual_causes() {
    static GLOBAL: AtomicU64 = AtomicU64::new(0);
    script!(
        Impure { seen: u64 },
        fn go(&mut self, way: u8, echo: EchoProxy) {
            let value = GLOBAL.fetch_add(1, SeqCst);
            match way {
                0 => self.seen = value,
                1 => echo.say(value.to_string()),
                2 => sample("value", value as f64),
                _ => assert!(value.is_multiple_of(2)),
            }
            self.delay(secs(1));
        }
    );
    let _limit = time_limit();
    for way in 0..4 {
        let mut sim = Simulation::new(config().cores(2).placement(Placement::Manual).no_log()).unwrap();
        let impure = sim.setup(|| spawn(Impure::default())).unwrap();
        sim.setup(|| impure.go(way, spawn(Echo))).unwrap();
        sim.run_until(ms(100)).unwrap();
        let error = hop(&mut sim, impure).unwrap_err();
        assert_eq!(
            (error.kind(), error.entity(), error.method()),
            (ErrorKind::ReplayMismatch, Some(impure.id()), Some("go"))
        );
        assert!(error.to_string().contains("HashMap"));
    }
}

#[test]
fn unwinding_the_old_stack_has_no_effect() {
    struct Goodbye(EchoProxy, Time);
    impl Drop for Goodbye {
        fn drop(&mut self) {
            self.0.say("goodbye".into());
            count("goodbyes", 1);
            sample("stay_s", (now() - self.1).as_secs_f64() + rng().random_range(0.0..1.0));
            busy(millis(1));
            log!("{}", self.0.echo(9, 0));
            spawn(Echo);
        }
    }
    script!(
        Guest {},
        fn go(&mut self, echo: EchoProxy) {
            let _goodbye = Goodbye(echo, now());
            (0..5).for_each(|_| self.delay(millis(20)));
        }
    );
    let run = run(|| spawn(Guest {}).after(millis(100)).go(spawn(Echo)));
    assert_eq!(run.log, ["210 goodbye", "221 9"]);
    assert_eq!((run.outcome.metrics().counter("goodbyes"), run.outcome.entity_count()), (1, 3));
}

/// Moves an entity after 5,000 rounds, and returns how many rounds the move ran again.
fn rounds_replayed<P: Proxy>(rounds: &AtomicU64, setup: impl FnOnce() -> P) -> u64 {
    let _limit = time_limit();
    let mut sim = manual();
    let entity = sim.setup(setup).unwrap();
    sim.run_until(ms(5000)).unwrap();
    let before = rounds.load(SeqCst);
    hop(&mut sim, entity).unwrap();
    let replayed = rounds.load(SeqCst) - before;
    assert_eq!(sim.run().unwrap().metrics().counter("rounds"), 6000);
    replayed
}

#[test]
fn a_loop_head_and_the_gap_between_rounds_are_safe_points() {
    static ROUNDS: AtomicU64 = AtomicU64::new(0);
    fn round() {
        ROUNDS.fetch_add(1, SeqCst);
        count("rounds", 1);
    }
    script!(
        Looper { done: u32 },
        fn go(&mut self) {
            (0..6000).for_each(|_| {
                round();
                self.delay(millis(1));
            });
        },
        #[process]
        fn with_while(&mut self, mut left: Vec<u8>) {
            'outer: while let Some(item) = left.pop() {
                round();
                self.delay(millis(1));
                if item == 0 {
                    continue 'outer;
                }
                self.done += 1;
            }
        },
        #[process]
        fn with_loop(&mut self, mut left: u32) {
            loop {
                round();
                busy(millis(1));
                left -= 1;
                if left == 0 {
                    break;
                }
            }
        },
        #[process]
        fn with_every(&mut self) {
            round();
            self.done += 1;
            if self.done == 6000 {
                last_round()
            }
        }
    );
    let replayed = |start: fn(LooperProxy)| {
        rounds_replayed(&ROUNDS, || Some(spawn(Looper::default())).inspect(|&looper| start(looper)).unwrap())
    };
    assert_eq!(replayed(LooperProxy::go), 5000);
    assert!(replayed(|looper| looper.with_while([0, 1].repeat(3000))) < 100);
    assert!(replayed(|looper| looper.with_loop(6000)) < 100);
    assert_eq!(replayed(|looper| looper.every(millis(1)).with_every()), 0);
}

#[test]
fn an_entity_over_the_journal_budget_moves_at_its_next_safe_point() {
    script!(
        Marathon {},
        fn go(&mut self) {
            (0..1000).for_each(|_| self.delay(millis(1)))
        }
    );
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(2).placement(Placement::Manual).journal_budget(2000)).unwrap();
    let runner = sim.setup(|| spawn(Marathon {})).unwrap();
    sim.setup(|| runner.go()).unwrap();
    sim.run_until(ms(500)).unwrap();
    let core = sim.core_of(runner);
    hop(&mut sim, runner).unwrap();
    assert_eq!(sim.core_of(runner), core);
    sim.run_until(ms(1001)).unwrap();
    assert_eq!(sim.core_of(runner), 1 - core);
    assert!(sim.run().unwrap().warnings()[0].contains("`Marathon::go`"));
}

#[test]
fn a_move_warns_of_a_field_that_serde_skips() {
    script!(
        Cached {
            #[serde(skip)]
            _memo: u32
        },
        fn go(&mut self) {}
    );
    let (_limit, mut sim) = (time_limit(), manual());
    let cached = sim.setup(|| spawn(Cached::default())).unwrap();
    hop(&mut sim, cached).unwrap();
    assert!(sim.run().unwrap().warnings()[0].contains("`Cached::_memo`"));
}
