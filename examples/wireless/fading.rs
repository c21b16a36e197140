//! Rayleigh fading over time and frequency, as a sum of sinusoids.

use std::f64::consts::TAU;

use ges::math;
use ges::prelude::*;
use serde::{Deserialize, Serialize};

/// The width of a resource block: 12 subcarriers of 15 kHz.
const BLOCK_HZ: f64 = 180e3;
/// The mean of the exponential delays of the paths, which is typical of a town.
const DELAY_SPREAD_S: f64 = 1e-6;

/// One of the equally strong paths by which a signal reaches a terminal.
#[derive(Clone, Copy, Serialize, Deserialize)]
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

/// The power gain of a channel in each of its resource blocks. With many paths, a gain is exponential with mean 1.
///
/// The result follows from the arguments alone.
pub fn gains(paths: &[Path], time_s: f64, blocks: usize) -> Vec<f64> {
    (0..blocks).map(|block| gain(paths, time_s, block as f64 * BLOCK_HZ)).collect()
}

fn gain(paths: &[Path], time_s: f64, frequency_hz: f64) -> f64 {
    let mut in_phase: f64 = 0.0;
    let mut quadrature: f64 = 0.0;
    for path in paths {
        let turns: f64 = path.phase + path.doppler_hz * time_s - path.delay_s * frequency_hz;
        let (sine, cosine): (f64, f64) = math::sin_cos(TAU * turns);
        in_phase += cosine;
        quadrature += sine;
    }
    (in_phase * in_phase + quadrature * quadrature) / paths.len() as f64
}
