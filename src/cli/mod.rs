//! The command line of every model.

mod args;
mod backup;
mod log_file;
mod network;
mod notes;
mod parameters;
mod progress;
mod signals;
mod summary;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use ges_runtime::cluster;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Check, Config, Error, ErrorKind, Outcome, Result, Simulation, rank};
use args::{CheckArgs, Command, RunArgs};
use backup::Backup;
use log_file::LogFile;
use notes::Notes;

/// A model, as the struct of its parameters. [`main`] gives it a command line.
///
/// `--set key=value` changes a field, and `Default` gives the others. A `Duration` field is written with a unit, as
/// in `25ms`, and an enum by the names that serde gives its variants.
///
/// ```no_run
/// use ges::prelude::*;
///
/// #[entity]
/// struct Clock;
///
/// #[entity]
/// impl Clock {
///     #[process]
///     fn tick(&mut self, times: u32) {
///         for _ in 0..times {
///             self.delay(secs(1));
///             count("ticks", 1);
///         }
///     }
/// }
///
/// #[derive(Default, serde::Serialize, serde::Deserialize)]
/// struct Ticks {
///     times: u32,
/// }
///
/// impl Model for Ticks {
///     type Handles = ();
///
///     fn setup(&self) -> ges::Result<()> {
///         spawn(Clock).tick(self.times);
///         Ok(())
///     }
/// }
///
/// fn main() -> std::process::ExitCode {
///     ges::main::<Ticks>()
/// }
/// ```
pub trait Model: Default + Serialize + DeserializeOwned {
    /// What `--help` says the model is.
    const ABOUT: &'static str = "A GES model";

    /// Whether the [`report`](Self::report) is for programs to read. The summary then goes to standard error.
    const REPORT_IS_DATA: bool = false;

    /// What set-up hands to the methods below: proxies, as a rule.
    type Handles;

    /// The network, and the model's own defaults. The flags are applied on top.
    ///
    /// # Errors
    ///
    /// [`Error::input`] for a parameter that cannot be used.
    fn config(&self) -> Result<Config> {
        Ok(Config::default())
    }

    /// Spawns the entities and starts them. It runs inside [`Simulation::try_setup`].
    ///
    /// # Errors
    ///
    /// [`Error::input`] for a parameter or a file that cannot be used.
    fn setup(&self) -> Result<Self::Handles>;

    /// Steers the run, with pauses and moves. Whatever is left of the run then follows.
    ///
    /// # Errors
    ///
    /// Those of the simulation.
    fn drive(&self, sim: &mut Simulation, handles: &Self::Handles) -> Result<()> {
        let _ = (sim, handles);
        Ok(())
    }

    /// Checks the model's own invariants at the end of `run` and of `check`. The results are printed either way.
    ///
    /// # Errors
    ///
    /// [`Error::violation`] for one that is broken.
    fn verify(&self, outcome: &Outcome, handles: &Self::Handles) -> Result<()> {
        let _ = (outcome, handles);
        Ok(())
    }

    /// Writes the model's own results, above the summary. With `--json`, what it writes to `out` is left out.
    ///
    /// # Errors
    ///
    /// Those of writing.
    fn report(&self, outcome: &Outcome, handles: &Self::Handles, out: &mut dyn Write) -> io::Result<()> {
        let _ = (outcome, handles, out);
        Ok(())
    }
}

/// Runs a model as its command line says, and returns the exit status: 0, 1 for a failed run, or 2 for bad input.
///
/// Results go to standard output. Progress, warnings and errors go to standard error. Under MPI, only rank 0 prints, and
/// calls [`Model::report`] and [`Model::verify`].
#[must_use = "return it from `main`"]
pub fn main<M: Model>() -> ExitCode {
    let result = read_command::<M>().and_then(|command| match command {
        Command::Run(args) => run::<M>(&args),
        Command::Check(args) if rank() == 0 => check::<M>(&args),
        Command::Check(_) => Ok(()),
    });
    let (status, message) = match &result {
        Err(Failure::Model(error)) => (if error.kind() == ErrorKind::Input { 2 } else { 1 }, error.to_string()),
        Err(Failure::Usage(error)) => (error.exit_code() as u8, error.to_string()),
        // A reader such as `head` has seen enough.
        Err(Failure::Output(error)) if error.kind() != io::ErrorKind::BrokenPipe => {
            (1, format!("cannot write the results: {error}"))
        }
        _ => return ExitCode::SUCCESS,
    };
    // Rank 0 speaks for all. It has had the same error, or hears of this one.
    match result {
        _ if rank() > 0 => cluster::resign(&Error::input(message).on_rank(rank())),
        Err(Failure::Usage(error)) => drop(error.print()),
        _ => drop(writeln!(io::stderr(), "error: {message}")),
    }
    ExitCode::from(status)
}

fn warn(warning: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "warning: {warning}");
}

