//! Rayleigh fading over time and frequency, as a sum of sinusoids.
//!
//! The gains are a kernel. All its forms do the same operations in the same order, and so agree to the last bit.

use std::f64::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};
use ges::prelude::*;
use ges::{Kernel, math};
use serde::{Deserialize, Serialize};

use crate::phasor::phasor;

/// The width of a resource block: 12 subcarriers of 15 kHz.
const BLOCK_HZ: f64 = 180e3;
/// The mean of the exponential delays of the paths, which is typical of a town.
const DELAY_SPREAD_S: f64 = 1e-6;
const LANES: usize = 8;

/// The power gain of a channel in each of its resource blocks. With many paths, a gain is exponential with mean 1.
pub static GAINS: Kernel<Query, Vec<f64>> = Kernel::new("fading", across_calls).lanes(LANES).single(one_by_one);
/// The same, but a single call uses the vector unit too.
pub static VECTOR_GAINS: Kernel<Query, Vec<f64>> =
    Kernel::new("fading", across_calls).lanes(LANES).single(across_blocks);

/// One of the equally strong paths by which a signal reaches a terminal.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Path {
    doppler_hz: f64,
    delay_s: f64,
    /// The phase at time 0, in turns.
    phase: f64,
}

impl Path {
    /// A path from a random direction, to a terminal whose speed gives at most this Doppler shift.
    pub fn random(max_doppler_hz: f64) -> Self {
        Self {
            doppler_hz: max_doppler_hz * math::cos(TAU * rng().random::<f64>()),
            delay_s: -DELAY_SPREAD_S * math::ln(1.0 - rng().random::<f64>()),
            phase: rng().random(),
        }
    }
}

/// A channel at one time.
#[derive(Clone, Debug)]
pub struct Query {
    pub paths: Vec<Path>,
    pub time_s: f64,
    pub blocks: usize,
}

impl Query {
    /// The phase of a path in the first block, in turns.
    fn phase(&self, path: &Path) -> f64 {
        path.phase + path.doppler_hz * self.time_s
    }

    fn gain(&self, in_phase: f64, quadrature: f64) -> f64 {
        (in_phase * in_phase + quadrature * quadrature) / self.paths.len() as f64
    }
}

fn frequency_hz(block: usize) -> f64 {
    block as f64 * BLOCK_HZ
}

fn one_by_one(query: &Query) -> Vec<f64> {
    let gain = |block: usize| {
        let (mut in_phase, mut quadrature): (f64, f64) = (0.0, 0.0);
        for path in &query.paths {
            let (cosine, sine): (f64, f64) = phasor(query.phase(path) - path.delay_s * frequency_hz(block));
            in_phase += cosine;
            quadrature += sine;
        }
        query.gain(in_phase, quadrature)
    };
    (0..query.blocks).map(gain).collect()
}

/// Each lane has one of the calls.
fn across_calls(queries: &[Query], outputs: &mut [Vec<f64>]) {
    for (queries, outputs) in queries.chunks_exact(LANES).zip(outputs.chunks_exact_mut(LANES)) {
        dispatch!(Level::new(), simd => sum_across_calls(simd, queries, outputs));
    }
}

/// This must be inlined, so that it is compiled for each instruction set.
#[inline(always)]
fn sum_across_calls<S: Simd>(simd: S, queries: &[Query], outputs: &mut [Vec<f64>]) {
    // The runs of a sweep may differ in their blocks and paths. A path that a call lacks has no strength.
    let most = |size: fn(&Query) -> usize| queries.iter().map(size).max().unwrap_or(0);
    let mut sums: Vec<[f64x8<S>; 2]> = vec![[f64x8::splat(simd, 0.0); 2]; most(|query| query.blocks)];
    for at in 0..most(|query| query.paths.len()) {
        let mut columns: [[f64; LANES]; 3] = [[0.0; LANES]; 3];
        for (lane, query) in queries.iter().enumerate() {
            if let Some(path) = query.paths.get(at) {
                [columns[0][lane], columns[1][lane], columns[2][lane]] = [query.phase(path), path.delay_s, 1.0];
            }
        }
        let phase: f64x8<S> = f64x8::load_array(simd, columns[0]);
        let delay_s: f64x8<S> = f64x8::load_array(simd, columns[1]);
        let strength: f64x8<S> = f64x8::load_array(simd, columns[2]);
        for (block, [in_phase, quadrature]) in sums.iter_mut().enumerate() {
            let (cosine, sine): (f64x8<S>, f64x8<S>) = phasor(phase - delay_s * frequency_hz(block));
            *in_phase += cosine * strength;
            *quadrature += sine * strength;
        }
    }
    for (lane, (query, gains)) in queries.iter().zip(outputs).enumerate() {
        *gains = sums[..query.blocks]
            .iter()
            .map(|[in_phase, quadrature]| query.gain(in_phase[lane], quadrature[lane]))
            .collect();
    }
}

/// Each lane has one of the blocks of a single call.
fn across_blocks(query: &Query) -> Vec<f64> {
    dispatch!(Level::new(), simd => sum_across_blocks(simd, query))
}

#[inline(always)]
fn sum_across_blocks<S: Simd>(simd: S, query: &Query) -> Vec<f64> {
    let mut gains: Vec<f64> = Vec::with_capacity(query.blocks + LANES);
    for first in (0..query.blocks).step_by(LANES) {
        let frequencies_hz: f64x8<S> = f64x8::load_array(simd, std::array::from_fn(|lane| frequency_hz(first + lane)));
        let [mut in_phase, mut quadrature]: [f64x8<S>; 2] = [f64x8::splat(simd, 0.0); 2];
        for path in &query.paths {
            let (cosine, sine): (f64x8<S>, f64x8<S>) = phasor(query.phase(path) - frequencies_hz * path.delay_s);
            in_phase += cosine;
            quadrature += sine;
        }
        gains.extend(
            in_phase
                .to_array()
                .into_iter()
                .zip(quadrature.to_array())
                .map(|(real, imaginary)| query.gain(real, imaginary)),
        );
    }
    gains.truncate(query.blocks);
    gains
}
