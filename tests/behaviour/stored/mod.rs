//! Checkpoints that earlier builds have written, whose methods and types had other places than in this program.

mod copied;
mod drawn;
mod model;
mod overlapping;
mod second;

use std::sync::{Arc, Mutex};

use ges::prelude::*;

use crate::harness::{result_of, scratch, time_limit};

fn fixture(name: &str) -> String {
    format!("{}/tests/behaviour/stored/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn format_1_goes_on_as_the_unbroken_run_does() {
    let _limit = time_limit();
    let run = |begin: &dyn Fn(Config) -> ges::Result<Simulation>| {
        let lines = Arc::new(Mutex::new(Vec::new()));
        let sink = Arc::clone(&lines);
        let sim = begin(model::config().log(move |line| sink.lock().unwrap().push(line.clone())));
        let (harbour, outcome) = model::conduct(sim.unwrap()).unwrap();
        assert_eq!(outcome.entity(harbour).landed, 3 * 15);
        (
            result_of(&outcome),
            Vec::from_iter(lines.lock().unwrap().extract_if(.., |line| line.time() >= model::ms(1250))),
        )
    };
    let unbroken = run(&Simulation::new);
    assert!(unbroken.1.len() > 10);
    for (cores, placement) in [(1, Placement::Static), (2, Placement::Dynamic), (3, Placement::Shuffle)] {
        let resumed =
            run(&|config| Simulation::resume(config.cores(cores).placement(placement), fixture("format-1.ckpt")));
        assert_eq!(resumed, unbroken);
    }
}

/// That file is of a program with the model's `Tender` alone, whose `sink` took a depth.
#[test]
fn a_changed_signature_is_refused() {
    let error = Simulation::restore(Config::default(), fixture("other-signature.ckpt")).unwrap_err();
    let wanted = "the method `Tender::sink` had `async (u32)->()` where it now has `async ()->()`";
    assert!(error.to_string().contains(wanted), "{error}");
}

#[test]
fn format_1_opens_whichever_maths_and_order_of_hash_tables_it_was_written_with() {
    let _limit = time_limit();
    let unbroken = drawn::conduct(Simulation::new(drawn::config()).unwrap()).unwrap().2;
    let config = || drawn::config().cores(2).placement(Placement::Shuffle);
    let resumed = Simulation::resume(config(), fixture("format-1-drawn.ckpt")).unwrap();
    // Saved again in today's format, it still resumes.
    let saving = config().until(drawn::ms(700)).checkpoint(scratch());
    drawn::conduct(Simulation::resume(saving, fixture("format-1-drawn.ckpt")).unwrap()).unwrap();
    for sim in [resumed, Simulation::resume(config(), scratch()).unwrap()] {
        let (assayer, weighed, outcome) = drawn::conduct(sim).unwrap();
        let (state, wanted) = (outcome.entity(assayer), &unbroken.entity(assayer).ledger.weights);
        assert_eq!(
            (weighed, state.answer, state.scales.available(), outcome.events()),
            (100, 300, 3, unbroken.events())
        );
        assert!((0..1000).all(|at| (state.ledger.weights[&at] / wanted[&at] - 1.0).abs() < 1e-15));
        assert!(outcome.warnings().concat().contains("last bits of random numbers"));
    }
}

#[test]
fn format_2_goes_on_as_the_unbroken_run_does() {
    let _limit = time_limit();
    let run = |sim: ges::Result<Simulation>| {
        let (first, outcome) = second::conduct(sim.unwrap()).unwrap();
        let second::Notice::Price { cents, chart, .. } = &outcome.entity(first).notices[4];
        assert_eq!((*cents, chart[0].as_str(), outcome.metrics().counter("desks")), (-5, "up", 3 * 2));
        result_of(&outcome)
    };
    // These come first, so that they cannot find the shared data of the unbroken run.
    let resumed = [(1, Placement::Static), (3, Placement::Shuffle)].map(|(cores, placement)| {
        run(Simulation::resume(second::config().cores(cores).placement(placement), fixture("format-2.ckpt")))
    });
    let unbroken = run(Simulation::new(second::config()));
    resumed.iter().for_each(|resumed| assert_eq!(*resumed, unbroken));
}

/// Each file is of a program with one of these entities alone, in which the `Amount` was a `u32`.
#[test]
fn a_changed_type_is_noticed_behind_a_part_that_refuses_made_up_values() {
    type Amount = i32;
    #[entity]
    struct Savings {
        id: uuid::Uuid,
        balance: Amount,
    }
    #[derive(serde::Serialize, serde::Deserialize)]
    struct Payment(uuid::Uuid, Amount);
    #[entity]
    struct Cashier;
    #[entity]
    impl Cashier {
        #[async_network_method]
        fn pay(&self, _payment: Payment) {}
    }
    for (file, wanted) in [
        ("other-field.ckpt", "the entity `Savings` had `balance: u32` where it now has `balance: i32`"),
        ("other-argument.ckpt", "the method `Cashier::pay` had `1: u32` where it now has `1: i32`"),
    ] {
        let error = Simulation::restore(Config::default(), fixture(file)).unwrap_err();
        assert!(error.to_string().contains(wanted), "{error}");
    }
}

#[test]
fn journals_of_several_segments_go_on_and_can_be_saved_again() {
    let _limit = time_limit();
    let run = |config: Config, file: &str| overlapping::conduct(Simulation::resume(config, file).unwrap()).unwrap();
    let unbroken = result_of(&overlapping::conduct(Simulation::new(overlapping::config()).unwrap()).unwrap());
    let file = fixture("format-2-segments.ckpt");
    run(overlapping::config().until(Time::ZERO + millis(3001)).checkpoint(scratch()), &file);
    for file in [&file, scratch().to_str().unwrap()] {
        assert_eq!(result_of(&run(overlapping::config(), file)), unbroken);
        assert_eq!(result_of(&run(overlapping::config().cores(2).placement(Placement::Shuffle), file)), unbroken);
    }
}

#[test]
fn a_journal_that_began_with_a_copy_goes_on() {
    let _limit = time_limit();
    let unbroken = copied::conduct(Simulation::new(copied::config()).unwrap()).unwrap().1;
    for config in [copied::config(), copied::config().cores(2).placement(Placement::Shuffle)] {
        let sim = Simulation::resume(config, fixture("format-2-copied.ckpt")).unwrap();
        let (kiln, outcome) = copied::conduct(sim).unwrap();
        assert_eq!(outcome.entity(kiln).heat, (2 + 3) * 2 * 2 - 1);
        assert_eq!(result_of(&outcome), result_of(&unbroken));
    }
}

/// In the program that wrote the file, the sum was a `u32`.
#[test]
fn a_changed_variable_of_a_loop_is_refused() {
    #[entity]
    struct Abacus;
    #[entity]
    impl Abacus {
        #[process]
        fn add_up(&mut self) {
            let mut sum: i32 = 0;
            #[safe_point]
            loop {
                sum += 1;
                self.delay(millis(1));
            }
        }
    }
    let error = Simulation::restore(Config::default(), fixture("other-variable.ckpt")).unwrap_err();
    assert!(error.to_string().contains("the variables of a process have other types"), "{error}");
}
