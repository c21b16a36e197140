//! The batched form of the generator, on the widest vector unit that the CPU has.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u32x16};

use crate::generator::{self, INCREMENT, MULTIPLIERS, SHIFT, Steps};

/// So many vectors advance side by side, since one alone would wait for each of its multiplications.
const VECTORS: usize = 4;
pub const LANES: usize = 16 * VECTORS;

pub fn advance<const KIND: usize>(inputs: &[Steps], outputs: &mut [u32]) {
    for (inputs, outputs) in inputs.chunks_exact(LANES).zip(outputs.chunks_exact_mut(LANES)) {
        // The runs of a sweep may differ in their steps. The vectors do those that all have.
        let common: u32 = inputs.iter().map(|steps| steps.count).min().unwrap_or(0);
        for (steps, state) in inputs.iter().zip(&mut *outputs) {
            *state = generator::advance::<KIND>(&Steps { count: steps.count - common, ..*steps });
        }
        dispatch!(Level::new(), simd => advance_all(simd, outputs, MULTIPLIERS[KIND], common));
    }
}

/// This must be inlined, so that it is compiled for each instruction set.
#[inline(always)]
fn advance_all<S: Simd>(simd: S, states: &mut [u32], multiplier: u32, count: u32) {
    let mut vectors: [u32x16<S>; VECTORS] = [u32x16::splat(simd, 0); VECTORS];
    for (vector, states) in vectors.iter_mut().zip(states.chunks_exact(16)) {
        *vector = u32x16::from_slice(simd, states);
    }
    for _ in 0..count {
        for vector in &mut vectors {
            let next: u32x16<S> = *vector * multiplier + INCREMENT;
            *vector = next ^ (next >> SHIFT);
        }
    }
    for (vector, states) in vectors.iter().zip(states.chunks_exact_mut(16)) {
        vector.store_slice(states);
    }
}
