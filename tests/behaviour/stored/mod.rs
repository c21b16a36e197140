//! Checkpoints that earlier builds have written, whose methods and types had other places than in this program.

mod model;

use std::sync::{Arc, Mutex};

use ges::prelude::*;

use crate::harness::{result_of, time_limit};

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
