//! `ges::math` and `rand_distr`, in a program that keeps the platform's own functions.

use std::hint::black_box;

use ges::math;
use rand_distr::num_traits::Float;

/// They lie between 0 and 1.
fn arguments() -> impl Iterator<Item = f64> {
    (1..20_000).map(|step| black_box(f64::from(step) / 20_000.0))
}

/// Calls `$check!` with the name and the arguments of each function, for an `$x` between 0 and 1.
macro_rules! for_each_function {
    ($check:ident, $x:ident) => {
        for_each_function!($check, $x: ln ln_1p log2 log10 exp exp2 exp_m1 cbrt sin cos tan asin acos atan sinh cosh tanh);
        $check!(asinh($x + 1.0));
        $check!(acosh($x + 2.0));
        $check!(atanh($x / 2.0));
        $check!(log($x, 7.0));
        $check!(powf($x, 1.0 + $x));
        $check!(powi($x, 5));
        $check!(powi($x, -6));
        $check!(powi($x, 0));
        $check!(hypot($x, 0.7));
        $check!(atan2($x, -0.7));
    };
    ($check:ident, $x:ident: $($name:ident)+) => { $($check!($name($x));)+ };
}

#[test]
fn each_function_means_what_the_method_of_its_name_means() {
    macro_rules! compare {
        ($name:ident($first:expr $(, $second:expr)?)) => {
            let ratio = math::$name($first $(, $second)?) / f64::$name($first $(, $second)?);
            assert!((ratio - 1.0).abs() < 8.0 * f64::EPSILON, "{} at {}", stringify!($name), $first);
            let narrow = $first as f32;
            let ratio = math::f32::$name(narrow $(, $second as _)?) / f32::$name(narrow $(, $second as _)?);
            assert!((ratio - 1.0).abs() < 8.0 * f32::EPSILON, "{} at {narrow} in f32", stringify!($name));
        };
    }
    for x in arguments() {
        for_each_function!(compare, x);
        assert_eq!(math::sin_cos(x), (math::sin(x), math::cos(x)));
    }
    assert_eq!([math::powi(-1.0, i32::MIN), math::powi(-1.0, i32::MAX), math::powi(2.0, -3)], [1.0, -1.0, 0.125]);
}

/// Generic code in `rand_distr` calls these methods. They are those of `libm` unless a crate turns on `num-traits/std`.
#[test]
fn no_dependency_makes_rand_distr_use_the_platforms_functions() {
    let differences = arguments().filter(|&x| Float::ln(x) != math::ln(x) || Float::exp(x) != math::exp(x)).count();
    assert_eq!(differences, 0, "`cargo tree -e features -i num-traits` shows which crate turns on `std`");
    if cfg!(all(target_os = "linux", target_env = "gnu")) {
        assert!(arguments().any(|x| x.exp() != math::exp(x)), "this program no longer has the platform's functions");
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#[test]
fn results_are_the_same_without_fma() {
    use std::hash::{DefaultHasher, Hasher};

    use ges::rand::{RngExt, SeedableRng};
    use rand_distr::{Cauchy, Gumbel, Pareto, Weibull};

    if std::env::var_os("GES_TEST_CHILD").is_some() {
        let mut portable = DefaultHasher::new();
        let mut platform = DefaultHasher::new();
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        macro_rules! hash {
            ($name:ident($($argument:expr),+)) => {
                portable.write_u64(math::$name($($argument),+).to_bits());
                platform.write_u64(f64::$name($($argument),+).to_bits());
            };
        }
        for x in arguments() {
            for_each_function!(hash, x);
            let draws: [f64; 4] = [
                rng.sample(Cauchy::new(0.0, 1.0).unwrap()),
                rng.sample(Gumbel::new(0.0, 1.0).unwrap()),
                rng.sample(Pareto::new(1.0, 1.5).unwrap()),
                rng.sample(Weibull::new(1.0, 0.7).unwrap()),
            ];
            draws.iter().for_each(|draw| portable.write_u64(draw.to_bits()));
        }
        return eprint!("{} {}", portable.finish(), platform.finish());
    }
    let _limit = crate::harness::time_limit();
    let [with, without] = ["", "glibc.cpu.hwcaps=-FMA,-AVX2"].map(|tunables| {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
        let output = child.env("GES_TEST_CHILD", "1").env("GLIBC_TUNABLES", tunables).output().unwrap();
        let hashes = String::from_utf8(output.stderr).unwrap();
        Vec::from_iter(hashes.split(' ').map(|hash| hash.parse::<u64>().unwrap()))
    });
    assert_eq!(with[0], without[0]);
    // The setting does change the platform's functions, if the CPU has what it turns off.
    assert_eq!(with[1] != without[1], is_x86_feature_detected!("fma") && is_x86_feature_detected!("avx2"));
}