enum Failure {
    Usage(clap::Error),
    Model(Error),
    Output(io::Error),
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

fn read_command<M: Model>() -> Result<Command, Failure> {
    let parse = |stored: Notes| args::parse(M::ABOUT, &parameters::describe::<M>(), stored).map_err(Failure::Usage);
    let command = parse(Notes::default())?;
    let Command::Run(args) = &command else { return Ok(command) };
    let Some(checkpoint) = args.restore.clone() else { return Ok(command) };
    parse(Notes::read(&checkpoint)?)
}

/// The model, which must be that of the checkpoint if it goes on from one.
fn build<M: Model>(args: &RunArgs) -> Result<M> {
    let model = parameters::build::<M>(&args.experiment.set);
    let Some(checkpoint) = &args.restore else { return model };
    let stored = &args.notes.parameters;
    // The model's defaults may have changed since.
    let model = model.and_then(|model| match parameters::difference(stored, &model) {
        Some(_) => parameters::rebuild(stored, &args.experiment.set),
        None => Ok(model),
    });
    let same = model.and_then(|model| match parameters::difference(stored, &model) {
        Some(difference) => Err(Error::input(difference)
            .with_remedy("a checkpoint keeps its parameters; leave out `--set`, or use the model that wrote it")),
        None => Ok(model),
    });
    same.map_err(|error| error.during(ErrorKind::Input, format_args!("cannot restore {}", checkpoint.display())))
}

fn simulate<M: Model>(model: &M, config: Config, restore: Option<&Path>) -> Result<(Outcome, M::Handles)> {
    let mut sim = match restore {
        Some(checkpoint) => Simulation::resume(config, checkpoint)?,
        None => Simulation::new(config)?,
    };
    let handles = sim.try_setup(|| model.setup())?;
    let _bar = (rank() == 0).then(|| progress::show(sim.progress()));
    model.drive(&mut sim, &handles).inspect_err(|error| sim.abandon(error))?;
    Ok((sim.run()?, handles))
}

fn run<M: Model>(args: &RunArgs) -> Result<(), Failure> {
    let (model, restore) = (build::<M>(args)?, args.restore.as_deref());
    let config = parameters::agree(&model, args.apply(model.config()?)?);
    args.refuse_clashes()?;
    let (config, log) = LogFile::attach(config, args.log.as_deref(), args.notes.log)?;
    let (notes, marked) = (Notes { parameters: parameters::tree(&model), ..args.notes.clone() }, log.clone());
    let backup = Backup::plan(args.checkpoint.as_deref(), restore);
    let mut config = config.notes(move |is_last| {
        backup.iter().for_each(Backup::make);
        Notes { log: marked.mark().or(notes.log), until: notes.until.filter(|_| !is_last), ..notes.clone() }.text()
    });
    if config.has_checkpoint() {
        let refuse = |cause| Error::new(ErrorKind::Limit, format_args!("cannot listen for signals: {cause}"));
        config = config.interrupt(signals::watch().map_err(refuse)?);
    }
    if config.needs_recording() {
        // If this run fails, so does the next, which has the log for it.
        drop(simulate(&model, config.clone().quiet(true).no_log(), restore));
    }
    let (outcome, handles) = simulate(&model, config, restore)?;
    if rank() > 0 {
        return Ok(());
    }

    // If one output fails, the others are still written.
    let mut out = io::BufWriter::new(io::stdout().lock());
    let reported = if args.json {
        model.report(&outcome, &handles, &mut io::sink())
    } else {
        model.report(&outcome, &handles, &mut out)
    };
    let summed_up = match (args.json, M::REPORT_IS_DATA) {
        (true, _) => summary::json(&outcome, &mut out),
        (false, false) => summary::text(&outcome, &mut out),
        (false, true) => out.flush().and_then(|()| summary::text(&outcome, &mut io::stderr().lock())),
    };
    let written = log.close().and(reported).and(summed_up).and(out.flush());
    model.verify(&outcome, &handles)?;
    outcome.checkpoint_error().cloned().map_or(Ok(()), Err)?;
    Ok(written?)
}

fn check<M: Model>(args: &CheckArgs) -> Result<(), Failure> {
    let model: M = parameters::build(&args.experiment.set)?;
    let check = args.ties.into_iter().fold(Check::new(args.experiment.apply(model.config()?)?), Check::ties);
    // The bar of a run lasts until the next run begins.
    let (mut first, mut bar) = (None, None);
    let checked = check.run(|sim| {
        drop(bar.take());
        let handles = sim.try_setup(|| model.setup())?;
        bar = Some(progress::show(sim.progress()));
        model.drive(sim, &handles)?;
        first.get_or_insert(handles);
        Ok(())
    });
    drop(bar);
    let checked = checked?;
    let written = summary::checked(&checked, &mut io::stdout().lock());
    first.map_or(Ok(()), |handles| model.verify(&checked.outcome, &handles))?;
    Ok(written?)
}
