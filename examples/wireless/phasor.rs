//! Cosine and sine from additions and multiplications alone, which give the same bits for a number and for a lane of a vector.

use std::f64::consts::PI;
use std::ops::{Add, Mul, Sub};

/// To add this and take it away again rounds a number below 2^51 to a whole one.
const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
/// The Taylor series of sin(x) / x and of cos(x) in x², from the highest term down.
const SINE: [f64; 7] =
    [1.0 / 6_227_020_800.0, -1.0 / 39_916_800.0, 1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0];
const COSINE: [f64; 7] =
    [1.0 / 479_001_600.0, -1.0 / 3_628_800.0, 1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -1.0 / 2.0, 1.0];

/// A number, or a vector of them.
pub trait Real:
    Copy + Add<f64, Output = Self> + Mul<f64, Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
}

impl<T: Copy + Add<f64, Output = T> + Mul<f64, Output = T> + Sub<Output = T> + Mul<Output = T>> Real for T {}

#[inline(always)]
fn series<T: Real>(terms: &[f64; 7], square: T) -> T {
    let mut sum: T = square * terms[0] + terms[1];
    for &term in &terms[2..] {
        sum = sum * square + term;
    }
    sum
}

/// The cosine and the sine of an angle in turns, to about 1e-8.
#[inline(always)]
pub fn phasor<T: Real>(turns: T) -> (T, T) {
    let whole: T = turns + ROUNDER + -ROUNDER;
    // Half the angle is within a quarter turn of zero, where the series converge fast.
    let half: T = (turns - whole) * PI;
    let square: T = half * half;
    let (cosine, sine): (T, T) = (series(&COSINE, square), series(&SINE, square) * half);
    (cosine * cosine - sine * sine, sine * cosine * 2.0)
}
