//! Quantities as SimGrid writes them. Each error says what was expected.

use winnow::Parser;
use winnow::ascii::{digit0, digit1};
use winnow::combinator::opt;
use winnow::error::EmptyError;
use winnow::token::one_of;

const DECIMAL: [&str; 9] = ["", "k", "M", "G", "T", "P", "E", "Z", "Y"];
const BINARY: [&str; 9] = ["", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei", "Zi", "Yi"];
const SPELT: [&str; 9] = ["", "kilo", "mega", "giga", "tera", "peta", "exa", "zeta", "yotta"];

/// A number that is not negative, times what `scale` makes of the unit after it.
pub(super) fn quantity(mut text: &str, scale: impl FnOnce(&str) -> Option<f64>) -> Option<f64> {
    // An `E` is an exponent only before digits. Otherwise it is exa.
    let exponent = (one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1);
    let number: Result<&str, EmptyError> =
        (opt('+'), digit0, opt(('.', digit0)), opt(exponent)).take().parse_next(&mut text);
    let scale = if text.is_empty() { 1.0 } else { scale(text.trim_start())? };
    Some(number.ok()?.parse::<f64>().ok()? * scale).filter(|value| value.is_finite())
}

fn power(prefix: &str, prefixes: &[&str], base: f64) -> Option<f64> {
    // Unlike `powi`, a product has the same bits on every platform.
    prefixes.iter().position(|&known| known == prefix).map(|power| std::iter::repeat_n(base, power).product())
}

/// The seconds of a unit of time.
pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    match unit {
        "ps" => Some(1e-12),
        "ns" => Some(1e-9),
        "us" | "µs" | "μs" => Some(1e-6),
        "ms" => Some(1e-3),
        "s" => Some(1.0),
        "m" => Some(60.0),
        "h" => Some(3600.0),
        "d" => Some(86_400.0),
        "w" => Some(604_800.0),
        _ => None,
    }
}

/// The factor of a prefix such as `M` or `Ki`.
pub(super) fn factor_of(prefix: &str) -> Option<f64> {
    power(prefix, &DECIMAL, 1000.0).or(power(prefix, &BINARY, 1024.0))
}

/// Reads a time, and returns seconds.
pub(super) fn time(text: &str) -> Result<f64, &'static str> {
    quantity(text, seconds_in).ok_or("a time such as \"50us\", in ps, ns, us, ms, s, m, h, d or w")
}

/// Reads a bandwidth, and returns bytes per second.
pub(super) fn bandwidth(text: &str) -> Result<f64, &'static str> {
    let scale = |unit: &str| {
        let (prefix, bytes) = unit.strip_suffix("Bps").zip(Some(1.0)).or(unit.strip_suffix("bps").zip(Some(0.125)))?;
        Some(bytes * factor_of(prefix)?)
    };
    quantity(text, scale).ok_or("a bandwidth such as \"125MBps\" (bytes) or \"1Gbps\" (bits)")
}

/// Reads the speed of each power state, and returns floating-point operations per second.
pub(super) fn speeds(text: &str) -> Result<Vec<f64>, &'static str> {
    let scale = |unit: &str| match unit.strip_suffix("flops") {
        Some("zetta") => Some(1e21),
        Some(prefix) => power(prefix, &SPELT, 1000.0),
        None => power(unit.strip_suffix('f')?, &DECIMAL, 1000.0),
    };
    let has_unit = |speed: &str| speed.trim_end().ends_with(char::is_alphabetic);
    let is_split = |(left, right): (&str, &str)| !has_unit(left) && has_unit(right) && !right.starts_with(' ');
    if text.split(',').zip(text.split(',').skip(1)).any(is_split) {
        return Err("a speed with a decimal point, such as \"2.5Gf\", or a list in which each has its unit");
    }
    text.split(',').map(|speed| quantity(speed.trim(), scale).ok_or("a speed such as \"2.5Gf\"")).collect()
}

/// A size in bytes, a bandwidth in bytes per second, or a speed in floating-point operations per second.
#[must_use]
pub fn read_amount(text: &str) -> Option<f64> {
    let scale = |unit: &str| factor_of(unit.strip_suffix('B')?);
    // A bare `f` is more likely the suffix of a float in C.
    let speed = || speeds(text).ok().filter(|all| all.len() == 1 && text.contains(|c: char| "kMGTPl".contains(c)));
    quantity(text, scale).or_else(|| bandwidth(text).ok()).or_else(|| Some(speed()?[0]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_e_is_an_exponent_only_before_digits() {
        assert_eq!(["1.25E9Bps", "1000EBps", "1e+3", "2e-1EBps"].map(bandwidth), [1.25e9, 1e21, 1e3, 2e17].map(Ok));
    }

    #[test]
    fn prefixes_and_units() {
        assert_eq!(["8kbps", "2KiBps", "8Mibps", ".5 GBps"].map(bandwidth), [1e3, 2048.0, 1_048_576.0, 5e8].map(Ok));
        assert_eq!(["2m", "1w", "3", "500ms"].map(time), [120.0, 604_800.0, 3.0, 0.5].map(Ok));
        assert_eq!(speeds("1Gf, 2megaflops,3flops,4"), Ok(vec![1e9, 2e6, 3.0, 4.0]));
    }

    #[test]
    fn what_is_no_quantity_is_refused() {
        for text in ["", "ms", "-1ms", "1,5ms", "1mss", "nan", "inf", "1e999s", ".s", "1MBps"] {
            assert!(time(text).is_err(), "{text}");
        }
    }
}
