//! Restores a checkpoint, which replays its suspended calls.

#![no_main]

use ges::Simulation;
use ges_fuzz::{MODELS, add_to_corpus, allow_panics_of_the_model, config, file_with, paused};

/// The signature and the version come before the first block.
const HEADER: usize = 20;

/// Gives each block the checksum that its bytes have.
fn repair(file: &mut [u8]) -> Option<()> {
    let mut sum = crc32fast::Hasher::new();
    sum.update(file.get(..HEADER)?);
    let mut rest: &mut [u8] = &mut file[HEADER..];
    loop {
        let length: usize = u64::from_le_bytes(*rest.get(1..)?.first_chunk()?).try_into().ok()?;
        let (block, after) = rest.split_at_mut_checked(length.checked_add(9)?)?;
        let (stored, after) = after.split_first_chunk_mut::<4>()?;
        sum.update(block);
        *stored = sum.clone().finalize().to_le_bytes();
        rest = after;
    }
}

fn first_inputs() {
    allow_panics_of_the_model();
    for number in 0..MODELS {
        let path = file_with(&[]);
        if paused(number, config(number)).and_then(|mut sim| sim.checkpoint(&path)).is_ok() {
            assert!(Simulation::restore(config(number), &path).is_ok());
            add_to_corpus(&[vec![number], std::fs::read(path).unwrap()].concat());
        }
    }
}

libfuzzer_sys::fuzz_target!(init: first_inputs(), |input: &[u8]| {
    let Some((&number, file)) = input.split_first() else { return };
    let mut file: Vec<u8> = file.to_vec();
    repair(&mut file);
    drop(Simulation::restore(config(number), file_with(&file)));
});
