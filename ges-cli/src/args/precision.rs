//! The value of `--precision`.

use std::fmt;
use std::str::FromStr;

use crate::values;

/// `--precision wait=5%`: how narrow the interval of a figure is to be.
#[derive(Clone, Debug)]
pub(crate) struct Precision {
    pub name: String,
    /// The bound as the user wrote it.
    bound: String,
    /// The most that half the interval may be, as an absolute value or as a share of the mean.
    most: f64,
    is_share: bool,
}

impl FromStr for Precision {
    type Err = &'static str;

    fn from_str(flag: &str) -> Result<Self, Self::Err> {
        let usage = "write a metric and half the width of its interval, as in wait=5% or wait.p99=0.01";
        let (name, bound) = flag.rsplit_once('=').map(|(name, bound)| (name.trim(), bound.trim())).ok_or(usage)?;
        let seconds = || values::parse_duration(bound).ok().map(|it| it.as_secs_f64());
        let most = values::amount(bound).and_then(|it| it.as_f64()).or_else(seconds);
        let most = most.filter(|&most| most > 0.0).ok_or(usage)?;
        Ok(Self { name: name.to_owned(), bound: bound.to_owned(), most, is_share: bound.ends_with('%') })
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.name, self.bound)
    }
}

impl Precision {
    /// The most that half the confidence interval around `mean` may be.
    pub fn allowed_error(&self, mean: f64) -> f64 {
        if self.is_share { self.most * mean.abs() } else { self.most }
    }
}
