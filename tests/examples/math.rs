//! A program that replaces the platform's maths functions. This test program is one, as is the example `phold`.

#![cfg(target_os = "linux")]

use std::hint::black_box;

use ges::math;
use ges::rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

ges::math::replace_platform_functions!();

#[test]
fn the_methods_of_floats_give_the_results_of_ges_math() {
    macro_rules! compare {
        ($x:ident, $y:ident, $module:path) => {{
            use $module as module;
            compare!(module, $x: ln ln_1p log2 log10 exp exp2 exp_m1 cbrt sin cos tan asin acos atan sinh cosh tanh);
            assert_eq!($x.powf($y), module::powf($x, $y));
            assert_eq!($x.hypot($y), module::hypot($x, $y));
            assert_eq!($x.atan2($y), module::atan2($x, $y));
            assert_eq!($y.sin_cos(), module::sin_cos($y));
        }};
        ($module:ident, $x:ident: $($name:ident)+) => {
            $(assert_eq!(black_box($x).$name(), $module::$name($x), "{} at {}", stringify!($name), $x);)+
        };
    }
    for step in 1..20_000 {
        let x = f64::from(step) / 20_000.0;
        let y = black_box(30.0 * x);
        compare!(x, y, ges::math);
        let (x, y) = (x as f32, y as f32);
        compare!(x, y, ges::math::f32);
    }
}

/// `Exp1` calls the method `ln` of `std`, whatever its features.
#[test]
fn the_tail_of_an_exponential_distribution_comes_from_ges_math() {
    /// Where the tail of Marsaglia and Tsang's ziggurat of 256 layers begins.
    const TAIL: f64 = 7.697_117_470_131_05;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut checked = 0;
    while checked < 2000 {
        let mut before = rng.clone();
        let draw: f64 = rng.sample(rand_distr::Exp1);
        // The low byte of the first number picks the layer, and the second number gives the distance into the tail.
        if draw > TAIL && before.next_u64() & 0xff == 0 {
            assert_eq!(draw, TAIL - math::ln(before.random()));
            checked += 1;
        }
    }
}
