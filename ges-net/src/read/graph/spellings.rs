//! Quantities in graphs, which may be written as SimGrid, ns-3 or Shadow write them. Each error says what was expected.

use crate::read::units::{factor_of, quantity, seconds_in};

/// The words for units of time, each with its symbol. A word may also end in `s`.
const TIME_WORDS: [(&str, &str); 15] = [
    ("picosecond", "ps"),
    ("nanosecond", "ns"),
    ("nsec", "ns"),
    ("microsecond", "us"),
    ("usec", "us"),
    ("millisecond", "ms"),
    ("msec", "ms"),
    ("second", "s"),
    ("sec", "s"),
    ("minute", "m"),
    ("min", "m"),
    ("hour", "h"),
    ("hr", "h"),
    ("day", "d"),
    ("week", "w"),
];

const PREFIX_WORDS: [(&str, &str); 9] = [
    ("K", "k"),
    ("kilo", "k"),
    ("kibi", "Ki"),
    ("mega", "M"),
    ("mebi", "Mi"),
    ("giga", "G"),
    ("gibi", "Gi"),
    ("tera", "T"),
    ("tebi", "Ti"),
];

/// The symbol that a word stands for, or else `word` itself.
fn symbol<'a>(word: &'a str, words: &[(&str, &'static str)]) -> &'a str {
    words.iter().find(|(known, _)| *known == word).map_or(word, |(_, symbol)| symbol)
}

/// Reads a time, and returns seconds.
pub(super) fn time(text: &str) -> Result<f64, &'static str> {
    let of_word = |word: &str| seconds_in(TIME_WORDS.iter().find(|(known, _)| *known == word)?.1);
    let scale = |unit: &str| seconds_in(unit).or_else(|| of_word(unit.strip_suffix('s').unwrap_or(unit)));
    quantity(text, scale).ok_or("a time such as \"50us\" or \"30 milliseconds\"")
}

/// Reads a bandwidth, and returns bytes per second. "inf" gives infinity.
pub(super) fn bandwidth(text: &str) -> Result<f64, &'static str> {
    let scale = |unit: &str| {
        let per_second = ["ps", "/s", "/sec"].iter().find_map(|ending| unit.strip_suffix(ending));
        // Only a unit with `bit` may leave out "per second", since "2 MB" is more likely a size.
        let (amount, sizes): (&str, &[(&str, f64)]) = match per_second {
            Some(amount) => {
                (amount, &[("bits", 0.125), ("bit", 0.125), ("b", 0.125), ("bytes", 1.0), ("byte", 1.0), ("B", 1.0)])
            }
            None => (unit, &[("bits", 0.125), ("bit", 0.125)]),
        };
        let (prefix, bytes) = sizes.iter().find_map(|&(size, bytes)| Some((amount.strip_suffix(size)?, bytes)))?;
        Some(bytes * factor_of(symbol(prefix, &PREFIX_WORDS))?)
    };
    let unlimited = || text.parse().ok().filter(|&number: &f64| number == f64::INFINITY);
    quantity(text, scale).or_else(unlimited).ok_or("a bandwidth such as \"125MB/s\" (bytes) or \"1 Gbit/s\" (bits)")
}
