//! The driver: placement, pauses, single steps, and reading an entity.

use ges::ErrorKind;
use ges::prelude::*;

use crate::harness::*;

script!(
    Counter { value: u32 },
    fn go(&mut self, echo: EchoProxy) {
        for _ in 0..2 {
            self.value += echo.echo(1, 0);
            self.delay(millis(5));
        }
    }
);

fn setup() -> CounterProxy {
    let counter = spawn(Counter::default());
    counter.go(spawn(Echo));
    counter
}

#[test]
fn steps_come_in_event_order_on_any_cores_and_change_nothing() {
    let (_limit, expected) = (time_limit(), run(setup).outcome);
    for way in WAYS {
        let mut sim = Simulation::new(way.apply_to(config())).unwrap();
        sim.setup(setup).unwrap();
        let steps: Vec<_> = (0..5).map(|_| sim.step().unwrap().unwrap().to_string()).collect();
        let names =
            ["Counter#1.go at 0 s", "Echo#2.echo at 0.01 s", "Counter#1.go at 0.02 s", "Counter#1.go at 0.025 s"];
        assert_eq!((&steps[..4], sim.now()), (&names.map(String::from)[..], ms(35)));
        sim.run_until(ms(46)).unwrap();
        assert_eq!(sim.step().unwrap().map(|step| step.time()), Some(ms(50)));
        assert_eq!(sim.step().unwrap(), None);
        assert_eq!(result_of(&sim.run().unwrap()), result_of(&expected));
    }
}

#[test]
fn an_entity_can_be_read_in_a_pause_unless_a_suspended_call_keeps_it() {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(2)).unwrap();
    let counter = sim.setup(setup).unwrap();
    sim.run_until(ms(15)).unwrap();
    let error = sim.inspect(counter).map(drop).unwrap_err();
    assert_eq!((error.kind(), error.method(), error.time()), (ErrorKind::EntityTaken, Some("go"), Some(ms(15))));
    sim.run_until(ms(21)).unwrap();
    assert_eq!(sim.inspect(counter).unwrap().value, 1);
    assert_eq!(sim.run_until(ms(20)).unwrap_err().kind(), ErrorKind::Input);
    assert_eq!(sim.run().unwrap().entity(counter).value, 2);
}

#[test]
fn a_set_up_in_a_pause_acts_at_the_time_of_the_pause() {
    let _limit = time_limit();
    let outcomes = WAYS.map(|way| {
        let mut sim = Simulation::new(way.apply_to(config())).unwrap();
        let counter = sim.setup(setup).unwrap();
        sim.run_until(ms(1000)).unwrap();
        let child =
            sim.setup(|| Some(spawn_child(counter, Echo)).inspect(|&child| counter.go(child)).unwrap()).unwrap();
        assert_eq!(sim.core_of(child), sim.core_of(counter));
        let outcome = sim.run().unwrap();
        assert_eq!((outcome.entity(counter).value, outcome.end_time()), (4, ms(1010)));
        result_of(&outcome)
    });
    assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
}

#[test]
fn each_core_gets_its_share_of_each_type_and_hints_are_kept() {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(3)).unwrap();
    let (echoes, counters) =
        sim.setup(|| (spawn_many(6, |_, _| Echo), spawn_many(30, |_, _| Counter::default()))).unwrap();
    for core in 0..3 {
        assert_eq!(echoes.iter().filter(|&echo| sim.core_of(echo) == core).count(), 2);
        assert_eq!(counters.iter().filter(|&counter| sim.core_of(counter) == core).count(), 10);
    }
    let hint = || {
        let new = spawn_many(9, |_, _| Echo);
        for (a, b) in [(new.at(0), new.at(8)), (new.at(8), new.at(4)), (echoes.at(5), new.at(1))] {
            colocate(a, b);
        }
        new
    };
    let new = sim.setup(hint).unwrap();
    assert_eq!(
        [8, 4, 1].map(|at| sim.core_of(new.at(at))),
        [new.at(0), new.at(0), echoes.at(5)].map(|e| sim.core_of(e))
    );
}

#[test]
fn a_conservative_protocol_with_no_lookahead_runs_on_one_core_and_says_why() {
    let _limit = time_limit();
    let mut sim = Simulation::new(Config::default().cores(4).protocol(Protocol::Window).quiet(true)).unwrap();
    sim.setup(setup).unwrap();
    let outcome = sim.run().unwrap();
    assert_eq!((outcome.events_per_core(), outcome.end_time()), (vec![7], ms(10)));
    assert!(["one core", "no lookahead", "no network"].iter().all(|words| outcome.warnings()[0].contains(words)));
}

/// One window for each lookahead would take for ever.
#[test]
fn an_idle_stretch_is_skipped_in_one_step() {
    let setup = || (1..=500).for_each(|years| spawn(Echo).after(secs(years * 365 * 86_400)).say(String::new()));
    assert_eq!(run_with(config().network(ConstantDelay::new(nanos(1))), setup).outcome.events(), 500);
}
