//! Floating-point functions that give the same result on every CPU and operating system.
//!
//! The methods `ln`, `exp`, `sin` and the like of `f64` come from the platform's C library. Their last bit differs
//! between systems, and even between two CPUs under one system. The functions here have the names and the meanings of
//! those methods, and compute with the `libm` crate: write `math::ln(x)` for `x.ln()`, and `math::powf(x, y)` for
//! `x.powf(y)`. The module [`f32`](mod@f32) has the same for `f32`.
//!
//! [`replace_platform_functions!`] makes the methods themselves compute with `libm`, throughout a program. That also
//! covers `rand_distr` and other crates.
//!
//! Arithmetic, `%`, `sqrt`, `mul_add`, `abs` and rounding are the same everywhere already. The sign and the payload of
//! a NaN are not, whichever function made it.

mod symbols;

#[doc(inline)]
pub use crate::replace_platform_functions;

/// Defines the functions for one type of float.
macro_rules! functions {
    ($float:ty) => {
        functions! { $float:
            /// The natural logarithm of `x`.
            ln(x) = log;
            /// `ln(1 + x)`, which is accurate for `x` near zero too.
            ln_1p(x) = log1p;
            /// The logarithm of `x` to the base 2.
            log2(x) = log2;
            /// The logarithm of `x` to the base 10.
            log10(x) = log10;
            /// e to the power `x`.
            exp(x) = exp;
            /// 2 to the power `x`.
            exp2(x) = exp2;
            /// `exp(x) - 1`, which is accurate for `x` near zero too.
            exp_m1(x) = expm1;
            /// `x` to the power `exponent`.
            powf(x, exponent) = pow;
            /// The cube root of `x`.
            cbrt(x) = cbrt;
            /// The distance of the point (`x`, `y`) from the origin.
            hypot(x, y) = hypot;
            /// The sine of an angle.
            sin(radians) = sin;
            /// The cosine of an angle.
            cos(radians) = cos;
            /// The tangent of an angle.
            tan(radians) = tan;
            /// The arcsine of `x`, from -π/2 to π/2.
            asin(x) = asin;
            /// The arccosine of `x`, from 0 to π.
            acos(x) = acos;
            /// The arctangent of `x`, from -π/2 to π/2.
            atan(x) = atan;
            /// The angle of the point (`x`, `y`), from -π to π. As in `y.atan2(x)`, `y` comes first.
            atan2(y, x) = atan2;
            /// The hyperbolic sine of `x`.
            sinh(x) = sinh;
            /// The hyperbolic cosine of `x`.
            cosh(x) = cosh;
            /// The hyperbolic tangent of `x`.
            tanh(x) = tanh;
            /// The inverse hyperbolic sine of `x`.
            asinh(x) = asinh;
            /// The inverse hyperbolic cosine of `x`.
            acosh(x) = acosh;
            /// The inverse hyperbolic tangent of `x`.
            atanh(x) = atanh;
        }

        /// The logarithm of `x` to any base. [`log2`] and [`log10`] are more accurate for their bases.
        #[inline]
        #[must_use]
        pub fn log(x: $float, base: $float) -> $float {
            ln(x) / ln(base)
        }

        /// The sine and the cosine of an angle.
        #[inline]
        #[must_use]
        pub fn sin_cos(radians: $float) -> ($float, $float) {
            (sin(radians), cos(radians))
        }

        /// `x` to a whole power, by repeated squaring. For a large exponent, [`powf`] is more accurate.
        #[inline]
        #[must_use]
        pub fn powi(x: $float, exponent: i32) -> $float {
            let mut product: $float = 1.0;
            let mut square: $float = x;
            let mut bits: u32 = exponent.unsigned_abs();
            while bits != 0 {
                if bits & 1 == 1 {
                    product *= square;
                }
                square *= square;
                bits >>= 1;
            }
            if exponent < 0 { 1.0 / product } else { product }
        }
    };
    ($float:ty: $($(#[$doc:meta])* $name:ident($($argument:ident),+) = $in_libm:ident;)+) => {$(
        $(#[$doc])*
        #[inline]
        #[must_use]
        pub fn $name($($argument: $float),+) -> $float {
            libm::Libm::<$float>::$in_libm($($argument),+)
        }
    )+};
}

functions!(f64);

/// The functions of the parent module, for `f32`.
pub mod f32 {
    functions!(f32);
}
