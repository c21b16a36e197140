//! Reads a value from the server of a pool of machines: a unit, a batch, an order, a report or a completion.

#![no_main]

use ges::Protocol;
use ges_fuzz::{MODELS, add_to_corpus, allow_panics_of_the_model, config, paused};
use ges_runtime::fuzzing::{UNITS, pool_values, read_pool_value};

fn first_inputs() {
    allow_panics_of_the_model();
    for number in 0..MODELS {
        let Ok(sim) = paused(number, config(number).cores(UNITS).protocol(Protocol::Window)) else { continue };
        for value in pool_values(&sim).unwrap() {
            // A model with no lookahead has run on one core, and so has no such unit.
            if read_pool_value(&config(number), &value).is_ok() {
                add_to_corpus(&[vec![number], value].concat());
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(init: first_inputs(), |input: &[u8]| {
    let Some((&number, value)) = input.split_first() else { return };
    drop(read_pool_value(&config(number), value));
});
