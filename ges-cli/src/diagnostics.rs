//! Warnings, and the ways in which a command can fail.

use std::io;

use ges_core::Error;
use ges_runtime::print_line;

pub(super) fn warn(warning: impl std::fmt::Display) {
    // The test harness captures only what `eprintln!` writes, and shows it if the test fails.
    if cfg!(test) { eprintln!("warning: {warning}") } else { print_line(format_args!("warning: {warning}")) }
}

pub(super) enum Failure {
    Usage(clap::Error),
    Model(Error),
    Output(io::Error),
    /// The user has been told already.
    Reported,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Usage(error) => error.fmt(f),
            Self::Model(error) => error.fmt(f),
            Self::Output(error) => write!(f, "cannot write the results: {error}"),
            Self::Reported => f.write_str("the run has failed"),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Model(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}
