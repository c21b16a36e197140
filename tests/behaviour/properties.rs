//! `agree`, `emit` and `sometimes`.

use ges::prelude::*;
use ges::{Error, ErrorKind, Fact, agree, emit, sometimes};

use crate::harness::{config, failure_with, ms, run, run_with, scratch, time_limit};

#[entity]
struct Witness;

#[entity]
impl Witness {
    #[async_network_method]
    fn state(&self, name: String, key: u32, value: (u8, WitnessProxy)) {
        log!("{name} {key}");
        agree(&name, key, value);
    }

    #[async_network_method]
    fn tell(&self, number: u64) {
        log!("{number}");
        emit(number);
        sometimes("large", number > 100);
        sometimes("even", number.is_multiple_of(2));
    }

    #[async_network_method]
    fn give_up(&self) {
        panic!("too late");
    }

    #[process]
    fn idle(&mut self) {
        loop {
            self.delay(millis(10));
        }
    }
}

/// Has a new witness make each statement, at its millisecond. The value names the first witness.
fn state(statements: &[(u64, &str, u32, u8)]) {
    let first = spawn(Witness);
    for &(time, name, key, value) in statements {
        spawn(Witness).after(millis(time)).state(name.to_owned(), key, (value, first));
    }
}

fn rising(config: Config) -> Config {
    config.checker(Vec::new(), |seen: &mut Vec<u64>, fact: Fact<'_, u64>| {
        assert_ne!(*fact.value, 13, "bad luck");
        if seen.last() > Some(fact.value) {
            return Err(Error::violation(format_args!("{} has told {} at {}", fact.entity, fact.value, fact.time)));
        }
        seen.push(*fact.value);
        Ok(())
    })
}

fn tell(numbers: &[(u64, u64)]) {
    numbers.iter().for_each(|&(time, number)| spawn(Witness).after(millis(time)).tell(number));
}

#[test]
fn equal_values_other_keys_and_other_names_agree() {
    let run = run(|| state(&[(10, "a", 1, 7), (90, "a", 1, 7), (20, "a", 2, 8), (80, "b", 1, 9)]));
    assert_eq!(run.log.len(), 4);
}

#[test]
fn the_first_other_value_ends_the_run_and_its_log_before_a_later_panic() {
    let (error, log) = failure_with(config(), || {
        state(&[(53, "a", 1, 9), (51, "a", 1, 8), (30, "a", 1, 7), (20, "a", 1, 7), (52, "b", 0, 0)]);
        spawn(Witness).after(millis(54)).give_up();
    });
    let text = r#"violation in Witness#3.state at 0.051 s: "a" for 1 is (8, Witness#1) here, but Witness#5.state has stated (7, Witness#1) at 0.02 s"#;
    assert_eq!((error.kind(), error.to_string()), (ErrorKind::Violation, text.to_owned()));
    assert_eq!(log, ["20 a 1", "30 a 1", "51 a 1"]);
}

#[test]
fn a_violation_ends_a_run_that_has_no_end_and_one_in_set_up_counts_too() {
    let (error, _) = failure_with(config(), || {
        spawn(Witness).idle();
        state(&[(5, "a", 1, 1), (6, "a", 1, 2)]);
    });
    assert_eq!(error.time(), Some(ms(6)));
    let (error, _) = failure_with(config(), || [1, 2].map(|value| agree("a", (), value)));
    assert_eq!((error.kind(), error.entity()), (ErrorKind::Violation, None));
}

#[test]
fn a_checkpoint_keeps_what_was_agreed_and_needs_the_same_checkers() {
    let _limit = time_limit();
    let mut sim = Simulation::new(rising(config().no_log())).unwrap();
    sim.setup(|| state(&[(10, "a", 1, 7), (30, "a", 1, 8)])).unwrap();
    sim.run_until(ms(20)).and_then(|()| sim.checkpoint(scratch())).unwrap();
    let restored = Simulation::restore(rising(config().no_log()).cores(2), scratch()).and_then(Simulation::run);
    assert_eq!(restored.unwrap_err(), sim.run().unwrap_err());
    let refusal = Simulation::restore(config(), scratch()).unwrap_err().to_string();
    assert!(refusal.contains(r#"its checkers were for ["u64"], and are now for []"#), "{refusal}");
}

#[test]
fn a_checker_gets_the_facts_in_event_order_and_the_outcome_has_its_state() {
    let outcome = run_with(rising(config()), || tell(&[(90, 9), (10, 1), (10, 2), (11, 3), (70, 7)])).outcome;
    assert_eq!(outcome.checker_state::<Vec<u64>>().unwrap(), &[1, 2, 3, 7, 9]);
    assert_eq!(Vec::from_iter(outcome.sometimes().clone()), [("even".to_owned(), true), ("large".to_owned(), false)]);
}

#[test]
fn the_error_or_the_panic_of_a_checker_is_that_of_the_emitting_event() {
    let (error, log) = failure_with(rising(config()), || tell(&[(12, 4), (11, 5), (13, 6)]));
    assert_eq!(error.to_string(), "violation in Witness#1.tell at 0.012 s: #1 has told 4 at 0.012 s");
    assert_eq!(log, ["11 5", "12 4"]);
    let (error, _) = failure_with(rising(config()), || tell(&[(40, 13)]));
    assert_eq!((error.kind(), error.time(), error.method()), (ErrorKind::Panic, Some(ms(40)), Some("tell")));
}

#[test]
fn a_fact_that_no_checker_takes_gives_a_warning() {
    let outcome = run(|| tell(&[(1, 1), (2, 2)])).outcome;
    assert!(matches!(outcome.warnings(), [only] if only.contains("`emit` was given a `u64`")));
}
