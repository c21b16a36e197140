//! Reads the body of a frame from another rank.

#![no_main]

use std::sync::Arc;

use ges::{Placement, Protocol};
use ges_fuzz::{MODELS, add_to_corpus, allow_panics_of_the_model, config, paused};
use ges_runtime::ConfigInternals;
use ges_runtime::cluster::in_memory;

/// The bytes of a frame before its body.
const HEADER: usize = 24;

fn first_inputs() {
    allow_panics_of_the_model();
    for number in (0..MODELS).filter(|_| std::env::var_os("GES_FUZZ_CORPUS").is_some()) {
        let protocol: Protocol = Protocol::ALL[usize::from(number) + 1];
        let wires = in_memory(2, 0, Some(Arc::new(|frame| add_to_corpus(&frame[HEADER..]))));
        std::thread::scope(|scope| {
            for wire in wires {
                let config = config(number).wire(wire).protocol(protocol).placement(Placement::Shuffle);
                scope.spawn(move || drop(paused(number, config)));
            }
        });
    }
}

libfuzzer_sys::fuzz_target!(init: first_inputs(), |input: &[u8]| drop(ges_runtime::fuzzing::read_frame(input)));
