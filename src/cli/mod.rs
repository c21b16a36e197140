//! The command line of every model.

mod args;
mod backup;
mod changes;
mod dashboard;
mod http;
mod json_errors;
mod log_file;
mod memory;
mod model;
mod monitor;
mod network;
mod notes;
mod observer;
mod parameters;
mod plot;
mod progress;
mod run;
mod scenario;
mod signals;
mod summary;
mod sweep;
mod table;
mod trace;
mod values;

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use args::Command;
use ges_runtime::{cluster, print_line};
pub use model::Model;
use model::Shared;
use notes::Notes;

use crate::{Error, ErrorKind, Result, rank};

/// Runs a model as its command line says, and returns the exit status: 0, 1 for a failed run, or 2 for bad input.
///
/// Results go to standard output. Progress, warnings and errors go to standard error. Under MPI, only rank 0 prints,
/// and calls [`Model::report`] and [`Model::verify`].
#[must_use = "return it from `main`"]
pub fn main<M: Model>() -> ExitCode {
    main_of(&(Arc::new(M::default()) as Shared))
}

fn main_of(defaults: &Shared) -> ExitCode {
    memory::add_inputs(None::<&str>);
    let result = read_command(defaults).and_then(|command| match command {
        Command::Run(args) => run::run(defaults, *args),
        Command::Check(args) if rank() == 0 => run::check(defaults, &args),
        Command::Check(_) => Ok(()),
        Command::Sweep(args) => sweep::sweep(defaults, &args),
        Command::SweepJob(args) => sweep::run_job(defaults, &args),
    });
    let Err(failure) = result else { return ExitCode::SUCCESS };
    let failure = if let Failure::Model(error) = failure { memory::explain(error).into() } else { failure };
    let status = match &failure {
        Failure::Model(error) if error.kind() == ErrorKind::Input => 2,
        Failure::Usage(error) => error.exit_code() as u8,
        // A reader such as `head` has seen enough.
        Failure::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        _ => 1,
    };
    // Ranks that wait for this one hear the cause, and end with the same status: the launcher takes that of any.
    let kind = if status == 2 { ErrorKind::Input } else { ErrorKind::Cluster };
    cluster::resign(&Error::new(kind, &failure).on_rank(rank()));
    match failure {
        // Rank 0 speaks for all.
        _ if rank() > 0 => {}
        Failure::Usage(error) => drop(error.print()),
        Failure::Reported => {}
        _ => drop(writeln!(io::stderr(), "error: {failure}")),
    }
    ExitCode::from(status)
}

fn warn(warning: impl std::fmt::Display) {
    // The test harness captures only what `eprintln!` writes, and shows it if the test fails.
    if cfg!(test) { eprintln!("warning: {warning}") } else { print_line(format_args!("warning: {warning}")) }
}

fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

enum Failure {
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

/// The flags name a checkpoint and a scenario, which give further flags.
fn read_command(defaults: &Shared) -> Result<Command, Failure> {
    let mut command = args::parse(&**defaults, None).map_err(Failure::Usage)?;
    let checkpoint = if let Command::Run(args) = &command { args.restore.as_deref() } else { None };
    memory::add_inputs(checkpoint);
    let stored = checkpoint.map(Notes::read).transpose()?.unwrap_or_default();
    let scenario = command.experiment().scenario.clone();
    let flags = scenario.map(|path| scenario::read(&path, defaults, &command)).transpose()?.unwrap_or_default();
    let whole = args::parse(&**defaults, Some((stored, &flags))).map_err(Failure::Usage)?;
    if let (Command::Sweep(typed), Command::Sweep(whole)) = (&command, &whole) {
        whole.refuse_to_vary(&typed.fixed())?;
    }
    Ok(whole)
}
