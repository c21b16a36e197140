//! The command line of every model. Models depend on `ges-sim`, and reach this crate through `ges::main`.
//!
//! The modules are layers, and each imports only from the layers before it:
//!
//! 1. `values`, `table`, `plot`, `http`, `model`, `parameters`, `changes` and the other helpers
//! 2. `args`
//! 3. `scenario`, `summary`, `steering` and `trace`
//! 4. `jobs`, `monitor` and `dashboard`
//! 5. `observer`
//! 6. `run`
//! 7. `explore` and `analyse`, and then `sweep`
//! 8. `worker`

#![forbid(unsafe_code)]
#![cfg_attr(
    not(feature = "pool"),
    allow(dead_code, unused_imports, reason = "the flags and the lower layers have some parts only for a pool")
)]

mod analyse;
mod args;
mod backup;
mod changes;
mod children;
mod dashboard;
mod diagnostics;
mod entity_metrics;
mod explore;
mod files;
#[cfg(fuzzing)]
pub mod fuzzing;
mod html;
mod http;
#[cfg(feature = "pool")]
mod jobs;
mod json_errors;
mod log_file;
mod memory;
mod metric_json;
mod mismatch;
mod model;
mod monitor;
mod observer;
mod parameters;
mod plot;
mod progress;
mod run;
mod scenario;
mod signals;
mod steering;
mod summary;
mod sweep;
mod sync;
mod table;
mod trace;
mod values;
#[cfg(feature = "pool")]
mod worker;

use std::io::{self, Write};
use std::process::ExitCode;

use args::{Command, Notes};
use diagnostics::Failure;
use ges_core::{Error, ErrorKind, Result};
use ges_runtime::{cluster, rank};
pub use mismatch::Mismatch;
pub use model::{Handles, Instance, Shared, Tree, read_tree, write_tree};

/// Runs a model as its command line says, and returns the exit status: 0, 1 for a failed run, or 2 for bad input.
pub fn main(defaults: &Shared) -> ExitCode {
    memory::add_inputs(None::<&str>);
    let result = read_command(defaults).and_then(|command| match command {
        Command::Run(args) => run::run(defaults, *args),
        Command::Check(args) if rank() == 0 => run::check(defaults, &args),
        Command::Analyse(args) if rank() == 0 => analyse::analyse(defaults, &args),
        // All ranks must come to the refusal of a pool.
        Command::Explore(args) if rank() == 0 || args.submit.pool.is_some() => explore::explore(defaults, &args),
        Command::Check(_) | Command::Analyse(_) | Command::Explore(_) => Ok(()),
        Command::Sweep(args) => sweep::sweep(defaults, &args),
        Command::SweepJob(args) => sweep::run_job(defaults, *args),
        Command::SweepGroup => sweep::run_group(defaults),
        #[cfg(feature = "pool")]
        Command::Pool(args) => jobs::list(&args),
        #[cfg(feature = "pool")]
        Command::Worker(args) => worker::supervise(&args),
        #[cfg(feature = "pool")]
        Command::WorkerSlot => worker::serve_slot(defaults),
        #[cfg(not(feature = "pool"))]
        Command::Pool(_) | Command::Worker(_) | Command::WorkerSlot => unreachable!("`read_command` refuses these"),
    });
    let Err(failure) = result else { return ExitCode::SUCCESS };
    let failure = if let Failure::Model(error) = failure { memory::explain(error).into() } else { failure };
    let status = match &failure {
        Failure::Model(error) if error.kind() == ErrorKind::Input => 2,
        Failure::Usage(error) => error.exit_code() as u8,
        // A reader such as `head` has closed the pipe because it needs no more.
        Failure::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        _ => 1,
    };
    // Ranks that wait for this one are told the cause, and end with the same status, since the launcher may report the
    // status of any rank.
    let kind = if status == 2 { ErrorKind::Input } else { ErrorKind::Cluster };
    cluster::resign(&Error::new(kind, &failure).on_rank(rank()));
    match failure {
        // Only rank 0 prints the error.
        _ if rank() > 0 => {}
        Failure::Usage(error) => drop(error.print()),
        Failure::Reported => {}
        _ => drop(writeln!(io::stderr(), "error: {failure}")),
    }
    ExitCode::from(status)
}

/// Parses the command line twice, since it can name a checkpoint and a scenario, which give further flags.
fn read_command(defaults: &Shared) -> Result<Command, Failure> {
    let mut command = args::parse(&**defaults, None).map_err(Failure::Usage)?;
    if let Command::Sweep(sweep) = &command {
        // Nobody should have to turn a feature on, only to learn that it cannot help.
        sweep.refuse_with_lock_step(1)?;
    }
    if cfg!(not(feature = "pool")) && command.needs_pool() {
        let remedy = "add `features = [\"pool\"]` to its dependency `ges-sim`; for an example of GES, give Cargo `--features pool`";
        return Err(Error::input("this model was built without the feature `pool`").with_remedy(remedy).into());
    }
    let checkpoint = if let Command::Run(args) = &command { args.restore.as_deref() } else { None };
    memory::add_inputs(checkpoint);
    let stored = checkpoint.map(Notes::read).transpose()?.unwrap_or_default();
    let scenario = command.experiment().and_then(|experiment| experiment.scenario.clone());
    let flags = scenario.map(|path| scenario::read(&path, defaults, &command)).transpose()?.unwrap_or_default();
    let whole = args::parse(&**defaults, Some((stored, &flags))).map_err(Failure::Usage)?;
    if let Command::Sweep(typed) = &command
        && let Command::Sweep(whole) = &whole
    {
        whole.refuse_to_vary(&typed.fixed())?;
    }
    Ok(whole)
}
