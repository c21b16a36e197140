//! Defines the C library's maths functions in the user's executable.
//!
//! `x.ln()` compiles to a call of the C symbol `log`. The linker prefers a definition in the executable to that of the
//! C library, for every crate in the program. No feature of `rand_distr` can do the same: where its code has a plain
//! `f64`, the method of `std` wins over that of `num-traits`.

/// Makes `x.ln()`, `x.exp()`, `x.sin()` and the like give the same result on every CPU, throughout the program.
///
/// Write `ges::math::replace_platform_functions!();` once, beside `main`. The methods of `f64` and `f32` then compute
/// with the `libm` crate instead of the platform's C library: in the model, in `rand_distr` and in all other crates.
///
/// - It defines the C functions `log`, `exp`, `sin` and so on. So it belongs in an executable and not in a library, and
///   C code in the same process gets these functions too. They do not set `errno`.
/// - The compiler may still work out a call with constant arguments on the machine that builds, or rewrite one, such as
///   `x.powf(2.0)` to `x * x`. One executable gives one result everywhere, but two builds can differ. The functions of
///   this module are the same in every build.
/// - It is tested on Linux with glibc.
#[macro_export]
macro_rules! replace_platform_functions {
    () => {
        const _: () = {
            // The compiler turns `10.0.powf(x)` into `exp10`, and a sine and a cosine of one angle into `sincos`.
            $crate::__define_c_functions!(f64, sincos, (x):
                acos acosh asin asinh atan atanh cbrt cos cosh exp exp2 exp10 expm1 log log1p log2 log10 sin sinh tan
                tanh; (x, y): atan2 hypot pow);
            $crate::__define_c_functions!(f32, sincosf, (x):
                acosf acoshf asinf asinhf atanf atanhf cbrtf cosf coshf expf exp2f exp10f expm1f logf log1pf log2f
                log10f sinf sinhf tanf tanhf; (x, y): atan2f hypotf powf);
        };
    };
}

/// Defines C functions for one type of float, each as the function of the same name in `libm`.
#[doc(hidden)]
#[macro_export]
macro_rules! __define_c_functions {
    ($float:ident, $sincos:ident, (x): $($unary:ident)+; (x, y): $($binary:ident)+) => {
        // SAFETY: each symbol has the signature and the meaning that the C library gives it, so any caller of that
        // library's function may call this one. `libm` calls none of these symbols, so no call comes back here.
        $(
            #[unsafe(no_mangle)]
            extern "C" fn $unary(x: $float) -> $float {
                $crate::__private::libm::$unary(x)
            }
        )+
        $(
            #[unsafe(no_mangle)]
            extern "C" fn $binary(x: $float, y: $float) -> $float {
                $crate::__private::libm::$binary(x, y)
            }
        )+
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $sincos(x: $float, sine: *mut $float, cosine: *mut $float) {
            // SAFETY: a caller of the C function passes two pointers that may be written to.
            unsafe {
                sine.write($crate::__private::libm::Libm::<$float>::sin(x));
                cosine.write($crate::__private::libm::Libm::<$float>::cos(x));
            }
        }
    };
}
